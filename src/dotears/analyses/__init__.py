"""How far to believe a network."""

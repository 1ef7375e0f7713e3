"""The cells that the methods fit: the square view of a screen, and its two halves."""

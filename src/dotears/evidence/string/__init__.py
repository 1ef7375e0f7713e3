"""STRING's physical and regulatory links."""

"""The search over orders of the genes, and the two scores that it serves."""

"""Scores on cells that the fit never saw."""

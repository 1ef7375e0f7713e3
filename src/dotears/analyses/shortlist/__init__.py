"""The edges to test first at the bench."""

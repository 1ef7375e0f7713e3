"""The edges to test first at the bench."""

from dotears.analyses.shortlist.selection import shortlist

__all__ = ["shortlist"]

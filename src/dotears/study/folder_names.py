"""Folders that are named after a user's text."""

import re

_LONGEST_NAME = 60  # characters, each of at most four of the 255 bytes that file systems allow


def folder_name(text: str) -> str:
    """Return the text as a name that is safe in a path."""
    return re.sub(r"[^\w-]+", "_", text)[:_LONGEST_NAME] or "_"

"""CSV that a spreadsheet opens without running anything."""

import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_COMMENT_START = "#"


def as_text(value: object) -> object:
    """Return a cell with an apostrophe in front if it would be taken for a formula or a comment."""
    if isinstance(value, str) and value.lstrip(" ").startswith((*_FORMULA_STARTS, _COMMENT_START)):
        return f"'{value}"
    return value


def to_csv(table: pd.DataFrame) -> bytes:
    """Return the table as CSV, without its index.

    Text that would be read as a formula gets a leading apostrophe.
    """
    safe = table.copy()
    for name in table.columns:
        if not pd.api.types.is_numeric_dtype(table[name]):
            safe[name] = table[name].astype(object).map(as_text)
    return safe.rename(columns=as_text).to_csv(index=False, lineterminator="\n").encode()

"""A file's columns of names and of numbers, under its header.

A large file is first given to Arrow, which is fast and strict. Whatever that refuses, and every small file,
is read as text like the other tables that people type.
"""

import logging
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dotears._support.errors import InputError
from dotears.io import tables
from dotears.io.limits import MAX_NUMBERS_BYTES, MAX_PAIRS
from dotears.io.tables import MISSING, decimal_marks, is_missing, to_number
from dotears.io.workbooks import is_workbook

log = logging.getLogger(__name__)

_HEAD_BYTES = 200_000
_HEAD_LINES = 15
_MOST_HEAD_BYTES = 50_000_000
_AS_NUMBERS = (0, 20, 0)  # bytes of memory for each row, cell and byte
_BLOCK_BYTES = 2**25  # Arrow has a cost for each column of each block, and a matrix has thousands

Row = tuple[int, list[str]]  # a line's number and its cells

_EMPTY, _NUMBER, _TEXT = range(3)
_SAMPLE_CELLS = 100_000
_FEWEST_SAMPLE_ROWS, _MOST_SAMPLE_ROWS = 12, 500
_DRESSED_NUMBER = re.compile(r"[(<>]? ?[-+]?\d[\d.,e-]* ?[-)%*]*")  # to be refused, not passed over as text
_NAMED_SHARE = 0.7  # of the columns of numbers; a row of group names above the header names fewer


@dataclass(frozen=True, eq=False)
class Sheet:
    """Columns by position, since headings may repeat."""

    path: Path
    headings: list[str]
    is_text: np.ndarray
    columns: list[Any]  # each an array of numbers, or a Categorical of the cells as typed
    lines: np.ndarray | None  # each row's, where the numbers are still text

    @property
    def keys(self) -> list[str]:
        """The headings without case, spaces and punctuation."""
        return [tables.heading_key(heading) for heading in self.headings]

    @property
    def simulated(self) -> bool:
        """Whether a column `data` says that the table is simulated, as ours do."""
        labels = [column for column, key in enumerate(self.keys) if key == "data" and self.is_text[column]]
        return any("simulated" in self.names(column).categories.str.casefold() for column in labels)

    def names(self, column: int) -> pd.Categorical:
        """Return a column as text, with its categories in the order of their first rows."""
        cells = self.columns[column]
        cells = cells if isinstance(cells, pd.Categorical) else np.asarray(cells)
        codes, found = pd.factorize(cells, use_na_sentinel=False)
        texts = [
            name if isinstance(name, str) else "" if np.isnan(name) else f"{name:.15g}" for name in found
        ]
        return recoded(codes, [unicodedata.normalize("NFC", text) for text in texts])

    def numbers(self, columns: Sequence[int]) -> np.ndarray:
        """Return these columns as floats, rows × columns, or refuse the first cell that is no number."""
        numbers = np.empty((len(self.columns[0]), len(columns)), order="F")
        marks: set[str] = set()
        for place, column in enumerate(columns):
            cells = self.columns[column]
            if not isinstance(cells, pd.Categorical):
                numbers[:, place] = cells
                continue
            parsed = [to_number(cell) for cell in cells.categories]
            if None in parsed:
                row = int(np.argmax(cells.codes == parsed.index(None)))
                raise InputError(
                    f"{self.place(row)} has {cells[row][:40]!r} under {self.headings[column]!r}, which is "
                    "not a plain number. Write one such as -1.25, or NA."
                )
            marks |= decimal_marks(list(cells.categories))
            if len(marks) > 1:
                raise InputError(
                    f"{self.path} has both decimal points and decimal commas, by the column "
                    f"{self.headings[column]!r}. Write all its numbers in one way."
                )
            numbers[:, place] = np.array(parsed)[cells.codes]
        return numbers

    def place(self, row: int) -> str:
        """Return the start of a message about a row."""
        where = f"Row {row + 1:,} of the data" if self.lines is None else f"Line {self.lines[row]}"
        return f"{where} of {self.path}"


@dataclass(frozen=True, eq=False)
class Header:
    """What the first rows of a table show."""

    line: int
    cells: list[str]  # as written
    headings: list[str]  # one for each column, "" where there is none
    is_text: np.ndarray  # for each column
    first_row: int  # the position of the first row of data


def recoded(codes: np.ndarray, names: Sequence[str]) -> pd.Categorical:
    """Return the categorical of `names[codes]`, where names may repeat."""
    merged, categories = pd.factorize(np.array(names, dtype=object))
    return pd.Categorical.from_codes(merged[codes], pd.Index(categories, dtype=object))


def read_sheet(path: Path) -> Sheet:
    """Return the table in a text file, without titles, remarks, repeated headers and a row of totals."""
    head = tables.read_bytes(path, _HEAD_BYTES)
    is_large = len(head) == _HEAD_BYTES and not is_workbook(path, head)
    if is_large:
        tables.measure(path, MAX_NUMBERS_BYTES, MAX_PAIRS, _AS_NUMBERS, None)
    sheet = _read_strictly(path, head) if is_large else None
    return _without_other_rows(sheet or _read_as_text(path))


def _read_as_text(path: Path) -> Sheet:
    rows = tables.read_rows(path, lambda row: any(to_number(cell) is not None and cell for cell in row[1:]))
    header = find_header(rows, path)
    body = [
        row for row in rows[header.first_row :] if row[1] != header.cells and not all(map(is_missing, row[1]))
    ]
    width = len(header.headings)
    needed = max(column for column, heading in enumerate(header.headings) if heading) + 1
    for row in body:
        if len(row[1]) < needed or any(row[1][width:]):
            raise InputError(uneven_row(row, header.line, width, path))
        row[1][:] = (row[1] + [""] * (width - len(row[1])))[:width]
    cells = np.array([cells for _, cells in body], dtype=object).reshape(-1, width)
    columns = [pd.Categorical.from_codes(*pd.factorize(column)) for column in cells.T]
    return Sheet(path, header.headings, header.is_text, columns, np.array([line for line, _ in body]))


def _read_strictly(path: Path, head: bytes) -> Sheet | None:
    """Return the sheet, or None if anything below the first rows is out of the ordinary."""
    import pyarrow as pa
    from pyarrow import csv

    while head.count(b"\n") < _HEAD_LINES and len(head) < _MOST_HEAD_BYTES:
        if len(longer := tables.read_bytes(path, 4 * len(head))) == len(head):
            return None
        head = longer
    try:
        rows, separator = tables.split_rows(tables.decode(head, path).rpartition("\n")[0], path)
        header = find_header(rows, path)
    except InputError:
        return None
    names = [str(column) for column in range(len(header.headings))]
    text = pa.dictionary(pa.int32(), pa.string())
    compression = "gzip" if tables.is_gzipped(path) else None
    try:
        with pa.input_stream(str(path), compression=compression) as stream:
            table = csv.read_csv(
                stream,
                csv.ReadOptions(
                    skip_rows=rows[header.first_row][0] - 1,
                    column_names=names,
                    block_size=_BLOCK_BYTES,
                    encoding=tables.find_encoding(head).replace("utf_8_sig", "utf8"),
                ),
                csv.ParseOptions(delimiter=separator),
                csv.ConvertOptions(
                    column_types={
                        n: text if t else pa.float64() for n, t in zip(names, header.is_text, strict=True)
                    },
                    null_values=MISSING,
                    decimal_point=_decimal_mark(rows, header),
                ),
            )
    except (pa.ArrowException, OSError, UnicodeError) as error:
        log.info("%s is not regular throughout (%.200s), so it is read more slowly.", path, error)
        return None
    columns = [column.to_pandas().array if column.type == text else column for column in table.columns]
    for column in np.flatnonzero(header.is_text):
        typed = list(columns[column].categories)
        # Arrow does not unquote after a space, and cannot tell a remark from a name that starts with #.
        if any(
            '"' in name or (name.startswith("#") and not tables.NUMBERED_NAME.fullmatch(name))
            for name in typed
        ):
            return None
        columns[column] = recoded(columns[column].codes, [tables.trimmed(name) for name in typed])
    return Sheet(path, header.headings, header.is_text, columns, None)


def _decimal_mark(rows: list[Row], header: Header) -> str:
    numeric = np.flatnonzero(~header.is_text)
    first = [cells for _, cells in rows[header.first_row :][:_HEAD_LINES] if len(cells) > numeric[-1]]
    return "," if decimal_marks([cells[column] for cells in first for column in numeric]) == {","} else "."


def _without_other_rows(sheet: Sheet) -> Sheet:
    """Return the sheet without rows of bare separators, and a last row that sums up the others."""
    if not len(sheet.columns[0]):
        raise InputError(f"{sheet.path} has a header and no rows.")
    texts = [sheet.columns[column] for column in np.flatnonzero(sheet.is_text)]
    dropped = np.zeros(len(sheet.columns[0]), dtype=bool)
    if sheet.lines is None and texts:  # `read_rows` has done this for the others
        dropped = np.logical_and.reduce([column == "" for column in texts])
        if dropped.any():
            dropped &= np.isnan(sheet.numbers(np.flatnonzero(~sheet.is_text).tolist())).all(axis=1)
    last = len(dropped) - 1 - int(np.argmin(dropped[::-1]))
    cells = [column[last] for column in sheet.columns if isinstance(column, pd.Categorical)]
    words = [cell for cell in cells if to_number(cell) is None]
    if last and len(words) == 1 and tables.is_summary(words[0]):
        log.info("Left out the last row of %s, %r.", sheet.path, words[0])
        dropped[last] = True
    if not dropped.any():
        return sheet
    columns = [
        column[~dropped].remove_unused_categories()
        if isinstance(column, pd.Categorical)
        else np.asarray(column)[~dropped]
        for column in sheet.columns
    ]
    return replace(sheet, columns=columns, lines=None if sheet.lines is None else sheet.lines[~dropped])


def find_header(rows: list[Row], path: Path) -> Header:
    """Return the header: the row that names the columns of numbers, above the first that fills them."""
    n_sampled = _SAMPLE_CELLS // max(len(cells) for _, cells in rows[:_MOST_SAMPLE_ROWS])
    sample = [cells for _, cells in rows[: np.clip(n_sampled, _FEWEST_SAMPLE_ROWS, _MOST_SAMPLE_ROWS)]]
    kinds = [[_kind(cell) for cell in cells] for cells in sample]
    widths = Counter(len(row) for row in kinds if _NUMBER in row)
    if not widths:
        raise InputError(f"{path} has no rows of numbers. Give a table of effects, with a header.")
    width = max(widths, key=lambda width: (widths[width], width))
    ends_empty = not any(cells[-1] for cells in sample if len(cells) == width)

    def fitted(row: list, blank: object) -> list:
        # R leaves out the heading of the row names, so that its header is one short.
        return [blank, *row] if len(row) == width - 1 and not ends_empty else (row + [blank] * width)[:width]

    table = np.array([fitted(row, _EMPTY) for row in kinds])
    with_numbers = table[(table == _NUMBER).any(axis=1) & [len(row) == width for row in kinds]]
    is_text = (with_numbers == _TEXT).sum(axis=0) > (with_numbers == _NUMBER).sum(axis=0)
    numeric = table[:, ~is_text & (table == _NUMBER).any(axis=0)]
    n_texts, n_numbers = (numeric == _TEXT).sum(axis=1), (numeric == _NUMBER).sum(axis=1)
    n_unnamed = int(not is_text[0])  # row numbers have no heading
    names_columns = n_texts >= max(1, _NAMED_SHARE * (numeric.shape[1] - n_unnamed))
    is_full = (table != _EMPTY).sum(axis=1) >= np.median((with_numbers != _EMPTY).sum(axis=1))
    first_data = min(np.flatnonzero((n_numbers > n_texts) & is_full).tolist(), default=len(sample))
    candidates = [row for row in np.flatnonzero(names_columns).tolist() if row < first_data]
    if not candidates and first_data < len(sample) and _is_of_ids(sample[first_data]):
        candidates = [first_data]
    if not candidates:
        raise InputError(
            f"{path} has no header above its numbers. Add a row that names the columns, and separate the "
            "cells of every row in the same way."
        )
    chosen = max(candidates, key=lambda row: len(set(sample[row]) - {""}))
    first_row = chosen + 1
    while first_row in candidates and not any(re.search(r"(?<!\w)\d", cell) for cell in sample[first_row]):
        first_row += 1  # units
    if first_row >= len(rows):
        raise InputError(f"{path} has a header and no rows.")
    if len(sample[chosen]) < width - 1 or any(sample[chosen][width:]):
        raise InputError(uneven_row(rows[first_row], rows[chosen][0], len(sample[chosen]), path))
    return Header(
        rows[chosen][0],
        sample[chosen],
        [unicodedata.normalize("NFC", cell) for cell in fitted(sample[chosen], "")],
        is_text,
        first_row,
    )


def uneven_row(row: Row, header_line: int, width: int, path: Path) -> str:
    """Return the message for a row that is longer or shorter than the header."""
    return (
        f"Line {row[0]} of {path} has {len(row[1])} cells, but the header (line {header_line}) has {width}. "
        "Write NA where a value is missing, and put quotation marks around text that holds the separator."
    )


def _kind(cell: str) -> int:
    if is_missing(cell):
        return _EMPTY
    return _TEXT if to_number(cell) is None and not _DRESSED_NUMBER.fullmatch(cell) else _NUMBER


def _is_of_ids(cells: list[str]) -> bool:
    """Return whether a row names its columns by numbers, such as Entrez ids."""
    return all(map(str.isdecimal, cells[1:])) and len(set(cells)) == len(cells) > 2

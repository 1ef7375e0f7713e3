"""Tables that people type or save from a spreadsheet: their rows as text, and the numbers in that text."""

import csv
import gzip
import io
import logging
import re
import unicodedata
import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd
from charset_normalizer import from_bytes

from dotears._support.errors import InputError
from dotears._support.wording import format_names
from dotears.io.limits import MAX_CELLS, MAX_LINE_BYTES, MAX_TEXT_BYTES, check_memory, check_path
from dotears.io.workbooks import is_workbook, read_sheets

log = logging.getLogger(__name__)

Row = tuple[int, list[str]]  # a line's number and its cells
RowTest = Callable[[list[str]], bool]

MISSING = (
    *("", "NA", "NaN", "nan", "N/A", "n/a", "<NA>", "None", "null", "NULL", "-", "."),
    *("#N/A", "#DIV/0!", "#NUM!", "#VALUE!", "#NAME?", "#REF!"),
)
_MISSING = {text.casefold() for text in MISSING}
_TYPOGRAPHY = str.maketrans("\u2010\u2013\u2014\u2212", "----")
_GROUPED = re.compile(r"[-+]?\d{1,3}([ ,.'])\d{3}(\1\d{3})*(?!\1)([.,]\d+)")  # 1,234.5 or 1 234,5

_GZIP = b"\x1f\x8b"
_PACKED = (b"PK\x03\x04", b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd")
_NARROW_ENCODINGS = ["utf_8", "cp1252", "latin_1"]
_WIDE_ENCODINGS = ["utf_16", "utf_32", "utf_16_le", "utf_16_be"]
_BLOCK_BYTES = 2**22
_SEPARATORS = "\t,;|"
_SAMPLE_LINES = 200
_SPACES = " \t\r\n\u00a0\u202f\u200b\ufeff"
_SUMMARIES = ("total", "totals", "grandtotal", "sum", "mean", "average", "median")
_AS_TEXT = (400, 60, 6)  # bytes of memory for each row, cell and byte of a table that is read as text
NUMBERED_NAME = re.compile(r"#\d\S*")  # such as clone #7, which is no comment


def heading_key(name: object) -> str:
    """Return a column's name without case, spaces and punctuation: `Target gene` is `target_gene`."""
    return re.sub(r"[\W_]+", "", str(name)).casefold()


def is_summary(name: str) -> bool:
    """Return whether a name is a spreadsheet's, for a row or column that sums up the others."""
    return heading_key(name) in _SUMMARIES


def read_rows(
    path: str | Path,
    is_data: RowTest | None = None,
    *,
    separator: str | None = None,
    most_rows: int = MAX_CELLS,
    max_memory_gb: float | None = None,
) -> list[Row]:
    """Return each line's number and trimmed cells, without blank lines and `#` comments.

    The file is text in any encoding, gzipped or not, or an Excel workbook. Among several sheets, the one
    with a row that passes `is_data` is read. Without a `separator`, the lines show theirs.
    """
    path = Path(path).expanduser()
    if is_workbook(path, read_bytes(path, 8)):
        return _rows_of_workbook(path, is_data, max_memory_gb)
    measure(path, MAX_TEXT_BYTES, most_rows, _AS_TEXT, max_memory_gb)
    return split_rows(decode(read_bytes(path, MAX_TEXT_BYTES), path), path, separator)[0]


def measure(
    path: Path, most_bytes: int, most_rows: int, memory: tuple[int, ...], max_memory_gb: float | None
) -> None:
    """Go through a text file, and refuse it as soon as it passes a limit.

    `memory` has the bytes that the reader will need for each row, cell and byte.
    """
    n_bytes = n_rows = line_bytes = 0
    with opened_bytes(path) as file:
        while block := file.read(_BLOCK_BYTES):
            if not n_bytes:  # the first block shows the kind of line ends, and how long a cell is
                line_end = b"\n" if b"\n" in block or b"\r" not in block else b"\r"
                cells_per_byte = max(map(block.count, b" " + _SEPARATORS.encode())) / len(block)
            n_bytes, n_rows = n_bytes + len(block), n_rows + block.count(line_end)
            n_cells = n_rows + n_bytes * cells_per_byte
            last = block.rfind(line_end)
            line_bytes = line_bytes + len(block) if last < 0 else len(block) - last
            if line_bytes > MAX_LINE_BYTES:
                raise InputError(
                    f"Line {n_rows + 1:,} of {path} is over the limit of {MAX_LINE_BYTES // 10**6} MB for a "
                    "line. Check that it is a table, with a line for each row."
                )
            if max(n_bytes, path.stat().st_size) > most_bytes or n_rows > most_rows + _SAMPLE_LINES:
                raise InputError(
                    f"{path} is over the limits for such a table, which are {most_rows:,} rows and "
                    f"{most_bytes // 10**6:,} MB unpacked. Keep only the rows and columns that you need."
                )
            needed = memory[0] * n_rows + memory[1] * n_cells + memory[2] * n_bytes
            what = f"Reading {path} as far as line {n_rows:,}"
            check_memory(needed, max_memory_gb, what, "Keep only the rows and columns that you need")


def _rows_of_workbook(path: Path, is_data: RowTest | None, max_memory_gb: float | None) -> list[Row]:
    """Return the rows of the one sheet that holds the table. The others may hold a legend."""
    sheets = {}
    for name, lines in read_sheets(path, max_memory_gb).items():
        if rows := _without_remarks(((number, cells, "") for number, cells in enumerate(lines, 1)), path):
            sheets[name] = rows
    if not sheets:
        raise InputError(f"{path} is empty.")

    def is_not_prose(cells: list[str]) -> bool:
        return all(cell.count(" ") < 3 for cell in cells)

    for test in filter(None, (is_data, is_not_prose)):
        shares = {name: sum(test(cells) for _, cells in rows) / len(rows) for name, rows in sheets.items()}
        least = 0 if test is is_data else 0.5
        sheets = {name: rows for name, rows in sheets.items() if shares[name] > least} or sheets
    if len(sheets) > 1:
        raise InputError(
            f"{path} has several sheets that could be the table: {format_names(sheets)}. Copy the one that "
            "you mean to a workbook of its own, or save it as CSV."
        )
    return sheets.popitem()[1]


def split_rows(text: str, path: Path, separator: str | None = None) -> tuple[list[Row], str]:
    """Return the rows of a file's text, as `read_rows` does, and the separator of their cells."""
    separator = separator or find_separator(islice(io.StringIO(text, newline=None), _SAMPLE_LINES))
    first_marks: list[str] = []

    def lines() -> Iterator[str]:
        for line in io.StringIO(text, newline=None):
            first_marks.append(line[:1])
            yield line.strip() + "\n" if separator == " " else line

    reader = csv.reader(lines(), delimiter=separator, skipinitialspace=True)
    unpaired_quote = text.count('"') % 2

    def records() -> Iterator[tuple[int, list[str], str]]:
        for cells in reader:
            if unpaired_quote and len(first_marks) > 1:
                raise csv.Error("a quotation mark is not closed")
            yield reader.line_num, cells, first_marks[0]
            first_marks.clear()

    try:
        rows = _without_remarks(records(), path, may_mark_header=separator != " ")
    except csv.Error as error:
        cause = "a cell is too long to be a name or a number" if "field limit" in str(error) else error
        raise InputError(f"{path} cannot be read as a table, by line {reader.line_num}: {cause}.") from None
    if not rows:
        raise InputError(f"{path} is empty.")
    return rows, separator


def _without_remarks(
    records: Iterable[tuple[int, list[str], str]], path: Path, may_mark_header: bool = True
) -> list[Row]:
    """Return the rows that are neither blank nor comments. Each record ends with its line's first mark."""
    rows: list[Row] = []
    set_aside = []
    for number, typed, first_mark in records:
        cells = [trimmed(cell) for cell in typed]
        if not any(cells) or cells[0].startswith(("sep=", "```")):
            continue
        if cells[0].startswith("#") and not NUMBERED_NAME.fullmatch(cells[0]):
            is_full = len(cells) > 1 and all(cells[:2]) and bool(rows) and len(cells) == len(rows[-1][1])
            is_text = typed[0].startswith("'") or (first_mark == '"' and is_full)
            # A header may start as a comment does: STRING's `#node1`, or `#` above row numbers.
            is_header = may_mark_header and not rows and len(cells) > 1
            if not is_text and not (is_header and all(re.fullmatch(r"#\w*|\w+", cell) for cell in cells)):
                set_aside += cells[:is_full]
                continue
        rows.append((number, cells))
    if set_aside:
        log.warning(
            "Took these rows of %s for comments: %s. To keep a row, put an apostrophe before its #.",
            *(path, format_names(set_aside, 4)),
        )
    return rows


def trimmed(cell: str) -> str:
    """Return a cell without spaces around it, and without the apostrophe that marks it as text."""
    return cell.strip(_SPACES).removeprefix("'")


def read_table(
    path: str | Path, is_data: RowTest | None = None, *, max_memory_gb: float | None = None
) -> pd.DataFrame:
    """Return the table under any title rows, indexed by line number, with "" for an empty cell.

    `is_data` tells a row of data from a header. With it a table may lack a header, and its columns
    are then named "1", "2" and so on. Without it, the first row as wide as the rest is the header.
    """
    rows = read_rows(path, is_data, max_memory_gb=max_memory_gb)
    filled = [sum(map(bool, cells)) for _, cells in rows[:_SAMPLE_LINES]]
    usual = max(Counter(filled).items(), key=lambda item: (item[1], item[0]))[0]
    # R and pandas leave the heading of the row names out, so a header may be one short.
    start = next(row for row, count in enumerate(filled) if count >= max(min(usual, 2), usual - 1))
    first_data = (
        next((row for row, (_, cells) in enumerate(rows) if is_data(cells)), None) if is_data else None
    )
    if first_data is not None:
        above = [row for row in range(start, min(first_data, len(filled))) if filled[row] >= usual]
        start = min(above[0] if above and filled[start] < usual - 1 else start, first_data)
    if first_data == start > 0 and [bool(cell) for cell in rows[start - 1][1]] == [False, True]:
        start -= 1  # the header of row names and one column, which looks like a title
    header = [] if first_data == start else rows[start][1]
    body = [(line, cells) for line, cells in rows[start:] if cells != header]
    if not body:
        raise InputError(f"{path} has a header and no rows.")
    if header and all(len(cells) == len(header) + 1 and cells[-1] for _, cells in body):
        header = ["", *header]
    for line, cells in body if header else ():
        if any(cells[len(header) :]):
            raise InputError(
                f"Line {line} of {path} has {len(cells)} cells, but its header (line {rows[start][0]}) has "
                f"{len(header)}. Put quotation marks around text that holds the separator."
            )
    table = pd.DataFrame([cells for _, cells in body], index=[line for line, _ in body], dtype=object)
    table = table.reindex(columns=range(max(table.shape[1], len(header)))).astype(object)
    table = table.where(table.notna(), "")
    headings = header + [""] * (table.shape[1] - len(header))
    kept = [column for column, heading in enumerate(headings) if heading or (table[column] != "").any()]
    names = [headings[column] or str(number) for number, column in enumerate(kept, start=1)]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{path} has two columns named {repeated[0]!r}. Rename or remove one.")
    return table[kept].set_axis(names, axis=1)


def find_separator(lines: Iterable[str]) -> str:
    """Return the separator that cuts the most lines into the same number of cells."""
    sample = [line.strip("\r\n") for line in lines if line.strip(_SPACES)]
    if sample and re.fullmatch(r'"?sep=."?', sample[0]):
        return sample[0].strip('"')[-1]
    sample = [re.sub(r'"[^"]*"', "q", line) for line in sample if not line.startswith("#")]

    def agreement(counts: Iterable[int]) -> tuple[int, int]:
        return max(((lines, count) for count, lines in Counter(counts).items() if count), default=(0, 0))

    scores = {mark: agreement(line.strip(" ").count(mark) for line in sample) for mark in _SEPARATORS}
    best = max(scores, key=scores.__getitem__)
    spaced = agreement(len(line.split()) - 1 for line in sample)[0]
    if scores[best][0] <= len(sample) / 2 < spaced and spaced > max(1, scores[best][0]):
        return " "
    return best


def find_encoding(start: bytes) -> str:
    """Return the encoding of a file that starts with these bytes."""
    if b"\0" in start:
        start, judged, encodings = start[: len(start) // 4 * 4], 512, _WIDE_ENCODINGS
    else:  # a table is no prose, so its looks must not count against valid UTF-8
        start, judged, encodings = start.rpartition(b"\n")[0] or start, 1, _NARROW_ENCODINGS
    found = from_bytes(start, 1, judged, 1, cp_isolation=encodings, preemptive_behaviour=False).best()
    return "utf_8_sig" if found is None or found.encoding == "utf_8" else found.encoding


def is_gzipped(path: Path) -> bool:
    """Return whether a file is packed with gzip, whatever it is called."""
    with path.open("rb") as file:
        return file.read(len(_GZIP)) == _GZIP


@contextmanager
def opened_bytes(path: Path) -> Iterator[Any]:
    """Open a user's file for its bytes, unpacked if it is gzipped."""
    check_path(path)
    try:
        with path.open("rb") as file:
            yield gzip.GzipFile(fileobj=file) if file.peek(2).startswith(_GZIP) else file
    except FileNotFoundError:
        raise InputError(f"There is no file {path}. Check the path.") from None
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path} is truncated or damaged ({error}). Copy or download it again.") from None
    except OSError as error:
        raise InputError(f"{str(path):.300} cannot be read: {error.strerror}.") from None


def read_bytes(path: Path, most: int) -> bytes:
    """Return at most the first `most` bytes of a file, unpacked if it is gzipped."""
    with opened_bytes(path) as file:
        return file.read(most)


def decode(content: bytes, path: Path) -> str:
    """Return a file's bytes as text, in whichever encoding they are."""
    if content.startswith(_PACKED):
        raise InputError(f"{path} is an archive, not a table. Unpack it, or save the table as CSV or .xlsx.")
    text = content.decode(find_encoding(content[:_BLOCK_BYTES]), errors="replace")
    is_garbled = b"\0" in content and len(text[:1000].encode("ascii", "ignore")) < len(text[:1000]) / 4
    if "\0" in text or is_garbled:
        raise InputError(f"{path} holds NUL bytes, so it is damaged or is not a text file. Save it as CSV.")
    return text.rstrip("\x1a")


def is_missing(cell: str) -> bool:
    """Return whether a cell says that there is no value."""
    return cell.casefold() in _MISSING


def to_number(cell: str) -> float | None:
    """Return a cell's number, NaN if it says that there is none, and None if it holds other text."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_TYPOGRAPHY)
    if "_" in cell:  # Python would read 1_2 as 12
        return None
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        if grouped := _GROUPED.fullmatch(cell):
            return float(cell.replace(grouped[1], "").replace(",", "."))
        return float("nan") if is_missing(cell) else None


def decimal_marks(cells: list[str]) -> set[str]:
    """Return the marks, of `.` and `,`, that these numbers have last. Both together leave 1,234 in doubt."""
    return {cell[max(cell.rfind("."), cell.rfind(","))] for cell in cells if len(cell) > 1} & {".", ","}

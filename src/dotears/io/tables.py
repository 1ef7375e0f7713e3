"""Tables that people type or save from a spreadsheet: their rows as text, and the numbers in that text."""

import codecs
import csv
import gzip
import io
import re
import unicodedata
import zlib
from collections import Counter
from collections.abc import Callable, Iterable
from itertools import islice
from pathlib import Path

import pandas as pd

from dotears._support.errors import InputError

MAX_TABLE_BYTES = 500_000_000
_GZIP = b"\x1f\x8b"

_SEPARATORS = "\t,;|"
_SAMPLE_LINES = 200
_SPACES = " \t\r\n\u00a0\u202f\u200b\ufeff"
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_SUMMARIES = ("total", "totals", "grandtotal", "sum", "mean", "average", "median")

MISSING = (
    *("", "NA", "NaN", "nan", "N/A", "n/a", "<NA>", "None", "null", "NULL", "-", "."),
    *("#N/A", "#DIV/0!", "#NUM!", "#VALUE!", "#NAME?", "#REF!"),
)
_MISSING = {text.casefold() for text in MISSING}
_TYPOGRAPHY = str.maketrans("\u2010\u2013\u2014\u2212", "----")
_GROUPED = re.compile(r"[-+]?\d{1,3}([ ,.'])\d{3}(\1\d{3})*(?!\1)([.,]\d+)")  # 1,234.5 or 1 234,5


def heading_key(name: object) -> str:
    """Return a column's name without case, spaces and punctuation: `Target gene` is `target_gene`."""
    return re.sub(r"[\W_]+", "", str(name)).casefold()


def is_summary(name: str) -> bool:
    """Return whether a name is a spreadsheet's, for a row or column that sums up the others."""
    return heading_key(name) in _SUMMARIES


def read_rows(path: str | Path) -> list[tuple[int, list[str]]]:
    """Return each line's number and trimmed cells, without blank lines and `#` comments."""
    path = Path(path).expanduser()
    content = read_bytes(path, MAX_TABLE_BYTES + 1)
    if len(content) > MAX_TABLE_BYTES:
        raise InputError(f"{path} is over the limit of {MAX_TABLE_BYTES // 10**6} MB for a table.")
    return split_rows(decode(content, path), path)[0]


def split_rows(text: str, path: Path) -> tuple[list[tuple[int, list[str]]], str]:
    """Return the rows of a file's text, as `read_rows` does, and the separator of their cells."""
    separator = find_separator(islice(io.StringIO(text, newline=None), _SAMPLE_LINES))
    lines: Iterable[str] = io.StringIO(text, newline=None)
    if separator == " ":
        lines = (line.strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    unpaired_quote = text.count('"') % 2
    rows: list[tuple[int, list[str]]] = []
    try:
        for row in reader:
            if unpaired_quote and any("\n" in cell for cell in row):
                raise csv.Error("a quotation mark is not closed")
            cells = [trimmed(cell) for cell in row]
            if any(cells) and not _is_remark(cells, may_be_header=not rows and separator != " "):
                rows.append((reader.line_num, cells))
    except csv.Error as error:
        raise InputError(f"{path} cannot be read as a table, by line {reader.line_num}: {error}.") from None
    if not rows:
        raise InputError(f"{path} is empty.")
    return rows, separator


def trimmed(cell: str) -> str:
    """Return a cell without spaces around it, and without the apostrophe that marks it as text."""
    return cell.strip(_SPACES).removeprefix("'")


def read_table(path: str | Path, is_data: Callable[[list[str]], bool] | None = None) -> pd.DataFrame:
    """Return the table under any title rows, indexed by line number, with "" for an empty cell.

    `is_data` tells a row of data from a header. With it a table may lack a header, and its columns
    are then named "1", "2" and so on. Without it, the first row as wide as the rest is the header.
    """
    rows = read_rows(path)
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
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    for encoding, high_bytes in (("utf-16-le", start[1:200:2]), ("utf-16-be", start[:200:2])):
        if high_bytes.count(0) > 0.8 * len(high_bytes):
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8-sig"


def _is_remark(cells: list[str], may_be_header: bool) -> bool:
    # A header may start as a comment does: STRING's `#node1`, or `#` above row numbers.
    is_header = may_be_header and len(cells) > 1 and all(re.fullmatch(r"#\w*|\w+", cell) for cell in cells)
    return cells[0].startswith(("#", "sep=", "```")) and not is_header


def is_gzipped(path: Path) -> bool:
    """Return whether a file is packed with gzip, whatever it is called."""
    with path.open("rb") as file:
        return file.read(len(_GZIP)) == _GZIP


def read_bytes(path: Path, most: int) -> bytes:
    """Return at most the first `most` bytes of a file, unpacked if it is gzipped."""
    try:
        with path.open("rb") as file:
            return (gzip.GzipFile(fileobj=file) if file.peek(2).startswith(_GZIP) else file).read(most)
    except FileNotFoundError:
        raise InputError(f"There is no file {path}. Check the path.") from None
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path} cannot be read: {error}.") from None


def decode(content: bytes, path: Path) -> str:
    """Return a file's bytes as text, in whichever encoding they are."""
    if content.startswith(_WORKBOOKS):
        raise InputError(f"{path} is a workbook or an archive, not text. Save the sheet as CSV.")
    text = content.decode(find_encoding(content), errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save the table as CSV.")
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

"""The sheets of an Excel workbook, as rows of text."""

import re
import zipfile
from pathlib import Path

import pandas as pd

from dotears._support.errors import InputError
from dotears.io.limits import MAX_SHEET_CELLS, MAX_TEXT_BYTES, check_memory

_XLS = b"\xd0\xcf\x11\xe0"
_CELL_COLUMN = re.compile(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Z]+)\d+["'][^>/]*>""")  # not a bare style's
_CELL_ROW = re.compile(rb"""<(?:\w+:)?c\s[^>]*?\br=["'][A-Z]+(\d+)["'][^>/]*>""")
_CELL_BYTES = 200  # of memory


def is_workbook(path: Path, start: bytes) -> bool:
    """Return whether the file, which starts with these bytes, is an `.xlsx` or `.xls`, whatever its name."""
    if not start.startswith(b"PK"):
        return start.startswith(_XLS)
    try:
        with zipfile.ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except zipfile.BadZipFile:
        return path.suffix.lower() == ".xlsx"  # to be refused as damaged


def read_sheets(path: Path, max_memory_gb: float | None) -> dict[str, list[list[str]]]:
    """Return the cells of each sheet that shows, from its first row and column on."""
    from python_calamine import SheetVisibleEnum

    try:
        if zipfile.is_zipfile(path):
            _check_size(path, max_memory_gb)
        with path.open("rb") as file, pd.ExcelFile(file, engine="calamine") as book:
            shown = [
                sheet.name for sheet in book.book.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible
            ]
            sheets = book.parse(
                [name for name in book.sheet_names if name in shown], header=None, dtype=str, na_filter=False
            )
    except (InputError, MemoryError):
        raise
    except Exception as error:  # zipfile and calamine share no kind of error
        raise InputError(
            f"{path} cannot be read as a workbook ({error}). If it has a password, remove that. Otherwise "
            "copy it again, or save the sheet as CSV."
        ) from None
    return {name: sheet.fillna("").to_numpy().tolist() for name, sheet in sheets.items()}


def _check_size(path: Path, max_memory_gb: float | None) -> None:
    """Refuse a workbook that is too large. Calamine fills the whole rectangle up to the last cell."""
    n_cells = 0
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_TEXT_BYTES:
            raise InputError(
                f"{path} is over the limit of {MAX_TEXT_BYTES // 10**6} MB for a workbook, unpacked. Save "
                "the sheet as CSV."
            )
        for name in (name for name in archive.namelist() if re.search(r"sheet[^/]*\.xml$", name)):
            content = archive.read(name)
            n_rows = max(map(int, set(_CELL_ROW.findall(content))), default=0)
            n_cells += n_rows * max(map(_column_number, set(_CELL_COLUMN.findall(content))), default=0)
    cure = "Delete any stray cells far from the table, or save the sheet as CSV"
    if n_cells > MAX_SHEET_CELLS:
        raise InputError(f"{path} spans {n_cells:,} cells, and the limit is {MAX_SHEET_CELLS:,}. {cure}.")
    check_memory(_CELL_BYTES * n_cells, max_memory_gb, f"Reading {path}", cure)


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("@")) * 26**place for place, letter in enumerate(reversed(letters)))

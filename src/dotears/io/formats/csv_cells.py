"""A CSV of cells × genes with a column of targets. It is loaded whole, once it is known to fit."""

import csv
import gzip
import re
import warnings
from collections import Counter
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dotears._support.errors import InputError
from dotears._support.wording import format_names
from dotears.io.limits import check_memory, check_shape
from dotears.io.opened import Format, Given, OpenedFile, loaded_file
from dotears.io.options import ScreenOptions
from dotears.io.stores import refusing_damage
from dotears.io.tables import find_encoding, find_separator, heading_key, is_gzipped
from dotears.io.vocabulary import ANNOTATION_KEYS, BARCODE_KEYS, CELL_MEASURES

_NUMBER = r"\s*([-+]?\d*[.,]?\d+([eE][-+]?\d+)?)?\s*"
_MANY_ROWS = 20
_CURE = "Convert it to .h5ad, which is read in blocks"


def _read(given: Given, options: ScreenOptions) -> OpenedFile:
    path = given.path
    with refusing_damage(str(path)):
        opener: Any = gzip.open if is_gzipped(path) else open
        with opener(path, "rb") as file:
            encoding = find_encoding(file.read(2**16))
        with opener(path, "rt", encoding=encoding, errors="replace") as file:
            head = list(islice(file, 30))
            lines = len(head) + sum(1 for _ in file)
        separator = find_separator(head)
        rows = list(csv.reader(head, delimiter=separator, skipinitialspace=True))
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    if max(filled, default=0) < 3:
        raise InputError(f"{path} is not a table of cells × genes with a column of targets.")
    start = next(row for row, count in enumerate(filled) if count > max(1, max(filled) / 2))
    header = [cell.strip() for cell in rows[start]]
    check_shape(str(path), (lines, len(header)))
    check_memory(24 * lines * len(header), options.max_memory_gb, f"Loading {path}", _CURE)
    if repeated := [name for name, count in Counter(header).items() if name and count > 1]:
        raise InputError(f"{path} has two columns named {repeated[0]!r}. Rename or remove one.")
    comma = separator != "," and any(re.fullmatch(r"-?\d+,\d+", cell.strip()) for row in rows for cell in row)
    try:
        with opener(path, "rt", encoding=encoding, errors="replace") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            table = pd.read_csv(
                file,
                sep=separator,
                skiprows=start,
                skipinitialspace=True,
                decimal="," if comma else ".",
            )
    except ValueError as error:
        raise InputError(f"{path} cannot be read as a table: {str(error).strip()}") from None
    return _from_table(table.dropna(how="all").rename(columns=str.strip), path, options)


def _from_table(table: pd.DataFrame, path: Path, options: ScreenOptions) -> OpenedFile:
    keys = (options.target_key, options.batch_key, options.guide_key, options.condition_key)
    named = {heading_key(key) for key in (*keys, *(options.covariates or ())) if key}
    if table.empty:
        raise InputError(f"{path} has a header and no rows.")
    annotations, genes = [], []
    for name in table.columns:
        if name.startswith("Unnamed: ") or heading_key(name) in BARCODE_KEYS:
            if table[name].notna().all() and table[name].is_unique:
                table.index = pd.Index(table[name])
        elif (
            name == table.columns[0] and _holds_names_of_cells(table[name]) and heading_key(name) not in named
        ):
            table.index = pd.Index(table[name]).rename(None)
        elif (
            heading_key(name) in ANNOTATION_KEYS | named
            or CELL_MEASURES.fullmatch(heading_key(name))
            or table[name].dtype == bool
        ):
            annotations.append(name)
        elif pd.api.types.is_numeric_dtype(table[name]):
            genes.append(name)
        else:
            text = table[name].astype(object).where(table[name].notna(), "").astype(str)
            not_numbers = text[~text.str.fullmatch(_NUMBER)]
            if not_numbers.empty:
                raise InputError(
                    f"The column {name!r} of {path} has commas or other signs in its numbers. Write them as "
                    "1234.5."
                )
            if len(not_numbers) < (text != "").sum():
                raise InputError(
                    f"The column {name!r} of {path} holds text among its numbers "
                    f"({format_names(not_numbers, 3)}). Correct these values, or leave them empty."
                )
            annotations.append(name)
    if not genes:
        raise InputError(f"{path} has no column of plain numbers. Write them as -1234.5.")
    values = table[genes].to_numpy(dtype=np.float64)
    if options.normalise is None:
        _refuse_thousands(values, path)
    return loaded_file(str(path), values, genes, table[annotations])


def _holds_names_of_cells(column: pd.Series) -> bool:
    """Return whether a column has a text of its own for each of many rows, whatever it is headed."""
    return len(column) >= _MANY_ROWS and not pd.api.types.is_numeric_dtype(column) and column.is_unique


def _refuse_thousands(values: np.ndarray, path: Path) -> None:
    """Refuse whole counts among which a few may be thousands, as 1.234 is in much of Europe."""
    fractions = values[np.isfinite(values) & (values != np.floor(values))]
    are_thousands = (fractions > 1) & np.isclose(
        fractions * 1000, np.rint(fractions * 1000), rtol=0, atol=1e-6
    )
    if 0 < len(fractions) < np.count_nonzero(values) / 2 and are_thousands.all():
        raise InputError(
            f"{path} holds mostly whole counts, and some such as {fractions[0]:.3f}, whose mark may separate "
            "thousands. Write those as 1234. If they are fractions, set `normalise` to true."
        )


def _matches(given: Given) -> bool:
    is_page = given.start.lstrip().startswith(b"<")
    return (
        bool(given.start and given.suffixes & {".csv", ".tsv", ".txt"})
        and not is_page
        and not given.start.startswith(b"PK\x03")
    )


FORMAT = Format("a CSV of cells × genes", _matches, _read)

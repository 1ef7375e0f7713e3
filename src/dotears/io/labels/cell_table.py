"""Joining a table of barcodes and targets to a screen's cells."""

import logging

import pandas as pd

from dotears._support.errors import InputError
from dotears._support.wording import counted, format_names
from dotears.io.labels.columns import columns_named
from dotears.io.options import ScreenOptions
from dotears.io.tables import heading_key, read_table
from dotears.io.vocabulary import ANNOTATION_KEYS, BARCODE_KEYS, BATCH_KEYS, BLANK_LABELS, FALLBACK_BATCH_KEYS

log = logging.getLogger(__name__)

_NUMBERS_THAT_MATCH = 0.9  # of the rows, each with another cell
_LIKE_NUMBER = r"[-+\u2212]?\d[\d.,\s']*%?"


def with_cell_table(obs: pd.DataFrame, options: ScreenOptions) -> tuple[pd.DataFrame, list[str]]:
    """Return obs with a table's columns in place of their namesakes, and the names of those columns."""
    if not (path := options.cell_table):
        return obs, []
    table = read_cell_table(path, _cell_names(obs), options.max_memory_gb).set_axis(obs.index)
    replaced = {heading_key(column) for column in table.columns}
    covariates = {heading_key(name) for name in options.covariates or ()}
    for name in (name for name in table.columns if heading_key(name) not in ANNOTATION_KEYS):
        numbers = pd.to_numeric(table[name], errors="coerce")
        is_filled = ~table[name].str.casefold().isin(BLANK_LABELS)
        filled, others = table[name][is_filled], table[name][is_filled & numbers.isna()]
        if others.empty:
            table[name] = numbers
        elif heading_key(name) in covariates and filled.str.fullmatch(_LIKE_NUMBER).mean() > 0.5:
            raise InputError(
                f"The covariate {name!r} in {path} has numbers that cannot be read "
                f"({format_names(others, 3)}). Write them as -1234.5, or leave them empty."
            )
    kept = obs[[name for name in obs if heading_key(name) not in replaced]]
    return pd.concat([table, kept], axis=1), list(table.columns)


def _cell_names(obs: pd.DataFrame) -> pd.Index:
    """Return the index, or if that only numbers the cells, a column that has a text for each."""
    if obs.index.astype(str).str.isdecimal().all():
        for name in [*columns_named(obs, BARCODE_KEYS), *obs.columns]:
            if not pd.api.types.is_numeric_dtype(obs[name]) and obs[name].is_unique:
                return pd.Index(obs[name].astype(str))
    return obs.index


def read_cell_table(path: str, cells: pd.Index, max_memory_gb: float | None = None) -> pd.DataFrame:
    """Return the table with a row for each of these cells. A cell that it lacks has empty labels."""
    names = cells.astype(str).str.strip()
    if not names.is_unique:
        raise InputError(
            f"The screen's cell names repeat ({format_names(names[names.duplicated()], 3)}), so {path} "
            "cannot be matched to them. Make them unique in both."
        )
    keys = names.str.casefold() if names.str.casefold().is_unique else names
    fold = str if keys is names else str.casefold
    known = set(keys)
    table = read_table(
        path, is_data=lambda row: any(fold(cell) in known for cell in row), max_memory_gb=max_memory_gb
    )
    matches = {column: len(known.intersection(map(fold, table[column]))) for column in table.columns}
    if names.str.isdecimal().all():  # any column of counts would match some numbers
        for column in table.columns.difference(columns_named(table, BARCODE_KEYS)):
            matches[column] *= matches[column] >= _NUMBERS_THAT_MATCH * len(table)
    barcode = max(matches, key=matches.__getitem__)
    if not matches[barcode]:
        raise InputError(
            f"No column of {path} holds the screen's cell names. They look like {format_names(names[:2])}, "
            f"and the table's first row is {format_names(table.iloc[0])}. Write the barcodes as the screen "
            "does."
        )
    table = table.assign(**{barcode: table[barcode].map(fold)}).drop_duplicates().set_index(barcode)
    is_known = table.index.isin(known)
    if not is_known.all():
        strangers = table.index[~is_known]
        log.warning(
            "%s of %s name no cell of the screen: %s.",
            counted(len(strangers), "row"),
            path,
            format_names(strangers, 3),
        )
    table = table[is_known]
    # A cell on several rows has several guides, and perhaps several targets.
    repeated = table.index.duplicated(keep=False)
    if repeated.any():
        merged = table[repeated].groupby(level=0).agg(lambda values: "|".join(sorted(set(values) - {""})))
        table = pd.concat([table[~repeated], merged])
    for column in table.columns:
        if heading_key(column) in (*BATCH_KEYS, *FALLBACK_BATCH_KEYS):
            table[column] = table[column].map(lambda value: value.casefold().removesuffix(".0"))
    return table.reindex(keys, fill_value="").set_axis(cells)

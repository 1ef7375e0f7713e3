"""Turning the frames that a user gives into two aligned tables of numbers."""

import logging
from collections.abc import Iterable

import numpy as np
import pandas as pd

from dotears._support.errors import InputError
from dotears._support.wording import counted, format_names

log = logging.getLogger(__name__)

LONGEST_NAME = 1000  # characters


def checked_values(values: pd.DataFrame) -> pd.DataFrame:
    """Return the effects as floats under text names, with NaN for those that are infinite."""
    values = _numbers_by_name(values, "values")
    infinite = np.isinf(values.to_numpy())
    if infinite.any():
        log.warning("Took %s as unknown.", counted(int(infinite.sum()), "infinite effect"))
        values = values.mask(infinite)
    return values


def checked_errors(errors: pd.DataFrame, values: pd.DataFrame) -> pd.DataFrame:
    """Return the standard errors in the order of `values`: positive, and infinite where nothing is known."""
    errors = _aligned(_numbers_by_name(errors, "errors"), values)
    array = errors.to_numpy()
    if (least := np.fmin.reduce(array, axis=None)) < 0:
        row, column = np.argwhere(array < 0)[0]
        raise InputError(
            f"The error of {errors.index[row]} on {errors.columns[column]} is {array[row, column]:g}, and a "
            "standard error cannot be negative. Give the effects first and their standard errors second."
        )
    if least == 0 and not array.any():
        raise InputError(
            "All the errors are 0. Give standard errors, or leave them out to have them estimated."
        )
    if least == 0 and (n_certain := int(np.count_nonzero(np.nan_to_num(values.to_numpy()[array == 0])))):
        log.warning("Took %s with a standard error of 0 as unknown.", counted(n_certain, "effect"))
    unknown = np.empty(array.shape, dtype=bool)  # filled by rows, as a whole genome's masks are large
    for mask, row, effects in zip(unknown, array, values.to_numpy(), strict=True):
        mask[:] = ((row == 0) | np.isnan(row) | np.isnan(effects)) & (row != np.inf)
    return errors.mask(unknown, np.inf) if unknown.any() else errors


def _numbers_by_name(table: pd.DataFrame, role: str) -> pd.DataFrame:
    if not isinstance(table, pd.DataFrame):
        raise InputError(
            f"`{role}` must be a DataFrame, with a row for each perturbation and a column for each gene. "
            f"This is a {type(table).__name__}."
        )
    if table.empty:
        raise InputError(f"`{role}` is empty. It needs at least one perturbation and one gene.")
    kinds = set(table.dtypes)
    try:
        if kinds in ({np.dtype(np.float32)}, {np.dtype(np.float64)}):
            array = table.to_numpy()
        else:
            array = table.astype(np.float64).to_numpy()
    except (TypeError, ValueError):
        text = [name for name, column in table.items() if not _holds_numbers(column)]
        raise InputError(
            f"`{role}` has text in {format_names(text, 3)}. Put the perturbations' names in the index, as "
            f"`set_index({text[0]!r})` does, and keep only columns of numbers."
        ) from None
    rows, columns = _names(table.index, role, "row"), _names(table.columns, role, "column")
    return pd.DataFrame(array, index=rows, columns=columns, copy=False)


def _holds_numbers(column: pd.Series) -> bool:
    try:
        column.astype(np.float64)
    except (TypeError, ValueError):
        return False
    return True


def _names(axis: pd.Index, role: str, kind: str) -> pd.Index:
    if axis.nlevels > 1:
        raise InputError(f"The {kind}s of `{role}` have {axis.nlevels} levels of names. Keep one.")
    if isinstance(axis, pd.RangeIndex):
        raise InputError(
            f"The {kind}s of `{role}` have no names. Name the rows after the perturbations and the columns "
            "after the genes, as `pd.read_csv(path, index_col=0)` does."
        )
    names = pd.Index([str(name).strip() for name in axis], dtype=object, name=axis.name)
    if axis.hasnans or "" in names:
        raise InputError(f"A {kind} of `{role}` has no name. Name it or remove it.")
    check_name_lengths(names, f"`{role}`")
    if names.has_duplicates:
        repeated = format_names(names[names.duplicated()].unique(), 3)
        raise InputError(f"`{role}` has more than one {kind} for {repeated}. Keep one of each.")
    return names


def check_name_lengths(names: Iterable[str], where: str) -> None:
    """Refuse a name that is too long to be one."""
    if len(longest := max(names, key=len, default="")) > LONGEST_NAME:
        raise InputError(
            f"The name {format_names([longest])} in {where} has {len(longest):,} characters, and the limit "
            f"is {LONGEST_NAME:,}. Shorten it."
        )


def _aligned(errors: pd.DataFrame, values: pd.DataFrame) -> pd.DataFrame:
    if errors.index.equals(values.index) and errors.columns.equals(values.columns):
        return errors
    for kind, wanted, present in zip(("row", "column"), values.axes, errors.axes, strict=True):
        if len(missing := wanted.difference(present, sort=False)):
            if values.index.isin(errors.columns).all() and values.columns.isin(errors.index).all():
                raise InputError("`errors` has its perturbations in the columns. Give `errors.T`.")
            raise InputError(
                f"`errors` has no {kind} for {format_names(missing, 3)}. Give it the names that `values` has."
            )
    return errors.reindex(index=values.index, columns=values.columns)

"""Telling pooled samples from cells, by their labels. Fitted as cells, they would give nonsense."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from dotears._support.errors import InputError
from dotears.core.screen import Screen, first_columns
from dotears.io.labels.columns import columns_named, count_groups, crossed, encode
from dotears.io.options import DEFAULT_MIN_CELLS
from dotears.io.vocabulary import PSEUDOBULK_KEYS

_NAMES_CHECKED = 200
_MOST_ROWS = 500  # of any perturbation; with more they are surely cells
_MOST_STUDIED = 500  # perturbations, which is enough to show a design
_MOST_LEVELS = 24  # of a column that samples may have been pooled by
_MOST_GUIDES = 6  # of one target
_FEWEST_TARGETS = 10  # to see that all have the same few rows
_BULK_COUNTS = 200_000  # in a row; droplets give a cell a tenth of that at most
_ROWS_CHECKED = 9


def is_bulk(screen: Screen) -> bool:
    """Return whether the rows are bulk samples: a few to a perturbation, each with far more than a cell."""
    if not screen.holds_counts or np.median(screen.perturbation_sizes) >= DEFAULT_MIN_CELLS:
        return False
    rows = np.flatnonzero(screen.is_used)
    rows = rows[:: 1 + len(rows) // _ROWS_CHECKED]
    return bool(np.median(screen.matrix.read(rows, np.arange(1), totals=True)[1]) >= _BULK_COUNTS)


def refusal(name: str, sign: str) -> InputError:
    """Return the error for a file of samples, with the sign that gave it away."""
    return InputError(
        f"{name} looks like a pseudobulk file: {sign}. Use the single-cell file (Replogle's have "
        "`singlecell` in their names). If each perturbation has several samples, set `units` to samples, "
        "for the effects and the method posterior. If the rows really are cells, set `units` to cells."
    )


def sign_in_names(obs: pd.DataFrame, is_gene: Callable[[str], bool]) -> str | None:
    """Return what shows that rows without usable labels are samples, if anything does."""
    if counting := columns_named(obs, PSEUDOBULK_KEYS):
        return f"{counting[0]!r} counts the cells in each row"
    names = [str(name) for name in obs.index[:_NAMES_CHECKED]]
    if sum(not name.isdecimal() and any(map(is_gene, name.split("_"))) for name in names) > len(names) / 2:
        return "it has a row for each perturbation, not for each cell"
    return None


def sign_in_design(obs: pd.DataFrame, screen: Screen) -> str | None:
    """Return what shows that labelled rows are samples: cells never fall so evenly into their groups."""
    rows = np.flatnonzero(screen.multiplicity == 1)
    target = first_columns(screen.assignment[rows])
    sizes = np.bincount(target)[np.bincount(target) > 0]
    if len(rows) < 0.9 * np.count_nonzero(screen.multiplicity) or sizes.max() > _MOST_ROWS:
        return None
    if np.median(sizes) <= 1 and (sizes > 2).sum() <= max(1, len(sizes) // 10):
        return "it has a row for each perturbation, not for each cell"
    for name in columns_named(obs, (*PSEUDOBULK_KEYS, "ncells", "numcells", "cellcount")):
        # A cell may be told how many cells its target has. Samples of one target differ in that.
        if count_groups(crossed(target, encode(obs[name].iloc[rows])[0])) > max(len(rows) / 2, len(sizes)):
            return f"{name!r} counts the cells in each row"
    studied = target <= np.flatnonzero(np.bincount(target))[:_MOST_STUDIED][-1]
    rows, target = rows[studied], target[studied]
    guide = screen.first_guides(rows)
    unit = target if guide is None else crossed(target, guide + 1)
    replicate, n_units = np.zeros(len(rows), dtype=np.int64), count_groups(unit)
    for name in obs.columns:
        if obs[name].iloc[rows[:_NAMES_CHECKED]].nunique() > _MOST_LEVELS:
            continue
        codes, levels = encode(obs[name].iloc[rows])
        if len(levels) <= _MOST_LEVELS and count_groups(crossed(unit, codes)) > n_units:
            replicate = crossed(replicate, codes)
    cell = crossed(unit, replicate)
    is_filled = len(rows) >= n_units * count_groups(replicate) / 2
    if count_groups(cell) == len(rows) and is_filled and len(sizes) > 2:
        return f"it has one row for each {'perturbation' if guide is None else 'guide'} and replicate"
    if guide is None and len(sizes) >= _FEWEST_TARGETS and count_groups(replicate) > 1:
        table = pd.crosstab(target, replicate).to_numpy()
        if table.max() <= _MOST_GUIDES and (table.min(axis=1) == table.max(axis=1)).mean() > 0.75:
            return "each perturbation has the same few rows in every replicate"
    return None

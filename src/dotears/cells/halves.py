"""Two halves of the cells, drawn from their names and labels and never from their values."""

import hashlib

import numpy as np
import pandas as pd

from dotears._support.errors import InputError
from dotears.core.screen import Screen, first_columns, one_hot
from dotears.core.square import CONTROL
from dotears.io.options import ScreenOptions

NEITHER = -1


def assign_halves(screen: Screen, options: ScreenOptions, rows: np.ndarray | None = None) -> np.ndarray:
    """Return the half of each of `rows` (by default every cell): 0, 1 or NEITHER.

    Each perturbation's cells are split by themselves. So the square view and the effects get the same halves,
    as long as `rows` holds all of a perturbation's cells or none.
    """
    rows = np.arange(len(screen.is_control)) if rows is None else rows
    first, multiplicity = first_columns(screen.assignment[rows]), screen.multiplicity[rows]
    group = first + len(screen.perturbations) * (multiplicity > 1)
    used = screen.is_used[rows]
    rows, group, half = rows[used], group[used], np.full(len(used), NEITHER, dtype=np.int8)
    lot = lots(screen.cell_names[rows], options.seed)
    batch = None if screen.batch is None else screen.batch[rows]
    if options.split_by == "cell" and has_replicate_samples(screen):  # cells of one well share its noise
        half[used] = split_guides(lot, group, batch, screen.sample.to_numpy()[rows])  # type: ignore[union-attr]
    elif options.split_by == "cell":
        half[used] = split_cells(lot, group, batch)
    elif (guide := screen.first_guides(rows)) is not None:
        half[used] = split_guides(lot, group, batch, guide)
    else:
        raise InputError(
            "Splitting by guide needs a column of guides, and none was found. Name it with `guide_key`."
        )
    return half


def has_replicate_samples(screen: Screen) -> bool:
    """Return whether the screen has wells without controls, and most perturbations lie in two or more."""
    if screen.sample is None:
        return False
    wells = screen.assignment.T.astype(int) @ one_hot(screen.sample.to_numpy(), screen.sample.max() + 1)
    return bool(np.median((wells > 0).sum(axis=1)) >= 2)


def lots(names: pd.Index | np.ndarray, seed: int | str) -> np.ndarray:
    """Return a random number for each name, which stays with it wherever it stands in the file."""
    key = hashlib.sha256(str(seed).encode()).hexdigest()[:16]
    texts = np.array([str(name) for name in names], dtype=object)
    return pd.util.hash_array(texts, hash_key=key, categorize=False)


def split_cells(lot: np.ndarray, target: np.ndarray, batch: np.ndarray | None) -> np.ndarray:
    """Return each cell's half. They differ by one cell at most in each target, and in each batch of it."""
    order = np.lexsort((lot, target) if batch is None else (lot, batch, target))
    _, starts, sizes = np.unique(target[order], return_index=True, return_counts=True)
    first_half = (lot[order[starts]] & 1).astype(np.int64)
    half = np.empty(len(lot), dtype=np.int8)
    half[order] = (np.arange(len(lot)) + np.repeat(first_half - starts, sizes)) % 2
    return half


def split_guides(
    lot: np.ndarray, target: np.ndarray, batch: np.ndarray | None, guide: np.ndarray
) -> np.ndarray:
    """Return each cell's half, with all of a guide's cells in one. A target with one guide is in neither."""
    half = np.full(len(lot), NEITHER, dtype=np.int8)
    for knockdown, rows in pd.Series(target).groupby(target).indices.items():
        rows = rows[np.argsort(lot[rows], kind="stable")]
        numbers, guides = pd.factorize(guide[rows])
        if len(guides) > 1:
            sizes, totals = np.bincount(numbers), [0, 0]
            half_of = np.empty(len(guides), dtype=np.int8)
            for number in np.argsort(-sizes, kind="stable"):
                half_of[number] = emptier = int(totals[1] < totals[0])
                totals[emptier] += sizes[number]
            half[rows] = half_of[numbers] ^ int(lot[rows[0]] & 1)
        elif knockdown == CONTROL:
            half[rows] = split_cells(lot[rows], target[rows], None if batch is None else batch[rows])
    return half

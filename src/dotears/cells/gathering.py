"""The two passes over a file: the controls, to rank the genes; then the cells of the best genes."""

from dataclasses import replace

import numpy as np

from dotears._support.errors import InputError
from dotears.cells.candidate_cells import CandidateCells
from dotears.cells.halves import assign_halves, lots
from dotears.cells.pairing import Aligned, align_layer, align_normalised, check_values
from dotears.cells.selection import Candidates, estimate_memory, rank, variances
from dotears.cells.view import SquareView
from dotears.core.square import CONTROL, renumbered
from dotears.io.joined import dtype_of
from dotears.io.limits import check_memory, run_bytes
from dotears.io.matrix import Matrix
from dotears.io.opened import OpenedFile
from dotears.io.options import ScreenOptions

_CURE = "Select fewer `genes`"
_BLOCK_VALUES = 2**22
_MOST_DOUBLES = 2**25  # beyond this, half the memory is worth more than the last digits


def gather(
    view: SquareView,
    candidates: Candidates,
    normalised: OpenedFile | None,
    options: ScreenOptions,
    halves: bool,
) -> tuple[CandidateCells, np.ndarray]:
    """Return the candidates' cells, and each candidate's variance in the controls."""
    check_memory(estimate_memory(view, candidates, halves), options.max_memory_gb, "This selection", _CURE)
    counts, given = _matrices(view, normalised)
    ranked = counts or given
    assert ranked is not None
    columns = candidates.columns
    if candidates.shortlist == len(columns):  # all will be read, so they can be ranked afterwards
        cells = _read(view, candidates, columns, counts, given, options, halves)
        held = cells.given if cells.counts is None else cells.counts
        controls = np.flatnonzero(cells.target == CONTROL)
        half = np.zeros(len(controls)) if cells.half is None else cells.half[controls]
        sums = Matrix(held, view.layout.opened.name).power_sums(controls, np.arange(len(columns)), half)
        rankings = _rankings(view, candidates, sums, halves)
    else:
        controls = np.flatnonzero(view.target == CONTROL)
        half = assign_halves(view.layout.screen, options, controls) if halves else np.zeros(len(controls))
        sums = ranked.matrix.power_sums(controls, ranked.columns[columns], half)
        rankings = _rankings(view, candidates, sums, halves)
        shortlisted = np.unique(rankings)
        cells = _read(view, candidates, columns[shortlisted], counts, given, options, halves)
        rankings = np.searchsorted(shortlisted, rankings)

    if normalised is not None:
        assert cells.counts is not None and cells.totals is not None and cells.given is not None
        check_values(cells.counts, cells.totals, cells.given, view.layout.opened.name, normalised.name)
        cells = replace(cells, treatment="z-scored" if options.normalise == "zscore" else "as they are")
    cells = replace(cells, ranking=rankings[0], half_rankings=rankings[1:] if halves else None)
    return cells, variances(sums.sum(axis=1))


def _matrices(view: SquareView, normalised: OpenedFile | None) -> tuple[Aligned | None, Aligned | None]:
    layers = view.layout.layers
    counts = align_layer(view.layout, layers.counts) if layers.counts else None
    if normalised is not None:
        return counts, align_normalised(view.layout, normalised)
    return counts, None if layers.values == layers.counts else align_layer(view.layout, layers.values)


def _rankings(view: SquareView, candidates: Candidates, sums: np.ndarray, halves: bool) -> np.ndarray:
    """Return positions among the candidates: by all the controls, then by those of each half."""
    sides = [sums.sum(axis=1), sums[:, 0], sums[:, 1]] if halves else [sums.sum(axis=1)]
    if candidates.listed:
        return np.tile(np.arange(len(candidates.columns)), (len(sides), 1))
    names = [view.genes[column] for column in candidates.columns]
    return np.array([rank(variances(side), names)[: candidates.shortlist] for side in sides])


def _read(
    view: SquareView,
    candidates: Candidates,
    columns: np.ndarray,
    counts: Aligned | None,
    given: Aligned | None,
    options: ScreenOptions,
    halves: bool,
) -> CandidateCells:
    name, column_of = view.layout.opened.name, view.target
    rows = np.flatnonzero(np.isin(column_of, [CONTROL, *columns]))
    needed = run_bytes(len(column_of), len(rows), len(columns), halves)
    check_memory(needed, options.max_memory_gb, "This selection", _CURE)
    # In an order that follows the names, later resampling does not depend on the file's order either.
    rows = rows[np.argsort(lots(view.layout.opened.obs.index[rows], seed=-1), kind="stable")]
    half = assign_halves(view.layout.screen, options, rows) if halves else None

    raw = totals = values = None
    if counts is not None:
        raw, totals = counts.matrix.read(rows, counts.columns[columns], totals=True)
        _check_counts(raw, f"{view.layout.layers.counts!r} in {name}")
    if given is not None:
        is_double = dtype_of(given.matrix).itemsize > 4 and len(rows) * len(columns) <= _MOST_DOUBLES
        dtype = np.float64 if is_double else np.float32
        values, _ = given.matrix.read(given.rows[rows], given.columns[columns], dtype=dtype)
    return CandidateCells(
        genes=tuple(view.genes[column] for column in columns),
        target=renumbered(column_of[rows], columns, len(view.genes)),
        ranking=np.arange(len(columns)),
        half_rankings=None,
        half=half,
        batch=None if view.layout.screen.batch is None else view.layout.screen.batch[rows],
        guide=view.layout.screen.first_guides(rows),
        counts=raw,
        totals=totals,
        given=values,
        treatment=view.layout.layers.treatment,
        wanted=candidates.wanted,
        listed=candidates.listed,
        min_cells=candidates.min_cells,
        simulated=view.layout.opened.simulated,
    )


def _check_counts(counts: np.ndarray, where: str) -> None:
    for block in np.array_split(counts, 1 + counts.size // _BLOCK_VALUES):
        if (block[np.isfinite(block)] < 0).any():
            raise InputError(
                f"{where} was taken to hold mostly counts, but has negative values. Correct them, or set "
                "`normalise` to false to use the values as they are, or to zscore."
            )

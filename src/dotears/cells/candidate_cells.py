"""The cells and genes that were read, from which the whole screen and each half are made."""

from dataclasses import dataclass

import numpy as np

from dotears.cells.normalise import normalise, zscore_in_place
from dotears.cells.selection import TOO_FEW_CELLS
from dotears.core.square import CONTROL, SquareScreen, renumbered
from dotears.io.layers import Treatment

CONSTANT = "constant in the controls"
NON_FINITE = "non-finite values"
EMPTY = "no counts"

_MOST_CELLS_LOST = 0.1  # to non-finite values; beyond that, the genes that have them go instead


@dataclass(frozen=True, eq=False)
class Choice:
    """The genes that were chosen, and those that proved unusable."""

    columns: np.ndarray
    rejected: dict[int, str]  # columns, and why


@dataclass(frozen=True, eq=False)
class CandidateCells:
    """The controls and the perturbed cells of the genes that may be selected."""

    genes: tuple[str, ...]
    target: np.ndarray
    ranking: np.ndarray  # columns, best first, by all the controls
    half_rankings: np.ndarray | None  # the same by each half's controls, padded with -1
    half: np.ndarray | None
    batch: np.ndarray | None
    guide: np.ndarray | None
    counts: np.ndarray | None
    totals: np.ndarray | None
    given: np.ndarray | None  # the values to fit, unless they are made from the counts
    treatment: Treatment
    wanted: int
    listed: bool
    min_cells: int
    simulated: bool

    @property
    def _values(self) -> np.ndarray:
        values = self.counts if self.given is None else self.given
        assert values is not None
        return values

    def choose(self, among: np.ndarray, ranking: np.ndarray, min_cells: int) -> Choice:
        """Return the best genes that are usable in the cells of this mask. No other cell has a say."""
        rejected: dict[int, str] = {}
        while True:
            columns = np.array(
                [c for c in ranking.tolist() if c not in rejected][: self.wanted], dtype=np.intp
            )
            faults = self._spoilt_genes(among, columns) or self._unusable_genes(among, columns, min_cells)
            if not faults:
                return Choice(columns, rejected)
            rejected |= faults

    def usable_rows(
        self, among: np.ndarray, columns: np.ndarray, min_cells: int
    ) -> tuple[np.ndarray, dict[str, int]]:
        """Return the controls and perturbed cells of these genes, and the numbers left out, by reason."""
        rows = self._rows(among, columns)
        filled = self._filled(rows)
        finite = filled[~self._non_finite(filled, columns).any(axis=1)]
        sizes = np.bincount(self.target[finite] - CONTROL, minlength=1)
        kept = finite[(self.target[finite] == CONTROL) | (sizes[self.target[finite] - CONTROL] >= min_cells)]
        lost = {EMPTY: len(rows) - len(filled), NON_FINITE: len(filled) - len(finite)}
        lost[TOO_FEW_CELLS] = len(finite) - len(kept)
        return kept, {why: cells for why, cells in lost.items() if cells}

    def screen(self, rows: np.ndarray, columns: np.ndarray, zscore: bool = False) -> SquareScreen:
        """Return these cells and genes, normalised with nothing but these cells."""
        target = renumbered(self.target[rows], columns, len(self.genes))
        batch, guide, totals = (
            None if of is None else of[rows] for of in (self.batch, self.guide, self.totals)
        )
        counts = None if self.counts is None else self.counts[np.ix_(rows, columns)]
        if self.treatment == "normalised":
            assert counts is not None and totals is not None
            values = normalise(counts, totals, target, batch)
        else:
            values = self._values[np.ix_(rows, columns)]
            if zscore or self.treatment == "z-scored":
                zscore_in_place(values, target, batch)
        genes = tuple(self.genes[column] for column in columns)
        return SquareScreen(genes, values, target, batch, guide, counts, totals, self.simulated)

    def _rows(self, among: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return np.flatnonzero(among & np.isin(self.target, [CONTROL, *columns]))

    def _filled(self, rows: np.ndarray) -> np.ndarray:
        return rows if self.totals is None else rows[self.totals[rows] > 0]

    def _non_finite(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        faults = np.zeros((len(rows), len(columns)), dtype=bool)
        for values in (self.counts, self.given):
            if values is not None:
                with np.errstate(invalid="ignore", over="ignore"):
                    suspects = np.flatnonzero(~np.isfinite(values.sum(axis=1))[rows])
                faults[suspects] |= ~np.isfinite(values[np.ix_(rows[suspects], columns)])
        return faults

    def _spoilt_genes(self, among: np.ndarray, columns: np.ndarray) -> dict[int, str]:
        """Return the genes to give up, worst first, so that few cells are lost to non-finite values."""
        rows = self._filled(self._rows(among, columns))
        faults = self._non_finite(rows, columns)
        faults = faults[
            faults.any(axis=1) & ~faults.all(axis=1)
        ]  # a cell without any value is no gene's fault
        per_cell, spoilt = faults.sum(axis=1), {}
        names = np.array([self.genes[column] for column in columns])
        for worst in np.lexsort((names, -faults.sum(axis=0))):
            if np.count_nonzero(per_cell) <= _MOST_CELLS_LOST * len(rows):
                break
            spoilt[int(columns[worst])] = NON_FINITE
            per_cell -= faults[:, worst]
        return spoilt

    def _unusable_genes(self, among: np.ndarray, columns: np.ndarray, min_cells: int) -> dict[int, str]:
        rows, _ = self.usable_rows(among, columns, min_cells)
        controls = self._values[np.ix_(rows[self.target[rows] == CONTROL], columns)]
        faults = dict.fromkeys(columns[(controls == controls[:1]).all(axis=0)].tolist(), CONSTANT)
        if not faults and not self.listed:
            faults = dict.fromkeys(np.setdiff1d(columns, self.target[rows]).tolist(), TOO_FEW_CELLS)
        return faults

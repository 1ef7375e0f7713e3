"""A screen on its two axes: what was perturbed in each cell, and what was measured."""

from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
import pandas as pd
from scipy import sparse

from dotears.core.square import CONTROL

NO_COLUMN = CONTROL - 1  # of a target that is not measured, and of a cell that the square view cannot take


@dataclass(frozen=True, eq=False)
class Block:
    """A part of a matrix that is cheap to read at once."""

    places: np.ndarray  # of its cells, among the wanted rows
    columns: np.ndarray  # of the matrix, sorted
    address: Any  # what the matrix needs to load it


class CellMatrix(Protocol):
    """Cells × genes, in memory or on disk."""

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of cells and genes."""

    @property
    def is_on_disk(self) -> bool:
        """Whether another process can open it, so that it is cheap to send there."""

    def read(
        self, rows: np.ndarray, columns: np.ndarray, *, dtype: Any = ..., totals: bool = ...
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return these rows and columns, and if asked each row's sum over all columns."""

    def power_sums(self, rows: np.ndarray, columns: np.ndarray, group: np.ndarray) -> np.ndarray:
        """Return the number, sum and sum of squares of the finite values: 3 × groups (0 and 1) × columns."""

    def blocks(self, rows: np.ndarray) -> list[Block]:
        """Return blocks that hold every value of these rows once."""

    def load(self, block: Block) -> Any:
        """Return a copy of a block's values: dense or sparse, as it is stored."""


@dataclass(frozen=True, eq=False)
class Guides:
    """The guides of a screen, and the cells that carry them."""

    names: tuple[str, ...]
    assignment: sparse.csr_array  # cells × guides, boolean
    perturbation: np.ndarray  # each guide's, by number; CONTROL; or NO_COLUMN if it has no single one
    library_counts: np.ndarray | None = None  # each guide's reads in the library, or NaN


@dataclass(frozen=True, eq=False, kw_only=True)
class Screen:
    """All cells of a screen, with their values left where they are.

    A target may be unmeasured or no gene at all, and a cell may have several. A cell that is no control and
    has no perturbation is not used.
    """

    genes: tuple[str, ...]
    perturbations: tuple[str, ...]  # one of a measured gene has that gene's name
    target_columns: np.ndarray  # each perturbation's own gene, or NO_COLUMN
    cell_names: pd.Index
    assignment: sparse.csr_array  # cells × perturbations, boolean
    is_control: np.ndarray
    matrix: CellMatrix
    holds_counts: bool
    holds_samples: bool = False  # the rows are bulk or pseudobulk samples
    guides: Guides | None = None
    control_label: pd.Categorical | None = None  # each cell's label, if the controls have several
    batch: np.ndarray | None = None  # each cell's, as a code
    condition: pd.Categorical | None = None
    covariates: pd.DataFrame | None = None  # a row for each cell
    sample: pd.Series | None = None  # each cell's well as a code, where wells lack controls of their own
    time: pd.Series | None = None  # each cell's day or hour
    unadjusted: tuple[str, ...] = ()  # columns that may hold batches, or may follow from the perturbations
    totals: np.ndarray | None = None  # each cell's counts over all genes, if `matrix` has only some
    var: pd.DataFrame | None = None  # the file's annotations, a row for each of `genes`
    simulated: bool = False

    @property
    def multiplicity(self) -> np.ndarray:
        """The number of perturbations in each cell."""
        return np.diff(self.assignment.indptr)

    @property
    def is_used(self) -> np.ndarray:
        """The mask of the controls and the perturbed cells."""
        return self.is_control | (self.multiplicity > 0)

    @property
    def perturbation_sizes(self) -> np.ndarray:
        """The number of cells with each perturbation."""
        return np.bincount(self.assignment.indices, minlength=len(self.perturbations))

    def square_targets(self) -> np.ndarray:
        """Return each cell's label in the square view: its one knocked-down column, CONTROL or NO_COLUMN."""
        targets = np.where(self.is_control, CONTROL, NO_COLUMN).astype(np.int32)
        single = self.multiplicity == 1
        targets[single] = self.target_columns[self.assignment.indices[self.assignment.indptr[:-1][single]]]
        return targets

    def first_guides(self, rows: np.ndarray) -> np.ndarray | None:
        """Return each of these cells' first guide by number, or -1. None if there are no guides."""
        return None if self.guides is None else first_columns(self.guides.assignment[rows])

    def restricted_to(self, cells: np.ndarray) -> "Screen":
        """Return the screen in which only the cells of this mask are used. The others keep their rows."""
        assignment = sparse.csr_array(self.assignment.multiply(cells[:, None]))
        assignment.eliminate_zeros()
        return replace(self, assignment=assignment, is_control=self.is_control & cells)


def first_columns(marks: sparse.csr_array) -> np.ndarray:
    """Return the column of each row's first mark, or -1 for an empty row."""
    return np.where(np.diff(marks.indptr) > 0, np.append(marks.indices, -1)[marks.indptr[:-1]], -1)


def one_hot(codes: np.ndarray, n_columns: int) -> sparse.csr_array:
    """Return the boolean matrix with a mark at each row's code. A negative code leaves its row empty."""
    marked = codes >= 0
    starts = np.concatenate([[0], np.cumsum(marked)])
    return sparse.csr_array((np.ones(starts[-1], bool), codes[marked], starts), shape=(len(codes), n_columns))

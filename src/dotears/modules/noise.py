"""A table of effects in units of its errors, and the ways in which those errors are not independent."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from sklearn.utils.extmath import randomized_svd

from dotears._support import parallel
from dotears.core.effects.effects import Effects
from dotears.modules.shrinkage import error_levels, shrink

_BLOCK_VALUES = 2**19
_LARGEST_Z = 1e4  # float32 sums of squares stay meaningful up to here
_MOST_STATES = 20
_STATE_VARIANCE = 2.0  # of cells along a state, in units of one gene's variance
_FEWEST_CELLS = 20


@dataclass(frozen=True, eq=False)
class Standardised:
    """Effects divided by their usual error, `row_error × gene_error`, as float32 rows × genes."""

    z: np.ndarray  # 0 where nothing is known
    precision: np.ndarray  # of z, about 1; 0 where nothing is known, and at a perturbation's own target
    row_error: np.ndarray
    gene_error: np.ndarray
    batch: np.ndarray  # of each row, from 0; the rows of a batch were compared with the same controls
    cells: np.ndarray | None = None  # residuals, cell × gene, with unit variance

    def noise_variance(self, directions: np.ndarray) -> np.ndarray:
        """Return the noise's variance along each direction (× gene), over that of independent genes.

        Genes that vary together from cell to cell do so from one perturbation's mean to the next too.
        """
        if self.cells is None:
            return np.ones(len(directions), dtype=np.float32)
        along = squared_lengths(directions @ self.cells.T) / len(self.cells)
        return np.maximum(along / np.maximum(squared_lengths(directions), 1e-30), 1)


def standardise(effects: Effects, rows: np.ndarray, genes: np.ndarray) -> Standardised:
    """Return the effects at these positions, in units of their usual errors."""
    z, errors = (
        table.to_numpy()[rows].take(genes, axis=1).astype(np.float32, copy=False)
        for table in (effects.values, effects.errors)
    )
    is_known = np.isfinite(errors) & (errors > 0)
    logs = np.log(errors, out=np.zeros_like(errors), where=is_known)
    by_row = np.zeros(len(z), dtype=np.float32)
    known = is_known.astype(np.float32)
    for _ in range(3):  # least squares, by rows and genes in turn
        by_gene = (logs.sum(axis=0) - by_row @ known) / np.maximum(known.sum(axis=0), 1)
        by_row = (logs.sum(axis=1) - known @ by_gene) / np.maximum(known.sum(axis=1), 1)
    del logs, known
    row_error, gene_error = np.exp(by_row), np.exp(by_gene)

    is_known[np.argsort(rows)[effects.own_entries[0]], np.argsort(genes)[effects.own_entries[1]]] = False

    def scale_rows(block: slice) -> None:
        usual = np.outer(row_error[block], gene_error)
        z[block] = np.where(is_known[block], z[block] / usual, 0).clip(-_LARGEST_Z, _LARGEST_Z)
        errors[block] = np.where(is_known[block], np.minimum(usual / errors[block], _LARGEST_Z) ** 2, 0)

    parallel.in_threads(scale_rows, row_blocks(z))
    batch = effects.perturbations.get("batch", pd.Series(0, effects.values.index)).to_numpy()[rows]
    batch = pd.factorize(batch, use_na_sentinel=False)[0]
    return Standardised(z, errors, row_error, gene_error, batch, _standardised_cells(effects, genes))


def _standardised_cells(effects: Effects, genes: np.ndarray) -> np.ndarray | None:
    if effects.residual_sample is None or len(effects.residual_sample) < _FEWEST_CELLS:
        return None
    cells = effects.residual_sample.take(genes, axis=1).astype(np.float32, copy=False)
    cells[~np.isfinite(cells)] = 0
    spread = np.sqrt(squared_lengths(cells.T) / len(cells))
    cells /= np.where(spread > 0, spread, 1)
    return cells


@dataclass(frozen=True, eq=False)
class CellStates:
    """The directions in which unperturbed cells vary most, such as the cell cycle."""

    directions: np.ndarray  # state × gene, orthonormal
    spread: np.ndarray  # of cells along each state
    share_left: np.ndarray  # of each gene's variance, without the states

    def chance_part(self, z: np.ndarray) -> np.ndarray:
        """Return how far a chance mix of cell states moved each z-score, row × gene."""
        if not len(self.directions):
            return np.zeros_like(z)
        scores = (z @ self.directions.T / self.spread).T
        return (
            (scores - shrink(scores, error_levels(np.ones(len(z)))).mean).T * self.spread
        ) @ self.directions


def find_cell_states(table: Standardised) -> CellStates:
    """Return the principal components of half of the cells along which the other half varies too."""
    n_genes = table.z.shape[1]
    if table.cells is None:
        return CellStates(np.zeros((0, n_genes)), np.zeros(0), np.ones(n_genes, dtype=np.float32))
    first, second = np.array_split(table.cells, 2)
    directions = randomized_svd(first, min(_MOST_STATES, *first.shape), n_iter=2, random_state=0)[2]
    scores = second @ directions.T
    variances = np.mean(scores**2, axis=0)
    is_state = variances > _STATE_VARIANCE
    left = squared_lengths((second - scores[:, is_state] @ directions[is_state]).T)
    share_left = np.clip(left / np.maximum(squared_lengths(second.T), 1e-30), 0.1, 1)
    return CellStates(directions[is_state], np.sqrt(variances[is_state]), share_left)


def row_blocks(matrix: np.ndarray) -> Iterator[slice]:
    """Yield slices of rows that are small enough for their temporary arrays to stay in the cache."""
    height = max(_BLOCK_VALUES // matrix.shape[1], 1)
    return (slice(start, start + height) for start in range(0, len(matrix), height))


def squared_lengths(matrix: np.ndarray) -> np.ndarray:
    """Return each row's sum of squares."""
    return np.einsum("ij,ij->i", matrix, matrix)

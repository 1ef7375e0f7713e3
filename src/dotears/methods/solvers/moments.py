"""The second moments of a screen: all that the solvers see of its cells."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from dotears._support.errors import InputError
from dotears._support.progress import track
from dotears.core.square import CONTROL, SquareScreen
from dotears.methods.solvers.order.grams import Grams, leave_own_out

# all, knockdowns, controls: those environments, each divided by its cells and by p, as in the paper.
# cells: plain sums of squares over every environment. observational: all cells as one sample's covariance.
Pooling = Literal["all", "knockdowns", "controls", "cells", "observational"]

_BLOCK_ROWS = 4096


@dataclass(frozen=True, eq=False)
class Moments:
    """Sums of products of centred cells. A gene's own knockdown is left out of its Gram matrix."""

    grams: Grams
    own_squares: np.ndarray  # each gene's sum of squares in its own knockdown, weighted like the rest
    degrees: np.ndarray  # the degrees of freedom in each gene's matrix

    def loss(self, weights: np.ndarray, variances: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the loss at `weights` (genes × genes) and its gradient.

        The loss is each gene's squared residuals over twice its variance.
        """
        residuals = np.eye(len(weights)) - weights.T
        products = self.grams.times(residuals)
        squares = np.einsum("ij,ij->i", residuals, products) + self.own_squares
        return float(np.sum(squares / variances) / 2), -products.T / variances

    def objective(self, weights: np.ndarray, variances: np.ndarray, l1: float) -> float:
        """Return the loss with its lasso penalty."""
        return self.loss(weights, variances)[0] + l1 * float(np.abs(weights).sum())


def moments_of(screen: SquareScreen, pooling: Pooling = "all", cells: np.ndarray | None = None) -> Moments:
    """Accumulate the moments in blocks. `cells` is a mask of the cells to use."""
    n_genes = len(screen.genes)
    groups = [screen.rows_of(target) for target in range(CONTROL, n_genes)]
    if pooling == "observational":
        groups[0] = np.arange(len(screen.values))
    if pooling in ("observational", "controls"):
        groups[1:] = [np.arange(0)] * n_genes
    if pooling == "knockdowns":
        groups[0] = np.arange(0)
    if cells is not None:
        groups = [rows[cells[rows]] for rows in groups]
    sizes = np.array([len(rows) for rows in groups])
    degrees = np.maximum(sizes - 1, 0)
    if not degrees.any():
        kind = {"controls": "control cells", "observational": "cells"}.get(pooling, "cells in a knockdown")
        raise InputError(f"The fit needs at least two {kind}, to see how genes vary. Give it more cells.")
    divisors = np.maximum(sizes, 1) * (1 if pooling == "observational" else n_genes)
    scales = np.ones(n_genes + 1) if pooling == "cells" else divisors**-0.5

    shared = np.zeros((n_genes, n_genes))
    for block in _centred(screen.values, groups[0], scales[0]):
        shared += block.T @ block
    own = (_centred(screen.values, groups[gene + 1], scales[gene + 1]) for gene in range(n_genes))
    grams = leave_own_out(shared, sizes[1:], track(own, "Moments", n_genes))
    if not np.isfinite(grams.pooled).all():
        broken = [screen.genes[gene] for gene in np.flatnonzero(~np.isfinite(np.diag(grams.pooled)))]
        raise InputError(f"{', '.join(broken[:5])}: values are missing or infinite. Leave these genes out.")
    return Moments(grams, np.diag(grams.pooled) - grams.diagonal(), degrees.sum() - degrees[1:])


def knockdown_variances(screen: SquareScreen) -> np.ndarray:
    """Return ω, each gene's unbiased variance in its own knockdown; zero unless two cells differ."""
    rows = np.flatnonzero(screen.target != CONTROL)
    targets, genes = screen.target[rows], len(screen.genes)
    values = screen.values[rows, targets].astype(np.float64)
    anchors = np.zeros(genes)
    anchors[targets] = values
    values -= anchors[targets]  # so that a constant gives exactly zero
    sizes = np.bincount(targets, minlength=genes)
    values -= (np.bincount(targets, values, genes) / np.maximum(sizes, 1))[targets]
    return np.bincount(targets, values**2, genes) / np.maximum(sizes - 1, 1)


def filled(variances: np.ndarray) -> np.ndarray:
    """Return the variances with the median of the others in place of each zero."""
    known = variances > 0
    return np.where(known, variances, np.median(variances[known]) if known.any() else 1.0)


def _centred(values: np.ndarray, rows: np.ndarray, scale: float) -> Iterator[np.ndarray]:
    """Yield blocks of these rows, less their mean, times `scale`."""
    parts = [rows[start : start + _BLOCK_ROWS] for start in range(0, len(rows), _BLOCK_ROWS)]

    def read(part: np.ndarray) -> np.ndarray:
        block = values[part].astype(np.float64, copy=False)
        block -= values[rows[0]]  # so that a constant gives exactly zero
        return block

    mean = sum(read(part).sum(axis=0) for part in parts) / len(rows) if len(parts) > 1 else None
    for part in parts:
        block = read(part)
        block -= block.mean(axis=0) if mean is None else mean
        block *= scale
        yield block

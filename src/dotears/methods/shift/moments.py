"""How each knockdown moves the mean of each gene, and how much of that is sampling noise."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dotears.core.square import SquareScreen
from dotears.methods.shift.groups import Groups, sums_by

CLEAR = 3.0  # standard errors beyond which a single shift counts as real

BlockReader = Callable[[slice], np.ndarray]  # some cells → their values, cells × columns


@dataclass(frozen=True, eq=False)
class Shifts:
    """One row per gene's knockdown. A gene without one has zero means and infinite sampling variance."""

    means: np.ndarray  # knockdown × gene, less the controls'
    sampling: np.ndarray  # a row's sampling variance over a cell's: 1/n + 1/controls with one batch
    sizes: np.ndarray
    n_controls: int
    covariance: np.ndarray  # between cells that share a target and a batch
    variance_inflation: np.ndarray  # knockdown × gene: the cells' variance over the pooled one, at least 1

    @property
    def target_moved(self) -> np.ndarray:
        """Which knockdowns moved their own gene by more than chance would."""
        return np.diag(self.means) ** 2 / self.sampling > CLEAR**2 * np.diag(self.covariance)

    @property
    def direction(self) -> np.ndarray:
        """The sign of each knockdown's own change; where that is unclear, that of most others."""
        signs, moved = np.sign(np.diag(self.means)), self.target_moved
        return np.where(moved, signs, 1.0 if signs[moved].sum() > 0 else -1.0)


def measure_shifts(screen: SquareScreen) -> Shifts:
    """Return the shifts of the screen's values, by least squares on target and batch."""
    return shifts_of(Groups(screen), lambda cells: screen.values[cells])


def shifts_of(groups: Groups, read: BlockReader) -> Shifts:
    """Return the shifts of the columns that `read` gives, by least squares on target and batch."""
    first = read(slice(0, 1))  # subtracted, so that a constant gene is exactly zero
    n_columns = first.shape[1]
    by_target, by_batch = np.zeros((groups.n_targets, n_columns)), np.zeros((groups.n_batches, n_columns))
    for cells in groups.blocks():
        block = np.subtract(read(cells), first, dtype=np.float64)
        by_target += sums_by(groups.target[cells], block, groups.n_targets)
        by_batch += sums_by(groups.batch[cells], block, groups.n_batches)
    batch_effects = groups.batch_effects(by_target, by_batch)
    means = by_target / np.maximum(groups.sizes, 1)[:, None] - groups.mix @ batch_effects

    scatter, squares = np.zeros((n_columns, n_columns)), np.zeros_like(means)
    for cells in groups.blocks():
        block = np.subtract(read(cells), first, dtype=np.float64)
        block -= means[groups.target[cells]]
        if groups.n_batches > 1:
            block -= batch_effects[groups.batch[cells]]
        scatter += block.T @ block
        squares += sums_by(groups.target[cells], np.square(block, out=block), groups.n_targets)
    covariance = scatter / max(len(groups.target) - int(groups.n_parameters), 1)
    pooled = np.maximum(groups.sizes - 1, 1)[:, None] * np.diag(covariance)
    variance_inflation = np.maximum(np.divide(squares, pooled, out=np.ones_like(pooled), where=pooled > 0), 1)

    present = groups.sizes[1:] > 0
    return Shifts(
        means=np.where(present[:, None], means[1:] - means[0], 0.0),
        sampling=np.where(present, groups.sampling_variances(), np.inf),
        sizes=groups.sizes[1:],
        n_controls=int(groups.sizes[0]),
        covariance=covariance,
        variance_inflation=variance_inflation[1:],
    )


def shrink(values: np.ndarray, scores: np.ndarray, halved_at: float | np.ndarray) -> np.ndarray:
    """Return `values`, halved where their z-scores are `halved_at`, and near zero well below that."""
    fourth = np.square(np.square(scores))
    return values * fourth / (fourth + halved_at**4)

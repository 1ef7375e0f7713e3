"""The model for several perturbations in a cell, for covariates and for samples: one regression on all cells.

For counts it is Poisson's, additive on the log scale, and otherwise least squares. Either needs of the values
only their sums in each column of the design, so the cells are not read again.
"""

import logging
from typing import Any

import numpy as np
from scipy import sparse

from dotears.core.screen import one_hot
from dotears.effects.design import Design
from dotears.effects.expectation import Expectation
from dotears.effects.inflation import inflation_by_size, needs_anchor
from dotears.effects.sums import Sums

log = logging.getLogger(__name__)

_RIDGE = 1e-5  # in counts or cells: it only keeps finite what the data leave open
_TOLERANCE = 0.01  # of any column's score, in standard errors
_MOST_STEPS, _MOST_INNER_STEPS = 50, 50
_INNER_TOLERANCE = 0.03  # the share of the score that one Newton step may leave
_LARGEST_RISE = 2.0  # of a cell's log mean in one step, as Newton's method overshoots upwards
_HALF_COUNT = 0.5  # stands in for the counts that a group is compared with, where there are none
_MEDIAN_TO_SD = 1.4826
_ANCHOR_Z = 3.0  # beyond this, a perturbation is taken to move a gene, and has no say in its level


class JointModel:
    """Expectations from a regression on perturbations, batches and covariates, for many genes at once.

    Cells with the same labels are merged into one pattern, whose weight is the sum of their sizes.
    """

    def __init__(
        self, design: Design, sizes: np.ndarray, sampled: np.ndarray, counts: bool, dtype: Any
    ) -> None:
        carried, used = design.carried, sizes > 0
        columns = sparse.hstack([carried, design.background], "csr")
        key = columns @ np.random.default_rng(0).random(columns.shape[1])  # equal only for equal rows
        _, first, pattern = np.unique(key, return_index=True, return_inverse=True)
        in_pattern = one_hot(pattern, len(first))

        def by_pattern(marks: sparse.csr_array, weights: np.ndarray) -> sparse.csr_array:
            return sparse.csr_array(marks.T.multiply(weights) @ in_pattern, dtype=dtype)

        self.counts, self.dtype = counts, dtype
        self.n_perturbations, self.n_batches = carried.shape[1], design.batch.max() + 1
        self.columns = columns[first].astype(dtype)
        self.summed = sparse.csr_array(self.columns.T)
        self.summed_squares = self.summed * self.summed
        self.weights = np.bincount(pattern, sizes).astype(dtype)[:, None]
        self.sizes, self.cells = by_pattern(design.groups, sizes), by_pattern(design.groups, used)
        self.guide_sizes = by_pattern(design.guides.compared_cells, sizes)
        self.guide_owner = design.guides.compared_owner
        self.sample = pattern[sampled], sizes[sampled].astype(dtype)[:, None]
        self.anchored = needs_anchor(carried, design.batch, sizes)
        inflation = inflation_by_size(carried, design.batch, design.covariates, sizes)
        self.is_known = np.isfinite(inflation[0])
        self.excess = np.c_[np.where(self.is_known, inflation - 1, np.nan), [0, 0]][:, :, None].astype(dtype)
        n_fitted = np.count_nonzero(used @ abs(columns))
        self.n_free = float(max(used.sum() - n_fitted, 0))
        self.free_share = np.full(design.groups.shape[1], self.n_free / used.sum())
        if design.holds_samples:  # a perturbation's only sample is fitted exactly, and the others less so
            n_cells = used @ design.groups
            own = np.maximum(n_cells - 1, 0) / np.maximum(n_cells, 1)
            self.free_share = own * self.n_free / max(own @ n_cells, 1)
        self.n_rows = max(*self.columns.shape, self.guide_sizes.shape[0], len(sampled))

    def expect(self, sums: Sums) -> Expectation:
        """Return the expectations for the genes of these sums."""
        observed = np.vstack([sums.groups[:-1], sums.background]).astype(self.dtype)
        if self.counts:
            coefficients, rate = self._fit_counts(observed)
        else:
            spread = np.sqrt(sums.squares.sum(axis=0) / self.cells.sum()).astype(self.dtype)
            coefficients, rate = self._fit_values(observed, spread)
        effect = np.vstack([coefficients[: self.n_perturbations], np.zeros_like(coefficients[:1])])
        total, squares, size = self.sizes @ rate, self.sizes @ rate**2, self.sizes.sum(axis=1)[:, None]
        guide_total, guide_size = self.guide_sizes @ rate, self.guide_sizes.sum(axis=1)[:, None]
        pattern, sampled_size = self.sample
        fitted = rate[pattern] * sampled_size
        if not self.counts:
            if self.anchored:
                effect[:-1] -= np.median(effect[:-1][self.is_known], axis=0)
            squares += effect * (size * effect - 2 * total)
            total -= size * effect
            guide_total -= guide_size * effect[self.guide_owner]
            return Expectation(total, total, squares, guide_total, fitted, per_own_variance=[*self.excess])
        undone = np.exp(-effect.astype(np.float64))
        if self.anchored:
            undone[:-1] *= _usual_ratio(sums.groups[:-1][self.is_known], (total * undone)[:-1][self.is_known])
        least = _HALF_COUNT * np.nan_to_num(self.excess[0])
        undone = np.maximum(undone, least / np.where(total > 0, total, np.inf))
        excess = [*self.excess]
        if size[-1] > 0:  # counts that a partner in the cell raises make the controls' level no surer
            excess[0] = excess[0] * np.maximum(
                total * undone / np.maximum(size / size[-1] * total[-1], least), 1
            )
        return Expectation(
            total=total * undone,
            rates=self.cells @ rate * undone,
            squares=squares * undone**2,
            guide_total=guide_total * undone[self.guide_owner],
            fitted=fitted,
            per_own_variance=excess,
        )

    def _fit_counts(self, observed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the coefficients, columns × genes, and each pattern's counts per unit of size."""
        batches = slice(self.n_perturbations, self.n_perturbations + self.n_batches)
        usual = np.maximum(observed[batches].sum(axis=0), _HALF_COUNT) / self.weights.sum()
        coefficients, rate = np.zeros_like(observed), np.tile(usual, (len(self.weights), 1))
        # Start from the plain ratios, which sends a column without counts most of its way down at once.
        for some in (batches, slice(0, self.n_perturbations)):
            expected = self.summed[some] @ (self.weights * rate)
            coefficients[some] = np.log((observed[some] + _TOLERANCE**2) / (expected + _TOLERANCE**2))
            rate = usual * np.exp(np.minimum(self.columns @ coefficients, np.log(self.weights.sum())))
        unsettled = np.arange(observed.shape[1])
        for _ in range(_MOST_STEPS):
            means = self.weights * rate[:, unsettled]
            score = observed[:, unsettled] - self.summed @ means - _RIDGE * coefficients[:, unsettled]
            information = self.summed_squares @ means + _RIDGE
            rounding = 100 * np.finfo(self.dtype).eps * information
            moving = (np.abs(score) > _TOLERANCE * np.sqrt(information + 1) + rounding).any(axis=0)
            if not moving.any():
                break
            unsettled = unsettled[moving]
            step = self._solve(
                *(np.ascontiguousarray(part[:, moving]) for part in (means, score, information))
            )
            rise = (self.columns @ step).max(axis=0, where=self.weights > 0, initial=_LARGEST_RISE)
            coefficients[:, unsettled] += step * (_LARGEST_RISE / rise)
            log_rate = np.minimum(self.columns @ coefficients[:, unsettled], np.log(self.weights.sum()))
            rate[:, unsettled] = usual[unsettled] * np.exp(log_rate)
        else:
            log.warning(
                "The joint model did not settle for %d genes, whose effects are less exact.", len(unsettled)
            )
        return coefficients, rate

    def _fit_values(self, observed: np.ndarray, spread: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the coefficients, columns × genes, and each pattern's mean."""
        coefficients, information = np.zeros_like(observed), self.summed_squares @ self.weights + _RIDGE
        for _ in range(_MOST_STEPS):
            means = self.weights * (self.columns @ coefficients)
            score = observed - self.summed @ means - _RIDGE * coefficients
            if (np.abs(score) <= _TOLERANCE / 10 * spread * np.sqrt(information + 1)).all():
                break
            coefficients += self._solve(self.weights, score, information)
        return coefficients, self.columns @ coefficients

    def _solve(self, weights: np.ndarray, score: np.ndarray, diagonal: np.ndarray) -> np.ndarray:
        """Return Newton's step for every gene, by conjugate gradients with Jacobi's preconditioner."""
        step, left = np.zeros_like(score), score.copy()
        direction = left / diagonal
        size = start = (left * direction).sum(axis=0)
        for _ in range(_MOST_INNER_STEPS):
            if not (going := size > _INNER_TOLERANCE**2 * start).any():
                break
            moved = self.columns @ direction
            moved *= weights
            product = self.summed @ moved + _RIDGE * direction
            length = np.divide(size, (direction * product).sum(axis=0), np.zeros_like(size), where=going)
            step += length * direction
            left -= length * product
            before, size = size, (left * left / diagonal).sum(axis=0)
            direction *= np.divide(size, before, np.zeros_like(size), where=going)
            direction += left / diagonal
        return step


def _usual_ratio(observed: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Return each gene's observed over expected counts, in the perturbations near the median one."""
    ratio = np.median((observed + _HALF_COUNT) / (expected + _HALF_COUNT), axis=0)
    for _ in range(3):
        distance = np.abs(np.sqrt(observed) - np.sqrt(ratio * expected))  # Poisson's noise is ½ on this scale
        usual = distance <= _ANCHOR_Z * np.maximum(_MEDIAN_TO_SD * np.median(distance, axis=0), 0.5)
        ratio = np.maximum((observed * usual).sum(axis=0), _HALF_COUNT) / (expected * usual).sum(axis=0)
    return ratio

"""The model for cells with one perturbation each: every cell is expected to be like its batch's controls."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from dotears.core.screen import first_columns, one_hot
from dotears.effects.design import Design
from dotears.effects.expectation import Expectation
from dotears.effects.sums import Sums

_DENSE_SHARE = 0.3  # of filled entries, above which a dense product is the quicker
_FEWEST_WITHIN = 10  # degrees of freedom within batches; with fewer, all the controls' spread counts as noise
_ROUNDING = 1e-7  # keeps levels and noise above zero
_HALF_COUNT = 0.5  # stands in for the controls' counts of a gene where they have none


@dataclass(frozen=True, eq=False)
class _Levels:
    mean: np.ndarray  # batches × genes, for a cell of size 1
    doubt: np.ndarray  # the variance of each batch's mean
    shared_doubt: np.ndarray  # for each gene, the variance that the batches share
    noise: np.ndarray  # for each gene, the variance of a control's value over the root of its size


class AgainstControls:
    """Expectations from each batch's controls, with a batch's level as a random effect.

    A batch with many controls keeps their mean. One with few is drawn towards the other batches, as far as
    batches are seen to differ in that gene, and the doubt that remains enters the errors.
    """

    def __init__(
        self, design: Design, sizes: np.ndarray, sampled: np.ndarray, counts: bool, dtype: Any
    ) -> None:
        in_batch = one_hot(design.batch, design.batch.max() + 1)

        def by_batch(marks: sparse.csr_array, weights: np.ndarray) -> Any:
            table = sparse.csr_array(marks.T.multiply(weights) @ in_batch, dtype=dtype)
            return table.toarray() if table.nnz > _DENSE_SHARE * np.prod(table.shape) else table

        self.counts = counts
        self.sizes, self.cells = by_batch(design.groups, sizes), by_batch(design.groups, sizes > 0)
        self.group_size = self.sizes.sum(axis=1)[:, None]
        self.squared_sizes = self.sizes * self.sizes
        self.guide_sizes = by_batch(design.guides.compared_cells, sizes)
        controls = sizes * design.is_control
        self.control_size, self.control_squares, self.n_controls = (
            np.bincount(design.batch, weights).astype(dtype)[:, None]
            for weights in (controls, controls**2, controls > 0)
        )
        self.batch_share = (np.bincount(design.batch, sizes) / sizes.sum()).astype(dtype)
        self.sample = (
            design.batch[sampled],
            first_columns(design.groups[sampled]),
            sizes[sampled].astype(dtype),
        )
        n_cells = (sizes > 0) @ design.groups
        self.free_share = np.maximum(n_cells - 1, 0) / np.maximum(n_cells, 1)
        self.n_free = float(max(self.free_share @ n_cells - np.count_nonzero(self.batch_share) + 1, 0))
        self.free_share *= self.n_free / max(self.free_share @ n_cells, 1)
        self.n_rows = max(*self.sizes.shape, self.guide_sizes.shape[0], len(sampled))

    def expect(self, sums: Sums) -> Expectation:
        """Return the expectations for the genes of these sums."""
        of_all, of_controls = np.split(sums.background, 2)
        levels = self._levels(of_controls, sums.squares[-1])
        total = self.sizes @ levels.mean
        variance = self.squared_sizes @ (levels.doubt / levels.noise)
        variance += self.group_size**2 * (levels.shared_doubt / levels.noise)
        # Residuals are taken about the levels of all cells. About the controls' they would hold the controls'
        # own error, in every group alike.
        batch, group, size = self.sample
        if self.counts:
            ratio = np.nan_to_num(sums.groups / total)
            level = np.nan_to_num(of_all / (self.sizes.T @ ratio)) + _ROUNDING * levels.mean
            refitted = self.sizes @ level
            fitted = level[batch] * size[:, None] * (sums.groups / refitted)[group]
            back = total / refitted
            rates, squares = self.cells @ level * back, self.sizes @ level**2 * back**2
        else:
            shift = np.nan_to_num((sums.groups - total) / self.group_size)
            level = np.nan_to_num((of_all - self.sizes.T @ shift) / self.sizes.sum(axis=0)[:, None])
            refitted = self.sizes @ level
            fitted = level[batch] + ((sums.groups - refitted) / self.group_size)[group]
            rates, squares = total, self.sizes @ level**2 + (total**2 - refitted**2) / self.group_size
        return Expectation(total, rates, squares, self.guide_sizes @ levels.mean, fitted, variance)

    def _levels(self, observed: np.ndarray, squares: np.ndarray) -> _Levels:
        """Return the batches' levels from their controls' sums, by one-way random effects."""
        has_controls = self.control_size > 0
        size, whole = np.where(has_controls, self.control_size, 1), self.control_size.sum()
        n_batches, n_cells = int(has_controls.sum()), float(self.n_controls.sum())
        if self.counts:
            observed = observed + (observed.sum(axis=0) == 0) * (_HALF_COUNT * self.control_size / whole)
        means, grand = observed / size, observed.sum(axis=0) / whole
        between = (self.control_size * (means - grand) ** 2).sum(axis=0)
        within = squares - (observed * means).sum(axis=0)
        if n_cells - n_batches >= _FEWEST_WITHIN:
            noise = within / (n_cells - n_batches)
        else:
            noise = (within + between) / max(n_cells - 1, 1)
        noise = np.maximum(noise, grand / 2 if self.counts else _ROUNDING * squares / n_cells + _ROUNDING**3)
        if n_batches == 1:
            level = np.tile(grand, (len(size), 1))
            error = self._errors(1, 1, grand, noise)[has_controls.argmax()]
            return _Levels(level, 0 * level, error, noise)

        usual_size = (whole - (self.control_size**2).sum() / whole) / (n_batches - 1)
        seen = (between / (n_batches - 1) - noise) / usual_size
        # The batches' variance is raised by two of its errors: pooling batches that differ makes false
        # effects, while keeping like ones apart costs little.
        spread = np.maximum(seen, 0) + 2 * (2 / (n_batches - 1)) ** 0.5 * noise / usual_size
        relative = np.ones_like(grand)
        for _ in range(2 if self.counts else 1):
            # As under a gamma prior, Poisson's noise weighs alike at any level. The rest follows the level,
            # though only partly downwards, as a low batch may be low by chance.
            error = self._errors(1, np.maximum(relative, relative**2), grand, noise)
            own = has_controls * spread / (spread + error)
            centre = (own * means).sum(axis=0) / own.sum(axis=0)
            level = centre + own * (means - centre)
            relative = level / grand
        if self.counts:  # low batches weigh more, which would bias all levels downwards
            level *= grand * whole / (self.control_size * level).sum(axis=0)
        doubt = np.where(has_controls, own * self._errors(relative, relative**2, grand, noise), spread)
        return _Levels(
            mean=level,
            doubt=doubt,
            shared_doubt=(self.batch_share @ (1 - own)) ** 2 * spread / own.sum(axis=0),
            noise=noise,
        )

    def _errors(self, linear: Any, quadratic: Any, grand: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Return the variance of each batch's mean, with the two parts of a count's noise scaled by these."""
        size = np.where(self.control_size > 0, self.control_size, 1)
        if not self.counts:
            return noise / size
        poisson = np.minimum(grand, noise)
        depth = self.control_squares / size / (self.control_size.sum() / self.n_controls.sum())
        return (poisson * linear + (noise - poisson) * quadratic * depth) / size

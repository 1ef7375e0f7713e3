"""Effects and their errors, from the observed sums and the expected ones."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from dotears.effects.design import Design
from dotears.effects.expectation import Expectation, Model
from dotears.effects.log_ratio import log2_ratio
from dotears.effects.sums import Sums

_LN2 = float(np.log(2))
_USUAL_DISPERSION = 0.2  # only weighs the groups when a gene's dispersion is estimated
_POISSON_COUNTS = 50  # a gene with fewer counts than this cannot show much less noise than Poisson's
_GROUP_SPREAD = 0.05  # the variance, between groups, of their true noise over their gene's
_SIZE_SPREAD = 0.3  # the usual squared coefficient of variation of the cells' inverse sizes
_KURTOSIS = 4  # assumed of values that are not counts
_CLEAR_EXCESS = 2.5  # standard errors, beyond which a group's excess of noise is taken at face value
_RESIDUAL_LIMIT = 6  # standard deviations, so that no single cell decides a correlation


@dataclass(frozen=True, eq=False)
class Contrasts:
    """The results for some genes. Groups × genes, or guides × genes, or one for each gene."""

    values: np.ndarray
    errors: np.ndarray
    guide_values: np.ndarray
    guide_errors: np.ndarray
    residuals: np.ndarray  # the sampled cells × genes
    mean: np.ndarray  # of a cell of the usual size, unperturbed
    noise: np.ndarray  # that cell's variance: for counts, over its squared mean


class Groups:
    """How many cells each group and guide has, and how large they are. Each array is a column."""

    def __init__(
        self, design: Design, sizes: np.ndarray, sampled: np.ndarray, model: Model, dtype: Any
    ) -> None:
        def column(values: np.ndarray) -> np.ndarray:
            return np.where(values > 0, values, np.nan).astype(dtype)[:, None]

        guides = design.guides.compared_cells
        self.cells, self.size = column((sizes > 0) @ design.groups), column(sizes @ design.groups)
        self.usual_size = column(sizes**2 @ design.groups) / self.size  # as weighed by their sizes
        self.free_share = model.free_share.astype(dtype)[:, None]
        self.free_size_share = (
            self.free_share * (1 - self.usual_size / self.size) / column(1 - 1 / self.cells.ravel())
        )
        self.owner = design.guides.compared_owner
        self.guide_size = column(sizes @ guides)
        self.guide_usual_size = column(sizes**2 @ guides) / self.guide_size
        self.is_sampled = sizes[sampled] > 0
        # Samples have so little noise that the shortcut through the sums of squares is not exact enough.
        self.exact: sparse.csr_array | None = None
        if design.holds_samples:
            per_size = self.is_sampled / np.where(self.is_sampled, sizes[sampled], 1)
            self.exact = sparse.csr_array(design.groups[sampled].T.multiply(per_size))


def fold_changes(sums: Sums, sample: np.ndarray, expected: Expectation, groups: Groups) -> Contrasts:
    """Return log2 fold changes of counts: the observed sum over the expected one, and the logarithm last.

    A count of mean m has the variance φm + αm², with φ and α fitted to the residuals of all groups. A group
    whose own residuals are clearly larger or smaller has that variance scaled.
    """
    observed, total = sums.groups, expected.total
    ratio = observed / total
    fitted_squares = ratio**2 * expected.squares
    residual = np.maximum(sums.squares - fitted_squares, 0)
    poisson = groups.free_share * ratio * expected.rates
    quadratic = groups.free_size_share * fitted_squares * (1 - 1 / np.maximum(observed, 1))
    if groups.exact is not None:
        residual = groups.exact @ (sample - expected.fitted) ** 2
    weight = 1 / (1 + _USUAL_DISPERSION * observed / groups.cells) ** 2
    phi, alpha = _dispersions(
        observed, *(_weighted_sum(weight, part) for part in (residual, poisson, quadratic))
    )

    modelled = phi * poisson + alpha * quadratic
    scale = np.ones_like(modelled)
    if groups.exact is None:
        unevenness = np.maximum(fitted_squares - observed**2 / groups.size, 0) / modelled
        # The variance of a ratio of variances: from a gamma's kurtosis, from fitted means that differ within
        # the group, and, where counts are few, from the sizes of the cells that they fell into.
        doubt = (2 + 6 * alpha + 4 * unevenness) / (groups.cells - 1) + _SIZE_SPREAD / observed
        scale = _group_scale(residual / modelled, doubt)
    floor = (
        alpha * groups.usual_size * expected.squares / total**2
    )  # the variance of a log ratio at any depth
    if expected.per_control_noise is None:
        shared = expected.per_own_variance[0] * phi / total + expected.per_own_variance[1] * floor
    else:
        noise = scale[-1] * (phi * expected.rates[-1] + alpha * expected.squares[-1]) / groups.cells[-1]
        shared = expected.per_control_noise * noise / total**2
    values, errors = log2_ratio(observed, total, scale, scale * phi, scale * floor + shared)

    # A guide has its group's noise. Control guides in a screen without controls have the usual group's.
    owner, floor = groups.owner, floor * (groups.size / groups.usual_size)
    if np.isnan(groups.size[owner]).any():
        floor = np.where(np.isnan(groups.size), np.nanmean(floor, axis=0), floor)
    rest = (scale * floor).take(owner, axis=0)
    rest *= groups.guide_usual_size / groups.guide_size
    rest += shared.take(owner, axis=0)
    scale = scale.take(owner, axis=0)
    by_guide = log2_ratio(sums.guides, expected.guide_total, scale, scale * phi, rest)

    mean = _weighted_sum(1, total) / np.nansum(groups.cells)
    noise = phi / mean + alpha
    deviation = (sample - expected.fitted) / np.sqrt(expected.fitted * (phi + alpha * expected.fitted))
    residuals = np.clip(np.nan_to_num(deviation), -_RESIDUAL_LIMIT, _RESIDUAL_LIMIT) * (np.sqrt(noise) / _LN2)
    noise = np.where(observed.any(axis=0), noise, np.nan)
    return Contrasts(values, errors, *by_guide, residuals[groups.is_sampled], mean * (noise > 0), noise)


def differences(sums: Sums, sample: np.ndarray, expected: Expectation, groups: Groups) -> Contrasts:
    """Return differences of means, for values that are not counts."""
    values = (sums.groups - expected.total) / groups.cells
    fitted_squares = expected.squares + values * (sums.groups + expected.total)
    residual = sums.squares - fitted_squares
    if groups.exact is not None:
        residual = groups.exact @ (sample - expected.fitted) ** 2
    n_free = groups.free_share * groups.cells
    noise = _weighted_sum(1, residual) / np.nansum(n_free)
    rounding = 100 * np.finfo(residual.dtype).eps * sums.squares.sum(axis=0) / np.nansum(groups.cells)
    noise = np.where(noise > rounding, noise, np.nan)
    scale = np.ones_like(residual)
    if groups.exact is None:
        unevenness = np.maximum(fitted_squares - sums.groups**2 / groups.cells, 0) / (n_free * noise)
        scale = _group_scale(
            np.maximum(residual, 0) / (n_free * noise), (_KURTOSIS - 1 + 4 * unevenness) / n_free
        )
    if expected.per_control_noise is None:
        shared = expected.per_own_variance[0] * noise / groups.cells
    else:
        shared = expected.per_control_noise * (scale[-1] * noise) / groups.cells**2
    return Contrasts(
        values=values,
        errors=np.sqrt(scale * noise / groups.cells + shared),
        guide_values=(sums.guides - expected.guide_total) / groups.guide_size,
        guide_errors=np.sqrt(scale[groups.owner] * noise / groups.guide_size + shared[groups.owner]),
        residuals=(sample - expected.fitted)[groups.is_sampled],
        mean=_weighted_sum(1, expected.total) / np.nansum(groups.cells),
        noise=noise,
    )


def _weighted_sum(weight: Any, table: np.ndarray) -> np.ndarray:
    """Return the sum over the groups, without those that have no cells."""
    terms = weight * table
    return terms.sum(axis=0, where=np.isfinite(terms))


def _dispersions(
    observed: np.ndarray, residual: np.ndarray, poisson: np.ndarray, quadratic: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each gene's φ and α. Noise above Poisson's goes to α, and noise below it lowers φ."""
    counts = observed.sum(axis=0)
    shortfall = np.nan_to_num(np.maximum(1 - residual / poisson, 0)) * counts / (counts + _POISSON_COUNTS)
    return np.maximum(1 - shortfall, 1e-6), np.where(
        quadratic > 0, np.maximum(residual - poisson, 0) / quadratic, 0
    )


def _group_scale(ratio: np.ndarray, doubt: np.ndarray) -> np.ndarray:
    """Return each group's noise over its gene's, from the observed ratio and that ratio's variance.

    A few cells say little, so the ratio is drawn towards 1. But an effect that rests on one wild cell
    leaves a ratio far beyond chance, and that is kept.
    """
    drawn = 1 + (ratio - 1) * (_GROUP_SPREAD / (_GROUP_SPREAD + doubt))
    scale = np.maximum(drawn, ratio - _CLEAR_EXCESS * np.sqrt(doubt))
    return np.where(np.isfinite(scale), scale, 1)

"""Artefacts that both halves of the cells share, and that are therefore carried into the errors."""

import numpy as np
from scipy import special

from dotears.core.screen import first_columns, one_hot
from dotears.effects import composition
from dotears.effects.design import Design
from dotears.effects.replicates import widen_to_normal

_CLEAR_Z = 3.0
_MEDIAN_SQUARE = special.ndtri(0.75) ** 2
_CLEAR_EXCESS = 1.3  # of the median squared z-score, from which samples are taken to differ
_SAMPLED_ROWS = 300
_FEWEST_ROWS = 8  # for a gene's own variance between samples
_FEWEST_GENES = 50  # for a sample's own scale
_MOST_DEGREES = 100.0


def add_variance(errors: np.ndarray, by_row: np.ndarray, by_gene: np.ndarray) -> None:
    """Widen the errors in place, by a variance that is the product of its row's factor and its gene's."""
    by_gene = by_gene.astype(errors.dtype)
    for row, factor in zip(errors, by_row.tolist(), strict=True):
        np.sqrt(row * row + factor * by_gene, out=row)


def add_depth_error(
    errors: np.ndarray, residuals: np.ndarray, design: Design, sizes: np.ndarray, sampled: np.ndarray
) -> np.ndarray:
    """Add to each error the effect that the group's cell size alone would give, and return its largest z.

    Ambient RNA is a larger share of a smaller cell. So each gene's residuals, `sampled` cells × genes, are
    regressed on the inverse of the size, and that line is followed to each group's mean size.
    """
    shift = composition.shift_at_same_depth(design, sizes, design.groups)
    shift.size[-1], largest = 0, np.zeros(len(errors))
    if not len(rows := np.flatnonzero(shift.size**2 > _CLEAR_Z**2 * shift.variance)):
        return largest
    sampled = sampled[sizes[sampled] > 0]
    n_cells = np.maximum(np.bincount(design.batch, sizes > 0), 1)
    size = sizes[sampled] / (np.bincount(design.batch, sizes) / n_cells)[design.batch[sampled]]
    group = first_columns(design.groups[sampled])
    inverse = 1 / size - (np.bincount(group) / np.maximum(np.bincount(group, size), 1e-12))[group]
    regressor = (inverse * np.sqrt(size)).astype(np.float32)  # a residual is weighted by the root of the size
    information = max(float(regressor @ regressor), 1e-12)
    slope = regressor @ residuals / information
    slope *= slope**2 * information > _CLEAR_Z**2 * np.einsum("cg,cg->g", residuals, residuals) / len(
        residuals
    )
    for row in rows:
        expected = np.log2(np.maximum(1 + np.log(2) * slope * (2 ** shift.size[row] - 1), 0.1))
        largest[row] = np.max(np.abs(expected) / errors[row])
        errors[row] = np.hypot(errors[row], expected)
    return largest


def add_sample_variance(values: np.ndarray, errors: np.ndarray, design: Design, sizes: np.ndarray) -> float:
    """Add the variance between wells that have no controls of their own, and return its typical root.

    Most perturbations leave most genes alone, so the variance is that which gives the effects the median size
    of noise. A gene whose effects scatter clearly further gets its own.
    """
    assert design.sample is not None
    by_sample = design.groups.T.multiply(sizes) @ one_hot(design.sample, design.sample.max() + 1)
    evenness = (by_sample**2).sum(axis=1) / np.maximum(by_sample.sum(axis=1), 1e-12) ** 2
    weight = (evenness + evenness[-1])[:, None]
    rows = np.flatnonzero(np.isfinite(errors[:-1]).any(axis=1))[:: 1 + len(errors) // _SAMPLED_ROWS]
    genes = np.isfinite(errors[rows]).all(axis=0)
    if not (len(rows) and genes.any()):
        return 0.0
    squares, variances = (np.square(table[np.ix_(rows, genes)], dtype=float) for table in (values, errors))

    def excess(variance: float) -> float:
        return np.median(squares / (variances + variance * weight[rows])) / _MEDIAN_SQUARE - 1

    if excess(0) < _CLEAR_EXCESS - 1:
        return 0.0
    from scipy.optimize import brentq  # slow to load, and seldom needed

    typical = brentq(excess, 0, 2 * (squares / weight[rows]).max() / _MEDIAN_SQUARE, rtol=0.01)
    between = np.full(values.shape[1], typical)
    if len(rows) >= _FEWEST_ROWS:
        own = np.median((squares / _MEDIAN_SQUARE - variances) / weight[rows], axis=0)
        between[genes] = np.maximum(own, typical)
    add_variance(errors, weight.ravel(), between)
    return float(np.sqrt(typical))


def allow_for_uneven_samples(
    values: np.ndarray, errors: np.ndarray, residuals: np.ndarray, design: Design, sizes: np.ndarray
) -> None:
    """Widen the errors of bulk samples, whose noise has heavy tails and differs between samples.

    A perturbation's scale comes from its replicates, or with a single sample from its median effect. The
    tails are those of a t distribution that is fitted to the residuals of all replicates.
    """
    groups = design.groups[sizes > 0]
    n_samples = groups.sum(axis=0)
    known = np.isfinite(errors).any(axis=0) & residuals.any(axis=0)
    replicated = groups @ n_samples > 1
    if known.sum() < _FEWEST_GENES or replicated.sum() < _FEWEST_ROWS:
        return
    z = residuals[np.ix_(replicated, known)] / np.sqrt(1 - 1 / (groups @ n_samples)[replicated, None])
    z /= np.sqrt(np.mean(z**2, axis=0))
    by_sample = np.mean(z**2, axis=1)
    scale = by_sample @ groups[replicated] / np.maximum(n_samples, 1)
    for row in np.flatnonzero((n_samples == 1) & np.isfinite(errors).any(axis=1)):
        scale[row] = np.nanmedian(np.square(values[row] / errors[row])) / _MEDIAN_SQUARE
    errors *= np.sqrt(np.maximum(scale, 1))[:, None]
    squares = z**2 / np.maximum(by_sample, 1)[:, None]
    excess_kurtosis = np.mean(squares**2) / np.mean(squares) ** 2 - 3
    for n in np.unique(n_samples[n_samples > 0]):
        rows = np.flatnonzero(n_samples == n)
        widened = errors[rows]
        widen_to_normal(values[rows], widened, min(4 + 6 * n / max(excess_kurtosis, 1e-6), _MOST_DEGREES * n))
        errors[rows] = widened

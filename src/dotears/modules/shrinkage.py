"""Adaptive shrinkage of z-scores under a scale mixture of normals (Stephens 2017, Biostatistics 18, 275).

    z = θ + N(0, 1),    θ ~ Σ_j π_j N(0, v_j / usual error of the column)

Each row of a matrix has its own weights π, fitted by maximum likelihood. Effects on genes that are measured
less precisely tend to be larger, though not in proportion: this is the exponent α = 1/2 of that paper.

Errors and |z| are binned. The fit then reads a histogram, and its cost does not grow with a row's length.
"""

from typing import NamedTuple

import numpy as np

_PRIOR_VARIANCES = np.concatenate([[0], 2 ** np.arange(-1, 21, 1.5)])
_ERROR_LEVELS = 2.0 ** np.arange(-2, 4)  # relative to the typical error
_BINS_PER_LOG = 48
_Z_CENTRES = 4 * np.expm1(np.arange(266) / _BINS_PER_LOG)  # 0.08 apart at 0, 0.17 at 4, and up to 1,000
_NULL_PSEUDOCOUNT = 1.0
_SMALLEST_COUNT = 1e-3  # keeps every component within reach of a later step
_FIRST_WEIGHTS = (0.25 ** np.arange(len(_PRIOR_VARIANCES))).astype(np.float32)


def _tables() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each bin's z², and by bin × component the likelihood and the share of z that is kept."""
    squares = np.repeat(_Z_CENTRES**2, len(_ERROR_LEVELS))
    total = np.tile(1 + _PRIOR_VARIANCES / _ERROR_LEVELS[:, None], (len(_Z_CENTRES), 1))
    logs = -0.5 * (np.log(total) + squares[:, None] / total)
    likelihood = np.exp(np.maximum(logs - logs.max(axis=1, keepdims=True), -40))  # no slow subnormal numbers
    return squares, likelihood.astype(np.float32), 1 - 1 / total


_SQUARES, _LIKELIHOOD, _KEPT = _tables()
_MOMENTS = _LIKELIHOOD * _KEPT ** np.arange(3)[:, None, None]


class Shrunk(NamedTuple):
    """The posterior of each θ, and each row's mixture weights."""

    mean: np.ndarray
    variance: np.ndarray
    weights: np.ndarray


def error_levels(errors: np.ndarray) -> np.ndarray:
    """Return the bin of each column's usual error, for `shrink`."""
    logs = np.log2(errors.astype(float))
    relative = logs - np.median(logs) - np.log2(_ERROR_LEVELS[0])
    return np.rint(relative).clip(0, len(_ERROR_LEVELS) - 1).astype(np.intp)


def shrink(
    z: np.ndarray,
    levels: np.ndarray,
    known: np.ndarray | None = None,
    start: np.ndarray | None = None,
    n_steps: int = 40,
) -> Shrunk:
    """Fit each row's prior by expectation-maximisation, and return the posteriors.

    Args:
        z: Finite z-scores, rows × columns.
        levels: The columns' `error_levels`.
        known: The entries from which the priors are learned; by default all.
        start: Mixture weights to start from, as an earlier call returned them.
        n_steps: The number of steps.
    """
    bins = np.minimum(_BINS_PER_LOG * np.log1p(np.abs(z) / 4) + 0.5, len(_Z_CENTRES) - 1).astype(np.intp)
    bins *= len(_ERROR_LEVELS)
    bins += levels
    is_used = np.bincount(bins.ravel()) > 0
    used, n_rows = np.flatnonzero(is_used), len(z)
    bins = (np.cumsum(is_used) - 1).take(bins)
    bins += len(used) * np.arange(n_rows)[:, None]
    counted = bins.ravel() if known is None else bins[known]
    histogram = np.bincount(counted, minlength=n_rows * len(used)).reshape(n_rows, -1).astype(np.float32)

    likelihood = _LIKELIHOOD[used]
    weights = np.tile(_FIRST_WEIGHTS, (n_rows, 1)) if start is None else start
    for _ in range(n_steps):  # the weights need not sum to 1, since their scale cancels
        weights = weights * ((histogram / (weights @ likelihood.T)) @ likelihood) + _SMALLEST_COUNT
        weights[:, 0] += _NULL_PSEUDOCOUNT

    density, first, second = weights @ _MOMENTS[:, used].transpose(0, 2, 1)
    kept = first / density
    variance = kept + np.maximum(second / density - kept**2, 0) * _SQUARES[used]
    return Shrunk(z * kept.astype(z.dtype).take(bins), variance.astype(z.dtype).take(bins), weights)

"""Errors from few replicates: each gene's noise is drawn towards that of genes like it."""

import numpy as np
import pandas as pd
from scipy import special

_TREND_GENES = 100  # in the running mean of the noise along the genes' means
_FEWEST_GENES = 5
_LARGEST_T = 8.0  # errors are widened so that tests hold up to here; beyond, intervals would grow too wide


def moderate(noise: np.ndarray, mean: np.ndarray, n_free: float) -> tuple[np.ndarray, float]:
    """Return a factor for each gene's variance, and the degrees of freedom that it then has.

    This is Smyth's (2004) empirical Bayes, with a prior that follows the genes' means.
    """
    factor, known = np.ones(len(noise)), np.flatnonzero(noise > 0)
    if len(known) < _FEWEST_GENES:
        return factor, n_free
    known = known[np.argsort(mean[known], kind="stable")]
    logs = np.log(noise[known].astype(np.float64)) - _log_bias(n_free)
    # A gene whose replicates happen to agree exactly must not drag the prior down.
    logs = np.maximum(logs, np.quantile(logs, 0.01))
    window = min(_TREND_GENES, max(len(known) // 3, _FEWEST_GENES))
    trend = pd.Series(logs).rolling(window, center=True, min_periods=1).mean().to_numpy()
    excess = np.var(logs - trend) * window / (window - 1) - special.polygamma(1, n_free / 2)
    n_prior = window * n_free  # a trend from so many genes is worth no more than this
    if excess > special.polygamma(1, n_prior / 2):
        from scipy.optimize import brentq  # slow to load, and seldom needed

        n_prior = brentq(lambda df: special.polygamma(1, df / 2) - excess, 1e-3, n_prior)
    prior = np.exp(trend + _log_bias(n_prior))
    factor[known] = (n_prior * prior / noise[known] + n_free) / (n_prior + n_free)
    return factor, n_prior + n_free


def widen_to_normal(values: np.ndarray, errors: np.ndarray, n_free: float) -> None:
    """Widen errors in place, so that a value over its error has the p-value that it has under Student's t."""
    grid = np.linspace(0.01, _LARGEST_T, 200)
    widening = grid / -special.ndtri(special.stdtr(n_free, -grid))
    errors *= np.interp(np.nan_to_num(np.abs(values / errors)), grid, widening)


def _log_bias(n_free: float) -> float:
    """Return the mean of the logarithm of a variance with these degrees of freedom, less the true one's."""
    return special.digamma(n_free / 2) - np.log(n_free / 2)

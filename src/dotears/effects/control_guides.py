"""What the control guides show: how much guides scatter without any effect, and which of them move genes."""

import numpy as np
from scipy import stats

from dotears.effects.agreement import hit_threshold

_CLEAR_EXCESS = 3.0  # standard errors of the typical gene's scatter
_FEWEST_CONTROL_GUIDES = 3
_RARE = 0.001  # the p-value below which a gene keeps its own scatter
_ROUNDS = 4


def moves_genes(values: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Return the mask of the control guides that move genes far beyond chance. Both are guides × genes."""
    limit = hit_threshold(values.size) ** 2
    return np.nansum(np.maximum((values / errors) ** 2 - limit, 0), axis=1) > limit


def scatter_without_effect(values: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Return each gene's variance between control guides, beyond what their cells' noise explains.

    A gene's own estimate is too noisy to use unless it is clearly large. The others get the variance of
    the typical gene, if that is clearly above zero. One guide's strong off-target effect counts for little.
    """
    n_guides, n_genes = values.shape
    known = np.isfinite(values).all(axis=0) & np.isfinite(errors).all(axis=0)
    scatter = np.zeros(n_genes)
    if n_guides < _FEWEST_CONTROL_GUIDES or not known.any():
        return scatter
    values, variances, typical = values[:, known].astype(float), errors[:, known].astype(float) ** 2, 0.0
    for _ in range(_ROUNDS):  # which genes stand out depends on the typical scatter, and the reverse
        excess, weight = _excess_scatter(values, variances + typical)
        is_large = excess + n_guides - 1 > stats.chi2.isf(_RARE, n_guides - 1)
        say = np.minimum(weight, np.quantile(weight, 0.9)) * ~is_large  # so that no few genes decide
        if say @ excess <= _CLEAR_EXCESS * np.sqrt(2 * (n_guides - 1) * say @ say) * (typical == 0):
            break
        typical += say @ excess / (say @ weight)
    scatter[known] = typical + is_large * excess / weight
    return scatter


def _excess_scatter(values: np.ndarray, variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each gene's Cochran's Q less its expected value, and how fast that grows with added variance."""
    weights = 1 / variances
    total = weights.sum(axis=0)
    terms = np.sort(weights * (values - (weights * values).sum(axis=0) / total) ** 2, axis=0)
    terms[-1] = np.minimum(terms[-1], np.maximum(2 * terms[-2], hit_threshold(len(values)) ** 2))
    return terms.sum(axis=0) - (len(values) - 1), total - (weights**2).sum(axis=0) / total

"""Standard errors for a table that has none, from the part of its effects that no other row shares."""

import numpy as np
from scipy.special import ndtri

from dotears._support.errors import InputError
from dotears.core.effects.statistics import Entries

_MEDIAN_TO_SD = 1 / ndtri(0.75)
_VARIANCE_OF_LOG_MEDIAN = 1.36  # times 1/n, for the median size of n normal values
_TIED_SHARE = 0.25  # of a gene's effects; if more are equal, the gene counts as rare
_DENSE_RESPONSE = 1.25  # the median size of a table's effects over that of its residuals
_MOST_COMPONENTS, _ROUNDS = 60, 3
_FEWEST_FOR_COMPONENTS = 10  # rows and genes
_GAP, _FEWEST_TO_SEE_A_GAP = 0.25, 30  # of the median size; an eighth of normal noise lies below that
_MOST_ROWS = 2000  # enough for a median
_BLOCK = 256  # columns at a time, which bounds the temporary arrays


def errors_from_spread(values: np.ndarray, own: Entries) -> np.ndarray:
    """Return a standard error for each gene (column).

    If most perturbations leave a gene alone, its median effect is noise. Where responses are dense, they are
    shared by many genes and perturbations, and noise is not. The errors then come from the residuals of the
    table's principal components. A gene's median effect adds to them, since it may be the controls' error.
    """
    step = -(-len(values) // _MOST_ROWS)
    values, is_kept = values[::step].copy(), own[0] % step == 0
    values[own[0][is_kept] // step, own[1][is_kept]] = np.nan
    _refuse_thresholded(values)
    plain, is_rare = _median_sizes(values)
    usable = np.isfinite(plain) & ~is_rare
    if min(len(values), usable.sum()) < _FEWEST_FOR_COMPONENTS:
        return plain
    values, errors = values[:, usable], plain[usable]
    for _ in range(_ROUNDS):
        errors = _median_sizes(_unshared(values / errors) * errors)[0]
    errors = np.hypot(errors, np.minimum(np.abs(np.median(np.nan_to_num(values), axis=0)), errors))
    if np.median(plain[usable] / errors) > _DENSE_RESPONSE:
        plain[usable] = np.minimum(plain[usable], errors)
    return plain


def _refuse_thresholded(values: np.ndarray) -> None:
    """Refuse a table whose small effects were set to zero, which hides its noise."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    n_zeros = np.count_nonzero(values[:, np.nan_to_num(values).any(axis=0)] == 0)
    if n_zeros > len(sizes) / 4 and len(sizes) >= _FEWEST_TO_SEE_A_GAP:
        smallest, usual = np.quantile(sizes, [0.02, 0.5])
        if smallest > _GAP * usual:
            raise InputError(
                f"Many effects are exactly 0, and hardly any lies between 0 and {smallest:.2g}. So the "
                "small ones were set to 0, and the noise cannot be estimated. Give the table from before "
                "that, or its errors."
            )


def _unshared(z: np.ndarray) -> np.ndarray:
    """Return z-scores less the components beyond the noise, widened for the freedom that those took."""
    from sklearn.utils.extmath import randomized_svd  # slow to import

    known = np.nan_to_num(z)
    n_components = min(_MOST_COMPONENTS, min(z.shape) // 2)
    left, sizes, right = randomized_svd(known, n_components, n_iter=3, random_state=0)
    rank = np.count_nonzero(sizes > np.sqrt(z.shape).sum())  # the edge of the Marchenko-Pastur law
    left, sizes, right = left[:, :rank], sizes[:rank], right[:rank]
    kept = np.outer(1 - np.sum(left**2, axis=1), 1 - np.sum(right**2, axis=0))
    return (z - (left * sizes) @ right) / np.sqrt(np.maximum(kept, 0.01))


def _median_sizes(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each column's standard deviation about zero from its median size, and the mask of rare genes.

    A median of few values is noisy itself, and is drawn towards the other genes' as far as that noise
    explains their differences. A rare gene has one and the same effect wherever it got no counts, so its
    median hides its noise. Its error is at least the typical gene's.
    """
    is_rare = np.zeros(values.shape[1], dtype=bool)
    n_tied = max(2, int(_TIED_SHARE * len(values)))
    spread, n_known = np.zeros(values.shape[1]), np.zeros(values.shape[1], dtype=int)
    for start in range(0, values.shape[1], _BLOCK):
        block = slice(start, start + _BLOCK)
        sizes = np.abs(values[:, block].T, order="C")
        sizes.sort()  # NaN comes last
        is_rare[block] = (sizes[:, n_tied:] == sizes[:, :-n_tied]).any(axis=1)
        n_known[block] = count = np.count_nonzero(~np.isnan(sizes), axis=1)
        middle = np.take_along_axis(sizes, np.column_stack([(count - 1) // 2, count // 2]), axis=1).mean(1)
        # A column that is mostly exact zeros has no median size to go by.
        root_mean_square = np.sqrt(np.nansum(sizes**2, axis=1) / np.maximum(count, 1))
        spread[block] = np.where(middle > 0, _MEDIAN_TO_SD * middle, root_mean_square)
    if len(common := spread[~is_rare & (spread > 0)]):
        spread = np.where(is_rare & (spread > 0), np.maximum(spread, np.median(common)), spread)
    errors = np.full(len(spread), np.inf)
    if (varies := spread > 0).any():
        logs, noise = np.log(spread[varies]), _VARIANCE_OF_LOG_MEDIAN / n_known[varies]
        centre, between = np.median(logs), max(logs.var() - noise.mean(), 0)
        errors[varies] = np.exp(centre + (logs - centre) * between / (between + noise))
        errors[n_known == 0] = np.exp(centre)
    return errors, is_rare

"""Standard errors from p-values or test statistics, for the tools that give none."""

import logging
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtri

from dotears._support.errors import InputError

log = logging.getLogger(__name__)

_SMALLEST_P = 1e-300
_CLEAR_Z = 2.0
_SMALLEST_SHARE = 0.25  # of its usual error, for an effect that is not clear
_FEWEST_TO_JUDGE = 10  # effects, of one perturbation or of one sign
_ONE_SIDED_SHARE = 0.9


def from_tests(
    values: np.ndarray, p_values: np.ndarray | None, sizes: np.ndarray | None, path: Path
) -> np.ndarray:
    """Return the errors, perturbation × gene, with which a normal test would give the table's own results.

    `sizes` are the tests' |z|. The p-values come first, since they allow for few replicates. Near zero,
    effect over z is a ratio of two roundings, so there the gene's usual error steps in or sets a floor.
    """
    z = sizes if p_values is None else _z_of(p_values, values, path)
    assert z is not None
    if p_values is not None and sizes is not None:
        z = np.where((p_values < _SMALLEST_P) | (p_values >= 1), np.fmax(sizes, z), z)
    with np.errstate(divide="ignore", invalid="ignore"):
        errors = np.abs(values) / z
    # A p-value of 0 was rounded, and says only that the error is at most this.
    is_bound = (
        (p_values == 0) & (True if sizes is None else np.isnan(sizes)) if p_values is not None else z < 0
    )
    usable = np.isfinite(errors) & (errors > 0)
    is_exact = usable & ~is_bound if (usable & ~is_bound).sum() >= _FEWEST_TO_JUDGE else usable
    if not usable.any():
        raise InputError(f"No row of {path} has both an effect and a test of it. Check its columns.")
    table = pd.DataFrame(np.where(is_exact, errors, np.nan), copy=False)
    by_gene = table.median().fillna(np.median(errors[is_exact]))
    by_row = (table / by_gene).median(axis=1).where(is_exact.sum(axis=1) >= _FEWEST_TO_JUDGE, 1)
    usual = np.outer(by_row, by_gene)
    errors = np.where(z < _CLEAR_Z, np.maximum(errors, _SMALLEST_SHARE * usual), errors)
    errors = np.where(is_bound, np.minimum(errors, usual), errors)
    return np.where(usable | np.isnan(z), errors, np.fmax(usual, np.abs(values)))


def _z_of(p_values: np.ndarray, values: np.ndarray, path: Path) -> np.ndarray:
    if ((p_values < 0) | (p_values > 1)).any():
        raise InputError(
            f"The p-values of {path} run from {np.nanmin(p_values):g} to {np.nanmax(p_values):g}. Give them "
            "between 0 and 1, and not as logarithms."
        )
    p_values = np.maximum(p_values, max(p_values[p_values > 0].min(initial=1e-3) / 2, _SMALLEST_P))
    if not _is_one_sided(p_values, values):
        return -ndtri(p_values / 2)
    log.info("The p-values of %s follow the effects' signs, so they are read as one-sided.", path)
    # On the side that was not tested, a p-value that was rounded to 1 lies at least beyond all the others.
    return np.abs(ndtri(np.minimum(p_values, p_values[p_values < 1].max())))


def _is_one_sided(p_values: np.ndarray, values: np.ndarray) -> bool:
    """Return whether effects of one sign have p below a half and the others above, as sceptre's can."""
    sides = [p_values[side & ~np.isnan(p_values)] for side in (values < 0, values > 0)]
    if min(map(len, sides)) < _FEWEST_TO_JUDGE:
        return False
    low, high = sorted(np.mean(side < 0.5) for side in sides)
    return bool(low < 1 - _ONE_SIDED_SHARE and high > _ONE_SIDED_SHARE)

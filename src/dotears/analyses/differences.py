"""Tests of whether estimates differ between conditions, and the noise that such tests must allow for."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import chdtrc
from scipy.stats import false_discovery_control

from dotears.core.effects.effects import Effects
from dotears.core.effects.statistics import p_values

FDR = 0.05
PROMINENT_Z = 3.3  # of an estimate pooled over the conditions

_ANY_DIFFERENCE = 0.01  # the level of the test that a family has any difference
_SAMPLED_CELLS = 500  # that give the correlation between genes
_BLOCK_VALUES = 2**18


class AlignedEffects:
    """Several conditions' effects on common axes, read a block at a time.

    The axes have the names that two or more conditions share. Where one screen raises its targets and the
    first lowers them, or the reverse, its effects are negated.
    """

    def __init__(self, conditions: Sequence[Effects]) -> None:
        self.conditions = conditions
        self.perturbations = _in_several([effects.values.index for effects in conditions])
        self.genes = _in_several([effects.values.columns for effects in conditions])
        first = next(filter(None, (effects.direction for effects in conditions)), None)
        self.signs = np.array([1 if effects.direction in (None, first) else -1 for effects in conditions])
        self.direction = 1 if first == "up" else -1
        self.rows = [effects.values.index.get_indexer(self.perturbations) for effects in conditions]
        self.columns = [effects.values.columns.get_indexer(self.genes) for effects in conditions]
        self._tables = [(effects.values.to_numpy(), effects.errors.to_numpy()) for effects in conditions]

    def take(self, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the values and errors at these indices, conditions first. The unknown is 0 ± infinity."""
        parts = []
        for (values, errors), sign, own_rows, own_columns in zip(
            self._tables, self.signs, self.rows, self.columns, strict=True
        ):
            at = own_rows[rows], own_columns[columns]
            error = np.where((at[0] >= 0) & (at[1] >= 0), errors[at], np.inf)
            parts.append((np.where(error < np.inf, values[at] * int(sign), 0), error))
        return np.array([value for value, _ in parts]), np.array([error for _, error in parts])

    def blocks(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Yield the numbers of some rows, with their values and errors."""
        height, columns = max(1, _BLOCK_VALUES // max(len(self.genes), 1)), np.arange(len(self.genes))
        for start in range(0, len(self.perturbations), height):
            rows = np.arange(start, min(start + height, len(self.perturbations)))
            yield rows, *self.take(rows[:, None], columns)


@dataclass(frozen=True, eq=False)
class ChangeTest:
    """A test that independent normal estimates, one for each condition, have one mean.

    Cochran's Q tests for any difference. With three or more ordered conditions, the weighted slope tests for
    a trend too, and the smaller p-value is doubled. If nothing differs, the pooled estimate is independent of
    both, so it may decide how much weight a test gets.
    """

    heterogeneity: np.ndarray  # Q
    n_known: np.ndarray
    pooled: np.ndarray
    pooled_error: np.ndarray
    slope: np.ndarray | None
    slope_error: np.ndarray | None

    @classmethod
    @np.errstate(divide="ignore", invalid="ignore")
    def of(cls, values: np.ndarray, errors: np.ndarray, times: np.ndarray | None) -> "ChangeTest":
        """Test along the first axis. An unknown estimate has an infinite error and a finite value."""
        weights = 1 / errors**2
        total = weights.sum(axis=0)
        pooled = (weights * values).sum(axis=0) / total
        slope = slope_error = None
        if times is not None and len(times) > 2:
            centred = times.reshape(-1, *[1] * pooled.ndim) - np.tensordot(times, weights, 1) / total
            information = (weights * centred**2).sum(axis=0)
            slope, slope_error = (weights * centred * values).sum(axis=0) / information, information**-0.5
        heterogeneity = (weights * (values - pooled) ** 2).sum(axis=0)
        return cls(heterogeneity, np.count_nonzero(weights, axis=0), pooled, total**-0.5, slope, slope_error)

    @property
    def is_prominent(self) -> np.ndarray:
        """The mask of the tested estimates that are clearly not zero when pooled."""
        return (self.n_known > 1) & (np.abs(self.pooled) > PROMINENT_Z * self.pooled_error)

    def p_values(self) -> np.ndarray:
        """Return the p-values, which are NaN where fewer than two conditions are known."""
        p = chdtrc(np.where(self.n_known > 1, self.n_known - 1, np.nan), self.heterogeneity.astype(float))
        if self.slope is None:
            return p
        return np.minimum(2 * np.minimum(p, p_values(self.slope / self.slope_error)), 1)

    def columns(self) -> dict[str, np.ndarray]:
        """Return the results under the names that the tables give them."""
        trend = {} if self.slope is None else {"slope": self.slope, "slope_error": self.slope_error}
        return {**trend, "pvalue": self.p_values()}  # type: ignore[dict-item]


def adjusted(
    p: np.ndarray, n_tests: int, prominent: np.ndarray | bool = False, n_prominent: int = 0
) -> np.ndarray:
    """Return Benjamini and Hochberg's adjustment of some of a family's p-values, the others taken as 1.

    The prominent tests share half of the family's weight (Genovese et al. 2006). No value is below 5% unless
    the family as a whole differs at 1%, so that effects, groups and edges together rarely raise a false
    alarm.
    """
    result, known = np.full(len(p), np.nan), ~np.isnan(p)
    if known.any():
        weights = 0.5 + 0.5 * prominent * (n_tests / n_prominent) if n_prominent else 1.0
        scaled = false_discovery_control(np.minimum(p / weights, 1)[known]) * (n_tests / known.sum())
        result[known] = np.clip(scaled, min(scaled.min() * FDR / _ANY_DIFFERENCE, 1), 1)
    return result


def variance_of_sums(effects: Effects, terms: np.ndarray) -> np.ndarray:
    """Return the variance of each row's sum of noise over the genes, from its terms' signed standard errors.

    Genes that vary together in the cells make it larger than the sum of the squares.
    """
    independent = (terms**2).sum(axis=1)
    if effects.residual_sample is None or not len(effects.residual_sample):
        return independent
    used = np.flatnonzero(terms.any(axis=0))
    cells = effects.residual_sample[:: -(-len(effects.residual_sample) // _SAMPLED_CELLS), used]
    spread = cells.std(axis=0)
    sums = terms[:, used].astype(np.float32) @ (cells / np.where(spread > 0, spread, np.inf)).T
    return np.maximum(independent, sums.var(axis=1))


def simes(p: np.ndarray) -> np.ndarray:
    """Return Simes's p-value that any of a row's tests holds. NaN marks what was not tested."""
    ranked, n_tested = np.sort(p, axis=1), np.count_nonzero(~np.isnan(p), axis=1)
    return np.fmin.reduce(ranked * n_tested[:, None] / np.arange(1, p.shape[1] + 1), axis=1)


def _in_several(axes: Sequence[pd.Index]) -> pd.Index:
    names = axes[0].append(list(axes[1:]))
    return names[names.duplicated(keep=False)].unique()

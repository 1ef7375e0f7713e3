"""`Effects` as plain arrays, in an order and a unit that do not depend on how they were given."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from dotears.core.effects.effects import LOG2_FOLD_CHANGE, Effects

NONE = -1  # in place of an index
CLEAR_Z = 4.0  # standard errors, from which one effect among many is taken at its word
_SMALLEST_ERROR, _LARGEST_ERROR = 1e-3, 1e6  # times the typical one; beyond the largest, nothing is known
_LARGEST_SCORE = 1e3  # no equation is taken as more exact than this, so that float32 holds its square


@dataclass(frozen=True, eq=False)
class Double:
    """A row that perturbs several things at once."""

    row: int
    singles: list[int]  # the rows that perturb one of them alone
    genes: list[int]  # those of them that are measured


@dataclass(frozen=True, eq=False)
class SortedEffects:
    """Rows and genes are sorted by name. Arrays are float32, and one gene's values lie side by side."""

    rows: pd.Index
    genes: pd.Index
    effects: np.ndarray  # gene × row, in `unit`s; 0 where nothing is known
    errors: np.ndarray  # gene × row; infinite where nothing is known
    unit: float  # the typical error, in the unit of the given effects
    own_gene: np.ndarray  # of each row; NONE if its target is unmeasured, or it has several
    doubles: list[Double]
    in_log2: bool  # the effects are log2 fold changes of counts

    @property
    def single(self) -> np.ndarray:
        """Which rows perturb one thing."""
        return ~np.isin(np.arange(len(self.rows)), [double.row for double in self.doubles])


def sorted_effects(effects: Effects) -> SortedEffects:
    """Return the effects as a `SortedEffects`."""
    rows, genes = effects.values.index.sort_values(), effects.values.columns.sort_values()
    values, errors = (_sorted(each, rows, genes) for each in (effects.values, effects.errors))
    known = np.isfinite(values) & np.isfinite(errors)
    unit = float(np.median(errors[known], overwrite_input=True)) if known.any() else 1.0
    known &= errors < _LARGEST_ERROR * unit
    values[~known], errors[~known] = 0, np.inf
    values /= unit
    errors /= unit
    np.maximum(errors, np.maximum(np.abs(values) / _LARGEST_SCORE, _SMALLEST_ERROR), out=errors)

    own_gene = genes.get_indexer(rows)
    doubles = []
    for row, given in enumerate(effects.values.index.get_indexer(rows)):
        if len(members := list(effects.parts[given])) > 1:
            singles, measured = (index.get_indexer(members) for index in (rows, genes))
            doubles.append(Double(row, list(singles[singles != NONE]), list(measured[measured != NONE])))
    return SortedEffects(
        rows, genes, values, errors, unit, own_gene, doubles, effects.unit == LOG2_FOLD_CHANGE
    )


def _sorted(frame: pd.DataFrame, rows: pd.Index, genes: pd.Index) -> np.ndarray:
    """Return a new gene × row array."""
    at = np.ix_(frame.columns.get_indexer(genes), frame.index.get_indexer(rows))
    return np.ascontiguousarray(frame.to_numpy().T[at], dtype=np.float32)

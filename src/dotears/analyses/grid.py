"""Networks and effects laid out on the same two axes, so that an edge is a pair of numbers."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from dotears.core.effects.effects import Effects
from dotears.core.network.network import Network

CONFIRMING_Z = 2.0  # standard errors that confirm an effect which was named beforehand
RESPONDING_Z = 3.0  # standard errors that mark a response in either direction, among many pairs

Names: TypeAlias = pd.Index | pd.Series


@dataclass(frozen=True, eq=False)
class Grid:
    """Source × node. The nodes start with the sources, so the first columns form a square."""

    sources: pd.Index
    nodes: pd.Index

    @classmethod
    def of(cls, network: Network) -> "Grid":
        """Return the axes of what a network covers."""
        sources, targets = network.weights.index, network.weights.columns
        return cls(sources, sources.append(targets[~targets.isin(sources)]))

    def spread(self, table: pd.DataFrame, fill: float = 0.0) -> np.ndarray:
        """Return a copy of the table on these axes, with `fill` where it has no entry."""
        return table.reindex(index=self.sources, columns=self.nodes, fill_value=fill).to_numpy(copy=True)


def mirrored(matrix: np.ndarray) -> np.ndarray:
    """Return each pair's entry for the opposite direction; 0 where the node is no source."""
    opposite = np.zeros_like(matrix)
    opposite[:, : len(matrix)] = matrix[:, : len(matrix)].T
    return opposite


@dataclass(frozen=True, eq=False)
class Measured:
    """Effects on a grid. Both arrays are 0 where nothing is known."""

    values: np.ndarray
    inverse_errors: np.ndarray  # 0 on the diagonal too: a perturbation's own gene is never scored
    own_errors: np.ndarray  # by source; infinite if its own gene was not measured

    @classmethod
    def of(cls, effects: Effects, grid: Grid) -> "Measured":
        """Return the effects of the grid's sources on its nodes."""
        values = grid.spread(effects.values, np.nan).astype(np.float32, copy=False)
        errors = grid.spread(effects.errors, np.nan).astype(np.float32, copy=False)
        unknown = ~(np.isfinite(values) & (errors > 0) & np.isfinite(errors))
        values[unknown], errors[unknown] = 0, np.inf
        own_errors = np.diag(errors).copy()
        np.fill_diagonal(errors, np.inf)
        return cls(values, 1 / errors, own_errors)

    @property
    def z(self) -> np.ndarray:
        """The effects in standard errors."""
        return self.values * self.inverse_errors


def effects_at(effects: Effects, sources: Names, targets: Names) -> tuple[np.ndarray, np.ndarray]:
    """Return each source's effect on its target, and the standard error. Both are NaN if not known."""
    values, errors = (entries(table, sources, targets) for table in (effects.values, effects.errors))
    known = np.isfinite(values) & np.isfinite(errors) & (errors > 0)
    return np.where(known, values, np.nan), np.where(known, errors, np.nan)


def entries(table: pd.DataFrame, row_names: Names, column_names: Names) -> np.ndarray:
    """Return the table's entry for each pair of names, or NaN."""
    rows, columns = table.index.get_indexer(row_names), table.columns.get_indexer(column_names)
    found = (rows >= 0) & (columns >= 0)
    values = np.full(len(rows), np.nan)
    values[found] = table.to_numpy()[rows[found], columns[found]]
    return values


def pushes(network: Network, effects: Effects, sources: Names) -> np.ndarray:
    """Return which way each source's perturbation moves its activity: -1 or 1.

    The screen's direction comes first, since the mRNA of a knockout may drift either way.
    """
    if effects.direction is not None:
        return np.full(len(sources), 1.0 if effects.direction == "up" else -1.0)
    return np.where(network.knockdown_shifts.reindex(sources).to_numpy() > 0, 1.0, -1.0)

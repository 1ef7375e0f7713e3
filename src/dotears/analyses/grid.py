"""Networks and effects laid out on the same two axes, so that an edge is a pair of numbers."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from dotears.core.effects.effects import Effects
from dotears.core.network.network import Network

CONFIRMING_Z = 2.0  # standard errors that confirm an effect which was named beforehand
RESPONDING_Z = 3.0  # standard errors that mark a response in either direction, among many pairs

_BLOCK_VALUES = 2**21

Names: TypeAlias = pd.Index | pd.Series
Pairs: TypeAlias = tuple[np.ndarray, np.ndarray]  # places of sources and of nodes, which broadcast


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

    def place(self, table: pd.DataFrame, fill: float = 0.0) -> "Placed":
        """Return the table on these axes, with `fill` where it has no entry. Nothing is copied."""
        rows, columns = table.index.get_indexer(self.sources), table.columns.get_indexer(self.nodes)
        return Placed(table.to_numpy(), rows, columns, fill)

    def blocks(self, square: bool = False) -> Iterator[Pairs]:
        """Yield all pairs, a few sources at a time. With `square`, only those whose node is a source too."""
        sources, nodes = np.arange(len(self.sources)), np.arange(len(self.sources if square else self.nodes))
        for some in np.array_split(sources, 1 + len(sources) * len(nodes) // _BLOCK_VALUES):
            yield some[:, None], nodes[None]


@dataclass(frozen=True, eq=False)
class Placed:
    """A table that is indexed by pairs of a grid. A node that is no source has `fill` in its row."""

    array: np.ndarray
    rows: np.ndarray  # of each source; -1 if the table lacks it
    columns: np.ndarray  # of each node
    fill: float

    def __getitem__(self, pairs: Pairs) -> np.ndarray:
        """Return the entries of these sources and nodes."""
        rows, columns = np.append(self.rows, -1)[np.minimum(pairs[0], len(self.rows))], self.columns[pairs[1]]
        return np.where((rows >= 0) & (columns >= 0), self.array[rows, columns], self.fill)


class Readings(NamedTuple):
    """The effects of some pairs. Both arrays are 0 where nothing is known."""

    values: np.ndarray
    inverse_errors: np.ndarray  # 0 for a perturbation's own gene too, which is never scored

    @property
    def z(self) -> np.ndarray:
        """The effects in standard errors."""
        return self.values * self.inverse_errors


class Measured:
    """Effects that are indexed by pairs of a grid."""

    def __init__(self, effects: Effects, grid: Grid) -> None:
        self._values, self._errors = grid.place(effects.values, np.nan), grid.place(effects.errors, np.nan)

    def __getitem__(self, pairs: Pairs) -> Readings:
        """Return the effects of these sources on these nodes."""
        values, errors = (each[pairs].astype(np.float32, copy=False) for each in (self._values, self._errors))
        unknown = ~(np.isfinite(values) & (errors > 0) & np.isfinite(errors))
        values[unknown], errors[unknown | (pairs[0] == pairs[1])] = 0, np.inf
        return Readings(values, 1 / errors)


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

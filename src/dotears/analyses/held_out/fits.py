"""What a method made of one half of the cells: its strongest edges, or why it has none."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from dotears.analyses.grid import Grid, Measured, Pairs
from dotears.analyses.options import TrustOptions
from dotears.core.network.network import Network
from dotears.methods.registry import METHODS


@dataclass(frozen=True)
class NoFit:
    """Why a method has no network."""

    cause: str
    timed_out: bool = False


@dataclass(frozen=True, eq=False)
class Edges:
    """Edges by their places on a grid, strongest first."""

    sources: np.ndarray
    targets: np.ndarray
    directed: np.ndarray  # False: the method joins the pair without a direction

    def __len__(self) -> int:
        """Return the number of edges."""
        return len(self.sources)

    @property
    def at(self) -> Pairs:
        """The edges as pairs of the grid."""
        return self.sources, self.targets


def claimed_edges(network: Network, options: TrustOptions) -> pd.DataFrame:
    """Return a network's edges. Of a method that ranks every pair, only those within the budget count."""
    return network.edges(
        top=None if METHODS[network.method].sparse else options.edge_budget(len(network.genes))
    )


def strengths(network: Network, grid: Grid, pairs: Pairs) -> np.ndarray:
    """Return what ranks these pairs as edges: the network's log odds if it has them, else |weight|."""
    if network.log_odds is None:
        size = np.abs(grid.place(network.weights)[pairs])
    else:
        size = np.maximum(grid.place(network.log_odds)[pairs], 0)
    return np.where(pairs[0] == pairs[1], 0, size)


def joined_pairs(network: Network, grid: Grid) -> Pairs:
    """Return the pairs that have some strength in either direction, once each, with the lower place first."""
    ranking = network.weights if network.log_odds is None else network.log_odds
    rows, columns = np.nonzero(
        ranking.to_numpy() != 0 if network.log_odds is None else ranking.to_numpy() > 0
    )
    ends = grid.sources.get_indexer(ranking.index)[rows], grid.nodes.get_indexer(ranking.columns)[columns]
    first, second = np.minimum(*ends), np.maximum(*ends)
    keys = (first * len(grid.nodes) + second)[(first >= 0) & (first < second)]
    return np.divmod(np.unique(keys), len(grid.nodes))


def strongest_edges(
    network: Network, grid: Grid, held_out: Measured, budget: int, rng: np.random.Generator
) -> Edges:
    """Return the network's `budget` strongest edges among the pairs that can be tested in some direction.

    If the method allows loops, the two directions of a pair are two edges. Otherwise only the stronger is.
    A pair with the same weight both ways is a single edge, which points either way at random.
    """
    first, second = joined_pairs(network, grid)
    testable = held_out[first, second].inverse_errors + held_out[second, first].inverse_errors > 0
    first, second = first[testable], second[testable]
    along, against = strengths(network, grid, (first, second)), strengths(network, grid, (second, first))
    directed = ~(np.isclose(along, against, rtol=1e-6, atol=0) & (network.log_odds is None))
    pairs, strength, forward = np.arange(len(first)), np.maximum(along, against), along > against
    if METHODS[network.method].allows_loops:
        weaker = np.flatnonzero(directed & (along > 0) & (against > 0))
        pairs, forward = np.append(pairs, weaker), np.append(forward, ~forward[weaker])
        strength = np.append(strength, np.minimum(along, against)[weaker])
    # Ties, which are all that an unweighted method has, must not fall by the order of the genes.
    mixed = rng.permutation(len(pairs))
    chosen = mixed[np.argsort(-strength[mixed], kind="stable")[:budget]]
    first, second, directed = first[pairs[chosen]], second[pairs[chosen]], directed[pairs[chosen]]
    forward = np.where(directed, forward[chosen], rng.random(len(chosen)) < 0.5)
    return Edges(np.where(forward, first, second), np.where(forward, second, first), directed)

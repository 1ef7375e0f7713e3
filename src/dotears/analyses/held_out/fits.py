"""What a method made of one half of the cells: its strongest edges, or why it has none."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from dotears.analyses.grid import Grid, mirrored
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
    def at(self) -> tuple[np.ndarray, np.ndarray]:
        """The index of the edges in a source × node array."""
        return self.sources, self.targets


def claimed_edges(network: Network, options: TrustOptions) -> pd.DataFrame:
    """Return a network's edges. Of a method that ranks every pair, only those within the budget count."""
    return network.edges(
        top=None if METHODS[network.method].sparse else options.edge_budget(len(network.genes))
    )


def strengths(network: Network, grid: Grid) -> np.ndarray:
    """Return what ranks a network's edges, source × node: log odds if it has them, else |weight|."""
    if network.log_odds is None:
        size = np.abs(grid.spread(network.weights))
    else:
        size = np.maximum(grid.spread(network.log_odds), 0)
    np.fill_diagonal(size, 0)
    return size


def strongest_edges(
    network: Network, grid: Grid, testable: np.ndarray, budget: int, rng: np.random.Generator
) -> Edges:
    """Return the network's `budget` strongest edges among the pairs that can be tested in some direction."""
    loops = METHODS[network.method].allows_loops
    return strongest(strengths(network, grid), testable, budget, rng, loops, network.log_odds is None)


def strongest(
    size: np.ndarray,
    testable: np.ndarray,
    budget: int,
    rng: np.random.Generator,
    loops: bool = False,
    ties_are_undirected: bool = True,
) -> Edges:
    """Return the largest entries of a source × node array as edges.

    With `loops`, the two directions of a pair are two edges. Without, only the stronger is one. A pair with
    the same size both ways is a single edge, which a coin points.
    """
    back = mirrored(size)
    first, second = np.nonzero(np.triu((size + back > 0) & (testable | mirrored(testable)), 1))
    along, against = size[first, second], back[first, second]
    directed = ~(np.isclose(along, against, rtol=1e-6, atol=0) & ties_are_undirected)
    pairs, strength, forward = np.arange(len(first)), np.maximum(along, against), along > against
    if loops:
        weaker = np.flatnonzero(directed & (along > 0) & (against > 0))
        pairs, forward = np.append(pairs, weaker), np.append(forward, ~forward[weaker])
        strength = np.append(strength, np.minimum(along, against)[weaker])
    # Ties, which are all that an unweighted method has, must not fall by the order of the genes.
    mixed = rng.permutation(len(pairs))
    chosen = mixed[np.argsort(-strength[mixed], kind="stable")[:budget]]
    first, second, directed = first[pairs[chosen]], second[pairs[chosen]], directed[pairs[chosen]]
    forward = np.where(directed, forward[chosen], rng.random(len(chosen)) < 0.5)
    return Edges(np.where(forward, first, second), np.where(forward, second, first), directed)

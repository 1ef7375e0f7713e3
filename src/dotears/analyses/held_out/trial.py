"""One method's fit to one half of the cells, beside what the other half shows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from dotears.analyses.grid import Grid, Measured, pushes
from dotears.analyses.held_out.fits import Edges, strongest_edges
from dotears.analyses.held_out.shuffled_labels import ShuffledLabels
from dotears.analyses.options import TrustOptions
from dotears.core.effects.effects import Effects
from dotears.core.network.network import Network


@dataclass(frozen=True, eq=False)
class Trial:
    """All that a score may look at."""

    network: Network
    grid: Grid
    edges: Edges  # the strongest, on `grid`
    pushes: np.ndarray  # by source: -1 or 1
    fitted: Measured  # the effects in the half that was fitted
    held_out: Measured
    shuffled: ShuffledLabels
    half: Effects  # that was fitted


def make_trial(
    network: Network,
    halves: Sequence[Effects],
    effects: Effects,
    shuffled: ShuffledLabels,
    options: TrustOptions,
    rng: np.random.Generator,
) -> Trial:
    """Cut a network that was fitted on `halves[0]` down to its strongest edges, for a test on `halves[1]`."""
    grid = Grid.of(network)
    fitted, held_out = (Measured(half, grid) for half in halves)
    budget = options.edge_budget(len(network.weights.columns))
    edges = strongest_edges(network, grid, held_out, budget, rng)
    return Trial(
        network,
        grid,
        _pointed_by_effects(edges, fitted),
        pushes(network, effects, grid.sources),
        fitted,
        held_out,
        shuffled,
        halves[0],
    )


def _pointed_by_effects(edges: Edges, fitted: Measured) -> Edges:
    """Point each undirected edge the way of the larger effect in the half that was fitted."""
    if edges.directed.all():
        return edges
    turned = ~edges.directed & (np.abs(fitted[edges.at[::-1]].z) > np.abs(fitted[edges.at].z))
    sources, targets = np.where(turned, edges.at[::-1], edges.at)
    return Edges(sources, targets, edges.directed)


def share(hits: float, among: float, n_folds: int) -> dict[str, float]:
    """Return a share with Wilson's 95% interval for one fold's edges, as the folds mostly find the same."""
    value, count, z = hits / among, among / n_folds, 1.959964
    middle = (value + z * z / (2 * count)) / (1 + z * z / count)
    reach = z * np.sqrt(value * (1 - value) / count + z * z / (4 * count * count)) / (1 + z * z / count)
    return {
        "value": value,
        "low": np.clip(middle - reach, 0, value),
        "high": np.clip(middle + reach, value, 1),
    }


def normal_pvalue(total: float, spread: float) -> float:
    """Return the one-sided p-value of a sum over the folds, given the sum of their standard deviations.

    The folds use the same two halves. Adding deviations, not variances, counts luck in both only once.
    """
    return float(stats.norm.sf(total / spread)) if spread > 0 else 1.0


def shuffled_pvalue(value: float, null: np.ndarray) -> float:
    """Return the share of shuffles that do as well, the real one among them."""
    return (1 + int((null >= value - 1e-12).sum())) / (1 + len(null))

"""Do the edges point the right way? It is a sign test over the pairs of genes."""

import zlib
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from dotears.analyses.grid import RESPONDING_Z, Grid, Pairs
from dotears.analyses.held_out.trial import Trial, share, shuffled_pvalue
from dotears.analyses.options import TrustOptions
from dotears.core.network.network import Network
from dotears.methods.registry import METHODS

_LEAST_LOG_ODDS = -4.6  # a probability of 1%; below it a method's order of the pairs says little


def which_way(trials: Sequence[Trial], options: TrustOptions) -> dict[str, Any]:
    """Return the share of edges that point from cause to effect, where only one of two genes moves the other.

    Edges whose genes move each other, or about as far either way, are counted apart as `two_way`. A pair has
    the same random sign in both folds and for every method, so that finding it twice is no further evidence.
    """
    if not any(trial.edges.directed.any() for trial in trials):
        found = any(len(trial.edges) for trial in trials)
        return {"note": "The method gives no directions." if found else "The method found no edges."}
    votes: Counter[tuple[str, str]] = Counter()  # by (cause, effect): causal less anticausal edges
    causal = anticausal = two_way = 0
    for trial in trials:
        pairs = _among_perturbed(trial, options)
        sizes = np.abs([trial.held_out[pairs].z, trial.held_out[pairs[::-1]].z])
        for first, second, along, against in zip(*pairs, *sizes, strict=True):
            source, target = trial.grid.nodes[first], trial.grid.nodes[second]
            if max(along, against) < RESPONDING_Z:
                continue
            if min(along, against) >= min(RESPONDING_Z, max(along, against) / 2):
                two_way += 1
            elif along > against:
                causal += 1
                votes[source, target] += 1
            else:
                anticausal += 1
                votes[target, source] -= 1
    n_folds = len(trials)
    counts = {"causal": causal / n_folds, "anticausal": anticausal / n_folds, "two_way": two_way / n_folds}
    if not votes:
        return {**counts, "note": "No edge joins two perturbed genes of which just one moves the other."}
    null = sum(vote * _random_signs(pair, options) for pair, vote in votes.items())
    return {
        **share(causal, causal + anticausal, n_folds),
        **counts,
        "ratio": causal / anticausal if anticausal else np.inf,
        "chance": 0.5,
        "pvalue": shuffled_pvalue(causal - anticausal, np.asarray(null)),
        "null": null,
    }


def _among_perturbed(trial: Trial, options: TrustOptions) -> Pairs:
    """Return the sources and targets of the directed edges between genes that were both perturbed.

    There may be few, and a loop claims no direction. So a method that ranks every pair adds its next best,
    each the way that it prefers, until its one-way edges fill the budget for these genes.
    """
    edges, network, grid = trial.edges, trial.network, trial.grid
    known = np.vstack([trial.held_out[block].inverse_errors > 0 for block in grid.blocks(square=True)])
    testable, chosen = known & known.T, np.zeros_like(known)
    inside = edges.targets < len(grid.sources)
    chosen[edges.sources[inside], edges.targets[inside]] = edges.directed[inside]
    chosen &= testable
    if network.log_odds is not None or not METHODS[network.method].sparse:
        free = testable & ~chosen & ~chosen.T
        free &= np.vstack([_rank(network, grid, block) > 0 for block in grid.blocks(square=True)])
        first, second = np.nonzero(free)
        rank = _rank(network, grid, (first, second))
        spare = np.flatnonzero(rank > _rank(network, grid, (second, first)))
        room = max(0, options.edge_budget(int(testable.any(axis=1).sum())) - int((chosen & ~chosen.T).sum()))
        best = spare[np.argsort(-rank[spare], kind="stable")[:room]]
        chosen[first[best], second[best]] = True
    sources, targets = np.nonzero(chosen)
    return sources, targets


def _rank(network: Network, grid: Grid, pairs: Pairs) -> np.ndarray:
    """Return how far the method prefers each pair. It is positive where that says something."""
    if network.log_odds is None:
        return np.abs(grid.place(network.weights)[pairs])
    return grid.place(network.log_odds, -np.inf)[pairs] - _LEAST_LOG_ODDS


def _random_signs(pair: tuple[str, str], options: TrustOptions) -> np.ndarray:
    """Return the pair's sign in each shuffle, as 1 or -1."""
    rng = np.random.default_rng([options.seed, *sorted(zlib.crc32(str(name).encode()) for name in pair)])
    return rng.integers(2, size=options.shuffles) * 2 - 1

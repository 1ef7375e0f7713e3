"""Do the edges point the right way? It is a sign test over the pairs of genes."""

import zlib
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from dotears.analyses.grid import RESPONDING_Z
from dotears.analyses.held_out.trial import Trial, share, shuffled_pvalue
from dotears.analyses.options import TrustOptions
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
        size = np.abs(trial.held_out.z)
        for first, second in zip(*_among_perturbed(trial, options), strict=True):
            source, target = trial.grid.nodes[first], trial.grid.nodes[second]
            along, against = size[first, second], size[second, first]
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


def _among_perturbed(trial: Trial, options: TrustOptions) -> tuple[np.ndarray, np.ndarray]:
    """Return the sources and targets of the directed edges between genes that were both perturbed.

    There may be few, and a loop claims no direction. So a method that ranks every pair adds its next best,
    each the way that it prefers, until its one-way edges fill the budget for these genes.
    """
    edges, network, n_sources = trial.edges, trial.network, len(trial.grid.sources)
    known = trial.held_out.inverse_errors[:, :n_sources] > 0
    testable = known & known.T
    chosen = np.zeros_like(trial.held_out.values, dtype=bool)
    chosen[edges.at] = edges.directed
    chosen = chosen[:, :n_sources] & testable
    if network.log_odds is not None or not METHODS[network.method].sparse:
        if network.log_odds is None:
            rank = np.abs(trial.grid.spread(network.weights)[:, :n_sources])
        else:
            rank = trial.grid.spread(network.log_odds, -np.inf)[:, :n_sources] - _LEAST_LOG_ODDS
        spare = np.flatnonzero(testable & ~chosen & ~chosen.T & (rank > np.maximum(rank.T, 0)))
        room = max(0, options.edge_budget(int(testable.any(axis=1).sum())) - int((chosen & ~chosen.T).sum()))
        chosen.flat[spare[np.argsort(-rank.flat[spare], kind="stable")[:room]]] = True
    sources, targets = np.nonzero(chosen)
    return sources, targets


def _random_signs(pair: tuple[str, str], options: TrustOptions) -> np.ndarray:
    """Return the pair's sign in each shuffle, as 1 or -1."""
    rng = np.random.default_rng([options.seed, *sorted(zlib.crc32(str(name).encode()) for name in pair)])
    return rng.integers(2, size=options.shuffles) * 2 - 1

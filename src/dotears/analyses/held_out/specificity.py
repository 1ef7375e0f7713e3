"""Are the edges specific? The nulls are shuffled networks that keep the hubs.

A screen of one pathway is mostly hubs and cannot beat them, though its edges are real. So these scores
decide nothing in the verdict.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from dotears.analyses.grid import mirrored
from dotears.analyses.held_out.fits import Edges
from dotears.analyses.held_out.rewire import rewired_hits
from dotears.analyses.held_out.trial import Responses, Trial, share, shuffled_pvalue
from dotears.analyses.options import TrustOptions

_BOOTSTRAPS = 1000
_FEWEST_PERTURBATIONS = 3


def precision(trials: Sequence[Trial], options: TrustOptions, rng: np.random.Generator) -> dict[str, Any]:
    """Return the share of edges in which either gene responds to the other's perturbation.

    Where the network joins a pair both ways, each direction needs its own response.
    """
    found = [(trial.edges_for_responses, trial.responses) for trial in trials]
    return _counted(trials) | rewiring_test(found, options.shuffles, rng)


def rewiring_test(
    found: Sequence[tuple[Edges, Responses]], shuffles: int, rng: np.random.Generator
) -> dict[str, Any]:
    """Return the precision of each fold's edges, against networks with the same degrees."""
    n_edges = sum(len(edges) for edges, _ in found)
    if not n_edges:
        return {"note": "The method found no edges."}
    hits = 0
    nulls, backgrounds = [], []
    for edges, responses in found:
        moved, allowed = responses.moved, responses.tested | mirrored(responses.tested)
        linked = moved | mirrored(moved)
        hit, two_way = np.array([linked, moved], dtype=np.int8), _two_way(edges).astype(np.int64)
        hits += int(hit[two_way, edges.sources, edges.targets].sum())
        backgrounds.append(np.triu(linked).sum() / max(np.triu(allowed).sum(), 1))
        seed = int(rng.integers(2**32))
        nulls.append(rewired_hits(*edges.at, two_way, allowed, hit, _tiers(moved), shuffles, seed))
    null = _in_step(nulls)
    return {
        **share(hits, n_edges, len(found)),
        "chance": null.mean() / n_edges,
        "pvalue": shuffled_pvalue(hits, null),
        "background": np.mean(backgrounds),
    }


def _two_way(edges: Edges) -> np.ndarray:
    return pd.MultiIndex.from_arrays(edges.at).isin(pd.MultiIndex.from_arrays(edges.at[::-1]))


def _tiers(moved: np.ndarray) -> np.ndarray:
    """Return nodes by how many others they move, and below by how many move them: 0, 1-2, 3-6, 7-14, ..."""
    degrees = np.zeros((2, moved.shape[1]))
    degrees[0, : len(moved)], degrees[1] = moved.sum(axis=1), moved.sum(axis=0)
    return np.log2(1 + degrees).astype(np.int64)


def direction(trials: Sequence[Trial], options: TrustOptions, rng: np.random.Generator) -> dict[str, Any]:
    """Return the share of edges that point from cause to effect, against a random order of the genes.

    That is harder to beat than a coin for each pair: a hub that comes first is one success, not many.
    """
    if not any(trial.edges_for_responses.directed.any() for trial in trials):
        found = any(len(trial.edges_for_responses) for trial in trials)
        note = "The method gives no directions." if found else "The method found no edges."
        return _counted(trials) | {"note": note}
    causal = decided = 0
    nulls = []
    for trial in trials:
        edges, n_sources = trial.edges_for_responses, len(trial.responses.moved)
        tested, moved = trial.responses.tested[:, :n_sources], trial.responses.moved[:, :n_sources]
        one_way = moved & ~moved.T & tested.T
        kept = edges.directed & (edges.targets < n_sources)
        sources, targets = edges.sources[kept], edges.targets[kept]
        along, against = one_way[sources, targets], one_way[targets, sources]
        causes = np.concatenate([sources[along], targets[against]])
        effects = np.concatenate([targets[along], sources[against]])
        causal += int(along.sum())
        decided += len(causes)
        place = rng.random((n_sources, options.shuffles), dtype=np.float32)
        nulls.append((place[causes] < place[effects]).sum(axis=0))
    anticausal = decided - causal
    counts = _counted(trials) | {"causal": causal / len(trials), "anticausal": anticausal / len(trials)}
    if not decided:
        return {**counts, "note": "No edge joins two genes of which just one moves the other."}
    return {
        **share(causal, decided, len(trials)),
        **counts,
        "ratio": causal / anticausal if anticausal else np.inf,
        "chance": 0.5,
        "pvalue": shuffled_pvalue(causal, _in_step(nulls)),
    }


def prediction(trials: Sequence[Trial], options: TrustOptions, rng: np.random.Generator) -> dict[str, Any]:
    """Return the correlation of the method's own predictions with the held-out shifts of the other genes.

    In a shuffled network each perturbation has the downstream effects of another.
    """
    counted, by_perturbation, nulls = _counted(trials), [], []
    for trial in trials:
        if not trial.network.weighted:
            return counted | {"note": "The method gives no weights to predict with."}
        observed = trial.responses.shifts
        others = np.isfinite(observed) & ~np.eye(len(observed), observed.shape[1], dtype=bool)
        rows = np.flatnonzero(others.any(axis=1))
        if len(rows) < _FEWEST_PERTURBATIONS:
            return counted | {"note": f"It takes {_FEWEST_PERTURBATIONS} perturbations to score predictions."}
        others = others[rows]
        x, y = _predicted_shifts(trial)[rows] * others, np.where(others, observed[rows], 0.0).astype(float)
        terms = np.column_stack([term.sum(axis=1) for term in (others, x, y, x * x, y * y, x * y)])
        by_perturbation.append(pd.DataFrame(terms, index=trial.responses.grid.sources[rows]))
        partners = rng.permuted(np.tile(np.arange(len(rows)), (options.shuffles, 1)), axis=1)
        nulls.append((x @ y.T)[partners, np.arange(len(rows))].sum(axis=1))
    sums = pd.concat(by_perturbation).groupby(level=0).sum().to_numpy()  # the folds' genes may differ
    total = sums.sum(axis=0)
    value = _correlation(*total)
    if not np.isfinite(value):
        return counted | {"note": "The network predicts no change under any perturbation."}
    null = _correlation(*total[:-1], _in_step(nulls))
    draws = rng.multinomial(len(sums), np.full(len(sums), 1 / len(sums)), _BOOTSTRAPS)
    low, high = np.quantile(np.nan_to_num(_correlation(*(draws @ sums).T)), [0.025, 0.975])
    pvalue = shuffled_pvalue(value, null)
    return counted | {"value": value, "low": low, "high": high, "chance": null.mean(), "pvalue": pvalue}


def _predicted_shifts(trial: Trial) -> np.ndarray:
    """Return every row of `Network.predict` at once, from the strongest edges only; NaN if it has none."""
    network, edges, grid = trial.network, trial.edges_for_responses, trial.responses.grid
    kept = np.zeros(trial.responses.moved.shape, dtype=bool)
    kept[edges.at] = True
    kept[edges.targets[~edges.directed], edges.sources[~edges.directed]] = True
    total = grid.spread(network.weights).astype(float) * kept
    if network.direct:
        n_sources = len(total)
        try:
            inner = np.linalg.inv(np.eye(n_sources) - total[:, :n_sources])
        except np.linalg.LinAlgError:  # a loop with a gain of exactly 1 has no steady state
            return np.full_like(total, np.nan)
        total = np.hstack([inner, inner @ total[:, n_sources:]]) / np.diag(inner)[:, None]
    return network.knockdown_shifts.reindex(grid.sources).fillna(0.0).to_numpy()[:, None] * total


def _counted(trials: Sequence[Trial]) -> dict[str, Any]:
    return {"edges": float(np.mean([len(trial.edges_for_responses) for trial in trials]))}


def _correlation(*sums: Any) -> Any:
    count, x, y, xx, yy, xy = sums
    with np.errstate(invalid="ignore", divide="ignore"):
        return (count * xy - x * y) / np.sqrt((count * xx - x * x) * (count * yy - y * y))


def _in_step(nulls: Sequence[np.ndarray]) -> np.ndarray:
    """Add the folds' shuffles luckiest to luckiest.

    The folds use the same two halves, so a pair that looks linked by luck in both scores in both.
    Adding independent shuffles would count that luck twice.
    """
    return np.sort(nulls, axis=1).sum(axis=0)

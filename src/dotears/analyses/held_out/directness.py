"""Are the edges direct? The null is a plain table of the strongest effects.

A table spends an entry on every effect. Direct edges also predict the effects at the ends of their paths,
so as many of them should explain more.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse, stats

from dotears.analyses.held_out.trial import Trial, normal_pvalue
from dotears.analyses.options import TrustOptions


def direct(trials: Sequence[Trial], options: TrustOptions, rng: np.random.Generator) -> dict[str, Any]:
    """Return the share of the held-out effects' variance that the refitted edges explain, and a table's."""
    if note := _why_untested(trials):
        return {"note": note}
    return _compare(trials, [(_plain_table(trial), True) for trial in trials])


def paths(trials: Sequence[Trial], options: TrustOptions, rng: np.random.Generator) -> dict[str, Any]:
    """Return the share of A's effect on C that B accounts for, over the paths A → B → C without A → C.

    Read as a plain table, the same edges predict no effect there, but for that of a shared programme.
    """
    if note := _why_untested(trials):
        return {"note": note}
    ends = [_path_ends(trial) for trial in trials]
    if not any(end.any() for end in ends):
        return {"note": "The edges form no path through a middle gene."}
    return _compare(
        trials, [(trial.refitted.by_programmes, end) for trial, end in zip(trials, ends, strict=True)]
    )


def _why_untested(trials: Sequence[Trial]) -> str:
    if not trials[0].network.direct:
        return "The method gives total effects or associations, not direct effects."
    return "" if any(len(trial.edges) for trial in trials) else "The method found no edges."


def _compare(trials: Sequence[Trial], rivals: Sequence[tuple[np.ndarray, Any]]) -> dict[str, Any]:
    """Return the score, given each trial's table of predicted effects and the mask of those that count."""
    sums = np.zeros(5)
    for trial, (rival, scored) in zip(trials, rivals, strict=True):
        observed, scale = trial.held_out.z, trial.held_out.inverse_errors * scored
        network, table = (trial.refitted.by_edges + trial.refitted.by_programmes) * scale, rival * scale
        sums += [
            _gain(network, observed).sum(dtype=float),
            _gain(table, observed).sum(dtype=float),
            # The halves' noise is independent, so their product estimates the variance that is not noise.
            (trial.fitted.values * scale * observed).sum(dtype=float),
            2 * trial.shuffled.spread(network - table, trial.grid),
            2 * trial.shuffled.spread(network, trial.grid),
        ]
    gain, table_gain, signal, spread_of_lead, spread = sums
    result = {"gain": gain / len(trials), "pvalue": normal_pvalue(gain - table_gain, spread_of_lead)}
    signal = max(signal, gain, table_gain)
    if not signal > 0:
        return result | {"note": "The halves share no effects to explain."}
    reach = stats.norm.ppf(0.975) * spread
    return result | {
        "value": gain / signal,
        "low": (gain - reach) / signal,
        "high": min(1.0, (gain + reach) / signal),
        "chance": table_gain / signal,
    }


def _gain(predicted: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Return how much smaller each squared error is than that of predicting no effect."""
    return predicted * (2 * observed - predicted)


def _plain_table(trial: Trial) -> np.ndarray:
    """Return the fitted half's strongest effects, as many as the network has numbers, and 0 for the rest.

    The table may stop early, wherever that suits it best in the held-out half. Otherwise a network could
    win merely because the table was made to list noise.
    """
    size, table = np.abs(trial.fitted.z).ravel(), np.zeros_like(trial.held_out.z)
    if n_entries := min(trial.refitted.n_numbers, len(size)):
        top = np.argpartition(-size, n_entries - 1)[:n_entries]
        top = top[np.argsort(-size[top], kind="stable")]
        predicted = trial.fitted.values.flat[top] * trial.held_out.inverse_errors.flat[top]
        kept = np.argmax(np.append(0, np.cumsum(_gain(predicted, trial.held_out.z.flat[top]))))
        table.flat[top[:kept]] = trial.fitted.values.flat[top[:kept]]
    return table


def _path_ends(trial: Trial) -> np.ndarray:
    """Return where two edges lead from a source to a node and no single one does, source × node."""
    shape = trial.held_out.z.shape
    joined = sparse.csr_array((np.ones(len(trial.edges), dtype=bool), trial.edges.at), shape=shape)
    ends = (joined[:, : shape[0]] @ joined).toarray()
    ends[trial.edges.at] = False
    return ends & (trial.held_out.inverse_errors > 0)

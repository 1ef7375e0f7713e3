"""Every method's scores on the cells that its fit never saw. A new score is a line in `SCORES`."""

import logging
import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from dotears._support.errors import InputError
from dotears.analyses.held_out import directness, reality, which_way
from dotears.analyses.held_out.fits import NoFit
from dotears.analyses.held_out.shuffled_labels import ShuffledLabels
from dotears.analyses.held_out.trial import Trial, make_trial
from dotears.analyses.options import TrustOptions
from dotears.core.effects.effects import Effects
from dotears.core.network.network import Network

log = logging.getLogger(__name__)


# Each tests one method on both folds, and returns columns of the table. If it also returns `null`, its
# statistic in shuffles that all methods share, methods that agree cost one another less than by Bonferroni.
# The first must pass before the others count.
SCORES = {"real": reality.real, "which_way": which_way.which_way, "direct": directness.direct}
_COLUMNS = [
    *("method", "score", "value", "low", "high", "chance", "pvalue", "padj", "beats_chance", "conclusive"),
    *("edges", "causal", "anticausal", "ratio", "two_way"),
    *("lead_low", "lead_high", "edges_alone", "denoised", "gain", "folds", "note", "timed_out"),
]
NO_HALVES = "There are no cells to hold out."


def held_out_scores(
    fits: Mapping[str, Sequence[Network | NoFit]],
    effects: Effects,
    halves: Sequence[Effects] | None,
    options: TrustOptions,
) -> pd.DataFrame:
    """Return a row for each method and score: each half's fit against the other half's effects.

    Args:
        fits: Each method's network on half 0 and on half 1, or why there is none.
        effects: The effects in all cells.
        halves: The effects in each half, or None if nothing could be held out.
        options: The budget of edges, the shuffles and the level.

    Returns:
        `value` with its 95% interval `low` to `high`, and `chance` and `pvalue` from the score's null. `padj`
        allows for all methods, and `beats_chance` is `padj <= level`. `conclusive` is False where the screen
        shows too little for any network to pass. A score that does not exist is NaN, and `note` says why.
        A method without scores has `folds` = 0.
    """
    _check_shuffles(len(fits), options)
    shuffled = ShuffledLabels.of(effects)
    rows = []
    for method, networks in fits.items():
        failure = _failure(networks, halves)
        if failure or halves is None:
            rows += _unscored(method, failure or NoFit(NO_HALVES), warn=halves is not None)
            continue
        trials = [
            make_trial(
                network,
                (halves[half], halves[1 - half]),
                effects,
                shuffled,
                options,
                _rng(options, method, half),
            )
            for half, network in enumerate(networks)
            if isinstance(network, Network)
        ]
        rows += _scored(method, trials, options)
    table = pd.DataFrame(rows).reindex(columns=[*_COLUMNS, "null"])
    table = _adjusted(table, len(fits), options.level)[_COLUMNS]
    return table.assign(conclusive=_conclusive(table, halves, options))


def _check_shuffles(n_methods: int, options: TrustOptions) -> None:
    needed = int(np.ceil(2 * n_methods / options.level))
    if options.shuffles < needed:
        raise InputError(
            f"With {options.shuffles} shuffles, {n_methods} methods cannot be told from chance at level "
            f"{options.level}. Set `trust.shuffles` to {needed} or more."
        )


def _failure(networks: Sequence[Network | NoFit], halves: Sequence[Effects] | None) -> NoFit | None:
    for network in networks:
        if isinstance(network, NoFit):
            return network
        if not np.isfinite(network.weights.to_numpy()).all():
            return NoFit("Its weights are not finite.")
    return None


def _unscored(method: str, failure: NoFit, warn: bool) -> list[dict[str, Any]]:
    if warn:
        log.warning("%s has no held-out scores. %s", method, failure.cause)
    shared = {"method": method, "folds": 0, "note": failure.cause, "timed_out": failure.timed_out}
    return [shared | {"score": name} for name in SCORES]


def _scored(method: str, trials: Sequence[Trial], options: TrustOptions) -> list[dict[str, Any]]:
    n_edges = float(np.mean([len(trial.edges) for trial in trials]))
    shared = {"method": method, "edges": n_edges, "folds": len(trials), "note": "", "timed_out": False}
    return [shared | {"score": name} | test(trials, options) for name, test in SCORES.items()]


def _adjusted(table: pd.DataFrame, n_methods: int, level: float) -> pd.DataFrame:
    """Add `padj` and `beats_chance`, which hold each question's risk of a lucky pass over all methods."""
    pvalues = table.pivot(index="method", columns="score", values="pvalue").astype(float)
    padj = pd.DataFrame(index=pvalues.index)
    table = table.set_index(["score", "method"], drop=False)
    for score in SCORES:
        nulls, own = table.loc[score, "null"].dropna(), pvalues[score]
        own = _least_of_shuffles(own, nulls) if len(nulls) else np.minimum(1, n_methods * own)
        padj[score] = own if score == "real" else np.maximum(own, padj["real"].fillna(1))
        for method in own.index[(own <= level) & (padj[score] > level)]:
            table.loc[(score, method), "note"] = "Not counted, as the method's edges did not beat chance."
    adjusted = np.array([padj.at[method, score] for score, method in table.index])
    return table.assign(padj=adjusted, beats_chance=adjusted <= level).reset_index(drop=True)


def _least_of_shuffles(pvalues: pd.Series, nulls: pd.Series) -> pd.Series:
    """Return how often any method has as small a p-value in the same shuffle (Westfall and Young)."""
    as_good = stats.rankdata(-np.vstack(nulls.tolist()), method="max", axis=1)
    n_shuffles = as_good.shape[1]
    least = ((1 + as_good) / (1 + n_shuffles)).min(axis=0)
    return pvalues.map(lambda p: (1 + (least <= p + 1e-12).sum()) / (1 + n_shuffles), na_action="ignore")


def _conclusive(table: pd.DataFrame, halves: Sequence[Effects] | None, options: TrustOptions) -> pd.Series:
    """Return for each row whether there was enough to go by for a pass."""
    n_methods, is_real = table["method"].nunique(), table["score"] == "real"
    any_passed = bool(table.loc[is_real, "beats_chance"].any())
    could_pass = any_passed or (halves is not None and _share_effects(halves, options.level / n_methods))
    on_this_screen = any_passed | (is_real & could_pass)
    # Whether the sign test can be passed depends on the method's own pairs.
    enough_pairs = table["beats_chance"] | (
        0.5 ** (table["causal"] + table["anticausal"]) <= options.level / n_methods
    )
    return on_this_screen.mask(table["score"] == "which_way", enough_pairs)


def _share_effects(halves: Sequence[Effects], level: float) -> bool:
    """Return whether some effect on another gene shows in both halves, beyond luck among all the pairs."""
    axes = halves[0].values.axes
    first, second = (
        halves[0].z_scores(),
        halves[1].z_scores().reindex(index=axes[0], columns=axes[1], fill_value=0),
    )
    one, other = first.to_numpy(), second.to_numpy()
    weaker = np.maximum(np.minimum(one, other), -np.maximum(one, other))  # negative where the signs differ
    weaker[halves[0].own_entries] = 0
    return bool(2 * stats.norm.sf(weaker.max(initial=0)) ** 2 * weaker.size <= level)


def _rng(options: TrustOptions, method: str, stream: int) -> np.random.Generator:
    """Return a method's own stream, so that its scores do not depend on which others run beside it."""
    return np.random.default_rng([options.seed, zlib.crc32(method.encode()), stream])

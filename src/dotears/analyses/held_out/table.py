"""Every method's scores on the cells that its fit never saw. A new score is a line in `SCORES`."""

import logging
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from dotears._support.errors import InputError
from dotears.analyses.held_out import directness, reality, specificity, which_way
from dotears.analyses.held_out.fits import NoFit, strongest
from dotears.analyses.held_out.shuffled_labels import ShuffledLabels
from dotears.analyses.held_out.trial import Responses, Trial, make_trial
from dotears.analyses.options import TrustOptions
from dotears.core.effects.effects import Effects
from dotears.core.network.network import Network
from dotears.core.square import SquareScreen
from dotears.methods.registry import METHODS

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Score:
    """A test of one method on both folds.

    `test` returns columns of the table. If it also returns `null`, its statistic in shuffles that all
    methods share, methods that agree cost one another less than under Bonferroni's correction.
    """

    name: str
    question: str
    test: Callable[[Sequence[Trial], TrustOptions, np.random.Generator], dict[str, Any]]
    after: str | None = None  # the earlier score that must pass first


SCORES = [
    Score("real", "real", reality.real),
    Score("which_way", "which way", which_way.which_way, after="real"),
    Score("direct", "direct", directness.direct, after="real"),
    Score("paths", "direct", directness.paths, after="real"),
    Score("precision", "specific", specificity.precision),
    # Scaling by totals gives directed, predictable shifts without any edge. Only rewiring allows for them.
    Score("direction", "specific", specificity.direction, after="precision"),
    Score("prediction", "specific", specificity.prediction, after="precision"),
]
_COLUMNS = [
    *("method", "score", "value", "low", "high", "chance", "pvalue", "padj", "beats_chance", "conclusive"),
    *("edges", "causal", "anticausal", "ratio", "background", "folds", "note"),
    *("question", "two_way", "gain", "timed_out"),
]
NO_HALVES = "There are no cells to hold out."


def held_out_scores(
    fits: Mapping[str, Sequence[Network | NoFit]],
    effects: Effects,
    halves: Sequence[Effects] | None,
    options: TrustOptions,
    test_cells: Sequence[tuple[SquareScreen, pd.DataFrame]] | None = None,
) -> pd.DataFrame:
    """Return a row for each method and score: each half's fit against the other half's effects.

    Args:
        fits: Each method's network on half 0 and on half 1, or why there is none.
        effects: The effects in all cells.
        halves: The effects in each half, or None if nothing could be held out.
        options: The budget of edges, the shuffles and the level.
        test_cells: For each fit, the square view of the other half and its differential expression. The
            specificity of a method that fits cells is judged on these, as the paper would.

    Returns:
        `value` with its 95% interval `low` to `high`, and `chance` and `pvalue` from the score's null. `padj`
        allows for all methods, and `beats_chance` is `padj <= level`. `conclusive` is False where the screen
        shows too little for any network to pass. A score that does not exist is NaN, and `note` says why.
        A method without scores has `folds` = 0.
    """
    _check_shuffles(len(fits), options)
    shuffled = ShuffledLabels.of(effects)
    paper = [Responses.of_cells(*fold) for fold in test_cells or ()]
    paper = paper if all(responses.tested.any() for responses in paper) else []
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
                paper[half] if paper and METHODS[method].fit_cells else None,
                options,
                _rng(options, method, half),
            )
            for half, network in enumerate(networks)
            if isinstance(network, Network)
        ]
        rows += _scored(method, trials, options)
    table = pd.DataFrame(rows).reindex(columns=[*_COLUMNS, "null"])
    table = _adjusted(table, len(fits), options.level)[_COLUMNS]
    return table.assign(conclusive=_conclusive(table, halves, paper, options))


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
    return [shared | {"score": score.name, "question": score.question} for score in SCORES]


def _scored(method: str, trials: Sequence[Trial], options: TrustOptions) -> list[dict[str, Any]]:
    n_edges = float(np.mean([len(trial.edges) for trial in trials]))
    shared = {"method": method, "edges": n_edges, "folds": len(trials), "note": "", "timed_out": False}
    rng = _rng(options, method, len(trials))
    return [
        shared | {"score": score.name, "question": score.question} | score.test(trials, options, rng)
        for score in SCORES
    ]


def _adjusted(table: pd.DataFrame, n_methods: int, level: float) -> pd.DataFrame:
    """Add `padj` and `beats_chance`, which hold each question's risk of a lucky pass over all methods."""
    pvalues = table.pivot(index="method", columns="score", values="pvalue").astype(float)
    padj = pd.DataFrame(index=pvalues.index)
    table = table.set_index(["score", "method"], drop=False)
    for score in SCORES:
        siblings = [
            other.name for other in SCORES if (other.question, other.after) == (score.question, score.after)
        ]
        nulls = table.loc[score.name, "null"].dropna()
        own = _holm(pvalues[siblings])[score.name]
        own = _least_of_shuffles(own, nulls) if len(nulls) else np.minimum(1, n_methods * own)
        padj[score.name] = own if score.after is None else np.maximum(own, padj[score.after].fillna(1))
        for method in own.index[(own <= level) & (padj[score.name] > level)]:
            gate = "edges" if score.after == "real" else score.after
            table.loc[(score.name, method), "note"] = (
                f"Not counted, as the method's {gate} did not beat chance."
            )
    adjusted = np.array([padj.at[method, score] for score, method in table.index])
    return table.assign(padj=adjusted, beats_chance=adjusted <= level).reset_index(drop=True)


def _holm(pvalues: pd.DataFrame) -> pd.DataFrame:
    """Return Holm's correction within each row."""
    order = np.argsort(pvalues.to_numpy(), axis=1)
    ranked = np.take_along_axis(pvalues.to_numpy(), order, axis=1) * np.arange(pvalues.shape[1], 0, -1)
    corrected = np.take_along_axis(np.maximum.accumulate(ranked, axis=1), np.argsort(order, axis=1), axis=1)
    return pd.DataFrame(corrected, index=pvalues.index, columns=pvalues.columns)


def _least_of_shuffles(pvalues: pd.Series, nulls: pd.Series) -> pd.Series:
    """Return how often any method has as small a p-value in the same shuffle (Westfall and Young)."""
    as_good = stats.rankdata(-np.vstack(nulls.tolist()), method="max", axis=1)
    n_shuffles = as_good.shape[1]
    least = ((1 + as_good) / (1 + n_shuffles)).min(axis=0)
    return pvalues.map(lambda p: (1 + (least <= p + 1e-12).sum()) / (1 + n_shuffles), na_action="ignore")


def _conclusive(
    table: pd.DataFrame, halves: Sequence[Effects] | None, paper: Sequence[Responses], options: TrustOptions
) -> pd.Series:
    """Return for each row whether there was enough to go by for a pass."""
    n_methods = table["method"].nunique()
    passed = table.groupby("question")["beats_chance"].transform("any")
    could_pass = {"real": halves is not None and _share_effects(halves, options.level / n_methods)}
    if paper:
        rngs = [_rng(options, "perfect", stream) for stream in range(3)]
        budgets = [options.edge_budget(len(responses.moved)) for responses in paper]
        perfect = [
            (strongest(responses.moved * 1.0, responses.tested, budget, rng), responses)
            for responses, budget, rng in zip(paper, budgets, rngs, strict=False)
        ]
        at_best = specificity.rewiring_test(perfect, options.shuffles, rngs[2]).get("pvalue", 1.0)
        could_pass["specific"] = n_methods * at_best <= options.level
    could_pass["direct"] = bool(table.loc[table["score"] == "real", "beats_chance"].any())
    on_this_screen = passed | table["question"].isin(
        [question for question, could in could_pass.items() if could]
    )
    # Whether a coin can be beaten depends on the method's own pairs.
    enough_pairs = table["beats_chance"] | (
        0.5 ** (table["causal"] + table["anticausal"]) <= options.level / n_methods
    )
    return on_this_screen.mask(table["score"] == "which_way", enough_pairs)


def _share_effects(halves: Sequence[Effects], level: float) -> bool:
    """Return whether some effect on another gene shows in both halves, beyond luck among all the pairs."""
    first, second = (half.values / half.errors for half in halves)
    second = second.reindex_like(first)
    weaker = np.fmin(first.abs(), second.abs()).where(first * second > 0, 0.0)
    own = np.zeros(first.shape, dtype=bool)
    own[halves[0].own_entries] = True
    return bool(2 * stats.norm.sf(weaker.to_numpy()[~own].max(initial=0)) ** 2 * first.size <= level)


def _rng(options: TrustOptions, method: str, stream: int) -> np.random.Generator:
    """Return a method's own stream, so that its scores do not depend on which others run beside it."""
    return np.random.default_rng([options.seed, zlib.crc32(method.encode()), stream])

"""From `Effects` to an `Estimate`: find the sources, run the rounds, and name the result."""

import logging
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from dotears._support.wording import counted
from dotears.core.effects.effects import Effects
from dotears.core.network.network import Network
from dotears.core.network.prediction import effects_through_edges
from dotears.evidence.edge_lists import reference_links
from dotears.io.gene_lists import named_among
from dotears.methods.estimate import Estimate
from dotears.methods.posterior.activity import Activity, activity_of
from dotears.methods.posterior.covariance import covariance_of
from dotears.methods.posterior.equations import equations_of
from dotears.methods.posterior.groups import Group, groups_of, hand_to_members, regulators_odds_ratio
from dotears.methods.posterior.inference import Problem, infer
from dotears.methods.posterior.judging import Positions
from dotears.methods.posterior.method import PosteriorOptions
from dotears.methods.posterior.shares import shares_of
from dotears.methods.posterior.table import NONE, SortedEffects, sorted_effects
from dotears.methods.settings import FitSettings
from dotears.modules.structure import programmes_beyond, structure_of

log = logging.getLogger(__name__)

_NO_WEIGHT_BELOW = float(np.log(0.01 / 0.99))  # the log odds of an edge whose weight is given as 0


@dataclass(frozen=True, eq=False)
class _Fit:
    log_odds: np.ndarray  # gene × active row
    weights: np.ndarray
    details: dict[str, Any] = field(default_factory=lambda: {"converged": True, "rounds": 0})


def fit_posterior(effects: Effects, settings: FitSettings, options: PosteriorOptions) -> Estimate:
    """Return the network of the single perturbations × the genes, both in the order of `effects`."""
    structure, table = structure_of(effects), sorted_effects(effects)
    listed = named_among(settings.regulators, table.rows, "regulators") if settings.regulators else None
    activity = activity_of(table, effects.direction)
    # One BLAS thread, since the last digits of a sum depend on how it was shared out.
    with threadpool_limits(1, "blas"):
        alike = [table.rows.get_indexer(members) for members in structure.groups.values()]
        groups = groups_of(structure, table, activity, shares_of(table, activity, alike, structure))
        shares = shares_of(table, activity, [group.rows for group in groups], structure)
        fit = _fit_active(effects, table, activity, groups, shares, settings, options)

    given_rows = table.rows.get_indexer(effects.values.index)
    rows, genes = given_rows[table.single[given_rows]], table.genes.get_indexer(effects.values.columns)
    names, active = table.rows[rows], activity.active[rows]
    members = {group.name: table.rows[group.rows].tolist() for group in groups}
    shifts = activity.change[rows] * table.unit
    del table

    def as_given(values: np.ndarray, fill: float) -> np.ndarray:
        result = np.full((len(rows), len(genes)), fill, dtype=np.float32)
        result[active] = values.T[np.ix_(np.cumsum(activity.active)[rows[active]] - 1, genes)]
        return result

    fit.weights[fit.log_odds < _NO_WEIGHT_BELOW] = 0
    weights, log_odds = as_given(fit.weights, 0.0), as_given(fit.log_odds, -np.inf)
    details = fit.details | {
        "inactive_perturbations": names[~active].tolist(),
        "inferred_activity": names[activity.inferred[rows]].tolist(),
    }
    del fit
    if listed is not None:
        alone = ~names.isin([member for own in members.values() for member in own])
        ratio = regulators_odds_ratio(names[alone].isin(listed), (log_odds[alone] > 0).any(axis=1))
        details["regulators"] = {"perturbed": int(names.isin(listed).sum()), "odds_ratio": ratio}
        for own in members.values() if ratio > 1 else ():
            own.sort(key=lambda member: member not in listed)
    further: dict[str, Any] = {"groups": members, "shares": pd.Series(shares[rows], names)}
    if len(structure.loadings):
        frame = pd.DataFrame(weights, names, effects.values.columns, copy=False)
        by_edges = effects_through_edges(Network(frame, pd.Series(shifts, names), **further))
        further["programme_scores"], further["programme_loadings"] = programmes_beyond(
            effects, names, by_edges
        )
    further["effects"] = effects.values if len(names) == len(effects.values) else effects.values.loc[names]
    return Estimate(
        weights, details, shifts, log_odds, names.tolist(), effects.values.columns.tolist(), further
    )


def _fit_active(
    effects: Effects,
    table: SortedEffects,
    activity: Activity,
    groups: list[Group],
    shares: np.ndarray,
    settings: FitSettings,
    options: PosteriorOptions,
) -> _Fit:
    active = activity.sources
    hinted = _hinted_pairs(settings.hints, table, active)
    if not activity.active.any():
        return _Fit(*np.zeros((2, len(table.genes), 0)))
    equations = equations_of(table, activity, groups, shares)
    cells = _cells(effects, table.genes)
    covariance = None if cells is None else covariance_of(cells, equations.own_gene)
    problem = Problem(equations, covariance, hinted, settings.threads)
    answer, state = infer(problem, options.max_rounds, options.tolerance)
    for source, group in enumerate(groups, len(active)):
        scale = group.changes / activity.change[group.rows]
        hand_to_members(*answer, source, np.searchsorted(active, group.rows), scale)
    if not state.converged:
        log.warning(
            "posterior did not converge in %s: the last one still moved the probabilities by %.1f%% of their "
            "sum. Some edges may change with more rounds, which the method's option `max_rounds` allows.",
            counted(options.max_rounds, "round"),
            100 * state.change,
        )
    details = {
        "converged": state.converged,
        "rounds": state.n_rounds,
        "last_change": state.change,
        "extra_noise": state.noise.extra**0.5 * table.unit,
        "outlier_share": sum(state.prior.tails.outliers),
        "alternative_odds": state.alternative_odds,
    }
    if settings.hints is not None:
        details["hints"] = {"pairs": len(hinted[0]), "odds_ratio": state.prior.hint_factor}
    reported = np.flatnonzero(activity.active[active])
    return _Fit(answer.log_odds[:, reported], answer.weights[:, reported], details)


def _hinted_pairs(path: str | None, table: SortedEffects, active: np.ndarray) -> Positions:
    """Return the genes and sources of a list's edges. An undirected link gives both."""
    if path is None:
        return np.zeros(0, dtype=int), np.zeros(0, dtype=int)
    links = reference_links(path, table.genes.union(table.rows[table.single]).tolist())
    ends = links.pairs[["source", "target"]].to_numpy()
    if not links.directed:
        ends = np.vstack([ends, ends[:, ::-1]])
    source, gene = table.rows[active].get_indexer(ends[:, 0]), table.genes.get_indexer(ends[:, 1])
    usable = (source != NONE) & (gene != NONE)
    return gene[usable], source[usable]


def _cells(effects: Effects, genes: pd.Index) -> np.ndarray | None:
    """Return a float32 copy of the cells' residuals, cell × gene, with 0 for what is not finite."""
    if effects.residual_sample is None or len(effects.residual_sample) < 2:
        return None
    cells = np.take(effects.residual_sample, effects.values.columns.get_indexer(genes), axis=1)
    return np.nan_to_num(cells.astype(np.float32, copy=False), copy=False, posinf=0.0, neginf=0.0)

"""From `Effects` to an `Estimate`: find the active perturbations, run the rounds, and name the result."""

import logging
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from dotears._support.wording import counted
from dotears.core.effects.effects import Effects
from dotears.methods.estimate import Estimate
from dotears.methods.posterior.activity import Activity, activity_of
from dotears.methods.posterior.covariance import covariance_of
from dotears.methods.posterior.doubts import averaged
from dotears.methods.posterior.equations import equations_of
from dotears.methods.posterior.hints import hinted_pairs
from dotears.methods.posterior.inference import Problem, infer
from dotears.methods.posterior.programmes import describe_programmes
from dotears.methods.posterior.table import Table, table_of

log = logging.getLogger(__name__)

_NO_WEIGHT_BELOW = float(np.log(0.01 / 0.99))  # the log odds of an edge whose weight is given as 0


def fit_posterior(
    effects: Effects, hints: str | None, max_rounds: int, tolerance: float, threads: int | None
) -> Estimate:
    """Return the network of the single perturbations × the genes, both in the order of `effects`."""
    table = table_of(effects)
    activity = activity_of(table, effects.direction)
    given_rows = table.rows.get_indexer(effects.values.index)
    rows, genes = given_rows[table.single[given_rows]], table.genes.get_indexer(effects.values.columns)
    # One BLAS thread, since the last digits of a sum depend on how it was shared out.
    with threadpool_limits(1, "blas"):
        log_odds, weights, details = _fit_active(
            effects, table, activity, hints, max_rounds, tolerance, threads
        )

    def as_given(values: np.ndarray, fill: float) -> np.ndarray:
        active = activity.active[rows]
        result = np.full((len(rows), len(genes)), fill)
        result[active] = values.T[np.ix_(np.cumsum(activity.active)[rows[active]] - 1, genes)]
        return result

    weights[log_odds < _NO_WEIGHT_BELOW] = 0
    names = table.rows[rows]
    details |= {
        "inactive_perturbations": names[~activity.active[rows]].tolist(),
        "inferred_activity": names[activity.inferred[rows]].tolist(),
    }
    return Estimate(
        weights=as_given(weights, 0.0),
        details=details,
        knockdown_shifts=activity.change[rows] * table.unit,
        log_odds=as_given(log_odds, -np.inf),
        sources=names.tolist(),
        targets=table.genes[genes].tolist(),
        further={"effects": effects.values.loc[names]},
    )


def _fit_active(
    effects: Effects,
    table: Table,
    activity: Activity,
    hints: str | None,
    max_rounds: int,
    tolerance: float,
    threads: int | None,
) -> tuple[np.ndarray, np.ndarray, dict[str, Any]]:
    """Return the log odds and the weights, gene × active row, and the details of the fit."""
    hinted = hinted_pairs(hints, table, activity.active)
    if not activity.active.any():
        log_odds, weights = np.zeros((2, len(table.genes), 0))
        return log_odds, weights, {"converged": True, "rounds": 0, "programmes": []}
    equations = equations_of(table, activity)
    cells = _cells(effects, table.genes)
    covariance = None if cells is None else covariance_of(cells, equations.own_gene)

    problem = Problem(equations, covariance, hinted, threads)
    answer, state = infer(problem, True, max_rounds, tolerance)
    fits = [state]
    if state.programmes.has_narrow:
        other, other_state = infer(problem, False, max_rounds, tolerance)
        answer = averaged(answer, other)
        fits.append(other_state)
    converged, change = all(fit.converged for fit in fits), max(fit.change for fit in fits)
    if not converged:
        log.warning(
            "posterior did not converge in %s: the last one still moved the probabilities by %.1f%% of their "
            "sum. Some edges may change with more rounds, which the method's option `max_rounds` allows.",
            counted(max_rounds, "round"),
            100 * change,
        )
    details = {
        "converged": converged,
        "rounds": sum(fit.n_rounds for fit in fits),
        "last_change": change,
        "extra_noise": state.noise.extra**0.5 * table.unit,
        "outlier_share": sum(state.prior.tails.outliers),
        "programmes": describe_programmes(state.programmes, table, equations, cells),
    }
    if hints is not None:
        details["hints"] = {"pairs": len(hinted[0]), "odds_ratio": state.prior.hint_factor}
    return answer.log_odds, answer.weights, details


def _cells(effects: Effects, genes: pd.Index) -> np.ndarray | None:
    """Return a float32 copy of the cells' residuals, cell × gene, with 0 for what is not finite."""
    if effects.residual_sample is None or len(effects.residual_sample) < 2:
        return None
    cells = np.take(effects.residual_sample, effects.values.columns.get_indexer(genes), axis=1)
    return np.nan_to_num(cells.astype(np.float32, copy=False), copy=False, posinf=0.0, neginf=0.0)

"""The paper's estimator and its variants: least squares, with each gene weighted by 1/ω, and a lasso."""

import logging
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dotears._support.errors import InputError
from dotears._support.wording import format_names
from dotears.core.square import SquareScreen
from dotears.methods.cross_validation import choose_l1
from dotears.methods.estimate import Estimate
from dotears.methods.record import PAPER_L1, Method, Tuning
from dotears.methods.settings import FitSettings
from dotears.methods.solvers import lagrangian
from dotears.methods.solvers.moments import Moments, Pooling, filled, knockdown_variances, moments_of
from dotears.methods.solvers.order import path, search

log = logging.getLogger(__name__)


def fit(screen: SquareScreen, settings: FitSettings) -> Estimate:
    """Fit dotears to the controls and every knockdown."""
    return fit_least_squares(screen, settings, "all")


def fit_without_controls(screen: SquareScreen, settings: FitSettings) -> Estimate:
    """Fit dotears to the knockdowns alone, which leaves the controls for a test."""
    return fit_least_squares(screen, settings, "knockdowns")


def fit_controls_only(screen: SquareScreen, settings: FitSettings) -> Estimate:
    """Minimise the loss on the controls alone; the knockdowns give only ω."""
    return fit_least_squares(screen, settings, "controls")


def fit_least_squares(
    screen: SquareScreen, settings: FitSettings, pooling: Pooling, *, unit_variances: bool = False
) -> Estimate:
    """Fit any variant, by either solver. With `unit_variances`, every ω is 1, as in NO TEARS."""
    variances = np.ones(len(screen.genes)) if unit_variances else _variances(screen)
    chosen: dict[str, Any] = {"l1": PAPER_L1 if settings.l1 is None else settings.l1}
    if settings.l1 == "cv":
        chosen = choose_l1(screen, pooling, variances, settings)
    l1 = chosen["l1"] = float(chosen["l1"])
    moments = moments_of(screen, pooling)
    if l1 == 0 and moments.degrees.min() < len(screen.genes) - 1:
        raise InputError(
            f"There are too few cells for {len(screen.genes)} genes, so with `l1` = 0 many networks fit "
            "perfectly. Give `l1` above 0, or fewer genes."
        )
    solve = _by_order if settings.solver == "order" else _by_lagrangian
    weights, details = solve(moments, variances, l1, settings)
    return Estimate(weights, chosen | details)


def _variances(screen: SquareScreen) -> np.ndarray:
    variances = knockdown_variances(screen)
    flat = [gene for gene, variance in zip(screen.genes, variances, strict=True) if variance == 0]
    if len(flat) == len(variances):
        raise InputError(
            "No gene varies between the cells of its own knockdown, and dotears weights each gene by that "
            "variance. Use the method likelihood or shift, which do without it."
        )
    if flat:
        log.warning(
            "No variance in the gene's own knockdown, so the other genes' median stands in: %s",
            format_names(flat),
        )
    return filled(variances)


def _by_order(
    moments: Moments, variances: np.ndarray, l1: float, settings: FitSettings
) -> tuple[np.ndarray, dict[str, Any]]:
    score = path.lasso_score(moments.grams, variances, l1)
    state, details = path.solve(score, settings)
    weights = search.weights_of(state)
    loss, gradient = moments.loss(weights, variances)
    objective = loss + l1 * float(np.abs(weights).sum())
    excess = np.where(weights == 0, np.abs(gradient) - l1, np.abs(gradient + l1 * np.sign(weights)))
    residual = float(excess[state.rank[:, None] < state.rank].max(initial=0))
    return weights, {"objective": objective, "optimality_residual": residual, **details}


def _by_lagrangian(
    moments: Moments, variances: np.ndarray, l1: float, settings: FitSettings
) -> tuple[np.ndarray, dict[str, Any]]:
    weights, cyclicity = lagrangian.solve(partial(moments.loss, variances=variances), len(variances), l1)
    return weights, {"objective": moments.objective(weights, variances, l1), "cyclicity": cyclicity}


def _weighted_loss(environments: slice) -> Tuning:
    """Return the tuning by the loss of dotears in these environments, of which the controls are the first."""

    def loss(errors: np.ndarray, weights: np.ndarray, train: SquareScreen) -> float:
        variances = [train.values[train.rows_of(gene), gene].var(ddof=1) for gene in range(len(weights))]
        return float((errors / variances)[environments].sum())

    return Tuning(loss=loss)


_DOTEARS = Method(
    name="dotears",
    summary="fits an acyclic linear model by least squares with a lasso penalty, weighting each gene by its "
    "variance under its own knockdown",
    role="ours",
    fit_cells=fit,
    needs_knockdowns=True,
    settings=("l1", "solver", "restarts", "time_budget", "seed"),
    cross_validates=True,
    cost=lambda settings: "quick" if settings.solver == "order" else "slow",
    citation="Xue, Rao, Sankararaman and Pimentel (2025). dotears: Scalable and consistent directed acyclic "
    "graph estimation using observational and interventional data. iScience 28, 111673.",
    tuning=_weighted_loss(slice(None)),
)
METHODS = (
    _DOTEARS,
    replace(
        _DOTEARS,
        name="dotears-without-controls",
        summary="fits dotears to the knockdowns alone",
        role="variant",
        fit_cells=fit_without_controls,
        tuning=_weighted_loss(slice(1, None)),
    ),
    replace(
        _DOTEARS,
        name="dotears-controls-only",
        summary="fits dotears to the controls alone, with each gene's weight from its own knockdown",
        role="variant",
        fit_cells=fit_controls_only,
        tuning=_weighted_loss(slice(1)),
    ),
)

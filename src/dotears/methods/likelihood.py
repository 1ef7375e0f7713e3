"""The order search on the Gaussian likelihood, with a penalty for each edge."""

import math

import numpy as np

from dotears.core.square import SquareScreen
from dotears.methods.estimate import Estimate
from dotears.methods.record import Method
from dotears.methods.settings import FitSettings
from dotears.methods.solvers.moments import filled, knockdown_variances, moments_of
from dotears.methods.solvers.order import path, search
from dotears.methods.solvers.order.grams import Grams
from dotears.methods.solvers.order.moves import Score

_SLIDE_FULLY = 100  # up to so many genes, each is tried in every place of the order
_START_L1 = 0.1  # the λ of the dotears order from which the search starts: the paper's
_RIDGE = 1e-9  # keeps the correlations of collinear genes invertible
_USEFUL_FLOOR = 0.3  # the median gene's unexplained share, below which the bound prunes too little to pay
_MAX_SCORE_INCREASE = 100.0  # the cost of about ten edges


def fit(screen: SquareScreen, settings: FitSettings) -> Estimate:
    """Minimise the BIC of the cells, each gene's own knockdown left out, from the dotears order."""
    moments = moments_of(screen, "cells")
    cells = len(screen.values)
    variances = filled(knockdown_variances(screen)) * cells
    _, start = path.rough_order(path.lasso_score(moments.grams, variances, _START_L1))
    return search_likelihood(moments.grams, moments.degrees, math.log(cells), start.order, settings)


def search_likelihood(
    grams: Grams,
    rows: np.ndarray,
    penalty: float | np.ndarray,
    start: np.ndarray,
    settings: FitSettings,
    prior: float | np.ndarray = 0.0,
) -> Estimate:
    """Lower `Σ_j rows[j] · log(gene j's residual sum of squares + prior[j])` plus a penalty for each edge.

    The search begins at the order `start`. `penalty` may be a matrix, row → column, where infinity
    forbids an edge. The weights are each gene's least squares on its parents.
    """
    score = _score(grams, rows, penalty, prior)
    state = search.descend(score, search.fitted(score, start))
    state, restarts = search.restart(score, state, settings)
    details = {"objective": search.total_of(state), "restarts": restarts}
    return Estimate(search.weights_of(state), details)


def _score(grams: Grams, rows: np.ndarray, penalty: float | np.ndarray, prior: float | np.ndarray) -> Score:
    n_genes = len(rows)
    return Score(
        grams,
        is_likelihood=True,
        scales=np.maximum(rows, 1.0, dtype=np.float64),
        priors=np.zeros(n_genes) + prior,
        costs=np.array(np.broadcast_to(penalty, (n_genes, n_genes)).T, np.float64, order="C"),
        floors=_floors(grams),
        max_score_increase=math.inf if n_genes <= _SLIDE_FULLY else _MAX_SCORE_INCREASE,
    )


def _floors(grams: Grams) -> np.ndarray:
    """Return each gene's residual sum of squares given all others, a lower bound for pruning parents.

    It is empty where the bound is too low to prune anything.
    """
    spreads = np.where(grams.spreads > 0, grams.spreads, 1.0)
    correlations = grams.pooled / np.outer(spreads, spreads)
    shares = 1 / np.diag(np.linalg.inv(correlations + _RIDGE * np.eye(len(spreads))))
    return shares * spreads**2 if np.median(shares) > _USEFUL_FLOOR else np.empty(0)


METHODS = (
    Method(
        name="likelihood",
        summary="searches orders of the genes for the acyclic linear model of the highest Gaussian "
        "likelihood, with a penalty for each edge and each gene's own knockdown left out",
        role="ours",
        fit_cells=fit,
        settings=("restarts", "time_budget", "seed"),
    ),
)

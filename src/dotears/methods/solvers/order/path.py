"""The order for a lasso score, by way of sparser scores that are much cheaper to search."""

from collections.abc import Iterable, Iterator

import numpy as np

from dotears.methods.settings import FitSettings
from dotears.methods.solvers.order import moves, search
from dotears.methods.solvers.order.grams import Grams
from dotears.methods.solvers.order.moves import Score, State
from dotears.methods.solvers.order.regression import new_work

_ENTRY_MARGIN = 0.02  # a correlation; see `fit_lasso`
_DENSE = 20  # parents per gene, beyond which most weights are noise
_STEP = 3.0
_KEPT_GAIN = 0.9
_MAX_SCORE_INCREASE = 0.25  # as a share of the typical gene's score
_PROBED_GENES = 48
_TINY = 8  # so few genes that restarts cost nothing


def lasso_score(grams: Grams, variances: np.ndarray, l1: float) -> Score:
    """Return the score of dotears, with each gene's squares weighted by 1 / `variances`."""
    return Score(grams, False, np.array(variances, np.float64), float(l1))


def rough_order(score: Score) -> tuple[Score, State]:
    """Search without the faint edges. Returns the score that was searched, and its result."""
    rough = score._replace(entry_margin=_ENTRY_MARGIN)
    state = search.greedy(rough)
    rough = rough._replace(l1=_sparse_l1(score, state), max_score_increase=_max_score_increase(score, state))
    if rough.l1 != score.l1:
        state = search.greedy(rough)
    return rough, search.descend(rough, state)


def solve(score: Score, settings: FitSettings) -> tuple[State, dict[str, float]]:
    """Return the exact lasso in the best order found, and what the search did."""
    searched, state = rough_order(score)
    state = search.fitted(score, state.order, state, settings.threads)
    if search.parents_per_gene(state.weights[:-2]) <= _DENSE:
        searched = score._replace(max_score_increase=searched.max_score_increase)
        search.descend(searched, state)
    if len(state.order) <= _TINY:
        state, _ = search.restart(score, state, FitSettings(restarts=len(state.order) - 1))
    restarts = 0
    if settings.restarts or settings.time_budget:
        searched = searched._replace(l1=score.l1)
        trial = search.descend(searched, search.fitted(searched, state.order))
        trial, restarts = search.restart(searched, trial, settings)
        state = min(state, search.fitted(score, trial.order, trial, settings.threads), key=search.total_of)
    return state, {"searched_l1": searched.l1, "restarts": restarts}


def along(score: Score, penalties: Iterable[float], threads: int | None) -> Iterator[State]:
    """Yield the exact lasso at each of the falling penalties. Each search starts where the last one ended."""
    rough_state = state = None
    for l1 in penalties:
        rough = score._replace(l1=l1, entry_margin=_ENTRY_MARGIN)
        if rough_state is None:
            rough_state = search.greedy(rough)
        else:
            rough_state = search.fitted(rough, rough_state.order, rough_state)
        search.descend(
            rough._replace(max_score_increase=_max_score_increase(rough, rough_state)), rough_state
        )
        state = search.fitted(score._replace(l1=l1), rough_state.order, state, threads)
        yield state


def _sparse_l1(score: Score, state: State) -> float:
    """Raise the penalty a step, and on while the fits are dense, if they still explain nearly as much."""
    if score.l1 == 0:
        return 0.0
    genes = state.order[:: max(1, len(state.order) // _PROBED_GENES)].copy()
    probe = State(*(array.copy() for array in state))
    work, unexplained = new_work(len(state.order)), _unexplained(score)

    def gain(l1: float) -> float:
        for part in search.in_parts(genes, len(state.order)):
            moves.refit_genes(score._replace(l1=l1), probe, work, part)
        return float(np.sum(unexplained[genes] - probe.scores[genes]))

    l1, enough = score.l1, _KEPT_GAIN * gain(score.l1)
    while gain(_STEP * l1) > enough:
        l1 *= _STEP
        if search.parents_per_gene(probe.weights[genes]) <= _DENSE:
            break
    return l1


def _max_score_increase(score: Score, state: State) -> float:
    scores = state.scores[:-2]
    return min(_MAX_SCORE_INCREASE * float(np.median(scores)), float(np.mean(_unexplained(score) - scores)))


def _unexplained(score: Score) -> np.ndarray:
    """Return each gene's score without parents."""
    return score.grams.diagonal() / (2 * score.scales)

"""The kernels of the search: build an order, and move one gene to its best place in it."""

from typing import NamedTuple

import numpy as np

from dotears.methods.solvers.order import regression
from dotears.methods.solvers.order.compiling import inner, kernel
from dotears.methods.solvers.order.grams import Grams, gram_of
from dotears.methods.solvers.order.lasso import fit_lasso
from dotears.methods.solvers.order.regression import IDLE, PARENT, Work
from dotears.methods.solvers.order.subset import Terms, fit_subset

_ALWAYS_TRIED = 8  # places beyond the best one so far, whatever the hill


class Score(NamedTuple):
    """A sum over the genes, each regressed on those before it. Lower is better.

    Lasso:       residual sum of squares / (2 scale) + l1 · ‖w‖₁
    Likelihood:  scale · log(residual sum of squares + prior) + the parents' costs
    """

    grams: Grams
    is_likelihood: bool
    scales: np.ndarray
    l1: float = 0.0
    entry_margin: float = 0.0  # see `fit_lasso`
    priors: np.ndarray = np.empty(0)  # see `Terms` for these three
    costs: np.ndarray = np.empty((0, 0))  # child × parent
    floors: np.ndarray = np.empty(0)
    max_score_increase: float = np.inf  # a sliding gene turns back once the total is this far above its best


class State(NamedTuple):
    """An order and every gene's fit in it. Two spare rows, after the genes', hold trial fits."""

    order: np.ndarray
    rank: np.ndarray  # twice each gene's place, so that a moving gene fits between two others
    weights: np.ndarray  # child × parent
    roles: np.ndarray
    scores: np.ndarray


@inner
def _refit(score: Score, state: State, work: Work, gene: int, source: int, target: int) -> float:
    """Fit `gene` for the current ranks, from row `source` into row `target`. Returns the score's change."""
    gram, scale, roles = gram_of(score.grams, gene), score.scales[gene], state.roles[target]
    size = regression.resume(gram, gene, state.rank, state.weights[source], work)
    if score.is_likelihood:
        terms = Terms(scale, score.priors[gene], score.costs[gene], score.floors)
        size, value = fit_subset(gram, gene, terms, state.rank, work, size, roles)
    else:
        size, value = fit_lasso(
            gram, gene, score.l1 * scale, score.entry_margin, state.rank, work, size, roles
        )
        value /= scale
    regression.write_weights(work, size, state.weights[target])
    change = value - state.scores[source]
    state.scores[target] = value
    return change


@kernel
def refit_genes(score: Score, state: State, work: Work, genes: np.ndarray) -> None:
    """Bring these genes' fits up to date with the order and the score."""
    for gene in genes:
        _refit(score, state, work, gene, gene, gene)


@kernel
def place_greedily(score: Score, state: State, work: Work, places: np.ndarray) -> None:
    """Fill each place with the unplaced gene of lowest score. Unplaced genes share one rank, the last."""
    order, scores = state.order, state.scores
    for place in places:
        best = place
        for later in range(place + 1, len(order)):
            if scores[order[later]] < scores[order[best]]:
                best = later
        order[place], order[best] = order[best], order[place]
        state.rank[order[place]] = 2 * place
        for gene in order[place + 1 :]:
            if state.roles[gene, order[place]] != IDLE:
                _refit(score, state, work, gene, gene, gene)


@kernel
def reinsert(score: Score, state: State, work: Work, genes: np.ndarray, drift: int, tolerance: float) -> int:
    """Move each gene to the place where the total is lowest. Returns how many moves lowered it.

    Among equally good places a gene goes furthest towards the start (`drift` -1) or the end (+1).
    That costs nothing, and clears the way for moves of other genes.
    """
    order, rank = state.order, state.rank
    improved = 0
    try_out, keep = np.bool_(False), np.bool_(True)  # a literal would compile a copy of `_slide` for each
    for gene in genes:
        home = rank[gene] // 2
        ahead, behind = (len(order) - 1, 0) if drift > 0 else (0, len(order) - 1)
        place, change = _slide(score, state, work, gene, ahead, tolerance, tolerance, try_out)
        other_place, other_change = _slide(score, state, work, gene, behind, tolerance, -tolerance, try_out)
        if other_change < change - tolerance:
            place, change = other_place, other_change
        improved += change < -tolerance
        _slide(score, state, work, gene, place, tolerance, tolerance, keep)
        step = 1 if place > home else -1
        for index in range(home, place, step):
            order[index] = order[index + step]
            rank[order[index]] = 2 * index
        order[place], rank[gene] = gene, 2 * place
    return improved


@inner
def _slide(
    score: Score,
    state: State,
    work: Work,
    gene: int,
    end: int,
    tolerance: float,
    leeway: float,
    keep: np.bool_,
) -> tuple[int, float]:
    """Pass the gene's neighbours one by one as far as `end`. Returns the best place and its change.

    A swap changes two fits at most: the one that loses a parent, and the one that wants the other gene.
    Unless `keep` is set, the new fits go to the spare rows.
    """
    order, rank, roles = state.order, state.rank, state.roles
    home = rank[gene] // 2
    step = 1 if end > home else -1
    row = gene
    best_place, best, total = home, 0.0, 0.0
    for place in range(home + step, end + step, step):
        other = order[place]
        rank[gene] = 2 * place + step
        if _must_refit(roles[row, other], step > 0):
            target = gene if keep else len(order)
            total += _refit(score, state, work, gene, row, target)
            row = target
        if _must_refit(roles[other, gene], step < 0):
            total += _refit(score, state, work, other, other, other if keep else len(order) + 1)
        if total < best + leeway:
            best_place, best = place, min(best, total)
        elif total > best + score.max_score_increase and abs(place - best_place) > _ALWAYS_TRIED and not keep:
            break
    rank[gene] = 2 * home
    return best_place, best


@inner
def _must_refit(role: int, gains: bool) -> bool:
    return role != IDLE if gains else role == PARENT

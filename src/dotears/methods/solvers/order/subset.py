"""One gene's parents under the Gaussian likelihood, by greedy adding and dropping."""

import math
from typing import NamedTuple

import numpy as np

from dotears.methods.solvers.order import cholesky, regression
from dotears.methods.solvers.order.compiling import inner
from dotears.methods.solvers.order.grams import Gram, dot, entry, subtract
from dotears.methods.solvers.order.regression import Work

_EXPLAINED = 1e-11  # a gene with less than this share of its variance left is a sum of the parents
_MARGIN = 1e-6  # keeps rounding errors from adding and dropping one parent for ever
_MANY = 8  # parents


class Terms(NamedTuple):
    """A gene's score is `rows · log(residual sum of squares + prior) + Σ costs[parent]`."""

    rows: float
    prior: float
    costs: np.ndarray
    floors: np.ndarray  # each gene's pooled sum of squares given all others; empty if too low to be of use


@inner
def fit_subset(
    gram: Gram, gene: int, terms: Terms, rank: np.ndarray, work: Work, size: int, roles: np.ndarray
) -> tuple[int, float]:
    """Add and drop parents, from the `size` in `work`, while that lowers the score.

    Returns the number of parents and the score.
    """
    least = terms.prior + _EXPLAINED * gram.spreads[gene] ** 2 + 1e-300
    for rounds_left in range(100 + 10 * len(rank), -1, -1):
        residual = max(_least_squares(gram, gene, work, size), 0.0) + least
        weakest = _weakest(gram, terms, work, size, residual)
        if weakest >= 0 and rounds_left > 0:
            regression.drop_parent(work, size, weakest)
            size -= 1
            continue
        _screen(gram, gene, terms, work, size, residual, roles)
        best = _strongest(
            gram, gene, terms, work, size, residual, regression.list_wanted(gene, rank, roles, work)
        )
        # With as many parents as rows the fit would be perfect, whatever the data.
        if best < 0 or size + 2 > terms.rows or rounds_left == 0:
            break
        regression.add_parent(gram, gene, work, size, best)
        size += 1
    value = terms.rows * math.log(residual)
    for index in range(size):
        value += terms.costs[work.parents[index]]
    return size, value


@inner
def _least_squares(gram: Gram, gene: int, work: Work, size: int) -> float:
    """Set the weights, and return the residual sum of squares."""
    weights = work.weights[:size]
    for index in range(size):
        weights[index] = work.covariances[index]
    cholesky.solve_lower(work.lower, weights)
    explained = dot(weights, weights)
    cholesky.solve_upper(work.lower, weights)
    return entry(gram, gene, gene) - explained


@inner
def _weakest(gram: Gram, terms: Terms, work: Work, size: int, residual: float) -> int:
    """Return the place of the parent whose loss lowers the score most, or -1."""
    weakest, least = -1, 0.0
    unit = work.vector[:size]
    for index in range(size):
        parent, square = work.parents[index], work.weights[index] ** 2
        if len(terms.floors):
            loss = square * max(_floor(gram, terms, parent), 0.0)
            if terms.rows * loss / (residual + loss) - terms.costs[parent] > least:
                continue
        for other in range(size):
            unit[other] = other == index
        cholesky.solve_lower(work.lower, unit)
        change = terms.rows * math.log1p(square / dot(unit, unit) / residual) - terms.costs[parent]
        if change < least:
            weakest, least = index, change
    return weakest


@inner
def _floor(gram: Gram, terms: Terms, other: int) -> float:
    """Return the least that any parents leave of a gene.

    Leaving rows out is taken to lower that by at most twice the gene's whole sum of squares in them.
    """
    own = gram.norms[other] ** 2 if gram.width else gram.spreads[other] ** 2 - gram.base[other, other]
    return terms.floors[other] - 2 * own


@inner
def _screen(
    gram: Gram, gene: int, terms: Terms, work: Work, size: int, residual: float, roles: np.ndarray
) -> None:
    """Mark the genes that may be worth their cost, without reading their rows of the factor.

    `work.merits` gets the least that the parents leave of each gene.
    """
    slack = regression.rough_gradient(gram, gene, work, size)
    gradient, norms, left, costs = work.gradient, gram.norms, work.merits, terms.costs
    if size >= _MANY and len(terms.floors):
        for other in range(len(left)):
            left[other] = _floor(gram, terms, other)
    else:
        _left_by_parents(gram, work, size, left)
    for other in range(len(left)):
        most = abs(gradient[other]) + slack * norms[other]
        needed = residual / (1 + terms.rows / costs[other])  # just under residual · (1 - exp(-cost / rows))
        roles[other] = most**2 > needed * left[other]
    regression.mark_parents(gene, work, size, roles)


@inner
def _left_by_parents(gram: Gram, work: Work, size: int, left: np.ndarray) -> None:
    """Fill `left` with what the parents leave of each gene.

    This is Gram-Schmidt in the base matrix, with `_floor`'s allowance for the factor.
    """
    spreads, norms = gram.spreads, gram.norms
    for other in range(len(left)):
        left[other] = spreads[other] ** 2 - 2 * norms[other] ** 2 if gram.width else gram.base[other, other]
    for index in range(size):
        parent, direction = work.parents[index], work.basis[index]
        base_row = gram.base[parent]
        for other in range(len(left)):
            direction[other] = base_row[other]
        for before in range(index):
            subtract(direction, work.basis[before, parent], work.basis[before])
        scale = 1 / math.sqrt(max(direction[parent], cholesky.SINGULAR * base_row[parent], 1e-300))
        for other in range(len(left)):
            direction[other] *= scale
            left[other] -= direction[other] ** 2


@inner
def _strongest(
    gram: Gram, gene: int, terms: Terms, work: Work, size: int, residual: float, candidates: int
) -> int:
    """Return the candidate that lowers the score most as a parent, or -1."""
    best, least = -1, -_MARGIN
    for other in work.candidates[:candidates]:
        square = regression.exact_gradient(gram, work, other) ** 2 / residual
        left = work.merits[other]
        if left > square and terms.rows * math.log1p(-square / left) + terms.costs[other] >= least:
            continue
        left = regression.add_parent(gram, gene, work, size, other)
        if left > _EXPLAINED * gram.spreads[other] ** 2:
            change = terms.rows * math.log(max(1 - square / left, _EXPLAINED)) + terms.costs[other]
            if change < least:
                best, least = other, change
    return best

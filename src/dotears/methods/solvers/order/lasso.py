"""One gene's lasso on the genes before it, solved exactly by an active set."""

import math

import numpy as np

from dotears.methods.solvers.order import cholesky, regression
from dotears.methods.solvers.order.compiling import inner
from dotears.methods.solvers.order.grams import Gram, entry
from dotears.methods.solvers.order.regression import Work

_ROUNDING = 1e-12  # of a gradient, as a share of the two genes' standard deviations multiplied


@inner
def fit_lasso(
    gram: Gram,
    gene: int,
    penalty: float,
    entry_margin: float,
    rank: np.ndarray,
    work: Work,
    size: int,
    roles: np.ndarray,
) -> tuple[int, float]:
    """Minimise `½ residual sum of squares + penalty ‖w‖₁`, from the `size` parents in `work`.

    Returns the number of parents and the minimum. With `faint` above zero the minimum is approximate:
    a gene stays out unless its correlation with the residual is that much higher than the lasso asks.
    """
    gradient, norms, spreads = work.gradient, gram.norms, gram.spreads
    # Every round lowers the objective; the limit only guards against cycles of rounding errors.
    for rounds_left in range(100 + 10 * len(rank), -1, -1):
        size = _settle(work, size, penalty)
        value = _minimum(gram, gene, work, size, penalty)
        margin = max(entry_margin * math.sqrt(max(2 * value, 0.0)), _ROUNDING * spreads[gene])
        slack = regression.rough_gradient(gram, gene, work, size)
        for other in range(len(roles)):
            roles[other] = abs(gradient[other]) + slack * norms[other] > penalty + margin * spreads[other]
        regression.mark_parents(gene, work, size, roles)
        found = 0
        for index in range(regression.list_wanted(gene, rank, roles, work)):
            other = work.candidates[index]
            gradient[other] = regression.exact_gradient(gram, work, other)
            excess = abs(gradient[other]) - penalty
            if excess > margin * spreads[other]:
                work.candidates[found], work.merits[found] = other, excess / spreads[other]
                found += 1
        if found == 0 or rounds_left == 0:
            break
        size = _admit(gram, gene, work, size, found)
    return size, value


@inner
def _minimum(gram: Gram, gene: int, work: Work, size: int, penalty: float) -> float:
    """Return the objective at settled weights, where the optimality condition replaces the square."""
    value = entry(gram, gene, gene)
    for index in range(size):
        value += penalty * abs(work.weights[index]) - work.covariances[index] * work.weights[index]
    return value / 2


@inner
def _admit(gram: Gram, gene: int, work: Work, size: int, found: int) -> int:
    """Add the candidates that break the optimality condition most: more at once as the set grows."""
    for _ in range(min(found, 1 + size // 2)):
        best = 0
        for index in range(found):
            if work.merits[index] > work.merits[best]:
                best = index
        parent = work.candidates[best]
        work.merits[best] = -1.0
        regression.add_parent(gram, gene, work, size, parent)
        work.weights[size], work.signs[size] = 0.0, math.copysign(1.0, work.gradient[parent])
        size += 1
    return size


@inner
def _settle(work: Work, size: int, penalty: float) -> int:
    """Move to the minimum for the parents' signs, dropping each parent whose weight reaches zero."""
    weights, signs = work.weights, work.signs
    while True:
        goal = work.vector[:size]
        for index in range(size):
            goal[index] = work.covariances[index] - penalty * signs[index]
        cholesky.solve_lower(work.lower, goal)
        cholesky.solve_upper(work.lower, goal)
        step, gone = 1.0, -1
        for index in range(size):
            if penalty > 0 and goal[index] * signs[index] < 0:
                reach = weights[index] / (weights[index] - goal[index])
                if reach <= step:
                    step, gone = reach, index
        for index in range(size):
            weights[index] = (1 - step) * weights[index] + step * goal[index]
        if gone < 0:
            return size
        regression.drop_parent(work, size, gone)
        size -= 1

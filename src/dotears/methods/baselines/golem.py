"""GOLEM (Ng, Ghassami and Zhang 2020) on the controls' covariance.

With r_j the mean squared residual of gene j, Adam minimises

    L(W) − log |det(I − W)| + l1 Σ|W| + acyclicity (trace(expm(W ∘ W)) − p)

where L is (p/2) log Σ r_j for equal noise and (1/2) Σ log r_j for unequal noise.
"""

from dataclasses import dataclass, replace

import numpy as np

from dotears._support.compiling import compiled
from dotears._support.errors import InputError
from dotears._support.options import (
    Number,
    PositiveCount,
    PositiveNumber,
    option,
)
from dotears._support.progress import track
from dotears.core.square import CONTROL, SquareScreen
from dotears.methods.baselines.cycles import without_cycles
from dotears.methods.baselines.inputs import cells_of, on_varying_genes, regular_controls
from dotears.methods.estimate import Estimate
from dotears.methods.record import Method, MethodOptions, SecondPenalty, Tuning, fixed_l1, read_options
from dotears.methods.settings import FitSettings

_WINDOW = 1000
_EQUAL_L1, _UNEQUAL_L1 = 0.02, 0.002  # the values of GOLEM's paper


@dataclass(frozen=True)
class GolemOptions(MethodOptions):
    """The options of GOLEM-EV."""

    acyclicity: Number = option(5.0, "The penalty for cycles, the paper's λ2.")
    learning_rate: PositiveNumber = option(1e-3, "Adam's step size.")
    steps: PositiveCount = option(100_000, "The most steps.")
    tolerance: Number = option(1e-6, "Stop when 1,000 steps gain less than this for each gene.")


@dataclass(frozen=True)
class UnequalGolemOptions(GolemOptions):
    """The options of GOLEM-NV."""

    warm_start: bool = option(True, "Start from GOLEM-EV's result.")


@on_varying_genes
def fit_equal_noise(screen: SquareScreen, settings: FitSettings) -> Estimate:
    """Fit GOLEM-EV to the controls."""
    options = read_options(GolemOptions, settings, "golem-ev")
    covariance = np.cov(cells_of(screen, CONTROL), rowvar=False, bias=True)
    found = _minimise(covariance, np.zeros_like(covariance), True, fixed_l1(settings, "golem-ev"), options)
    return Estimate(without_cycles(found.weights), found.details)


@on_varying_genes
def fit_unequal_noise(screen: SquareScreen, settings: FitSettings) -> Estimate:
    """Fit GOLEM-NV to the controls."""
    options = read_options(UnequalGolemOptions, settings, "golem-nv")
    l1 = fixed_l1(settings, "golem-nv")
    covariance = np.cov(regular_controls(screen, "golem-nv"), rowvar=False, bias=True)
    start = np.zeros_like(covariance)
    if options.warm_start:
        start = _minimise(covariance, start, True, _EQUAL_L1, options).weights
    found = _minimise(covariance, start, False, l1, options)
    return Estimate(without_cycles(found.weights), found.details)


def _minimise(
    covariance: np.ndarray, start: np.ndarray, equal: bool, l1: float, options: GolemOptions
) -> Estimate:
    state = np.stack([start, np.zeros_like(start), np.zeros_like(start)])
    problem = (covariance, equal, l1, float(options.acyclicity))
    previous, converged = np.inf, False
    for done in track(range(0, options.steps, _WINDOW), "GOLEM, thousands of steps"):
        steps = min(done + _WINDOW, options.steps)
        objective = _adam(state, done, steps, float(options.learning_rate), *problem)
        if not np.isfinite(objective):
            raise InputError("GOLEM diverged. Lower the option `learning_rate`.")
        converged = abs(previous - objective) < options.tolerance * len(start)
        if converged:
            break
        previous = objective
    return Estimate(state[0], {"objective": objective, "steps": steps, "converged": bool(converged)})


@compiled
def _adam(
    state: np.ndarray,
    done: int,
    until: int,
    rate: float,
    covariance: np.ndarray,
    equal: bool,
    l1: float,
    acyclicity: float,
) -> float:
    """Advance the weights and Adam's two moments in place. Returns the mean objective on the way."""
    weights, mean, square = state[0], state[1], state[2]
    n_genes = len(weights)
    total = 0.0
    for step in range(done + 1, until + 1):
        rest = np.eye(n_genes) - weights
        moved = covariance @ rest
        residuals = (rest * moved).sum(axis=0)
        if equal:
            residuals[:] = residuals.mean()
        inverse = np.linalg.inv(rest)
        walks = _expm(weights * weights)
        if (until - step) % 20 == 0:
            total += 0.5 * np.log(residuals).sum() - np.linalg.slogdet(rest)[1]
            total += l1 * np.abs(weights).sum() + acyclicity * (np.trace(walks) - n_genes)
        if not np.isfinite(walks.sum()):
            return np.inf
        mean_scale, square_scale = rate / (1 - 0.9**step), 1 / (1 - 0.999**step)
        for i in range(n_genes):
            for j in range(n_genes):
                if i != j:
                    slope = inverse[j, i] - moved[i, j] / residuals[j] + l1 * np.sign(weights[i, j])
                    slope += 2 * acyclicity * walks[j, i] * weights[i, j]
                    mean[i, j] += 0.1 * (slope - mean[i, j])
                    square[i, j] += 0.001 * (slope * slope - square[i, j])
                    weights[i, j] -= mean_scale * mean[i, j] / (np.sqrt(square_scale * square[i, j]) + 1e-8)
    return total / ((until - done + 19) // 20)


@compiled
def _expm(matrix: np.ndarray) -> np.ndarray:
    """Return the exponential of a non-negative matrix by a scaled Taylor series. numba lacks SciPy's."""
    halvings = int(np.ceil(np.log2(max(2 * matrix.sum(axis=1).max(), 1.0))))
    a = matrix / 2.0**halvings
    a2 = a @ a
    a3 = a2 @ a
    eye = np.eye(len(a))
    result = eye / 720 + a / 5040 + a2 / 40320 + a3 / 362880
    result = eye / 6 + a / 24 + a2 / 120 + a3 @ result
    result = eye + a + a2 / 2 + a3 @ result
    for _ in range(halvings):
        result = result @ result
    return result


def _tuning(usual_l1: float, *, equal: bool) -> Tuning:
    """Return the tuning of both penalties by the held-out likelihood."""

    def loss(errors: np.ndarray, weights: np.ndarray, train: SquareScreen) -> float:
        variances = np.full(len(weights), errors[0].mean()) if equal else errors[0]
        return float(np.log(variances).sum() / 2 - np.linalg.slogdet(np.eye(len(weights)) - weights)[1])

    acyclicity = SecondPenalty("acyclicity", 5.0, (0.05, 0.5, 5.0, 50.0))
    return Tuning(usual_l1, acyclicity, loss, for_warming_up={"steps": 1})


_EQUAL = Method(
    name="golem-ev",
    summary="maximises the controls' likelihood with equal noise, under a penalty for cycles",
    role="baseline",
    fit_cells=fit_equal_noise,
    observational=True,
    settings=("l1",),
    own_l1=lambda n_genes: _EQUAL_L1,
    options=GolemOptions,
    tuning=_tuning(_EQUAL_L1, equal=True),
    cost="slow",
    citation="Ng, Ghassami and Zhang (2020). On the role of sparsity and DAG constraints for "
    "learning linear DAGs. NeurIPS.",
)
METHODS = (
    _EQUAL,
    replace(
        _EQUAL,
        name="golem-nv",
        summary="is GOLEM with a noise variance for each gene",
        fit_cells=fit_unequal_noise,
        options=UnequalGolemOptions,
        own_l1=lambda n_genes: _UNEQUAL_L1,
        tuning=_tuning(_UNEQUAL_L1, equal=False),
    ),
)

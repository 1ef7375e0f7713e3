"""The paper's solver: an augmented Lagrangian around L-BFGS-B, under `trace(expm(W ∘ W)) = p`."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext

import numpy as np
from threadpoolctl import threadpool_limits

from dotears._support import parallel
from dotears._support.progress import track

Loss = Callable[[np.ndarray], tuple[float, np.ndarray]]  # weights → the value and its gradient

_ACYCLIC = 1e-8
_LARGEST_RHO = 1e16
_ROUNDS = 100


def solve(loss: Loss, n_genes: int, l1: float) -> tuple[np.ndarray, float]:
    """Minimise `loss(W) + l1 ‖W‖₁`. Returns W, which is only nearly acyclic, and the constraint's value."""
    from scipy.optimize import Bounds, minimize  # slow to import, and the default solver needs none of it

    def joined(halves: np.ndarray) -> np.ndarray:
        positive, negative = halves.reshape(2, n_genes, n_genes)
        return positive - negative

    def augmented(halves: np.ndarray, rho: float, multiplier: float) -> tuple[float, np.ndarray]:
        weights = joined(halves)
        value, gradient = loss(weights)
        cycles, cycles_gradient = _cyclicity(weights)
        gradient = (gradient + (rho * cycles + multiplier) * cycles_gradient).ravel()
        value += (rho * cycles / 2 + multiplier) * cycles + l1 * halves.sum()
        return value, np.concatenate([l1 + gradient, l1 - gradient])

    bounds = Bounds(0, np.tile(np.where(np.eye(n_genes), 0, np.inf).ravel(), 2))
    halves = np.zeros(2 * n_genes**2)
    rho, multiplier, cycles = 1.0, 0.0, np.inf
    # A long trial step overflows the exponential; the line search then takes a shorter one.
    with np.errstate(over="ignore", invalid="ignore"), _few_threads(n_genes):
        for _ in track(range(_ROUNDS), "Lagrangian rounds"):
            while rho < _LARGEST_RHO:
                trial = minimize(augmented, halves, (rho, multiplier), "L-BFGS-B", jac=True, bounds=bounds).x
                trial_cycles = _cyclicity(joined(trial))[0]
                if trial_cycles <= cycles / 4:
                    break
                rho *= 10
            halves, cycles = trial, trial_cycles
            multiplier += rho * cycles
            if cycles <= _ACYCLIC or rho >= _LARGEST_RHO:
                break
    return joined(halves), cycles


def _few_threads(n_genes: int) -> AbstractContextManager[object]:
    """Limit BLAS to one thread on small matrices, where NumPy's and SciPy's get in each other's way."""
    # The limit is the whole process's, so parallel tasks leave it alone.
    return threadpool_limits(1, "blas") if n_genes <= 200 and parallel.cores() > 1 else nullcontext()


def _cyclicity(weights: np.ndarray) -> tuple[float, np.ndarray]:
    from scipy.linalg import expm

    walks = expm(weights * weights)
    return float(np.trace(walks)) - len(weights), 2 * walks.T * weights

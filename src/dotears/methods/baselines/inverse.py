"""Direct effects by inverting the matrix of total effects, `T = (I − W)⁻¹`. Loops are allowed."""

import numpy as np
from scipy import linalg

from dotears.core.effects.effects import Effects
from dotears.core.square import SquareScreen
from dotears.methods.baselines.total_effects import total_effects
from dotears.methods.estimate import Estimate
from dotears.methods.record import Method
from dotears.methods.settings import FitSettings
from dotears.methods.shift.moments import measure_shifts

_SMALLEST_SINGULAR_VALUE = 1e-3


def fit(screen: SquareScreen, settings: FitSettings) -> Estimate:
    """Return the direct effects, gene × gene. A total effect is a shift over the knocked-down gene's own.

    A gene whose knockdown is missing or failed gets no effects: its row would be noise over noise.
    """
    shifts = measure_shifts(screen)
    moved = shifts.target_moved
    total = np.eye(len(moved))
    total[moved] = shifts.means[moved] / np.diag(shifts.means)[moved, None]
    left, singular, right = np.linalg.svd(total)
    inverse = (right.T / np.maximum(singular, _SMALLEST_SINGULAR_VALUE)) @ left.T
    weights = _weights_of(inverse)
    weights[~moved] = 0
    return Estimate(weights)


def fit_effects(effects: Effects, settings: FitSettings) -> Estimate:
    """Return the direct effects, single perturbations × genes.

    Only targets that clearly moved can pass effects on. Any other perturbation that worked, such as one of an
    unmeasured gene, is the source of what those leave unexplained in its row.
    """
    total = total_effects(effects)
    passes_on = ~np.isnan(total.own)
    columns, dtype = total.columns[passes_on], total.values.dtype
    change = np.where(passes_on, total.own, total.typical)
    per_unit = total.values / change[:, None].astype(dtype)
    square = per_unit[np.ix_(passes_on, columns)] + np.eye(len(columns))
    # A ridge bounds the inverse as the floor on singular values does, in a tenth of the time.
    ridge = _SMALLEST_SINGULAR_VALUE**2 * np.eye(len(columns))
    inverse = linalg.lu_solve(linalg.lu_factor(square.T @ square + ridge), square.T)
    direct = inverse.astype(dtype) @ per_unit[passes_on]
    direct[:, columns] = _weights_of(inverse)

    weights, others = np.zeros_like(per_unit), total.worked & ~passes_on
    weights[passes_on] = direct
    weights[others] = per_unit[others] - per_unit[np.ix_(others, columns)] @ direct
    measured = np.flatnonzero(total.columns >= 0)
    weights[measured, total.columns[measured]] = 0
    return Estimate(weights, knockdown_shifts=change, sources=total.sources)


def _weights_of(inverse: np.ndarray) -> np.ndarray:
    """Return W from the inverse of the total effects. With loops, that is I − W with each column scaled."""
    scale = np.diag(inverse)
    weights = -np.divide(inverse, scale, out=np.zeros_like(inverse), where=scale != 0)
    np.fill_diagonal(weights, 0)
    return weights


METHODS = (
    Method(
        name="inverse",
        summary="inverts the matrix of the knockdowns' total effects",
        role="rival",
        fit_cells=fit,
        fit_effects=fit_effects,
        allows_loops=True,
        sparse=False,
    ),
)

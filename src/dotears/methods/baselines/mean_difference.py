"""Rank each pair by how far one gene's knockdown moves the other's mean. Indirect effects count too."""

import numpy as np

from dotears.core.effects.effects import Effects
from dotears.core.square import SquareScreen
from dotears.methods.baselines.total_effects import total_effects
from dotears.methods.estimate import Estimate
from dotears.methods.record import Method
from dotears.methods.settings import FitSettings
from dotears.methods.shift.moments import measure_shifts


def fit(screen: SquareScreen, settings: FitSettings) -> Estimate:
    """Return the mean differences over the median knockdown's own change, as total effects.

    One divisor for all keeps the ranking, and a knockdown that failed cannot blow up its row.
    """
    shifts = measure_shifts(screen)
    moved = shifts.target_moved
    typical = np.median(np.abs(np.diag(shifts.means)[moved])) if moved.any() else 1.0
    change = shifts.direction * typical
    weights = shifts.means / change[:, None] + 0.0  # + 0.0 clears -0.0
    np.fill_diagonal(weights, 0)
    return Estimate(weights, knockdown_shifts=np.where(shifts.sizes > 0, change, np.nan))


def fit_effects(effects: Effects, settings: FitSettings) -> Estimate:
    """Return the same from a table: single perturbations × genes."""
    total = total_effects(effects)
    weights = total.values / total.typical[:, None].astype(total.values.dtype) + 0.0
    return Estimate(weights, knockdown_shifts=total.typical, sources=total.sources)


METHODS = (
    Method(
        name="mean-difference",
        summary="ranks pairs by how far one gene's knockdown moves the other's mean",
        role="rival",
        fit_cells=fit,
        fit_effects=fit_effects,
        allows_loops=True,
        direct=False,
        sparse=False,
    ),
)

"""Rank each pair by its correlation over all cells. It has no direction, so both entries are set."""

import numpy as np

from dotears.core.square import SquareScreen
from dotears.methods.estimate import Estimate
from dotears.methods.record import Method
from dotears.methods.settings import FitSettings

_BLOCK = 8192  # cells converted to float64 at a time


def fit(screen: SquareScreen, settings: FitSettings) -> Estimate:
    """Return Pearson's correlation, and zero for a constant gene."""
    centre = screen.values.mean(axis=0, dtype=np.float64)
    scatter = np.zeros((len(centre), len(centre)))
    for start in range(0, len(screen.values), _BLOCK):
        block = screen.values[start : start + _BLOCK] - centre
        scatter += block.T @ block
    spread = np.where(np.ptp(screen.values, axis=0) > 0, np.sqrt(np.diag(scatter)), np.inf)
    weights = np.triu(scatter / np.outer(spread, spread), 1)
    return Estimate(weights + weights.T)


METHODS = (
    Method(
        name="correlation",
        summary="ranks pairs by their correlation over all cells",
        role="rival",
        fit_cells=fit,
        observational=True,
        direct=False,
        sparse=False,
    ),
)

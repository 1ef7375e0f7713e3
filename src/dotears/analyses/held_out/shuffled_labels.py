"""How far a sum of held-out effects strays when the labels are shuffled within batches.

A shuffled perturbation is a random draw of cells. So its effects have their standard errors, and are
correlated as the genes are between cells; all perturbations also share the noise of the controls. A sum of
such effects is close to normal, and its spread follows from a sample of the cells, with no further pass.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from dotears.analyses.grid import Grid
from dotears.core.effects.effects import Effects


@dataclass(frozen=True, eq=False)
class ShuffledLabels:
    """The noise of a screen's effects, in standard errors."""

    genes: pd.Index
    residuals: np.ndarray | None  # cells × genes, each column of length 1; None: the genes are independent
    control_share: pd.Series  # by perturbation: the share of its effects' variance that the controls bring

    @classmethod
    def of(cls, effects: Effects) -> "ShuffledLabels":
        """Return the noise of these effects. Their halves have the same, in their own errors."""
        residuals, share = effects.residual_sample, pd.Series(dtype=float)
        if residuals is not None:
            residuals = np.nan_to_num(residuals).astype(np.float32, copy=False)
            lengths = np.linalg.norm(residuals, axis=0)
            residuals /= np.where(lengths > 0, lengths, np.inf)
        if effects.perturbations is not None and (n_controls := effects.details.get("controls")):
            cells = effects.perturbations["cells"].astype(float)
            share = cells / (cells + n_controls)
        return cls(effects.values.columns, residuals, share)

    def spread(self, coefficients: np.ndarray | sparse.csr_array, grid: Grid) -> float:
        """Return the standard deviation of `(coefficients * z).sum()`, for a source × node array."""
        share = self.control_share.reindex(grid.sources, fill_value=0.0).to_numpy(np.float32)
        own, shared = coefficients.astype(np.float32, copy=False), np.sqrt(share) @ coefficients
        if self.residuals is not None:
            cells = self.residuals.T[self.genes.get_indexer(grid.nodes)]
            own, shared = own @ cells, shared @ cells
        return float(np.sqrt((1 - share) @ (own**2).sum(axis=1) + shared @ shared))

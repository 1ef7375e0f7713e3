"""What a model expects of each group's cells, had the group's own perturbation done nothing."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from dotears.effects.sums import Sums


@dataclass(frozen=True, eq=False)
class Expectation:
    """Sums of the cells' expected values m, for cells of size s. Groups × genes, unless said otherwise."""

    total: np.ndarray  # of m
    rates: np.ndarray  # of m / s
    squares: np.ndarray  # of m² / s
    guide_total: np.ndarray  # of m, guides × genes
    fitted: np.ndarray  # the sampled cells × genes: their means, with their perturbations' effects
    # The variance of `total` itself has one of two forms:
    per_control_noise: np.ndarray | None = None  # over the variance of a control cell's value / √s
    per_own_variance: Sequence[np.ndarray] = ()  # over each of the two parts of the observed sum's variance


class Model(Protocol):
    """A way from sums to expectations. It holds only what follows from the labels and the cells' sizes."""

    free_share: np.ndarray  # each group's residual degrees of freedom, for each of its cells
    n_free: float  # the residual degrees of freedom of all cells
    n_rows: int  # of its largest arrays, which bounds how many genes it takes at once

    def expect(self, sums: Sums) -> Expectation:
        """Return the expectations for the genes of these sums."""

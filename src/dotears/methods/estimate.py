"""What a method's function returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Estimate:
    """A fit as arrays, source × target. Without names, both axes are the genes of the square view."""

    weights: np.ndarray  # an undirected edge has both entries
    details: dict[str, Any] = field(default_factory=dict)  # JSON values, such as the objective
    knockdown_shifts: np.ndarray | None = None  # how far each source's activity moved when perturbed
    log_odds: np.ndarray | None = None  # of each edge; probabilities would tie at 1
    sources: Sequence[str] | None = None
    targets: Sequence[str] | None = None
    further: dict[str, Any] = field(default_factory=dict)  # named fields of the `Network`, such as `groups`

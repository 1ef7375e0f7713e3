"""Shared programmes in a refit: each is a score for every perturbation times a loading for every gene."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dotears.analyses.grid import Grid, Measured

_RIDGE = 0.25  # keeps a score or a loading finite where nothing was measured


class Programmes:
    """The programmes that a method reports, and in `total` the effects that they predict, source × node."""

    def __init__(self, programmes: Sequence[Mapping[str, Any]], effects: Measured, grid: Grid) -> None:
        """Start from the values that each programme gives its `perturbations` and `genes`."""
        self.effects, self.total = effects, np.zeros_like(effects.values)
        self.parts: list[tuple[Any, np.ndarray, np.ndarray]] = []
        for programme in programmes:
            scores, loadings = (
                pd.Series(programme[side], dtype=float) for side in ("perturbations", "genes")
            )
            scores, loadings = (
                scores[scores.index.isin(grid.sources)],
                loadings[loadings.index.isin(grid.nodes)],
            )
            block = np.ix_(grid.sources.get_indexer(scores.index), grid.nodes.get_indexer(loadings.index))
            self.parts.append((block, np.array(scores), np.array(loadings)))
            self.total[block] += np.outer(scores, loadings)

    @property
    def n_numbers(self) -> int:
        """The scores and loadings in all."""
        return sum(len(scores) + len(loadings) for _, scores, loadings in self.parts)

    def fit(self, by_edges: np.ndarray, price: float) -> None:
        """Take a step of alternating least squares on what the edges leave.

        A programme is dropped if it lowers the squared z-scores by less than `price` for each of its numbers.
        """
        kept = []
        for block, scores, loadings in self.parts:
            self.total[block] -= np.outer(scores, loadings)
            left = self.effects.values[block] - by_edges[block] - self.total[block]
            precision = self.effects.inverse_errors[block] ** 2
            scores = (left * precision) @ loadings / (precision @ loadings**2 + _RIDGE)
            loadings = scores @ (left * precision) / (scores**2 @ precision + _RIDGE)
            if scores**2 @ precision @ loadings**2 > price * (len(scores) + len(loadings)):
                self.total[block] += np.outer(scores, loadings)
                kept.append((block, scores, loadings))
        self.parts = kept

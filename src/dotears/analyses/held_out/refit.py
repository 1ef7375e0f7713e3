"""The effects that a set of edges predicts, once its numbers are fitted to a table of effects.

Methods shrink their weights, use their own units, and fit them beside edges that the budget then cuts.
After this refit only the choice of edges is judged. Every number that is fitted is counted, so that a plain
table can be given as many.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dotears.analyses.grid import RESPONDING_Z, Grid, Measured
from dotears.analyses.held_out.edge_model import EdgeModel
from dotears.analyses.held_out.fits import Edges
from dotears.analyses.held_out.programmes import Programmes

_ROUNDS = 3  # of fitting the edges and the programmes in turn


@dataclass(frozen=True, eq=False)
class Refit:
    """Predicted effects, source × node. The two parts add up."""

    by_edges: np.ndarray
    by_programmes: np.ndarray
    n_numbers: int  # that were fitted


def refit(
    edges: Edges, programmes: Sequence[Mapping[str, Any]], effects: Measured, grid: Grid, pushes: np.ndarray
) -> Refit:
    """Return what the edges and the shared programmes predict, by weighted least squares.

    A programme, which has `perturbations` and `genes` with a value each, is a hidden middle gene and costs a
    number for each. A knockout can lose all of its activity and little of its mRNA, so a source's activity is
    fitted too where that pays for its number.
    """
    shared, by_edges = Programmes(programmes, effects, grid), np.zeros_like(effects.values)
    if not len(edges):
        return Refit(by_edges, by_edges, 0)
    # What a plain table gains by its last entry. Every further number must gain as much.
    n_entries = min(len(edges) + shared.n_numbers, effects.z.size)
    price = max(float(np.partition(np.square(effects.z).ravel(), -n_entries)[-n_entries]), RESPONDING_Z**2)
    model = EdgeModel(edges, effects, pushes)
    model.start((effects.values - shared.total)[model.active])
    for _ in range(_ROUNDS):
        by_edges[model.active] = model.improve((effects.values - shared.total)[model.active], price)
        shared.fit(by_edges, price)
    return Refit(by_edges, shared.total, len(edges) + shared.n_numbers + int(model.free.sum()))

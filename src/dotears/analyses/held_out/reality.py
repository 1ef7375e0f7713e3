"""Are the effects real? The null is a screen whose labels were shuffled within batches."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse, stats

from dotears.analyses.grid import CONFIRMING_Z
from dotears.analyses.held_out.trial import Trial, normal_pvalue, share
from dotears.analyses.options import TrustOptions

_LARGEST_Z = 4.0  # no edge counts for more, so that one wild effect cannot carry many false ones
# Standard errors that each edge must do better than. What is left of an artefact is small but the same in
# both halves, and over enough edges it would beat any null.
_ALLOWANCE = 0.5


def real(trials: Sequence[Trial], options: TrustOptions) -> dict[str, Any]:
    """Return the share of edges whose target moves as predicted in the other half, by two standard errors.

    The test adds up the held-out effects themselves, so that a few strong edges can pass.
    """
    n_edges, n_confirmed, total, spread = 0, 0, 0.0, 0.0
    for trial in trials:
        held_out, grid = trial.held_out[trial.edges.at], trial.grid
        signs = _predicted_signs(trial) * (held_out.inverse_errors > 0)
        along = (signs * held_out.z)[signs != 0]
        n_edges += len(along)
        n_confirmed += int((along >= CONFIRMING_Z).sum())
        total += float(np.clip(along, -_LARGEST_Z, _LARGEST_Z).sum())
        terms = sparse.csr_array((signs, trial.edges.at), (len(grid.sources), len(grid.nodes)))
        spread += trial.shuffled.spread(terms, grid)
    if not n_edges:
        return {"edges": 0.0, "note": "The method found no edges from a perturbed gene."}
    return {
        **share(n_confirmed, n_edges, len(trials)),
        "edges": n_edges / len(trials),
        "chance": stats.norm.sf(CONFIRMING_Z),
        "pvalue": normal_pvalue(total - _ALLOWANCE * n_edges, spread),
    }


def _predicted_signs(trial: Trial) -> np.ndarray:
    """Return which way each edge's target should move. Without weights: as in the half that was fitted."""
    if not trial.network.weighted:
        return np.sign(trial.fitted[trial.edges.at].values)
    weights = trial.grid.place(trial.network.weights)[trial.edges.at]
    return np.sign(weights) * trial.pushes[trial.edges.sources]

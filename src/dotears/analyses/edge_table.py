"""A network's edges with the evidence for each, and what it amounts to."""

import numpy as np
import pandas as pd

from dotears.analyses.grid import RESPONDING_Z, effects_at, entries, pushes
from dotears.analyses.same_cells.paper_scores import Evidence, annotate_edges
from dotears.core.effects.effects import Effects
from dotears.core.effects.statistics import p_values
from dotears.core.network.network import Network

READINGS = ("agrees", "feedback", "no response", "reversed", "wrong sign")  # the first two bear an edge out


def edge_table(edges: pd.DataFrame, network: Network, effects: Effects, evidence: Evidence) -> pd.DataFrame:
    """Return `edges` (`source`, `target`, `weight` and any other columns) with their evidence.

    To the columns of `annotate_edges` it adds `feedback` (each gene responds to the other's perturbation),
    the source's `effect` on the target with `effect_error` and `effect_pvalue`, and `reading`: one of
    `READINGS`, or missing. A gene responds if differential expression says so; where that did not test the
    pair, if its effect is three standard errors or more.
    """
    table = annotate_edges(edges, evidence)
    sources, targets = edges["source"], edges["target"]
    effect, error = effects_at(effects, sources, targets)
    moves, stays = _responds(table["de_causal"], effect / error)
    moves_back, _ = _responds(table["de_anticausal"], np.divide(*effects_at(effects, targets, sources)))
    undirected = _undirected(edges, network)
    predicted = edges["weight"].to_numpy() * pushes(network, effects, sources)
    cases = {
        "wrong sign": moves & (predicted * effect < 0) & ~undirected & network.weighted,
        "feedback": moves & moves_back,
        "agrees": moves | (moves_back & undirected),
        "reversed": moves_back & stays,
        "no response": stays,
    }
    readings = np.select(list(cases.values()), np.array(list(cases), dtype=object), default=np.array(None))
    table.insert(len(edges.columns), "feedback", moves & moves_back)
    return table.assign(
        effect=effect,
        effect_error=error,
        effect_pvalue=p_values(effect / error),
        reading=pd.Series(readings, index=edges.index, dtype=object),
    )


def _responds(called: pd.Series, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return where a gene responds, and where it does not. What was not tested is neither."""
    tested = called.notna().to_numpy()
    responds = np.where(tested, called.to_numpy(bool, na_value=False), np.abs(z) >= RESPONDING_Z)
    return responds, ~responds & (tested | np.isfinite(z))


def _undirected(edges: pd.DataFrame, network: Network) -> np.ndarray:
    if network.weighted and network.direct:
        return np.zeros(len(edges), dtype=bool)
    back = entries(network.weights, edges["target"], edges["source"])
    return np.isclose(edges["weight"].to_numpy(float), back, rtol=1e-6, atol=0)

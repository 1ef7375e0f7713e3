"""A fitted network against the true one."""

import numpy as np
import pandas as pd

from dotears.core.network.network import Network


def shd(weights: np.ndarray, truth: np.ndarray, threshold: float) -> int:
    """Return the number of pairs whose edge is missing, extra, reversed or undirected (square matrices)."""
    wrong = (np.abs(weights) > threshold) != (truth != 0)
    return int(np.triu(wrong | wrong.T, 1).sum())


def average_precision(scores: np.ndarray, true: np.ndarray) -> float:
    """Return the area under the precision-recall steps. Ties enter together: their order earns nothing."""
    if not true.any():
        return float("nan")
    order = np.argsort(-scores, kind="stable")
    ends = np.flatnonzero(np.append(scores[order][1:] != scores[order][:-1], True))
    hits = np.cumsum(true[order])[ends]
    return float(np.sum(np.diff(hits, prepend=0) * hits / (ends + 1)) / hits[-1])


def directed_area(weights: np.ndarray, truth: np.ndarray) -> float:
    """Return the average precision of the ordered pairs of a square matrix, ranked by `|weight|`."""
    pairs = ~np.eye(len(truth), dtype=bool)
    return average_precision(np.abs(weights[pairs]), truth[pairs] != 0)


def precision_recall(weights: np.ndarray, truth: np.ndarray, threshold: float) -> tuple[float, float]:
    """Return the precision and recall of directed edges, or NaN. An undirected edge is a claim each way."""
    pairs = ~np.eye(len(truth), dtype=bool)
    found, true = np.abs(weights[pairs]) > threshold, truth[pairs] != 0
    hits = int((found & true).sum())
    return hits / (int(found.sum()) or np.nan), hits / (int(true.sum()) or np.nan)


def l1_distance(weights: np.ndarray, truth: np.ndarray) -> float:
    """Return the summed absolute error of the weights, before any threshold."""
    return float(np.abs(weights - truth).sum())


def ranked_pairs(
    network: Network, truth: pd.DataFrame, unscored: pd.DataFrame | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the network's score for each pair of `truth` (source × target), and whether it is an edge.

    The score is the log odds where there are any, and else `|weight|`. Pairs that the network lacks rank with
    its last. A gene and itself are no pair, nor are those that the mask `unscored` marks.
    """
    scores, absent = (network.weights.abs(), 0.0) if network.log_odds is None else (network.log_odds, -np.inf)
    scores = scores.reindex_like(truth).fillna(absent)
    pairs = np.ones(truth.shape, bool) if unscored is None else ~unscored.reindex_like(truth).to_numpy(bool)
    own_columns = truth.columns.get_indexer(truth.index)
    pairs[np.flatnonzero(own_columns >= 0), own_columns[own_columns >= 0]] = False
    return scores.to_numpy()[pairs], truth.to_numpy()[pairs] != 0


def square_weights(
    network: Network, truth: pd.DataFrame, unscored: pd.DataFrame | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the network's weights and the true ones, both square over all the names of `truth`.

    Edges that are no more likely than not are left out, and so are the pairs that `unscored` marks.
    """
    weights = network.weights if network.log_odds is None else network.weights.where(network.log_odds > 0, 0)
    weights = weights.reindex_like(truth).fillna(0)
    if unscored is not None:
        weights, truth = weights.mask(unscored, 0), truth.mask(unscored, 0)
    names = truth.columns.union(truth.index, sort=False)
    found, true = (
        part.reindex(names, columns=names, fill_value=0).to_numpy(float) for part in (weights, truth)
    )
    return found, true

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import average_precision_score

from dotears.analyses.truth import (
    average_precision,
    directed_area,
    l1_distance,
    precision_recall,
    ranked_pairs,
    shd,
    square_weights,
)
from dotears.core.network.network import Network

CHAIN = np.array([[0, 1.0, 0], [0, 0, -0.5], [0, 0, 0]])


@pytest.mark.parametrize(
    ("edges", "distance", "precision", "recall"),
    [
        ([(0, 1), (1, 2)], 0, 1, 1),
        ([(1, 0), (1, 2)], 1, 1 / 2, 1 / 2),
        ([(0, 1), (1, 0), (1, 2)], 1, 2 / 3, 1),
        ([(0, 1), (1, 2), (0, 2), (2, 0)], 1, 1 / 2, 1),
        ([], 2, np.nan, 0),
    ],
    ids=["right", "reversed", "undirected", "extra both ways", "empty"],
)
def test_each_wrong_pair_counts_once(edges, distance, precision, recall):
    weights = np.full((3, 3), 0.3)  # at the threshold, so not edges
    for edge in edges:
        weights[edge] = -0.31
    assert shd(weights, CHAIN, 0.3) == distance
    assert precision_recall(weights, CHAIN, 0.3) == pytest.approx((precision, recall), nan_ok=True)


def test_l1_distance_and_area_see_direction():
    assert l1_distance(CHAIN.T, CHAIN) == 3
    assert directed_area(CHAIN, CHAIN) == 1
    assert directed_area(CHAIN.T, CHAIN) == pytest.approx(2 / 6)


@pytest.mark.parametrize("seed", range(5))
def test_average_precision_with_ties_is_scikit_learns(seed):
    rng = np.random.default_rng(seed)
    scores, true = rng.integers(6, size=80).astype(float), rng.random(80) < 0.3
    assert average_precision(scores, true) == pytest.approx(average_precision_score(true, scores))


def test_a_rectangular_network_is_ranked_by_name_and_by_its_log_odds():
    truth = pd.DataFrame([[0, 1, 0], [1, 0, 0], [0, 0, 1]], index=["A", "U", "absent"], columns=list("ABC"))
    weights = pd.DataFrame([[0.0, 0.5, -0.2], [0.1, 9.0, 0.3]], index=["U", "A"], columns=list("BAC"))
    network = Network(weights, pd.Series(np.nan, weights.index))
    scores, true = ranked_pairs(network, truth)
    assert scores.tolist() == [0.1, 0.3, 0.5, 0, 0.2, 0, 0, 0]
    assert true.tolist() == [True, False, True, False, False, False, False, True]

    log_odds = pd.DataFrame([[-5.0, 3, -4], [2, 9, -1]], index=weights.index, columns=weights.columns)
    network = replace(network, log_odds=log_odds)
    assert average_precision(*ranked_pairs(network, truth)) == pytest.approx((1 + 1 + 3 / 8) / 3)
    unscored = pd.DataFrame([[False] * 3, [False] * 3, [True] * 3], truth.index, truth.columns)
    assert average_precision(*ranked_pairs(network, truth, unscored)) == 1


def test_a_rectangular_network_is_scored_on_its_likely_edges():
    truth = pd.DataFrame([[0, 1.0, 0], [1, 0, 0]], index=["A", "U"], columns=list("ABC"))
    weights = pd.DataFrame([[0, 0.9, 0.4], [0.8, 0.3, 0.2]], truth.index, truth.columns)
    log_odds = pd.DataFrame([[-9.0, 3, -1], [2, 1, 1]], truth.index, truth.columns)
    unscored = pd.DataFrame([[False] * 3, [False, True, False]], truth.index, truth.columns)
    network = Network(weights, pd.Series(np.nan, truth.index), log_odds=log_odds)
    found, true = square_weights(network, truth, unscored)
    assert shd(found, true, 0.1) == 1
    assert precision_recall(found, true, 0.1) == (2 / 3, 1)

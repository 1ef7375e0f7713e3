import runpy
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from dotears.core.square import CONTROL, SquareScreen
from dotears.methods.baselines.notears import fit, fit_interventional
from dotears.methods.settings import FitSettings
from dotears.simulation.generators.graphs import erdos_renyi, with_weights
from dotears.simulation.generators.linear import linear_screen


def two_genes(weight, ratio):
    """Cells whose covariances are exactly those of the population, with α = 4."""
    draws = np.random.default_rng(0).normal(size=(50, 2))
    noise = np.linalg.qr(draws - draws.mean(axis=0))[0] * np.sqrt(50 * np.array([ratio, 1]))
    effects = np.array([[1, weight], [0, 1]])
    values = np.vstack([noise @ effects, noise * [0.25, 1] @ effects, noise * [1, 0.25]])
    return SquareScreen(("cause", "effect"), values, np.repeat([CONTROL, 0, 1], 50))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("ratio", [2, 4, 10, 100])
def test_the_edge_turns_where_the_two_variances_cross(ratio, sign):
    turn = sign * np.sqrt(1 - 1 / ratio)
    above, below = (
        fit(two_genes(turn * factor, ratio), FitSettings(l1=0)).weights for factor in (1.01, 0.99)
    )
    np.testing.assert_allclose(above, [[0, 1.01 * turn], [0, 0]], atol=0.01)
    reverse = 0.99 * turn * ratio / ((0.99 * turn) ** 2 * ratio + 1)
    np.testing.assert_allclose(below, [[0, 0], [reverse, 0]], atol=0.01)


@pytest.mark.parametrize(("weight", "ratio"), [(0.3, 1), (1.2, 4), (0.3, 4), (0.5, 100)])
def test_the_interventional_loss_takes_the_edge_that_explains_more_variance(weight, ratio):
    screen = two_genes(weight, ratio)
    slopes, explained = np.zeros((2, 2)), np.zeros((2, 2))
    for source, target in ((0, 1), (1, 0)):
        x, y = screen.values[screen.target != target][:, [source, target]].T
        slopes[source, target], explained[source, target] = x @ y / (x @ x), (x @ y) ** 2 / (x @ x)
    expected = slopes * (explained == explained.max())
    np.testing.assert_allclose(fit_interventional(screen, FitSettings(l1=0)).weights, expected, atol=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_agrees_with_gcastle(seed, monkeypatch):
    castle = pytest.importorskip("castle")
    # gcastle's NOTEARS is plain SciPy. Only its neighbours and its checks of arguments import torch.
    unchecked = SimpleNamespace(check_args_value=lambda rules: lambda function: function)
    monkeypatch.setitem(sys.modules, "castle.common.validator", unchecked)
    peer = runpy.run_path(Path(castle.__file__).parent / "algorithms/gradient/notears/linear.py")["Notears"]()
    rng = np.random.default_rng(seed)
    weights = with_weights(erdos_renyi(6, 0.4, rng), 0.5, 1.5, rng)
    screen = linear_screen(weights, rng.uniform(0.5, 2, 6), 300, rng)
    peer.learn(screen.values[screen.target == CONTROL])
    np.testing.assert_allclose(fit(screen, FitSettings(l1=0.1)).weights, peer.weight_causal_matrix, atol=0.01)


@pytest.mark.parametrize("method", [fit, fit_interventional])
def test_cross_validation_chooses_a_penalty_that_keeps_a_strong_edge(method):
    found = method(two_genes(1.5, 1), FitSettings(l1="cv"))
    assert found.details["l1"] <= 0.1
    np.testing.assert_allclose(found.weights, [[0, 1.5], [0, 0]], atol=0.15)

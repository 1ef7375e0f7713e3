import numpy as np
import pytest

from dotears.core.square import CONTROL
from dotears.methods.baselines.sortnregress import fit
from dotears.methods.settings import FitSettings
from dotears.simulation.generators.graphs import erdos_renyi, with_weights
from dotears.simulation.generators.linear import linear_screen

pytest.importorskip("sklearn")


def test_a_cause_with_more_variance_than_its_effect_is_reversed():
    screen = linear_screen(np.array([[0, 0.5], [0, 0]]), np.array([2.0, 1.0]), 5000, np.random.default_rng(0))
    # The covariance is 2, and so is the effect's variance.
    np.testing.assert_allclose(fit(screen, FitSettings()).weights, [[0, 0], [1, 0]], atol=0.05)


@pytest.mark.parametrize("seed", range(3))
def test_agrees_with_its_authors_package(seed):
    peer = pytest.importorskip("CausalDisco.baselines")
    rng = np.random.default_rng(seed)
    weights = with_weights(erdos_renyi(12, 0.3, rng), 0.3, 1.5, rng)
    screen = linear_screen(weights, rng.uniform(0.5, 2, 12), 200, rng)
    expected = peer.var_sort_regress(screen.values[screen.target == CONTROL])
    np.testing.assert_allclose(fit(screen, FitSettings()).weights, expected, atol=1e-8)

from importlib.util import find_spec

import numpy as np
import pytest

from dotears.core.square import CONTROL, SquareScreen
from dotears.methods.baselines.direct_lingam import fit
from dotears.methods.settings import FitSettings
from dotears.simulation.generators.graphs import erdos_renyi, with_weights
from dotears.simulation.generators.linear import gene_names

pytestmark = pytest.mark.skipif(find_spec("lingam") is None, reason="lingam is not installed")


def controls(weights, noise):
    values = noise @ np.linalg.inv(np.eye(len(weights)) - weights)
    return SquareScreen(gene_names(len(weights)), values, np.full(len(noise), CONTROL))


@pytest.mark.filterwarnings("error")
def test_uniform_noise_orients_a_chain_whose_variance_falls():
    weights = np.diag([0.5, -0.5, 0.5], -1)
    noise = np.random.default_rng(0).uniform(-1, 1, (3000, 4)) * [1, 2, 4, 8]
    np.testing.assert_allclose(fit(controls(weights, noise), FitSettings()).weights, weights, atol=0.05)


@pytest.mark.parametrize("distribution", ["normal", "laplace", "exponential", "uniform"])
def test_our_search_chooses_as_the_packages_does(distribution):
    from lingam import DirectLiNGAM

    rng = np.random.default_rng(0)
    weights = with_weights(erdos_renyi(8, 0.5, rng), 0.3, 1.5, rng)
    screen = controls(weights, getattr(rng, distribution)(size=(300, 8)))
    expected = DirectLiNGAM().fit(screen.values).adjacency_matrix_.T
    np.testing.assert_allclose(fit(screen, FitSettings()).weights, expected, atol=1e-10)

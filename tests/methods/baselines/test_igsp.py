import random
from dataclasses import replace
from importlib.util import find_spec

import numpy as np
import pytest

from dotears.methods.baselines.igsp import fit, fit_unknown_targets
from dotears.methods.settings import FitSettings
from dotears.simulation.generators.graphs import erdos_renyi, with_weights
from dotears.simulation.generators.linear import linear_screen

pytestmark = pytest.mark.skipif(find_spec("causaldag") is None, reason="causaldag is not installed")


@pytest.mark.parametrize("method", [fit, fit_unknown_targets])
def test_the_seed_alone_decides_and_the_global_generator_is_given_back(method):
    rng = np.random.default_rng(0)
    screen = linear_screen(with_weights(erdos_renyi(10, 0.5, rng), 0.5, 2, rng), np.ones(10), 60, rng)

    def graph(seed):
        random.random()
        state = random.getstate()
        weights = method(screen, FitSettings(seed=seed, options={"runs": 1})).weights
        assert random.getstate() == state
        return weights.tobytes()

    graphs = [graph(seed) for seed in range(4)]
    assert graphs == [graph(seed) for seed in range(4)]
    assert len(set(graphs)) > 1


def test_ut_igsp_finds_a_gene_that_a_guide_also_hits():
    weights = np.array([[0, 1.0, 0], [0, 0, 1.0], [0, 0, 0]])
    screen = linear_screen(weights, np.ones(3), 2000, np.random.default_rng(0))
    off_target = np.outer(screen.target == 0, [0, 0, -2])
    found = fit_unknown_targets(replace(screen, values=screen.values + off_target), FitSettings())
    np.testing.assert_array_equal(found.weights, weights)
    assert found.details["further_targets"] == {"SIM1": ["SIM3"]}

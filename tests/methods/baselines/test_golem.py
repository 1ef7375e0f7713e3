import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import minimize

from dotears.core.square import CONTROL
from dotears.methods.baselines import golem
from dotears.methods.baselines.cycles import without_cycles
from dotears.methods.settings import FitSettings
from dotears.simulation.generators.graphs import erdos_renyi, with_weights
from dotears.simulation.generators.linear import linear_screen

BOTH = pytest.mark.parametrize("equal", [True, False])


@pytest.fixture(scope="module")
def screen():
    rng = np.random.default_rng(0)
    return linear_screen(
        with_weights(erdos_renyi(5, 0.5, rng), 0.5, 1.5, rng), rng.uniform(0.5, 2, 5), 500, rng
    )


def centred_controls(screen):
    controls = screen.values[screen.target == CONTROL]
    return controls - controls.mean(axis=0)


def from_zero(screen, equal, **options):
    if equal:
        return golem.fit_equal_noise(screen, FitSettings(l1=0.02, options=options))
    return golem.fit_unequal_noise(screen, FitSettings(l1=0.02, options={"warm_start": False, **options}))


@BOTH
def test_ends_at_a_minimum_of_the_papers_score_computed_from_cells(screen, equal):
    cells = centred_controls(screen)

    def score(flat):
        weights = flat.reshape(5, 5) * (1 - np.eye(5))
        squares = ((cells - cells @ weights) ** 2).mean(axis=0)
        misfit = 2.5 * np.log(squares.mean()) if equal else 0.5 * np.log(squares).sum()
        penalties = 0.02 * np.abs(weights).sum() + 5 * (np.trace(expm(weights**2)) - 5)
        return misfit - np.linalg.slogdet(np.eye(5) - weights)[1] + penalties

    found = from_zero(screen, equal)
    assert found.details["converged"]
    polished = minimize(score, found.weights.ravel(), method="Powell")
    assert found.details["objective"] == pytest.approx(polished.fun, abs=1e-3)


@BOTH
def test_agrees_with_gcastle(screen, equal):
    pytest.importorskip("torch", reason="gcastle's GOLEM needs torch, which is too large to be a dependency")
    peer = pytest.importorskip("castle.algorithms").GOLEM(lambda_1=0.02, equal_variances=equal, num_iter=3000)
    peer.learn(centred_controls(screen))
    ours = from_zero(screen, equal, steps=3000, tolerance=0)
    np.testing.assert_allclose(ours.weights, without_cycles(np.array(peer.weight_causal_matrix)), atol=2e-3)


@pytest.mark.parametrize("scale", [0, 0.01, 0.3, 3])
def test_the_exponential_is_scipys(scale):
    matrix = scale * np.random.default_rng(0).random((6, 6))
    np.testing.assert_allclose(golem._expm(matrix), expm(matrix), rtol=1e-7)


def test_running_out_of_steps_is_recorded(screen):
    details = from_zero(screen, True, steps=1234).details
    assert (details["steps"], details["converged"]) == (1234, False)

import numpy as np
import pytest

from dotears.core.square import CONTROL, SquareScreen
from dotears.methods.baselines.gies import fit
from dotears.methods.settings import FitSettings
from dotears.simulation.generators.graphs import erdos_renyi, with_weights
from dotears.simulation.generators.linear import linear_screen

gies = pytest.importorskip("gies")


def random_screen(rng):
    weights = with_weights(erdos_renyi(7, 0.45, rng), 0.3, 1.5, rng)
    return linear_screen(weights, rng.uniform(0.5, 2, 7), 100, rng)


@pytest.mark.parametrize("knockdowns", range(8))
def test_our_loop_ends_where_the_packages_does(knockdowns):
    rng = np.random.default_rng(knockdowns)
    for _ in range(5):
        screen, targets = random_screen(rng), rng.choice(7, knockdowns, replace=False).tolist()
        for target in range(CONTROL, 7):  # which the package does, and we do not
            screen.values[screen.target == target] -= screen.values[screen.target == target].mean(axis=0)
        graph, score = gies.fit_bic(
            [screen.values[screen.target == target] for target in (CONTROL, *targets)],
            [[], *([target] for target in targets)],
        )
        ours = fit(screen.take(np.isin(screen.target, [CONTROL, *targets])), FitSettings())
        np.testing.assert_array_equal(ours.weights, graph)
        assert ours.details["score"] == pytest.approx(score)


def test_the_score_is_the_bic_of_regressions_over_every_cell_in_which_a_gene_is_free():
    rng = np.random.default_rng(0)
    weights = with_weights(erdos_renyi(5, 0.5, rng), 0.3, 1.5, rng)
    screen = linear_screen(weights, np.ones(5), 100, rng, level=2.0)
    screen = screen.take(rng.random(600) < np.linspace(0.3, 1, 600))  # groups of unequal size
    found = fit(SquareScreen(screen.genes, screen.values + 7, screen.target), FitSettings())
    score = 0
    for gene, parents in enumerate(found.weights.T > 0):
        cells = screen.values[screen.target != gene]
        inputs = np.column_stack([np.ones(len(cells)), cells[:, parents]])
        (squares,) = np.linalg.lstsq(inputs, cells[:, gene], rcond=None)[1]
        score -= len(cells) * (1 + np.log(squares / len(cells))) / 2
        score -= inputs.shape[1] * np.log(len(screen.values)) / 2
    assert found.details["score"] == pytest.approx(score)


def test_an_edge_that_shows_only_in_a_shift_of_means_is_found():
    weights = np.array([[0, 0.02], [0, 0]])
    screen = linear_screen(weights, np.ones(2), 200, np.random.default_rng(0), level=50.0)
    np.testing.assert_array_equal(fit(screen, FitSettings()).weights, weights != 0)


def test_a_larger_penalty_leaves_fewer_edges():
    screen = random_screen(np.random.default_rng(0))
    sparse = fit(screen, FitSettings(options={"penalty": 30}))
    assert 0 < sparse.weights.sum() < fit(screen, FitSettings()).weights.sum()

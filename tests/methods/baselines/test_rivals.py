import numpy as np
import pandas as pd
import pytest

from dotears._support.errors import InputError
from dotears.analyses.truth import directed_area
from dotears.core.effects.effects import Effects
from dotears.core.square import CONTROL, SquareScreen
from dotears.methods.fitting import fit_method
from dotears.methods.settings import FitSettings
from dotears.simulation.generators.graphs import erdos_renyi, with_weights

LOOP = np.array([[0, 0.5, 0], [0, 0, -0.4], [0.3, 0, 0]])


def exact_screen(falls):
    """Every environment has the same noise, so that the shifts are exact."""
    noise = np.random.default_rng(0).normal(size=(1000, 3))
    changes = np.vstack([np.zeros(3), -np.diag(falls)])
    values = np.vstack([noise + change for change in changes]) @ np.linalg.inv(np.eye(3) - LOOP)
    return SquareScreen(("A", "B", "C"), values, np.repeat(np.arange(CONTROL, 3), len(noise)))


def test_the_inverse_recovers_a_loop():
    network = fit_method(exact_screen([1, 2, 3]), "inverse", FitSettings())
    np.testing.assert_allclose(network.weights, LOOP, atol=1e-9)


def test_the_inverse_gives_a_failed_knockdown_no_edges():
    weights = fit_method(exact_screen([1, 2, 0.01]), "inverse", FitSettings()).weights
    assert not weights.loc["C"].any()
    assert weights.loc["A", "B"] > 0.4


def test_mean_difference_ranks_by_the_differences_and_predicts_them():
    screen = exact_screen([1, -2, 3])
    network = fit_method(screen, "mean-difference", FitSettings())
    pairs, shifts = ~np.eye(3, dtype=bool), screen.mean_shifts()
    ratios = np.abs(network.weights.to_numpy()[pairs] / shifts[pairs])
    np.testing.assert_allclose(ratios, ratios[0])
    assert network.weights.loc["A", "B"] > 0 > network.weights.loc["B", "C"]
    np.testing.assert_allclose(np.array([network.predict(gene) for gene in "ABC"])[pairs], shifts[pairs])


def test_correlation_is_pearsons_over_all_cells():
    screen = exact_screen([1, 2, 3]).take(np.arange(12000) % 4000)
    weights = fit_method(screen, "correlation", FitSettings()).weights
    np.testing.assert_allclose(weights, np.corrcoef(screen.values.T) - np.eye(3), atol=1e-12)


def exact_table(push):
    """The loop, a readout gene R, an unmeasured target U, a double, and a perturbation that did nothing."""
    truth = pd.DataFrame(0.0, index=list("ABCRU"), columns=list("ABCRU"))
    truth.iloc[:3, :3] = LOOP
    truth.loc["B", "R"], truth.loc["U", "A"], truth.loc["U", "R"] = 0.7, 0.6, -0.2
    total = pd.DataFrame(np.linalg.inv(np.eye(5) - truth), truth.index, truth.columns)
    values = (push * total / np.diag(total)[:, None]).loc[list("UCAB"), list("RABC")]
    values.loc["A+B"], values.loc["dud"] = values.loc["A"] + values.loc["B"], 0.0
    return Effects(values, 0 * values + 1e-4), truth


@pytest.mark.parametrize("push", [-2.0, 2.0], ids=["knockdown", "activation"])
def test_the_inverse_recovers_a_rectangular_network_from_effects(push):
    effects, truth = exact_table(push)
    weights = fit_method(effects, "inverse", FitSettings()).weights
    assert weights.index.tolist() == [*"UCAB", "dud"]
    np.testing.assert_allclose(weights, truth.reindex_like(weights).fillna(0), atol=1e-4)


@pytest.mark.parametrize("push", [-2.0, 2.0], ids=["knockdown", "activation"])
@pytest.mark.parametrize("method", ["mean-difference", "inverse"])
def test_a_network_from_effects_predicts_them(method, push):
    effects, _ = exact_table(push)
    network = fit_method(effects, method, FitSettings())
    assert network.weights.loc["A", "B"] > 0 > network.weights.loc["B", "C"]
    for source in "UCAB":
        np.testing.assert_allclose(network.predict(source), effects.values.loc[source], atol=1e-3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", ["mean-difference", "inverse"])
@pytest.mark.parametrize("rows", [["A", "B"], ["U", "V"], ["A"]])
def test_unknown_effects_and_equal_rows_give_finite_weights(method, rows):
    values = pd.DataFrame([[-1.0, -1.0, np.nan, 0.5]] * len(rows), rows, list("ABCD"))
    weights = fit_method(Effects(values, 0 * values + 1e-12), method, FitSettings()).weights
    assert np.isfinite(weights.to_numpy()).all() and not weights["C"].any()


def test_a_table_of_doubles_alone_is_refused():
    with pytest.raises(InputError, match="single perturbations"):
        fit_method(exact_table(-2.0)[0].subset(["A+B"]), "inverse", FitSettings())


def test_the_noise_of_many_rows_does_not_swamp_the_inverse():
    rng, n_genes, error = np.random.default_rng(0), 600, 0.05
    truth = with_weights(erdos_renyi(n_genes, 3 / n_genes, rng), 0.2, 0.6, rng)
    names = [f"G{number}" for number in range(n_genes)]
    noisy = -np.linalg.inv(np.eye(n_genes) - truth) + rng.normal(0, error, truth.shape)
    assert directed_area(np.linalg.inv(noisy), truth) < 0.2
    values = pd.DataFrame(noisy, names, names)
    weights = fit_method(Effects(values, 0 * values + error), "inverse", FitSettings()).weights
    assert directed_area(weights.to_numpy(), truth) > 0.9

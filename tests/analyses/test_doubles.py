"""Interactions, predictions and time courses."""

import anndata
import doubles as benchmark
import numpy as np
import pandas as pd
import pytest

import dotears


def with_double(make, noise=0.02, alike=False):
    rng = np.random.default_rng(0)
    first, second, other = rng.normal(0, 1, (3, 2000)) * (rng.random((3, 2000)) < 0.2)
    second = first if alike else second
    truth = np.array([first, second, make(first, second, other)])
    values = pd.DataFrame(truth + rng.normal(0, noise, truth.shape), ["A", "B", "A+B"]).add_prefix("G")
    return dotears.Effects(values, 0 * values + noise)


@pytest.mark.parametrize(
    ("kind", "make"),
    [
        ("additive", lambda a, b, other: a + b),
        ("synergy", lambda a, b, other: 1.6 * (a + b)),
        ("suppression", lambda a, b, other: 0.5 * (a + b)),
        ("epistasis", lambda a, b, other: a + 0.1 * b),
        ("neomorphic", lambda a, b, other: a + b + 2 * other),
        ("redundant", lambda a, b, other: a),
    ],
)
def test_each_kind_is_named(kind, make):
    assert dotears.find_interactions(with_double(make, alike=kind == "redundant")).at["A+B", "kind"] == kind


def test_noise_in_the_singles_does_not_pass_for_suppression():
    found = dotears.find_interactions(with_double(lambda a, b, other: a + b, noise=0.4)).loc["A+B"]
    assert found["magnitude"] == pytest.approx(2**0.5, abs=0.15)  # plain least squares gives 0.8


def test_additive_counts_give_no_call():
    assert sum(map(benchmark.has_interaction, range(8))) <= 1


def test_normans_classes_are_separated(shared):
    areas = benchmark.class_areas(shared("tables"))
    least = {"magnitude": 0.99, "dominance": 0.90, "misfit": 0.78, "similarity": 0.98}
    assert all(areas[name] >= least[name] for name in least), areas


def test_normans_doubles_are_predicted_better_than_by_the_sum(shared):
    errors = benchmark.prediction_errors(shared("tables"))
    assert errors["predict"] <= 0.8 and errors["Network.predict"] <= 1 and 0.85 <= errors["held"] <= 0.95


def test_what_is_missing_is_named():
    effects = with_double(lambda a, b, other: a + b)
    with pytest.raises(dotears.InputError, match="Add the rows of A, B"):
        dotears.find_interactions(effects.subset(["A+B"]))
    with pytest.raises(dotears.InputError, match="G7 was never perturbed"):
        dotears.predict(effects, ["A+G7"])


def test_a_trend_over_days_is_found_and_halves_of_one_day_do_not_differ(shared):
    cells = anndata.read_h5ad(shared("screens/ishikawa2023.h5ad"))
    days = {day: cells[cells.obs["day"].astype(int) == day] for day in range(2, 6)}
    found = dotears.compare({day: dotears.estimate_effects(own) for day, own in days.items()}).effects
    trend = found.query("perturbation == 'POU5F1' and gene == 'NANOG'").iloc[0]
    assert trend["slope"] == pytest.approx(-0.39, abs=0.1) and trend["padj"] < 0.01
    assert not any(benchmark.halves_differ(days[4], seed) for seed in range(3))

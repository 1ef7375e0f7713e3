from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from dotears._support.errors import InputError
from dotears.analyses import stability as confidence
from dotears.analyses.options import TrustOptions
from dotears.analyses.stability import edge_confidence
from dotears.core.effects.effects import Effects
from dotears.methods.fitting import fit_method
from dotears.methods.settings import FitSettings
from dotears.simulation.generators.linear import linear_screen

CHAIN = np.diag([0.8, -0.8], 1)


@pytest.fixture(scope="module")
def screen():
    return linear_screen(CHAIN, np.ones(3), 400, np.random.default_rng(0))


def refits_give(monkeypatch, as_network, outcomes):
    """Replace the method by one with these results in turn. Returns what it was called with."""
    calls, remaining = [], iter(outcomes)

    def fit(screen, name, settings):
        calls.append((screen, settings))
        if isinstance(outcome := next(remaining), Exception):
            raise outcome
        return as_network(screen.genes, outcome)

    monkeypatch.setattr(confidence, "fit_method", fit)
    return calls


def test_each_kind_of_refit_is_counted(monkeypatch, as_network, screen, caplog):
    edge = np.diag([0.5, 0], 1)
    others = [-edge, edge.T, edge + edge.T, edge * 0, InputError("Too few cells.")]
    refits_give(monkeypatch, as_network, [edge] * 5 + others)

    table = edge_confidence(screen, as_network(screen.genes, edge), FitSettings(threads=1), TrustOptions(10))

    assert table.loc[0, ["confidence", "frequency", "same_direction"]].tolist() == [0.55, 0.8, 6.5 / 8]
    assert "1 of 10 resampled fits failed. Too few cells." in caplog.text


def test_refits_take_opposite_halves_and_the_chosen_l1(monkeypatch, as_network, screen):
    screen = replace(screen, counts=np.abs(screen.values))
    screen = screen.take(np.arange(1202))  # two cells of the last knockdown
    calls = refits_give(monkeypatch, as_network, [CHAIN] * 10)
    network = as_network(screen.genes, CHAIN, details={"l1": 0.03})

    edge_confidence(screen, network, FitSettings(l1="cv", threads=1), TrustOptions(10))

    assert {settings.l1 for _, settings in calls} == {0.03}
    assert all(half.knockdown_sizes.tolist() == [200, 200, 2] for half, _ in calls)
    assert all(np.array_equal(half.counts, np.abs(half.values)) for half, _ in calls)  # shift reads them
    first, second, third = (set(half.values[:, 0]) for half, _ in calls[:3])
    assert first | second == set(screen.values[:, 0]) != first | third


def test_the_interval_is_as_wide_as_theory_says(screen):
    controls = screen.take(screen.target == -1).only(screen.genes[:2])
    network = fit_method(controls, "correlation", FitSettings())

    edge = edge_confidence(controls, network, FitSettings(), TrustOptions(300)).iloc[0]

    exact = stats.pearsonr(*controls.values.T).confidence_interval()
    assert [edge["weight_low"], edge["weight_high"]] == pytest.approx(exact, abs=0.015)


def test_a_ranking_of_all_pairs_is_not_sure_of_all():
    screen = linear_screen(np.zeros((20, 20)), np.ones(20), 100, np.random.default_rng(0))
    network = fit_method(screen, "mean-difference", FitSettings())
    table = edge_confidence(screen, network, FitSettings(), TrustOptions(40))
    assert len(table) == 380
    assert (table["confidence"] >= 0.9).sum() <= 2


def test_threads_change_nothing_and_the_seed_does(screen):
    network = fit_method(screen, "mean-difference", FitSettings())
    one, two, other = (
        edge_confidence(screen, network, FitSettings(threads=threads), TrustOptions(20, seed=seed))
        for threads, seed in [(1, 0), (2, 0), (1, 1)]
    )
    pd.testing.assert_frame_equal(one, two, check_exact=True)
    assert not one.equals(other)


def test_without_refits_the_columns_are_blank(screen, as_network):
    network = as_network(screen.genes, CHAIN, method="inverse")
    full = edge_confidence(screen, network, FitSettings(), TrustOptions())
    assert (full["resamples"] == 100).all()
    for table in (
        edge_confidence(screen, network, FitSettings(), TrustOptions(0)),
        edge_confidence(screen, replace(network, method="dcdi-g"), FitSettings(), TrustOptions()),
        edge_confidence(screen, as_network(screen.genes, CHAIN * 0), FitSettings(), TrustOptions()),
    ):
        assert list(table.columns) == list(full.columns)
        assert table["confidence"].isna().all() and not table["resamples"].any()


def test_both_directions_of_a_loop_are_stable():
    loop = np.array([[0, 0.7, 0], [0.41, 0, 0], [0, 0, 0]])
    values = pd.DataFrame(-2 * np.linalg.inv(np.eye(3) - loop), index=list("ABC"), columns=list("ABC"))
    effects = Effects(values, values * 0 + 0.02)
    network = fit_method(effects, "inverse", FitSettings())

    table = edge_confidence(effects, network, FitSettings(), TrustOptions()).head(2)

    assert table["weight"].tolist() == pytest.approx([0.7, 0.41], abs=0.01)
    assert table["confidence"].tolist() == [1, 1]


def test_refits_of_effects_vary_as_their_errors_say(as_effects):
    effects = as_effects("AB", [[0, -1], [0, 0]], error=0.1)
    network = fit_method(effects, "mean-difference", FitSettings())

    edge = edge_confidence(effects, network, FitSettings(threads=1), TrustOptions(100)).iloc[0]

    # The weight is the effect over the median of two own effects.
    error = np.hypot(0.1 / 2, 0.5 * 0.1 / 2**0.5 / 2)
    assert edge["weight_high"] - edge["weight_low"] == pytest.approx(2 * 1.96 * error, rel=0.25)


def test_the_halves_stand_in_for_refits_of_a_large_table(monkeypatch, as_network, as_effects):
    monkeypatch.setattr(confidence, "_LARGEST_TABLE", 10)
    network = as_network("ABC", CHAIN, method="posterior")
    halves = [network, as_network("ABC", CHAIN * (CHAIN > 0), method="posterior")]

    table = edge_confidence(as_effects("ABC", CHAIN), network, FitSettings(), TrustOptions(), halves)

    assert table[["confidence", "resamples"]].to_numpy().tolist() == [[1, 2], [0.5, 2]]

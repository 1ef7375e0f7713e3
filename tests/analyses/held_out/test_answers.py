"""The three answers, for given networks and effects whose right values can be worked out on paper."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from dotears.analyses.held_out.refit import refit
from scipy import optimize, stats

from dotears.analyses.grid import Grid, Measured
from dotears.analyses.held_out import table
from dotears.analyses.held_out.fits import Edges
from dotears.analyses.options import TrustOptions
from dotears.core.network.network import Network
from dotears.simulation.generators.linear import gene_names

GENES = gene_names(20)
PAIRS = np.diag(np.tile([0.5, 0], 10)[:19], 1)  # 0 → 1, 2 → 3, ...
CHAIN = np.diag(np.full(19, 0.8), 1)


def total_effects(weights):
    total = np.linalg.inv(np.eye(len(weights)) - weights)
    return -2 * total / np.diag(total)[:, None]


def test_an_edge_is_real_only_if_its_target_moves_the_predicted_way(judge):
    effects = -PAIRS
    effects[0, 1], effects[2, 3] = 0.5, -0.1

    real = judge(GENES, {"shift": PAIRS}, effects).scores.loc["shift", "real"]

    assert real["value"] == 0.8
    assert real["pvalue"] == pytest.approx(
        stats.norm.sf((8 * 4 - 4 + 1 - 10 * 0.5) / 10**0.5), rel=1e-3, abs=0
    )


def test_a_faint_shift_of_every_gene_is_not_real(judge):
    everything = np.triu(np.full((20, 20), 0.1), 1)
    options = TrustOptions(shuffles=100, edges_per_gene=10)
    real = judge(GENES, {"shift": everything}, -0.4 * everything, options=options).scores.loc["shift", "real"]
    assert real["edges"] == 190 and not real["beats_chance"]


def test_activation_turns_the_predicted_way(judge):
    up, down = (judge(GENES, {"shift": PAIRS}, PAIRS, direction=way).scores for way in ("up", "down"))
    assert [scores.at[("shift", "real"), "value"] for scores in (up, down)] == [1, 0]


def test_a_hub_is_real_though_it_is_not_specific(judge):
    star = np.zeros((20, 20))
    star[0, 1:] = 0.5
    scores = judge(GENES, {"shift": star}, -star).scores.loc["shift"]
    assert scores.loc[["real", "which_way", "precision"], "beats_chance"].tolist() == [True, True, False]


def test_which_way_is_the_sign_test_with_two_way_pairs_apart(judge):
    effects = -PAIRS
    effects[1, 0] = -0.5  # both ways
    effects[2, 3], effects[3, 2] = 0, -0.5  # the other way

    row = judge(GENES, {"shift": PAIRS}, effects, options=TrustOptions(shuffles=20_000)).scores.loc[
        "shift", "which_way"
    ]

    assert row[["causal", "anticausal", "two_way"]].tolist() == [8, 1, 1]
    assert row["pvalue"] == pytest.approx(stats.binom.sf(7, 9, 0.5), abs=0.003)


def test_methods_that_agree_share_the_risk_of_a_lucky_direction(judge):
    options, first = TrustOptions(shuffles=20_000), PAIRS * (np.arange(20) < 10)
    same, apart = (
        judge(GENES, {"shift": first, "dotears": other}, -PAIRS, options=options).scores.at[
            ("shift", "which_way"), "padj"
        ]
        for other in (first, PAIRS - first)
    )
    assert [same, apart] == pytest.approx([1 / 32, 1 - (31 / 32) ** 2], abs=0.005)


def test_direct_edges_beat_the_table_and_shortcuts_do_not(judge):
    shortcuts = np.diag(np.full(18, 0.6), 2)
    networks = {"shift": CHAIN, "dotears": shortcuts, "mean-difference": CHAIN}

    result = judge(GENES, networks, total_effects(CHAIN), np.random.default_rng(0))

    direct = result.scores.xs("direct", level="score")
    assert direct["beats_chance"].tolist() == [True, False, False]
    assert direct.at["shift", "value"] == pytest.approx(1, abs=0.02)
    squares = np.square(np.triu(total_effects(CHAIN), 1))
    assert direct.at["shift", "chance"] == pytest.approx(np.diag(squares, 1).sum() / squares.sum(), abs=0.02)
    assert result.verdict["held_up"] == ["shift", "dotears", "mean-difference"]
    assert result.verdict["answers"] == {"real": "yes", "which_way": "yes", "direct": "yes"}


def test_a_middle_gene_that_passes_nothing_on_fails_the_paths(judge):
    scores = judge(GENES, {"shift": CHAIN}, -CHAIN, np.random.default_rng(0)).scores.loc["shift"]
    assert scores.loc[["real", "direct", "paths"], "beats_chance"].tolist() == [True, False, False]


@pytest.mark.parametrize("seed", range(3))
def test_the_refit_recovers_the_effects_of_a_network_with_loops(as_effects, seed):
    rng = np.random.default_rng(seed)
    weights = (rng.random((20, 20)) < 0.1) * rng.uniform(-0.5, 0.5, (20, 20))
    weights[0, 1], weights[1, 0], weights[12:] = 0.6, 0.4, 0
    np.fill_diagonal(weights, 0)
    truth = total_effects(weights)[:12]
    effects = as_effects(GENES, truth, error=0.01)
    edges = Edges(*np.nonzero(weights), np.ones(np.count_nonzero(weights), dtype=bool))

    grid = Grid(*effects.values.axes)

    predicted = refit(edges, [], Measured.of(effects, grid), grid, -np.ones(12)).by_edges

    others = ~np.eye(12, 20, dtype=bool)
    np.testing.assert_allclose(predicted[others], truth[others], atol=0.005)


def test_the_refit_reaches_the_optimum_that_a_general_solver_finds(as_effects):
    rng = np.random.default_rng(0)
    weights = np.zeros((20, 20))
    weights[[0, 1, 2, 2], [1, 2, 1, 0]] = 0.6, 0.5, 0.4, -0.3
    weights[2, 3:12] = weights[1, 9:] = 0.7
    effects = as_effects(GENES, total_effects(weights)[:3] + rng.normal(0, 0.1, (3, 20)))
    grid, at = Grid(*effects.values.axes), np.nonzero(weights)
    measured = Measured.of(effects, grid)

    def misfit(free):
        weights[at] = free
        return ((total_effects(weights)[:3] - measured.values) * measured.inverse_errors).ravel()

    found = refit(Edges(*at, np.ones(len(at[0]), dtype=bool)), [], measured, grid, -np.ones(3))

    loss = np.square((found.by_edges - measured.values) * measured.inverse_errors).sum()
    assert found.n_numbers == len(at[0])
    assert loss == pytest.approx(2 * optimize.least_squares(misfit, weights[at]).cost, rel=1e-3)


def test_a_corrected_activity_costs_a_number(as_effects):
    truth = np.zeros((20, 20))
    truth[0, 1], truth[0, 2:], truth[1, 2:] = -1, -0.2, -2  # gene 1 loses 10 when its mRNA falls by 2
    effects = as_effects(GENES, truth, error=0.01)
    edges = Edges(np.minimum(np.arange(19), 1), np.arange(1, 20), np.ones(19, dtype=bool))
    grid = Grid(*effects.values.axes)

    result = refit(edges, [], Measured.of(effects, grid), grid, -np.ones(20))

    assert result.n_numbers == 19 + 1
    np.testing.assert_allclose(result.by_edges[:2, 2:], truth[:2, 2:], atol=0.01)


@pytest.mark.parametrize("size", [1, 0], ids=["real", "idle"])
def test_a_programme_costs_its_numbers_or_is_dropped(as_effects, size):
    truth = np.diag([-1.0] + [0] * 18, 1)
    truth[5:9, 10:16] = size * np.outer([1, 2, -1, 1], [1, 1, 0.5, -1, 2, 1])
    effects = as_effects(GENES, truth, error=0.01)
    grid, edges = Grid(*effects.values.axes), Edges(np.array([0]), np.array([1]), np.array([True]))
    programme = {"perturbations": dict.fromkeys(GENES[5:9], 1), "genes": dict.fromkeys(GENES[10:16], 1)}

    result = refit(edges, [programme], Measured.of(effects, grid), grid, -np.ones(20))

    assert result.n_numbers == 1 + size * (4 + 6)
    np.testing.assert_allclose(result.by_edges + result.by_programmes, truth, atol=0.01)


def test_unmeasured_sources_and_unperturbed_targets_are_judged(as_effects):
    values = pd.DataFrame([[-1, -0.5, -0.5], [-2, -1, -1]], index=["enhancer", "B"], columns=list("BCD"))
    effects = replace(
        as_effects("AB", np.zeros((2, 2))), values=values, errors=values * 0 + 0.05, perturbations=None
    )
    weights = pd.DataFrame([[0.5, 0, 0], [0, 0.5, 0.5]], *values.axes)
    network = Network(weights, pd.Series(-2.0, values.index), "posterior", log_odds=weights * 20 - 5)

    scores = table.held_out_scores({"posterior": [network] * 2}, effects, [effects] * 2, TrustOptions())

    scores = scores.set_index("score")
    assert scores.loc[["real", "direct", "paths", "precision"], "value"].tolist() == pytest.approx(
        [1] * 4, abs=1e-3
    )
    assert scores.at["real", "edges"] == 3
    assert np.isnan(scores.at["which_way", "value"])


def test_a_new_score_is_one_function_and_one_line(monkeypatch, judge):
    def hubs(trials, options, rng):
        return {"value": len(set(trials[0].edges.sources)), "pvalue": 0.01}

    monkeypatch.setattr(table, "SCORES", [*table.SCORES, table.Score("hubs", "hubs", hubs)])
    row = judge(GENES, {"shift": PAIRS, "dotears": PAIRS}, -PAIRS).scores.loc["shift", "hubs"]
    assert row[["value", "padj", "beats_chance"]].tolist() == [10, 0.02, True]

"""The three answers, for given networks and effects whose right values can be worked out on paper."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from dotears.analyses.held_out import table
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


def test_a_hub_is_real(judge):
    star = np.zeros((20, 20))
    star[0, 1:] = 0.5
    scores = judge(GENES, {"shift": star}, -star).scores.loc["shift"]
    assert scores.loc[["real", "which_way"], "beats_chance"].all()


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


def test_a_middle_gene_that_passes_nothing_on_loses_to_the_table(judge):
    scores = judge(GENES, {"shift": CHAIN}, -CHAIN, np.random.default_rng(0)).scores.loc["shift"]
    assert scores.loc[["real", "direct"], "beats_chance"].tolist() == [True, False]


def test_a_gain_that_is_certain_but_too_small_to_matter_does_not_count(judge):
    faint = np.diag(np.tile([20, 0.1, 0], 7)[:19], 1)  # the paths carry 1% of the variance
    direct = judge(GENES, {"shift": faint}, total_effects(faint)).scores.loc["shift", "direct"]
    assert 0 < direct["lead_low"] < direct["lead_high"] < 0.03 and not direct["beats_chance"]


def test_unmeasured_sources_and_unperturbed_targets_are_judged(as_effects):
    values = pd.DataFrame([[-1, -0.5, -0.5], [-2, -1, -1]], index=["enhancer", "B"], columns=list("BCD"))
    effects = replace(
        as_effects("AB", np.zeros((2, 2))), values=values, errors=values * 0 + 0.05, perturbations=None
    )
    weights = pd.DataFrame([[0.5, 0, 0], [0, 0.5, 0.5]], *values.axes)
    network = Network(weights, pd.Series(-2.0, values.index), "posterior", log_odds=weights * 20 - 5)

    scores = table.held_out_scores({"posterior": [network] * 2}, effects, [effects] * 2, TrustOptions())

    scores = scores.set_index("score")
    assert scores.loc[["real", "direct"], "value"].tolist() == pytest.approx([1] * 2, abs=1e-3)
    assert scores.at["real", "edges"] == 3
    assert np.isnan(scores.at["which_way", "value"])


def test_a_new_score_is_one_function_and_one_line(monkeypatch, judge):
    def hubs(trials, options):
        return {"value": len(set(trials[0].edges.sources)), "pvalue": 0.01}

    monkeypatch.setattr(table, "SCORES", table.SCORES | {"hubs": hubs})
    row = judge(GENES, {"shift": PAIRS, "dotears": PAIRS}, -PAIRS).scores.loc["shift", "hubs"]
    assert row[["value", "padj", "beats_chance"]].tolist() == [10, 0.02, True]

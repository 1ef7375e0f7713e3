from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import dotears
from dotears.analyses.evidence import Evidence
from dotears.analyses.held_out.table import held_out_scores
from dotears.analyses.options import TrustOptions
from dotears.analyses.shortlist.doubts import middle_genes
from dotears.analyses.shortlist.selection import shortlist
from dotears.core.effects.effects import Effects
from dotears.evidence.annotation import Annotation
from dotears.evidence.links import Links, pair_table
from dotears.methods.fitting import fit_method
from dotears.methods.settings import FitSettings

GENES = list("ABCDEFGH")
CHAIN = np.zeros((8, 8))
CHAIN[0, 1], CHAIN[1, 2], CHAIN[3, 4] = 0.5, 0.6, -0.5
EFFECTS = -2 * np.linalg.inv(np.eye(8) - CHAIN)


def listed(result):
    return (result.shortlist["source"] + result.shortlist["target"]).tolist()


def with_odds(as_network, weights, log_odds):
    odds = pd.DataFrame(np.where(weights != 0, log_odds, -9.0), GENES, GENES)
    return as_network(GENES, weights, method="posterior", log_odds=odds)


def test_a_row_has_all_the_evidence(judge, as_network):
    evidence = Evidence(
        string=Links("STRING", pair_table([("B", "A", 0.8)])),
        references=[Links("known", pair_table([("B", "A", 1)], directed=True), directed=True)],
    )
    var = pd.DataFrame({"chromosome": ["1", "1", "1", "2", "2"], "start": [0, 9e6, 5e6, 0, 9e3]}, GENES[:5])
    network = with_odds(as_network, CHAIN, np.arange(8, 0, -1)[:, None])

    result = judge(
        GENES, {"posterior": network}, EFFECTS, evidence=evidence, var=var.assign(end=var["start"] + 5e3)
    )

    row = result.shortlist.iloc[1]
    assert listed(result) == ["BC", "AB"]  # the larger first; D and E are neighbours
    numbers = [
        "probability",
        "effect",
        "effect_low",
        "effect_half_1",
        "z_half_2",
        "reverse_effect",
        "string_score",
    ]
    assert row[numbers].tolist() == pytest.approx(
        [1 / (1 + np.exp(-8)), -1, -1.1386, -1, -10, 0, 0.8], abs=1e-4
    )
    assert row[["in_known", "reversed_in_known"]].tolist() == [False, True]
    assert result.shortlist["neighbour"].tolist() == [False, False]
    assert row["summary"].startswith("Loss of A lowers B by 50%, in both halves")


def test_an_empty_shortlist_has_the_same_header(judge):
    full, empty = (judge(GENES, {"shift": CHAIN}, effects).shortlist for effects in (EFFECTS, EFFECTS * 0))
    assert len(full) == 3 and empty.empty
    assert empty.to_csv(index=False).startswith("source,target,") and list(empty) == list(full)


def test_activation_is_worded_as_that(judge):
    result = judge(GENES, {"shift": CHAIN}, -EFFECTS, direction="up")
    assert (
        "Activation of A raises B 2.0-fold, in both halves of the cells."
        in result.shortlist["summary"].tolist()
    )


def test_a_shortcut_needs_a_probability_and_then_names_its_middle_gene(judge, as_network):
    weights = CHAIN.copy()
    weights[0, 2] = 0.3
    assert sorted(listed(judge(GENES, {"shift": weights}, EFFECTS))) == ["AB", "BC", "DE"]

    edges = judge(GENES, {"posterior": with_odds(as_network, weights, 5)}, EFFECTS).shortlist

    assert edges.dropna(subset="middle_gene")[["source", "target", "middle_gene"]].to_numpy().tolist() == [
        list("ACB")
    ]
    assert edges["middle_share"].max() == pytest.approx(1)


def test_unsure_and_wrongly_signed_edges_stay_out(judge, as_network):
    weights = CHAIN.copy()
    weights[0, 1] *= -1
    weights[5, 6] = weights[6, 7] = 0.5
    log_odds = np.full((8, 8), 5.0)
    log_odds[3, 4] = 1
    effects = EFFECTS.copy()
    effects[5, 6] = effects[6, 7] = -1
    assert sorted(listed(judge(GENES, {"posterior": with_odds(as_network, weights, log_odds)}, effects))) == [
        "BC",
        "FG",
        "GH",
    ]


@pytest.mark.parametrize(
    ("by_guide", "agreeing"),
    [([-4, 0, 0, 0], None), ([-2, -1, -1, 0], 3), ([-2, -0.35, -0.35, -0.35], 1), ([-1], 1)],
)
def test_an_edge_must_not_rest_on_one_of_several_guides(judge, by_guide, agreeing):
    names = [f"A{number}" for number in range(len(by_guide))]
    values = pd.DataFrame(0.0, names, GENES).assign(B=by_guide)
    guides = pd.DataFrame({"perturbation": "A"}, names)

    result = judge(
        GENES, {"shift": CHAIN}, EFFECTS, guides=guides, guide_values=values, guide_errors=values * 0 + 0.2
    )

    rows = result.shortlist.loc[result.shortlist["source"] == "A", ["guides_agreeing", "guides"]]
    assert rows.to_numpy().tolist() == ([] if agreeing is None else [[agreeing, len(by_guide)]])


def test_an_effect_in_one_half_only_stays_out(as_effects, as_network):
    lopsided = [EFFECTS.copy(), EFFECTS.copy()]
    lopsided[0][3, 4], lopsided[1][3, 4] = 2, 0
    whole, *halves = (as_effects(GENES, values) for values in (EFFECTS, *lopsided))
    network = as_network(GENES, CHAIN)
    fits, options = {"dotears": [network] * 2}, TrustOptions(shuffles=100)
    scores = held_out_scores(fits, whole, halves, options)

    edges = shortlist(scores, {"dotears": network}, fits, whole, halves, Evidence(), options, Annotation())

    assert sorted(edges["source"]) == ["A", "B"]
    assert (
        len(
            shortlist(
                scores,
                {"dotears": network},
                fits,
                whole,
                halves,
                Evidence(),
                replace(options, shortlist=1),
                Annotation(),
            )
        )
        == 1
    )


@pytest.mark.parametrize("method", ["posterior", "mean-difference"])
@pytest.mark.parametrize("errors", [1.0, 0.4, None], ids=["right", "too small", "none"])
def test_a_table_of_noise_gives_no_shortlist(method, errors):
    rng, names = np.random.default_rng(0), [f"G{number}" for number in range(60)]
    values = pd.DataFrame(rng.normal(size=(30, 60)) - 10 * np.eye(30, 60), names[:30], names)
    effects = Effects(values, None if errors is None else values * 0 + errors)
    networks, fits = {method: fit_method(effects, method, FitSettings())}, {method: ()}
    scores = held_out_scores(fits, effects, None, TrustOptions())
    assert shortlist(scores, networks, fits, effects, None, Evidence(), TrustOptions(), Annotation()).empty


def test_a_tables_shortlist_says_that_it_is_untested(judge):
    edges = judge(GENES, {"inverse": CHAIN}, EFFECTS, held_out=False).shortlist
    assert len(edges) == 3 and not edges["held_out"].any()
    assert edges["summary"].str.contains("untested").all() and edges["z_half_1"].isna().all()


@pytest.mark.parametrize(("slope", "kept"), [(0.0, ["AB", "AC"]), (0.6, ["AB"])])
def test_a_path_through_a_gene_whose_perturbation_failed_is_no_edge(judge, slope, kept):
    cells = np.random.default_rng(0).normal(size=(500, 8))
    cells[:, 2] += slope * cells[:, 1]
    weights, effects = np.zeros((2, 8, 8))
    weights[0, 1:3], effects[0, 1:3] = [0.5, 0.3], [-1, -0.6]
    perturbations = pd.DataFrame({"worked": [gene != "B" for gene in GENES]}, GENES)

    result = judge(GENES, {"shift": weights}, effects, residual_sample=cells, perturbations=perturbations)

    assert listed(result) == kept


def test_in_a_loop_only_the_gene_that_moves_the_target_further_is_a_middle(as_effects):
    values = np.zeros((8, 8))
    values[0, 1:3], values[1, [0, 2]] = [-0.6, -1], [-2, -1.6]  # A ⇄ B → C, and A acts on B's protein too
    edges = pd.DataFrame({"source": ["A", "B"], "target": "C", "effect": [-1, -1.6]})
    assert middle_genes(edges, as_effects(GENES, values), {})["middle_gene"].tolist() == ["B", None]


def test_outliers_in_a_table_whose_targets_did_not_move_give_no_shortlist():
    names = [f"G{number}" for number in range(80)]
    values = pd.DataFrame(np.random.default_rng(0).standard_t(3, (40, 80)), names[:40], names)
    assert values.abs().max(axis=None) > 10
    assert dotears.validate(Effects(values, values * 0 + 1), analyses=[], string="none").shortlist.empty


def test_a_table_of_one_perturbation_has_a_shortlist():
    values = pd.DataFrame([[-2, -1, 0, 0.0]], ["A"], list("ABCD"))
    assert listed(dotears.validate(Effects(values, values * 0 + 0.1), analyses=[], string="none")) == ["AB"]

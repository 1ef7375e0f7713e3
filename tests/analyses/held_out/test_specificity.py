"""Scores of given networks against given calls, so that the right values can be worked out on paper."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from dotears._support.errors import InputError
from dotears.analyses.held_out.fits import NoFit
from dotears.analyses.held_out.table import held_out_scores
from dotears.analyses.options import TrustOptions
from dotears.core.square import CONTROL, SquareScreen
from dotears.simulation.generators.linear import gene_names

GENES = gene_names(40)


def screen_with(shifts):
    target = np.arange(CONTROL, len(GENES))
    return SquareScreen(GENES, np.vstack([np.zeros(len(GENES)), shifts]), target)


def pairs(count=20):
    """Edges 0 → 1, 2 → 3, ..., strongest first."""
    weights = np.zeros((40, 40))
    weights[np.arange(count) * 2, np.arange(count) * 2 + 1] = np.linspace(0.9, 0.5, count)
    return weights


@pytest.fixture
def specificity(as_effects):
    """The rows on specificity, for each method's two fits and each fold's cells and calls."""

    def run(fits, test_cells, **options):
        genes = test_cells[0][0].genes
        effects = as_effects(genes, np.zeros((len(genes), len(genes))))
        options = TrustOptions(**{"shuffles": 1000, **options})
        table = held_out_scores(fits, effects, [effects] * 2, options, test_cells)
        return table[table["question"] == "specific"]

    return run


@pytest.fixture
def score(specificity, de_table, as_network):
    def run(networks, moved, shifts=None, **options):
        networks = networks if isinstance(networks, dict) else {"dotears": networks}
        fits = {
            name: [
                weights
                if isinstance(weights, NoFit)
                else as_network(
                    GENES, weights, method=name, weighted=name != "gies", direct=name != "correlation"
                )
            ]
            * 2
            for name, weights in networks.items()
        }
        screen = screen_with(-np.nan_to_num(moved * 1.0) if shifts is None else shifts)
        table = specificity(fits, [(screen, de_table(GENES, moved))] * 2, **options)
        return table.set_index("score" if len(networks) == 1 else ["method", "score"])

    return run


def test_counts_and_intervals(score):
    moved = pairs(15) != 0
    moved[[31, 33], [30, 32]] = True  # two edges point the wrong way
    moved[1, 0] = True  # and one pair moves both ways

    table = score(pairs(), moved)

    wilson = stats.binomtest(17, 20).proportion_ci(method="wilson")
    assert table.loc["precision", ["value", "low", "high"]].tolist() == pytest.approx([0.85, *wilson])
    # Targets are dealt out anew among the 15 edges whose source moves a gene, and among the other 5.
    assert table.at["precision", "chance"] == pytest.approx((15 / 15 + 2 / 5) / 20, abs=0.005)
    assert table.loc["direction", ["causal", "anticausal", "ratio", "value"]].tolist() == [14, 2, 7, 14 / 16]
    assert table["beats_chance"].all()


def test_two_folds_that_agree_are_no_more_evidence_than_one(score):
    moved = (pairs(14) + (pairs() - pairs(14) > 0).T * (pairs(14).T == 0)) != 0
    table = score(pairs(), moved, shuffles=20_000)
    assert table.loc["direction", ["causal", "anticausal"]].tolist() == [14, 6]
    assert table.at["direction", "pvalue"] == pytest.approx(stats.binom.sf(13, 20, 0.5), abs=0.006)


def test_a_hub_that_points_the_right_way_is_one_success(score):
    star = np.zeros((40, 40))
    star[0, 1:10] = 0.5
    assert score(star, star != 0, shuffles=20_000).at["direction", "pvalue"] == pytest.approx(0.1, abs=0.01)


@pytest.mark.parametrize("flip", [False, True])
def test_finding_the_genes_that_touch_everything_earns_nothing(score, flip):
    moved = np.zeros((40, 40), dtype=bool)
    moved[:6, 6:] = True
    rng = np.random.default_rng(0)
    moved = moved.T if flip else moved

    table = score(moved * rng.uniform(0.1, 1, (40, 40)), moved)

    assert table.loc["precision", ["value", "chance"]].tolist() == [1, 1]
    assert table.at["direction", "value"] == 1
    assert table.at["precision", "background"] == pytest.approx(6 * 34 / 780)
    assert not table["beats_chance"].any()
    assert not table["conclusive"].any()
    assert "Not counted" in table.at["direction", "note"]


def test_prediction_is_the_correlation_with_network_predict(score, as_network):
    rng = np.random.default_rng(1)
    weights = np.diag(rng.uniform(0.4, 0.9, 39), 1)
    weights[5, 2] = 0.4  # a loop
    predicted = np.array([as_network(GENES, weights).predict(gene) for gene in GENES])
    shifts = predicted + rng.normal(0, 0.3, (40, 40))
    others = ~np.eye(40, dtype=bool)

    row = score(weights, weights != 0, shifts).loc["prediction"]

    assert row["value"] == pytest.approx(stats.pearsonr(predicted[others], shifts[others]).statistic)
    assert row["chance"] < row["low"] < row["value"] < row["high"]


def test_methods_get_the_same_budget(score):
    dense = pairs() + np.triu(np.full((40, 40), 0.01), 1)
    networks = {"dotears": dense, "correlation": dense + dense.T, "gies": pairs() != 0}

    table = score(networks, pairs(10) != 0, edges_per_gene=0.25)

    assert (table["edges"] == 10).all()
    assert table.at[("dotears", "precision"), "value"] == table.at[("correlation", "precision"), "value"] == 1
    assert table.at[("gies", "precision"), "value"] < 0.9  # its ties do not fall by the genes' order
    assert "no directions" in table.at[("correlation", "direction"), "note"]
    assert "no weights" in table.at[("gies", "prediction"), "note"]


def test_a_pair_tested_one_way_says_nothing_of_direction(score):
    moved = (pairs() != 0) * 1.0
    moved[1::2] = np.nan
    table = score(pairs(), moved)
    assert table.at["precision", "beats_chance"]
    assert np.isnan(table.at["direction", "value"])


def test_failed_and_empty_methods_keep_their_rows(score):
    networks = {
        "shift": pairs(),
        "gies": NoFit("Install it."),
        "notears": pairs() * np.nan,
        "dotears": pairs() * 0,
    }
    table = score(networks, pairs() != 0).xs("precision", level="score")

    assert table["folds"].tolist() == [2, 0, 0, 2]
    assert table["beats_chance"].tolist() == [True, False, False, False]
    assert table.at["gies", "note"] == "Install it."
    assert table.at["shift", "padj"] == pytest.approx(4 / 1001)


def test_scores_do_not_depend_on_the_other_methods(score):
    moved = np.random.default_rng(0).random((40, 40)) < 0.3
    together = score({"dotears": pairs(5), "shift": pairs()}, moved).loc["shift"]
    columns = ["value", "low", "chance", "pvalue"]
    pd.testing.assert_frame_equal(together[columns], score({"shift": pairs()}, moved)[columns])


def test_unrelated_networks_rarely_beat_chance(score):
    rng = np.random.default_rng(2)
    pvalues = []
    for _ in range(20):
        odds = np.outer(rng.lognormal(0, 1, 40), rng.lognormal(0, 1, 40)) / 20
        found, moved = rng.random((2, 40, 40)) < odds / (1 + odds)
        weights = found * rng.random((40, 40))
        pvalues.append(score(weights, moved, shuffles=200).at["precision", "pvalue"])
    assert np.mean(np.array(pvalues) <= 0.05) <= 0.1


@pytest.mark.parametrize("moved", [np.zeros((40, 40)), np.ones((40, 40))])
def test_no_calls_or_all_calls_cannot_tell(score, moved):
    assert not score(pairs(), moved)["conclusive"].any()
    assert score(pairs(), pairs()[::-1] != 0)["conclusive"].all()


def test_too_few_shuffles_are_refused(score):
    with pytest.raises(InputError, match="trust.shuffles` to 2000"):
        score(pairs(), pairs() != 0, level=0.001)


@pytest.mark.parametrize(
    "option",
    [
        {"resamples": 3},
        {"resamples": True},
        {"shuffles": "9"},
        {"edges_per_gene": 0},
        {"level": 1},
        {"seed": -1},
    ],
)
def test_bad_options_are_named(option):
    with pytest.raises(InputError, match=f"trust.{next(iter(option))}"):
        TrustOptions(**option)


def test_the_folds_may_select_different_genes(specificity, de_table, as_network):
    weights = pd.DataFrame(pairs(), index=GENES, columns=GENES)
    whole = screen_with(-2 * pairs())
    screens = [whole, whole.only(GENES[:9:-1])]
    fits = [as_network(screen.genes, weights.loc[screen.genes, screen.genes]) for screen in screens]

    table = specificity({"dotears": fits}, [(screen, de_table(GENES, pairs() != 0)) for screen in screens])

    assert table["value"].tolist() == pytest.approx([1, 1, 1])
    assert (table["edges"] == 17.5).all()


def test_both_directions_of_a_loop_count_and_each_needs_its_own_response(score):
    loops = pairs() + pairs(10).T / 2
    moved = pairs() + pairs(4).T != 0

    table = score({"inverse": loops, "dotears": loops}, moved).xs("precision", level="score")

    assert table["edges"].tolist() == [30, 20]
    assert table["value"].tolist() == pytest.approx([24 / 30, 1])


def test_one_shared_response_is_not_a_network(specificity, de_table, as_network):
    """Each knockdown sets off some of one response. Shuffles that only keep degrees lose to it."""
    genes, rng = gene_names(250), np.random.default_rng(0)
    screen = SquareScreen(genes, np.zeros((2, 250)), np.array([CONTROL, 0]))
    passed = 0
    for _ in range(3):
        z = 0.2 * np.outer(rng.lognormal(0, 0.8, 250), rng.normal(size=250)) + rng.normal(size=(2, 250, 250))
        network = as_network(genes, z[0], weighted=False)
        folds = [(screen, de_table(genes, np.abs(z[1]) > 3.5))] * 2
        table = specificity({"dotears": [network] * 2}, folds, shuffles=200, level=0.02)
        passed += table["beats_chance"].any()
    assert passed == 0

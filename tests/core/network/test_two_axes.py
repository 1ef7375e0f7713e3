"""Networks of perturbations × genes, with probabilities."""

import json
from dataclasses import replace

import anndata
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.special import logit

from dotears import InputError, Network
from dotears.core.network import conversion, edges, prediction, storage
from dotears.io.export import check_output, write_network

SOURCES, GENES = ["B", "enhancer", "A"], ["A", "B", "C"]


@pytest.fixture
def network():
    """An unmeasured enhancer → A ⇄ B → C, where C was never perturbed. A → C is unlikely."""
    weights = pd.DataFrame([[0.4, 0, -0.8], [1.0, 0, 0], [0, 0.5, 0.01]], SOURCES, GENES)
    log_odds = pd.DataFrame(
        [[logit(0.7), -np.inf, 60.0], [logit(0.96), -9, -9], [-np.inf, 80, -2]], SOURCES, GENES
    )
    return Network(
        weights, pd.Series([-2.0, -1, -3], SOURCES), "posterior", simulated=True, log_odds=log_odds
    )


def pairs(table):
    return [f"{source}>{target}" for source, target in zip(table["source"], table["target"], strict=True)]


def test_edges_are_those_more_likely_than_not_and_certain_ones_still_rank(network):
    assert pairs(network.edges()) == ["B>C", "A>B", "enhancer>A", "B>A"]
    assert network.edges()["probability"].tolist() == pytest.approx([1, 1, 0.96, 0.7])
    assert network.probabilities.loc["B"].tolist() == pytest.approx([0.7, 0, 1])
    assert pairs(network.edges(0.5)) == ["B>C", "enhancer>A"]
    assert pairs(network.edges(min_probability=0))[4:] == ["A>C"]
    assert pairs(network.regulators("A")) == ["enhancer>A", "B>A"] and pairs(network.targets("B")) == [
        "B>C",
        "B>A",
    ]
    assert list(network.edges(9, fdr=0.1)) == ["source", "target", "weight", "probability", "acts_with"]


def test_a_false_discovery_rate_bounds_the_expected_share_of_false_edges(network):
    # The shares are 0, 0, 0.04 / 3 and 0.34 / 4.
    assert [len(network.edges(fdr=rate)) for rate in (0.01, 0.02, 0.08, 0.09)] == [2, 3, 3, 4]


@pytest.mark.parametrize("top", [None, 0, 7, 10_000])
def test_ranking_in_blocks_equals_sorting_all_pairs(monkeypatch, top):
    monkeypatch.setattr(edges, "_BLOCK_ENTRIES", 70)
    numbers = np.random.default_rng(0).integers(-3, 4, (30, 20)).astype(float)
    weights = pd.DataFrame(numbers, [f"G{n}" for n in range(40, 10, -1)], [f"G{n}" for n in range(20)])
    every = weights.stack().abs().rename_axis(["source", "target"]).reset_index(name="size")
    expected = every.query("size > 0 and source != target").sort_values(
        "size", ascending=False, kind="stable"
    )
    network = Network(weights, pd.Series(dtype=float))
    assert pairs(network.edges(top=top)) == pairs(expected)[:top]
    assert network.count_edges() == len(expected)


@pytest.fixture
def grouped():
    """TF, KINASE and RECEPTOR act as one on X, Y and TF. Only KINASE moves Z. UP moves TF and Y."""
    sources, genes = ["KINASE", "TF", "RECEPTOR", "UP"], ["TF", "KINASE", "X", "Y", "Z"]
    weights = [[0.5, 0, 0.8, 0.9, 0.1], [0, 0, 0.8, 0.9, 0], [0.5, 0, 0.8, 0.9, 0], [0.4, 0, 0, 1.0, 0]]
    weights = pd.DataFrame(weights, sources, genes, dtype=float)
    return Network(
        weights,
        pd.Series(-1.0, sources),
        "posterior",
        log_odds=(0 * weights + [4, 0, 3, 30, 50]).where(weights != 0, -8.0),
        effects=-1.1 * weights,
        groups={"TF group": ["TF", "KINASE", "RECEPTOR"]},
        shares=pd.Series([0, 0.5, 0, 1], sources),
        programme_scores=pd.DataFrame({"stress": [0, 0, 0, 2.0]}, sources),
        programme_loadings=pd.DataFrame([[0, 0, 0, 0, 0.3]], ["stress"], genes, dtype=float),
    )


def test_a_group_s_edge_takes_one_row_and_sure_edges_rank_by_size_and_specificity(grouped):
    listed = grouped.edges()
    # Their scores are 0.8, 1 / 1.81, 0.729 / 1.81, 0.125 / 0.41, 0.064 / 0.41 and 0.1.
    assert pairs(listed) == ["TF>X", "UP>Y", "TF>Y", "KINASE>TF", "UP>TF", "KINASE>Z"]
    assert listed["acts_with"].tolist() == ["KINASE, RECEPTOR", "", "KINASE, RECEPTOR", "RECEPTOR", "", ""]
    assert listed["effect"].tolist() == pytest.approx(-1.1 * listed["weight"])
    assert grouped.count_edges() == 6 and pairs(grouped.regulators("Y")) == ["UP>Y", "TF>Y"]
    assert grouped.targets("RECEPTOR")["acts_with"].tolist() == ["TF, KINASE", "TF, KINASE", "KINASE"]
    assert pairs(grouped.edges(fdr=0.001)) == ["UP>Y", "TF>Y", "KINASE>Z"]
    graph = grouped.to_networkx(0.45)
    assert set(graph) == {"TF", "KINASE", "UP", "X", "Y"}
    assert graph.edges["UP", "Y"] == pytest.approx({"weight": 1, "probability": 1, "effect": -1.1})


def test_predictions_hold_a_group_still_and_include_shares_and_programmes(grouped):
    assert grouped.predict("RECEPTOR").tolist() == pytest.approx([-0.5, 0, -0.8, -0.9, 0])
    by_up = np.array([-0.4, 0, -0.2 * 0.8, -1 - 0.2 * 0.9, 0.6])
    assert grouped.predict("UP").tolist() == pytest.approx(by_up)
    assert grouped.predict("UP", 0.5).tolist() == pytest.approx(-by_up / 2)


def test_groups_shares_programmes_and_effects_are_saved(grouped, tmp_path):
    grouped.save(tmp_path / "n.npz")
    loaded = Network.load(tmp_path / "n.npz")
    assert version_of(tmp_path / "n.npz") == 3 and loaded.groups == grouped.groups
    for name in ("weights", "log_odds", "effects", "shares", "programme_scores", "programme_loadings"):
        assert getattr(loaded, name).equals(getattr(grouped, name))


@pytest.mark.parametrize("most_solved_directly", [1000, 0])
def test_predictions_go_round_loops_and_stop_at_held_genes(network, monkeypatch, most_solved_directly):
    monkeypatch.setattr(prediction, "_MOST_SOLVED_DIRECTLY", most_solved_directly)
    a = -1 / (1 - 0.5 * 0.4)
    assert network.predict("enhancer").tolist() == pytest.approx([a, a / 2, -0.4 * a + 0.01 * a])
    assert network.predict("A").tolist() == pytest.approx([-3, -1.5, 1.2 - 0.03])
    both = network.predict(["enhancer", "B"])
    assert both.name == "enhancer+B" and both.tolist() == pytest.approx([-1.8, -2, 1.6 - 0.018])
    assert network.predict(["B", "enhancer"], {"enhancer": -1, "B": -2}).tolist() == pytest.approx(both)
    with pytest.raises(InputError, match="no steady state"):
        replace(network, weights=network.weights.replace(0.4, 2)).predict("enhancer")


def test_total_effects_are_added_and_not_passed_on(network):
    assert replace(network, direct=False).predict(["enhancer", "B"]).tolist() == pytest.approx(
        [-1.8, -2, 1.6]
    )


@pytest.mark.parametrize(
    ("ask", "cause"),
    [
        (lambda n: n.predict(["A", "C"]), "C was not perturbed"),
        (lambda n: n.targets("C"), "C was not perturbed"),
        (lambda n: n.regulators("enhancer"), "enhancer was not measured"),
        (lambda n: n.targets(["A"]), "not in the network"),
        (lambda n: n.predict([]), "at least one"),
        (lambda n: n.predict(["A", "A"]), "only once"),
        (lambda n: n.predict(["A", "B"], [1, 2, 3]), "one for each of A, B"),
        (lambda n: n.predict(["A", "B"], {"A": 1}), "one for each of A, B"),
        (lambda n: n.edges(fdr=5), "between 0 and 1"),
        (lambda n: replace(n, log_odds=None).edges(fdr=0.1), "needs probabilities"),
        (lambda n: replace(n, groups={"one": ["A", "C"]}), "must be a row"),
        (lambda n: replace(n, log_odds=n.log_odds.T), "rows and columns of `weights`"),
    ],
)
def test_what_cannot_be_answered_is_refused(network, ask, cause):
    with pytest.raises(InputError, match=cause):
        ask(network)


def version_of(path):
    with np.load(path) as stored:
        return json.loads(stored["description"].tobytes())["format_version"]


def test_a_network_is_saved_whole_in_the_oldest_version_that_holds_it(network, tmp_path):
    bare = replace(network, log_odds=None, weights=network.weights.astype(np.float32))
    for saved, version in ((network, 2), (bare, 2), (replace(bare, weights=bare.weights.set_axis(GENES)), 1)):
        saved.save(tmp_path / "n.npz")
        loaded = Network.load(tmp_path / "n.npz")
        assert version_of(tmp_path / "n.npz") == version and loaded.simulated
        assert loaded.weights.equals(saved.weights) and loaded.knockdown_shifts.equals(saved.knockdown_shifts)
        assert loaded.log_odds is None if saved.log_odds is None else loaded.log_odds.equals(saved.log_odds)


def test_a_large_network_is_saved_without_its_negligible_pairs(network, tmp_path, monkeypatch):
    monkeypatch.setattr(storage, "MOST_PAIRS_KEPT_WHOLE", 8)
    network.save(tmp_path / "n.npz")
    loaded = Network.load(tmp_path / "n.npz")
    assert loaded.probabilities.equals(network.probabilities.where(network.probabilities > 0.001, 0))
    assert loaded.edges(min_probability=0.01).equals(network.edges(min_probability=0.01))


def test_a_damaged_file_is_refused_or_read_right(network, tmp_path):
    whole, path = storage.encode(vars(network)), tmp_path / "n.npz"
    cut = [whole[:length] for length in range(0, len(whole), 7)]
    flipped = [whole[:at] + bytes([whole[at] ^ 1 << at % 8]) + whole[at + 1 :] for at in range(len(whole))]
    for content in cut + flipped:
        path.write_bytes(content)
        try:
            loaded = Network.load(path)
        except InputError:
            continue
        assert loaded.weights.equals(network.weights) and loaded.log_odds.equals(network.log_odds)


def test_varp_has_weights_and_probabilities_of_the_measured_sources(network, caplog):
    adata = anndata.AnnData(var=pd.DataFrame(index=["C", "B", "A"]))
    network.to_varp(adata)
    assert dict(adata.varp["dotears"].todok().items()) == {(2, 1): 0.5, (1, 2): 0.4, (1, 0): -0.8}
    assert adata.varp["dotears_probabilities"][1, 2] == pytest.approx(0.7) and "enhancer" in caplog.text


def test_a_loop_is_drawn_as_two_bent_arrows(network):
    ax = network.plot(ax=Figure().subplots())
    assert [arrow.get_connectionstyle().rad != 0 for arrow in ax.patches] == [False, True, False, True]
    assert {type(arrow.get_arrowstyle()).__name__ for arrow in ax.patches} == {"CurveFilledB", "BracketB"}


def test_every_export_has_the_same_edges(network, tmp_path):
    for ending in ("csv", "graphml", "npz", "npy"):
        written = write_network(network, tmp_path / f"n.{ending}", 0.45)
    expected = network.edges(0.45)
    listed = pd.read_csv(tmp_path / "n.csv", keep_default_na=False)
    pd.testing.assert_frame_equal(listed, expected.assign(data="simulated"))
    assert Network.load(tmp_path / "n.npz").edges().equals(expected)
    graph = nx.read_graphml(tmp_path / "n.graphml")
    assert graph.edges["enhancer", "A"]["probability"] == pytest.approx(0.96) and len(graph.edges) == 3
    columns, rows = (pd.read_csv(path).iloc[:, 0] for path in written[1:])
    matrix = pd.DataFrame(np.load(written[0]), rows, columns)
    assert (
        matrix.stack()[lambda weight: weight != 0].to_dict()
        == expected.set_index(["source", "target"])["weight"].to_dict()
    )


@pytest.mark.parametrize("threshold", [float("nan"), -1])
def test_a_threshold_that_is_no_size_is_refused_before_anything_is_written(network, tmp_path, threshold):
    with pytest.raises(InputError, match="0 or more"):
        check_output(tmp_path / "n.npy", [], threshold=threshold)
    with pytest.raises(InputError, match="0 or more"):
        write_network(network, tmp_path / "n.npy", threshold)
    assert not list(tmp_path.iterdir())


def test_too_many_edges_for_a_graph_are_refused_with_a_threshold_that_works(network, monkeypatch):
    monkeypatch.setattr(conversion, "MOST_GRAPH_EDGES", 3)
    with pytest.raises(InputError, match="has 4 edges.*threshold of 0.4 or more"):
        network.to_networkx()
    assert len(network.to_networkx(0.4).edges) == 3

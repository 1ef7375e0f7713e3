import itertools

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import average_precision_score, precision_recall_curve

from dotears.analyses.evidence import Evidence, annotate_edges
from dotears.analyses.precision_recall import areas, curves, paper_table
from dotears.core.network.network import Network
from dotears.evidence.de.table import with_calls
from dotears.evidence.links import Links, pair_table

GENES = list("ABCD")


def network_of(weights, genes=GENES, weighted=True):
    if isinstance(weights, dict):
        weights = [[weights.get(source + target, 0.0) for target in genes] for source in genes]
    return Network(
        pd.DataFrame(weights, index=genes, columns=genes), pd.Series(dtype=float), weighted=weighted
    )


def de_of(responses, knockdowns=GENES):
    rows = [(a, b, -1.0, 1e-9 if a + b in responses or a == b else 0.9) for a in knockdowns for b in GENES]
    return with_calls(pd.DataFrame(rows, columns=["knockdown", "gene", "log2_fold_change", "pvalue"]), 0.05)


def scores(network, evidence):
    return paper_table({"m": network}, evidence, [0.1]).set_index(["evidence", "score"]).sort_index()


NETWORK = network_of({"AB": 0.5, "CB": -0.3, "CD": 0.2, "AD": 0.1, "AA": 9})
STRING = Links("STRING", pair_table([("B", "A", 0.9), ("A", "C", 0.3)]), unmapped=("D",))
EVIDENCE = Evidence(de_of({"AB", "BC", "AD"}), STRING)


@pytest.fixture(scope="module")
def paper(published):
    genes = pd.read_csv(published / "genes.csv")["0"].tolist()
    de = pd.read_csv(published / "de_pvalues.csv").rename(columns={"parent": "knockdown", "child": "gene"})
    weights = {path.stem: np.load(path) for path in sorted(published.glob("weights/*.npy"))}
    networks = {name: network_of(w, genes, len(np.unique(w)) > 2) for name, w in weights.items()}
    return networks, Evidence(with_calls(de, 0.05))


def test_gives_every_published_count(paper, published):
    table = paper_table(*paper).query("evidence == 'DE'")
    hits = table.pivot(index=["method", "threshold", "edges", "pairs"], columns="score", values="hits")
    names = {"precision": "pairs_de", "causal": "edges_causal_de", "anticausal": "edges_anticausal_de"}
    found = hits.rename(columns=names).reset_index()
    expected = pd.read_csv(published / "expected.csv")
    assert len(expected) == 22
    found = expected[["method", "threshold"]].merge(found)[expected.columns]
    assert found.to_numpy().tolist() == expected.to_numpy().tolist()
    assert set(table.query("score == 'precision'")["chance"]) == {1417 / 4950}


def test_curves_and_areas_agree_with_scikit_learn(paper):
    networks, evidence = paper
    genes, upper = networks["dotears"].genes, np.triu_indices(100, 1)
    calls = (
        evidence.de.pivot(index="knockdown", columns="gene", values="significant")
        .loc[genes, genes]
        .to_numpy()
    )
    true = (calls | calls.T)[upper]
    area, points = areas(*paper).query("evidence == 'DE'").set_index("method")["area"], curves(*paper)
    for method, network in networks.items():
        weights = network.weights.abs().to_numpy()
        strengths = np.maximum(weights, weights.T)[upper]
        assert area[method] == pytest.approx(average_precision_score(true, strengths))
        precision, recall, thresholds = precision_recall_curve(true, strengths)
        curve = points[points["method"] == method]
        at = np.searchsorted(thresholds, curve["threshold"])
        np.testing.assert_allclose(curve[["precision", "recall"]], np.column_stack([precision, recall])[at])
        assert curve["pairs"].iloc[-1] == np.count_nonzero(strengths)
        assert 20 < len(curve) <= 400 if network.weighted else len(curve) == 1


def test_counts_by_hand_leave_out_the_unmapped_gene():
    found = scores(NETWORK, EVIDENCE)[["hits", "out_of", "chance"]]
    assert {key: tuple(row) for key, row in found.iterrows()} == {
        ("DE", "precision"): (2, 3, 3 / 6),
        ("DE", "recall"): (2, 3, 3 / 6),
        ("DE", "causal"): (1, 3, 3 / 12),
        ("DE", "anticausal"): (1, 3, 3 / 12),
        ("STRING", "precision"): (1, 2, 2 / 3),
        ("STRING", "recall"): (1, 2, 2 / 3),
        ("either", "precision"): (2, 2, 3 / 3),
        ("either", "recall"): (2, 3, 2 / 3),
    }
    assert "does not know 1" in scores(NETWORK, EVIDENCE).loc[("either", "recall"), "note"]
    assert areas({"m": NETWORK}, EVIDENCE).set_index("evidence").loc["STRING", "true_pairs"] == 1  # above 0.7


def test_chance_is_the_mean_score_of_all_relabelled_networks():
    evidence = Evidence(EVIDENCE.de, Links("STRING", STRING.pairs))
    weights = NETWORK.weights.to_numpy()
    values = [
        scores(network_of(weights, list(genes)), evidence)["value"] for genes in itertools.permutations(GENES)
    ]
    np.testing.assert_allclose(np.mean(values, axis=0), scores(NETWORK, evidence)["chance"])


def test_a_gene_without_a_knockdown_is_not_counted_as_without_effect():
    found = scores(NETWORK, Evidence(de_of({"AB"}, knockdowns="AB"))).loc["DE"]
    assert found["out_of"].to_dict() == {"precision": 2, "recall": 1, "causal": 1, "anticausal": 2}


def test_unavailable_evidence_is_nan_with_its_cause():
    evidence = Evidence(EVIDENCE.de, Links("STRING", unavailable="The server is down."))
    table = scores(NETWORK, evidence).loc[["STRING", "either"]]
    area = areas({"m": NETWORK}, evidence).query("evidence != 'DE'")
    assert table[["hits", "value", "chance"]].isna().all(axis=None)
    assert area[["area", "chance"]].isna().all(axis=None)
    assert {*table["note"], *area["note"]} == {"Unavailable: The server is down."}
    assert set(curves({"m": NETWORK}, evidence)["evidence"]) == {"DE"}
    assert annotate_edges(NETWORK.edges(), evidence)["string_score"].isna().all()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("evidence", [EVIDENCE, Evidence(), Evidence(de_of(set()), Links("STRING"))])
@pytest.mark.parametrize("network", [network_of({}), network_of({}, ["A"]), NETWORK])
def test_every_missing_score_has_a_note(network, evidence):
    table, area = scores(network, evidence), areas({"m": network}, evidence)
    assert table.loc[table["value"].isna(), "note"].all() and area.loc[area["area"].isna(), "note"].all()
    assert curves({"m": network}, evidence).notna().all(axis=None)
    assert len(annotate_edges(network.edges(), evidence)) == len(network.edges())


def test_an_undirected_edge_is_one_pair_and_favours_no_direction():
    network = network_of({"AB": 1, "BA": 1}, weighted=False)
    found = paper_table({"m": network}, EVIDENCE, [5]).query("evidence == 'DE'").set_index("score")
    assert found.loc["precision", ["edges", "pairs", "undirected", "value"]].tolist() == [2, 1, 1, 1]
    assert found.loc["causal", "value"] == found.loc["anticausal", "value"] == 0.5


def test_annotates_each_edge_and_keeps_references_of_one_name_apart(tmp_path):
    rows = [("A", "B", 1), ("B", "C", 1)]
    references = [Links("x", pair_table(rows)), Links("x", pair_table(rows, True), directed=True)]
    evidence = Evidence(de_of({"AB", "BC"}, knockdowns="ABC"), STRING, references)
    annotate_edges(NETWORK.edges(0.1), evidence).to_parquet(tmp_path / "edges.parquet")
    edges = pd.read_parquet(tmp_path / "edges.parquet")
    assert edges["de_causal"].tolist() == [True, False, False]
    assert edges["de_anticausal"].tolist() == [False, True, pd.NA]
    np.testing.assert_equal(edges["string_score"].to_numpy(), [0.9, 0, np.nan])
    assert (edges["in_x"].tolist(), edges["in_x_2"].tolist()) == ([True, True, False], [True, False, False])
    assert edges["reversed_in_x_2"].tolist() == [False, True, False]
    table = scores(NETWORK, evidence)
    assert set(table.loc["x"].index) == {"precision", "recall"}
    assert table.loc["x_2", "hits"].to_dict() == {"precision": 2, "recall": 2, "causal": 1, "anticausal": 1}

import json
import zipfile

import anndata
import networkx as nx
import numpy as np
import pandas as pd
import pytest

from dotears import InputError, Network
from dotears.simulation.generators.graphs import erdos_renyi, with_weights

HOSTILE = ["</script><b>x", "=1+1", "é&\"'"]


def network(weights, genes="ABC", shifts=(-2.0, -1.0, np.nan), **fields):
    genes = list(genes)
    return Network(
        pd.DataFrame(np.array(weights, float), index=genes, columns=genes),
        pd.Series(shifts, index=genes),
        **fields,
    )


CHAIN = [[0, 0.5, 0], [0, 0, -0.8], [0, 0, 0]]


def test_edges_come_strongest_first_and_strictly_above_the_threshold():
    assert network(CHAIN).edges().to_dict("list") == {
        "source": ["B", "A"],
        "target": ["C", "B"],
        "weight": [-0.8, 0.5],
    }
    assert len(network(CHAIN).edges(0.5)) == 1
    assert list(network(CHAIN).edges(1)) == ["source", "target", "weight"]
    with pytest.raises(InputError, match="0 or more"):
        network(CHAIN).edges(-1)


def test_a_knockdown_moves_what_is_downstream_by_the_product_of_the_weights():
    chain = network(CHAIN)
    assert chain.predict("A").to_dict() == pytest.approx({"A": -2, "B": -1, "C": 0.8})
    assert chain.predict("B", change=2).to_dict() == pytest.approx({"A": 0, "B": 2, "C": -1.6})
    assert chain.predict("C").to_dict() == pytest.approx({"A": 0, "B": 0, "C": -1.5})  # the median knockdown


@pytest.mark.parametrize("seed", range(5))
def test_predictions_equal_the_sum_over_all_paths(seed):
    rng = np.random.default_rng(seed)
    weights = with_weights(erdos_renyi(7, 0.5, rng), 0.3, 1, rng)
    fitted = network(weights, "ABCDEFG", -np.ones(7))
    graph = fitted.to_networkx()
    for gene in "BCDEFG":
        paths = nx.all_simple_edge_paths(graph, "A", gene)
        total = sum(np.prod([graph.edges[edge]["weight"] for edge in path]) for path in paths)
        assert fitted.predict("A")[gene] == pytest.approx(-total)


def test_what_cannot_be_predicted_is_refused():
    with pytest.raises(InputError, match="Did you mean 'STAT1'"):
        network(CHAIN, ["STAT1", "JAK2", "IRF7"]).predict("stat1")
    with pytest.raises(InputError, match="without weights"):
        network(CHAIN, weighted=False).predict("A")


def test_a_network_saves_and_loads_whole(tmp_path):
    saved = network(
        CHAIN, HOSTILE, method="shift", simulated=True, parameters={"l1": "cv"}, details={"n": [1]}
    )
    saved.save(tmp_path / "network.npz")
    loaded = Network.load(tmp_path / "network.npz")
    pd.testing.assert_frame_equal(loaded.weights, saved.weights)
    pd.testing.assert_series_equal(loaded.knockdown_shifts, saved.knockdown_shifts)
    for name in vars(saved).keys() - {"weights", "knockdown_shifts"}:
        assert getattr(loaded, name) == getattr(saved, name)


def write_by_hand(path, version):
    """The format as docs/reference.md gives it, written without the product."""
    description = {
        **{"format": "dotears network", "format_version": version, "dotears_version": "0.1.0"},
        **{"genes": list("ABC"), "method": "dotears", "weighted": True, "direct": True, "simulated": False},
        **{"parameters": {"l1": 0.1}, "details": {}},
    }
    text = np.frombuffer(json.dumps(description).encode(), np.uint8)
    np.savez(path, description=text, weights=np.array(CHAIN), knockdown_shifts=-np.ones(3))
    return path


def test_format_version_1_opens_and_a_later_one_asks_for_an_upgrade(tmp_path):
    assert Network.load(write_by_hand(tmp_path / "1.npz", 1)).weights.loc["B", "C"] == -0.8
    with pytest.raises(InputError, match="Upgrade"):
        Network.load(write_by_hand(tmp_path / "4.npz", 4))


def test_other_files_are_refused_by_name(tmp_path):
    whole = write_by_hand(tmp_path / "whole.npz", 1).read_bytes()
    (tmp_path / "cut.npz").write_bytes(whole[:-40])
    (tmp_path / "empty.npz").touch()
    np.savez(tmp_path / "pickled.npz", description=np.array([{}], dtype=object))
    zipfile.ZipFile(tmp_path / "other.npz", "w").close()
    for name in ("cut", "empty", "pickled", "other", "missing"):
        with pytest.raises(InputError, match=f"{name}.npz"):
            Network.load(tmp_path / f"{name}.npz")


def test_graphml_keeps_every_name_as_text(tmp_path):
    network(CHAIN, HOSTILE, simulated=True).to_graphml(tmp_path / "network.graphml", threshold=0.6)
    graph = nx.read_graphml(tmp_path / "network.graphml")
    assert list(graph.nodes) == HOSTILE[1:]  # the first has no edge so strong
    assert list(graph.edges(data="weight")) == [(HOSTILE[1], HOSTILE[2], -0.8)]
    assert graph.graph["simulated"] is True


def test_varp_follows_the_order_of_the_anndata_and_finds_the_symbols():
    var = pd.DataFrame({"gene_name": ["C", "other", "B", "A"]}, index=[f"ENSG{n}" for n in range(4)])
    adata = anndata.AnnData(np.zeros((1, 4)), var=var)
    network(CHAIN).to_varp(adata)
    assert dict(adata.varp["dotears"].todok().items()) == {(3, 2): 0.5, (2, 0): -0.8}
    with pytest.raises(InputError, match="lacks A"):
        network(CHAIN).to_varp(adata[:, :3].copy())


def test_the_summary_is_short_escaped_and_says_simulated():
    shown = network(CHAIN, HOSTILE, simulated=True)
    assert repr(shown) == "<dotears network of 3 genes: 2 edges, 2 of them above 0.1 (simulated data)>"
    assert "<b>" not in shown._repr_html_()
    assert "&lt;/script&gt;&lt;b&gt;x" in shown._repr_html_()

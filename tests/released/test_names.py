"""Every name, flag, parameter, pipeline and output file of the first release's reference."""

import inspect
import json
import shutil
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import yaml
from click.testing import CliRunner
from matplotlib.figure import Figure

import dotears
from dotears.cli.commands import main
from dotears.methods.registry import METHODS
from dotears.pipeline_registry import register_pipelines
from dotears.study.parameters import complete

GONE_COLUMNS = {"shift", "padj", "background"}  # as CHANGELOG.md says
GONE_METRICS = ("held_out.precision.", "held_out.direction.", "held_out.prediction.", "verdict.specific")
HERE = Path(__file__).parent
READING = "batch-key cell-table control gene-key genes layer max-memory-gb min-cells normalise target-key"
FITTING = "l1 method normalised-file restarts scheduler seed solver threads time-budget"
FLAGS = {
    "inspect": READING,
    "fit": f"{READING} {FITTING} data lambda1 out threshold",
    "validate": f"{READING} {FITTING} baselines cache env guide-key lambda1 out param reference "
    "split-by string threshold",
}
METHOD_NAMES = """
    dotears dotears-without-controls dotears-controls-only likelihood shift mean-difference correlation
    inverse gies igsp ut-igsp dcdi-g dcdi-dsf notears notears-interventional sortnregress golem-ev golem-nv
    direct-lingam
"""
STEPS = "ingest select fit de string score trust report"
TABLES = "areas checks curves differential_expression gene_selection held_out_scores"
TABLES += " same_cell_scores"
FIGURES = "edge held_out network precision_recall_de weight_against_r2"


@pytest.mark.parametrize("command", FLAGS)
def test_flags(command):
    known = {flag for parameter in main.commands[command].params for flag in parameter.opts}
    assert {f"--{flag}" for flag in FLAGS[command].split()} <= known


def test_methods_pipelines_and_environments():
    assert set(METHOD_NAMES.split()) <= set(METHODS)
    assert {*STEPS.split(), "validation", "simulation", "__default__"} <= set(register_pipelines())
    assert {"k562_gwps", "k562_essential", "rpe1"} <= {
        env.name for env in (HERE.parents[1] / "conf").iterdir()
    }


def test_parameters_keep_their_defaults():
    def flat(parameters):
        return pd.json_normalize(parameters, max_level=1).iloc[0].to_dict()

    released = yaml.safe_load((HERE / "parameters.yml").read_text())
    assert flat(released).items() <= flat(complete(released)).items()
    # Left out, `fit.l1` is each method's own, which is still 0.1 for dotears.
    by_default = released | {"method": None, "fit": released["fit"] | {"l1": None}}
    by_default["string"] = released["string"] | {"species": None}  # the genes' names decide
    assert flat(by_default).items() <= flat(complete({})).items()


def test_python(released, tmp_path):
    keywords = {flag.replace("-", "_") for flag in f"{READING} {FITTING} options".split()}
    assert keywords <= set(inspect.signature(dotears.fit).parameters)
    with pytest.raises(ValueError, match="no method") as refusal:
        dotears.fit(released / "screen.h5ad", method="lost")
    assert refusal.type is dotears.InputError

    adata = dotears.example_screen()
    assert (adata.n_vars, list(adata.uns["true_edges"])) == (200, ["source", "target", "weight"])
    network = dotears.fit(adata, method="shift", genes=8)
    assert (network.method, network.weighted, network.direct, network.simulated) == (
        "shift",
        True,
        True,
        True,
    )
    assert list(network.weights.index) == list(network.knockdown_shifts.index) == list(network.genes)
    assert network.parameters["l1"] == 0.1
    assert network.details
    source, target, weight = network.edges(threshold=0).iloc[0]
    assert network.weights.loc[source, target] == weight
    assert network.predict(gene=source, change=2.0)[source] == 2
    assert network.predict(source)[source] == pytest.approx(network.knockdown_shifts[source])
    axes = Figure().subplots()
    network.plot(threshold=0.1, ax=axes)
    assert source in {text.get_text() for text in axes.texts}
    network.save(tmp_path / "n.npz")
    assert dotears.Network.load(tmp_path / "n.npz").weights.equals(network.weights)
    network.to_graphml(tmp_path / "n.graphml", threshold=0)
    assert set(nx.read_graphml(tmp_path / "n.graphml").edges) == set(network.to_networkx(threshold=0).edges)
    network.to_varp(adata, key="dotears", threshold=0)
    assert adata.varp["dotears"].nnz == len(network.edges())


def test_inspect_and_fit(released, monkeypatch):
    monkeypatch.chdir(released)
    assert "300 cells" in CliRunner().invoke(main, "inspect screen.h5ad").stdout
    for ending in ("csv", "npy", "graphml", "npz"):
        command = f"fit --data screen.h5ad --lambda1 0.1 --threshold 0 --out w.{ending}"
        assert CliRunner().invoke(main, command).exit_code == 0
    expected = dotears.Network.load("study/network.npz")
    assert np.load("w.npy") == pytest.approx(expected.weights.to_numpy())
    assert list(pd.read_csv("w.genes.csv")["gene"]) == list(expected.genes)
    assert list(pd.read_csv("w.csv"))[:3] == ["source", "target", "weight"]
    assert len(nx.read_graphml("w.graphml").edges) == len(dotears.Network.load("w.npz").edges())


def test_the_study_with_the_released_parameters(project, released):
    shutil.copy(HERE / "parameters.yml", project.path / "conf" / "local")
    study = {"file": released / "screen.h5ad", "results": "results", "trust__resamples": 10}
    project.run("--pipeline", "validation", **study, page=True)
    results, then = project.path / "results", released / "study"

    expected = ["report.html", "edges.csv", "metrics.json", "network.npz", "network.graphml"]
    expected += [f"tables/{name}.csv" for name in TABLES.split()]
    expected += [f"figures/{name}.{ending}" for name in FIGURES.split() for ending in ("png", "svg")]
    assert [name for name in expected if not (results / name).is_file()] == []
    for table in (name for name in expected if name.endswith(".csv")):
        assert set(pd.read_csv(then / table)) - GONE_COLUMNS <= set(pd.read_csv(results / table)), table
    columns = ["source", "target", "weight", "de_padj", "de_log2_fold_change", "data"]
    pd.testing.assert_frame_equal(*(pd.read_csv(place / "edges.csv")[columns] for place in (results, then)))
    now, before = (json.loads((place / "metrics.json").read_text()) for place in (results, then))
    missing = set(pd.json_normalize(before)) - set(pd.json_normalize(now))
    assert not {name for name in missing if not name.startswith(GONE_METRICS)}
    assert (now["method"], now["edges"]) == ("dotears", before["edges"])

    from mlflow import MlflowClient

    client = MlflowClient(f"sqlite:///{project.path}/mlflow.db")
    (run,) = client.search_runs([client.get_experiment_by_name("validation").experiment_id])
    assert run.data.metrics["edges"] == before["edges"]
    assert (run.data.params["method"], run.data.params["fit.l1"]) == ("dotears", "0.1")
    assert run.data.params["fingerprint.file"]
    assert (project.path / "data/09_tracking" / run.info.run_id / "artifacts/edges.csv").is_file()

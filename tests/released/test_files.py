"""The files that earlier releases wrote still open."""

import json
import shutil
import sqlite3
import tarfile
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest
from mlflow import MlflowClient

import dotears
from dotears.analyses.registry import analyses_of


def test_a_network_opens_with_the_edges_that_were_listed_beside_it(released):
    network = dotears.Network.load(released / "study/network.npz")
    listed = pd.read_csv(released / "study/edges.csv")
    pd.testing.assert_frame_equal(network.edges(), listed.iloc[:, :3], check_dtype=False)
    assert (network.method, network.simulated, network.parameters["solver"]) == ("dotears", True, "order")
    assert network.predict("G1", 1.0)["G0"] == pytest.approx(-0.36795966)

    metrics = json.loads((released / "study/metrics.json").read_text())
    assert (metrics["format_version"], metrics["edges"]) == (1, len(network.edges()))


@pytest.mark.parametrize("bring", [shutil.move, shutil.copytree])
def test_a_folder_that_was_moved_or_copied_takes_a_new_run_and_keeps_the_old(project, released, bring):
    old, new = released / "study", released / "new é 50%"
    with closing(sqlite3.connect(old / "mlflow.db")) as log, log:  # as if the release had run here
        for table, column in (("experiments", "artifact_location"), ("runs", "artifact_uri")):
            change = f"UPDATE {table} SET {column} = replace({column}, '/nonexistent/old-place', ?)"
            log.execute(change, [str(released)])
    bring(old, new)
    left_behind = {file: file.stat().st_mtime_ns for file in old.rglob("*")}

    flags = ["--string=none", "--cache", project.cache, "--l1=0.2", "--param=time_limit=0"]
    project.call("dotears", "validate", released / "screen.h5ad", "--out", new, *flags, page=False)
    assert {file: file.stat().st_mtime_ns for file in old.rglob("*")} == left_behind
    assert dotears.Network.load(new / "networks/dotears.npz").parameters["l1"] == 0.2

    shutil.rmtree(old, ignore_errors=True)
    client = MlflowClient(f"sqlite:///{str(new).replace('%', '%25')}/mlflow.db")
    runs = client.search_runs([client.get_experiment_by_name("validation").experiment_id])
    assert [run.data.params["fit.l1"] for run in runs] == ["0.2", "0.1"]
    for run in runs:
        assert "edges.csv" in {file.path for file in client.list_artifacts(run.info.run_id)}


def test_the_effects_and_the_network_of_the_second_release_open_whole(tmp_path):
    """Commit 1ada15d made them from the first release's simulated screen, with `method="posterior"`."""
    with tarfile.open(Path(__file__).with_name("second.tar.xz")) as archive:
        archive.extractall(tmp_path, filter="data")
    effects = dotears.Effects.load(tmp_path / "effects.h5ad")
    assert (effects.values.shape, effects.residual_sample.shape, effects.simulated) == (
        (5, 30),
        (776, 30),
        True,
    )
    assert [effects.values.at["G0", "G1"], effects.errors.at["G0", "G1"]] == pytest.approx(
        [0.071891, 0.070181], abs=1e-6
    )
    network, listed = dotears.Network.load(tmp_path / "network.npz"), pd.read_csv(tmp_path / "edges.csv")
    edges = network.edges().set_index(["source", "target"])
    listed = listed.set_index(["source", "target"])
    pd.testing.assert_frame_equal(edges[listed.columns], listed, check_dtype=False, check_like=True)
    assert network.predict("G0")["G2"] == pytest.approx(-0.001919, abs=1e-6)
    assert "programmes" in network.details


@pytest.mark.parametrize(
    ("name", "area", "correlation"),
    [(None, 0.30534607, 0.82218825), ("papalexi2021", 0.79346302, 0.18476689)],
)
def test_the_papers_scores_are_those_of_the_second_release(shared, tmp_path, name, area, correlation):
    screen = name and shared(f"screens/{name}.h5ad")
    wanted = ["precision_recall", "held_out_correlation"]
    result = dotears.validate(screen, analyses=wanted, string="none", cache=tmp_path, trust={"shuffles": 400})
    headline = {name: value for one in analyses_of(result.findings) for name, value in one.headline().items()}
    assert headline["dotears_pr_area_de"] == pytest.approx(area)
    assert headline["dotears_held_out_correlation"] == pytest.approx(correlation)

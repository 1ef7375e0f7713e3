"""The files that the first release wrote still open."""

import json
import shutil
import sqlite3
from contextlib import closing

import pandas as pd
import pytest
from mlflow import MlflowClient

import dotears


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

"""Whole runs of the study on cells, as a user starts them."""

import base64
import json
import re
import socket

import networkx as nx
import pandas as pd
import pytest

import dotears
from dotears.datasets import StoredDataset

HOSTILE = ["</script><b>x", "=1+1"]


@pytest.fixture(scope="module")
def example(project):
    shown = project.call("kedro", "run", "--pipeline", "validation")
    return shown, project.path / "data" / "08_reporting" / "simulated"


def test_the_example_ends_with_the_verdict_and_says_simulated_everywhere(example):
    shown, results = example
    metrics = json.loads((results / "metrics.json").read_text())
    assert f"Verdict, on SIMULATED data: {metrics['verdict']['headline']}" in " ".join(shown.split())
    assert "data/08_reporting/simulated/report.html" in shown.splitlines()[-4]
    assert metrics["simulated"] is True
    assert "posterior" in metrics["verdict"]["held_up_with_directions"]
    assert metrics["same_cells"]["above_0.05"]["STRING"]["precision"]["chance"] > 0
    for table in results.rglob("*.csv"):
        assert set(pd.read_csv(table)["data"]) <= {"simulated"}
    assert "simulated" in (results / "report.html").read_text().lower()


def test_the_examples_shortlist_is_true(example):
    truth = dotears.example_screen(extended=True).uns["true_edges"]
    listed = pd.read_csv(example[1] / "shortlist.csv")
    assert len(listed.merge(truth, on=["source", "target"])) >= 0.9 * len(listed) > 10


def test_the_study_and_the_library_give_the_same(project, example):
    file, results = project.path / "data" / "01_raw" / "simulated.h5ad", example[1]
    expected = dotears.fit(file, method="dotears")
    assert dotears.Network.load(results / "networks/dotears.npz").weights.equals(expected.weights)
    edges = pd.read_csv(results / "edges.csv")
    tables = (table.set_index(["source", "target"])["weight"] for table in (edges, dotears.fit(file).edges()))
    pd.testing.assert_series_equal(*tables, check_like=True, check_dtype=False, atol=1e-6)
    assert edges[["confidence", "effect", "probability", "reading"]].notna().all().all()

    effects = dotears.Effects.load(results / "effects.h5ad")
    pd.testing.assert_frame_equal(effects.values, dotears.estimate_effects(file).values, atol=1e-4)
    posterior = dotears.Network.load(results / "network.npz")
    pd.testing.assert_frame_equal(posterior.weights, dotears.fit(effects).weights, atol=1e-3)
    assert list(pd.read_csv(results / "tables/perturbations.csv")["perturbation"]) == list(
        effects.values.index
    )
    assert list(pd.read_csv(results / "tables/guides.csv")["guide"]) == list(effects.guides.index)


def test_the_count_of_edges_is_the_same_in_the_file_the_page_the_log_and_mlflow(
    project, example, logged_runs
):
    shown, results = example
    n_edges = len(pd.read_csv(results / "edges.csv"))
    run = logged_runs(project.path)[-1]
    assert f"Fitted posterior: {n_edges} edges" in shown
    (shown_by_page,) = re.findall(r'id="study"[^>]*>(.*?)</script>', (results / "report.html").read_text())
    assert {part["name"]: part["total"] for part in json.loads(shown_by_page)["networks"]}[
        "posterior"
    ] == n_edges
    assert (run.data.metrics["edges"], run.info.status) == (n_edges, "FINISHED")
    assert (run.info.run_name, run.data.tags["data"]) == ("Simulated example posterior", "simulated")


def test_kedro_viz_finds_the_last_run_and_a_preview_of_every_file(project, example):
    events = json.loads((project.path / ".viz" / "kedro_pipeline_events.json").read_text())
    assert any(
        "write_report" in event.get("node", "") for event in events if event.get("status") == "success"
    )
    notes = (project.path / "data/02_intermediate").glob("*.json")
    previews = {note.stem: StoredDataset(str(note)).preview() for note in notes}
    json.dumps(previews, allow_nan=False)
    assert "of the SIMULATED example" in str(previews["analyses.shortlist"])
    for name in ("effects", "posterior_fits", "analyses.precision_recall", "analyses.held_out_correlation"):
        assert base64.b64decode(previews[name]).startswith(b"\x89PNG")


def test_mlflow_has_six_headline_metrics_first_and_the_papers_scores_by_name(project, example, logged_runs):
    names = sorted(logged_runs(project.path)[-1].data.metrics)
    assert [name[0] for name in names[:6]] == list("123456") and not names[6][0].isdigit()
    for fit in ("dotears_with_controls", "dotears_without_controls"):
        assert all(any(fit in name and score in name for name in names) for score in ("precision", "corr"))
    assert any("not_held_out" in name for name in names)


def test_the_real_screen_with_string_out_of_reach(project, papalexi):
    with socket.socket() as nobody_listens:
        nobody_listens.bind(("127.0.0.1", 0))
        address = f"http://127.0.0.1:{nobody_listens.getsockname()[1]}"
        string = {"string__source": "auto", "string__api_url": address, "string__bulk_url": address}
        project.run("--pipelines=validation", file=papalexi, results="real", string__retries=0, **string)
    edges = pd.read_csv(project.path / "real" / "edges.csv")
    metrics = json.loads((project.path / "real" / "metrics.json").read_text())
    paper = dotears.Network.load(project.path / "real/networks/dotears.npz").edges()
    assert (len(paper), *paper.iloc[0]) == (14, "STAT1", "UBE2L6", pytest.approx(0.2144, abs=1e-4))
    assert (metrics["method"], metrics["same_cells"]["method"]) == ("posterior", "dotears")
    assert edges["string_score"].isna().all()
    assert "data" not in edges
    assert metrics["string"]["unavailable"]
    assert metrics["same_cells"]["above_0.1"]["STRING"]["precision"] == {"value": None, "chance": None}
    assert metrics["same_cells"]["above_0.1"]["DE"]["precision"]["value"] == 1
    assert ["JAK2", "STAT1"] in pd.read_csv(project.path / "real/shortlist.csv").iloc[
        :, :2
    ].to_numpy().tolist()


def test_validate_keeps_text_as_text_and_writes_only_where_it_was_told(
    new_project, small_screen, logged_runs
):
    project = new_project()
    folder, long_name = project.path / "é ${x} [1] 50%?", "k" * 235
    folder.mkdir()
    small_screen(first_names=HOSTILE).write_h5ad(folder / "a,b=${c}.h5ad")
    (folder / f"{long_name}.csv").write_text("source,target\nG2,G3\nG4,G5\n")
    before = set(project.path.iterdir()), set(folder.iterdir())
    flags = f"--out study --cache cache --string none --reference {long_name}.csv --baselines sortnregress"
    flags += " --method shift --threshold 0 --time-limit 0 --param trust.resamples=0"
    command = ["dotears", "validate", "a,b=${c}.h5ad", *flags.split()]
    project.call(*command, before=f"os.chdir({str(folder)!r})")
    assert (
        set(project.path.iterdir()),
        set(folder.iterdir()) - {folder / "study", folder / "cache"},
    ) == before

    study = folder / "study"
    assert HOSTILE[0] not in (study / "report.html").read_text()
    assert set(HOSTILE) <= set(nx.read_graphml(study / "network.graphml").nodes)
    cells = {cell for table in study.rglob("*.csv") for cell in pd.read_csv(table, dtype=str).to_numpy().flat}
    assert "'=1+1" in cells
    assert "=1+1" not in cells
    assert f"in_{long_name}" in pd.read_csv(study / "edges.csv")
    for table in ("same_cell_scores", "curves", "held_out_scores"):
        assert "sortnregress" in set(pd.read_csv(study / "tables" / f"{table}.csv")["method"])
    (run,) = logged_runs(study)
    assert " shift" in run.info.run_name
    assert any("kkkk" in name for name in run.data.metrics)

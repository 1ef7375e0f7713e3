"""Whole runs of the study on cells, as a user starts them."""

import base64
import json
import re
import shlex
import socket

import networkx as nx
import pandas as pd
import pytest

import dotears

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
        assert set(pd.read_csv(table)["data"]) == {"simulated"}
    assert "simulated" in (results / "report.html").read_text().lower()


def test_the_examples_shortlist_is_true(example):
    truth = dotears.example_screen(extended=True).uns["true_edges"]
    listed = pd.read_csv(example[1] / "shortlist.csv")
    assert len(listed.merge(truth, on=["source", "target"])) >= 0.9 * len(listed) > 10


def test_the_study_and_the_library_give_the_same(project, example):
    file, results = project.path / "data" / "01_raw" / "simulated.h5ad", example[1]
    expected = dotears.fit(file, method="dotears")
    assert dotears.Network.load(results / "network.npz").weights.equals(expected.weights)
    edges = pd.read_csv(results / "edges.csv")
    pd.testing.assert_frame_equal(edges.iloc[:, :3], expected.edges(), check_dtype=False)
    assert edges[["confidence", "weight_low", "feedback", "de_causal", "string_score"]].notna().all().all()

    effects = dotears.Effects.load(results / "effects.h5ad")
    pd.testing.assert_frame_equal(effects.values, dotears.estimate_effects(file).values, atol=1e-4)
    posterior = dotears.Network.load(results / "networks" / "posterior.npz")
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
    assert f"Fitted dotears: {n_edges} edges" in shown
    (shown_by_page,) = re.findall(r'id="study"[^>]*>(.*?)</script>', (results / "report.html").read_text())
    assert {part["name"]: part["total"] for part in json.loads(shown_by_page)["networks"]}[
        "dotears"
    ] == n_edges
    assert (run.data.metrics["edges"], run.info.status) == (n_edges, "FINISHED")
    assert (run.info.run_name, run.data.tags["data"]) == ("simulated dotears l1=0.1", "simulated")


def test_kedro_viz_finds_the_last_run_and_a_preview_of_every_file(project, example):
    from kedro.config import OmegaConfigLoader
    from kedro.io import DataCatalog

    from dotears import settings

    pytest.importorskip("kedro_viz")
    events = json.loads((project.path / ".viz" / "kedro_pipeline_events.json").read_text())
    assert "write_results" in {event.get("node") for event in events if event.get("status") == "success"}
    entries = OmegaConfigLoader(str(project.path / "conf"), "base", **settings.CONFIG_LOADER_ARGS)["catalog"]
    made = {
        name: entry | {"filepath": str(project.path / entry["filepath"])}
        for name, entry in entries.items()
        if (project.path / (entry.get("filepath") or "none")).exists() and name != "half_fits"
    }
    previews = {name: dataset.preview() for name, dataset in DataCatalog.from_config(made).items()}
    json.dumps(previews, allow_nan=False)
    assert previews["shortlist"]["columns"][:2] == ["source", "target"]
    for name in ("effects", "network", "results"):
        assert base64.b64decode(previews[name]).startswith(b"\x89PNG")


def test_the_real_screen_with_string_out_of_reach(project, papalexi):
    with socket.socket() as nobody_listens:
        nobody_listens.bind(("127.0.0.1", 0))
        address = f"http://127.0.0.1:{nobody_listens.getsockname()[1]}"
        string = {"string__source": "auto", "string__api_url": address, "string__bulk_url": address}
        project.run("--pipelines=validation", file=papalexi, results="real", string__retries=0, **string)
    edges = pd.read_csv(project.path / "real" / "edges.csv")
    metrics = json.loads((project.path / "real" / "metrics.json").read_text())
    assert edges.loc[0, ["source", "target"]].tolist() == ["STAT1", "UBE2L6"]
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
    flags = f"--out study --cache cache --string none --reference {long_name}.csv --baseline sortnregress"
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
    assert run.info.run_name.endswith(" shift")  # which has no λ
    assert any("kkkk" in name and name.endswith("recall.value") for name in run.data.metrics)


@pytest.mark.parametrize("program", ["kedro", "dotears"])
def test_the_advice_is_a_command_that_works(new_project, screen_file, program):
    project = new_project()
    (project.path / "a list.csv").write_text("source,target\nG2,G3\n")
    quick = f"--string none --cache {project.cache} --time-limit 0 --param trust.resamples=0"
    command = {
        "kedro": project.command(
            file=screen_file,
            results=2024,
            references="['a list.csv']",
            method="posterior",
            fit__options="{max_rounds: 1}",
        ),
        "dotears": shlex.split(
            f"dotears validate {screen_file} --out 2024 --reference 'a list.csv' --method posterior {quick} "
            "--param fit.options.max_rounds=1"
        ),
    }[program]
    # Whichever method holds up best, the verdict asks for the command of another.
    asking = "from dotears.analyses import verdict\n"
    asking += "verdict.reach_verdict = lambda *given: sys.exit(print(given[-1]({'method': 'shift'})))"
    advice = project.call(*command, before=asking).splitlines()[-1]
    assert advice.startswith(program)
    project.call(*shlex.split(advice), page=False)
    assert dotears.Network.load(project.path / "2024" / "network.npz").method == "shift"
    assert "in_a list" in pd.read_csv(project.path / "2024" / "edges.csv")

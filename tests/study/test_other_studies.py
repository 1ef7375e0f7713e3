"""Studies of a table, of a screen without a square view, of conditions, and with a hint."""

import json
import re

import numpy as np
import pandas as pd
import pytest
import requests
from click.testing import CliRunner

import dotears
from dotears.cli.commands import main


def metrics_in(folder):
    return json.loads((folder / "metrics.json").read_text())


def test_a_table_with_its_errors_is_fitted_by_posterior(project, screen_file, logged_runs):
    effects = dotears.estimate_effects(screen_file)
    effects.values.to_csv(project.path / "values.csv")
    effects.errors.to_csv(project.path / "errors.csv")
    flags = f"--effects values.csv --errors errors.csv --out table --string none --cache {project.cache}"
    shown = project.call("dotears", "validate", *flags.split(), "--time-limit=0", "--baselines=sortnregress")
    results = project.path / "table"
    metrics, edges = metrics_in(results), pd.read_csv(results / "edges.csv")
    assert (metrics["method"], metrics["verdict"]["held_out"]) == ("posterior", False)
    expected = dotears.fit(dotears.Effects(effects.values, effects.errors)).edges()
    assert edges["weight"].to_numpy() == pytest.approx(expected["weight"].to_numpy(), rel=1e-3)
    assert len(pd.read_csv(results / "shortlist.csv")) > 0
    assert "sortnregress gave no result. It needs cells" in shown
    assert "SIMULATED" not in shown
    (run,) = logged_runs(results)
    assert (run.data.params["method"], run.data.metrics["edges"]) == ("posterior", len(edges))
    assert "data" not in run.data.tags


def test_a_screen_whose_targets_are_not_measured_is_studied_by_its_effects(project, small_screen):
    small_screen()[:, 8:].copy().write_h5ad(project.path / "unmeasured.h5ad")
    study = {"file": "unmeasured.h5ad", "results": "unmeasured", "screen__target_key": "gene"}
    assert "such as dotears, are left out" in project.run(**study, page=True)
    metrics = metrics_in(project.path / "unmeasured")
    assert (metrics["method"], metrics["verdict"]["held_out"]) == ("posterior", True)
    assert "among the measured genes" in metrics["failures"]["square view"]
    assert "among the measured genes" in project.run(**study, method="dotears", fails=True)


def test_each_condition_gets_a_folder_of_its_own_results(project, small_screen):
    screen = small_screen()
    names = {"../day 1": "_day_1", "../Day:1": "_Day_1"}  # alike as paths on a system that ignores case
    screen.obs["when"] = np.array(list(names))[np.arange(screen.n_obs) % 2]
    screen.write_h5ad(project.path / "days.h5ad")
    study = {"file": "days.h5ad", "results": "days"}
    project.run(**study, screen__condition_key="when")
    folders = list((project.path / "days" / "conditions").iterdir())
    assert len({folder.name.casefold() for folder in folders}) == 2
    for folder in folders:
        effects = dotears.Effects.load(folder / "effects.h5ad")
        assert folder.name.startswith(names[effects.details["condition"]])
        alone = dotears.estimate_effects(screen[screen.obs["when"] == effects.details["condition"]].copy())
        pd.testing.assert_frame_equal(effects.values, alone.values, atol=0.02)
        network = dotears.Network.load(folder / "network.npz")
        assert (network.method, len(network.edges())) == ("posterior", len(pd.read_csv(folder / "edges.csv")))

    project.run(**study)
    assert not (project.path / "days" / "conditions").exists()


def test_a_hint_is_not_also_evidence_and_all_genes_are_for_the_effects(project, screen_file):
    for name, rows in {"hint": "G2,G3\nG4,G5", "copy": "G4,G5\nG2,G3", "other": "G0,G1"}.items():
        (project.path / f"{name}.csv").write_text(f"source,target\n{rows}\n")
    lists = {"fit__hints": "hint.csv", "references": "[copy.csv,other.csv]"}
    project.run(file=screen_file, results="hinted", screen__genes="all", **lists)
    for table in ("edges.csv", "shortlist.csv"):
        columns = pd.read_csv(project.path / "hinted" / table).columns
        assert list(columns[columns.str.startswith("in_")]) == ["in_other"]
    posterior = dotears.Network.load(project.path / "hinted" / "networks" / "posterior.npz")
    assert (posterior.details["hints"]["pairs"], posterior.weights.shape) == (2, (8, 40))
    assert dotears.Network.load(project.path / "hinted" / "networks/dotears.npz").weights.shape == (8, 8)


def test_a_users_catalog_can_name_the_screen(new_project, screen_file):
    project = new_project()
    entry = {"screen": {"type": "dotears.datasets.ScreenDataset", "filepath": str(screen_file)}}
    (project.path / "conf" / "local" / "catalog.yml").write_text(json.dumps(entry))
    assert "SIMULATED" not in project.run(results="results")
    network = dotears.Network.load(project.path / "results/network.npz")
    pd.testing.assert_frame_equal(network.weights, dotears.fit(screen_file).weights, atol=1e-3)


def test_a_users_own_files_are_never_replaced(project, screen_file):
    (project.path / "mine").mkdir()
    (project.path / "mine/edges.csv").write_text("my edges")
    assert "did not write" in project.run(file=screen_file, results="mine", fails=True)
    assert (project.path / "mine/edges.csv").read_text() == "my edges"


def test_no_request_of_a_default_run_holds_a_genes_name(small_screen, stand_in, tmp_path, monkeypatch):
    names = ["STAT1", "JAK2", "IFNGR1", "IRF1", "SMAD4", "POU5F1", "NANOG", "GATA1", "UBE2L6", "PSMB9"]
    screen = small_screen(first_names=[*names, *(f"ZNF{number}" for number in range(100, 130))])
    send = requests.Session.send

    def to_the_stand_in(session, request, **options):
        request.url = re.sub(r"^https?://[^/]+", stand_in.url, request.url)
        return send(session, request, **options | {"proxies": {}})

    monkeypatch.setattr(requests.Session, "send", to_the_stand_in)
    dotears.validate(screen, cache=tmp_path, time_limit=0)
    sent = "\n".join(stand_in.requests)
    assert "9606.protein.physical.links" in sent
    assert not [name for name in names if name in sent.upper()]

    stand_in.requests.clear()
    dotears.validate(screen, cache=tmp_path, time_limit=0, offline=True)
    assert not stand_in.requests


def test_strings_regulatory_network_is_directed_evidence_beside_the_physical(small_screen, tmp_path):
    proteins = "".join(f"9606.P{n}\tG{n}\t1\t-\n" for n in range(40))
    (tmp_path / "9606.protein.info.v12.5.txt").write_text(
        f"#string_protein_id\tpreferred_name\tsize\tnote\n{proteins}"
    )
    for kind, pair in {"physical": "9606.P3 9606.P1", "regulatory": "9606.P0 9606.P2"}.items():
        path = tmp_path / f"9606.protein.{kind}.links.v12.5.txt"
        path.write_text(f"protein1 protein2 combined_score\n{pair} 900\n")
    listed = dotears.validate(small_screen(), string=str(path), analyses=[]).shortlist
    forward, backward = listed.filter(like="in_STRING").columns
    assert listed.loc[listed[backward], ["source", "target"]].to_numpy().tolist() == [["G2", "G0"]]
    assert not listed[forward].any()
    assert listed.loc[listed["string_score"] > 0, ["source", "target"]].to_numpy().tolist() == [["G3", "G1"]]


def test_the_flags_for_downloads_reach_the_study(monkeypatch, tmp_path):
    given = {}
    monkeypatch.setattr(
        "dotears.validation.write_study", lambda file, out, env, options: given.update(options)
    )
    monkeypatch.setattr("dotears.cli.commands.last_words", str)
    CliRunner().invoke(main, ["validate", "--out", str(tmp_path), "--offline", "--annotation", "none"])
    assert given == {"offline": True, "annotation": "none"}

"""What a second run reuses, and what it does again."""

import re

import pytest

import dotears


def networks(project, name):
    files = project.path.glob(f"data/08_reporting/{name}-*/networks/dotears.npz")
    return list(map(dotears.Network.load, files))


def test_a_changed_file_or_gene_list_is_read_again(project, small_screen):
    file, genes = project.path / "changing.h5ad", project.path / "genes.txt"
    for seed, names in [(0, "G0 G1 G2 G3"), (1, "G0 G1 G2 G3"), (None, "G4 G5 G6 G7")]:
        if seed is not None:
            small_screen(seed).write_h5ad(file)
        if seed != 1:
            genes.write_text("\n".join(names.split()))
        project.run(file=file.name, screen__genes=genes.name, fit__l1=0)
        (network,) = networks(project, "changing")
        assert network.weights.equals(dotears.fit(file, method="dotears", genes=names.split(), l1=0).weights)


def test_two_screens_of_one_name_keep_their_own_results(project, small_screen):
    for seed, lab in enumerate(["ours", "theirs"]):
        (project.path / lab).mkdir()
        small_screen(seed).write_h5ad(project.path / lab / "twin.h5ad")
        project.run(file=f"{lab}/twin.h5ad")
    first, second = networks(project, "twin")
    assert not first.weights.equals(second.weights)


def test_a_new_lambda_repeats_only_the_fits_that_use_it(new_project, screen_file, logged_runs):
    project = new_project()
    study = {"file": screen_file, "results": "results", "method": "shift", "trust__resamples": 10}
    project.run(**study)
    shown = project.run("--only-missing-outputs", **study, fit__l1=0.234)
    assert sorted(re.findall(r"Fitting to .*: (.*)", shown)) == [*["dotears"] * 3, "dotears-without-controls"]
    assert dotears.Network.load(project.path / "results/networks/dotears.npz").parameters["l1"] == 0.234
    second, first = logged_runs(project.path)
    assert [run.data.params["fit.l1"] for run in (first, second)] == ["0.1", "0.234"]
    assert first.data.params["fingerprint.file"] == second.data.params["fingerprint.file"]


def test_the_pipelines_run_one_by_one_but_only_on_inputs_that_still_hold(project, screen_file):
    study = {"file": screen_file, "results": "results"}
    study |= {"screen__min_cells": 11}  # so that nothing comes from another test's run
    assert "has not been made" in project.run("--pipelines=score", **study, fails=True)
    for names in ("ingest,select,effects", "fit,de", "string,score,trust,analyses"):
        assert "a part of the study" in project.run(f"--pipelines={names}", **study)
    assert not (project.path / "results").exists()
    assert "Verdict" in project.run("--pipelines=report", **study)
    assert "has not been made" in project.run("--pipelines=score", **study, fit__l1=0.3, fails=True)
    for node in ("fit.posterior", "analyses.verdict", "report.MLflow"):
        project.run(f"--nodes={node}", **study)
    project.run("--tags=de", **study)

    edges = (project.path / "results" / "edges.csv").read_bytes()
    assert "would overwrite the input" in project.run(**study, references="results/edges.csv", fails=True)
    assert (project.path / "results" / "edges.csv").read_bytes() == edges


@pytest.mark.parametrize("runner", ["ThreadRunner", "ParallelRunner"])
def test_another_runner_is_refused_in_a_sentence(project, runner):
    assert "SequentialRunner" in project.run(f"--runner={runner}", fails=True)


def test_a_versioned_dataset_is_refused_in_a_sentence(new_project):
    project = new_project()
    (project.path / "conf/local/catalog.yml").write_text(
        "de: {type: dotears.datasets.StoredDataset, versioned: true}"
    )
    assert "cannot be `versioned`" in project.run(fails=True)

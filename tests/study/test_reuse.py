"""What a second run reuses, and what it does again."""

import re

import dotears

UP_TO_THE_FIT = "--to-nodes=fit_network"


def networks(project, name):
    return [dotears.Network.load(file) for file in project.path.glob(f"data/06_models/{name}-*/network.npz")]


def test_a_changed_file_or_gene_list_is_read_again(project, small_screen):
    file, genes = project.path / "changing.h5ad", project.path / "genes.txt"
    for seed, names in [(0, "G0 G1 G2 G3"), (1, "G0 G1 G2 G3"), (None, "G4 G5 G6 G7")]:
        if seed is not None:
            small_screen(seed).write_h5ad(file)
        if seed != 1:
            genes.write_text("\n".join(names.split()))
        assert "Reusing" not in project.run(
            UP_TO_THE_FIT, file=file.name, screen__genes=genes.name, fit__l1=0
        )
        (network,) = networks(project, "changing")
        assert network.weights.equals(dotears.fit(file, method="dotears", genes=names.split(), l1=0).weights)


def test_two_screens_of_one_name_keep_their_own_results(project, small_screen):
    for seed, lab in enumerate(["ours", "theirs"]):
        (project.path / lab).mkdir()
        small_screen(seed).write_h5ad(project.path / lab / "twin.h5ad")
        project.run(UP_TO_THE_FIT, file=f"{lab}/twin.h5ad")
    first, second = networks(project, "twin")
    assert not first.weights.equals(second.weights)


def test_a_new_lambda_repeats_only_the_fits_that_use_it(new_project, screen_file, logged_runs):
    project = new_project()
    study = {"file": screen_file, "results": "results", "method": "shift", "trust__resamples": 10}
    project.run(**study)
    shown = project.run(**study, fit__l1=0.234)
    fitted = re.findall(r"Fitting to .*: (.*)", shown)
    assert fitted == ["dotears, dotears-without-controls", "dotears", "dotears"]
    reused = " ".join(re.findall(r"Reusing (.*) from", shown))
    for step in ("effects", "selected cells", "held-out differential", "fit of shift", "resampled fits"):
        assert step in reused
    assert dotears.Network.load(project.path / "results/network.npz").parameters["l1"] == 0.234
    second, first = logged_runs(project.path)
    assert [run.data.params["fit.l1"] for run in (first, second)] == ["0.1", "0.234"]
    assert first.data.params["fingerprint.file"] == second.data.params["fingerprint.file"]


def test_the_pipelines_run_one_by_one_but_only_on_inputs_that_still_hold(project, screen_file):
    study = {"file": screen_file, "results": "results"}
    assert "is not there yet" in project.run("--pipelines=score", **study, fails=True)
    for names in ("ingest,select", "fit,de", "string,score,trust", "report"):
        project.run(f"--pipelines={names}", **study)
    assert "made from other files or parameters" in project.run(
        "--pipelines=score", **study, fit__l1=0.3, fails=True
    )

    edges = (project.path / "results" / "edges.csv").read_bytes()
    assert "would overwrite the input" in project.run(**study, references="results/edges.csv", fails=True)
    assert (project.path / "results" / "edges.csv").read_bytes() == edges

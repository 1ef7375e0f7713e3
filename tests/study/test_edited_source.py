"""Runs of a copy of the source, to which methods are added and whose code is changed."""

import json
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

import dotears

TOY = """
import numpy as np

from dotears.methods.estimate import Estimate
from dotears.methods.record import Method


def fit(screen, settings):
    shifts = screen.mean_shifts()
    return Estimate(np.where(np.abs(shifts) > 0.3, -shifts, 0) * (1 - np.eye(len(shifts))))


def never_end(screen, settings):
    while True:
        pass


METHODS = (
    Method(name="toy", summary="keeps the large shifts", role="rival", fit_cells=fit),
    Method(name="endless", summary="never ends", role="baseline", fit_cells=never_end),
)
"""


@pytest.fixture(scope="module")
def copy(project, screen_file):
    """The copy's folder, a function that runs it, and what its first run printed."""
    package = project.path / "src" / "dotears"
    shutil.copytree(Path(dotears.__file__).parent, package)
    (package / "methods" / "toy.py").write_text(TOY)
    registry = package / "methods" / "registry.py"
    registry.write_text(registry.read_text().replace("_MODULES = (\n", '_MODULES = (\n    "toy",\n'))
    from_the_copy = (
        f"sys.path.insert(0, {str(package.parent)!r})\n"
        "for name in [name for name in sys.modules if name.startswith('dotears')]: del sys.modules[name]\n"
    )

    def run(*arguments, **parameters):
        study = {"file": screen_file, "results": "results", "method": "toy", "trust__resamples": 10}
        return project.run(*arguments, before=from_the_copy, **study | parameters)

    return package, run, run(baselines="[endless]", time_limit=2, page=True)


def test_a_method_in_one_file_and_one_line_is_fitted_scored_resampled_and_reported(project, copy):
    results = project.path / "results"
    edges, scores = pd.read_csv(results / "edges.csv"), pd.read_csv(results / "tables/held_out_scores.csv")
    assert dotears.Network.load(results / "network.npz").method == "toy"
    assert scores.query("method == 'toy' and score == 'real'")["value"].item() > 0.5
    assert (edges["resamples"] == 10).all()
    assert edges["confidence"].iloc[0] == 1
    assert "keeps the large shifts" in (results / "report.html").read_text()


def test_a_method_that_reaches_its_time_limit_is_shown_as_that(project, copy):
    metrics = json.loads((project.path / "results" / "metrics.json").read_text())
    assert metrics["verdict"]["timed_out"] == ["endless"]
    assert list(metrics["failures"]) == ["endless"]
    assert len(re.findall("Fitting to.*endless", copy[2])) == 1
    assert "time limit of 2 CPU seconds" in (project.path / "results" / "report.html").read_text()


CELLS, EFFECTS, FIT, RESAMPLES = "the selected cells", "the effects", "the fit of toy", "the resampled fits"
DE = {"the differential expression", "the held-out differential expression"}


@pytest.mark.parametrize(
    ("modules", "reused", "fitted"),
    [
        # DE's tests and the methods are imported by name.
        (
            "evidence/de/likelihood_ratio methods/baselines/correlation analyses/stability",
            {CELLS, EFFECTS, FIT},
            {"correlation"},
        ),
        ("pipelines/de/nodes pipelines/effects/nodes methods/toy", {CELLS}, {"posterior", "toy"}),
        ("pipelines/select/nodes", {EFFECTS}, None),
    ],
)
def test_a_step_runs_again_when_its_code_changes(copy, modules, reused, fitted):
    package, run, _ = copy
    for module in modules.split():
        with (package / f"{module}.py").open("a") as source:
            source.write("EDITED = True\n")
    last = "resample_edges" if fitted else "fit_network"
    shown = run(f"--to-nodes=find_responses,find_held_out_responses,{last}")
    assert set(re.findall("Reusing (.*) from an earlier run", shown)) == reused
    assert set(re.findall("Fitting to .*: (.*)", shown)) == (fitted or set())


def test_a_step_is_reused_when_only_other_code_or_a_comment_changes(copy):
    package, run, _ = copy
    steps = "--to-nodes=find_responses,find_held_out_responses,resample_edges"
    run(steps)
    for module, line in [("report/page", "EDITED = True"), ("methods/toy", "# Reworded.")]:
        with (package / f"{module}.py").open("a") as source:
            source.write(f"{line}\n")
    assert set(re.findall("Reusing (.*) from an earlier run", run(steps))) == {
        CELLS,
        EFFECTS,
        FIT,
        RESAMPLES,
        *DE,
    }

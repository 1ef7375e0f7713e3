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


TRIAL = """
import pandas as pd

from dotears.analyses.blocks import Paragraph
from dotears.analyses.record import Analysis


class Strongest(Analysis):
    name, title = "strongest", "The strongest effect"

    @staticmethod
    def compute(effects):
        return pd.DataFrame({"size": [effects.values.abs().max(axis=None)]})

    def tables(self):
        return {"tables/strongest.csv": self.result}

    def metrics(self):
        return {"strongest_effect": self.result["size"].item()}

    def page(self):
        yield Paragraph("A trial analysis.")
"""

LAB = """
from kedro.pipeline import Node, Pipeline


def greet(findings, name):
    print(name, "has", len(findings["shortlist"]), "edges")


def create_pipeline():
    return Pipeline([Node(greet, ["findings", "params:lab.name"], None)])
"""


@pytest.fixture(scope="module")
def copy(project, screen_file):
    """The copy's folder, a function that runs it, and what its first run printed."""
    package = project.path / "src" / "dotears"
    shutil.copytree(Path(dotears.__file__).parent, package)
    (package / "methods" / "toy.py").write_text(TOY)
    registry = package / "methods" / "registry.py"
    registry.write_text(registry.read_text().replace("_MODULES = (\n", '_MODULES = (\n    "toy",\n'))
    (package / "analyses" / "strongest.py").write_text(TRIAL)
    with (package / "analyses" / "registry.py").open("a") as source:
        source.write("from dotears.analyses.strongest import Strongest; ANALYSES.append(Strongest)\n")
    (package / "pipelines" / "lab.py").write_text(LAB)
    (project.path / "conf/local/parameters.yml").write_text("lab: {name: Our lab}")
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
    assert "endless" in set(metrics["verdict"]["timed_out"]) & set(metrics["failures"])
    assert len(re.findall("Fitting to.*endless", copy[2])) == 1
    assert "time limit of 2 CPU seconds" in (project.path / "results" / "report.html").read_text()


def test_an_analysis_in_one_file_and_one_line_reaches_every_output(project, copy, logged_runs):
    results = project.path / "results"
    size = pd.read_csv(results / "tables/strongest.csv")["size"].item()
    assert json.loads((results / "metrics.json").read_text())["strongest_effect"] == pytest.approx(size)
    assert logged_runs(project.path)[-1].data.metrics["strongest_effect"] == pytest.approx(size)
    assert "A trial analysis." in (results / "report.html").read_text()


def test_a_lab_can_add_a_node_and_its_parameters(copy):
    assert re.search(r"Our lab has [1-9]\d* edges", copy[2])


@pytest.mark.parametrize(
    ("module", "line", "repeated", "fitted"),
    [
        ("report/page", "EDITED = True", set(), set()),
        ("methods/toy", "# Reworded.", set(), set()),
        ("methods/baselines/correlation", "EDITED = True", set(), {"correlation"}),  # imported by its name
        ("evidence/de/likelihood_ratio", "EDITED = True", {"pydeseq2"}, set()),
        ("pipelines/effects", "EDITED = True", {"estimate_effects"}, set()),  # which gives the same effects
    ],
)
def test_a_step_runs_again_only_when_its_own_code_changes(copy, module, line, repeated, fitted):
    package, run, _ = copy
    with (package / f"{module}.py").open("a") as source:
        source.write(f"{line}\n")
    shown = run("--to-nodes=evidence.pydeseq2,fit.other_methods")
    reused = set(re.search(r"Reused from an earlier run: (.*)\.", shown)[1].split(", "))
    assert {"select_genes", "estimate_effects", "pydeseq2", "the fit of toy"} - reused == repeated
    assert set(re.findall("Fitting to .*: (.*)", shown)) == fitted

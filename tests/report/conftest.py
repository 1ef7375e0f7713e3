"""A small screen with known edges and hostile gene names, studied by the real producers."""

import inspect
from dataclasses import asdict, replace

import numpy as np
import pandas as pd
import pytest
from anndata import AnnData

from dotears.analyses.findings import Findings
from dotears.analyses.held_out.fits import NoFit
from dotears.analyses.options import TrustOptions
from dotears.analyses.registry import ANALYSES
from dotears.cells.prepared import prepare_screen
from dotears.core.effects.effects import Effects
from dotears.effects import effects_with_halves
from dotears.evidence.de.table import DEOptions, differential_expression
from dotears.evidence.links import Links, pair_table
from dotears.evidence.string.lookup import StringOptions
from dotears.io.options import ScreenOptions
from dotears.io.reading import read_screen
from dotears.methods.fitting import fit_method
from dotears.methods.registry import METHODS
from dotears.methods.settings import FitSettings
from dotears.report.page import render

PERTURBED = ["</script><b>x", "$x^$", "=1+1", "STAT1", "STAT10", "__proto__", "<!--<script>", "ALONE"]
READOUTS = ["SEPT2", 'two "words", more', *(f"R{number}" for number in range(30))]
EDGES = {
    ("</script><b>x", "$x^$"): 0.8,
    ("=1+1", "STAT1"): -0.5,
    ("STAT1", "STAT10"): 0.6,
    ("STAT10", "STAT1"): 0.4,
    ("__proto__", "<!--<script>"): -0.6,
    ("ENHANCER", "R20"): 0.7,
    **{(PERTURBED[number % 7], gene): 0.4 + number / 50 for number, gene in enumerate(READOUTS[:14])},
}
N_CONTROLS, N_CELLS = 600, 90
TRUST = TrustOptions(shuffles=200)


def _cells():
    nodes = [*PERTURBED, *READOUTS, "ENHANCER"]
    weights = pd.DataFrame(0.0, index=nodes, columns=nodes)
    for pair, weight in EDGES.items():
        weights.loc[pair] = weight
    targets = ["control", *PERTURBED, "ENHANCER", "RARE"]
    labels = np.repeat(targets, [N_CONTROLS, *[N_CELLS] * (len(PERTURBED) + 1), 2])
    noise = np.random.default_rng(0).standard_normal((len(labels), len(nodes)))
    values = (noise - 4 * (labels[:, None] == np.array(nodes))) @ np.linalg.inv(np.eye(len(nodes)) - weights)
    guides = [f"{label}_g{cell % 3 + 1}" for cell, label in enumerate(labels)]
    obs = pd.DataFrame({"perturbation": labels, "guide": guides}).rename(index=str)
    var = pd.DataFrame(index=nodes[:-1])
    return AnnData(values[:, :-1].astype(np.float32), obs=obs, var=var, uns={"simulated": True})


def study(data, methods, *, string=None, references=(), trust=TRUST):
    """Return the findings on cells or on a table of effects. The first method is the chosen one."""
    effects, halves, prepared, de, paper = data, None, None, pd.DataFrame(), {}
    if not isinstance(data, Effects):
        with read_screen(data, ScreenOptions()) as screen:
            effects, halves = effects_with_halves(screen)
        prepared = prepare_screen(data, ScreenOptions())
        de = differential_expression(prepared.screen(), DEOptions())
    networks, fits = {}, {}
    for name in methods:
        parts = [effects, *(halves or ())]
        if prepared and METHODS[name].fit_cells:
            parts = [prepared.screen(), prepared.fold(0)[0], prepared.fold(1)[0]]
        networks[name], *fits[name] = (fit_method(part, name, FitSettings(threads=1)) for part in parts)
    network = networks[methods[0]]
    given = {"effects": effects, "network": network, "networks": networks, "de": de, "screen": None}
    given |= {"string": string, "references": references, "network_without_controls": None}
    given |= {"condition_effects": {}, "condition_networks": {}}
    if prepared:
        fits["gies"] = [NoFit("It reached its time limit of 9 s.", timed_out=True)] * 2
        without_controls = fit_method(prepared.screen(), "dotears-without-controls", FitSettings(threads=1))
        given |= {"screen": prepared.screen(), "network_without_controls": without_controls}
        paper = {
            "summary": prepared.summary,
            "selection": prepared.selection,
            "failures": {"gies": fits["gies"][0].cause, "golem-ev": "It ran out of <b>memory</b>."},
        }
    results = given | {"halves": halves, "half_fits": fits, "prepared": prepared, "trust": trust}
    results |= {"held_out_de": pd.DataFrame(), "confidence": network.edges()}
    for analysis in ANALYSES:
        wanted = inspect.signature(analysis.compute).parameters if analysis.compute else [None]
        if set(wanted) <= set(results):
            results[analysis.name] = analysis.compute(**{name: results[name] for name in wanted})
    options = {"de": DEOptions(), "string": StringOptions(), "trust": trust}
    return Findings(
        name="<i>screen</i>.h5ad",
        results=results,
        parameters={"file": "/home/someone/screen.h5ad", **{k: asdict(v) for k, v in options.items()}},
        **given,
        **paper,
    )


@pytest.fixture(scope="session")
def findings():
    string = Links("STRING", pair_table([(PERTURBED[0], PERTURBED[1], 0.9)]), unmapped=("=1+1",))
    reference = Links("../$y^$<u>", pair_table([("STAT1", "STAT10", 1)]))
    return study(_cells(), ["dotears", "posterior", "correlation"], string=string, references=[reference])


@pytest.fixture(scope="session")
def table_findings(findings):
    """The same screen as a real table of effects that activates, with STRING turned off."""
    effects = Effects(-findings.effects.values, findings.effects.errors)
    string = Links("STRING", unavailable="STRING was turned off.")
    return replace(study(effects, ["posterior", "mean-difference"], string=string), name="table.csv")


@pytest.fixture(scope="session")
def files(findings):
    return render(findings)

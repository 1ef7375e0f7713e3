"""A small screen with known edges and hostile gene names, studied by the real producers."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from anndata import AnnData

import dotears
from dotears.analyses.held_out.fits import NoFit
from dotears.core.effects.effects import Effects
from dotears.evidence.links import Links, pair_table
from dotears.report.page import render
from dotears.study import fits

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


def study(data, methods, string, reference=None):
    """Return the findings of a study of these methods alone, the chosen one first, with this evidence."""
    failing = {
        "gies": NoFit("It reached its time limit of 9 s.", timed_out=True),
        "golem-ev": NoFit("It ran out of <b>memory</b>."),
    }
    try_fit = fits._try_fit
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            fits,
            "_try_fit",
            lambda task, on: (failing[task[0]], []) if task[0] in failing else try_fit(task, on),
        )
        patch.setattr("dotears.pipelines.fit._compared", lambda *_: methods)
        patch.setattr("dotears.pipelines.string._linked_genes", lambda *_: [])
        patch.setattr("dotears.pipelines.string.string_links", lambda *_: string)
        patch.setattr("dotears.pipelines.string.reference_links", lambda *_: reference)
        patch.setattr("dotears.pipelines.string.regulatory_links", lambda *_: Links("", unavailable="None."))
        options = {"string": __file__, "references": [__file__] * bool(reference), "time_limit": 0}
        found = dotears.validate(data, method=methods[0], trust={"shuffles": 200, "resamples": 0}, **options)
    parameters = found.findings.parameters | {"file": "/home/someone/screen.h5ad"}
    return replace(found.findings, name="<i>screen</i>.h5ad", parameters=parameters)


@pytest.fixture(scope="session")
def findings():
    string = Links("STRING", pair_table([(PERTURBED[0], PERTURBED[1], 0.9)]), unmapped=("=1+1",))
    reference = Links("../$y^$<u>", pair_table([("STAT1", "STAT10", 1)]))
    return study(_cells(), ["dotears", "posterior", "correlation", "gies", "golem-ev"], string, reference)


@pytest.fixture(scope="session")
def table_findings(findings):
    """The same screen as a real table of effects that activates, with STRING turned off."""
    effects = Effects(-findings.effects.values, findings.effects.errors)
    string = Links("STRING", unavailable="STRING was turned off.")
    return replace(study(effects, ["posterior", "mean-difference"], string), name="table.csv")


@pytest.fixture(scope="session")
def files(findings):
    return render(findings)

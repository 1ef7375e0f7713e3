import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from dotears.analyses.registry import analyses_of
from dotears.evidence.links import Links
from dotears.methods.registry import METHODS
from dotears.report.page import describe_methods


def citations(findings):
    return describe_methods(analyses_of(findings))[1]


def text(findings):
    return " ".join(describe_methods(analyses_of(findings))[0])


def test_it_says_what_ran_and_not_what_was_asked_for(findings):
    said = text(findings)
    assert findings.parameters["de"]["test"] == "lrt"
    assert "rank test" in said and "likelihood-ratio" not in said and "Size factors" not in said
    assert "used as they are" in said and "log1p" not in said
    assert "differences in the mean" in said and "scatter between guides" in said and "log2" not in said
    assert "refits" not in said and "gies" not in said
    assert "sign test" in said and "showed in each half" in said
    assert all(
        METHODS[name].summary.replace("knockdown", findings.noun) in said for name in ("posterior", "dotears")
    )
    assert f"numpy {np.__version__}" in said and f"pandas {pd.__version__}" in said


def test_a_table_has_no_cells_halves_or_penalty(table_findings):
    said = text(table_findings)
    assert "9 activations on 40 genes were given as a table" in said and "fitted to the effects" in said
    assert not re.search("cells|half|λ|guides|STRING", said)


def test_the_penalty_that_cross_validation_chose(findings):
    network = replace(findings.network, method="dotears", parameters={"l1": "cv"}, details={"l1": 0.0316})
    assert "Cross-validation chose the penalty λ = 0.0316." in text(replace(findings, network=network))


@pytest.mark.parametrize("links", [Links("STRING", unavailable="Down."), Links("STRING", simulated=True)])
def test_string_is_cited_only_when_it_was_used(findings, links):
    assert "Szklarczyk" in str(citations(findings))
    assert "Szklarczyk" not in str(citations(replace(findings, string=links)))


@pytest.mark.parametrize("method", METHODS)
def test_published_methods_are_cited_and_marks_run_in_order(findings, method):
    findings = replace(findings, network=replace(findings.network, method=method))
    said = text(findings)
    mark = re.search(rf"The method {method}(?: \[(\d+)\])?,", said)[1]
    assert (mark and citations(findings)[int(mark) - 1]) == METHODS[method].citation
    marks = list(dict.fromkeys(map(int, re.findall(r"\[(\d+)\]", said))))
    assert marks == list(range(1, len(citations(findings)) + 1))

import io
import json
import re
import warnings
from dataclasses import replace
from html import unescape
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from PIL import Image

from dotears.analyses.findings import Findings
from dotears.analyses.precision_recall import score_table
from dotears.core.effects.effects import Effects
from dotears.core.network.network import Network
from dotears.report.page import render, report_page
from dotears.report.results import metrics_of

ALWAYS = [
    *("network", "edge", "effects", "held_out", "weight_against_r2"),
    *("precision_recall_de", "precision_recall_string", "precision_recall_either"),
]


def figures(files):
    return {name[8:-4] for name in files if name.endswith(".png")}


def words(page, section):
    markup = re.search(f'<section id="{section}".*?</section>', page.decode(), re.DOTALL)[0]
    return " ".join(unescape(re.sub(r"<[^>]*>", "", markup.replace("</td>", " | "))).split())


def labels(files, name):
    texts = ElementTree.fromstring(files[f"figures/{name}.svg"]).iter("{http://www.w3.org/2000/svg}text")
    return ["".join(text.itertext()) for text in texts]


def test_every_figure_is_a_png_and_an_svg_labelled_as_simulated(files):
    assert figures(files) >= {*ALWAYS, "precision_recall_reference_1"}
    for name in figures(files):
        assert Image.open(io.BytesIO(files[f"figures/{name}.png"])).width > 600
        assert "Simulated data" in labels(files, name)


def test_hostile_names_stay_text(files):
    assert {"</script><b>x", "$x^$", "=1+1", "<!--<script>"} <= set(labels(files, "network"))
    assert "Against ../$y^$<u>" in labels(files, "precision_recall_reference_1")
    page = files["report.html"].decode()
    for markup in ("<b>x", "<!--<script>", "<i>screen", "<u>", "<b>memory"):
        assert markup not in page


def test_it_opens_on_the_verdict_the_shortlist_and_the_effects(files, findings):
    page = files["report.html"]
    assert re.findall(r'<section id="(.*?)"', page.decode())[:3] == ["verdict", "shortlist", "effects"]
    assert words(page, "verdict").startswith(f"{findings.verdict['headline']} Are the effects real?Yes")
    assert words(page, "shortlist").startswith(
        f"Shortlist {len(findings.results['shortlist'])} edges from posterior"
    )


def test_what_was_left_out(files):
    said = words(files["report.html"], "left-out")
    assert "golem-ev: It ran out of <b>memory</b>." in said and "gies: It reached its time limit" in said
    assert "1 perturbation: too few cells (RARE)" in said and "2 cells" in said
    assert "1 gene, from the scores against STRING: unknown to it (=1+1)" in said
    assert "gies | reached its time limit" in words(files["report.html"], "scores")


def test_scores_stand_beside_their_chance_levels(files, findings):
    real = findings.results["held_out_scores"].set_index(["method", "score"]).loc["posterior", "real"]
    interval = f"{real['value']:.0%} ({real['low']:.0%} to {real['high']:.0%})"
    assert f"✓ {interval} shuffled labels {real['chance']:.0%}" in words(files["report.html"], "scores")
    # STRING judges the 21 pairs without =1+1, and links one.
    assert "chance 4.8%" in words(files["report.html"], "papers-study")
    assert "chance (0.048)" in labels(files, "precision_recall_string")


def test_evidence_that_is_missing_has_no_column(findings):
    scores = findings.results["precision_recall"].table
    scores = scores.assign(chance=scores["chance"].where(scores["evidence"] == "DE"))
    assert [cell.text for cell in score_table(scores).headers][3:] == ["DE", "Causal", "Anticausal"]


def test_the_page_names_no_folder(files):
    assert 'file | "screen.h5ad"' in words(files["report.html"], "methods")
    assert b"someone" not in files["report.html"]


def test_a_real_table_has_only_its_own_figures_and_is_not_called_simulated(table_findings):
    names = ("L" * 150, "a\\$b\x01\n基因$")
    weights = pd.DataFrame([[0, 0.5], [0, 0]], index=names, columns=names)
    network = replace(
        table_findings.network,
        weights=weights,
        log_odds=None,
        **dict.fromkeys(["effects", "shares", "programme_scores", "programme_loadings"]),
    )
    with warnings.catch_warnings(action="error", category=UserWarning):
        files = render(
            replace(
                table_findings,
                network=network,
                results=table_findings.results | {"edges": network.edges().assign(suspect="")},
            )
        )
    assert {"network", "effects"} <= figures(files) and not {"edge", "held_out"} & figures(files)
    assert {"L" * 31 + "…", "a\\$b\ufffd\ufffd基因$"} <= set(labels(files, "network"))
    assert not [name for name, content in files.items() if b"Simulated" in content and name != "report.html"]
    assert b'id="papers-study"' not in files["report.html"] and b'id="scores"' not in files["report.html"]


@pytest.mark.parametrize("study", ["findings", "table_findings"])
def test_metrics_count_what_the_files_hold(request, study):
    findings = request.getfixturevalue(study)
    metrics = json.loads(json.dumps(metrics_of(findings), allow_nan=False))
    assert metrics["edges"] == len(findings.results["edges"])
    assert metrics["edges_above_threshold"] == (findings.results["edges"]["weight"].abs() > 0.1).sum()
    assert (metrics["shortlist"], metrics["best_method"]) == (len(findings.results["shortlist"]), "posterior")
    assert metrics["answers"]["real"] == ("yes" if study == "findings" else "untested")
    assert (metrics["perturbations"], metrics["measured_genes"]) == (9, 40)


def test_a_genome_wide_page_stays_small_enough_to_mail():
    rng = np.random.default_rng(0)
    genes = [f"GENE{number}" for number in range(8000)]
    values = rng.standard_normal((2000, 8000), dtype=np.float32)
    values[:, ::20] *= 10  # far more responses than the page can hold
    values = pd.DataFrame(values, genes[:2000], genes)
    effects = Effects(values, pd.DataFrame(np.ones(values.shape, np.float32), *values.axes))
    network = Network(values, pd.Series(-1.0, values.index), method="mean-difference", direct=False)
    page = report_page(
        Findings(
            name="large",
            effects=effects,
            network=network,
            results={"edges": network.edges(top=5000).assign(suspect=""), "compared_edges": {}},
        ),
        {},
    )
    assert len(page) < 6e6
    assert re.search(r"it holds 1\d\d,\d\d\d of the 16,000,000 effects", words(page, "left-out"))


def test_what_may_have_bent_the_results_stands_with_the_verdict(files, findings):
    assert (
        'class="caution"' not in re.search('id="verdict".*?<.section', files["report.html"].decode(), re.S)[0]
    )
    unmeasured = findings.effects.subset(perturbations=["ENHANCER"])
    doubtful = replace(
        findings,
        effects=Effects(unmeasured.values, unmeasured.errors),
        summary={**findings.summary, "warnings": ["The controls differ by <day>."]},
    )
    said = words(report_page(doubtful, {}), "verdict")
    assert "differ by <day>." in said and "If it activates" in said


def test_cells_without_a_usable_label_are_counted(findings):
    lost = {"no label": 5, "target not measured": 90}
    summary = {**findings.summary, "file_cells": findings.summary["file_cells"] + 5, "cells_left_out": lost}
    assert "5 cells: no label " in words(report_page(replace(findings, summary=summary), {}), "left-out")


def test_a_direction_that_only_another_method_showed_is_credited_to_it(findings):
    answers = {"real": "yes", "which_way": "yes", "direct": "no"}
    verdict = {**findings.verdict, "answers": answers, "held_up_with_directions": ["dotears"]}
    assert "right?Yes, for dotears" in words(
        report_page(replace(findings, results=findings.results | {"verdict": verdict}), {}), "verdict"
    )

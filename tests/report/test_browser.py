"""The page in a real browser, with the network off."""

import csv
import io
import os
import re
import shutil
import unicodedata
from dataclasses import replace
from itertools import combinations

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright
from pypdf import PdfReader
from scipy import stats

import dotears
from dotears.analyses import networks, packed_effects
from dotears.analyses.findings import Findings
from dotears.analyses.networks import ComparedEdges
from dotears.core.effects.effects import Effects
from dotears.core.network.conversion import labelled_csv
from dotears.core.network.network import Network
from dotears.report.page import report_page

expect.set_options(timeout=30_000)

MIDDLES = "paths => paths.map(p => p.getPointAtLength(p.getTotalLength() / 2)).map(({x, y}) => [x, y])"
BOXES = "nodes => nodes.map(node => node.getBoundingClientRect().toJSON())"


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("there is no chromium on the PATH")
    with sync_playwright() as playwright:
        # The second flag keeps the browser's own services from looking anything up.
        flags = ["--disable-gpu", "--host-resolver-rules=MAP * ~NOTFOUND"]
        yield playwright.chromium.launch(executable_path=program, args=flags)


@pytest.fixture
def visit(browser, tmp_path, files):
    """Opens a report. Afterwards, fails if the page complained or asked for anything but itself."""
    path = tmp_path / "report.html"
    complaints, requests, contexts = [], set(), []

    def open_page(findings=None, width=1366, **options):
        path.write_bytes(files["report.html"] if findings is None else report_page(findings, {}))
        contexts.append(
            browser.new_context(offline=True, viewport={"width": width, "height": 900}, **options)
        )
        page = contexts[-1].new_page()
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", lambda error: complaints.append(str(error)))
        page.on("request", lambda request: requests.add(request.url))
        page.goto(path.as_uri())
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert complaints == []
    assert {url for url in requests if not url.startswith(("data:", "blob:"))} == {path.as_uri()}


def names(edges):
    return [f"{edge.source} {'⊣' if edge.weight < 0 else '→'} {edge.target}" for edge in edges.itertuples()]


def listed(section):
    return expect(section.locator("tbody td.name"))


def downloaded(section):
    with section.page.expect_download() as download:
        section.get_by_role("button", name="Download CSV").click()
    return download.value.path().read_bytes()


def squeezed(text):
    """Without the spaces and ligatures that typesetting brings."""
    return "".join(unicodedata.normalize("NFKC", text).split())


def touching(edges, *genes):
    return edges[edges["source"].isin(genes) | edges["target"].isin(genes)]


def test_ticked_edges_survive_a_reload_and_come_out_as_shortlist_csv_has_them(visit, findings):
    page, edges = visit(), findings.results["shortlist"]
    section = page.locator("#shortlist")
    assert downloaded(section) == labelled_csv(edges, simulated=True)

    ticked = touching(edges, "=1+1", 'two "words", more', "SEPT2")
    assert 3 <= len(ticked) < len(edges)
    for edge, name in zip(ticked.itertuples(), names(ticked), strict=True):
        section.get_by_label("Genes").fill(edge.target)
        section.get_by_label(f"Tick {name}", exact=True).check()
    page.reload()
    listed(section).to_have_text(names(touching(edges, ticked["target"].iloc[-1])))
    content = downloaded(section)
    assert content == labelled_csv(ticked, simulated=True)
    assert b"\n'=1+1," in content

    section.get_by_role("button", name="Copy").click()
    expect(section).to_contain_text(f"Copied {len(ticked)} edges.")
    page.evaluate("document.body.append(document.createElement('textarea'))")
    page.locator("textarea").press("ControlOrMeta+V")
    pasted = csv.reader(io.StringIO(page.locator("textarea").input_value()), delimiter="\t")
    assert list(pasted) == list(csv.reader(io.StringIO(content.decode())))

    section.get_by_role("button", name="Clear ticks").click()
    section.get_by_label("Genes").fill("stat10, =1+1")
    filtered = touching(edges, "STAT10", "=1+1")
    listed(section).to_have_text(names(filtered))
    assert downloaded(section) == labelled_csv(filtered, simulated=True)


def test_the_printed_page_has_every_column_and_row(visit, findings):
    page = visit(color_scheme="dark")
    pdf = PdfReader(io.BytesIO(page.pdf(format="A4")))
    printed = squeezed("".join(sheet.extract_text() for sheet in pdf.pages))
    listed(page.locator("#shortlist")).to_have_count(10)

    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 703, "height": 900})  # A4 within the margins
    assert page.evaluate("document.documentElement.scrollWidth") == 703
    assert page.evaluate("getComputedStyle(document.body).backgroundColor") == "rgb(255, 255, 255)"
    assert len(findings.results["shortlist"]) > 10
    listed(page.locator("#shortlist")).to_have_text(names(findings.results["shortlist"]))
    listed(page.locator("#network")).to_have_text(names(findings.networks["posterior"].edges()))
    rows = [squeezed(text) for text in page.locator("tr").all_inner_texts()]
    assert len(rows) > 100
    assert [row for row in rows if row not in printed] == []
    assert printed.count("EdgeProbability") > 2  # a table that runs on to the next sheet repeats its header
    assert all(squeezed(sentence) in printed for sentence in findings.results["shortlist"]["summary"])


def test_the_best_network_comes_first_and_the_switch_shows_the_others(visit, findings):
    page = visit()
    section, best = page.locator("#network"), findings.networks["posterior"].edges()
    expect(page.locator("#count")).to_contain_text(f"posterior has {len(best)} edges.")
    expect(section.locator("option:disabled")).to_have_text(
        ["gies (reached its time limit)", "golem-ev (no result)"]
    )
    cycles = nx.simple_cycles(nx.from_pandas_edgelist(best, create_using=nx.DiGraph))
    looped = {pair for cycle in cycles for pair in nx.utils.pairwise(cycle, cyclic=True)}
    in_loops = names(best[[pair in looped for pair in zip(best["source"], best["target"], strict=True)]])
    assert sorted(section.locator(".edge.loop title").all_text_contents()) == sorted(in_loops)
    two_way = section.locator(".edge.loop", has_text=re.compile("STAT10? → STAT10?"))
    there, back = two_way.locator(".line").evaluate_all(MIDDLES)
    assert np.hypot(*np.subtract(there, back)) > 10  # two arcs, not one line with two heads

    section.get_by_label("Method").select_option("dotears")
    section.get_by_label("|Weight| above").fill("0.3")
    strong = findings.results["edges"][findings.results["edges"]["weight"].abs() > 0.3]
    assert 0 < len(strong) < len(findings.results["edges"])
    listed(section).to_have_text(names(strong))
    page.reload()
    expect(page.locator("#count")).to_contain_text(
        f"dotears has {len(findings.results['edges'])} edges. Listed: the {len(strong)}"
    )
    assert downloaded(section) == labelled_csv(strong, simulated=True)

    section.get_by_label("Genes").fill("stat1 ALONE;R3, rare <img> ENH")
    expect(section.locator(".absences p")).to_have_text(
        [
            "rare was left out as a perturbation (too few cells).",
            "<img> was neither measured nor perturbed under that name.",
            "ENH was neither measured nor perturbed under that name. Similar: ENHANCER",
            "dotears found no edge of ALONE.",
            "R3 is not among the genes that dotears fitted: no perturbation.",
        ]
    )
    listed(section).to_have_text(names(touching(strong, "STAT1")))


def test_a_gene_shows_what_it_moves_what_moves_it_and_its_guides(visit, findings):
    page, effects = visit(), findings.effects
    page.locator("#picture .gene").get_by_text("STAT1", exact=True).click()
    moved, movers, guides = (page.locator("#genes table").nth(number) for number in range(3))
    assert {"STAT10", "R1", "R8"} <= set(moved.locator("td.name").all_inner_texts())
    assert moved.locator("tr", has_text="STAT10").locator("td").last.inner_text() == "yes"
    assert set(movers.locator("td.name").all_inner_texts()) == {"=1+1", "STAT10"}
    column = guides.locator("th").all_inner_texts().index("STAT10") + 1
    by_guide = effects.guide_values.loc[["STAT1_g1", "STAT1_g2", "STAT1_g3"], "STAT10"]
    expect(guides.locator(f"td:nth-child({column})")).to_have_text([f"−{-value:.2f}" for value in by_guide])

    movers.get_by_role("button", name="=1+1").press("Enter")
    value, error = effects.values.loc["=1+1", "STAT1"], effects.errors.loc["=1+1", "STAT1"]
    (low, high), p = stats.norm.interval(0.95, value, error), 2 * stats.norm.sf(float(value / error))
    expect(page.locator("#pair-name")).to_have_text("=1+1 ⊣ STAT1")
    said = f"=1+1 on STAT1 +{value:.2f} ({low:.2f} to {high:.2f}) {p:.0e}".replace("-", "−")
    assert page.locator("#pair tbody tr").first.inner_text().split() == said.split()
    screen = findings.screen
    hit = screen.values[screen.target == screen.genes.index("=1+1")]
    dots = page.locator("#pair .source circle")
    x, y = np.array(dots.evaluate_all("dots => dots.map(d => [d.cx.baseVal.value, d.cy.baseVal.value])")).T
    assert np.corrcoef(x, hit[:, screen.genes.index("=1+1")])[0, 1] > 0.999
    assert np.corrcoef(y, hit[:, screen.genes.index("STAT1")])[0, 1] < -0.999  # a page's y runs down
    page.keyboard.press("Escape")
    expect(movers.get_by_role("button", name="=1+1")).to_be_focused()

    page.locator("#gene-search").fill("ENHANCER SEPT2")
    expect(page.locator("#genes article").first).to_contain_text("Not measured")
    expect(page.locator("#genes article").last).to_contain_text("Never perturbed")


def test_the_keyboard_sorts_and_keeps_its_focus_on_the_last_page(visit, findings):
    section, edges = visit().locator("#shortlist"), findings.results["shortlist"]
    section.get_by_role("button", name="Effect of ").press("Enter")
    by_size = names(edges.sort_values("effect", key=abs, ascending=False))
    listed(section).to_have_text(by_size[:10])
    section.get_by_role("button", name="Next").focus()
    for _ in range(5):
        section.page.keyboard.press("Enter")
    listed(section).to_have_text(by_size[(len(edges) - 1) // 10 * 10 :])
    expect(section.get_by_role("button", name="Next")).to_be_focused()


def test_on_a_dark_phone_names_are_legible_and_a_swipe_scrolls(visit):
    page = visit(width=390, color_scheme="dark", has_touch=True, is_mobile=True)
    page.locator("details").evaluate_all("all => all.forEach(details => details.open = true)")
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    assert page.evaluate("getComputedStyle(document.body).backgroundColor") == "rgb(20, 24, 29)"
    assert min(page.locator("img").evaluate_all("images => images.map(image => image.naturalWidth)")) > 0
    assert min(box["height"] for box in page.locator("#picture text").evaluate_all(BOXES)) >= 13
    boxes = page.locator("#picture rect").evaluate_all(BOXES)
    assert len(boxes) >= 8 and all(box["left"] > 0 and box["right"] < 390 for box in boxes)
    for a, b in combinations(boxes, 2):
        assert a["right"] < b["left"] or b["right"] < a["left"] or abs(a["y"] - b["y"]) > a["height"]

    page.locator("#picture svg").evaluate("picture => picture.scrollIntoView({block: 'center'})")
    before, touch = page.evaluate("scrollY"), page.context.new_cdp_session(page)
    for kind, heights in (("Start", [450]), ("Move", [400]), ("Move", [300]), ("End", [])):
        points = [{"x": 195, "y": y} for y in heights]
        touch.send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": points})
    page.wait_for_function("before => scrollY > before + 50", arg=before)


def test_without_scripts_the_shortlist_is_still_there(visit, findings):
    page = visit(java_script_enabled=False)
    expect(page.locator("#shortlist li")).to_have_text(findings.results["shortlist"]["summary"].tolist())


def test_a_table_that_activates_is_worded_so_and_names_missing_evidence_once(visit, table_findings):
    page = visit(table_findings)
    page.locator("details").evaluate_all("all => all.forEach(details => details.open = true)")
    said = page.locator("body").inner_text()
    assert "Its activation moves" in said and "9 activations worked" in said
    assert "knock" not in said.lower() and "Simulated" not in said and "paper's study" not in said.lower()
    assert said.count("STRING") == 1


def test_numbers_are_rounded_once_and_a_cut_page_says_so(visit, monkeypatch):
    monkeypatch.setattr(networks, "MOST_EDGES", 2)
    monkeypatch.setattr(packed_effects, "MOST_EFFECTS", 1)
    values = pd.DataFrame({"B": [-1.62488], "C": [1.2], "D": [1.1], "E": [0.0]}, index=["A"])
    network = Network(values, pd.Series({"A": -1.0}), method="inverse")
    effects = Effects(values, 0 * values + 0.1)
    monkeypatch.setattr(packed_effects, "_HEAT_MAP_COLUMNS", 1)
    page = visit(
        Findings(
            name="cut",
            effects=effects,
            network=network,
            results={"edges": network.edges().assign(suspect=""), "compared_edges": {}},
        )
    )
    expect(page.locator("#network tbody td:last-child")).to_have_text(["−1.62", "+1.20"])
    expect(page.locator("#count")).to_have_text(
        "inverse has 3 edges. This page holds the first 2, and edges.csv has all."
    )
    expect(page.locator("#genes")).to_contain_text("moves 3 other genesThis page holds 2 of them")
    expect(page.locator("#genes tbody tr").first).to_contain_text("−1.62 (")
    expect(page.locator("#left-out")).to_contain_text("it holds 2 of the 4 effects")


def test_unweighted_undirected_edges_and_a_network_without_any(visit, findings):
    marks = pd.DataFrame([[0.0, 1.0], [1.0, 0.0]], index=["STAT1", "STAT10"], columns=["STAT1", "STAT10"])
    network = Network(marks, pd.Series(-1.0, marks.index), method="gies", weighted=False)
    empty = {"shift": replace(network, weights=0 * marks, method="shift", weighted=True)}
    results = {
        "edges": network.edges().assign(suspect=""),
        "compared_edges": {"shift": empty["shift"].edges()},
    }
    page = visit(
        Findings(name="gies", effects=findings.effects, network=network, results=results, networks=empty)
    )
    expect(page.locator("#picture .edge title")).to_have_text(["STAT1 — STAT10"])
    expect(page.locator("#threshold")).to_be_hidden()
    page.get_by_label("Method", exact=True).select_option("shift")
    expect(page.locator("#count")).to_have_text("shift has 0 edges.")
    expect(page.locator("#network").get_by_role("button", name="Download CSV")).to_be_hidden()


def test_each_condition_has_its_own_network_and_effects(visit, table_findings):
    effects, network = table_findings.effects, table_findings.network
    days = {"a": 1, "b": 3}
    by_day = {
        folder: Effects(day * effects.values, effects.errors, details={"condition": f"day <{day}>"})
        for folder, day in days.items()
    }
    fits = {"b": network}
    compared = ComparedEdges.compute(network, table_findings.networks, effects, fits, by_day, None, ())
    results = table_findings.results | {"compared_edges": compared}
    page = visit(replace(table_findings, condition_effects=by_day, condition_networks=fits, results=results))
    expect(page.locator("header")).to_contain_text("conditions day <1>, day <3> together")
    page.get_by_label("Method", exact=True).select_option("posterior in day <3>")
    first = network.edges().iloc[0]
    value = abs(effects.values.loc[first["source"], first["target"]])
    expect(page.locator("#network tbody tr").first).to_contain_text(f"{3 * value:.2f} (")
    page.locator("#network td.name button").first.click()
    for day in days.values():
        expect(page.locator("#pair tr", has_text=f"in day <{day}>")).to_contain_text(f"{day * value:.2f} (")


def test_two_tabs_keep_each_others_ticks(visit, findings):
    first = visit()
    second = first.context.new_page()
    second.goto(first.url)
    one, other = (f"Tick {name}" for name in names(findings.results["shortlist"])[:2])
    first.locator("#shortlist").get_by_label(one, exact=True).check()
    second.locator("#shortlist").get_by_label(other, exact=True).check()
    second.locator("#shortlist").get_by_role("button", name="Probability").click(click_count=3)
    second.set_viewport_size({"width": 900, "height": 900})
    second.locator("#network-search").fill("STAT1")
    expect(second.locator("#count")).to_contain_text("touch the genes searched for")
    for _ in ("as they are", "reloaded"):
        for page in (first, second):
            expect(page.locator("#shortlist .actions")).to_contain_text("the 2 ticked edges")
            page.reload()


def test_a_dialog_has_the_arrow_and_the_reading_of_the_row_that_was_clicked(visit, findings):
    best = findings.networks["posterior"]
    edge = next(findings.results["shortlist"].query("weight > 0").itertuples())
    flipped = replace(best, weights=-best.weights, method="shift", log_odds=None)
    networks = findings.networks | {"shift": flipped}
    compared = ComparedEdges.compute(findings.network, networks, findings.effects, {}, {}, None, ())
    page = visit(
        replace(findings, networks=networks, results=findings.results | {"compared_edges": compared})
    )
    section, dialog = page.locator("#network"), page.locator("#pair")

    def open_edge(method, name):
        page.keyboard.press("Escape")
        section.get_by_label("Method").select_option(method)
        section.get_by_label("Genes").fill(edge.target)
        section.get_by_role("button", name=name, exact=True).click()
        expect(page.locator("#pair-name")).to_have_text(name)

    open_edge("shift", f"{edge.source} ⊣ {edge.target}")
    expect(dialog).to_contain_text(f"⊣ means that, by shift, {edge.source} lowers {edge.target}")
    expect(dialog.locator(".caution")).to_contain_text("Reading: wrong sign.")
    expect(dialog).to_contain_text("posterior (as →)")
    open_edge("posterior", f"{edge.source} → {edge.target}")
    expect(dialog).to_contain_text("should lower it")
    expect(dialog.locator(".caution")).to_have_count(0)

    page.keyboard.press("Escape")
    section.get_by_label("Method").select_option("correlation")
    section.get_by_label("Genes").fill("")
    expect(section.locator("td.name").first).to_contain_text(" — ")
    section.locator("td.name button").first.click()
    expect(page.locator("#pair-name")).to_contain_text(" — ")
    expect(dialog).to_contain_text("without a direction")


@pytest.mark.parametrize("push", [-1, 1])
def test_an_effect_has_its_edges_colour_and_long_names_stay_whole(visit, push):
    source, raised, lowered = "chr11:5280670-5280820", "ENSG00000213931-HBE1", "LOWERED"
    values = pd.DataFrame({source: [2.0], raised: [1.0], lowered: [-1.0]}, index=[source])
    network = Network(values / 2, pd.Series({source: 2.0 * push}), method="inverse")
    details = {"units": "samples", "cells": 12, "batches": 1, "counts": True}
    effects = Effects(push * values, 0 * values + 0.1, perturbations=pd.DataFrame({"cells": 3}, [source]))
    effects.details.update(details)
    results = {"edges": network.edges().assign(suspect=""), "compared_edges": {}}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("dotears.report.page.describe_methods", lambda analyses: ([], []))
        page = visit(Findings(name="long", effects=effects, network=network, results=results))
    colours = []
    for gene in (raised, lowered):
        line = page.locator("#picture .edge", has_text=gene).locator(".line")
        tile = page.locator(".heat-map g", has_text=f"on {gene}").locator("rect").first
        colours.append(line.evaluate("line => getComputedStyle(line).stroke"))
        assert tile.evaluate("tile => getComputedStyle(tile).fill") == colours[-1]
    assert colours[0] != colours[1]
    for drawing in ("#picture svg", ".heat-map"):
        frame, labels = page.locator(drawing).bounding_box(), page.locator(f"{drawing} text")
        assert {source, raised} <= set(labels.all_text_contents())
        assert all(box["x"] >= frame["x"] and box["y"] >= frame["y"] for box in labels.evaluate_all(BOXES))
    said = page.locator("header, #effects, #genes").all_inner_texts()
    assert "in 12 samples" in said[0] and not re.search("cell|knockdown", " ".join(said), re.IGNORECASE)


def test_a_group_is_on_the_first_screen_and_on_the_map_and_a_double_beside_its_singles(visit):
    rng = np.random.default_rng(0)
    responses = rng.normal(0, 1, (12, 200)) * (rng.random((12, 200)) < 0.1)
    truth = np.vstack([responses[[0, 0, 0]], responses[1:], 2 * (responses[1] + responses[2])])
    rows = [*"ABCDEFGHIJKLMN", "D+E"]
    values = pd.DataFrame(truth + rng.normal(0, 0.05, truth.shape), rows).add_prefix("GENE")
    page = visit(dotears.validate(Effects(values, 0 * values + 0.05), string="none").findings)
    expect(page.locator("#verdict")).to_contain_text(re.compile("[ABC], [ABC] and [ABC] act together"))
    expect(page.locator("#doubles")).to_contain_text("synergy")
    gene, *shown = page.locator("table.double tbody tr").first.locator("td").all_inner_texts()
    first, second, double = values.loc[["D", "E", "D+E"], gene]
    numbers = [float(text.replace("−", "-")) for text in shown]
    assert numbers == pytest.approx([first, second, first + second, double], abs=0.01)

    before = page.locator("canvas.map").evaluate("canvas => canvas.toDataURL()")
    page.get_by_label("Find on the map").fill("A")
    page.wait_for_function(
        "before => document.querySelector('canvas.map').toDataURL() !== before", arg=before
    )

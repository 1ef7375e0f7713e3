"""The real methods on real and simulated cells. benchmarks/trust.py does the same over many seeds."""

from dataclasses import replace

import anndata
import numpy as np
import pandas as pd
import pytest
from dotears.analyses.study import evaluate

from dotears.analyses.grid import Grid, Measured
from dotears.analyses.held_out.shuffled_labels import ShuffledLabels
from dotears.analyses.options import TrustOptions
from dotears.cells.prepared import prepare_screen
from dotears.effects import effects_of, shuffled_labels
from dotears.io.options import ScreenOptions
from dotears.io.reading import read_screen, screen_of
from dotears.simulation.generators.counts import CountDesign, count_screen

SMALL = CountDesign(genes=20, controls=1000, bystanders=20)
QUICK = TrustOptions(shuffles=1000)


def study(data):
    with read_screen(data, ScreenOptions()) as screen:
        return evaluate(screen, prepare_screen(data, ScreenOptions()), options=QUICK)


def pairs(edges):
    return set(zip(edges["source"], edges["target"], strict=True))


@pytest.mark.parametrize(
    ("name", "known"),
    [("papalexi2021", {("JAK2", "STAT1"), ("STAT1", "UBE2L6")}), ("ishikawa2023", {("NANOG", "POU5F1")})],
)
def test_known_biology_holds_up_and_is_shortlisted(shared, name, known):
    result = study(shared(f"screens/{name}.h5ad"))
    assert [result.verdict["answers"][question] for question in ("real", "which_way")] == ["yes", "yes"]
    assert known <= pairs(result.shortlist)
    assert not result.verdict["failed"]


def test_a_stray_guide_puts_nothing_on_the_shortlist(papalexi):
    data = anndata.read_h5ad(papalexi)
    stray = data.obs["guide"] == "IFNGR1g1"
    data.obs.loc[stray, "gene"] = "CMTM6"
    data.obs["guide"] = data.obs["guide"].astype(str).mask(stray, "CMTM6g9")

    with read_screen(data, ScreenOptions()) as screen:
        edges = evaluate(screen, options=replace(QUICK, shortlist=1000)).shortlist

    assert stray.sum() > 100 and len(edges) > 10
    assert "CMTM6" not in edges["source"].tolist()


def test_the_shortlist_of_a_simulation_is_true_and_direct():
    simulated = count_screen(SMALL, np.random.default_rng(0))
    truth = pd.DataFrame(simulated.weights, simulated.screen.genes, simulated.screen.genes)

    edges = evaluate(screen_of(simulated.screen), options=QUICK).shortlist

    assert len(edges) >= 10
    assert np.mean([truth.at[pair] != 0 for pair in pairs(edges)]) >= 0.9


def test_hidden_states_and_a_small_panel_give_no_verdict_and_no_shortlist():
    screen = count_screen(replace(SMALL, edges_per_gene=0, bystanders=0), np.random.default_rng(0)).screen
    result = evaluate(replace(screen_of(screen), totals=None), options=QUICK)
    assert not result.verdict["held_up"] and not result.verdict["failed"] and result.shortlist.empty


def test_the_null_is_as_wide_as_labels_that_are_really_shuffled():
    """Six sources move the genes along a hidden state, where independent effects would vary far less."""
    design = CountDesign(genes=6, edges_per_gene=0, median_cells=60, controls=100, bystanders=54)
    simulated = count_screen(design, np.random.default_rng(0))
    counts = np.hstack([simulated.screen.counts, simulated.bystander_counts])
    names = tuple(f"G{number}" for number in range(60))
    square = replace(simulated.screen, genes=names, values=counts, counts=counts, guide=None)
    screens = [shuffled_labels(screen_of(square), seed) for seed in range(60)]
    effects = [effects_of(screen) for screen in screens]
    grid, noise = Grid(*effects[0].values.axes), ShuffledLabels.of(effects[0])
    signs = np.tile(np.sign(np.linalg.svd(noise.residuals, full_matrices=False)[2][0]), (6, 1))
    np.fill_diagonal(signs, 0)

    sums = [(signs * Measured.of(shuffled, grid).z).sum() for shuffled in effects]

    assert noise.spread(signs, grid) > 3 * np.linalg.norm(signs)
    assert np.std(sums) == pytest.approx(noise.spread(signs, grid), rel=0.25)

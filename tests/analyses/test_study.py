"""The real methods on real and simulated cells. benchmarks/trust.py does the same over many seeds."""

from dataclasses import replace

import anndata
import numpy as np
import pandas as pd
import pytest

import dotears
from dotears.analyses.grid import Grid, Measured
from dotears.analyses.held_out.shuffled_labels import ShuffledLabels
from dotears.effects import effects_of, shuffled_labels
from dotears.io.reading import screen_of
from dotears.simulation.generators.counts import CountDesign, count_screen

SMALL = CountDesign(genes=20, controls=1000, bystanders=20)


def study(data, **options):
    return dotears.validate(data, analyses=[], string="none", trust={"shuffles": 1000, **options})


def as_anndata(screen):
    targets = np.where(screen.target < 0, "control", np.array(screen.genes)[screen.target])
    obs = pd.DataFrame({"gene": targets}).rename(index=str)
    return anndata.AnnData(screen.counts, obs=obs, var=pd.DataFrame(index=list(screen.genes)))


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
    assert result.verdict["answers"]["direct"] == "yes"


def test_the_first_rows_of_papalexi_are_the_known_ones_and_name_the_group(papalexi):
    first = study(papalexi).shortlist.head(10).set_index(["source", "target"])["acts_with"]
    assert first["SMAD4", "FN1"] == ""
    for gene in ("PSMB9", "UBE2L6"):
        assert set(first["STAT1", gene].split(", ")) == {"JAK2", "IFNGR1", "IFNGR2"}


def test_an_enhancers_gene_leads_the_edges_and_the_shortlist(shared):
    result = study(shared("screens/schraivogel2020.h5ad"))
    edges = result.networks["posterior"].edges()
    assert pairs(edges.head(1)) == pairs(result.shortlist.head(1)) == {("HS2", "HBE1")}
    assert ("MYC", "GATA1") not in pairs(edges)


def test_normans_shortlist_has_its_strongest_sources_and_no_gene_under_two_names(shared):
    edges = study(dotears.read_effects(shared("tables/norman2019_singles.csv.gz"))).shortlist
    assert {"CEBPA", "KLF1"} <= set(edges["source"])
    assert ("KIAA1804", "RP5-862P8.2") not in pairs(edges)


def test_a_stray_guide_puts_nothing_on_the_shortlist(papalexi):
    data = anndata.read_h5ad(papalexi)
    stray = data.obs["guide"] == "IFNGR1g1"
    data.obs.loc[stray, "gene"] = "CMTM6"
    data.obs["guide"] = data.obs["guide"].astype(str).mask(stray, "CMTM6g9")

    edges = study(data, shortlist=1000).shortlist

    assert stray.sum() > 100 and len(edges) > 10
    assert "CMTM6" not in edges["source"].tolist()


def test_the_shortlist_of_a_simulation_is_true_and_direct():
    simulated = count_screen(SMALL, np.random.default_rng(0))
    truth = pd.DataFrame(simulated.weights, simulated.screen.genes, simulated.screen.genes)

    edges = study(as_anndata(simulated.screen)).shortlist

    assert len(edges) >= 10
    assert np.mean([truth.at[pair] != 0 for pair in pairs(edges)]) >= 0.9


def test_hidden_states_and_a_small_panel_give_no_verdict_and_no_shortlist():
    screen = count_screen(replace(SMALL, edges_per_gene=0, bystanders=0), np.random.default_rng(0)).screen
    result = study(as_anndata(screen))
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

    sums = [(signs * Measured(shuffled, grid)[next(grid.blocks())].z).sum() for shuffled in effects]

    assert noise.spread(signs, grid) > 3 * np.linalg.norm(signs)
    assert np.std(sums) == pytest.approx(noise.spread(signs, grid), rel=0.25)

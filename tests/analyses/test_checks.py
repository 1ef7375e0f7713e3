from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from dotears import Effects
from dotears.analyses.knockdown_checks import knockdown_checks
from dotears.simulation.generators.counts import CountDesign, count_screen
from dotears.simulation.generators.linear import linear_screen

CHAIN = np.diag([0.8, -0.8, 0.8], 1)


def effects(screen, values=None):
    values = pd.DataFrame(
        -np.eye(len(screen.genes)) if values is None else values, screen.genes, screen.genes
    )
    return Effects(values, 0 * values + 0.1)


@pytest.mark.parametrize(("kept", "answer"), [(0, "yes"), (0.5, "no"), (1, "no")])
def test_dependence_is_the_share_of_the_parents_effect_that_is_left(as_network, kept, answer):
    screen = linear_screen(CHAIN, np.ones(4), 2000, np.random.default_rng(0))
    rows = screen.rows_of(3)
    screen.values[rows, 3] += kept * 0.8 * screen.values[rows, 2]

    table = knockdown_checks(screen, as_network(screen.genes, CHAIN), effects(screen))

    assert table["cut_off"].tolist() == ["no parents", "yes", "yes", answer]
    assert table.at[3, "dependence"] == pytest.approx(kept, abs=0.04)


def test_low_counts_do_not_pass_for_a_cut(as_network):
    """These knockdowns keep their parents, so the dependence is 1."""
    design = CountDesign(genes=30, median_cells=800, bystanders=100)
    simulated = count_screen(design, np.random.default_rng(0))
    screen = simulated.screen
    table = knockdown_checks(screen, as_network(screen.genes, simulated.weights), effects(screen))
    table = table.dropna(subset="dependence")
    assert len(table) > 15
    assert table["dependence"].median() == pytest.approx(1, abs=0.1)
    assert ((table["dependence_low"] < 1) & (table["dependence_high"] > 1)).mean() > 0.8


def test_what_worked_and_by_how_much_is_read_from_the_effects(as_network):
    screen = linear_screen(CHAIN, np.ones(4), 5, np.random.default_rng(0))
    screen = screen.take(screen.target != 3)
    network = as_network(screen.genes[1:], CHAIN[1:, 1:])
    values = np.diag([-2, -0.1, 2, -1])
    values[1, [0, 2, 3]] = 1  # a knockout that keeps its mRNA

    table = knockdown_checks(screen, network, effects(screen, values))

    assert table["worked"].tolist() == [True, True, False]
    assert table["log2_fold_change"].tolist() == [-2, -0.1, 2]
    assert table["responders"].tolist() == [0, 3, 0]
    assert table["cut_off"].tolist() == ["no parents", "no parents", "unclear"]


def test_a_gene_with_no_counts_left_is_unclear(as_network):
    screen = linear_screen(CHAIN, np.ones(4), 200, np.random.default_rng(0))
    counts = np.exp(screen.values / 3) * (screen.target != 1)[:, None]
    screen = replace(screen, counts=counts, totals=np.full(len(counts), 100.0))
    table = knockdown_checks(screen, as_network(screen.genes, CHAIN), effects(screen))
    assert table.at[1, "cut_off"] == "unclear"

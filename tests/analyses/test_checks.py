from dataclasses import replace

import numpy as np
import pytest

from dotears.analyses.knockdown_checks import knockdown_checks
from dotears.simulation.generators.counts import CountDesign, count_screen
from dotears.simulation.generators.linear import linear_screen

CHAIN = np.diag([0.8, -0.8, 0.8], 1)


@pytest.mark.parametrize(("kept", "answer"), [(0, "yes"), (0.5, "no"), (1, "no")])
def test_dependence_is_the_share_of_the_parents_effect_that_is_left(de_table, as_network, kept, answer):
    screen = linear_screen(CHAIN, np.ones(4), 2000, np.random.default_rng(0))
    rows = screen.rows_of(3)
    screen.values[rows, 3] += kept * 0.8 * screen.values[rows, 2]

    table = knockdown_checks(screen, as_network(screen.genes, CHAIN), de_table(screen.genes, np.eye(4)))

    assert table["cut_off"].tolist() == ["no parents", "yes", "yes", answer]
    assert table.at[3, "dependence"] == pytest.approx(kept, abs=0.04)


def test_low_counts_do_not_pass_for_a_cut(de_table, as_network):
    """These knockdowns keep their parents, so the dependence is 1."""
    design = CountDesign(genes=30, median_cells=800, bystanders=100)
    simulated = count_screen(design, np.random.default_rng(0))
    screen = simulated.screen
    table = knockdown_checks(
        screen, as_network(screen.genes, simulated.weights), de_table(screen.genes, np.eye(30))
    )
    table = table.dropna(subset="dependence")
    assert len(table) > 15
    assert table["dependence"].median() == pytest.approx(1, abs=0.1)
    assert ((table["dependence_low"] < 1) & (table["dependence_high"] > 1)).mean() > 0.8


def test_a_knockdown_worked_if_its_gene_fell(de_table, as_network):
    screen = linear_screen(CHAIN, np.ones(4), 5, np.random.default_rng(0))
    screen = screen.take(screen.target != 3)
    moved = np.diag([1, 0, 1, np.nan])
    moved[1, 2:] = 1
    network = as_network(screen.genes[1:], CHAIN[1:, 1:])

    table = knockdown_checks(screen, network, de_table(screen.genes, moved, np.diag([-2, -0.1, 2, 0])))

    assert table["worked"].tolist() == [True, False, False]
    assert table["responders"].tolist() == [0, 2, 0]
    assert table["cut_off"].tolist() == ["no parents", "no parents", "unclear"]


def test_a_gene_with_no_counts_left_is_unclear(de_table, as_network):
    screen = linear_screen(CHAIN, np.ones(4), 200, np.random.default_rng(0))
    counts = np.exp(screen.values / 3) * (screen.target != 1)[:, None]
    screen = replace(screen, counts=counts, totals=np.full(len(counts), 100.0))
    table = knockdown_checks(screen, as_network(screen.genes, CHAIN), de_table(screen.genes, np.eye(4)))
    assert table.at[1, "cut_off"] == "unclear"


@pytest.mark.parametrize("direction", [None, "up"])
def test_an_activation_worked_if_its_gene_rose(de_table, as_network, direction):
    screen = linear_screen(CHAIN, np.ones(4), 5, np.random.default_rng(0))
    de = de_table(screen.genes, np.diag([1, 1, 1, 0]), np.diag([2, 3, -1, 0.1]))
    table = knockdown_checks(screen, as_network(screen.genes, CHAIN), de, direction)
    assert table["worked"].tolist() == [True, True, False, False]

import math

import networkx as nx
import numpy as np
import pytest

from dotears.analyses.truth import shd
from dotears.core.square import CONTROL, SquareScreen
from dotears.methods import likelihood
from dotears.methods.settings import FitSettings
from dotears.methods.solvers.moments import moments_of
from dotears.methods.solvers.order.grams import leave_own_out
from dotears.simulation.generators.graphs import erdos_renyi, with_weights
from dotears.simulation.generators.linear import linear_screen


@pytest.mark.parametrize(("genes", "cells"), [(12, 200), (110, 30)])
def test_weights_are_least_squares_and_no_one_parent_improves_the_bic(genes, cells):
    rng = np.random.default_rng(genes)
    truth = with_weights(erdos_renyi(genes, 3 / genes, rng), 0.3, 1, rng)
    screen = linear_screen(truth, rng.uniform(0.5, 2, genes), cells, rng)
    estimate = likelihood.fit(screen, FitSettings())
    assert shd(estimate.weights, truth, 0.2) <= 0.05 * np.count_nonzero(truth)

    blocks = screen.values.reshape(genes + 1, cells, genes)
    centred = (blocks - blocks.mean(axis=1, keepdims=True)).reshape(-1, genes)

    def regress(gene, parents):
        used = centred[np.ix_(screen.target != gene, [gene, *parents])]
        weights = np.linalg.lstsq(used[:, 1:], used[:, 0])[0]
        squares = np.sum((used[:, 0] - used[:, 1:] @ weights) ** 2)
        return weights, genes * (cells - 1) * math.log(squares) + math.log(len(centred)) * len(parents)

    total = 0
    reaches = np.abs(np.linalg.inv(np.eye(genes) - np.abs(estimate.weights))) > 1e-9
    for gene in range(genes):
        parents = np.flatnonzero(estimate.weights[:, gene])
        weights, score = regress(gene, parents)
        total += score
        assert estimate.weights[parents, gene] == pytest.approx(weights)
        for ancestor in set(np.flatnonzero(reaches[:, gene])) - {gene}:
            assert regress(gene, sorted(set(parents) ^ {ancestor}))[1] > score
    assert estimate.details["objective"] == pytest.approx(total, rel=1e-8)


@pytest.mark.parametrize("cells", [20, 150])
def test_dense_fits_of_a_hidden_state_miss_no_parent(cells):
    genes = 105
    rng = np.random.default_rng(cells)
    target = np.repeat(np.arange(CONTROL, genes), cells)
    states = rng.normal(size=(len(target), 6)) @ rng.normal(0, 0.4, (6, genes))
    screen = SquareScreen(tuple(map(str, range(genes))), states + rng.normal(size=states.shape), target)
    weights = likelihood.fit(screen, FitSettings()).weights
    assert np.count_nonzero(weights) > 8 * genes
    moments = moments_of(screen, "cells")
    graph = nx.DiGraph(weights != 0)
    for gene in range(0, genes, 5):
        own = screen.values[target == gene]
        gram = moments.grams.pooled - cells * np.cov(own.T, ddof=0)

        def bic(parents, gene=gene, gram=gram):
            columns = [gene, *parents]
            squares = 1 / np.linalg.inv(gram[np.ix_(columns, columns)])[0, 0]
            return genes * (cells - 1) * math.log(squares) + math.log(len(target)) * len(parents)

        parents = set(graph.predecessors(gene))
        assert all(bic(parents ^ {other}) > bic(parents) for other in nx.ancestors(graph, gene))


@pytest.mark.parametrize("knocked_down", [[], [0]])
def test_genes_without_a_knockdown_are_oriented_by_a_collider(knocked_down):
    truth = np.zeros((4, 4))
    truth[[0, 1, 2], [2, 2, 3]] = 0.5
    screen = linear_screen(truth, np.array([2, 2, 0.5, 0.2]), 2000, np.random.default_rng(0))
    screen = screen.take(np.isin(screen.target, [CONTROL, *knocked_down]))
    assert likelihood.fit(screen, FitSettings()).weights == pytest.approx(truth, abs=0.03)


def test_a_prior_is_added_and_an_infinite_penalty_forbids_an_edge():
    gram = np.array([[10.0, 8.0], [8.0, 10.0]])
    grams = leave_own_out(gram, [0, 0], [[], []])
    penalty = np.array([[1, np.inf], [1, 1]])
    estimate = likelihood.search_likelihood(grams, np.full(2, 20), penalty, np.arange(2), FitSettings(), 0.5)
    assert estimate.weights == pytest.approx(np.array([[0, 0], [0.8, 0]]))
    assert estimate.details["objective"] == pytest.approx(20 * math.log(10.5 * 4.1) + 1)

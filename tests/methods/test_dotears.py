import itertools
import json
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import minimize

from dotears._support.errors import InputError
from dotears.analyses.truth import shd
from dotears.core.square import CONTROL, SquareScreen
from dotears.methods import dotears, likelihood
from dotears.methods.settings import FitSettings
from dotears.methods.solvers.moments import knockdown_variances, moments_of
from dotears.simulation.generators.graphs import erdos_renyi, scale_free, with_weights
from dotears.simulation.generators.linear import linear_screen

DEFAULT = FitSettings()
SOLVERS = [
    pytest.param(dotears.fit, DEFAULT, id="dotears"),
    pytest.param(dotears.fit, FitSettings(l1="cv"), id="cv"),
    pytest.param(dotears.fit, FitSettings(restarts=2), id="restarts"),
    pytest.param(likelihood.fit, DEFAULT, id="likelihood"),
]


def simulated(genes, seed, cells=100, edges_per_gene=2):
    rng = np.random.default_rng(seed)
    truth = with_weights(erdos_renyi(genes, 2 * edges_per_gene / genes, rng), 0.3, 1, rng)
    return linear_screen(truth, rng.uniform(0.5, 2, genes), cells, rng), truth


def forty_gene_settings(seed):
    rng = np.random.default_rng(seed)
    for graph, density in [(erdos_renyi, 0.1), (erdos_renyi, 0.2), (scale_free, 2), (scale_free, 4)]:
        for low, high, threshold in [(0.5, 2, 0.3), (0.3, 1, 0.2)]:
            truth = with_weights(graph(40, density, rng), low, high, rng)
            yield linear_screen(truth, rng.uniform(0.5, 2, 40), 100, rng), truth, threshold


def is_acyclic(weights):
    return nx.is_directed_acyclic_graph(nx.DiGraph(weights != 0))


def best_of_all_orders(screen, l1):
    """From the cells, with SciPy solving each lasso."""
    genes = range(len(screen.genes))
    covariances = {k: np.cov(screen.values[screen.target == k].T, ddof=0) for k in [CONTROL, *genes]}
    scores = {}
    for gene in genes:
        variance = screen.values[screen.target == gene, gene].var(ddof=1)
        gram = (sum(covariances.values()) - covariances[gene]) / (len(genes) * variance)
        own = covariances[gene][gene, gene] / (2 * len(genes) * variance)

        def lasso(halves, gene=gene, gram=gram):
            residual = np.eye(len(gram))[gene] - halves[: len(gram)] + halves[len(gram) :]
            pull = gram @ residual
            return residual @ pull / 2 + l1 * halves.sum(), l1 + np.concatenate([-pull, pull])

        for size in genes:
            for earlier in itertools.combinations(set(genes) - {gene}, size):
                bounds = [(0, None if other in earlier else 0) for other in genes] * 2
                found = minimize(lasso, np.zeros(len(bounds)), jac=True, bounds=bounds, tol=1e-12)
                scores[gene, frozenset(earlier)] = found.fun + own
    return min(
        sum(scores[gene, frozenset(order[:place])] for place, gene in enumerate(order))
        for order in itertools.permutations(genes)
    )


@pytest.mark.parametrize("genes", [2, 3, 4, 5, 6])
@pytest.mark.parametrize("l1", [0, 0.1, 2])
def test_it_finds_the_best_of_all_orders(genes, l1):
    screen, _ = simulated(genes, seed=genes + int(100 * l1), cells=30)
    found = dotears.fit(screen, FitSettings(l1=l1)).details["objective"]
    assert found == pytest.approx(best_of_all_orders(screen, l1), rel=1e-7)


@pytest.mark.parametrize(("genes", "cells"), [(25, 100), (130, 20)])
def test_the_weights_are_a_dag_and_the_exact_lasso_of_their_order(genes, cells):
    screen, _ = simulated(genes, 0, cells)
    estimate = dotears.fit(screen, DEFAULT)
    weights = estimate.weights
    assert is_acyclic(weights)
    assert json.loads(json.dumps(estimate.details))["optimality_residual"] < 1e-8
    gradient = moments_of(screen).loss(weights, knockdown_variances(screen))[1]
    assert gradient[weights != 0] == pytest.approx(-0.1 * np.sign(weights[weights != 0]), abs=1e-8)
    # Some order allows every edge, and forbids every absent edge that would lower the objective.
    wanted = (np.abs(gradient) > 0.1 + 1e-8) & ~np.eye(genes, dtype=bool)
    assert is_acyclic((weights != 0) | wanted.T)


@pytest.mark.parametrize(("fit", "settings"), SOLVERS)
def test_the_result_repeats_whatever_the_order_of_genes_and_cells(fit, settings):
    screen, _ = simulated(20, 1)
    rng = np.random.default_rng(0)
    weights = fit(screen, settings).weights
    assert np.array_equal(weights, fit(screen, replace(settings, threads=1)).weights)
    columns = rng.permutation(20)
    shuffled = screen.only([screen.genes[gene] for gene in columns]).take(rng.permutation(len(screen.values)))
    assert fit(shuffled, settings).weights == pytest.approx(weights[np.ix_(columns, columns)], abs=1e-9)


def test_threads_change_nothing():
    screen, _ = simulated(130, 2, cells=30)
    one, two = (dotears.fit(screen, FitSettings(l1=1, threads=threads)) for threads in (1, 2))
    assert np.array_equal(one.weights, two.weights)


@pytest.mark.parametrize("ratio", [1, 2, 4, 10, 100])
def test_two_genes_are_oriented_at_any_ratio_of_noise(ratio):
    rng = np.random.default_rng(ratio)
    for weight in (0.3, 0.7, 1.5):
        truth = np.array([[0, weight], [0, 0]])
        screens = (linear_screen(truth, np.sqrt([ratio, 1]), 1000, rng) for _ in range(40))
        assert np.mean([dotears.fit(s, FitSettings(l1=0)).weights[0, 1] > 0 for s in screens]) >= 0.9


def test_the_papers_forty_gene_settings_are_recovered():
    draws = [draw for seed in range(1000, 1005) for draw in forty_gene_settings(seed)]
    for fit, most in [(dotears.fit, 4), (likelihood.fit, 0.6)]:
        assert (
            np.mean([shd(fit(screen, DEFAULT).weights, truth, cut) for screen, truth, cut in draws]) <= most
        )


@pytest.mark.parametrize("fit", [dotears.fit, dotears.fit_without_controls, dotears.fit_controls_only])
def test_the_lagrangian_nears_the_optimum_that_the_order_search_finds(fit):
    screen, _ = simulated(5, 3)
    exact, approximate = (fit(screen, FitSettings(solver=solver)) for solver in ("order", "lagrangian"))
    assert approximate.details["cyclicity"] <= 1e-8
    # It ends a little outside the constraint, which can take it a little below the optimum.
    assert 0.999 < approximate.details["objective"] / exact.details["objective"] < 1.02


def test_each_variant_ignores_the_cells_that_it_should():
    screen, _ = simulated(8, 4)
    noise = np.random.default_rng(0).normal(size=screen.values.shape)
    is_control, is_target = screen.target[:, None] == CONTROL, screen.target[:, None] == np.arange(8)
    for fit, ignored in [
        (dotears.fit_without_controls, is_control),
        (dotears.fit_controls_only, ~is_control & ~is_target),
    ]:
        changed = replace(screen, values=screen.values + noise * ignored)
        assert np.array_equal(fit(changed, DEFAULT).weights, fit(screen, DEFAULT).weights)
        assert not np.allclose(dotears.fit(changed, DEFAULT).weights, dotears.fit(screen, DEFAULT).weights)


def test_restarts_buy_a_better_optimum():
    gains = []
    for seed in range(4):
        screen, _ = simulated(30, seed, cells=20)
        plain, more = (dotears.fit(screen, FitSettings(restarts=count)).details for count in (0, 5))
        assert more["restarts"] == 5
        gains.append(plain["objective"] - more["objective"])
    assert min(gains) > -1e-9
    assert max(gains) > 1e-3


def test_a_time_budget_ends_the_restarts(monkeypatch):
    clock = itertools.count()
    monkeypatch.setattr("dotears.methods.solvers.order.search.monotonic", lambda: next(clock))
    screen, _ = simulated(12, 0)
    assert 1 <= dotears.fit(screen, FitSettings(time_budget=300)).details["restarts"] <= 300 / 24


def test_cross_validation_keeps_edges_only_where_there_are_some():
    screen, truth = simulated(12, 5)
    chosen = dotears.fit(screen, FitSettings(l1="cv"))
    assert np.array_equal(chosen.weights, dotears.fit(screen, FitSettings(l1=chosen.details["l1"])).weights)
    assert 0.03 <= chosen.details["l1"] <= 1
    assert shd(chosen.weights, truth, 0.2) <= 3
    empty, _ = simulated(12, 5, edges_per_gene=0)
    assert np.abs(dotears.fit(empty, FitSettings(l1="cv")).weights).max() < 0.03


def test_cross_validation_serves_the_lagrangian_and_needs_cells():
    screen, _ = simulated(3, 5)
    assert dotears.fit(screen, FitSettings(l1="cv", solver="lagrangian")).details["l1"] <= 1
    with pytest.raises(InputError, match="cuts the cells into 5 parts"):
        dotears.fit(simulated(3, 5, cells=6)[0], FitSettings(l1="cv"))


def test_a_gene_without_variance_in_its_knockdown_is_named_and_fitted(caplog):
    screen, truth = simulated(6, 6, cells=1000)
    screen.values[screen.target == 2, 2] = 0.1
    estimate = dotears.fit(screen, DEFAULT)
    assert "median stands in: SIM3" in caplog.text
    assert np.isfinite(estimate.weights).all()
    screen.values[screen.target[:, None] == np.arange(6)] = 0.1
    with pytest.raises(InputError, match="No gene varies"):
        dotears.fit(screen, DEFAULT)


@pytest.mark.parametrize(("fit", "settings"), [*SOLVERS, (dotears.fit, FitSettings(l1=0))])
def test_constant_and_collinear_genes(fit, settings):
    screen, _ = simulated(10, 7)
    screen.values[:, 0] = 0.1
    screen.values[:, 1] = screen.values[:, 2]
    screen.values[:, 3] = screen.values[:, 4] - 2 * screen.values[:, 5]
    estimate = fit(screen, settings)
    assert is_acyclic(estimate.weights)
    assert not estimate.weights[0].any() and not estimate.weights[:, 0].any()
    assert np.abs(estimate.weights).max() < 10
    assert estimate.details.get("optimality_residual", 0) < 1e-6


def test_fewer_cells_than_genes():
    screen, _ = simulated(30, 8, cells=8)
    estimate = dotears.fit_controls_only(screen, FitSettings(l1=0.001))
    assert estimate.details["optimality_residual"] < 1e-6
    assert np.count_nonzero(estimate.weights, axis=0).max() == 7
    with pytest.raises(InputError, match="too few cells for 30 genes"):
        dotears.fit_controls_only(screen, FitSettings(l1=0))


@pytest.mark.parametrize(("fit", "settings"), SOLVERS)
def test_units_do_not_matter_and_one_gene_has_no_edges(fit, settings):
    screen, _ = simulated(10, 9)
    tiny = SquareScreen(screen.genes, (screen.values * 1e-6).astype(np.float32), screen.target)
    assert fit(tiny, settings).weights == pytest.approx(fit(screen, settings).weights, abs=1e-4)
    assert fit(screen.only(screen.genes[:1]), settings).weights.tolist() == [[0]]

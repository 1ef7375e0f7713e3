import json
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from scipy import stats

import dotears
from dotears.analyses.truth import directed_area
from dotears.cells.normalise import normalise
from dotears.core.square import CONTROL, SquareScreen
from dotears.methods.fitting import fit_method
from dotears.methods.registry import RIVALS
from dotears.methods.settings import FitSettings
from dotears.methods.shift import search as shift
from dotears.methods.shift.penalty import covariance_tiers, first_penalty
from dotears.simulation.generators.counts import CountDesign, count_screen

CHAIN = np.array([[0, 0.6, 0], [0, 0, -0.5], [0, 0, 0]])


def shifted(weights, cells=500, controls=3000, falls=2.0, seed=0):
    """A linear screen whose knockdowns lower their genes' means."""
    rng, genes = np.random.default_rng(seed), len(weights)
    target = np.repeat(np.arange(CONTROL, genes), [controls, *np.broadcast_to(cells, genes)])
    noise = rng.normal(size=(len(target), genes)) - (target[:, None] == np.arange(genes)) * falls
    return SquareScreen(
        tuple(f"G{n}" for n in range(genes)), noise @ np.linalg.inv(np.eye(genes) - weights), target
    )


def weights_of(screen):
    return shift.fit(screen, FitSettings()).weights


def assert_recovers(weights, truth):
    assert (weights != 0).tolist() == (truth != 0).tolist()
    np.testing.assert_allclose(weights, truth, atol=0.08)


@pytest.fixture(scope="module")
def simulated():
    return count_screen(CountDesign(), np.random.default_rng(500))


@pytest.mark.parametrize("truth", [CHAIN[:1, :1], CHAIN[:2, :2], CHAIN, CHAIN.T, np.abs(CHAIN)])
@pytest.mark.parametrize("falls", [2.0, -2.0], ids=["knockdown", "activation"])
def test_a_few_genes_give_their_direct_effects(truth, falls):
    assert_recovers(weights_of(shifted(truth, falls=falls)), truth)


def test_a_hub_that_moves_every_gene_alike_is_not_taken_for_scaling():
    truth = np.zeros((8, 8))
    truth[0, 1:] = 0.6
    assert_recovers(weights_of(shifted(truth, cells=2000)), truth)


def test_predictions_are_the_total_effects_in_the_values_units():
    screen = shifted(CHAIN, cells=3000)
    network = fit_method(replace(screen, values=screen.values * [1, 10, 0.1]), "shift", FitSettings())
    np.testing.assert_allclose(network.predict("G0"), [-2, -12, 0.06], rtol=0.08)


def test_a_gene_without_a_knockdown_gets_its_parents():
    network = fit_method(shifted(CHAIN, cells=[500, 500, 0]), "shift", FitSettings())
    assert_recovers(network.weights.to_numpy(), CHAIN)
    assert np.isnan(network.knockdown_shifts["G2"])


def test_a_failed_knockdown_is_named_and_is_a_source_only_on_request():
    truth = np.zeros((4, 4))
    truth[0, 2], truth[1, 2], truth[2, 3] = 0.6, -0.6, 0.7
    screen = shifted(truth, cells=2000, falls=np.array([2, 2, 0, 2]))
    estimate = shift.fit(screen, FitSettings())
    assert estimate.details["inactive_knockdowns"] == ["G2"]
    bridged = truth + truth @ truth
    bridged[2] = 0
    assert_recovers(estimate.weights, bridged)
    network = fit_method(screen, "shift", FitSettings(options={"inactive_sources": True}))
    assert_recovers(network.weights.to_numpy(), truth)


def test_on_ishikawa_no_edge_comes_from_an_inactive_knockout(shared):
    network = dotears.fit(shared("screens/ishikawa2023.h5ad"), method="shift")
    inactive = network.details["inactive_knockdowns"]
    assert {"ZNF90", "VENTX", "ZNF398"} <= set(inactive)
    assert len(network.edges()) > 20 and not network.edges().source.isin(inactive).any()


def test_on_papalexi_a_readout_gene_is_a_target_and_no_source(shared):
    knockouts = ["STAT1", "JAK2", "CMTM6", "STAT2", "UBE2L6", "STAT3", "TNFRSF14", "IFNGR2", "NFKBIA"]
    readouts = ["PSMB9", "CYBA", "BTG1", "TMA7", "FN1", "ISCU", "CLDN23"]
    weights = dotears.fit(
        shared("screens/papalexi2021.h5ad"), method="shift", genes=knockouts + readouts
    ).weights
    assert weights.loc["STAT1", "PSMB9"] > 0 and weights.loc["JAK2", "STAT1"] > 0
    assert not weights.loc[readouts].any(axis=None)


def test_a_knockout_that_keeps_its_mrna_keeps_its_edges_and_predicts():
    screen = shifted(CHAIN, cells=2000)
    screen.values[screen.rows_of(0), 0] += 2
    network = fit_method(screen, "shift", FitSettings())
    assert np.sign(network.weights).to_numpy().tolist() == np.sign(CHAIN).tolist()
    assert network.details["inferred_activity"] == ["G0"]
    np.testing.assert_allclose(network.predict("G0")[1:], [-1.2, 0.6], atol=0.1)


def test_it_beats_the_rivals_on_counts_and_is_acyclic(simulated):
    network = fit_method(simulated.screen, "shift", FitSettings())
    weights, true = network.weights.to_numpy(), simulated.weights != 0
    rivals = [fit_method(simulated.screen, name, FitSettings()).weights.to_numpy() for name in RIVALS]
    area = directed_area(weights, simulated.weights)
    assert area > max(0.93, *(directed_area(rival, simulated.weights) for rival in rivals))
    assert np.count_nonzero(weights[true.T]) <= 1
    assert nx.is_directed_acyclic_graph(network.to_networkx())
    assert json.loads(json.dumps(network.details, allow_nan=False)) == network.details


def test_the_order_of_genes_and_cells_does_not_matter(simulated):
    screen, rng = simulated.screen, np.random.default_rng(0)
    order = rng.permutation(len(screen.genes))
    shuffled = screen.only([screen.genes[n] for n in order]).take(rng.permutation(len(screen.target)))
    np.testing.assert_allclose(weights_of(shuffled), weights_of(screen)[np.ix_(order, order)], atol=1e-6)


def test_resampled_cells_give_much_the_same_network(simulated):
    cells = len(simulated.screen.target)
    resampled = simulated.screen.take(np.random.default_rng(0).integers(cells, size=cells))
    assert directed_area(weights_of(resampled), simulated.weights) > 0.9


@pytest.mark.parametrize(
    "design",
    [
        CountDesign(),
        CountDesign(genes=8),
        CountDesign(genes=30, failing=1.0),
        CountDesign(genes=30, controls=30),
        CountDesign(genes=400, median_cells=30, controls=1000, failing=0.3),
    ],
)
def test_hidden_states_without_edges_give_next_to_none(design):
    screen = count_screen(replace(design, edges_per_gene=0), np.random.default_rng(501)).screen
    assert np.count_nonzero(weights_of(screen)) <= 2


@pytest.mark.parametrize(("others", "reference"), [(0, "most genes"), (600, "other genes")])
def test_knocking_down_an_abundant_gene_does_not_raise_the_others(others, reference):
    rng = np.random.default_rng(0)
    target = np.repeat(np.arange(CONTROL, 6), [3000, *[500] * 6])
    means = np.array([200, 50, 30, 20, 10, 3]) * np.where(target[:, None] == np.arange(6), 0.3, 1)
    counts = rng.poisson(means * rng.lognormal(0, 0.1, means.shape)).astype(np.float32)
    totals = counts.sum(axis=1) + rng.poisson(others, len(target))
    values = normalise(counts, totals, target, None)
    screen = SquareScreen(tuple("ABCDEF"), values, target, counts=counts, totals=totals)
    assert screen.mean_shifts()[0, 1:].min() > 0.15

    estimate = shift.fit(screen, FitSettings())

    assert np.abs(estimate.weights).max() < 0.05
    assert estimate.details["reference"] == reference


def counts_without_edges(rates, others, depth_of_first=1.0, cells=1000):
    """Each knockdown leaves 30% of its gene. `others` is the mean count of the unselected genes."""
    rng, n_genes = np.random.default_rng(0), len(rates)
    target = np.repeat(np.arange(CONTROL, n_genes), [4 * cells, *[cells] * n_genes])
    depth = rng.lognormal(0, 0.3, len(target)) * np.where(target == 0, depth_of_first, 1)
    means = depth[:, None] * rates * np.where(target[:, None] == np.arange(n_genes), 0.3, 1)
    counts = rng.poisson(means * rng.lognormal(0, 0.2, means.shape)).astype(np.float32)
    totals = counts.sum(axis=1) + rng.poisson(others * depth)
    values = normalise(counts, totals, target, None)
    return SquareScreen(tuple(f"G{n}" for n in range(n_genes)), values, target, counts=counts, totals=totals)


@pytest.mark.parametrize("others", [0, 2000])
@pytest.mark.parametrize("depth", [0.2, 0.5, 2.0])
def test_a_knockdown_with_another_depth_makes_no_edges(depth, others):
    screen = counts_without_edges(np.geomspace(5, 0.3, 20), others, depth)
    assert np.abs(screen.mean_shifts()[0, 1:]).max() > 0.12
    estimate = shift.fit(screen, FitSettings())
    assert estimate.details["measured_on"] == "pooled counts"
    assert not estimate.weights.any()


def test_knocking_down_a_dominant_gene_does_not_move_the_rare_ones():
    screen = counts_without_edges(np.append(60, np.geomspace(10, 0.1, 15)), others=0, cells=2000)
    assert not weights_of(screen)[0].any()


def test_values_that_a_user_corrected_are_not_passed_over_for_the_counts():
    screen = counts_without_edges(np.full(6, 5.0), others=2000)
    screen.values[screen.rows_of(0), 1] -= 0.5
    estimate = shift.fit(screen, FitSettings())
    assert estimate.details["measured_on"] == "values"
    assert np.argwhere(estimate.weights).tolist() == [[0, 1]]


def test_shifts_of_pooled_counts_are_in_the_values_units():
    screen = counts_without_edges(np.geomspace(30, 0.3, 8), others=2000)
    own = shift.fit(screen, FitSettings()).knockdown_shifts
    np.testing.assert_allclose(own, np.diag(screen.mean_shifts()), rtol=0.25)


def test_batches_are_not_taken_for_effects():
    screen, rng = shifted(CHAIN), np.random.default_rng(1)
    batch = (rng.random(len(screen.target)) < np.where(screen.target == 2, 0.9, 0.3)).astype(int)
    assert_recovers(
        weights_of(replace(screen, values=screen.values + np.outer(batch, [2, 0, 0]), batch=batch)), CHAIN
    )


def test_noise_that_more_cells_would_not_lessen_is_measured_and_makes_few_edges():
    screen = shifted(np.zeros((30, 30)))
    offsets = np.random.default_rng(1).normal(0, 0.15, (31, 30))
    offsets[CONTROL] = 0
    estimate = shift.fit(replace(screen, values=screen.values + offsets[screen.target]), FitSettings())
    assert estimate.details["extra_noise"] == pytest.approx(0.15, rel=0.35)
    assert np.count_nonzero(estimate.weights) <= 5


def test_rare_counts_in_small_knockdowns_make_no_edges():
    screen = shifted(np.zeros((40, 40)), cells=25)
    values = np.random.default_rng(1).poisson(0.02, screen.values.shape).astype(float)
    assert np.count_nonzero(weights_of(replace(screen, values=values))) <= 1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(30))
def test_tiny_resamples_with_constant_and_repeated_genes_give_finite_weights(seed):
    rng = np.random.default_rng(seed)
    genes, cells = rng.integers(2, 7), rng.choice([2, 5, 40])
    target = np.append([CONTROL, 0], rng.integers(CONTROL, genes, cells - 2))
    counts = rng.poisson(rng.choice([0, 0.1, 20], genes), (cells, genes)).astype(np.float32)
    counts[:, -1] = counts[:, 0] if seed % 3 == 0 else counts[:, -1]
    raw = {"counts": counts, "totals": counts.sum(axis=1) + rng.choice([0, 500])} if seed % 2 else {}
    screen = SquareScreen(
        tuple("ABCDEF"[:genes]), np.log1p(counts), target, rng.integers(2, size=cells), **raw
    )
    for method in ("shift", *RIVALS):
        weights = fit_method(screen, method, FitSettings()).weights.to_numpy()
        constant = np.ptp(counts, axis=0) == 0
        assert np.isfinite(weights).all()
        assert np.abs(weights[:, constant]).sum() < 1e-9


def test_the_first_penalty_passes_what_benjamini_hochberg_does():
    scores = np.random.default_rng(0).normal(size=1000) + np.repeat([3, 0], [100, 900])
    passing = stats.false_discovery_control(2 * stats.norm.sf(np.abs(scores))) <= 0.05
    assert (scores**2 >= first_penalty(scores)).tolist() == passing.tolist()


def test_true_edges_fill_the_top_tier_despite_hidden_states(simulated):
    controls = simulated.screen.values[simulated.screen.rows_of(CONTROL)]
    joined = (simulated.weights != 0) | (simulated.weights.T != 0)
    top = np.triu(covariance_tiers(np.corrcoef(controls.T)) == 0, 1)
    assert top.sum() == 60
    assert joined[top].mean() > 0.8

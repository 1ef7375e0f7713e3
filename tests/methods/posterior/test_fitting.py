import json
import logging
from dataclasses import replace

import anndata
import numpy as np
import pandas as pd
import pytest

import dotears
from dotears._support.errors import InputError
from dotears.analyses.truth import average_precision
from dotears.core.effects.effects import Effects
from dotears.methods.posterior import inference
from dotears.simulation.generators.saturating.effects import simulated_effects
from dotears.simulation.generators.saturating.experiment import SaturatingDesign, plan_experiment

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def precision_of(network, weights):
    return average_precision(network.log_odds.to_numpy().ravel().clip(-1e9), weights.ravel() != 0)


def sure(network):
    return network.probabilities.to_numpy() >= 0.9


def test_finds_a_network_with_loops_and_its_weights(linear_effects, random_weights):
    weights = random_weights(40)
    weights[0, 1], weights[1, 0] = 0.5, -0.4
    effects = linear_effects(weights)
    before = effects.values.copy()
    network = dotears.fit(effects)
    assert network.details["converged"]
    assert precision_of(network, weights) > 0.995
    np.testing.assert_allclose(network.weights, weights, atol=0.125)  # five standard errors
    assert np.corrcoef(network.predict("G000"), effects.values.loc["G000"])[0, 1] > 0.98
    assert json.loads(json.dumps(network.details, allow_nan=False)) == network.details
    pd.testing.assert_frame_equal(effects.values, before)


def test_probabilities_hold_where_the_evidence_is_weak(linear_effects, random_weights):
    stated, true = [], []
    for seed in range(4):
        weights = random_weights(60, seed)
        stated.append(dotears.fit(linear_effects(weights, seed, error=0.2)).probabilities.to_numpy())
        true.append(weights != 0)
    stated, true = np.array(stated), np.array(true)
    assert true[stated >= 0.9].mean() >= 0.9
    for low, high in [(0.1, 0.5), (0.5, 0.9)]:
        inside = (stated >= low) & (stated < high)
        # These effects are exactly linear, so the doubts that real screens need err on the low side.
        assert -0.1 < true[inside].mean() - stated[inside].mean() < 0.3


@pytest.fixture(scope="module")
def with_cells(linear_effects, random_weights):
    weights = random_weights(70, size=0.25)
    cells = np.random.default_rng(1).standard_normal((3000, 70)) @ np.linalg.inv(np.eye(70) - weights)
    return weights, replace(linear_effects(weights, error=0.2), residual_sample=cells)


def test_covariance_between_cells_helps_but_makes_no_edge(with_cells, linear_effects):
    weights, effects = with_cells
    without = precision_of(dotears.fit(replace(effects, residual_sample=None)), weights)
    assert precision_of(dotears.fit(effects), weights) > without + 0.2
    unconnected = replace(linear_effects(0 * weights, error=0.2), residual_sample=effects.residual_sample)
    assert not sure(dotears.fit(unconnected)).any()


def test_order_and_threads_change_nothing(with_cells, monkeypatch):
    monkeypatch.setattr(inference, "_BLOCK_VALUES", 1)
    effects, rng = with_cells[1], np.random.default_rng(0)
    network = dotears.fit(effects, threads=1)
    shuffled = effects.subset(rng.permutation(effects.values.index), rng.permutation(effects.values.columns))
    other = dotears.fit(shuffled, threads=2)
    assert other.weights.index.equals(shuffled.values.index)
    assert other.weights.columns.equals(shuffled.values.columns)
    pd.testing.assert_frame_equal(
        other.log_odds.reindex_like(network.log_odds), network.log_odds, check_exact=True
    )


def test_names_units_and_the_size_of_blocks_change_only_the_last_digits(with_cells, monkeypatch):
    effects = with_cells[1]
    expected = dotears.fit(effects).probabilities.to_numpy()
    monkeypatch.setattr(inference, "_BLOCK_VALUES", 1)
    names = [f"X{number}" for number in np.random.default_rng(0).permutation(70)]
    values, errors = (
        pd.DataFrame(-1e-9 * a.to_numpy(), names, names) for a in (effects.values, -effects.errors)
    )
    other = dotears.fit(Effects(values, errors, residual_sample=1e-9 * effects.residual_sample))
    np.testing.assert_allclose(other.probabilities, expected, atol=0.02)


def test_two_dask_workers_give_the_local_result(linear_effects, random_weights, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(inference, "_BLOCK_VALUES", 1)
    effects = linear_effects(random_weights(40))
    local = dotears.fit(effects)
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        remote = dotears.fit(effects, scheduler=cluster.scheduler_address)
        assert sum(each.state_counts["memory"] for each in cluster.scheduler.task_prefixes.values()) > 20
    pd.testing.assert_frame_equal(remote.log_odds, local.log_odds, check_exact=True)


def test_says_when_it_did_not_converge(with_cells, caplog):
    with caplog.at_level(logging.WARNING, "dotears"):
        assert dotears.fit(with_cells[1]).details["converged"]
        assert not caplog.text
        network = dotears.fit(with_cells[1], options={"max_rounds": 3})
    assert not network.details["converged"]
    assert "did not converge in 3 rounds" in caplog.text
    with pytest.raises(InputError, match="max_rounds"):
        dotears.fit(with_cells[1], options={"max_rounds": 0})


def test_a_perturbation_that_did_nothing_is_the_source_of_nothing(linear_effects):
    weights = np.zeros((20, 20))
    weights[0, 1] = weights[1, 2] = weights[1, 3] = 0.8
    network = dotears.fit(linear_effects(weights, change=np.where(np.arange(20) == 1, 0, -2)))
    assert network.details["inactive_perturbations"] == ["G001"]
    assert not network.probabilities.loc["G001"].any()
    assert network.probabilities.loc["G000", "G001"] > 0.9


@pytest.mark.parametrize("change", [0.0, -2.0])
def test_noise_gives_no_edges(linear_effects, change):
    fits = [dotears.fit(linear_effects(np.zeros((40, 40)), seed, change=change)) for seed in range(10)]
    assert sum(sure(network).any() for network in fits) <= 1


def test_knockouts_that_keep_their_mrna_and_unmeasured_targets_get_their_true_weights(linear_effects):
    weights = np.zeros((20, 20))
    weights[0, 5], weights[1, 6], weights[5, 7] = 0.6, -0.5, 0.5
    effects = linear_effects(weights)
    values = effects.values.drop(columns="G001")
    values.loc["G000", "G000"] = -0.03
    network = dotears.fit(Effects(values, 0 * values + 0.05))
    assert network.details["inferred_activity"] == ["G000", "G001"]
    edges = network.edges().set_index(["source", "target"]).weight.to_dict()
    assert edges == pytest.approx(
        {("G000", "G005"): 0.6, ("G001", "G006"): -0.5, ("G005", "G007"): 0.5}, abs=0.06
    )


def test_a_shared_response_is_a_programme_and_a_hub_is_not(linear_effects):
    rng = np.random.default_rng(0)
    weights, side_effects = np.zeros((150, 150)), np.zeros((40, 150))
    weights[0, 60:90] = 0.3
    loadings = rng.choice([-0.3, 0.3], 25)
    side_effects[10:25, 100:125] = np.outer(rng.uniform(0.7, 1.3, 15), loadings)
    network = dotears.fit(linear_effects(weights, n_sources=40, side_effects=side_effects))
    np.testing.assert_array_equal(sure(network), weights[:40] != 0)
    scores, found = network.programme_scores.iloc[:, 0], network.programme_loadings.iloc[0]
    assert sorted(scores.index[scores > 0.3]) == [f"G{number:03}" for number in range(10, 25)]
    np.testing.assert_allclose(found.iloc[100:125] / loadings, 1.3, atol=0.35)
    np.testing.assert_allclose(network.predict("G012").iloc[100:125], side_effects[12, 100:125], atol=0.1)


@pytest.fixture(scope="module")
def complex_of_three(linear_effects):
    side_effects = np.zeros((30, 120))
    side_effects[:3, 40:100] = np.random.default_rng(0).normal(0, 0.4, 60)
    effects = linear_effects(np.zeros((120, 120)), n_sources=30, side_effects=side_effects)
    return effects, effects.values.columns[np.abs(side_effects[0]) > 0.4]


def test_a_complexs_edge_takes_one_row_and_names_every_member(complex_of_three):
    effects, moved = complex_of_three
    network = dotears.fit(effects)
    assert [sorted(members) for members in network.groups.values()] == [["G000", "G001", "G002"]]
    assert (network.probabilities.iloc[:3][moved] > 0.9).all(axis=None)
    edges = network.edges().query("target in @moved")
    assert sorted(edges["target"]) == list(moved) and (edges["acts_with"].str.count("G") == 2).all()


@pytest.mark.parametrize("factor", ["G000", "G001", "G002"])
def test_a_listed_regulator_leads_its_groups_edges(complex_of_three, factor):
    effects, moved = complex_of_three
    edges = dotears.fit(effects, regulators=[factor]).edges()
    assert set(edges.loc[edges["target"].isin(moved), "source"]) == {factor}


def test_a_chain_looks_alike_but_is_no_group(linear_effects):
    weights = np.zeros((120, 120))
    weights[0, 1], weights[1, 40:70] = 0.8, 0.4
    network = dotears.fit(linear_effects(weights, n_sources=30))
    assert not network.groups
    np.testing.assert_array_equal(sure(network), weights[:30] != 0)


def test_doubles_are_further_equations_and_no_sources(linear_effects, random_weights):
    weights, rng = random_weights(30), np.random.default_rng(1)
    singles, exact = linear_effects(weights, error=0.25).values, linear_effects(weights, error=1e-6).values
    pairs = {tuple(sorted(rng.choice(exact.index, 2, replace=False))) for _ in range(60)}
    doubles = pd.DataFrame({f"{a}+{b}": exact.loc[a] + exact.loc[b] for a, b in sorted(pairs)}).T
    values = pd.concat([singles, doubles + rng.normal(0, 0.25, doubles.shape)])
    network = dotears.fit(Effects(values, 0 * values + 0.25))
    assert network.weights.index.equals(singles.index)
    alone = dotears.fit(Effects(singles, 0 * singles + 0.25))
    assert precision_of(network, weights) > precision_of(alone, weights) + 0.15


def test_unknown_effects_carry_no_information(linear_effects, random_weights):
    weights = random_weights(40)
    effects = linear_effects(weights)
    unknown = np.random.default_rng(1).random(weights.shape) < 0.05
    unknown[7], unknown[:, 9] = True, True
    missing = dotears.fit(Effects(effects.values.mask(unknown), effects.errors))
    wild = dotears.fit(Effects(effects.values.mask(unknown, 1e3), effects.errors.mask(unknown, np.inf)))
    pd.testing.assert_frame_equal(missing.log_odds, wild.log_odds)
    assert "G007" in missing.details["inactive_perturbations"]
    assert missing.probabilities["G009"].max() < 0.5
    assert (weights[sure(missing)] != 0).mean() > 0.9
    assert sure(missing).sum() > 0.6 * np.count_nonzero(weights)


@pytest.mark.parametrize("shape", [(1, 1), (1, 6), (6, 1), (2, 2), (5, 5)])
@pytest.mark.parametrize("error", [1e-12, 0.05])
def test_tiny_and_exact_tables_give_finite_answers(linear_effects, shape, error):
    effects = linear_effects(np.eye(6, k=1) * 0.5, error=error)
    effects = replace(effects, residual_sample=np.random.default_rng(0).standard_normal((50, 6)))
    network = dotears.fit(
        effects.subset(effects.values.index[: shape[0]], effects.values.columns[: shape[1]])
    )
    assert np.isfinite(network.weights).all(axis=None)
    assert network.probabilities.notna().all(axis=None)
    if shape[0] == shape[1]:
        np.testing.assert_array_equal(network.probabilities > 0.5, np.eye(shape[0], k=1))


@pytest.mark.parametrize("right", [True, False])
def test_a_hint_is_trusted_as_far_as_the_screen_bears_it_out(linear_effects, random_weights, tmp_path, right):
    weights = random_weights(50)
    effects = linear_effects(weights, error=0.25)
    listed = np.argwhere(weights if right else random_weights(50, seed=1))[::2]
    path = tmp_path / "edges.csv"
    pd.DataFrame(effects.values.columns.to_numpy()[listed], columns=["source", "target"]).to_csv(
        path, index=False
    )
    plain, hinted = dotears.fit(effects), dotears.fit(effects, hints=path)
    gain = precision_of(hinted, weights) - precision_of(plain, weights)
    assert hinted.details["hints"]["pairs"] == len(listed)
    if right:
        assert gain > 0.15
        assert hinted.details["hints"]["odds_ratio"] > 10
    else:
        assert abs(gain) < 0.02
        assert hinted.details["hints"]["odds_ratio"] < 2


def test_stray_counts_of_rare_genes_make_no_edges():
    n, rng = 300, np.random.default_rng(0)
    means = np.tile(np.r_[np.full(2 * n, 4.0), np.geomspace(0.001, 0.03, 100)], (n + 1, 1))
    means[range(n), range(n)] = means[range(n), range(n, 2 * n)] = 0.8
    genes, target = (
        [f"G{number}" for number in range(2 * n + 100)],
        np.repeat(range(n + 1), [20] * n + [2000]),
    )
    obs = pd.DataFrame({"gene": np.array([*genes[:n], "non-targeting"])[target]}).rename(index=str)
    cells = anndata.AnnData(rng.poisson(means[target]).astype(np.float32), obs, pd.DataFrame(index=genes))
    probabilities = dotears.fit(cells).probabilities.loc[genes[:n], genes].to_numpy()
    assert probabilities[:, 2 * n :].max() < 0.5
    assert np.mean(probabilities[range(n), range(n, 2 * n)] > 0.9) > 0.95


def test_resting_the_settled_genes_spares_work_and_gives_the_same_network(
    linear_effects, random_weights, monkeypatch
):
    effects, chosen, unsettled = linear_effects(random_weights(80), error=0.15), [], inference._unsettled
    monkeypatch.setattr(inference, "_LEARNING_ROUNDS", (8, 8))
    monkeypatch.setattr(
        inference, "_unsettled", lambda *given: chosen.append(unsettled(*given)) or chosen[-1]
    )
    rested = dotears.fit(effects, options={"tolerance": 0.001})
    monkeypatch.setattr(inference, "_unsettled", lambda *_: np.arange(80))
    assert rested.details["converged"] and len(chosen[-1]) < 40
    np.testing.assert_allclose(
        rested.probabilities, dotears.fit(effects, options={"tolerance": 0.001}).probabilities, atol=0.05
    )


@pytest.mark.parametrize(("share", "widening"), [(0.45, np.inf), (0.45, 5000), (0.7, 5000)])
def test_hubs_with_many_vague_effects_do_not_make_the_fit_diverge(share, widening):
    rng = np.random.default_rng(0)
    experiment = plan_experiment(SaturatingDesign(n_genes=600, n_perturbations=200), rng)
    effects = simulated_effects(experiment, rng)
    is_vague = rng.random(effects.values.shape) < share
    is_vague[8:] = is_vague[effects.own_entries] = False
    network = dotears.fit(Effects(effects.values, effects.errors * np.where(is_vague, widening, 1)))
    assert network.details["converged"] and network.weights.abs().max(axis=None) < 15
    assert precision_of(network, experiment.truth.to_numpy()) > 0.17  # 0.21 with all the effects

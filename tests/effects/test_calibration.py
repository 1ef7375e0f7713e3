import logging

import anndata
import numpy as np
import pandas as pd
import pytest

import dotears


def carried(data, truth):
    return data.obs["gene"].str.get_dummies("+").reindex(columns=truth.index).to_numpy()


@pytest.mark.parametrize(
    "design",
    [
        {},
        {"depth": 190},
        {"multiplicity": 5},
        {"multiplicity": 5, "controls": 0},
        {"covariate": 0.5},
        {"n_batches": 300},
        {"responding": 0.5},
        {"n_genes": 12, "n_targets": 100},
    ],
    ids=str,
)
def test_intervals_hold_the_true_effects(bench, design):
    data, truth = bench.simulate(7, **{"n_cells": 3000, "n_genes": 150, "n_targets": 30, **design})
    effects = bench.estimate(data, covariates="state" if "covariate" in design else None)
    assert 0.93 < bench.held(effects, truth).mean() < 0.97


def test_batches_and_a_covariate_make_false_effects_when_ignored(bench, small):
    data, truth = small(covariate=0.5)
    assert bench.held(bench.estimate(data), truth).mean() < 0.8
    assert bench.held(bench.estimate(data, covariates="state", batch_key="none"), truth).mean() < 0.88
    assert (
        bench.held(bench.estimate(data, covariates=["state", "batch"], batch_key="none"), truth).mean() > 0.92
    )


@pytest.mark.parametrize("design", [{}, {"multiplicity": 3}], ids=str)
def test_other_values_are_used_as_they_are_whatever_the_batches(bench, design, caplog):
    data, truth = bench.simulate(1, n_cells=2000, n_genes=150, n_targets=20, **design)
    rng = np.random.default_rng(0)
    levels = rng.normal(1000, 10, (4, data.n_vars))[data.obs["batch"].astype(int)]
    data.X = levels + carried(data, truth) @ truth.to_numpy() + rng.normal(size=data.shape)
    with caplog.at_level(logging.INFO, "dotears"):
        effects = bench.estimate(data, normalise=False)
    assert 0.93 < bench.held(effects, truth).mean() < 0.97
    assert effects.unit == "as given" and "no raw counts, so effects are differences" in caplog.text
    assert effects.residual_sample.std() == pytest.approx(1, abs=0.03)


def test_most_of_a_panel_may_respond_in_one_direction(bench, small):
    data, _ = small(responding=0, n_genes=40)
    hit = (data.obs["gene"] == "G0").to_numpy()
    data.X[hit, 16:] = np.random.default_rng(0).binomial(data.X[hit, 16:].astype(int), 0.5)
    values = bench.estimate(data).values.loc["G0"]
    assert values.iloc[1:16].median() == pytest.approx(0, abs=0.1)
    assert values.iloc[16:].median() == pytest.approx(-1, abs=0.1)


def test_one_wild_cell_is_no_effect(bench, small):
    data, _ = small(responding=0)
    data.X[:, 20] = np.random.default_rng(0).poisson(0.3, len(data))
    data.X[np.flatnonzero(data.obs["gene"] == "G0")[0], 20] = 300
    assert abs(bench.estimate(data).z_scores().loc["G0", "G20"]) < 3


@pytest.mark.parametrize("multiplicity", [1, 2])
def test_activation_of_silent_genes(bench, small, multiplicity):
    data, truth = small(responding=0, multiplicity=multiplicity)
    data.X[:, :8] = np.random.default_rng(0).poisson(20 * carried(data, truth))
    effects = bench.estimate(data)
    z, own = effects.z_scores().to_numpy()[:, :8], np.eye(8, dtype=bool)
    assert effects.direction == "up" and effects.perturbations["worked"].all()
    assert z[own].min() > 4.5 and np.abs(z[~own]).max() < 3


@pytest.mark.parametrize(("n_targets", "n_replicates"), [(30, 2), (3, 3)])
def test_samples_get_their_errors_from_the_replicates(bench, n_targets, n_replicates):
    rng, genes = np.random.default_rng(0), [f"G{number}" for number in range(1500)]
    truth = rng.normal(size=(n_targets, 1500)) * (rng.random((n_targets, 1500)) < 0.05)
    truth = pd.DataFrame(truth, genes[:n_targets], genes)
    obs = pd.MultiIndex.from_product(
        [["control", *truth.index], list("abc")[:n_replicates]], names=["gene", "batch"]
    )
    obs = obs.to_frame(index=False).rename(index=str)
    log2_means = truth.reindex(obs["gene"], fill_value=0).to_numpy() + rng.normal(9, 2, 1500)
    log2_means += rng.normal(size=log2_means.shape) * rng.lognormal(
        -1.6, 0.3, 1500
    )  # far above Poisson's noise
    log2_means += rng.normal(0, 0.5, (3, 1500))[pd.factorize(obs["batch"])[0]] + rng.normal(
        0, 0.4, (len(obs), 1)
    )
    data = anndata.AnnData(rng.poisson(2**log2_means).astype(float), obs, pd.DataFrame(index=genes))
    assert 0.93 < bench.held(bench.estimate(data, units="samples"), truth).mean() < 0.975
    with pytest.raises(dotears.InputError, match="replicates, and there are none"):
        bench.estimate(data[data.obs["batch"] == "a"].copy(), units="samples")

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, sparse

import dotears
from dotears.core.screen import one_hot
from dotears.effects import effects_of, inflation
from dotears.io.options import ScreenOptions
from dotears.io.reading import read_screen


def regressors(data, truth):
    carried = data.obs["gene"].str.get_dummies("+").reindex(columns=truth.index)
    return np.c_[carried, pd.get_dummies(data.obs["batch"]), data.obs["state"]].astype(float)


def test_counts_get_the_poisson_regression_and_its_sandwich_errors(small):
    data, truth = small(multiplicity=3, covariate=0.5, depth=4000)
    totals, x = 1000 * data.X.sum(axis=1).astype(float), regressors(data, truth)
    with read_screen(data, ScreenOptions(batch_key="batch", covariates="state")) as screen:
        effects = effects_of(replace(screen, totals=totals))
    ratios = []
    for gene in data.var_names[::3]:
        y = data[:, gene].X.ravel().astype(float)
        offset = totals * y.sum() / totals.sum()
        beta = optimize.root(lambda b, y=y, s=offset: x.T @ (y - s * np.exp(x @ b)), np.zeros(x.shape[1])).x
        np.testing.assert_allclose(effects.values[gene], beta[:8] / np.log(2), atol=0.01)
        means = offset * np.exp(x @ beta)
        influence = np.linalg.solve(x.T * means @ x, x.T * (y - means))
        ratios.append(effects.errors[gene] / np.linalg.norm(influence[:8], axis=1) * np.log(2))
    assert np.median(ratios) == pytest.approx(1, abs=0.05)


def test_other_values_get_least_squares(bench, small):
    data, truth = small(multiplicity=2)
    data.X, x = np.log1p(data.X), regressors(data, truth)
    effects = bench.estimate(data, covariates="state", normalise=False)
    np.testing.assert_allclose(effects.values, np.linalg.lstsq(x, data.X)[0][:8], atol=1e-3)


def test_inflation_is_that_of_the_full_inverse_and_near_it_in_blocks(monkeypatch):
    rng = np.random.default_rng(0)
    carried = (rng.random((3000, 60)) < 0.05).astype(float)
    carried[:, 59] = carried[:, 0] * (rng.random(3000) < 0.9)  # nearly always together
    batch, sizes, covariate = (
        rng.integers(5, size=3000),
        rng.lognormal(0, 0.5, 3000),
        rng.normal(size=(3000, 1)),
    )
    x = np.c_[carried, one_hot(batch, 5).toarray(), covariate]
    influence = np.linalg.solve(x.T * sizes @ x, x.T)[:60]
    exact = [
        influence**2 @ sizes**power * (sizes @ carried) ** 2 / (sizes**power @ carried) for power in (1, 2)
    ]
    arguments = sparse.csr_array(carried), batch, sparse.csr_array(covariate), sizes
    np.testing.assert_allclose(inflation.inflation_by_size(*arguments), exact, rtol=1e-6)
    monkeypatch.setattr(inflation, "_BLOCK", 20)
    monkeypatch.setattr(inflation, "_STRONG_OVERLAP", 0.3)
    np.testing.assert_allclose(inflation.inflation_by_size(*arguments), exact, rtol=0.15)


@pytest.mark.parametrize(
    "make",
    [
        lambda obs: obs["gene"].str.lower(),
        lambda obs: obs["gene"] == "control",
        lambda obs: (obs["gene"] == "G3") + 0.01 * obs["state"] ** 2,
    ],
)
def test_a_confounded_covariate_is_refused_by_name(bench, small, make):
    data, _ = small()
    data.obs["plate"] = make(data.obs)
    with pytest.raises(dotears.InputError, match="covariate 'plate' is confounded.*Take it out"):
        bench.estimate(data, covariates=["state", "plate"])


def test_a_covariate_of_whole_batches_is_harmless_and_missing_ones_are_counted(bench, small):
    data, _ = small()
    data.obs["donor"] = data.obs["batch"].isin(["0", "1"])
    data.obs.iloc[:7, data.obs.columns.get_loc("state")] = np.nan
    effects = bench.estimate(data, covariates=["state", "donor"])
    assert effects.details["cells_left_out"] == {"a covariate is missing": 7}
    pd.testing.assert_frame_equal(effects.values, bench.estimate(data[7:].copy(), covariates="state").values)


def test_a_perturbation_with_a_batch_to_itself_is_left_out(bench, small):
    data, _ = small()
    data.obs.loc[data.obs["gene"] == "G2", "batch"] = "late"
    effects = bench.estimate(data, covariates="state")
    assert list(effects.details["perturbations_left_out"].values()) == [["G2"]]
    assert len(effects.values) == 7


def test_perturbations_that_never_part_are_one_row(bench, small):
    data, _ = small()
    alone = bench.estimate(data).values.loc["G0", "G0"]
    data.obs["gene"] = data.obs["gene"].replace({"G0": "G0+G20"})
    effects = bench.estimate(data)
    assert "G20" not in effects.values.index
    assert effects.values.loc["G0+G20", "G0"] == pytest.approx(alone, abs=0.1)

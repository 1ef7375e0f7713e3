"""Denoised effects, groups and their names, against simulated truth and known biology."""

import anndata
import modules as benchmark
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dotears
from dotears.modules.enrichment import enrichment_of
from dotears.modules.shrinkage import error_levels, shrink

INTERFERON = {"IFNGR1", "IFNGR2", "JAK2", "STAT1"}


def noisy(truth, rng, errors=True):
    names = [f"P{n}" for n in range(len(truth))], [f"G{n}" for n in range(truth.shape[1])]
    values = pd.DataFrame(truth + rng.normal(0, 0.1, truth.shape), *names)
    return dotears.Effects(values, 0 * values + 0.1 if errors else None)


def sparse_responses(rng, n_rows, n_genes=600, share=0.04):
    return rng.normal(0, 0.7, (n_rows, n_genes)) * (rng.random((n_rows, n_genes)) < share)


def groups_of(effects):
    return [set(members) for members in dotears.find_modules(effects).groups.values()]


def test_shrinkage_under_a_normal_prior_is_the_closed_form():
    z = (
        np.random.default_rng(0).normal(0, 5**0.5, (1, 20_000)).astype(np.float32)
    )  # the prior's variance is 4
    posterior = shrink(z, error_levels(np.ones(z.shape[1])), n_steps=300)
    assert np.abs(posterior.mean - 0.8 * z).mean() < 0.05
    assert posterior.variance.mean() == pytest.approx(0.8, abs=0.05)


def test_complexes(complexes):
    scores = benchmark.on_complexes(complexes.effects, complexes.true_effects, complexes.unit)
    assert scores["denoised"] >= 0.91 > scores["SVD"]
    assert 0.85 <= scores["held, effects above 0.05"] <= 0.95
    assert scores["pairs true"] >= 0.95 and scores["pairs found"] >= 0.75


@pytest.mark.parametrize(("name", "least"), [("papalexi2021", 0.79), ("ishikawa2023", 0.77)])
def test_an_eighth_of_the_cells_predicts_the_others(shared, name, least):
    cells = anndata.read_h5ad(shared(f"screens/{name}.h5ad"))
    assert np.mean([benchmark.from_some_cells(cells, seed)["denoised"] for seed in range(5)]) >= least


@pytest.mark.parametrize("errors", [True, False])
@pytest.mark.parametrize("rank", [3, 8])
def test_dense_responses_are_not_shrunk_away(rank, errors):
    rng = np.random.default_rng(rank)
    truth = rng.normal(0, 0.3, (80, rank)) @ rng.normal(0, 0.7, (rank, 400)) + sparse_responses(rng, 80, 400)
    effects = noisy(truth, rng, errors)
    denoised = dotears.find_modules(effects).denoised
    assert np.sum((denoised.values.to_numpy() - truth) ** 2) < np.sum(
        (effects.values.to_numpy() - truth) ** 2
    )


def test_a_shared_stress_makes_no_group_but_a_large_complex_does():
    rng = np.random.default_rng(0)
    truth, (stress, of_complex) = sparse_responses(rng, 150), sparse_responses(rng, 2, share=0.2)
    truth[:40] += np.outer(rng.uniform(0.8, 1.5, 40), stress)
    truth[40:65] = np.outer(rng.uniform(0.6, 1.2, 25), of_complex)
    truth[66] = -truth[65]
    modules = dotears.find_modules(noisy(truth, rng))
    assert list(map(set, modules.groups.values())) == [{f"P{n}" for n in range(40, 65)}]
    assert modules.opposites[["first", "second"]].to_numpy().tolist() == [["P65", "P66"]]
    assert modules.similarity.at["P65", "P66"] < -0.9 < 0.9 < modules.similarity.at["P40", "P41"]
    assert max(abs(np.corrcoef(loading, stress)[0, 1]) for loading in modules.loadings.to_numpy()) > 0.95


def test_the_order_of_rows_and_genes_changes_nothing(complexes):
    values, errors = complexes.effects.values, complexes.effects.errors
    turned = dotears.find_modules(dotears.Effects(values.iloc[::-1, ::-1], errors))
    given = dotears.find_modules(complexes.effects)
    assert turned.groups == given.groups
    pd.testing.assert_frame_equal(turned.denoised.values, given.denoised.values, check_like=True)


def test_the_interferon_knockouts_form_a_group_that_is_named(papalexi, shared):
    modules = dotears.find_modules(
        dotears.estimate_effects(papalexi), gene_sets=shared("gene_sets/hallmark.gmt")
    )
    (name,) = (name for name, members in modules.groups.items() if set(members) == INTERFERON)
    best = modules.enrichment.query("module == @name").iloc[0]
    assert (best["gene_set"], best["direction"]) == ("HALLMARK_INTERFERON_GAMMA_RESPONSE", "down")


def test_known_partners_form_groups(shared):
    assert {"PRDM14", "RUNX1T1"} in groups_of(dotears.estimate_effects(shared("screens/ishikawa2023.h5ad")))
    yeast = pd.read_csv(shared("tables/kemmeren2014_deletions.csv.gz"), index_col=0)
    assert any({"YGL237C", "YBL021C", "YKL109W", "YOR358W"} <= group for group in groups_of(yeast))


def test_shuffled_labels_give_no_group(papalexi):
    assert benchmark.shuffles_with_a_group(papalexi, 4) == 0


def test_enrichment_is_hypergeometric_among_the_measured_genes():
    genes = [f"G{n}" for n in range(100)]
    z = pd.DataFrame([[5.0] * 10 + [0] * 90], ["programme 1"], genes)
    table = enrichment_of(z, {"half": genes[5:25], "apart": genes[50:60]}).set_index("gene_set")
    assert table.index.tolist() == ["half"]
    assert table.at["half", "pvalue"] == pytest.approx(2 * stats.hypergeom.sf(4, 100, 20, 10))
    assert table.at["half", "padj"] == pytest.approx(2 * table.at["half", "pvalue"])


def test_offline_the_rest_still_works(papalexi, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    modules = dotears.find_modules(dotears.estimate_effects(papalexi))
    assert modules.enrichment.empty and modules.groups

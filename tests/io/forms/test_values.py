import anndata as ad
import numpy as np
import pytest
from scipy import sparse

import dotears
from dotears import InputError
from dotears.io.matrix import Matrix
from dotears.io.values import Kind, kind_of


def thinned(counts, low=0.95, share=1.0):
    rng = np.random.default_rng(0)
    factors = np.where(rng.random(counts.shape) < share, rng.uniform(low, 1, counts.shape), 1)
    return counts * factors


def scaled(counts, total=1e4):
    return counts / np.maximum(1, counts.sum(axis=1, keepdims=True)) * total


def zscored(values):
    return (values - values.mean(axis=0)) / np.maximum(values.std(axis=0), 1e-9)


@pytest.mark.parametrize("share", [1, 0.05])
def test_counts_with_fractions_give_the_clean_network(screen, assert_clean, labels_of, share):
    screen.X = screen.X.copy()
    screen.X.data = thinned(screen.X.data, share=share).astype(np.float32)
    assert_clean(screen, tolerance=0.003)
    assert labels_of(screen).holds_counts


@pytest.fixture(scope="module", params=["papalexi2021", "ishikawa2023", "schraivogel2020"])
def some_counts(request, shared):
    counts = ad.read_h5ad(
        shared(f"screens/{request.param}.h5ad"),
    ).X[:600]
    return sparse.csr_array(counts).toarray().astype(float)


@pytest.mark.parametrize(
    ("change", "kind"),
    [
        (thinned, Kind.FRACTIONAL),
        (lambda counts: thinned(counts, low=0.2), Kind.FRACTIONAL),
        (lambda counts: np.maximum(0, counts - 0.1 * counts.mean(axis=0)), Kind.FRACTIONAL),
        (
            lambda counts: thinned(counts) - (np.arange(counts.size) % 200 == 0).reshape(counts.shape),
            Kind.FRACTIONAL,
        ),
        (np.log1p, Kind.TRANSFORMED),
        (lambda counts: np.log1p(scaled(counts)), Kind.TRANSFORMED),
        (lambda counts: np.log1p(scaled(counts, 200)).round(2), Kind.TRANSFORMED),
        (lambda counts: np.log2(1 + scaled(counts, 1e6)), Kind.TRANSFORMED),
        (lambda counts: np.log1p(scaled(thinned(counts, low=0.5))), Kind.TRANSFORMED),
        (lambda counts: zscored(np.log1p(counts)), Kind.TRANSFORMED),
        (scaled, Kind.SCALED),
    ],
)
def test_values_are_told_by_their_behaviour(some_counts, change, kind):
    assert kind_of(Matrix(change(some_counts), "values")) is kind


def test_scaled_counts_stop_the_run_and_both_cures_work(screen, assert_clean, labels_of):
    totals = np.asarray(screen.X.sum(axis=1)).ravel()
    used = screen.obs["gene"].isin(["non-targeting", *screen.var_names])
    screen.X = sparse.csr_matrix(screen.X.multiply(np.median(totals[used]) / totals[:, None]))
    with pytest.raises(InputError, match="scaled to one total.*`normalise` to true.*false"):
        dotears.fit(screen)
    assert_clean(screen, normalise=True)
    assert not labels_of(screen, normalise=False).holds_counts


def test_values_of_no_clear_kind_stop_the_run(screen):
    rng = np.random.default_rng(0)
    screen = screen[:2000].copy()
    screen.X = rng.exponential(100, screen.shape) * (rng.random(screen.shape) < 0.5) / 40
    with pytest.raises(InputError, match="could be counts.*`normalise`"):
        dotears.fit(screen)


@pytest.mark.parametrize(
    ("kind", "key"),
    [
        ("CRISPR Guide Capture", "feature_types"),
        ("Antibody Capture", "library"),
        ("sgRNA", "feature_type"),
        ("Gene Expression", "unmarked"),
    ],
)
def test_other_features_stay_out_of_genes_and_totals(
    screen, guide_counts, with_features, assert_clean, labels_of, kind, key
):
    data = with_features(screen, guide_counts, kind, key)
    assert_clean(data)
    found = labels_of(data)
    assert found.genes == tuple(screen.var_names) and found.matrix.shape == screen.shape


@pytest.mark.filterwarnings("ignore:Variable names")
def test_an_antibody_may_have_its_genes_name_and_raw_may_lack_the_types(screen, with_features, assert_clean):
    antibodies = ad.AnnData(screen[:, ["STAT1", "JAK2"]].X * 50, var=screen.var.loc[["STAT1", "JAK2"]])
    data = with_features(screen, antibodies, "Antibody Capture")
    data.raw = ad.AnnData(data.X, var=data.var[[]])
    data.X = data.X.log1p()
    assert_clean(data)


def test_biotypes_are_genes(screen, labels_of):
    screen.var["feature_type"] = np.resize(["protein_coding", "lncRNA", "misc_RNA", "sRNA"], screen.n_vars)
    assert len(labels_of(screen).genes) == 299


@pytest.mark.parametrize(
    ("change", "is_corrected"),
    [
        (lambda logs, covariate: logs, False),
        (lambda logs, covariate: zscored(logs), False),
        (
            lambda logs, covariate: logs - np.outer(covariate, covariate @ logs / (covariate @ covariate)),
            True,
        ),
        (lambda logs, covariate: thinned(logs), True),
    ],
)
def test_a_corrected_x_is_passed_over_with_a_warning(screen, labels_of, caplog, change, is_corrected):
    screen = screen[:1500].copy()
    counts = screen.layers["counts"] = screen.X.toarray()
    screen.X = change(np.log1p(scaled(counts)), counts.sum(axis=1))
    assert labels_of(screen).holds_counts and labels_of(screen, normalise=False).holds_counts
    assert ("X seems to be corrected" in caplog.text and "`layer` to X" in caplog.text) == is_corrected
    values, _ = labels_of(screen, layer="X").matrix.read(np.arange(5), np.arange(299))
    np.testing.assert_allclose(values, screen.X[:5], rtol=1e-5)


def test_targets_that_only_raw_has_are_named_and_the_cure_gives_the_clean_network(
    screen, assert_clean, caplog
):
    counts = screen.X.toarray()
    used = screen.obs["gene"].isin(["non-targeting", *screen.var_names])
    screen.X = np.log1p(scaled(counts, np.median(counts[used].sum(axis=1))))
    screen.raw = screen
    cut = screen[:, ["STAT1", "JAK2", "STAT2", "UBE2L6", "CMTM6", "PSMB9"]].copy()
    cut.X = zscored(cut.X)
    assert len(dotears.fit(cut, method="dotears").weights) == 5
    assert (
        "IFNGR2, NFKBIA, STAT3, TNFRSF14. To use them, set `layer` to raw and `normalise` to zscore"
        in caplog.text
    )
    assert_clean(cut, layer="raw", normalise="zscore")


@pytest.mark.parametrize(
    "columns",
    [["gene", "guide", "replicate"], ["guide", "replicate"], ["gene", "replicate"], ["gene", "n_cells"]],
)
def test_rows_of_guide_and_replicate_are_never_fitted_as_cells(screen, columns):
    groups = screen.to_df().groupby([screen.obs[key] for key in ("gene", "guide", "replicate")])
    obs = groups.size().rename("n_cells").reset_index()[columns].rename(index=str)
    samples = ad.AnnData(groups.sum().to_numpy(), obs=obs, var=screen.var)
    with pytest.raises(InputError, match="pseudobulk.*`units` to samples"):
        dotears.fit(samples, min_cells=3)
    with pytest.raises(InputError, match="rows are samples.*posterior"):
        dotears.fit(samples, method="dotears", min_cells=3, units="samples")
    effects = dotears.estimate_effects(samples, units="samples")
    assert effects.values.loc["IFNGR1", "PSMB9"] < -0.5

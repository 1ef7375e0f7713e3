import inspect
import logging
import subprocess
import sys
from dataclasses import fields

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dotears
from dotears.io.options import ScreenOptions
from dotears.methods.settings import FitSettings


@pytest.mark.parametrize("as_z_scores", [False, True])
def test_by_default_the_loss_of_jak2_lowers_stat1(papalexi, as_z_scores):
    adata = anndata.read_h5ad(papalexi)
    if as_z_scores:
        counts = adata.X.toarray()
        adata.X = stats.zscore(np.log1p(counts / counts.sum(axis=1, keepdims=True) * 1e3))
    network = dotears.fit(adata)
    assert network.method == "posterior"
    assert network.predict("JAK2")["STAT1"] < -0.5


def test_samples_are_fitted_by_default(papalexi):
    adata = anndata.read_h5ad(papalexi)
    groups = adata.to_df().groupby([adata.obs[key].astype(str) for key in ("gene", "guide", "replicate")])
    obs = groups.size().reset_index()[["gene", "guide", "replicate"]].rename(index=str)
    samples = anndata.AnnData(groups.sum().to_numpy(), obs=obs, var=adata.var)
    assert dotears.fit(samples, units="samples").predict("JAK2")["STAT1"] < -0.5


def test_a_dataframe_is_taken_for_effects_unless_it_looks_like_counts(small_screen):
    table = dotears.estimate_effects(small_screen()).values
    assert dotears.fit(table).weights.equals(dotears.fit(dotears.Effects(table)).weights)
    with pytest.raises(dotears.InputError, match="Give cells as an AnnData"):
        dotears.fit(small_screen().to_df())


@pytest.mark.parametrize(
    ("keywords", "reader"),
    [
        ({"l1": 0.1}, "dotears"),
        ({"solver": "lagrangian"}, "dotears"),
        ({"restarts": 2}, "dotears"),
        ({"normalised_file": "other.h5ad"}, "dotears"),
        ({"options": {"acyclicity": 1}}, "golem-ev"),
        ({"method": "shift", "l1": "cv"}, "dotears"),
        ({"method": "dotears", "hints": "edges.csv"}, "posterior"),
        ({"method": "dotears", "covariates": "day"}, "posterior"),
    ],
)
def test_an_option_that_the_method_does_not_read_is_refused_with_one_that_does(keywords, reader):
    with pytest.raises(dotears.InputError, match=f"does not read .*Set `method` to {reader},"):
        dotears.fit("not there.h5ad", **keywords)


def test_the_papers_method_gives_the_known_edges(papalexi):
    edges = dotears.fit(papalexi, method="dotears").edges().head(3)
    assert edges[["source", "target"]].to_numpy().tolist() == [
        ["STAT1", "UBE2L6"],
        ["STAT1", "JAK2"],
        ["STAT1", "STAT2"],
    ]
    assert edges["weight"].tolist() == pytest.approx([0.21, 0.10, 0.09], abs=0.01)


def test_a_path_and_an_anndata_give_one_network_and_the_anndata_is_unchanged(small_screen, tmp_path):
    adata = small_screen()
    adata.write_h5ad(tmp_path / "screen.h5ad")
    before = adata.copy()
    from_memory, from_file = dotears.fit(adata), dotears.fit(tmp_path / "screen.h5ad")
    pd.testing.assert_frame_equal(from_memory.weights, from_file.weights)
    assert len(from_file.edges()) > 0
    assert np.array_equal(adata.X, before.X)
    pd.testing.assert_frame_equal(adata.obs, before.obs)


def test_a_gene_without_a_knockdown_is_named_by_dotears_and_taken_by_the_others(small_screen, caplog):
    genes = ["G0", "G1", "G2", "G20"]
    with caplog.at_level(logging.WARNING):
        assert dotears.fit(small_screen(), genes=genes, method="dotears").genes == genes[:3]
    assert "leaves out G20" in caplog.text
    for method in ("likelihood", "shift"):
        assert dotears.fit(small_screen(), genes=genes, method=method).genes == genes
    with pytest.raises(dotears.InputError, match="two or more genes with a knockdown"):
        dotears.fit(small_screen(), genes=["G0", "G20"], method="dotears")


def test_a_wrong_method_is_refused_before_the_screen_is_opened():
    with pytest.raises(dotears.InputError, match="Choose one of: dotears"):
        dotears.fit("not there.h5ad", method="dottears")


def test_fit_takes_every_option_but_those_of_the_held_out_split():
    options = {field.name for kind in (ScreenOptions, FitSettings) for field in fields(kind)}
    assert options - set(inspect.signature(dotears.fit).parameters) == {"split_by"}


def test_a_fit_loads_none_of_the_heavy_packages(small_screen, tmp_path):
    small_screen().write_h5ad(tmp_path / "screen.h5ad")
    script = "import sys, dotears; dotears.fit('screen.h5ad'); print(*sys.modules)"
    run = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert "numba" in run.stdout.split()
    assert not {"kedro", "mlflow", "matplotlib", "pydeseq2"} & set(run.stdout.split())

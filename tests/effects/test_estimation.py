import tracemalloc
from dataclasses import replace

import anndata
import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import dotears
from dotears.cells.halves import assign_halves
from dotears.cells.prepared import prepare_screen
from dotears.effects import effects_of, effects_with_halves
from dotears.io.joined import stacked, with_columns, with_rows
from dotears.io.matrix import Matrix
from dotears.io.options import ScreenOptions
from dotears.io.reading import read_screen

OPTIONS = ScreenOptions(batch_key="batch")


def assert_same(one, other, tolerance=1e-6):
    for name in ("values", "errors"):
        ours, theirs = getattr(one, name), getattr(other, name)
        pd.testing.assert_frame_equal(ours, theirs, check_like=True, check_dtype=False, atol=tolerance)


def test_a_fold_change_is_the_ratio_of_pooled_shares(small):
    data, _ = small(depth=20_000)
    totals = np.random.default_rng(0).uniform(1e8, 2e8, len(data))
    with read_screen(data, ScreenOptions(batch_key="none")) as screen:
        effects = effects_of(replace(screen, totals=totals))
    labels = data.obs["gene"].to_numpy()
    shares = data.to_df().groupby(labels).sum().div(pd.Series(totals).groupby(labels).sum(), axis=0)
    expected = np.log2(shares.drop("control") / shares.loc["control"])
    np.testing.assert_allclose(effects.values, expected, atol=0.005)


@pytest.mark.parametrize("design", [{}, {"multiplicity": 2}], ids=str)
def test_the_order_of_cells_and_genes_does_not_count(bench, small, design, monkeypatch):
    monkeypatch.setattr("dotears.effects.survey._MOST_SAMPLED", 300)
    data, rng = small(**design)[0], np.random.default_rng(0)
    columns = rng.permutation(data.n_vars)
    one, other = bench.estimate(data), bench.estimate(data[rng.permutation(len(data))][:, columns].copy())
    assert_same(one, other, 1e-4)
    assert one.residual_sample.shape == (300, 30)
    np.testing.assert_allclose(one.residual_sample[:, columns], other.residual_sample, atol=1e-3)


@pytest.mark.parametrize("counts", [True, False])
@pytest.mark.parametrize(
    ("form", "how"), [(np.asarray, {"chunks": (600, 7)}), (sparse.csr_matrix, {}), (sparse.csc_matrix, {})]
)
def test_every_way_of_storing_gives_the_same(bench, small, form, how, counts, tmp_path, monkeypatch):
    data, _ = small(depth=200)
    data.X = data.X.astype(np.int16) if counts else np.log1p(data.X)
    expected = bench.estimate(data)
    data.write_h5ad(path := tmp_path / "screen.h5ad")
    with h5py.File(path, "r+") as file:
        anndata.io.write_elem(file, "X", form(data.X), dataset_kwargs=how)
    monkeypatch.setattr("dotears.io.matrix._BLOCK_VALUES", 5000)
    monkeypatch.setattr("dotears.effects.table.BLOCK_VALUES", 1)
    assert_same(bench.estimate(path), expected)


def test_lanes_with_their_columns_in_any_order_give_the_same(small):
    data, _ = small()
    order = np.random.default_rng(0).permutation(35)
    padded = np.c_[data.X[500:], np.full((700, 5), 9000)][::-1][:, order]
    second = with_columns(
        with_rows(Matrix(sparse.csc_array(padded), "b"), np.arange(700)[::-1]), np.argsort(order)[:30]
    )
    with read_screen(data, OPTIONS) as screen:
        joined = replace(screen, matrix=stacked([Matrix(data.X[:500], "a"), second]))
        assert_same(effects_of(joined), effects_of(screen))


def test_single_precision_is_enough(bench, small, monkeypatch):
    for design in ({}, {"multiplicity": 3}):
        data, _ = small(**design)
        expected = bench.estimate(data)
        with monkeypatch.context() as patch:
            patch.setattr("dotears.effects.sums._MOST_DOUBLES", 0)
            effects = bench.estimate(data)
        assert set(effects.values.dtypes) == set(effects.errors.dtypes) == {np.dtype(np.float32)}
        assert_same(effects, expected, 1e-3)


def test_two_dask_workers_give_the_local_result(bench, small, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr("dotears.io.matrix._BLOCK_VALUES", 5000)
    small()[0].write_h5ad(path := tmp_path / "screen.h5ad")
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        assert_same(bench.estimate(path, scheduler=cluster.scheduler_address), bench.estimate(path))
        assert sum(prefix.state_counts["memory"] for prefix in cluster.scheduler.task_prefixes.values()) > 4


def test_each_half_is_its_own_screen(small):
    data, _ = small()
    few = data.obs_names[data.obs["gene"] == "G0"]
    with read_screen(
        data[~data.obs_names.isin(few[9:])].copy(), options := replace(OPTIONS, min_cells=9)
    ) as screen:
        whole, halves = effects_with_halves(screen, options)
        assert_same(whole, effects_of(screen, options))
        for side, half in enumerate(halves):
            alone = screen.restricted_to(assign_halves(screen, options) == side)
            assert half.details["controls"] == alone.is_control.sum()
            assert_same(half, effects_of(alone, replace(options, min_cells=4)))
        three_controls = ~screen.is_control | (np.cumsum(screen.is_control) <= 3)
        assert (
            effects_with_halves(screen.restricted_to(three_controls), replace(options, min_cells=3))[1]
            is None
        )


def test_listed_genes_are_columns_of_the_whole_table(bench, small, tmp_path, caplog):
    data, _ = small()
    expected = bench.estimate(data).subset(genes=["G12", "G3"])
    (tmp_path / "genes.txt").write_text("G12\ng3\n")
    for genes in (["G12", "G3", "NOPE"], tmp_path / "genes.txt"):
        effects = bench.estimate(data, genes=genes)
        assert list(effects.values) == ["G12", "G3"]
        assert_same(effects, expected)
    assert "NOPE" in caplog.text
    with pytest.raises(dotears.InputError, match="None of the names"):
        bench.estimate(data, genes=["NOPE"])


def test_a_number_of_genes_is_the_papers_selection(bench, small):
    data, _ = small()
    effects = bench.estimate(data, genes=4)
    assert tuple(effects.values) == prepare_screen(data, replace(OPTIONS, genes=4)).screen().genes
    assert set(effects.values.index) == set(effects.values)


def test_what_cannot_be_used_is_left_out_and_named(bench, small):
    data, _ = small()
    expected = {"too few cells": ["G1"], "no controls in the batch": ["G2"]}
    labels = data.obs["gene"]
    data.obs.loc[labels == "G2", "batch"] = "late"
    data.X[:, 28], data.X[::2, 29] = 0, np.nan
    data.X[np.flatnonzero(labels == "G1")[5:]] = 0
    data.X[np.flatnonzero(labels == "G3")[0], 4] = np.inf
    effects = bench.estimate(data)
    assert effects.details["perturbations_left_out"] == expected
    assert effects.details["genes_left_out"] == {
        "non-finite values": ["G29"],
        "no counts, or constant": ["G28"],
    }
    assert effects.perturbations["cells"].to_dict() == {
        name: (labels == name).sum() - (name == "G3") for name in ("G0", "G3", "G4", "G5", "G6", "G7")
    }
    assert np.isfinite(effects.errors).all().tolist() == [True] * 28 + [False] * 2
    assert np.diag(effects.values[effects.values.index]).max() < -1.4


def test_genes_keep_their_positions_and_means(bench, small):
    data, _ = small(responding=0, n_batches=1)
    data.var = data.var.assign(chr="chr8", Start=np.arange(30) * 100, End=np.arange(30) * 100 + 50)
    effects = bench.estimate(data)
    assert effects.var.loc["G2", ["chromosome", "start", "end"]].tolist() == ["chr8", 200, 250]
    np.testing.assert_allclose(
        effects.var["mean"], data.X[data.obs["gene"] == "control"].mean(axis=0), rtol=0.1
    )
    assert effects.simulated


def test_limits_are_refused_with_a_cure(bench, small):
    data, _ = small()
    with pytest.raises(dotears.InputError, match="max_memory_gb"):
        bench.estimate(data, max_memory_gb=0.1)
    with pytest.raises(dotears.InputError, match="Lower `min_cells`"):
        bench.estimate(data, min_cells=1000)


def test_memory_follows_neither_the_cells_nor_the_batches(bench, tmp_path, monkeypatch):
    data, _ = bench.simulate(0, n_cells=8000, n_genes=500, n_targets=40, n_batches=300, depth=100)
    data.write_h5ad(path := tmp_path / "screen.h5ad")
    monkeypatch.setattr("dotears.io.matrix._BLOCK_VALUES", 20_000)
    monkeypatch.setattr("dotears.effects.survey._MOST_SAMPLED", 200)
    monkeypatch.setattr("dotears.effects.table.BLOCK_VALUES", 1)
    with read_screen(path, OPTIONS) as screen:
        effects_of(screen)  # loads the compiled code
        tracemalloc.start()
        effects_of(screen)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < data.X.nbytes / 2

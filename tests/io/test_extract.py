import json
import logging

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from dotears._support.errors import InputError
from dotears.cells.inspection import inspect_screen
from dotears.cells.prepared import load_prepared, save_prepared
from dotears.io.options import ScreenOptions


def reasons(extract):
    return extract.selection.set_index("gene")["reason"]


def rows(data, label):
    return np.flatnonzero(data.obs["gene"] == label)


def zscored(data):
    """As Replogle's normalised files are: scaled by depth, without a logarithm."""
    shares = data.to_df().div(data.X.sum(axis=1), axis=0)
    controls = shares[data.obs["gene"] == "non-targeting"].groupby(data.obs["gem_group"])
    batch = data.obs["gem_group"]
    values = (shares.to_numpy() - controls.mean().loc[batch].to_numpy()) / controls.std().loc[
        batch
    ].to_numpy()
    return ad.AnnData(values, data.obs.copy(), data.var.copy())


def test_a_number_takes_the_knocked_down_genes_that_vary_most_in_the_controls(many, read):
    variance = many.to_df().iloc[rows(many, "non-targeting"), :32].astype(float).var()
    extract = read(many, genes=5)
    assert list(extract.screen().genes) == list(variance.nlargest(5).index)
    np.testing.assert_allclose(extract.selection.set_index("gene")["variance"][variance.index], variance)


def test_the_tables_say_what_was_left_out_and_how_strong_each_knockdown_is(counts, read, caplog):
    with caplog.at_level(logging.INFO):
        extract = read(counts)
    assert "fewer than 100" in caplog.text and "raw counts in X, normalised" in caplog.text
    assert list(reasons(extract)[["RPL3", "ACTB", "GATA1"]]) == [
        "ribosomal protein",
        "no knockdown",
        "not measured",
    ]
    shares = counts.to_df().div(counts.X.sum(axis=1), axis=0)["KLF1"].groupby(counts.obs["gene"]).mean()
    klf1 = extract.knockdowns.set_index("gene").loc["KLF1"]
    assert klf1["cells"] == 40 and klf1["strength"] > 1
    assert klf1["remaining"] == pytest.approx(shares["KLF1"] / shares["non-targeting"], rel=1e-5)


def test_a_list_keeps_its_order_and_genes_without_a_knockdown(counts, read, caplog):
    extract = read(counts, genes=["klf1 ", "ACTB", "NOPE", "RPL3", "2-Sep", "KLF1", "9-Sep"])
    assert extract.screen().genes == ("KLF1", "ACTB", "RPL3", "SEPT2")
    assert list(extract.screen().knockdown_sizes) == [40, 0, 40, 40]
    assert "(not measured): NOPE" in caplog.text and "no perturbation: ACTB" in caplog.text
    assert "a date, not a symbol): 9-Sep" in caplog.text


@pytest.mark.parametrize("split_by", ["cell", "guide"])
def test_the_order_of_cells_and_genes_does_not_matter(many, read, split_by):
    many.X[:, 3] = many.X[:, 4] = 3 * many.X[:, 4]  # a tie
    rng = np.random.default_rng(1)
    shuffled = many[rng.permutation(many.n_obs)][:, rng.permutation(many.n_vars)]
    one, other = (read(data, genes=6, split_by=split_by) for data in (many, shuffled))
    for first, second in zip((one.screen(), *one.fold(0)), (other.screen(), *other.fold(0)), strict=True):
        assert first.genes == second.genes
        np.testing.assert_array_equal(first.values, second.values)
    pd.testing.assert_frame_equal(one.selection, other.selection)


@pytest.mark.parametrize("form", [np.array, sparse.csr_matrix, sparse.csc_array])
def test_an_anndata_is_not_changed(counts, read, form):
    counts.X[5, 0] = np.inf
    counts.X = form(counts.X)
    before, view = counts.copy(), counts[10:]
    for data in (counts, view):
        read(data).fold(0)
        read(data, normalise="zscore").screen()
    assert view.is_view
    np.testing.assert_array_equal(counts.to_df(), before.to_df())
    pd.testing.assert_frame_equal(counts.obs, before.obs)


def test_an_extract_is_saved_and_loaded_whole(many, read, tmp_path):
    many.uns["simulated"] = True
    extract = read(many, genes=5)
    save_prepared(extract, tmp_path / "any name")
    loaded = load_prepared(tmp_path / "any name")
    assert loaded.summary == json.loads(json.dumps(extract.summary, allow_nan=False))
    pd.testing.assert_frame_equal(loaded.selection, extract.selection, check_dtype=False)
    for one, other in zip(
        (extract.screen(), *extract.fold(1)), (loaded.screen(), *loaded.fold(1)), strict=True
    ):
        assert other.simulated and one.genes == other.genes
        for name in ("values", "target", "batch", "guide", "counts", "totals"):
            np.testing.assert_array_equal(getattr(one, name), getattr(other, name))
    np.savez(tmp_path / "other.npz", a=[1])
    with pytest.raises(InputError, match="not a prepared screen"):
        load_prepared(tmp_path / "other.npz")


def test_a_knockdown_with_too_few_cells_is_left_out(counts, read, caplog):
    counts = counts[np.setdiff1d(np.arange(counts.n_obs), rows(counts, "KLF1")[3:])]
    assert reasons(read(counts))["KLF1"] == "too few cells"
    assert "too few cells, fewer than `min_cells`, 10): KLF1" in caplog.text
    assert "KLF1" in read(counts, min_cells=3).screen().genes
    assert list(read(counts, genes=["KLF1", "STAT1"]).screen().knockdown_sizes) == [0, 40]
    with pytest.raises(InputError, match=r"STAT1 \(too few cells\).*`min_cells`"):
        read(counts, min_cells=41)


def test_a_file_of_few_genes_gets_a_warning_about_its_totals(many, read, caplog):
    read(many)
    assert not caplog.text
    read(many[:, :5])
    assert "holds 20% of a cell's counts" in caplog.text


def test_a_constant_gene_is_left_out(counts, read, caplog):
    counts.X[:, 0] = 7
    extract = read(counts)
    assert len(extract.screen().genes) == 5 and "STAT1" not in extract.screen().genes
    assert "constant in the controls): STAT1" in caplog.text
    with pytest.raises(InputError, match=r"STAT1 \(constant"):
        read(counts, genes=["STAT1", "KLF1"])


@pytest.mark.parametrize("fault", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("form", [np.array, sparse.csr_matrix])
def test_a_few_non_finite_values_cost_their_cells_and_many_their_gene(counts, read, caplog, fault, form):
    counts.X[rows(counts, "KLF1")[:2], 1] = fault
    counts.X[rows(counts, "KLF1")[2]] = 0
    counts.X[::2, 0] = fault
    counts.X = form(counts.X)
    extract = read(counts)
    screen = extract.screen()
    assert "non-finite values): STAT1" in caplog.text and "2 cells with non-finite" in caplog.text
    assert extract.summary["cells_left_out"]["no counts"] == 1
    assert screen.knockdown_sizes[screen.genes.index("KLF1")] == 37
    assert all(np.isfinite(part.values).all() for part in (screen, *extract.fold(0)))


def test_the_next_gene_takes_the_place_of_a_spoilt_one(many, read):
    ranked, normalised = read(many, genes=6).screen().genes, zscored(many)
    normalised.X[many.obs["gem_group"] == 1, many.var_names.get_loc(ranked[0])] = np.inf
    assert read(many, normalised, genes=5).screen().genes == ranked[1:]


def test_normalise_overrides_what_the_values_look_like(counts, read):
    as_they_are = read(counts, normalise=False).screen()
    np.testing.assert_array_equal(as_they_are.values, as_they_are.counts)
    counts.X += 0.5
    assert read(counts).summary["values"] == "normalised"
    forced = read(counts, normalise=True).screen()
    np.testing.assert_allclose(forced.values[forced.rows_of(-1)].mean(axis=0), 0, atol=1e-5)
    with pytest.raises(InputError, match="negative values"):
        read(zscored(counts), normalise=True)


def test_counts_with_a_stray_value_are_not_taken_for_normalised_ones(counts, read):
    counts.X[rows(counts, "KLF1")[0], 0] = -1
    with pytest.raises(InputError, match="mostly counts.*`normalise`"):
        read(counts)
    assert read(counts, normalise=False).screen().values.min() == -1


def test_the_users_own_values_are_fitted_beside_their_counts(counts, read):
    counts.layers["counts"], counts.X = counts.X, np.sqrt(counts.X)
    for options in ({"normalise": False}, {"layer": "X"}):
        screen = read(counts, **options).screen()
        np.testing.assert_array_equal(screen.values, np.sqrt(screen.counts))


def test_a_normalised_file_gives_the_values_in_any_order(counts, read, assert_same):
    normalised = zscored(counts)
    screen = read(counts, normalised[::-1, ::-1]).screen()
    assert_same(screen, read(normalised, genes=screen.genes).screen())
    np.testing.assert_array_equal(screen.counts, read(counts).screen().counts)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda data: data[1:], "470 and 469 cells"),
        (lambda data: data[:, 1:], "12 and 11 genes"),
        (lambda data: ad.AnnData(data.X, data.obs.rename(index=str.lower), data.var), "lacks the cells"),
        (lambda data: ad.AnnData(data.X, data.obs.assign(gene="KLF1"), data.var), "different targets"),
        (lambda data: ad.AnnData(data.X[::-1], data.obs, data.var), "do not follow the counts"),
        (lambda data: ad.AnnData(np.ones(data.shape), data.obs, data.var), "no normalised values"),
    ],
)
def test_files_that_do_not_match_are_refused_by_name(counts, read, tmp_path, spoil, cause):
    spoil(zscored(counts)).copy().write_h5ad(tmp_path / "normalised.h5ad")
    counts.write_h5ad(tmp_path / "raw.h5ad")
    with pytest.raises(InputError, match=f"raw.h5ad.*normalised.h5ad do not match.*{cause}"):
        read(tmp_path / "raw.h5ad", tmp_path / "normalised.h5ad")


def test_swapped_files_are_refused(counts, read):
    with pytest.raises(InputError, match="swapped"):
        read(zscored(counts), counts)


@pytest.mark.parametrize("half", [0, 1])
@pytest.mark.parametrize("split_by", ["cell", "guide"])
@pytest.mark.parametrize("with_file", [False, True])
def test_no_test_cell_bears_on_the_training_half(many, read, half, split_by, with_file):
    many.X[:, -1] = 1000 * np.arange(1, many.n_obs + 1)  # the total then tells which cell it is

    def fold():
        return read(many, zscored(many) if with_file else None, genes=4, split_by=split_by).fold(half)

    many.X[:, :-1] = np.minimum(many.X[:, :-1], 150)
    train, _ = fold()
    everything = read(many, genes=list(many.var_names[:32]), split_by=split_by).fold(half)[0]
    outside = ~np.isin(many.X.sum(axis=1), everything.totals)
    assert 0.4 < outside.mean() < 0.7
    whole = read(many, genes=4).screen()

    quiet = [column for column in range(32) if many.var_names[column] not in train.genes]
    many.X[np.ix_(outside, quiet)] *= 50
    many.X[outside] += 30
    changed, test = fold()
    assert read(many, genes=4).screen().genes != whole.genes
    assert changed.genes == train.genes == test.genes
    np.testing.assert_allclose(changed.values, train.values, rtol=0, atol=1e-5 if with_file else 0)


def test_the_halves_are_disjoint_and_even_in_each_knockdown_and_batch(counts, read):
    counts.X[:, -1] = 10_000 * np.arange(counts.n_obs)
    extract = read(counts)
    train, test = extract.fold(0)
    assert sorted([*train.totals, *test.totals]) == sorted(extract.screen().totals)
    assert set(extract.fold(1)[0].totals) == set(test.totals) != set(read(counts, seed=1).fold(0)[1].totals)
    difference = pd.crosstab(train.target, train.batch) - pd.crosstab(test.target, test.batch)
    assert difference.abs().max().max() == 1 and not difference.sum(axis=1).any()
    for side in (train, test):
        np.testing.assert_allclose(side.values[side.rows_of(-1)].mean(axis=0), 0, atol=1e-5)


def test_a_split_by_guide_keeps_guides_whole_and_leaves_out_single_ones(counts, read, caplog):
    counts.obs.loc[counts.obs["gene"] == "KLF1", "guide"] = "KLF1_g0"
    train, test = read(counts, split_by="guide").fold(0)
    assert not set(train.guide) & set(test.guide)
    assert len(train.genes) == 5 and "to split: KLF1" in caplog.text
    counts.obs["guide"] = counts.obs["gene"]
    with pytest.raises(InputError, match="`split_by`"):
        read(counts, split_by="guide").fold(0)
    with pytest.raises(InputError, match="`guide_key`"):
        read(counts, split_by="guide", guide_key="none")


def test_inspection_counts_what_is_there(papalexi):
    lines = {line[:18].strip(): line[18:] for line in inspect_screen(papalexi, ScreenOptions()).splitlines()}
    assert lines["Cells"] == "20,729" and lines["Targets"].startswith("25 in 'gene'")
    assert lines["Controls"] == "2,386 cells labelled 'non-targeting'"
    assert lines["Usable genes"].startswith("9: CMTM6") and "GB" in lines["Memory"]

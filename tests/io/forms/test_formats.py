import gzip
import shlex
import subprocess
import sys

import anndata as ad
import h5py
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import io

import dotears
from dotears import InputError
from dotears.cells.inspection import inspect_screen
from dotears.cli.commands import main
from dotears.io.formats.opening import files_read
from dotears.io.labels.guide_calls import fewest_counts
from dotears.io.options import ScreenOptions

pytestmark = pytest.mark.filterwarnings(
    "ignore::FutureWarning", "ignore:.*[Zz]arr", "ignore:Observation names"
)

MATRIX = "filtered_feature_bc_matrix"


def write_outs(outs, data, form="h5", calls=None, targets=None):
    """Write what Cell Ranger's manual describes. The features' ids are made up."""
    outs.mkdir(parents=True)
    types = data.var["feature_types"].to_numpy()
    ids = np.where(
        types == "Gene Expression", [f"ENSG{number:011d}" for number in range(data.n_vars)], data.var_names
    )
    features = {"id": ids, "name": data.var_names, "feature_type": types}
    if form == "h5":
        features |= {} if targets is None else {"target_gene_name": [targets.get(name, "") for name in ids]}
        with h5py.File(outs / f"{MATRIX}.h5", "w") as file:
            for key, dtype in (("data", "i4"), ("indices", "i8"), ("indptr", "i8")):
                file.create_dataset(f"matrix/{key}", data=getattr(data.X, key).astype(dtype), compression=1)
            file["matrix/shape"], file["matrix/barcodes"] = (
                data.shape[::-1],
                np.array(data.obs_names, dtype="S"),
            )
            for key, values in features.items():
                file[f"matrix/features/{key}"] = np.array(values, dtype="S")
    else:
        (folder := outs / MATRIX).mkdir()
        with gzip.open(folder / "matrix.mtx.gz", "wb", compresslevel=1) as file:
            io.mmwrite(file, data.X.T.astype(int))
        pd.DataFrame(features).to_csv(folder / "features.tsv.gz", sep="\t", header=False, index=False)
        pd.Series(data.obs_names).to_csv(folder / "barcodes.tsv.gz", header=False, index=False)
    if calls is not None:
        (outs / "crispr_analysis").mkdir()
        table = pd.DataFrame({"num_features": 1, "feature_call": calls, "num_umis": 50}).rename_axis(
            "cell_barcode"
        )
        table.to_csv(outs / "crispr_analysis" / "protospacer_calls_per_cell.csv")
    return outs


@pytest.fixture
def counted(screen, guide_counts, with_features):
    """The genes and the guides' counts, with each replicate as a GEM well."""
    data = with_features(screen, guide_counts)
    data.obs_names = screen.obs_names + "-" + screen.obs["replicate"].str[-1]
    return data


@pytest.mark.parametrize(("form", "inner"), [("h5", ""), ("h5", f"{MATRIX}.h5"), ("mtx", MATRIX)])
def test_cell_rangers_output_gives_the_clean_network(counted, assert_clean, tmp_path, form, inner):
    outs = write_outs(tmp_path / "outs", counted, form, calls=counted.obs["guide"])
    (outs / "possorted_genome_bam.bam").touch()
    assert_clean(outs / inner)
    names = {path.name for path in files_read(outs / inner)}
    assert "protospacer_calls_per_cell.csv" in names and len(names) == (2 if form == "h5" else 4)


def test_cell_rangers_calls_beat_the_counts(counted, targets_of, tmp_path):
    calls = counted.obs["guide"][1:2000].copy()
    calls.iloc[0] = "STAT1g1|IRF1g2"
    write_outs(tmp_path / "run" / "outs", counted[:2000], "mtx", calls)
    assert targets_of(tmp_path / "run") == ["", "IRF1+STAT1", *counted.obs["gene"][2:2000]]


@pytest.mark.parametrize("place", ["h5", "mtx"])
def test_the_feature_reference_gives_the_targets_of_numbered_guides(counted, targets_of, tmp_path, place):
    numbers = {guide: f"v{number}" for number, guide in enumerate(counted.var_names[299:])}
    counted.var_names = [numbers.get(name, name) for name in counted.var_names]
    targets = dict(
        zip(
            counted.obs["guide"].map(numbers),
            counted.obs["gene"].replace("non-targeting", "Non-Targeting"),
            strict=True,
        )
    )
    outs = write_outs(tmp_path / "outs", counted[:3000], place, targets=targets)
    if place == "mtx":
        pd.DataFrame({"id": list(targets), "read": "R2", "target_gene_name": list(targets.values())}).to_csv(
            outs / "feature_reference.csv", index=False
        )
    assert targets_of(outs) == counted.obs["gene"][:3000].tolist()


def test_guides_are_called_from_their_counts(counted, assert_clean):
    counted.obs = counted.obs[["replicate"]]
    assert_clean(counted)


def test_the_calls_are_those_of_scikit_learns_mixture(shared):
    mixture = pytest.importorskip("sklearn.mixture")
    counts = ad.read_h5ad(shared("screens/schraivogel2020_guides.h5ad")).X[:4000, ::12].toarray()
    for column in counts.T:
        logs = np.log10(1 + column)[:, None]
        fitted = mixture.GaussianMixture(
            2, covariance_type="tied", tol=1e-7, max_iter=500, random_state=0
        ).fit(logs)
        expected = (fitted.predict(logs) == fitted.means_.argmax()) & (column >= 3)
        np.testing.assert_array_equal(column >= fewest_counts(column[column > 0], len(column)), expected)


@pytest.mark.parametrize("form", ["outs", "two files"])
def test_real_guide_counts_give_the_effects_of_all_targets_without_options(
    shared, with_features, tmp_path, form
):
    genes, guides = (ad.read_h5ad(shared(f"screens/schraivogel2020{end}.h5ad")) for end in ("", "_guides"))
    expected = set(genes.obs["target"]) - {"control", "multiple", "unassigned"}
    targets = dict(zip(genes.obs["guide"], genes.obs["target"].astype(str).replace("HS2", ""), strict=True))
    genes.obs = genes.obs[[]]
    data = [genes, guides] if form == "two files" else with_features(genes, guides)
    effects = dotears.estimate_effects(
        write_outs(tmp_path / "outs", data, targets=targets) if form == "outs" else data
    )
    assert set(effects.values.index) == expected and effects.values.shape == (14, 72)
    assert effects.values.loc["HS2", "HBE1"] < -10 * effects.errors.loc["HS2", "HBE1"]


@pytest.mark.parametrize("labels", ["top", "rna", "guide counts"])
def test_mudata_gives_the_clean_network(screen, guide_counts, assert_clean, tmp_path, labels):
    mudata = pytest.importorskip("mudata")
    obs, screen.obs = screen.obs, screen.obs if labels == "rna" else screen.obs[["replicate"]]
    data = mudata.MuData(
        {"adt": ad.AnnData(screen.X[:, :2], screen.obs[[]]), "rna": screen, "gdo": guide_counts[::-1].copy()}
    )
    if labels == "top":
        data.obs["gene"] = obs["gene"]
    data.write(data := tmp_path / "screen.h5mu")
    assert_clean(data)


def test_a_mudata_of_unclear_modalities_asks_for_one(screen, guide_counts, assert_clean):
    data = pytest.importorskip("mudata").MuData({"one": screen, "two": guide_counts.copy()})
    with pytest.raises(InputError, match="one, two.*`modality`"):
        dotears.fit(data)
    assert_clean(data, modality="one")


def test_seuratdisks_output_gives_the_clean_network(screen, assert_clean, tmp_path):
    with h5py.File(path := tmp_path / "seurat.h5ad", "w") as file:
        ad.io.write_elem(file, "X", screen.X.log1p())
        ad.io.write_elem(file.create_group("raw"), "X", screen.X)
        for key, index in (
            ("obs", screen.obs_names),
            ("var", screen.var_names),
            ("raw/var", screen.var_names),
        ):
            file[f"{key}/_index"] = np.array(index, dtype=object)
            file[key].attrs["_index"] = "_index"
        file["obs"].attrs.update(
            {"column-order": list(screen.obs), "encoding-type": "dataframe", "encoding-version": "0.1.0"}
        )
        for key in screen.obs:
            codes, levels = pd.factorize(screen.obs[key])
            file[f"obs/{key}"], file[f"obs/__categories/{key}"] = (
                codes.astype("i4"),
                np.array(levels, dtype=object),
            )
    assert_clean(path)


def test_hdf5plugins_compression_is_read_in_a_new_process(screen, tmp_path):
    import hdf5plugin

    screen[:3000].copy().write_h5ad(path := tmp_path / "zstd.h5ad", compression=hdf5plugin.FILTERS["zstd"])
    code = "import sys; from dotears.io import options, reading\n"
    code += "with reading.read_screen(sys.argv[1], options.ScreenOptions()) as s: print(s.matrix.shape)"
    assert (
        subprocess.run([sys.executable, "-c", code, path], capture_output=True, text=True).stdout
        == "(3000, 299)\n"
    )


@pytest.mark.parametrize("view", [np.s_[::-1], np.s_[::-1, ::-1]])
def test_a_reversed_view_of_a_backed_file_gives_the_clean_network(papalexi, assert_clean, view):
    backed = ad.read_h5ad(papalexi, backed="r")
    assert_clean(backed[view])
    backed.file.close()


def test_files_are_the_lanes_and_batches_of_one_screen(screen, assert_clean, tmp_path):
    for number, rows in enumerate(screen.obs.groupby("replicate").indices.values()):
        lane = screen[rows, np.roll(np.arange(screen.n_vars), number)].copy()
        lane.obs = lane.obs[["gene"]].set_axis([f"barcode{row}" for row in range(len(rows))])
        lane.write_h5ad(tmp_path / f"lane{number}.h5ad")
    assert_clean(tmp_path / "lane*.h5ad")
    effects = dotears.estimate_effects(sorted(tmp_path.iterdir())).values
    pd.testing.assert_frame_equal(effects, dotears.estimate_effects(screen).values, atol=1e-3)
    with pytest.raises(InputError, match="named twice"):
        dotears.fit([tmp_path / "lane*.h5ad", tmp_path / "lane0.h5ad"])


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda lane: ad.AnnData(lane.X.log1p(), lane.obs, lane.var), "same kind of values"),
        (lambda lane: ad.AnnData(lane.X, lane.obs[[]], lane.var), "column 'gene'.*every lane"),
        (lambda lane: ad.AnnData(lane.X, lane.obs), "only 0 genes"),
    ],
)
def test_files_that_are_no_lanes_of_one_screen_are_refused(screen, spoil, cause):
    with pytest.raises(InputError, match=cause):
        dotears.fit([screen[:500], spoil(screen[500:1000].copy())])


def test_columns_that_describe_cells_are_no_genes_in_a_csv(screen, labels_of, tmp_path):
    part = screen[:600]
    part.to_df().join(part.obs).assign(day=2, nCount_RNA=190, lane_id=1, age=3).to_csv(tmp_path / "cells.csv")
    assert labels_of(tmp_path / "cells.csv", covariates="age").genes == tuple(screen.var_names)


def test_the_lines_for_an_rds_lead_to_a_folder_that_is_read(screen, assert_clean, tmp_path):
    (tmp_path / "my screen.rds").write_bytes(gzip.compress(b"X\n", mtime=0))
    with pytest.raises(InputError, match=r'(?s)readRDS\(".*my screen.rds"\).*writeMM.*`cell_table`'):
        dotears.fit(tmp_path / "my screen.rds")
    (folder := tmp_path / "screen").mkdir()  # as those lines write it
    io.mmwrite(folder / "matrix.mtx", screen.X.T.astype(int))
    (folder / "features.tsv").write_text("\n".join(screen.var_names) + "\n")
    (folder / "barcodes.tsv").write_text("\n".join(screen.obs_names) + "\n")
    screen.obs.assign(**{"orig.ident": "SeuratProject"}).to_csv(folder / "cells.csv", quoting=2)
    assert_clean(folder, cell_table=folder / "cells.csv")


@pytest.mark.parametrize(
    ("name", "content", "cure"),
    [
        ("s.h5ad.gz", gzip.compress(b"\x89HDF", mtime=0), "Unpack"),
        ("s.zarr.zip", b"PK\x03\x04.zgroup", "Unpack"),
        ("s.xlsx", b"PK\x03\x04", "as CSV"),
        ("s.parquet", b"PAR1", "Convert it"),
        ("s.h5ad", b"version https://git-lfs.github.com/spec/v1", "git lfs pull"),
        ("s.loom", ("row_attrs", "col_attrs"), "read_loom"),
        ("s.h5seurat", ("assays",), "LoadH5Seurat"),
        ("molecule_info.h5", ("barcode_idx", "feature_idx"), MATRIX),
    ],
)
def test_a_sound_file_of_another_kind_is_not_called_damaged(tmp_path, name, content, cure):
    if isinstance(content, bytes):
        (tmp_path / name).write_bytes(content)
    else:
        with h5py.File(tmp_path / name, "w") as file:
            for key in content:
                file.create_group(key)
    with pytest.raises(InputError, match=cure) as error:
        dotears.fit(tmp_path / name)
    assert "damaged" not in str(error.value)


@pytest.mark.parametrize("is_square", [True, False])
def test_inspect_ends_with_a_command_that_has_the_users_flags(screen, tmp_path, monkeypatch, is_square):
    screen.obs["gene"] = screen.obs["gene"].replace("non-targeting", "-it's (safe)")
    screen[:3000, is_square | ~screen.var_names.isin(screen.obs["gene"])].copy().write_h5ad(
        path := tmp_path / "my $creen.h5ad"
    )
    options = {"control": "-it's (safe)", "normalise": True, "covariates": ["replicate"], "min_cells": 12}
    words = shlex.split(inspect_screen(path, ScreenOptions(**options)).splitlines()[-1])
    flags = {}
    monkeypatch.setattr(
        "dotears.validation.write_study", lambda file, out, env, given: flags.update(given, file=file)
    )
    monkeypatch.setattr("dotears.cli.commands.last_words", str)
    assert words[0] == "dotears" and CliRunner().invoke(main, words[1:]).exit_code == 0
    assert flags.pop("file") == str(path) and flags.pop("method", "posterior") == "posterior"
    assert ScreenOptions(**flags) == ScreenOptions(**options | {"control": [options["control"]]})


def test_a_mark_between_thousands_is_not_taken_for_a_fraction(screen, tmp_path):
    table = screen[:600].to_df().astype(int).astype(str).join(screen.obs["gene"])
    table.iloc[0, 0] = "1.234"
    table.to_csv(tmp_path / "cells.csv", sep=";")
    with pytest.raises(InputError, match="1.234.*thousands"):
        dotears.fit(tmp_path / "cells.csv")

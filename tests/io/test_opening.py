import gzip
import json
import zipfile

import h5py
import numpy as np
import pytest
from scipy import sparse

from dotears._support.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore:.*[Zz]arr")


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("s.h5ad", None, "does not exist"),
        ("s.h5ad", b"", "is empty"),
        ("s.h5ad", b"<!DOCTYPE html><html>", "is a web page"),
        ("s.bin", b"\x00\x01", "is not a MuData file, nor an AnnData file"),
        ("s.npz", b"PK\x03\x04 cut", "truncated"),
        ("s.csv", b"A,B,target\n", "no rows"),
        ("s.csv", b"A,B,target\n1,2,A\nx,3,B\n3,4,B\n", r"text among its numbers \(x\)"),
        ("s.csv", b"A,A,target\n1,2,A\n", "two columns named 'A'"),
        ("s.csv", b"A,B,target\n1,2,A\n1,2,A,5,6\n", "line 3"),
    ],
)
def test_a_file_that_is_no_screen_is_refused_by_name(read, tmp_path, name, content, cause):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=cause) as error:
        read(tmp_path / name)
    assert name in str(error.value)


@pytest.mark.parametrize("share", [0.001, 0.5, 0.999])
def test_a_truncated_file_is_refused(counts, read, tmp_path, share):
    counts.write_h5ad(path := tmp_path / "cut.h5ad")
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(InputError, match="cut.h5ad.*truncated"):
        read(path)


def test_damage_inside_the_matrix_is_refused(counts, read, tmp_path):
    counts.X = sparse.csr_matrix(counts.X)
    counts.write_h5ad(path := tmp_path / "s.h5ad")
    with h5py.File(path, "r+") as file:
        file["X/indices"][1000:2000] = 10**6
    with pytest.raises(InputError, match="s.h5ad.*damaged"):
        read(path)


def test_a_zarr_store_that_lacks_a_chunk_is_refused(counts, read, tmp_path):
    counts.X = sparse.csr_matrix(counts.X)
    counts.write_zarr(path := tmp_path / "s.zarr")
    next((path / "X" / "data").rglob("0")).unlink()
    with pytest.raises(InputError, match="s.zarr.*truncated"):
        read(path)


def test_nothing_is_unpickled(read, tmp_path):
    labels = np.array(["A"], dtype=object)
    np.savez(tmp_path / "s.npz", expression_matrix=np.ones((1, 1)), var_names=["A"], interventions=labels)
    (store := tmp_path / "s.zarr" / "obs").mkdir(parents=True)
    (store.parent / ".zgroup").write_text('{"zarr_format": 2}')
    (store / ".zarray").write_text(json.dumps({"dtype": "|O", "filters": [{"id": "pickle"}]}))
    for name in ("s.npz", "s.zarr"):
        with pytest.raises(InputError, match="pickled"):
            read(tmp_path / name)


def test_sizes_past_the_limits_are_refused_from_the_header(counts, read, tmp_path):
    counts.write_h5ad(path := tmp_path / "s.h5ad")
    with h5py.File(path, "r+") as file:
        del file["X"]
        file.create_dataset("X", (10**9, 10**4), "f4", chunks=(10, 10))
    with pytest.raises(InputError, match="limits are 20,000,000 cells"):
        read(path)
    with zipfile.ZipFile(tmp_path / "s.npz", "w") as archive, archive.open("obs.npy", "w") as member:
        np.lib.format.write_array_header_1_0(
            member, {"descr": "<f8", "fortran_order": False, "shape": (10**7,) * 2}
        )
    with pytest.raises(InputError, match="GB of memory"):
        read(tmp_path / "s.npz")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"2": None}, "lacks the keys 2"),
        ({"obs": None}, "must hold obs"),
        ({"3": np.ones((5, 3))}, "has the key '3'"),
        ({"1": np.ones((5, 2))}, r"shape \(5, 2\)"),
        ({"obs": np.arange(60.0).reshape(20, 3) * [1, 0, 1]}, r"1 \(constant"),
    ],
)
def test_a_faulty_authors_npz_is_refused(read, tmp_path, change, cause):
    rng = np.random.default_rng(0)
    arrays = {key: rng.normal(size=(20, 3)) for key in ("obs", "0", "1", "2")} | change
    np.savez(tmp_path / "s.npz", **{key: array for key, array in arrays.items() if array is not None})
    with pytest.raises(InputError, match=cause):
        read(tmp_path / "s.npz")


def test_a_csv_from_a_spreadsheet_gives_the_clean_files_values(counts, read, assert_same, tmp_path):
    table = np.log1p(counts.to_df().astype(float)).join(counts.obs["gene"].rename("target"))
    table.to_csv(tmp_path / "clean.csv", index=False)
    text = "Screen 2\r\n\r\n" + table.to_csv(sep=";", decimal=",")
    (tmp_path / "typed.csv.gz").write_bytes(gzip.compress(text.encode("utf-16"), mtime=0))
    assert_same(read(tmp_path / "typed.csv.gz").screen(), read(tmp_path / "clean.csv").screen())

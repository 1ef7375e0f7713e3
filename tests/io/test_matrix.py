import pickle
import tracemalloc

import anndata as ad
import h5py
import numpy as np
import pytest
from scipy import sparse

from dotears.io.matrix import Matrix
from dotears.io.stores import matrix_at, open_store


def stored(path, values, **how):
    with h5py.File(path, "w") as file:
        ad.io.write_elem(file, "X", values, dataset_kwargs=how)
    return Matrix(matrix_at(open_store(path), "X"), "the file", (path, "X"))


@pytest.mark.parametrize(
    ("form", "how"),
    [
        (np.asarray, {}),
        (np.asarray, {"chunks": (7, 5), "compression": "lzf"}),
        (np.asarray, {"chunks": (90, 1)}),
        (sparse.csr_matrix, {}),
        (sparse.csr_matrix, {"chunks": (16,), "compression": "gzip"}),
        (sparse.csc_matrix, {}),
    ],
)
def test_blocks_give_what_indexing_gives(form, how, tmp_path, monkeypatch):
    monkeypatch.setattr("dotears.io.matrix._BLOCK_VALUES", 150)
    rng = np.random.default_rng(0)
    values = rng.poisson(0.7, (90, 23)).astype(np.uint8) * np.uint8(40)  # sums that overflow the type
    values[10:20] = 0
    # As a Dask worker gets it.
    matrix = pickle.loads(pickle.dumps(stored(tmp_path / "m.h5", form(values), **how)))
    for size in (1, 9, 90):
        rows, columns, group = rng.permutation(90)[:size], rng.permutation(23)[:6], rng.integers(2, size=size)
        picked, totals = matrix.read(rows, columns, totals=True)
        np.testing.assert_array_equal(picked, values[np.ix_(rows, columns)])
        np.testing.assert_array_equal(totals, values[rows].sum(axis=1))
        sums = [[(picked[group == side] ** power).sum(axis=0) for side in (0, 1)] for power in (0, 1, 2)]
        np.testing.assert_array_equal(matrix.power_sums(rows, columns, group), sums)


def test_rows_that_are_not_wanted_are_not_read(tmp_path):
    values = np.arange(400.0).reshape(100, 4)
    stored(path := tmp_path / "m.h5", values, chunks=(10, 4), compression="gzip").array.file.close()
    with h5py.File(path, "r+") as file:
        file["X"].id.write_direct_chunk((50, 0), b"not gzip")
    matrix = Matrix(matrix_at(open_store(path), "X"), "the file", (path, "X"))
    np.testing.assert_array_equal(matrix.read(np.array([3, 49, 60]), np.arange(4))[0], values[[3, 49, 60]])
    with pytest.raises(ValueError, match="damaged"):
        matrix.read(np.array([55]), np.arange(4))


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix, sparse.csc_matrix])
def test_memory_follows_the_blocks_and_not_the_file(form, tmp_path, monkeypatch):
    monkeypatch.setattr("dotears.io.matrix._BLOCK_VALUES", 20_000)
    values = np.ones((2000, 1000), dtype=np.float32)
    matrix = stored(tmp_path / "m.h5", form(values))
    tracemalloc.start()
    matrix.read(np.arange(2000), np.arange(5), totals=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < values.nbytes / 2


@pytest.mark.parametrize("dtype", ["<f4", ">f4", "<f8", "u1", ">i2"])
@pytest.mark.parametrize("header_bytes", [0, 512])
def test_a_plain_matrix_is_read_in_any_type_and_a_change_to_a_block_spares_the_file(
    tmp_path, dtype, header_bytes
):
    values, path = np.random.default_rng(0).integers(1, 99, (300, 37)).astype(dtype), tmp_path / "m.h5"
    with h5py.File(path, "w", userblock_size=header_bytes) as file:
        file["X"] = values
    before = path.read_bytes()
    matrix = Matrix(matrix_at(open_store(path), "X"), "the file", (path, "X"))
    (block,) = matrix.blocks(np.arange(150, 300))
    matrix.load(block)[:] = 0
    np.testing.assert_array_equal(matrix.load(block), values[150:])
    assert path.read_bytes() == before

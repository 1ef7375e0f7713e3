"""Reading HDF5 files and Zarr folders through anndata, and refusing damaged ones."""

import itertools
import json
import logging
import mmap
import os
import warnings
from collections import UserDict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd
from anndata.io import read_elem, sparse_dataset

from dotears._support.errors import InputError

log = logging.getLogger(__name__)

_FEWEST_ZEROS, _EDGE = 10, 5  # values in a chunk of Zarr, and rows beside it, that say whether it is missing
_ZARR_HEADERS = ("zarr.json", ".zgroup", ".zarray")
_PAGE_BYTES = 4096

_LEVELS = "__categories"


@contextmanager
def refusing_damage(name: str) -> Iterator[None]:
    """Turn a reader's failure into a message. HDF5, Zarr and their codecs share no kind of error."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except PermissionError as error:
        raise InputError(f"{name} cannot be opened: {error}. Ask for the right to read it.") from error
    except Exception as error:
        if type(error).__name__ == "IORegistryError":
            raise InputError(
                f"{name} has a part that this version of anndata does not know ({error}). Upgrade anndata, "
                "or write the file again with this version."
            ) from error
        raise InputError(
            f"{name} cannot be read: it is truncated or damaged ({type(error).__name__}: {error}). "
            "Copy or download it again."
        ) from error


def is_zarr(path: Path) -> bool:
    """Return whether this folder is a Zarr store."""
    return any((path / header).is_file() for header in _ZARR_HEADERS)


def open_store(path: Path) -> Any:
    """Return the HDF5 file or the Zarr group at this path, open for reading."""
    if path.is_dir():
        return _open_zarr(path)
    with refusing_damage(str(path)):
        # Without its chunk cache and its sieve, HDF5 reads the wanted rows and nothing around them.
        access = h5py.h5p.create(h5py.h5p.FILE_ACCESS)
        access.set_cache(0, 1, 0, 1.0)
        access.set_sieve_buf_size(0)
        try:
            file = h5py.File(h5py.h5f.open(os.fsencode(path), h5py.h5f.ACC_RDONLY, access))
        except BlockingIOError:
            raise InputError(f"Another program is writing to {path}. Close the file there first.") from None
        if file.visititems(_lacks_filter):
            import hdf5plugin  # noqa: F401 (registers zstd, Blosc and the like, which takes 0.1 s)
        return file


def _lacks_filter(_: str, stored: Any) -> bool | None:
    if not isinstance(stored, h5py.Dataset):
        return None
    layout = stored.id.get_create_plist()
    filters = (layout.get_filter(number)[0] for number in range(layout.get_nfilters()))
    return None if all(map(h5py.h5z.filter_avail, filters)) else True


def element(group: Any, key: str) -> Any:
    """Return what anndata reads at this key."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the old encoding, which the user cannot help
        return read_elem(group[key])


def matrix_at(store: Any, key: str) -> Any:
    """Return a view of the matrix at this key, as cells × genes. Nothing is read yet."""
    stored = store[key]
    if hasattr(stored, "shape"):
        return stored
    return sparse_dataset(_CellRangerGroup(stored.id) if "barcodes" in stored else stored)


class _CellRangerGroup(h5py.Group):
    """Cell Ranger's genes × cells by column are anndata's cells × genes by row, but for these attributes."""

    @property
    def attrs(self) -> Mapping[str, Any]:
        return UserDict({"encoding-type": "csr_matrix", "shape": self["shape"][()][::-1]})


def check_chunks(store: Any, key: str, name: str) -> None:
    """Refuse a matrix or a table that lacks chunks, unless they can have held only zeros.

    Zarr leaves such chunks out, and reads any that is missing as zeros. So a partial copy would pass.
    """
    if isinstance(store, h5py.File) or key not in store:
        return
    stored = store[key]
    members = [("", stored)] if hasattr(stored, "shape") else stored.members(max_depth=None)
    for _, array in members:
        missing = array.nchunks - array.nchunks_initialized if hasattr(array, "shape") and array.size else 0
        if missing > 0 and not _may_be_zeros(array, store):
            raise InputError(
                f"{array.path} in {name} lacks {missing:,} of its {array.nchunks:,} chunks: the store is "
                "truncated. Copy it again."
            )


def _may_be_zeros(array: Any, store: Any) -> bool:
    """Return whether the values beside each chunk of zeros make it likely that this was written so."""
    folder, _, role = array.path.rpartition("/")
    if array.ndim == 0 or array.dtype.kind not in "biuf" or role in ("data", "indices"):
        return array.ndim == 0
    if not array.nchunks_initialized:
        return (
            array.ndim == 1
            and (role != "codes" or store[f"{folder}/categories"].size == 1)
            and role != "indptr"
        )
    for corner in itertools.product(
        *(range(0, *sizes) for sizes in zip(array.shape, array.chunks, strict=True))
    ):
        rows, *columns = (
            slice(start, start + size) for start, size in zip(corner, array.chunks, strict=True)
        )
        if not (chunk := array[(rows, *columns)]).any() and chunk.size >= _FEWEST_ZEROS:
            before = array[(slice(max(rows.start - _EDGE, 0), rows.start), *columns)]
            after = array[(slice(rows.stop, rows.stop + _EDGE), *columns)]
            if all(edge.any() for edge in (before, after) if edge.size) and before.size + after.size:
                return False
    return True


def request_rows(array: Any, rows: np.ndarray) -> None:
    """Ask the system for these rows of a plain HDF5 matrix all at once. HDF5 would wait for each in turn."""
    if (start := _plain_offset(array)) is None or (
        size := array.shape[1] * array.dtype.itemsize
    ) < _PAGE_BYTES:
        return
    descriptor = array.file.id.get_vfd_handle()
    with suppress(OSError):  # it is only a hint
        for row in rows.tolist():
            os.posix_fadvise(descriptor, start + row * size, size, os.POSIX_FADV_WILLNEED)


def read_rows(array: Any, first: int, stop: int, columns: slice) -> np.ndarray:
    """Return a run of a dense matrix's rows. A change to them never reaches the file.

    Those of a plain HDF5 matrix are mapped into memory. That spares a copy, and HDF5's lock on other threads.
    """
    if (start := _plain_offset(array)) is None or start % array.dtype.itemsize:
        return array[first:stop, columns]
    size = array.shape[1] * array.dtype.itemsize
    page, before = divmod(start + first * size, mmap.ALLOCATIONGRANULARITY)
    mapped = mmap.mmap(
        array.file.id.get_vfd_handle(),
        before + (stop - first) * size,
        access=mmap.ACCESS_COPY,
        offset=page * mmap.ALLOCATIONGRANULARITY,
    )
    mapped.madvise(mmap.MADV_SEQUENTIAL)
    return np.frombuffer(mapped, array.dtype, offset=before).reshape(stop - first, -1)[:, columns]


def _plain_offset(array: Any) -> int | None:
    """Return where an HDF5 matrix starts in its file, if it is in one piece and the system can help."""
    if isinstance(array, h5py.Dataset) and hasattr(os, "posix_fadvise") and array.file.driver == "sec2":
        return array.id.get_offset()
    return None


def _open_zarr(path: Path) -> Any:
    import zarr

    with refusing_damage(str(path)):
        _refuse_pickles(path)
        return zarr.open_group(path, mode="r", use_consolidated=False)


def _refuse_pickles(folder: Path) -> None:
    """Refuse pickled arrays. Zarr decodes with whatever codec an array names."""
    is_group = (folder / ".zgroup").is_file()
    for file in (folder / "zarr.json", folder / ".zarray"):
        if file.is_file():
            header = json.loads(file.read_bytes())
            is_group = is_group or header.get("node_type") == "group"
            if "pickle" in str([header.get(key) for key in ("codecs", "filters", "compressor")]).lower():
                raise InputError(
                    f"{folder} holds pickled Python objects, which can run code and are never loaded. "
                    "Save the screen again with anndata."
                )
    for child in folder.iterdir() if is_group else ():
        if child.is_dir() and child.name != "uns":
            _refuse_pickles(child)
    if (folder / "uns" / "simulated").is_dir():
        _refuse_pickles(folder / "uns" / "simulated")


def frame_length(frame: Any) -> int:
    """Return the number of rows, without reading any."""
    index = frame[_index_name(frame)]
    if not hasattr(index, "shape"):
        index = index["values" if "values" in index else "codes"]
    return index.shape[0]


def read_frame(store: Any, key: str) -> pd.DataFrame:
    """Return the table at this key.

    SeuratDisk leaves the attributes off `raw/var`, and does not link a factor's codes to its levels. So
    only a table in anndata's present encoding is left to anndata whole.
    """
    check_chunks(store, key, "the Zarr store")
    frame = store[key]
    if frame.attrs.get("encoding-version") == "0.2.0" and _LEVELS not in frame:
        try:
            return element(store, key)
        except (KeyError, TypeError, ValueError):
            pass  # one odd column need not cost the file
    index_name = _index_name(frame)
    index = pd.Index(_column(frame, index_name), name=None if index_name == "_index" else index_name)
    ordered = [_text(name) for name in np.atleast_1d(frame.attrs.get("column-order", ()))]
    columns = {}
    for name in dict.fromkeys([*ordered, *frame]):
        if name not in (index_name, _LEVELS) and name in frame:
            values = _column(frame, name)
            if np.ndim(values) == 1 and len(values) == len(index):
                columns[name] = values
            elif name in ordered:
                log.warning("The column %r of %s is no plain column, and was not read.", name, key)
    return pd.DataFrame(columns, index=index)


def stored_texts(dataset: Any) -> np.ndarray:
    """Return a dataset of strings or bytes as text."""
    values = np.atleast_1d(dataset[()]).tolist()
    if values and isinstance(values[0], bytes):  # all at once, since there may be millions
        return np.array(b"\0".join(values).decode(errors="replace").split("\0"), dtype=object)
    return np.array(values, dtype=object)


def _index_name(frame: Any) -> str:
    return _text(np.atleast_1d(frame.attrs.get("_index", "_index"))[0])


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _column(frame: Any, name: str) -> Any:
    stored = frame[name]
    if not hasattr(stored, "shape"):
        return element(frame, name)
    if _LEVELS in frame and name in frame[_LEVELS]:
        levels, codes = _plain(frame[_LEVELS][name]), stored[()].astype(np.int64)
        merged, names = pd.factorize(levels)
        is_known = (codes >= 0) & (codes < len(levels))  # R's missing value is the lowest integer
        return pd.Categorical.from_codes(np.append(merged, -1)[np.where(is_known, codes, -1)], names)
    return _plain(stored)


def _plain(dataset: Any) -> np.ndarray:
    return stored_texts(dataset) if dataset.dtype.kind in "OSUT" else np.atleast_1d(dataset[()])

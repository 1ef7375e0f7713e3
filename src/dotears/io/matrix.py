"""Reading chosen rows and columns of a matrix in blocks that suit how it is stored."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy import sparse

from dotears._support import parallel
from dotears._support.errors import InputError
from dotears._support.progress import track
from dotears.core.screen import Block
from dotears.io.stores import matrix_at, open_store, read_rows, refusing_damage, request_rows

_BLOCK_VALUES = 2**22
_MAX_CHUNK_VALUES = 2**28
_THREADS = 4  # each holds a block, and HDF5 serves one at a time
_SAMPLE_PLACES = 16
_SAMPLE_VALUES = 2**13


@dataclass(frozen=True)
class _Span:
    rows: slice  # of the wanted rows, sorted
    columns: slice  # of the matrix


@dataclass(frozen=True, eq=False)
class Matrix:
    """Cells × genes: an array, a SciPy matrix, or anndata's view of one on disk."""

    array: Any
    name: str  # of the file, for messages
    stored_at: tuple[Path, str] | None = None  # lets another process open it

    def __reduce__(self) -> tuple:
        return _reopen, (self.name, self.stored_at)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of cells and genes."""
        return tuple(self.array.shape)

    @property
    def is_on_disk(self) -> bool:
        """Whether another process can open it, so that it is cheap to send there."""
        return self.stored_at is not None

    @property
    def format(self) -> str:
        """How it is stored: dense, csr or csc."""
        return getattr(self.array, "format", "dense")

    def sample(self) -> np.ndarray:
        """Return some stored values, from places spread over the matrix."""
        with refusing_damage(self.name):
            if self.format == "dense":
                values, step = self.array, max(1, _SAMPLE_VALUES // self.shape[1])
            else:
                values, step = self._part("data"), _SAMPLE_VALUES
            places = _SAMPLE_PLACES if _chunk_shape(values) is None else 3
            starts = np.unique(np.linspace(0, max(0, values.shape[0] - step), places).astype(int))
            return np.concatenate([np.ravel(values[start : start + step]) for start in starts.tolist()])

    def read(
        self, rows: np.ndarray, columns: np.ndarray, *, dtype: Any = np.float32, totals: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return these rows and columns, in the order given, and if asked each row's sum over all columns."""
        order = np.argsort(rows, kind="stable")
        values, sums = np.zeros((len(rows), len(columns)), dtype=dtype), np.zeros(len(rows))
        blocks = self._spans(rows[order], None if totals else columns)
        results = self._each(_pick, blocks, rows[order], columns, totals, label="Reading cells")
        for block, (picked, partial_sums) in zip(blocks, results, strict=True):
            with np.errstate(over="ignore"):
                values[np.ix_(order[block.rows], _inside(columns, block))] = picked
            sums[order[block.rows]] += partial_sums
        return values, sums

    def power_sums(self, rows: np.ndarray, columns: np.ndarray, group: np.ndarray) -> np.ndarray:
        """Return the number, sum and sum of squares of the finite values: 3 × groups (0 and 1) × columns."""
        order = np.argsort(rows, kind="stable")
        sums = np.zeros((3, 2, len(columns)))
        blocks = self._spans(rows[order], columns)
        results = self._each(
            _power_sums, blocks, rows[order], columns, group[order], label="Reading controls"
        )
        for block, partial in zip(blocks, results, strict=True):
            sums[:, :, _inside(columns, block)] += partial
        return sums

    def blocks(self, rows: np.ndarray) -> list[Block]:
        """Return blocks that hold every value of these rows once."""
        order, columns = np.argsort(rows, kind="stable"), np.arange(self.shape[1])
        ordered = rows[order]
        return [
            Block(order[span.rows], columns[span.columns], (ordered[span.rows], span.columns))
            for span in self._spans(ordered, None)
        ]

    def load(self, block: Block) -> Any:
        """Return a copy of a block's values: dense or sparse, as it is stored."""
        return self._load(*block.address)

    def _each(self, function: Callable, blocks: list[_Span], *shared: Any, label: str) -> Iterator[Any]:
        if self.stored_at is None:  # sending a matrix to a cluster costs more than reading it here
            return (function(block, self, *shared) for block in track(blocks, label))
        return parallel.map(function, blocks, self, *shared, label=label, threads=_THREADS)

    def _part(self, name: str) -> Any:
        return getattr(self.array, name) if sparse.issparse(self.array) else self.array.group[name]

    def _spans(self, rows: np.ndarray, columns: np.ndarray | None) -> list[_Span]:
        """Return blocks that cover these sorted rows, and these columns or all."""
        width = self.shape[1]
        chunk = _chunk_shape(self.array if self.format == "dense" else self._part("data"))
        if chunk and np.prod(chunk, dtype=float) > _MAX_CHUNK_VALUES:
            raise InputError(
                f"{self.name} has chunks of {chunk} values, over the limit of {_MAX_CHUNK_VALUES:,}. "
                "Save it again with smaller chunks."
            )
        row_runs, column_runs = [slice(0, len(rows))], [slice(0, width)]
        if self.format == "dense" and chunk:
            wide = chunk[1] * max(1, _BLOCK_VALUES // (chunk[0] * chunk[1]))
            tall = chunk[0] * max(1, _BLOCK_VALUES // (chunk[0] * min(wide, width)))
            row_runs = _runs(rows // tall, apart=np.diff(rows // chunk[0]) > 1)
            column_runs = _runs(np.arange(width) // wide)
        elif self.format == "dense":
            row_runs = _runs(np.arange(len(rows)) * width // _BLOCK_VALUES)
        else:
            with refusing_damage(self.name):
                offsets = np.asarray(self._part("indptr")[:], dtype=np.int64)
                if (np.diff(offsets) < 0).any() or offsets[-1] > self._part("data").shape[0]:
                    raise ValueError("the sparse matrix points past its own values")
            if self.format == "csc":
                # A block's wanted columns are made dense, so their number is bounded too.
                load = offsets[:-1] + np.arange(width) * (len(rows) // 4)
                column_runs = _runs(load // _BLOCK_VALUES)
            elif chunk:
                load = offsets[rows] + np.arange(len(rows)) * (width // 4)
                row_runs = _runs(load // _BLOCK_VALUES, apart=np.diff(offsets[rows]) > 4 * chunk[0] + width)
            else:
                load = np.cumsum(offsets[rows + 1] - offsets[rows] + width // 4)
                row_runs = _runs(load // _BLOCK_VALUES)
        if columns is not None:
            column_runs = [
                run for run in column_runs if ((run.start <= columns) & (columns < run.stop)).any()
            ]
        return [_Span(some_rows, run) for some_rows in row_runs for run in column_runs]

    def _load(self, rows: np.ndarray, columns: slice) -> Any:
        """Return a copy of these sorted rows: dense or sparse, as it is stored."""
        first, stop = int(rows[0]), int(rows[-1]) + 1
        with refusing_damage(self.name):
            if self.format == "csc":
                return _checked(self.array[:, columns])[rows]
            in_chunks = _chunk_shape(self.array if self.format == "dense" else self._part("data"))
            whole_span = in_chunks or (self.stored_at and 2 * len(rows) > stop - first)
            if self.format == "csr":
                if not whole_span:
                    return _checked(self.array[rows])
                span = _checked(self.array[first:stop])
            elif whole_span:
                span = read_rows(self.array, first, stop, columns)
            else:
                request_rows(self.array, rows)
                return self.array[rows, columns]
            return span if (np.diff(rows) == 1).all() else span[rows - first]


def _reopen(name: str, stored_at: tuple[Path, str]) -> Matrix:
    return Matrix(matrix_at(open_store(stored_at[0]), stored_at[1]), name, stored_at)


def _chunk_shape(array: Any) -> tuple[int, ...] | None:
    """Return the piece that must be decoded whole to get at one value, if there is one."""
    if isinstance(array, h5py.Dataset) and array.ndim == 1 and not array.id.get_create_plist().get_nfilters():
        return None
    return getattr(array, "chunks", None)


def _runs(keys: np.ndarray, apart: Any = False) -> list[slice]:
    """Return slices of equal keys, also cut wherever neighbours are `apart`."""
    cuts = [0, *(np.flatnonzero((np.diff(keys) != 0) | apart) + 1).tolist(), len(keys)]
    return [slice(start, stop) for start, stop in zip(cuts, cuts[1:], strict=False) if stop > start]


def _checked(block: Any) -> Any:
    # SciPy's kernels trust the indices, and would crash on a damaged file.
    block.check_format(full_check=True)
    return block


def _inside(columns: np.ndarray, block: _Span) -> np.ndarray:
    return np.flatnonzero((block.columns.start <= columns) & (columns < block.columns.stop))


def _dense_columns(loaded: Any, columns: np.ndarray, block: _Span) -> np.ndarray:
    local = columns[_inside(columns, block)] - block.columns.start
    return loaded[:, local].toarray() if sparse.issparse(loaded) else np.take(loaded, local, axis=1)


def _pick(
    block: _Span, matrix: Matrix, rows: np.ndarray, columns: np.ndarray, totals: bool
) -> tuple[np.ndarray, Any]:
    loaded = matrix._load(rows[block.rows], block.columns)
    picked = _dense_columns(loaded, columns, block)
    if not totals:
        return picked, 0.0
    if sparse.issparse(loaded):
        loaded.data = np.where(np.isfinite(loaded.data), loaded.data, 0).astype(np.float64)
        return picked, loaded @ np.ones(loaded.shape[1])
    with np.errstate(invalid="ignore"):
        sums = loaded.sum(axis=1, dtype=np.float64)
    spoilt = loaded[~np.isfinite(sums)]
    sums[~np.isfinite(sums)] = spoilt.sum(axis=1, dtype=np.float64, where=np.isfinite(spoilt))
    return picked, sums


def _power_sums(
    block: _Span, matrix: Matrix, rows: np.ndarray, columns: np.ndarray, group: np.ndarray
) -> np.ndarray:
    loaded = matrix._load(rows[block.rows], block.columns)
    wanted: Any = columns[_inside(columns, block)] - block.columns.start
    if sparse.issparse(loaded) or 2 * len(wanted) < loaded.shape[1]:  # or else summing all spares a copy
        loaded, wanted = _dense_columns(loaded, columns, block), slice(None)
    sums = np.zeros((3, 2, loaded.shape[1]))
    for number in (0, 1):
        cells = loaded[group[block.rows] == number]
        with np.errstate(invalid="ignore"):
            sums[0, number], sums[1, number] = len(cells), cells.sum(axis=0, dtype=np.float64)
        if not np.isfinite(sums[1, number]).all():
            finite = np.isfinite(cells)
            cells[~finite] = 0
            sums[:2, number] = finite.sum(axis=0), cells.sum(axis=0, dtype=np.float64)
        sums[2, number] = np.einsum("ij,ij->j", cells, cells, dtype=np.float64)
    return sums[:, :, wanted]

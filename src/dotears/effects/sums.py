"""The pass over the cells. It leaves sums for each group and gene, and a size for each cell."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from dotears._support import parallel
from dotears.core.screen import Block, CellMatrix, Screen
from dotears.effects.blocks import UNWANTED, blocks_holding, each_block
from dotears.effects.design import Design
from dotears.effects.kernels import Csr, add_dense, add_sparse
from dotears.effects.survey import Survey

_MOST_DOUBLES = 2**23  # in one table of sums; beyond this, half the memory is worth more than the last digits
_ADDING_THREADS = 4  # more would wait for the memory
_LABEL = "Summing cells"


@dataclass(frozen=True, eq=False)
class Sums:
    """Sums over cells, each with a column for each gene."""

    groups: np.ndarray  # of the values in each perturbation, and last in the controls
    squares: np.ndarray  # in the same groups, of the squared values over the cells' sizes
    guides: np.ndarray  # of the values in each guide that is compared
    background: np.ndarray  # of the values times each column of `Design.background`

    def of_genes(self, genes: slice) -> "Sums":
        """Return a view of these columns."""
        return Sums(*(table[:, genes] for table in vars(self).values()))


@dataclass(frozen=True, eq=False)
class _Plan:
    matrix: CellMatrix
    n_columns: int
    summed_as: np.ndarray  # each of the screen's genes as a column of the sums, or -1
    is_spoilt: np.ndarray
    centre: np.ndarray | None
    in_size: np.ndarray  # 1 for each of the screen's genes that counts towards a cell's size
    is_mitochondrial: np.ndarray
    dying_share: float
    sizes: np.ndarray | None  # if they are known before the pass
    marks: tuple[sparse.csr_array, ...]  # cells × groups, cells × guides, cells × background
    parts: Sequence[np.ndarray]
    dtype: Any


def float_type(n_rows: int, n_genes: int) -> Any:
    """Return the type of the numbers in a table of this shape."""
    return np.float64 if n_rows * n_genes <= _MOST_DOUBLES else np.float32


def sum_cells(
    screen: Screen, design: Design, survey: Survey, parts: Sequence[np.ndarray]
) -> tuple[list[Sums], np.ndarray, np.ndarray]:
    """Return the sums over the cells of each mask in `parts`, each cell's size, and the mask of the dying.

    A size is a cell's counts without the dominant genes, or 1 if the values are not counts. A cell without
    counts, with a non-finite value or dying has size 0, and is in no sum. Each Dask worker sums one stretch
    of the file.
    """
    genes = np.arange(len(screen.genes))
    plan = _Plan(
        matrix=screen.matrix,
        n_columns=len(survey.columns),
        summed_as=np.where(np.isin(genes, survey.columns), np.searchsorted(survey.columns, genes), -1),
        is_spoilt=np.isin(genes, survey.spoilt),
        centre=survey.centre,
        in_size=np.isin(genes, survey.dominant, invert=True).astype(np.float32),
        is_mitochondrial=np.isin(genes, survey.mitochondrial),
        dying_share=survey.dying_share,
        sizes=screen.totals[design.rows] if survey.uses_totals and screen.totals is not None else None,
        marks=(design.groups, design.guides.compared_cells, design.background),
        parts=parts,
        dtype=float_type(design.groups.shape[1], len(survey.columns)),
    )
    blocks = blocks_holding(screen.matrix, design.rows)
    totals = None
    if any(len(block.columns) < len(genes) for block in blocks):  # a size needs the whole cell
        totals = sum(_over_stretches(_total_stretch, blocks, plan))
    results = _over_stretches(_sum_stretch, blocks, plan, totals)
    sums, sizes, dying = next(results)
    for more, more_sizes, more_dying in results:
        dying |= more_dying
        np.maximum(sizes, more_sizes, out=sizes)
        for part, other in zip(sums, more, strict=True):
            for table, addition in zip(vars(part).values(), vars(other).values(), strict=True):
                table += addition
    return sums, sizes, dying


def _over_stretches(function: Any, blocks: list[Block], plan: _Plan, *shared: Any) -> Iterator[Any]:
    n_stretches = min(parallel.n_workers(), len(blocks))
    if not plan.matrix.is_on_disk:  # sending a matrix to a cluster costs more than reading it here
        return iter([function(blocks, plan, *shared)])
    ends = np.linspace(0, len(blocks), n_stretches + 1).astype(int)
    stretches = [blocks[start:stop] for start, stop in zip(ends, ends[1:], strict=False)]
    return parallel.map(function, stretches, plan, *shared, label=_LABEL)


def _loaded(blocks: list[Block], plan: _Plan) -> Iterator[tuple[Block, tuple[Any, np.ndarray]]]:
    return each_block(_load, blocks, plan.matrix, plan, label=_LABEL)


def _load(block: Block, matrix: CellMatrix, plan: _Plan) -> tuple[np.ndarray | Csr, np.ndarray]:
    """Return a block in the columns of the sums, and its cells' totals: NaN where a value is not finite."""
    values = matrix.load(block)
    values = values.astype(np.result_type(values.dtype, np.float32), copy=False)
    spoilt = np.flatnonzero(plan.is_spoilt[block.columns])
    if sparse.issparse(values):
        values = values.tocsr()
        values.sum_duplicates()
        if len(spoilt):
            values.data[np.isin(values.indices, spoilt)] = 0
    else:
        values[:, spoilt] = 0
    with np.errstate(invalid="ignore", over="ignore"):
        mitochondrial = values[:, np.flatnonzero(plan.is_mitochondrial[block.columns])].sum(axis=1)
        totals = np.column_stack([values @ plan.in_size[block.columns], np.ravel(mitochondrial)]).astype(
            float
        )
    columns = plan.summed_as[block.columns]
    if (columns < 0).any():
        values, columns = values[:, np.flatnonzero(columns >= 0)], columns[columns >= 0]
    if plan.centre is not None:
        values = values.toarray() if sparse.issparse(values) else values
        values -= plan.centre[columns]
    if sparse.issparse(values):
        genes = values.indices if len(columns) == plan.n_columns else columns[values.indices]
        return (values.indptr.astype(np.int64), genes.astype(np.int32, copy=False), values.data), totals
    if len(columns) < plan.n_columns:
        starts = np.arange(len(values) + 1) * len(columns)
        return (starts, np.tile(columns.astype(np.int32), len(values)), values.ravel()), totals
    return np.ascontiguousarray(values), totals


def _total_stretch(blocks: list[Block], plan: _Plan) -> np.ndarray:
    totals = np.zeros((len(plan.parts[0]), 2))
    for block, (_, partial) in _loaded(blocks, plan):
        is_wanted = block.places != UNWANTED
        totals[block.places[is_wanted]] += partial[is_wanted]
    return totals


def _sum_stretch(
    blocks: list[Block], plan: _Plan, totals: np.ndarray | None
) -> tuple[list[Sums], np.ndarray, np.ndarray]:
    def zeros(n_rows: int) -> np.ndarray:
        return np.zeros((n_rows, plan.n_columns), dtype=plan.dtype)

    n_groups, n_guides, n_background = (marks.shape[1] for marks in plan.marks)
    sums = [Sums(zeros(n_groups), zeros(n_groups), zeros(n_guides), zeros(n_background)) for _ in plan.parts]
    groups, guides, background = (
        (marks.indptr.astype(np.int64), marks.indices.astype(np.int64), marks.data) for marks in plan.marks
    )
    sizes = np.zeros(len(plan.parts[0]))
    dying = np.zeros(len(plan.parts[0]), dtype=bool)
    no_squares = zeros(0)
    with ThreadPoolExecutor(min(parallel.cores(), _ADDING_THREADS)) as pool:
        for block, (values, own_totals) in _loaded(blocks, plan):
            lines = np.flatnonzero(block.places != UNWANTED)
            cells = block.places[lines]
            sizes[cells], dying[cells] = _sizes(
                own_totals[lines] if totals is None else totals[cells], cells, plan
            )
            add: Any = add_sparse if isinstance(values, tuple) else add_dense
            additions = []  # each to tables of its own
            for part, tables in zip(plan.parts, sums, strict=True):
                counts = part[cells] & (sizes[cells] > 0)
                chosen = lines[counts], cells[counts], sizes[cells[counts]]
                additions += [
                    pool.submit(add, values, chosen, groups, tables.groups, tables.squares),
                    pool.submit(add, values, chosen, guides, tables.guides, no_squares),
                    pool.submit(add, values, chosen, background, tables.background, no_squares),
                ]
            for addition in additions:
                addition.result()
    return sums, sizes, dying


def _sizes(totals: np.ndarray, cells: np.ndarray, plan: _Plan) -> tuple[np.ndarray, np.ndarray]:
    """Return these cells' sizes and the mask of the dying, from their total and mitochondrial counts."""
    total, mitochondrial = totals.T
    size = plan.sizes[cells] if plan.sizes is not None else total if plan.centre is None else 1.0
    size = np.where(np.isfinite(total + size), np.maximum(size, 0), 0)
    if np.isinf(plan.dying_share):
        return size, np.zeros(len(cells), dtype=bool)
    dying = (size > 0) & (mitochondrial > plan.dying_share * total)
    return size * ~dying, dying

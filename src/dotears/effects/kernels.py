"""The compiled loops that add a block's cells to the sums of their groups."""

import numpy as np

from dotears._support.compiling import compiled

Csr = tuple[np.ndarray, np.ndarray, np.ndarray]  # a CSR matrix's indptr, indices and data


@compiled
def add_dense(
    block: np.ndarray, cells: np.ndarray, sizes: np.ndarray, marks: Csr, sums: np.ndarray, squares: np.ndarray
) -> None:
    """Add each row of the block to `sums`, and its squares over its size to `squares` if that has rows.

    `marks` is all cells × groups, of which the block holds `cells`. A row of size 0 is passed over.
    """
    starts, groups, weights = marks
    for number, cell in enumerate(cells):
        if sizes[number] == 0:
            continue
        values, per_size = block[number], sums.dtype.type(1 / sizes[number])
        for mark in range(starts[cell], starts[cell + 1]):
            row, weight = sums[groups[mark]], sums.dtype.type(weights[mark])
            for gene in range(len(values)):
                row[gene] += weight * values[gene]
            if len(squares):
                row = squares[groups[mark]]
                for gene in range(len(values)):
                    row[gene] += per_size * values[gene] * values[gene]


@compiled
def add_sparse(
    block: Csr, cells: np.ndarray, sizes: np.ndarray, marks: Csr, sums: np.ndarray, squares: np.ndarray
) -> None:
    """Do as `add_dense` does, for a sparse block."""
    (offsets, genes, values), (starts, groups, weights) = block, marks
    for number, cell in enumerate(cells):
        if sizes[number] == 0:
            continue
        per_size = 1 / sizes[number]
        for mark in range(starts[cell], starts[cell + 1]):
            row, weight = sums[groups[mark]], weights[mark]
            for place in range(offsets[number], offsets[number + 1]):
                row[genes[place]] += weight * values[place]
            if len(squares):
                row = squares[groups[mark]]
                for place in range(offsets[number], offsets[number + 1]):
                    row[genes[place]] += per_size * values[place] * values[place]

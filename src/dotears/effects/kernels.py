"""The compiled loops that add a block's cells to the sums of their groups."""

import numpy as np

from dotears._support.compiling import compiled

Csr = tuple[np.ndarray, np.ndarray, np.ndarray]  # a CSR matrix's indptr, indices and data
Chosen = tuple[np.ndarray, np.ndarray, np.ndarray]  # rows of a block, their cells, and those cells' sizes


@compiled
def add_dense(block: np.ndarray, chosen: Chosen, marks: Csr, sums: np.ndarray, squares: np.ndarray) -> None:
    """Add each chosen row to `sums`, and its squares over its size to `squares` if that has rows.

    `marks` is all cells × groups.
    """
    (lines, cells, sizes), (starts, groups, weights) = chosen, marks
    for number, cell in enumerate(cells):
        values, per_size = block[lines[number]], sums.dtype.type(1 / sizes[number])
        for mark in range(starts[cell], starts[cell + 1]):
            row, weight = sums[groups[mark]], sums.dtype.type(weights[mark])
            for gene in range(len(values)):
                row[gene] += weight * values[gene]
            if len(squares):
                row = squares[groups[mark]]
                for gene in range(len(values)):
                    row[gene] += per_size * values[gene] * values[gene]


@compiled
def add_sparse(block: Csr, chosen: Chosen, marks: Csr, sums: np.ndarray, squares: np.ndarray) -> None:
    """Do as `add_dense` does, for a sparse block."""
    (offsets, genes, values), (lines, cells, sizes), (starts, groups, weights) = block, chosen, marks
    for number, cell in enumerate(cells):
        first, stop, per_size = offsets[lines[number]], offsets[lines[number] + 1], 1 / sizes[number]
        for mark in range(starts[cell], starts[cell + 1]):
            row, weight = sums[groups[mark]], weights[mark]
            for place in range(first, stop):
                row[genes[place]] += weight * values[place]
            if len(squares):
                row = squares[groups[mark]]
                for place in range(first, stop):
                    row[genes[place]] += per_size * values[place] * values[place]

"""The compiled loops that add a block's cells to the sums of their groups."""

import numpy as np

from dotears._support.compiling import compiled

Csr = tuple[np.ndarray, np.ndarray, np.ndarray]  # a CSR matrix's indptr, indices and data
Chosen = tuple[np.ndarray, np.ndarray, np.ndarray]  # rows of a block, the cells that they are, and their sizes


@compiled
def add_dense(
    block: np.ndarray, chosen: Chosen, marks: tuple[Csr, ...], sums: tuple[np.ndarray, ...], squares: np.ndarray
) -> None:
    """Add the block's chosen rows to each table of `sums`, at the groups that its `marks` give.

    Each of `marks` is cells × groups. The first one's groups also get `squares`, of the values over the cell's
    size. A cell of size 0 is passed over.
    """
    lines, cells, sizes = chosen
    for number in range(len(cells)):
        if sizes[number] == 0:
            continue
        values, cell, per_size = block[lines[number]], cells[number], squares.dtype.type(1 / sizes[number])
        for table in range(len(sums)):
            starts, groups, weights = marks[table]
            for mark in range(starts[cell], starts[cell + 1]):
                row, weight = sums[table][groups[mark]], squares.dtype.type(weights[mark])
                if table:
                    for gene in range(len(values)):
                        row[gene] += weight * values[gene]
                    continue
                of_squares = squares[groups[mark]]
                for gene in range(len(values)):
                    value = values[gene]
                    row[gene] += weight * value
                    of_squares[gene] += per_size * value * value


@compiled
def add_sparse(
    block: Csr, chosen: Chosen, marks: tuple[Csr, ...], sums: tuple[np.ndarray, ...], squares: np.ndarray
) -> None:
    """Do as `add_dense` does, for a sparse block."""
    (offsets, genes, values), (lines, cells, sizes) = block, chosen
    for number in range(len(cells)):
        if sizes[number] == 0:
            continue
        line, cell, per_size = lines[number], cells[number], 1 / sizes[number]
        for table in range(len(sums)):
            starts, groups, weights = marks[table]
            for mark in range(starts[cell], starts[cell + 1]):
                row, weight = sums[table][groups[mark]], weights[mark]
                for place in range(offsets[line], offsets[line + 1]):
                    row[genes[place]] += weight * values[place]
                if not table:
                    row = squares[groups[mark]]
                    for place in range(offsets[line], offsets[line + 1]):
                        row[genes[place]] += per_size * values[place] * values[place]

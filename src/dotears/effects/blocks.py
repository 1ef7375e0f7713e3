"""The blocks in which many of a file's cells are read."""

from dataclasses import replace

import numpy as np

from dotears.core.screen import Block, CellMatrix

UNWANTED = -1


def blocks_holding(matrix: CellMatrix, rows: np.ndarray) -> list[Block]:
    """Return blocks that hold these distinct rows. They may hold others, whose place is UNWANTED.

    It is quicker to pass over a few cells of a file than to copy all the others out from between them.
    """
    span = np.arange(rows.min(), rows.max() + 1)
    if not matrix.is_on_disk or 3 * len(rows) < len(span):
        return matrix.blocks(rows)
    places = np.full(len(span), UNWANTED)
    places[rows - span[0]] = np.arange(len(rows))
    blocks = [replace(block, places=places[block.places]) for block in matrix.blocks(span)]
    return [block for block in blocks if (block.places != UNWANTED).any()]

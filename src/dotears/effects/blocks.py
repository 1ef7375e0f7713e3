"""The blocks in which many of a file's cells are read."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from dotears._support import parallel
from dotears._support.progress import track
from dotears.core.screen import Block, CellMatrix

T = TypeVar("T")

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


def each_block(
    function: Callable[..., T], blocks: list[Block], matrix: CellMatrix, *shared: Any, label: str
) -> Iterator[tuple[Block, T]]:
    """Yield each block with `function(block, matrix, *shared)`, while a file's next ones are read."""
    if matrix.is_on_disk:
        results = parallel.map(function, blocks, matrix, *shared, label=label, threads=2)
        return zip(blocks, results, strict=True)
    return ((block, function(block, matrix, *shared)) for block in track(blocks, label))

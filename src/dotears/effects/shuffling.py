"""A screen in which no label means anything, as a null for whatever is computed from it."""

from dataclasses import replace

import numpy as np

from dotears.cells.halves import lots
from dotears.core.screen import Screen


def shuffled_labels(screen: Screen, seed: int) -> Screen:
    """Return the screen with its labels and guides dealt at random among the used cells of each batch.

    The draw follows the cells' names, and so does not depend on their order.
    """
    rows = np.flatnonzero(screen.is_used)
    batch = np.zeros(len(rows)) if screen.batch is None else screen.batch[rows]
    takers, givers = (
        rows[np.lexsort((lots(screen.cell_names[rows], f"{role} {seed}"), batch))]
        for role in ("take", "give")
    )
    giver = np.arange(len(screen.is_control))
    giver[takers] = givers
    guides = screen.guides and replace(screen.guides, assignment=screen.guides.assignment[giver])
    return replace(
        screen, assignment=screen.assignment[giver], is_control=screen.is_control[giver], guides=guides
    )

"""The square view of a screen: the cells with one perturbation, whose target is a measured gene."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dotears.core.square import CONTROL
from dotears.io.labels.parsing import SEVERAL
from dotears.io.labels.targets import AMBIGUOUS
from dotears.io.reading import Layout

NOT_MEASURED = "not measured"
SHARED_NAME = "name shared by several genes"

_CELLS_LEFT_OUT = {
    NOT_MEASURED: "target not measured",
    SHARED_NAME: "target's name is shared by several genes",
}


@dataclass(frozen=True, eq=False)
class SquareView:
    """A screen's labels on one axis, that of its genes."""

    layout: Layout

    @property
    def genes(self) -> tuple[str, ...]:
        """A name of its own for each column."""
        return self.layout.screen.genes

    @cached_property
    def target(self) -> np.ndarray:
        """Each cell's perturbed column, CONTROL or NO_COLUMN."""
        return self.layout.screen.square_targets()

    @cached_property
    def sizes(self) -> np.ndarray:
        """The number of cells in which each column's gene alone is perturbed."""
        return np.bincount(self.target[self.target >= 0], minlength=len(self.genes))

    @property
    def n_controls(self) -> int:
        """The number of control cells."""
        return int(np.count_nonzero(self.target == CONTROL))

    @cached_property
    def unmatched(self) -> dict[str, tuple[str, int]]:
        """The perturbations without a column: why, and the number of cells that have no other."""
        screen, targets = self.layout.screen, self.layout.targets
        alone = screen.assignment[np.flatnonzero(screen.multiplicity == 1)].indices
        sizes = np.bincount(alone, minlength=len(screen.perturbations))
        shared = {name for name, column in targets.distinct if column == AMBIGUOUS}
        return {
            name: (SHARED_NAME if name in shared else NOT_MEASURED, int(size))
            for name, column, size in zip(screen.perturbations, screen.target_columns, sizes, strict=True)
            if column < 0 and size
        }

    def summary(self) -> dict[str, Any]:
        """Return the layout's summary, with the further cells that this view leaves out."""
        screen, summary = self.layout.screen, self.layout.summary()
        lost = summary["cells_left_out"]
        lost[SEVERAL] = lost.get(SEVERAL, 0) + int(np.count_nonzero(screen.multiplicity > 1))
        for reason, wording in _CELLS_LEFT_OUT.items():
            lost[wording] = sum(size for why, size in self.unmatched.values() if why == reason)
        summary["cells_left_out"] = {why: n_cells for why, n_cells in lost.items() if n_cells}
        if screen.batch is not None:
            summary["batches"] = len(np.unique(screen.batch[self.target >= CONTROL]))
        return summary

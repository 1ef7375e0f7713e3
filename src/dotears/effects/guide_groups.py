"""The cells of each guide of each perturbation."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dotears.core.screen import Screen
from dotears.core.square import CONTROL

FEWEST_GUIDE_CELLS = 5


@dataclass(frozen=True, eq=False)
class GuideGroups:
    """A screen's guides. Those that have another of the same owner to compare with get their own effects."""

    names: np.ndarray
    owner: np.ndarray  # each guide's group in the design, the last of which is the controls
    cells: sparse.csr_array  # cells × guides
    is_compared: np.ndarray

    @property
    def compared_cells(self) -> sparse.csr_array:
        """Cells × the guides that are compared."""
        return self.cells[:, self.is_compared]

    @property
    def compared_owner(self) -> np.ndarray:
        """The group of each guide that is compared."""
        return self.owner[self.is_compared]


def group_by_guide(
    screen: Screen, rows: np.ndarray, numbers: np.ndarray, is_reported: np.ndarray, holds_samples: bool
) -> GuideGroups:
    """Return the guides in these rows, for a design whose perturbations are the screen's `numbers`."""
    if screen.guides is None:
        nothing = np.zeros(0, dtype=int)
        return GuideGroups(nothing.astype(object), nothing, sparse.csr_array((len(rows), 0)), nothing > 0)
    cell, guide = screen.guides.assignment[rows].nonzero()
    controls = len(numbers)
    carried = sparse.hstack(
        [screen.assignment[rows][:, numbers], sparse.csr_array(screen.is_control[rows][:, None])], "csr"
    )
    group_of = dict(zip([*numbers.tolist(), CONTROL], range(controls + 1), strict=True))
    stated = screen.guides.perturbation
    owner = np.array([group_of.get(number, -1) for number in stated.tolist()], dtype=np.int64)[guide]
    # A name such as "g1" may serve every target. It then belongs to the cell's perturbation, if that is one.
    by_cell = (stated[guide] < CONTROL) & (np.diff(carried.indptr)[cell] == 1)
    owner[by_cell] = carried.indices[carried.indptr[cell[by_cell]]]
    valid = (owner >= 0) & np.append(is_reported, True)[owner]
    if valid.any():
        valid[valid] = carried[cell[valid], owner[valid]] | (owner[valid] == controls)

    n_guides = len(screen.guides.names)
    by_name = np.argsort(np.array(screen.guides.names, dtype=object), kind="stable")
    keys, column = np.unique(owner[valid] * n_guides + np.argsort(by_name)[guide[valid]], return_inverse=True)
    owner, names = keys // n_guides, [screen.guides.names[number] for number in by_name[keys % n_guides]]
    cells = sparse.csr_array((np.ones(len(column)), (cell[valid], column)), shape=(len(rows), len(keys)))
    uses, owners = Counter(names), [*(screen.perturbations[number] for number in numbers), "control"]
    names = [
        name if uses[name] == 1 else f"{name} ({owners[group]})"
        for name, group in zip(names, owner.tolist(), strict=True)
    ]
    enough = cells.sum(axis=0) >= (1 if holds_samples else FEWEST_GUIDE_CELLS)
    has_sibling = np.bincount(owner, enough, controls + 1)[owner] > 1
    return GuideGroups(np.array(names, dtype=object), owner, cells, enough & has_sibling)

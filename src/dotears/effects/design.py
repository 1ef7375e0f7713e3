"""Which cells are used, and what the labels say of each."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from dotears._support.errors import InputError
from dotears._support.wording import counted, format_names
from dotears.core.effects.names import JOINER
from dotears.core.screen import NO_COLUMN, Screen, one_hot
from dotears.effects.covariates import encode_covariates, has_covariates, refuse_confounded
from dotears.effects.guide_groups import GuideGroups, group_by_guide
from dotears.effects.inflation import variance_inflation
from dotears.io.options import DEFAULT_MIN_CELLS, ScreenOptions

TOO_FEW_CELLS = "too few cells"
NO_CONTROLS = "no controls in the batch"
CONFOUNDED = "cannot be told from batches or other perturbations"
NO_COVARIATE = "a covariate is missing"

_MANY_BATCHES = 10  # with controls: from so many it can be learned how much batches differ
_BY_CHANCE = 1e-6  # a batch that is less likely than this to lack controls was run without them


@dataclass(frozen=True, eq=False)
class Design:
    """The labels of the used cells. Every array and matrix has a row for each of `rows`."""

    rows: np.ndarray  # of the screen, sorted
    perturbations: tuple[str, ...]
    target_columns: np.ndarray  # each perturbation's own gene in the screen, or NO_COLUMN
    is_reported: np.ndarray  # the other perturbations are only adjusted for
    groups: sparse.csr_array  # cells × (perturbations, then the controls)
    batch: np.ndarray  # codes from 0
    covariates: sparse.csr_array  # cells × columns
    sample: np.ndarray | None  # codes of the wells that have no controls of their own
    guides: GuideGroups
    is_joint: bool  # one regression on all cells, in place of a comparison with the controls
    holds_samples: bool
    min_cells: int
    cells_left_out: dict[str, int]
    perturbations_left_out: dict[str, list[str]]

    @property
    def carried(self) -> sparse.csr_array:
        """Cells × perturbations."""
        return self.groups[:, :-1]

    @property
    def is_control(self) -> np.ndarray:
        """The mask of the controls."""
        return self.groups[:, [-1]].toarray().ravel() > 0

    @property
    def has_several(self) -> bool:
        """Whether any cell has several perturbations. Such a screen can do without controls."""
        return bool(np.diff(self.groups.indptr).max() > 1)

    @property
    def background(self) -> sparse.csr_array:
        """Cells × (batches, then the covariates of a joint model, or else each batch's controls)."""
        n_batches = self.batch.max() + 1
        more = (
            self.covariates
            if self.is_joint
            else one_hot(np.where(self.is_control, self.batch, -1), n_batches)
        )
        return sparse.hstack([one_hot(self.batch, n_batches), more], "csr", np.float64)


def fewest_cells(screen: Screen, options: ScreenOptions) -> int:
    """Return how many cells a perturbation needs. One sample is enough, as the others give its errors."""
    return options.min_cells or (1 if screen.holds_samples else DEFAULT_MIN_CELLS)


def design_of(screen: Screen, options: ScreenOptions, wanted: np.ndarray) -> Design:
    """Return the design for the perturbations of the mask `wanted`, or refuse one that can show nothing."""
    min_cells, holds_samples = fewest_cells(screen, options), screen.holds_samples
    used = screen.is_control | (screen.assignment @ wanted)
    batch = (
        np.zeros(len(used), int) if screen.batch is None else np.unique(screen.batch, return_inverse=True)[1]
    )
    cells_left_out: dict[str, int] = {}
    perturbations_left_out: dict[str, list[str]] = {}
    is_reported = wanted & (used.astype(int) @ screen.assignment > 0)

    def keep(cells: np.ndarray, reason: str, fewest: int = 1) -> None:
        """Use only these cells, and only the perturbations that then have enough of them."""
        enough = (used & cells).astype(int) @ screen.assignment >= fewest
        kept = used & cells & (screen.is_control | (screen.assignment @ (is_reported & enough)))
        if n_lost := int(used.sum() - kept.sum()):
            cells_left_out[reason] = n_lost
        if len(lost := np.flatnonzero(is_reported & ~enough)):
            perturbations_left_out[reason] = [screen.perturbations[number] for number in lost]
        used[:], is_reported[:] = kept, is_reported & enough

    keep(has_covariates(screen.covariates, len(used)), NO_COVARIATE)
    has_several = bool((screen.multiplicity[used] > 1).any())
    is_joint = has_several or holds_samples or screen.covariates is not None
    n_controls, fewest_controls = int((used & screen.is_control).sum()), min(min_cells, DEFAULT_MIN_CELLS)
    if n_controls < fewest_controls and not has_several:
        raise InputError(
            f"There are too few control {options.units}: {n_controls}, and {fewest_controls} are needed. "
            "Name all the controls' labels with `control`, or lower `min_cells`."
        )
    if not is_joint:
        keep(_can_be_compared(batch, used, screen.is_control)[batch], NO_CONTROLS)
    keep(used, TOO_FEW_CELLS, min_cells)
    require_some(is_reported, perturbations_left_out, min_cells)

    rows = np.flatnonzero(used)
    batch, is_control = np.unique(batch[rows], return_inverse=True)[1], screen.is_control[rows]
    assignment = screen.assignment[rows]
    sets = _inseparable_sets(assignment)
    numbers = np.array([members[0] for members in sets])
    names = tuple(JOINER.join(screen.perturbations[number] for number in members) for members in sets)
    carried = assignment[:, numbers].astype(np.float64)
    is_reported = np.array([is_reported[members].any() for members in sets])
    covariates = encode_covariates(screen.covariates, rows, batch)
    columns = sparse.hstack([sparse.csr_array((len(rows), 0)), *covariates.values()], "csr", np.float64)
    if is_joint:
        inflation = variance_inflation(carried, batch, columns)
        refuse_confounded(covariates, carried, batch, np.where(is_reported, inflation, 0), names)
        if (unknown := is_reported & np.isinf(inflation)).any():
            perturbations_left_out[CONFOUNDED] = [names[number] for number in np.flatnonzero(unknown)]
            is_reported = is_reported & ~unknown
        require_some(is_reported, perturbations_left_out, min_cells)
    return Design(
        rows=rows,
        perturbations=names,
        target_columns=np.where(
            [len(members) == 1 for members in sets], screen.target_columns[numbers], NO_COLUMN
        ),
        is_reported=is_reported,
        groups=sparse.hstack([carried, sparse.csr_array(is_control[:, None])], "csr", np.float64),
        batch=batch,
        covariates=columns,
        sample=None if screen.sample is None else screen.sample.to_numpy()[rows],
        guides=group_by_guide(screen, rows, numbers, is_reported, holds_samples),
        is_joint=is_joint,
        holds_samples=holds_samples,
        min_cells=min_cells,
        cells_left_out=cells_left_out,
        perturbations_left_out=perturbations_left_out,
    )


def require_some(is_reported: np.ndarray, left_out: dict[str, list[str]], min_cells: int) -> None:
    """Refuse a screen of which no perturbation is left."""
    if is_reported.any():
        return
    causes = "; ".join(f"{format_names(names, 4)} ({reason})" for reason, names in left_out.items())
    cure = "Check `target_key` and `control`."
    if TOO_FEW_CELLS in left_out:
        cure = (
            f"Each needs {counted(min_cells, 'cell')}. Lower `min_cells`, or, if the rows are pseudobulk or "
            "bulk samples, set `units` to samples."
        )
    elif NO_CONTROLS in left_out or CONFOUNDED in left_out:
        cure = "Name all the controls' labels with `control`, or choose another `batch_key`, or none."
    raise InputError(
        f"No perturbation can be compared with the controls. Left out: {causes or 'none'}. {cure}"
    )


def _can_be_compared(batch: np.ndarray, used: np.ndarray, is_control: np.ndarray) -> np.ndarray:
    """Return the mask of the batches that have controls, or are small ones among many that do."""
    n_cells, n_controls = np.bincount(batch, used), np.bincount(batch, used & is_control)
    chance_of_none = (1 - n_controls.sum() / n_cells.sum()) ** n_cells
    return (n_controls > 0) | (
        (chance_of_none > _BY_CHANCE) & (np.count_nonzero(n_controls) >= _MANY_BATCHES)
    )


def _inseparable_sets(assignment: sparse.csr_array) -> list[np.ndarray]:
    """Return the perturbations that occur, with those that are in exactly the same cells in one set."""
    by_column = assignment.tocsc()
    by_column.sort_indices()
    present = np.flatnonzero(np.diff(by_column.indptr))
    cells = [by_column.indices[by_column.indptr[number] : by_column.indptr[number + 1]] for number in present]
    codes = pd.factorize(np.array([rows.tobytes() for rows in cells], dtype=object))[0]
    order = np.argsort(codes, kind="stable")
    return np.split(present[order], np.flatnonzero(np.diff(codes[order])) + 1)

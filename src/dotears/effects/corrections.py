"""The corrections that need all of a row's genes, or all genes' noise. Each changes the table in place."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dotears._support import parallel
from dotears.effects import agreement, composition, controls, replicates
from dotears.effects.artefacts import add_variance
from dotears.effects.contrasts import Contrasts
from dotears.effects.design import Design
from dotears.effects.survey import Survey

BLOCK_VALUES = 2**18  # of one temporary array, which then stays in the processor's cache
_LARGEST_OWN_SHARE = 0.9  # of a cell's size; the rest of a larger one is too uncertain to go by


@dataclass(frozen=True, eq=False)
class ContrastTable(Contrasts):
    """The contrasts of all genes that were read, and for each compared guide how it stands to the others."""

    agreement: np.ndarray
    flags: np.ndarray
    faults: dict[str, Any] = field(default_factory=dict)  # what the corrections found


def target_places(design: Design, survey: Survey) -> np.ndarray:
    """Return each group's own gene as a column of the table, or -1."""
    is_read = np.isin(design.target_columns, survey.columns)
    return np.append(np.where(is_read, np.searchsorted(survey.columns, design.target_columns), -1), -1)


def allow_for_few_replicates(table: ContrastTable, n_free: float) -> None:
    """Moderate each gene's errors, and widen them for the few degrees of freedom that they rest on."""
    factor, n_free = replicates.moderate(table.noise, table.mean, n_free)
    for values, errors in ((table.values, table.errors), (table.guide_values, table.guide_errors)):
        errors *= np.sqrt(factor)
        for rows in _row_blocks(*values.shape):
            replicates.widen_to_normal(values[rows], errors[rows], n_free)


def remove_composition(table: ContrastTable, design: Design, survey: Survey, sizes: np.ndarray) -> None:
    """Take from every row the shift that all its genes share, and add that shift's error."""
    targets, owner = target_places(design, survey), design.guides.compared_owner
    # The part of the shift that the target's own counts make is known, however small it is.
    in_size = (targets >= 0) & ~np.isin(survey.columns[targets], survey.dominant)
    before = np.nan_to_num(in_size * table.mean[targets] / sizes[sizes > 0].mean())
    after = before * 2 ** np.nan_to_num(table.values[np.arange(len(targets)), targets])
    known = np.log2(
        (1 - np.minimum(after, _LARGEST_OWN_SHARE)) / (1 - np.minimum(before, _LARGEST_OWN_SHARE))
    )
    at_depth = composition.shift_at_same_depth(design, sizes, design.groups)
    shifts = _remove_shifts(table.values, table.errors, known, targets, at_depth, survey)
    at_depth = composition.shift_at_same_depth(design, sizes, design.guides.compared_cells)
    _remove_shifts(table.guide_values, table.guide_errors, shifts[owner], targets[owner], at_depth, survey)


def add_guide_scatter(table: ContrastTable, design: Design, survey: Survey, sizes: np.ndarray) -> None:
    """Widen the errors by the scatter between control guides, and by that between each target's guides."""
    guides, last = design.guides, len(design.perturbations)
    owner, guide_size = guides.compared_owner, sizes @ guides.cells
    has_cells = guide_size[guides.is_compared] > 0
    of_controls = np.flatnonzero((owner == last) & has_cells)
    scatter = controls.scatter_without_effect(
        table.guide_values[of_controls], table.guide_errors[of_controls]
    )
    if scatter.any():
        group_size = np.bincount(guides.owner, guide_size, last + 1)
        squares = np.bincount(guides.owner, guide_size**2, last + 1)
        evenness = np.divide(squares, group_size**2, out=np.ones(last + 1), where=group_size > 0)
        for errors, share in ((table.errors, evenness), (table.guide_errors, np.ones(len(owner)))):
            add_variance(errors, share + evenness[last], scatter)

    targets, guide_size = target_places(design, survey), guide_size[guides.is_compared]
    for rows in np.split(np.flatnonzero(has_cells), np.flatnonzero(np.diff(owner[has_cells])) + 1):
        if len(rows) < 2:
            continue
        group, values, errors = owner[rows[0]], table.guide_values[rows], table.guide_errors[rows]
        if group == last:
            check = controls.check_controls(
                guides.names[guides.is_compared][rows], values, errors, table.values[:-1]
            )
            table.faults["controls"] = check
            table.flags[rows[np.isin(guides.names[guides.is_compared][rows], check.not_idle)]] = "moves genes"
            continue
        found = agreement.compare_guides(
            values, errors, guide_size[rows] / guide_size[rows].sum(), targets[group]
        )
        table.errors[group] = np.sqrt(table.errors[group] ** 2 + found.added_variance)
        table.agreement[rows], table.flags[rows] = found.agreement, found.flags


def _row_blocks(n_rows: int, n_columns: int) -> list[slice]:
    height = max(1, BLOCK_VALUES // n_columns)
    return [slice(start, start + height) for start in range(0, n_rows, height)]


def _remove_shifts(
    values: np.ndarray,
    errors: np.ndarray,
    known: np.ndarray,
    targets: np.ndarray,
    at_depth: composition.Shift,
    survey: Survey,
) -> np.ndarray:
    """Subtract each row's `known` shift and whatever more its genes clearly show. Return the sum."""
    values -= known[:, None].astype(values.dtype)
    reference, shifts = np.searchsorted(survey.columns, survey.reference), known.copy()

    def remove(rows: slice) -> None:
        others = np.where(reference == targets[rows, None], np.nan, np.take(values[rows], reference, axis=1))
        expected = composition.Shift(at_depth.size[rows] - known[rows], at_depth.variance[rows])
        shift = composition.common_shift(
            others, np.take(errors[rows], reference, axis=1), expected, survey.is_tiny_panel
        )
        shifts[rows] += shift.size
        for row in np.flatnonzero(shift.size):
            values[rows][row] -= shift.size[row]
            errors[rows][row] = np.sqrt(errors[rows][row] ** 2 + shift.variance[row])

    parallel.in_threads(remove, _row_blocks(len(values), len(reference)) if len(reference) else ())
    return shifts

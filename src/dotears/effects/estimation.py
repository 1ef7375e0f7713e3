"""From a screen to its effects, and to those of its two halves."""

from dataclasses import replace
from typing import Any

import numpy as np

from dotears._support.errors import InputError
from dotears.cells.halves import assign_halves
from dotears.core.effects.effects import Effects
from dotears.core.screen import Screen
from dotears.effects import summary
from dotears.effects.columns import choose_axes
from dotears.effects.controls import NOT_IDLE, ControlCheck, with_labels_as_guides
from dotears.effects.corrections import BLOCK_VALUES, ContrastTable
from dotears.effects.design import TOO_FEW_CELLS, Design, design_of, fewest_cells, require_some
from dotears.effects.escape import with_escape
from dotears.effects.faults import faults_of
from dotears.effects.fitness import abundance_changes
from dotears.effects.inflation import peak_bytes
from dotears.effects.multiples import DOUBLETS, with_combinations, with_covariates_as_batches
from dotears.effects.sums import float_type, sum_cells
from dotears.effects.survey import n_read, n_sampled, survey_cells
from dotears.effects.table import FEWEST_BLOCK_GENES, estimate_table
from dotears.io.limits import check_memory
from dotears.io.options import ScreenOptions

_START_BYTES = 400_000_000  # the interpreter with its libraries, and the blocks being read
_LABEL_BYTES = 400  # for each cell
_TEMPORARIES = 40  # arrays that are alive while blocks of genes are estimated


def effects_of(screen: Screen, options: ScreenOptions | None = None) -> Effects:
    """Return every perturbation's effect on every gene, or on those that `options.genes` asks for.

    The cells are read once, in blocks. `details` has the keys that `summary.describe` lists.
    """
    return _checked(screen, options or ScreenOptions(), with_halves=False)[0]


def effects_with_halves(
    screen: Screen, options: ScreenOptions | None = None
) -> tuple[Effects, tuple[Effects, Effects] | None]:
    """Return the effects of all cells and of each half, from one pass and on the same axes.

    Each half is compared with its own controls. A perturbation with too few cells in a half is unknown
    there. The halves are None if either would lack controls, perturbations or replicates.
    """
    whole, *others = _checked(screen, options or ScreenOptions(), with_halves=True)
    return whole, (others[0], others[1]) if others else None


def _checked(given: Screen, options: ScreenOptions, with_halves: bool) -> list[Effects]:
    """Return the effects, estimated once more if some controls turn out not to be idle."""
    screen, n_doublets = with_combinations(given, fewest_cells(given, options))
    screen = with_labels_as_guides(with_covariates_as_batches(screen))
    columns, wanted = choose_axes(screen, options)
    left_out, not_idle = {DOUBLETS: n_doublets}, list[str]()
    half = assign_halves(screen, options) if with_halves else None
    while True:
        design = design_of(screen, options, wanted)
        design.cells_left_out.update({why: n_cells for why, n_cells in left_out.items() if n_cells})
        halves = [] if half is None else [half[design.rows] == 0, half[design.rows] == 1]
        halves = halves if halves and _can_split(design, halves) else []
        outcome = _estimate(screen, options, design, columns, halves, not_idle)
        if isinstance(outcome, list):
            break
        not_idle = outcome.not_idle
        carriers = design.rows[
            design.is_control & (design.guides.cells @ np.isin(design.guides.names, not_idle) > 0)
        ]
        screen, left_out[NOT_IDLE] = (
            screen.restricted_to(~np.isin(np.arange(len(screen.is_control)), carriers)),
            len(carriers),
        )
    covariates = [] if given.covariates is None else [str(name) for name in given.covariates]
    for effects in outcome:
        effects.details["covariates"] = covariates
    if given.guides is None:
        outcome = [replace(effects, guides=None, guide_values=None, guide_errors=None) for effects in outcome]
    summary.log_effects(outcome[0])
    return outcome


def _fewest_in_half(design: Design) -> int:
    return max(1 if design.holds_samples else 2, design.min_cells // 2)


def _can_split(design: Design, halves: list[np.ndarray]) -> bool:
    enough = np.minimum(*(half @ design.groups for half in halves)) >= _fewest_in_half(design)
    return bool((enough[:-1] & design.is_reported).any() and (enough[-1] or design.has_several))


def _estimate(
    screen: Screen,
    options: ScreenOptions,
    design: Design,
    columns: np.ndarray,
    halves: list[np.ndarray],
    left_out_controls: list[str],
) -> list[Effects] | ControlCheck:
    """Return the effects of all the design's cells, and then those of the halves if both can be had.

    If some controls are not idle, and none were left out yet, it returns their check instead.
    """
    parts = [np.ones(len(design.rows), dtype=bool), *halves]
    needed = _needed_bytes(screen, design, len(columns), len(parts))
    check_memory(needed, options.max_memory_gb, "This table of effects", "List fewer `genes`")
    survey = survey_cells(screen, design, columns)
    sums, sizes, dying = sum_cells(screen, design, survey, parts)

    n_cells = (sizes > 0) @ design.groups
    is_kept = design.is_reported & (n_cells[:-1] >= design.min_cells)
    if not (n_cells[-1] or design.has_several):
        raise InputError(
            "Every control is without counts or has a value that is not finite. Check the values, or choose "
            "another `layer`."
        )
    require_some(is_kept, {TOO_FEW_CELLS: list(design.perturbations)}, design.min_cells)

    def as_effects(table: ContrastTable, part: np.ndarray, fewest: int, **more: Any) -> Effects:
        details = summary.describe(screen, design, survey, sizes, dying, part, is_kept)
        details |= {"kind": options.kind, **more}
        return summary.as_effects(
            screen, design, survey, table, sizes * part, columns, is_kept, fewest, details
        )

    def of_half(half: np.ndarray) -> Effects:
        table = estimate_table(design, survey, sums.pop(1), sizes * half, in_sample=False)
        return replace(as_effects(table, half, _fewest_in_half(design)), guide_values=None, guide_errors=None)

    # The halves come first, since their guides' tables take most of the memory and are not kept.
    try:
        of_halves = list(map(of_half, halves))
    except InputError:  # a half without replicates
        of_halves = []
    table = estimate_table(design, survey, sums[0], sizes, in_sample=True)
    if not left_out_controls and table.faults.get("controls", ControlCheck()).not_idle:
        return table.faults["controls"]
    faults = faults_of(screen, design, table, dying, left_out_controls)
    whole = as_effects(table, parts[0], design.min_cells, faults=faults)
    whole = replace(whole, perturbations=whole.perturbations.join(abundance_changes(screen)))
    has_single_cells = screen.holds_counts and not (design.holds_samples or design.has_several)
    return [with_escape(whole, screen, design, sizes, columns) if has_single_cells else whole, *of_halves]


def _needed_bytes(screen: Screen, design: Design, n_wanted: int, n_parts: int) -> int:
    """Return an estimate of the peak memory, from the labels alone."""
    n_genes, n_groups = n_read(n_wanted, len(screen.genes)), design.groups.shape[1]
    n_rows = 2 * (n_groups + int(design.guides.is_compared.sum())) + design.background.shape[1]
    tables = n_parts * n_rows * n_genes * np.dtype(float_type(n_groups, n_genes)).itemsize
    mask = n_groups * n_genes
    sample = 4 * n_sampled(design, len(screen.genes)) * (len(screen.genes) + (n_parts - 1) * n_genes)
    tallest = len(design.rows) if design.is_joint else n_rows
    temporaries = _TEMPORARIES * 4 * min(tallest * n_genes, max(BLOCK_VALUES, FEWEST_BLOCK_GENES * tallest))
    if design.is_joint:
        temporaries = max(temporaries, peak_bytes(n_groups))
    return _START_BYTES + _LABEL_BYTES * len(screen.is_control) + tables + mask + sample + temporaries

"""From a screen to its effects, and to those of its two halves."""

import numpy as np

from dotears._support.errors import InputError
from dotears.cells.halves import assign_halves
from dotears.core.effects.effects import Effects
from dotears.core.screen import Screen
from dotears.effects import summary
from dotears.effects.columns import choose_axes
from dotears.effects.corrections import BLOCK_VALUES
from dotears.effects.design import TOO_FEW_CELLS, Design, design_of, require_some
from dotears.effects.inflation import peak_bytes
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
    options = options or ScreenOptions()
    columns, wanted = choose_axes(screen, options)
    return _estimate(screen, options, design_of(screen, options, wanted), columns, [])[0]


def effects_with_halves(
    screen: Screen, options: ScreenOptions | None = None
) -> tuple[Effects, tuple[Effects, Effects] | None]:
    """Return the effects of all cells and of each half, from one pass and on the same axes.

    Each half is compared with its own controls. A perturbation with too few cells in a half is unknown
    there. The halves are None if either would lack controls, perturbations or replicates.
    """
    options = options or ScreenOptions()
    columns, wanted = choose_axes(screen, options)
    design = design_of(screen, options, wanted)
    half = assign_halves(screen, options)[design.rows]
    halves = [half == 0, half == 1]
    whole, *others = _estimate(screen, options, design, columns, halves if _can_split(design, halves) else [])
    return whole, (others[0], others[1]) if others else None


def _fewest_in_half(design: Design) -> int:
    return max(1 if design.holds_samples else 2, design.min_cells // 2)


def _can_split(design: Design, halves: list[np.ndarray]) -> bool:
    enough = np.minimum(*(half @ design.groups for half in halves)) >= _fewest_in_half(design)
    return bool((enough[:-1] & design.is_reported).any() and (enough[-1] or design.has_several))


def _estimate(
    screen: Screen, options: ScreenOptions, design: Design, columns: np.ndarray, halves: list[np.ndarray]
) -> list[Effects]:
    """Return the effects of all the design's cells, and then those of the halves if both can be had."""
    parts = [np.ones(len(design.rows), dtype=bool), *halves]
    needed = _needed_bytes(screen, design, len(columns), len(parts))
    check_memory(needed, options.max_memory_gb, "This table of effects", "List fewer `genes`")
    survey = survey_cells(screen, design, columns)
    sums, sizes = sum_cells(screen, design, survey, parts)

    n_cells = (sizes > 0) @ design.groups
    is_kept = design.is_reported & (n_cells[:-1] >= design.min_cells)
    if not (n_cells[-1] or design.has_several):
        raise InputError(
            "Every control is without counts or has a value that is not finite. Check the values, or choose "
            "another `layer`."
        )
    require_some(is_kept, {TOO_FEW_CELLS: list(design.perturbations)}, design.min_cells)
    results: list[Effects] = []
    for part in parts:
        is_half = part is not parts[0]
        try:
            table = estimate_table(design, survey, sums.pop(0), sizes * part, in_sample=not halves)
        except InputError:  # a half without replicates
            if not is_half:
                raise
            return results[:1]
        fewest = _fewest_in_half(design) if is_half else design.min_cells
        details = summary.describe(screen, design, survey, sizes, part, is_kept) | {"kind": options.kind}
        results.append(
            summary.as_effects(screen, design, survey, table, sizes * part, columns, is_kept, fewest, details)
        )
    summary.log_effects(results[0])
    return results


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

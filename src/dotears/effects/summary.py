"""The `Effects` with their tables of guides and genes, and the account of how they were made."""

import logging
from typing import Any

import numpy as np
import pandas as pd

from dotears._support.wording import counted, format_names
from dotears.core.effects.effects import DIRECTIONS, LOG2_FOLD_CHANGE, Effects
from dotears.core.screen import Screen
from dotears.effects.agreement import DISAGREES, WEAK_ON_TARGET
from dotears.effects.columns import gene_positions
from dotears.effects.corrections import ContrastTable, target_places
from dotears.effects.design import TOO_FEW_CELLS, Design
from dotears.effects.survey import Survey
from dotears.io.reading import describe_left_out

log = logging.getLogger(__name__)

CONTROL_OWNER = "control"
UNUSABLE = "no counts, or non-finite values"
DYING = "dying, by their mitochondrial counts"
NON_FINITE = "non-finite values"
CONSTANT = "no counts, or constant"

_WEAK = {"down": "weak knockdown", "up": "weak activation"}


def describe(
    screen: Screen,
    design: Design,
    survey: Survey,
    sizes: np.ndarray,
    dying: np.ndarray,
    part: np.ndarray,
    is_kept: np.ndarray,
) -> dict[str, Any]:
    """Return the `details` of the effects in the cells of the mask `part`."""
    used = part & (sizes > 0)
    lost = {UNUSABLE: int((part & (sizes == 0) & ~dying).sum()), DYING: int((part & dying).sum())}
    perturbations_left_out = dict(design.perturbations_left_out)
    if emptied := [design.perturbations[number] for number in np.flatnonzero(design.is_reported & ~is_kept)]:
        perturbations_left_out[TOO_FEW_CELLS] = [*perturbations_left_out.get(TOO_FEW_CELLS, []), *emptied]
    return {
        "units": "samples" if design.holds_samples else "cells",
        "counts": screen.holds_counts,
        "cells": int(used.sum()),
        "controls": int((used & design.is_control).sum()),
        "cells_with_several": int((used & (np.diff(design.groups.indptr) > 1)).sum()),
        "batches": len(np.unique(design.batch[used])),
        "covariates": [] if screen.covariates is None else [str(name) for name in screen.covariates],
        "joint_model": design.is_joint,
        "min_cells": design.min_cells,
        "dominant_genes": [screen.genes[column] for column in survey.dominant],
        "reference_genes": len(survey.reference),
        "tiny_panel": survey.is_tiny_panel,
        "cells_left_out": design.cells_left_out | {why: n_cells for why, n_cells in lost.items() if n_cells},
        "perturbations_left_out": perturbations_left_out,
    }


def as_effects(
    screen: Screen,
    design: Design,
    survey: Survey,
    table: ContrastTable,
    sizes: np.ndarray,
    columns: np.ndarray,
    is_kept: np.ndarray,
    fewest: int,
    details: dict[str, Any],
) -> Effects:
    """Return these genes and perturbations of the table, whose arrays are used up.

    A perturbation with fewer cells than `fewest` keeps its row, and is unknown.
    """
    n_cells = ((sizes > 0) @ design.groups).astype(int)
    table.values[n_cells < fewest], table.errors[n_cells < fewest] = np.nan, np.inf
    guides = _guide_table(design, survey, table, sizes)
    is_shown = np.append(is_kept, True)[design.guides.owner]
    rows, places = np.flatnonzero(is_kept), np.searchsorted(survey.columns, columns)
    genes = pd.Index([screen.genes[column] for column in columns], name="gene")
    names = pd.Index([design.perturbations[number] for number in rows], name="perturbation")

    def frame(array: np.ndarray, some: np.ndarray, index: pd.Index) -> pd.DataFrame:
        return pd.DataFrame(_picked(array, some, places), index, genes, copy=False)

    by_guide = {}
    if len(compared := np.flatnonzero(is_shown[design.guides.is_compared])):
        index = guides.index[design.guides.is_compared][compared]
        by_guide = {
            name: frame(getattr(table, name), compared, index) for name in ("guide_values", "guide_errors")
        }
    n_guides = np.bincount(design.guides.owner, guides["cells"] > 0, len(n_cells)).astype(int)
    is_spoilt, is_unknown = np.isin(columns, survey.spoilt), np.isnan(table.noise[places])
    genes_left_out = {NON_FINITE: list(genes[is_spoilt]), CONSTANT: list(genes[is_unknown & ~is_spoilt])}
    mean = table.mean[places] + (0 if survey.centre is None else survey.centre[places])
    effects = Effects(
        frame(table.values, rows, names),
        frame(table.errors, rows, names),
        unit=LOG2_FOLD_CHANGE if screen.holds_counts else "as given",
        direction=DIRECTIONS.get(details["kind"]),
        simulated=screen.simulated,
        perturbations=pd.DataFrame({"cells": n_cells[rows], "guides": n_guides[rows]}, names),
        var=pd.DataFrame(
            {"mean": np.where(is_spoilt, np.nan, mean), **gene_positions(screen.var, columns)}, genes
        ),
        residual_sample=_picked(table.residuals, np.arange(len(table.residuals)), places),
        details=details | {"genes_left_out": {why: some for why, some in genes_left_out.items() if some}},
        guides=None if screen.guides is None else guides[is_shown].copy(),
        **by_guide,
    )
    if effects.guides is not None and effects.direction:
        effects.guides["flag"] = effects.guides["flag"].replace(WEAK_ON_TARGET, _WEAK[effects.direction])
    return effects


def log_effects(effects: Effects) -> None:
    """Log what was estimated, from what, and what was left out."""
    details, table = effects.details, effects.perturbations
    if not details["counts"]:
        log.info("There are no raw counts, so effects are differences of means of the values as they are.")
    if details["dominant_genes"]:
        log.info(
            "These genes hold too many counts to measure a cell's depth by: %s.",
            format_names(details["dominant_genes"]),
        )
    if details["cells_with_several"]:
        n_several = counted(details["cells_with_several"], "cell")
        log.info("Several perturbations in %s count through a joint model.", n_several)
    log.info(
        "Effects of %s on %s, from %s with %s. %s of them worked%s.",
        counted(len(table), "perturbation"),
        counted(effects.values.shape[1], "gene"),
        counted(details["cells"], details["units"].removesuffix("s")),
        counted(details["controls"], "control"),
        f"{int(table['worked'].sum()):,}",
        {
            "down": ", in a screen that lowers its targets",
            "up": ", in a screen that activates its targets",
            None: "",
        }[effects.direction],
    )
    for fault in effects.faults:
        log.warning("%s", fault["sentence"])
    if details["tiny_panel"]:
        log.warning(
            "Only %s have counts, which is few to tell a cell's depth from its response. If you can, use "
            "a file with all the genes.",
            counted(details["reference_genes"], "gene"),
        )
    if details["cells_left_out"]:
        log.warning("Cells left out of the effects: %s.", describe_left_out(details["cells_left_out"]))
    for reason, names in details["perturbations_left_out"].items():
        limit = f", fewer than `min_cells`, {details['min_cells']}" if reason == TOO_FEW_CELLS else ""
        log.warning("Perturbations left out (%s%s): %s.", reason, limit, format_names(names))
    for reason, names in details["genes_left_out"].items():
        level = logging.WARNING if reason == NON_FINITE else logging.INFO
        log.log(level, "Genes with unknown effects (%s): %s.", reason, format_names(names))
    strays = [] if effects.guides is None else effects.guides.index[effects.guides["flag"] == DISAGREES]
    if len(strays):
        log.info(
            "Guides that disagree with their target's others, and widen its errors: %s.", format_names(strays)
        )


def _guide_table(design: Design, survey: Survey, table: ContrastTable, sizes: np.ndarray) -> pd.DataFrame:
    guides = design.guides
    compared, targets = guides.is_compared, target_places(design, survey)[guides.owner]
    is_only = np.bincount(guides.owner)[guides.owner] == 1
    target_effect = np.where(is_only, table.values[guides.owner, targets], np.nan)
    target_effect[compared] = table.guide_values[np.arange(compared.sum()), targets[compared]]
    agreement = np.full(len(compared), np.nan)
    flag = np.where(is_only, "only guide", "not compared").astype(object)
    agreement[compared] = table.agreement
    flag[compared] = table.flags
    return pd.DataFrame(
        {
            "perturbation": np.array([*design.perturbations, CONTROL_OWNER], dtype=object)[guides.owner],
            "cells": ((sizes > 0) @ guides.cells).astype(int),
            "target_effect": np.where(targets >= 0, target_effect, np.nan),
            "agreement": agreement,
            "flag": flag,
        },
        pd.Index(guides.names, name="guide"),
    )


def _picked(array: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return these rising rows and these columns. With all columns they move up in place, to spare a copy."""
    if not np.array_equal(columns, np.arange(array.shape[1])):
        return array[np.ix_(rows, columns)]
    for place in np.flatnonzero(rows != np.arange(len(rows))):
        array[place] = array[rows[place]]
    return array[: len(rows)]

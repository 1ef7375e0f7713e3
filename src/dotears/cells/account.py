"""The tables and the few lines that say what was read, what was left out and why."""

import logging
from typing import Any

import numpy as np
import pandas as pd

from dotears._support.wording import counted, format_names
from dotears.cells import selection as reasons
from dotears.cells.candidate_cells import CONSTANT, NON_FINITE
from dotears.cells.normalise import FEW_CONTROLS
from dotears.cells.selection import Candidates
from dotears.cells.view import SquareView
from dotears.core.square import CONTROL, SquareScreen
from dotears.io.reading import describe_left_out, log_reading

log = logging.getLogger(__name__)

_LARGE_SHARE = 0.05
_FAULTS = (reasons.TOO_FEW_CELLS, CONSTANT, NON_FINITE, reasons.SHARED_NAME, reasons.DATE)


def selection_table(
    view: SquareView,
    candidates: Candidates,
    variance: np.ndarray,
    rejected: dict[str, str],
    screen: SquareScreen,
) -> pd.DataFrame:
    """Return a row for each gene, target and listed name: the selected first, in the network's order."""
    table = pd.DataFrame(
        {"selected": False, "reason": candidates.reasons, "cells": view.sizes, "variance": np.nan},
        index=pd.Index(view.genes, name="gene"),
    )
    table.iloc[candidates.columns, table.columns.get_loc("variance")] = variance
    table.loc[table["reason"] == "", "reason"] = reasons.LOW_VARIANCE
    table.loc[(table["reason"] == reasons.LOW_VARIANCE) & (table["variance"] == 0), "reason"] = CONSTANT
    table.loc[(table["reason"] == reasons.LOW_VARIANCE) & table["variance"].isna(), "reason"] = NON_FINITE
    table.loc[list(rejected), "reason"] = list(rejected.values())

    chosen = table.loc[list(screen.genes)].assign(selected=True)
    chosen["reason"] = "listed" if candidates.listed else "highest variance"
    without = screen.knockdown_sizes == 0
    chosen.loc[without, "reason"] = f"listed, {reasons.NO_KNOCKDOWN}"
    chosen.loc[without & (chosen["cells"] > 0), "reason"] = f"listed, {reasons.TOO_FEW_CELLS}"
    others = {name: (why, 0) for name, why in candidates.unknown.items()}
    others |= view.unmatched
    absent = pd.DataFrame(
        [(name, False, why, cells, np.nan) for name, (why, cells) in others.items()],
        columns=["gene", *table.columns],
    )
    rest = table.drop(index=chosen.index).reset_index()
    rest = pd.concat([rest, absent] if others else [rest]).sort_values(
        ["variance", "gene"], ascending=[False, True]
    )
    return pd.concat([chosen.reset_index(), rest], ignore_index=True)


def knockdown_table(screen: SquareScreen) -> pd.DataFrame:
    """Return each perturbed gene's `strength`, its fall in standard deviations, and `remaining` share."""
    controls, rows = screen.rows_of(CONTROL), []
    for column in np.flatnonzero(screen.knockdown_sizes).tolist():
        cells = screen.rows_of(column)
        before, after = (screen.values[group, column].astype(float) for group in (controls, cells))
        remaining = np.nan
        with np.errstate(divide="ignore", invalid="ignore"):
            if screen.counts is not None and screen.totals is not None:
                shares = [
                    np.mean(screen.counts[group, column] / screen.totals[group])
                    for group in (controls, cells)
                ]
                remaining = shares[1] / shares[0]
            strength = (before.mean() - after.mean()) / before.std(ddof=1)
        rows.append((screen.genes[column], len(cells), strength, remaining))
    return pd.DataFrame(rows, columns=["gene", "cells", "strength", "remaining"])


def thin_batches(screen: SquareScreen) -> int:
    """Return how many batches have too few controls to be z-scored against their own alone."""
    if screen.batch is None:
        return 0
    controls = np.bincount(screen.batch, weights=screen.target == CONTROL)
    return int((controls[np.unique(screen.batch)] < FEW_CONTROLS).sum())


def mean_share(screen: SquareScreen) -> float:
    """Return the part of the controls' counts that a selected gene makes up, on average."""
    assert screen.counts is not None and screen.totals is not None
    is_control = screen.target == CONTROL
    counts = screen.counts.sum(axis=1, dtype=np.float64)[is_control].sum()
    return float(counts / screen.totals[is_control].sum() / len(screen.genes))


def log_account(summary: dict[str, Any], selection: pd.DataFrame, candidates: Candidates) -> None:
    """Log how the screen was read, which genes were selected, and what was left out."""
    log_reading(summary)
    how = "as listed" if candidates.listed else "by variance in the controls"
    if not candidates.listed and summary["genes"] < candidates.wanted:
        how = f"(all that are usable, fewer than {candidates.wanted:,})"
    lost = summary["cells_left_out"]
    ribosomal = int((selection["reason"] == reasons.RIBOSOMAL).sum())
    log.info(
        "Selected %s %s, with %s and %s.%s%s",
        counted(summary["genes"], "gene"),
        how,
        counted(summary["cells"] - summary["controls"], "perturbed cell"),
        counted(summary["controls"], "control"),
        f" Left out {counted(ribosomal, 'ribosomal-protein gene')}." if ribosomal else "",
        f" Cells left out: {describe_left_out(lost)}." if lost else "",
    )
    for line in _warnings(summary, selection, candidates):
        log.warning("%s", line)


def _warnings(summary: dict[str, Any], selection: pd.DataFrame, candidates: Candidates) -> list[str]:
    def genes(reason: str) -> list[str]:
        return selection.loc[selection["reason"] == reason, "gene"].tolist()

    fewest = f"fewer than `min_cells`, {candidates.min_cells}"
    causes = {reason: reason for reason in _FAULTS} | {reasons.TOO_FEW_CELLS: f"too few cells, {fewest}"}
    lines = [
        f"Genes left out ({why}): {format_names(genes(reason))}."
        for reason, why in causes.items()
        if genes(reason)
    ]
    if unknown := [name for name, why in candidates.unknown.items() if why == reasons.NOT_MEASURED]:
        lines.append(f"Listed genes left out (not measured): {format_names(unknown)}.")
    for reason, why in (
        (reasons.NO_KNOCKDOWN, "no perturbation"),
        (reasons.TOO_FEW_CELLS, causes[reasons.TOO_FEW_CELLS]),
    ):
        if listed := genes(f"listed, {reason}"):
            lines.append(
                f"Listed genes with {why}: {format_names(listed)}. "
                "Methods that need every gene perturbed leave them out."
            )
    if cells := summary["cells_left_out"].get(NON_FINITE):
        lines.append(f"Left out {counted(cells, 'cell')} with non-finite values (NaN or infinite).")
    if thin := summary["thin_batches"]:
        lines.append(
            f"Fewer than {FEW_CONTROLS} controls in {counted(thin, 'batch')} of "
            f"{summary['batch_key'] or summary['condition_key']!r}: the other batches' controls stand in, "
            "so a batch effect there can pass for a perturbation's."
        )
    if (summary["mean_share"] or 0) > _LARGE_SHARE:
        lines.append(
            f"A selected gene holds {summary['mean_share']:.0%} of a cell's counts on average, so scaling by "
            "the total moves the others against it. If you can, use a file with all the genes."
        )
    if covariates := summary["covariates"]:
        lines.append(
            f"`covariates` ({format_names(covariates)}) adjust the effects and what is fitted to those, but "
            "not the methods that fit cells. For these, name a column of groups with `condition_key`."
        )
    if unsplit := summary["not_split"]:
        lines.append(
            "Left out of the held-out scores, with too few cells or guides to split: "
            f"{format_names(unsplit)}."
        )
    return lines

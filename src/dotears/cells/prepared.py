"""The part of a screen that a study needs: read once, kept small, and saved between runs."""

import json
from contextlib import ExitStack
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dotears._support.atomic import replacing
from dotears._support.errors import InputError
from dotears._support.wording import format_names
from dotears.cells import account
from dotears.cells.candidate_cells import CandidateCells
from dotears.cells.gathering import gather
from dotears.cells.selection import find_candidates, require_enough
from dotears.cells.view import SquareView
from dotears.core.square import CONTROL, SquareScreen
from dotears.io.formats.opening import ScreenData, open_screen
from dotears.io.options import ScreenOptions
from dotears.io.reading import describe_left_out, find_layout
from dotears.io.stores import refusing_damage

_FORMAT = "dotears extract 1"


@dataclass(frozen=True, eq=False)
class PreparedScreen:
    """The cells that were read for the square view, and the tables that say why."""

    _cells: CandidateCells
    selection: pd.DataFrame  # gene, selected, reason, cells, variance
    knockdowns: pd.DataFrame  # gene, cells, strength, remaining
    summary: dict[str, Any]

    def screen(self) -> SquareScreen:
        """Return all the usable cells of the selected genes."""
        cells = self._cells
        columns = pd.Index(cells.genes).get_indexer(self.selection.loc[self.selection["selected"], "gene"])
        rows, _ = cells.usable_rows(np.ones(len(cells.target), dtype=bool), columns, cells.min_cells)
        return cells.screen(rows, columns)

    def fold(self, half: int) -> tuple[SquareScreen, SquareScreen]:
        """Return this half to fit on, and the other to test on.

        The genes are selected in the first. Each is normalised against its own controls: shared ones
        would put the same error into both halves' mean shifts, which would then seem to replicate.
        """
        cells = self._cells
        if half not in (0, 1) or cells.half is None or cells.half_rankings is None:
            raise ValueError("The folds are 0 and 1, of a screen that was read with halves=True.")
        unsplit, fewest = _unsplit(cells), _fewest_in_half(cells)
        ranking = cells.half_rankings[half]
        ranking = ranking if cells.listed else ranking[~np.isin(ranking, unsplit)]
        splits = ~np.isin(cells.target, unsplit)
        train, test = (splits & (cells.half == side) for side in (half, 1 - half))
        columns = cells.choose(train, ranking, fewest).columns
        rows = [cells.usable_rows(side, columns, fewest)[0] for side in (train, test)]
        is_control = [cells.target[side] == CONTROL for side in rows]
        if len(columns) < 2 or any(side.sum() < 2 or side.all() for side in is_control):
            raise InputError(
                f"The cells cannot be split by {self.summary['split_by']}: each half needs controls, "
                f"2 usable genes and perturbations of {fewest} cells."
                + (" Set `split_by` to cell." if self.summary["split_by"] == "guide" else "")
            )
        # A normalised file was z-scored against both halves' controls. Doing it again in each undoes that.
        zscore = self.summary["halves_zscored_again"]
        return cells.screen(rows[0], columns, zscore), cells.screen(rows[1], columns, zscore)


def prepare_screen(
    data: ScreenData,
    options: ScreenOptions,
    *,
    normalised: ScreenData | None = None,
    halves: bool = True,
) -> PreparedScreen:
    """Find a screen's layout, select its genes and read their cells. `halves` prepares `fold` too."""
    with ExitStack() as files:
        opened = files.enter_context(open_screen(data, options))
        view = SquareView(find_layout(opened, options))
        candidates = find_candidates(view, options)
        require_enough(view, candidates, options)
        second = None if normalised is None else files.enter_context(open_screen(normalised, options))
        cells, variance = gather(view, candidates, second, options, halves)

    everyone = np.ones(len(cells.target), dtype=bool)
    choice = cells.choose(everyone, cells.ranking, cells.min_cells)
    rejected = {cells.genes[column]: why for column, why in choice.rejected.items()}
    causes = format_names(f"{gene} ({why})" for gene, why in rejected.items())
    rows, lost = cells.usable_rows(everyone, choice.columns, cells.min_cells)
    if len(choice.columns) < 2 or (cells.target[rows] == CONTROL).all():
        raise InputError(
            f"Too little of {opened.name} can be used: a network needs 2 genes and a perturbation. "
            f"Genes left out: {causes}. Cells left out: {describe_left_out(lost)}. "
            "Check the values, or choose another `layer`."
        )
    if opened.prepared and options.genes is None and rejected:
        raise InputError(
            f"Every column of {opened.name} must be usable, since they are known by position. These are not: "
            f"{causes}. Remove them, or list the others with `genes`."
        )
    screen = cells.screen(rows, choice.columns)

    summary = view.summary()
    summary["cells_left_out"] |= lost
    if second is not None:
        summary["values_layer"] = "the normalised file"
    summary |= {
        "values": cells.treatment,
        "genes": len(screen.genes),
        "genes_listed": candidates.listed,
        "knockdowns": int(np.count_nonzero(screen.knockdown_sizes)),
        "cells": len(rows),
        "controls": len(screen.rows_of(CONTROL)),
        "min_cells": cells.min_cells,
        "thin_batches": 0 if cells.treatment == "as they are" else account.thin_batches(screen),
        "mean_share": account.mean_share(screen) if cells.treatment == "normalised" else None,
        "split_by": options.split_by if halves else None,
        "not_split": [cells.genes[column] for column in _unsplit(cells) if column in cells.target[rows]],
        "halves_zscored_again": second is not None and bool(screen.values.min() < 0),
    }
    selection = account.selection_table(view, candidates, variance, rejected, screen)
    account.log_account(summary, selection, candidates)
    return PreparedScreen(cells, selection, account.knockdown_table(screen), summary)


def save_prepared(prepared: PreparedScreen, path: str | Path) -> None:
    """Write a prepared screen to one file, atomically."""
    parts = {field.name: getattr(prepared._cells, field.name) for field in fields(CandidateCells)}
    arrays: dict[str, Any] = {name: part for name, part in parts.items() if isinstance(part, np.ndarray)}
    header = {
        "format": _FORMAT,
        "pool": {name: part for name, part in parts.items() if name not in arrays},
        "selection": prepared.selection.to_dict("list"),
        "knockdowns": prepared.knockdowns.to_dict("list"),
        "summary": prepared.summary,
    }
    with replacing(path) as partial, partial.open("wb") as file:
        np.savez(file, header=np.frombuffer(json.dumps(header).encode(), dtype=np.uint8), **arrays)


def load_prepared(path: str | Path) -> PreparedScreen:
    """Return what `save_prepared` wrote."""
    with (
        refusing_damage(str(path)),
        Path(path).open("rb") as file,
        np.load(file, allow_pickle=False) as archive,
    ):
        header = json.loads(archive["header"].tobytes()) if "header" in archive else {}
        if header.get("format") != _FORMAT:
            raise InputError(
                f"{path} is not a prepared screen that this version can read. Delete it and run again."
            )
        parts = header["pool"] | {name: archive[name] for name in archive if name != "header"}
    cells = CandidateCells(**parts | {"genes": tuple(parts["genes"])})
    return PreparedScreen(
        cells, pd.DataFrame(header["selection"]), pd.DataFrame(header["knockdowns"]), header["summary"]
    )


def _fewest_in_half(cells: CandidateCells) -> int:
    return max(2, cells.min_cells // 2)


def _unsplit(cells: CandidateCells) -> np.ndarray:
    """Return the genes whose perturbation has too few cells in one of the halves, by the labels alone."""
    if cells.half is None:
        return np.array([], dtype=np.intp)
    sizes = [
        np.bincount(cells.target[cells.half == side] - CONTROL, minlength=len(cells.genes) + 1)
        for side in (0, 1)
    ]
    return np.flatnonzero(np.minimum(*sizes)[1:] < _fewest_in_half(cells))

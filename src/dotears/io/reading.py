"""From a user's data to a `Screen`, with an account of the choices that were made."""

import logging
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from dotears._support.wording import counted, format_names
from dotears.core.effects.checks import check_name_lengths
from dotears.core.screen import Guides, Screen, one_hot
from dotears.core.square import CONTROL, SquareScreen
from dotears.io.formats.opening import ScreenData, open_screen
from dotears.io.labels import pseudobulk
from dotears.io.labels.batches import find_batches
from dotears.io.labels.cell_table import with_cell_table
from dotears.io.labels.columns import count_groups, encode, find_column
from dotears.io.labels.guides import (
    assignment_by_guides,
    find_guide_key,
    perturbations_of,
    read_guides,
    stated_perturbations,
)
from dotears.io.labels.label_sources import label_warnings, read_labels
from dotears.io.labels.library import library_counts
from dotears.io.labels.parsing import CONTROLS, SEVERAL
from dotears.io.labels.targets import Targets
from dotears.io.labels.wanted_cells import find_condition_key, wanted_cells
from dotears.io.layers import Layers, find_layers, layer_warnings, screen_matrix
from dotears.io.matrix import Matrix
from dotears.io.opened import OpenedFile
from dotears.io.options import ScreenOptions
from dotears.io.symbols import namings

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Layout:
    """A screen, and where in its file each part was found."""

    opened: OpenedFile
    layers: Layers
    targets: Targets
    screen: Screen
    batch_key: str | None
    guide_key: str | None
    condition_key: str | None
    cells_left_out: dict[str, int]  # by their reason
    notes: list[str]  # how the labels were come by
    warnings: list[str]

    def summary(self) -> dict[str, Any]:
        """Return the counts and choices, as values that JSON holds."""
        targets, screen = self.targets, self.screen
        used = screen.is_used
        conditions = [] if screen.condition is None else sorted(screen.condition[used].unique())
        return {
            "file_cells": len(used),
            "file_genes": len(screen.genes),
            "file_controls": int(screen.is_control.sum()),
            "targets": len(screen.perturbations),
            "measured_targets": int((screen.target_columns >= 0).sum()),
            "target_key": targets.key,
            "target_id_key": targets.id_key,
            "control": targets.controls,
            "gene_key": str(targets.measured.key),
            "batch_key": self.batch_key,
            "batches": 1 if screen.batch is None else count_groups(screen.batch[used]),
            "guide_key": self.guide_key,
            "condition_key": self.condition_key,
            "conditions": conditions,
            "covariates": [] if screen.covariates is None else list(map(str, screen.covariates)),
            "counts_layer": self.layers.counts,
            "values_layer": self.layers.values,
            "values": self.layers.treatment,
            "cells_left_out": dict(self.cells_left_out),
            "notes": self.notes,
            "warnings": self.warnings,
            "simulated": self.opened.simulated,
        }


def find_layout(opened: OpenedFile, options: ScreenOptions) -> Layout:
    """Find a screen's values, perturbations, guides, batches and conditions."""
    obs, from_table = with_cell_table(opened.obs, options)
    layers = find_layers(opened, options)
    var = opened.layers[layers.values].var
    obs, targets, notes = read_labels(opened, obs, from_table, namings(var, options.gene_key), options)
    genes = _distinct_names(targets)
    perturbations, target_columns, assignment = targets.assign(genes)
    check_name_lengths([*genes, *perturbations], opened.name)
    covariates = [find_column(obs, key, "covariates") for key in options.covariates or ()]
    matrix, holds_counts = screen_matrix(opened, layers, options)
    screen = Screen(
        genes=tuple(genes),
        perturbations=perturbations,
        target_columns=target_columns,
        cell_names=obs.index,
        assignment=assignment,
        is_control=targets.cells_that_are(CONTROLS),
        matrix=matrix,
        holds_counts=holds_counts,
        covariates=obs[covariates] if covariates else None,
        var=var,
        simulated=opened.simulated,
    )
    if guide_key := find_guide_key(obs, screen.is_used, targets, options):
        screen = _with_guides(screen, obs[guide_key], targets)
        if options.guide_library and screen.guides:
            reads = library_counts(options.guide_library, screen.guides.names)
            screen = replace(screen, guides=replace(screen.guides, library_counts=reads))
    if options.units == "samples" or (options.units is None and pseudobulk.is_bulk(screen)):
        screen = replace(screen, holds_samples=True)
        notes += [] if options.units else ["The rows are few and deep, so they are read as bulk samples."]
    elif options.units is None and not opened.prepared and (sign := pseudobulk.sign_in_design(obs, screen)):
        raise pseudobulk.refusal(opened.name, sign)
    if len(targets.controls) > 1:
        screen = replace(screen, control_label=pd.Categorical.from_codes(*encode(obs[targets.key])))
    condition_key = find_condition_key(obs, options)
    screen, left_out, warnings = wanted_cells(screen, obs, targets, condition_key, options)
    batches = find_batches(screen, obs, options, (targets.key, targets.id_key, guide_key, condition_key))
    screen, batch_key = batches.screen, " × ".join(map(str, batches.keys)) or None
    warnings += [*label_warnings(targets), *layer_warnings(opened, layers, targets, options)]
    notes = [*opened.notes, *layers.notes, *notes, *batches.notes]
    return Layout(
        opened, layers, targets, screen, batch_key, guide_key, condition_key, left_out, notes, warnings
    )


def _with_guides(screen: Screen, column: pd.Series, targets: Targets) -> Screen:
    """Return the screen with this column's guides, which also resolve the cells labelled `multiple`."""
    names, assignment = screen.perturbations, screen.assignment
    stated = stated_perturbations(targets, screen.genes, names) if column.name == targets.key else {}
    guides = read_guides(column, names, assignment, screen.is_control, stated)
    if (unnamed := targets.cells_that_are(SEVERAL)).any():
        assignment = assignment + assignment_by_guides(guides, unnamed, len(names))
        assignment.sort_indices()
    return replace(screen, assignment=assignment, guides=guides)


def _distinct_names(targets: Targets) -> list[str]:
    """Return a name for each column. A shared symbol stays with its only target; the others get their id."""
    symbols, ids = targets.measured.symbols.names, targets.measured.ids.names
    targeted = {target.column for target in targets.distinct if target.column >= 0}
    uses, id_uses = Counter(symbols), Counter(ids)
    uses_as_target = Counter(symbols[column] for column in targeted)
    names = []
    for column, symbol in enumerate(symbols):
        if uses[symbol] == 1 or (column in targeted and uses_as_target[symbol] == 1):
            names.append(symbol)
        else:
            names.append(f"{symbol} ({ids[column] if ids and id_uses[ids[column]] == 1 else column})")
    return names


@contextmanager
def read_screen(data: ScreenData, options: ScreenOptions) -> Iterator[Screen]:
    """Open a screen and read its labels. Its values can be read until the block ends."""
    with open_screen(data, options) as opened:
        layout = find_layout(opened, options)
        summary = layout.summary()
        if layout.screen.holds_counts:
            summary |= {"values_layer": summary["counts_layer"], "values": "normalised"}
        log_reading(summary)
        if layout.cells_left_out:
            log.info("Cells left out: %s.", describe_left_out(layout.cells_left_out))
        yield layout.screen


def screen_of(square: SquareScreen) -> Screen:
    """Return the two-axis screen with the cells of a square one, such as a simulation's."""
    columns = np.flatnonzero(square.knockdown_sizes)
    codes = np.where(square.target == CONTROL, CONTROL, np.searchsorted(columns, square.target))
    assignment = one_hot(codes, len(columns))
    guides: Guides | None = None
    if square.guide is not None:
        numbers, guide = np.unique(square.guide, return_inverse=True)
        carried = one_hot(guide, len(numbers))
        names = tuple(f"guide{number}" for number in numbers)
        guides = Guides(names, carried, perturbations_of(carried, assignment, codes == CONTROL))
    has_all_genes = (
        square.counts is None
        or square.totals is None
        or np.allclose(square.counts.sum(axis=1, dtype=float), square.totals)
    )
    return Screen(
        genes=square.genes,
        perturbations=tuple(square.genes[column] for column in columns),
        target_columns=columns,
        cell_names=pd.RangeIndex(len(codes)),
        assignment=assignment,
        is_control=codes == CONTROL,
        matrix=Matrix(square.values if square.counts is None else square.counts, "the screen"),
        holds_counts=square.counts is not None,
        guides=guides,
        batch=square.batch,
        totals=None if has_all_genes else square.totals,
        simulated=square.simulated,
    )


def describe_targets(summary: dict[str, Any]) -> str:
    """Return where the targets and the genes' names were found."""
    matched = f"by id ({summary['target_id_key']!r})" if summary["target_id_key"] else "by name"
    names = "the index of var" if summary["gene_key"] == "index" else repr(summary["gene_key"])
    return f"in {summary['target_key']!r}, matched {matched}; gene names in {names}"


def describe_values(summary: dict[str, Any]) -> str:
    """Return which matrices are used, and how."""
    layer, counts = summary["values_layer"], summary["counts_layer"]
    done = {"normalised": "normalised", "z-scored": "z-scored against the controls"}
    treatment = done.get(summary["values"], "used as they are")
    if layer == counts:
        return f"raw counts in {layer}, {treatment}"
    return f"values in {layer}, {treatment}; " + (f"raw counts in {counts}" if counts else "no raw counts")


def describe_batches(summary: dict[str, Any]) -> str:
    """Return the groups that each have controls of their own."""
    keys = " × ".join(repr(summary[key]) for key in ("batch_key", "condition_key") if summary[key])
    return f"{counted(summary['batches'], 'batch')} in {keys}" if keys else "no batches"


def describe_left_out(cells: dict[str, int]) -> str:
    """Return the numbers of cells with their reasons."""
    return ", ".join(f"{number:,} ({why})" for why, number in cells.items()) or "none"


def log_reading(summary: dict[str, Any]) -> None:
    """Log what was found in a screen, the choices that were made, and the doubts."""
    log.info(
        "%s: %s × %s. Targets %s; controls %s; %s; %s.",
        "Simulated screen" if summary["simulated"] else "Screen",
        counted(summary["file_cells"], "cell"),
        counted(summary["file_genes"], "gene"),
        describe_targets(summary),
        format_names(map(repr, summary["control"]), 4),
        describe_batches(summary),
        describe_values(summary),
    )
    for line in summary["notes"]:
        log.info("%s", line)
    for line in summary["warnings"]:
        log.warning("%s", line)

"""Which genes and perturbations the option `genes` asks for, and what is known of the genes."""

import logging
from collections.abc import Sequence

import numpy as np
import pandas as pd

from dotears._support.errors import InputError
from dotears._support.wording import format_names
from dotears.cells.selection import is_ribosomal, rank, variances
from dotears.core.screen import Screen
from dotears.effects.design import fewest_cells
from dotears.io.gene_lists import typed_genes
from dotears.io.options import ALL_GENES, ScreenOptions
from dotears.io.symbols import Symbols, namings
from dotears.io.tables import heading_key

log = logging.getLogger(__name__)

_POSITION_KEYS = {
    "chromosome": ("chromosome", "chrom", "chr", "seqnames", "seqname", "chromosome name"),
    "start": ("start", "gene start", "start position", "chrom start"),
    "end": ("end", "gene end", "end position", "chrom end", "stop"),
}


def choose_axes(screen: Screen, options: ScreenOptions) -> tuple[np.ndarray, np.ndarray]:
    """Return the wanted genes as columns, in the result's order, and the mask of wanted perturbations."""
    every = np.ones(len(screen.perturbations), dtype=bool)
    if options.genes is None or options.genes == ALL_GENES:
        return np.arange(len(screen.genes)), every
    if isinstance(options.genes, int):
        columns = _most_variable_targets(screen, options.genes, options)
        return columns, np.isin(screen.target_columns, columns)
    return _listed(screen, options.genes), every


def gene_positions(var: pd.DataFrame | None, columns: np.ndarray) -> dict[str, np.ndarray]:
    """Return these genes' chromosome, start and end, as far as `var` has them under a usual name."""
    by_key = {} if var is None else {heading_key(name): column for name, column in var.items()}
    positions = {}
    for name, spellings in _POSITION_KEYS.items():
        if found := [by_key[key] for key in map(heading_key, spellings) if key in by_key]:
            column = found[0].iloc[columns].astype(object)
            if name == "chromosome":
                positions[name] = column.map(str, na_action="ignore").to_numpy()
            else:
                positions[name] = pd.to_numeric(column, errors="coerce").to_numpy(float)
    return positions if "chromosome" in positions else {}


def _most_variable_targets(screen: Screen, n_genes: int, options: ScreenOptions) -> np.ndarray:
    """Return the paper's selection: the perturbed genes, not ribosomal, that vary most in the controls."""
    min_cells = fewest_cells(screen, options)
    enough = screen.perturbation_sizes >= min_cells
    columns = np.unique(screen.target_columns[enough & (screen.target_columns >= 0)])
    columns = (
        columns[[not is_ribosomal(screen.genes[column], options) for column in columns]]
        if len(columns)
        else columns
    )
    if not len(columns):
        raise InputError(
            f"A number for `genes` selects among the genes that are measured and perturbed in {min_cells} "
            "cells or more, and there are none. Set `genes` to all, or to a list of names."
        )
    rows = np.flatnonzero(screen.is_control if screen.is_control.sum() > 1 else screen.multiplicity > 0)
    spread = variances(screen.matrix.power_sums(rows, columns, np.zeros(len(rows))).sum(axis=1))
    return columns[rank(spread, [screen.genes[column] for column in columns])[:n_genes]]


def _listed(screen: Screen, genes: str | Sequence[str]) -> np.ndarray:
    own = Symbols(screen.genes)
    others = [] if screen.var is None else namings(screen.var, None)
    known = [*screen.genes, *(name for way in others for name in (*way.symbols.names, *way.ids.names))]
    columns, unknown = [], []
    for name in typed_genes(genes, known):
        found = own.spelled(name) or next(filter(None, (way.find(name) for way in others)), own.find(name))
        if len(found) == 1:
            columns += found
        else:
            unknown.append(name)
    if not columns:
        raise InputError(
            f"None of the names in `genes` is that of one measured gene: {format_names(unknown)}. "
            f"Write them as the screen does: {format_names(screen.genes, 4)}."
        )
    if unknown:
        log.warning("Listed genes left out (not the name of one measured gene): %s.", format_names(unknown))
    return np.array(list(dict.fromkeys(columns)), dtype=np.intp)

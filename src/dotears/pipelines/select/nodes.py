"""The nodes of the pipeline `select`."""

import logging
from dataclasses import replace
from pathlib import Path

import pandas as pd

from dotears._support.errors import InputError
from dotears.cells.prepared import save_prepared
from dotears.io.options import ALL_GENES, ScreenOptions
from dotears.study.cache import Cache
from dotears.study.cached_data import CachedScreen, Cells, NoCells
from dotears.study.input_files import ScreenFiles

log = logging.getLogger(__name__)


def read_selected_cells(screen: ScreenFiles | None, options: ScreenOptions, cache: Cache) -> Cells:
    """Select the genes for the methods that fit cells, and read their knockdowns and the controls.

    A screen that has no such genes is studied by its effects alone.
    """
    if screen is None:
        return NoCells()
    if options.genes == ALL_GENES:  # that is for the effects; these methods keep their usual number
        options = replace(options, genes=None)

    def read(path: Path) -> None:
        save_prepared(screen.selected_cells(options), path)

    try:
        return CachedScreen(cache.file("the selected cells", [screen.parts, options], read))
    except InputError as error:
        if screen.normalised_file:
            raise
        summary = screen.summary(options)  # a screen that cannot be read at all is refused here
        log.warning("The methods that fit cells, such as dotears, are left out. %s", error)
        return NoCells(str(error), summary)


def describe_selection(cells: Cells) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return why each gene was kept or left out, and each knockdown's cells and strength."""
    if isinstance(cells, NoCells):
        return pd.DataFrame(), pd.DataFrame()
    return cells.prepared.selection, cells.prepared.knockdowns

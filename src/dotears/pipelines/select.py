"""Chooses the genes for the methods that fit cells, and reads their cells."""

import logging
from dataclasses import replace

from kedro.pipeline import Pipeline

from dotears._support.errors import InputError
from dotears.cells.prepared import prepare_screen
from dotears.io.formats.opening import open_screen
from dotears.io.options import ALL_GENES, ScreenOptions
from dotears.io.reading import find_layout
from dotears.study.data import ScreenSource, SelectedCells
from dotears.study.run import step

log = logging.getLogger(__name__)


def create_pipeline() -> Pipeline:
    """Return the pipeline `select`."""
    inputs = ["screen_files", "params:screen"]
    return Pipeline([step(select_genes, inputs, "cells", name="read.select_genes", pipeline="select")])


def select_genes(source: ScreenSource, options: ScreenOptions) -> SelectedCells:
    """Select the genes for the methods that fit cells, and read their knockdowns and the controls.

    A screen that has no such genes is studied by its effects alone.
    """
    if source.file is None:
        return SelectedCells()
    if options.genes == ALL_GENES:  # that is for the effects; these methods keep their usual number
        options = replace(options, genes=None)
    try:
        prepared = prepare_screen(source.file, options, normalised=source.normalised_file)
    except InputError as error:
        if source.normalised_file:
            raise
        with open_screen(source.file, options) as opened:  # a screen that cannot be read at all is refused
            summary = find_layout(opened, options).summary()
        log.warning("The methods that fit cells, such as dotears, are left out. %s", error)
        return SelectedCells(summary=summary, cause=str(error))
    return SelectedCells(prepared, prepared.screen(), prepared.summary, prepared.selection)

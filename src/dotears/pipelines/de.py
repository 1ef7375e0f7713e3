"""Differential expression, on all the selected cells and on each held-out half."""

import logging

import pandas as pd
from kedro.pipeline import Pipeline

from dotears._support.errors import InputError
from dotears.evidence.de.table import DEOptions, differential_expression
from dotears.study.data import DifferentialExpression, SelectedCells
from dotears.study.run import step

log = logging.getLogger(__name__)


def create_pipeline() -> Pipeline:
    """Return the pipeline `de`."""
    return Pipeline([step(pydeseq2, ["cells", "params:de"], "de", name="evidence.pydeseq2", pipeline="de")])


def pydeseq2(cells: SelectedCells, options: DEOptions) -> DifferentialExpression:
    """Test every selected gene for a response to every knockdown, by default with PyDESeq2's dispersions."""
    if cells.screen is None or cells.prepared is None:
        return DifferentialExpression()
    whole = differential_expression(cells.screen, options)
    others = whole[whole["knockdown"] != whole["gene"]]
    log.info(
        "Differential expression: another gene responds to a knockdown in %d of %d tests",
        others["significant"].sum(),
        others["pvalue"].count(),
    )
    try:
        folds = [differential_expression(cells.prepared.fold(h)[1], options).assign(fold=h) for h in (0, 1)]
    except InputError:  # the cells cannot be split, as the held-out scores will say
        return DifferentialExpression(whole)
    return DifferentialExpression(whole, pd.concat(folds, ignore_index=True))

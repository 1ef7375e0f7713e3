"""Differential expression among the selected genes."""

import logging

import pandas as pd
from kedro.pipeline import Pipeline

from dotears.evidence.de.table import DEOptions, differential_expression
from dotears.study.data import SelectedCells
from dotears.study.run import step

log = logging.getLogger(__name__)


def create_pipeline() -> Pipeline:
    """Return the pipeline `de`."""
    return Pipeline([step(pydeseq2, ["cells", "params:de"], "de", name="evidence.pydeseq2", pipeline="de")])


def pydeseq2(cells: SelectedCells, options: DEOptions) -> pd.DataFrame:
    """Test every selected gene for a response to every knockdown, by default with PyDESeq2's dispersions."""
    if cells.screen is None:
        return pd.DataFrame()
    whole = differential_expression(cells.screen, options)
    others = whole[whole["knockdown"] != whole["gene"]]
    log.info(
        "Differential expression: another gene responds to a knockdown in %d of %d tests",
        others["significant"].sum(),
        others["pvalue"].count(),
    )
    return whole

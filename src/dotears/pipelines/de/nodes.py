"""The nodes of the pipeline `de`."""

import logging

import pandas as pd

from dotears._support.errors import InputError
from dotears.evidence.de.table import DEOptions, differential_expression
from dotears.study.cache import Cache
from dotears.study.cached_data import Cells, NoCells

log = logging.getLogger(__name__)


def find_responses(cells: Cells, options: DEOptions, cache: Cache) -> pd.DataFrame:
    """Test every selected gene for a response to every knockdown."""
    if isinstance(cells, NoCells):
        return pd.DataFrame()

    def test() -> pd.DataFrame:
        return differential_expression(cells.screen, options)

    table = cache.table("the differential expression", [cells.key, options], test)
    others = table[table["knockdown"] != table["gene"]]
    log.info(
        "Differential expression: another gene responds to a knockdown in %d of %d tests",
        others["significant"].sum(),
        others["pvalue"].count(),
    )
    return table


def find_held_out_responses(cells: Cells, options: DEOptions, cache: Cache) -> pd.DataFrame:
    """Run the same tests in the held-out cells of each `fold`."""
    if isinstance(cells, NoCells):
        return pd.DataFrame()

    def test() -> pd.DataFrame:
        tables = [differential_expression(cells.prepared.fold(h)[1], options).assign(fold=h) for h in (0, 1)]
        return pd.concat(tables, ignore_index=True)

    try:
        return cache.table("the held-out differential expression", [cells.key, options], test)
    except InputError:  # the cells cannot be split, as the held-out scores will say
        return pd.DataFrame()

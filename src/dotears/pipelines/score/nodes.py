"""The nodes of the pipeline `score`."""

from typing import Any

import pandas as pd

from dotears.analyses.same_cells.correlation import held_out_correlation
from dotears.analyses.same_cells.paper_scores import Evidence, areas, curves, paper_table
from dotears.core.network.network import Network
from dotears.evidence.links import Links
from dotears.study.cached_data import Cells, NoCells


def score_networks(
    networks: dict[str, Network], de: pd.DataFrame, string: Links, references: list[Links]
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Return the paper's table, its curves and their areas. Without selected cells they are empty."""
    if de.empty:
        return pd.DataFrame(), pd.DataFrame(), pd.DataFrame()
    evidence = Evidence(de, string, references)
    return paper_table(networks, evidence), curves(networks, evidence), areas(networks, evidence)


def correlate_with_controls(fits: dict[str, Network], cells: Cells) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Test the fit without controls on the controls. If that fit failed, `failed_fits` has the cause."""
    if not fits or isinstance(cells, NoCells):
        return pd.DataFrame(), {}
    (network,) = fits.values()
    return held_out_correlation(network, cells.screen)

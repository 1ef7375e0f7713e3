"""The nodes of the pipeline `trust`."""

import pandas as pd

from dotears.analyses.options import TrustOptions
from dotears.analyses.stability import edge_confidence
from dotears.core.network.network import Network
from dotears.methods.settings import FitSettings
from dotears.study.cache import Cache
from dotears.study.cached_data import CachedEffects, Cells
from dotears.study.fits import HalfFits, data_for


def resample_edges(
    cells: Cells,
    effects: CachedEffects,
    network: Network,
    fits: HalfFits,
    settings: FitSettings,
    options: TrustOptions,
    cache: Cache,
) -> pd.DataFrame:
    """Fit the chosen method again and again to half as much data, and count how often each edge returns."""
    data = data_for(network.method, cells, effects)

    def resample() -> pd.DataFrame:
        return edge_confidence(data.load(), network, settings, options, fits[network.method])

    key = data.key(network.method, settings, "confidence", options, code=[__name__])
    return cache.table_under(key, "the resampled fits", resample)

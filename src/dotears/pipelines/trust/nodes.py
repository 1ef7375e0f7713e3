"""The nodes of the pipeline `trust`."""

import logging
from typing import Any

import pandas as pd

from dotears.analyses import verdict
from dotears.analyses.edge_table import edge_table
from dotears.analyses.held_out.table import held_out_scores
from dotears.analyses.knockdown_checks import knockdown_checks
from dotears.analyses.options import TrustOptions
from dotears.analyses.same_cells.paper_scores import Evidence
from dotears.analyses.shortlist import shortlist
from dotears.analyses.stability import edge_confidence
from dotears.core.network.network import Network
from dotears.evidence.links import Links
from dotears.methods.settings import FitSettings
from dotears.study.cache import Cache
from dotears.study.cached_data import CachedEffects, CachedScreen, Cells, NoCells
from dotears.study.fits import HalfFits, data_for
from dotears.study.hooks.command import Command

log = logging.getLogger(__name__)


def score_on_held_out_cells(
    fits: HalfFits, effects: CachedEffects, cells: Cells, de: pd.DataFrame, options: TrustOptions
) -> pd.DataFrame:
    """Test each method's fit to one half of the cells on the effects in the other half."""
    test_cells = None
    if isinstance(cells, CachedScreen) and not de.empty:
        test_cells = [(cells.prepared.fold(half)[1], de[de["fold"] == half]) for half in (0, 1)]
    if effects.half_paths:
        log.info("Scoring %d methods on held-out cells", len(fits))
    return held_out_scores(fits, effects.whole, effects.halves, options, test_cells)


def make_shortlist(
    scores: pd.DataFrame,
    networks: dict[str, Network],
    fits: HalfFits,
    effects: CachedEffects,
    string: Links,
    references: list[Links],
    options: TrustOptions,
) -> pd.DataFrame:
    """Return the edges to test first, from the method that held up best."""
    evidence = Evidence(None, string, references)
    return shortlist(scores, networks, fits, effects.whole, effects.halves, evidence, options)


def reach_verdict(
    scores: pd.DataFrame, listed: pd.DataFrame, network: Network, effects: CachedEffects, command: Command
) -> dict[str, Any]:
    """Say whether the effects are real, which way they point and whether they are direct."""
    return verdict.reach_verdict(scores, listed, network, effects.whole, command)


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


def add_evidence(
    edges: pd.DataFrame,
    network: Network,
    effects: CachedEffects,
    de: pd.DataFrame,
    string: Links,
    references: list[Links],
) -> pd.DataFrame:
    """Add to each of the chosen method's edges its effect, the evidence for it, and what that amounts to."""
    return edge_table(edges, network, effects.whole, Evidence(None if de.empty else de, string, references))


def check_knockdowns(
    cells: Cells, network: Network, de: pd.DataFrame, effects: CachedEffects
) -> pd.DataFrame:
    """Check that each knockdown worked, and that it cut its gene off from its parents."""
    if isinstance(cells, NoCells):
        return pd.DataFrame()
    return knockdown_checks(cells.screen, network, de, direction=effects.whole.direction)

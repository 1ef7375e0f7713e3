"""How stable each edge is when the method is fitted again to random halves of the cells."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from dotears._support import parallel
from dotears._support.errors import InputError
from dotears.analyses.grid import Grid, Pairs
from dotears.analyses.held_out.fits import NoFit, joined_pairs, strengths
from dotears.analyses.held_out.shuffled_labels import ShuffledLabels
from dotears.analyses.options import TrustOptions
from dotears.core.effects.effects import Effects
from dotears.core.network.network import Network
from dotears.core.square import CONTROL, SquareScreen
from dotears.methods.fitting import fit_method
from dotears.methods.registry import METHODS
from dotears.methods.settings import FitSettings

log = logging.getLogger(__name__)

_COLUMNS = ("confidence", "frequency", "same_direction", "weight_low", "weight_high")
_FEWEST_CELLS = 3  # a knockdown is never cut below this, since methods need its variance
_MOST_RESAMPLES, _FEWEST_RESAMPLES = 100, 20
_BYTES_FOR_HALVES = 2**31  # each thread holds half of the values and half of the counts
_GENE_FITS = 4000  # genes × resamples that a run spends by default
_LARGEST_TABLE = 2e7  # perturbations² × genes, which is what a fit to effects costs

# For each edge: its weight in a refit, whether its genes are joined, and whether in its direction.
_Outcome = tuple[np.ndarray, np.ndarray, np.ndarray]


def edge_confidence(
    data: SquareScreen | Effects,
    network: Network,
    settings: FitSettings,
    options: TrustOptions,
    half_fits: Sequence[Network | NoFit] = (),
) -> pd.DataFrame:
    """Return `network.edges()` with what refits to half as much data say of them.

    - `confidence`: the share of refits that have the edge, in this direction and with this sign.
    - `frequency`: the share that join the two genes, either way.
    - `same_direction`: of those, the share in this direction. Both directions of a loop count.
    - `weight_low`, `weight_high`: the middle 95% of the refitted weights, with 0 where the edge is absent.
    - `resamples`: the number of refits. Where it is 0, the other five are NaN.

    `data` is what the network was fitted on. For a large table of effects, `half_fits` are the refits.
    This is stability, not truth: an edge that a hidden cell state makes is there in every half.
    """
    edges = network.edges()
    unknown = edges.assign(**dict.fromkeys(_COLUMNS, np.nan), resamples=0)
    if options.resamples == 0 or edges.empty:
        return unknown
    grid = Grid.of(network)
    ends = grid.nodes.get_indexer(edges["source"]), grid.nodes.get_indexer(edges["target"])
    budget = None if METHODS[network.method].sparse else options.edge_budget(len(network.genes))
    outcomes: list[_Outcome | str] = []
    has_halves = isinstance(data, Effects) and bool(half_fits)
    if resamples := options.resamples or _suitable_resamples(data, network, settings):
        shared = (data, network.method, _for_refits(settings, network), grid, ends, budget, options.seed)
        room = max(1, _BYTES_FOR_HALVES // np.asarray(data.values).nbytes)
        threads = min(settings.threads or parallel.cores(), room)
        outcomes += parallel.map(_refit, range(resamples), *shared, label="Resampled fits", threads=threads)
    elif has_halves:
        resamples = len(half_fits)
        outcomes += [
            _look_up(fit, grid, ends, budget) if isinstance(fit, Network) else fit.cause for fit in half_fits
        ]
    refits = [outcome for outcome in outcomes if not isinstance(outcome, str)]
    if causes := [outcome for outcome in outcomes if isinstance(outcome, str)]:
        log.warning("%d of %d resampled fits failed. %s", len(causes), resamples, causes[0])
    if not refits:
        return unknown

    # A refit that failed counts as one without the edge, so failures cannot raise a confidence.
    weights, joined, along = (np.array(part) for part in zip(*refits, strict=True))
    same_sign = np.sign(weights) == np.sign(edges["weight"].to_numpy())
    appearances = joined.sum(axis=0)
    low, high = np.quantile(weights, [0.025, 0.975], axis=0)
    return edges.assign(
        confidence=(along * same_sign).sum(axis=0, dtype=float) / resamples,
        frequency=appearances / resamples,
        same_direction=along.sum(axis=0, dtype=float) / np.where(appearances, appearances, np.nan),
        weight_low=low.astype(float),
        weight_high=high.astype(float),
        resamples=resamples,
    )


def _suitable_resamples(data: SquareScreen | Effects, network: Network, settings: FitSettings) -> int:
    n_sources, n_genes = network.weights.shape
    too_large = isinstance(data, Effects) and n_sources**2 * n_genes > _LARGEST_TABLE
    if too_large or not METHODS[network.method].is_quick(settings):
        log.info("So slow a fit is not resampled, unless you set `trust.resamples` (20 is a start).")
        return 0
    if isinstance(data, Effects):
        return _FEWEST_RESAMPLES // 2
    return int(np.clip(_GENE_FITS // n_genes // 10 * 10, _FEWEST_RESAMPLES, _MOST_RESAMPLES))


def _for_refits(settings: FitSettings, network: Network) -> FitSettings:
    """Return the settings with the λ that was chosen, and no restarts, which may go by the clock."""
    l1 = network.details.get("l1", settings.l1) if settings.l1 == "cv" else settings.l1
    return replace(settings, l1=l1, restarts=0, time_budget=None, threads=1)


def _refit(
    number: int,
    data: SquareScreen | Effects,
    method: str,
    settings: FitSettings,
    grid: Grid,
    ends: Pairs,
    budget: int | None,
    seed: int,
) -> _Outcome | str:
    """Return what one refit says of the edges, or why it failed."""
    half = _noisier(data, number, seed) if isinstance(data, Effects) else data.take(_half(data, number, seed))
    try:
        return _look_up(fit_method(half, method, settings), grid, ends, budget)
    except (InputError, np.linalg.LinAlgError) as error:
        return str(error)


def _look_up(refit: Network, grid: Grid, ends: Pairs, budget: int | None) -> _Outcome:
    def both_ways(pairs: Pairs) -> np.ndarray:
        return np.array([strengths(refit, grid, way) for way in (pairs, pairs[::-1])], dtype=np.float32)

    sizes, loops = both_ways(ends), METHODS[refit.method].allows_loops
    if budget is not None:
        # A ranking gives every pair a weight, so only its strongest count as edges.
        every = both_ways(joined_pairs(refit, grid))
        ranked = np.append(every if loops else every.max(axis=0), np.zeros(budget))
        sizes[sizes < np.partition(ranked, -budget)[-budget]] = 0
    forward, backward = sizes
    undirected = np.isclose(forward, backward, rtol=1e-6, atol=0) & (not loops)
    along = np.where(undirected, 0.5, loops | (forward > backward)) * (forward > 0)
    weights = grid.place(refit.weights)[ends].astype(np.float32)
    return weights, forward + backward > 0, along.astype(np.float32)


def _noisier(effects: Effects, number: int, seed: int) -> Effects:
    """Return the effects with as much noise again, as half of the cells would give them.

    That spares a pass over the cells for each refit, and serves a table too. Refits 0 and 1, 2 and 3, ... add
    opposite noise. It is correlated as the genes are between cells.
    """
    rng = np.random.default_rng([seed, number // 2])
    residuals = ShuffledLabels.of(effects).residuals
    if residuals is None:
        noise = rng.standard_normal(effects.values.shape, dtype=np.float32)
    else:
        noise = rng.standard_normal((len(effects.values), len(residuals)), dtype=np.float32) @ residuals
    noise *= np.nan_to_num(effects.errors.to_numpy(), posinf=0) * (-1) ** number
    return replace(effects, values=effects.values + noise, errors=effects.errors * 2**0.5)


def _half(screen: SquareScreen, number: int, seed: int) -> np.ndarray:
    """Return half of every knockdown and of the controls. Refits 0 and 1, 2 and 3, ... take opposite halves.

    A half varies about the whole as much as the whole does about the truth, like a bootstrap sample. But it
    repeats no cell, so a method's own tests of significance still hold in it.
    """
    rng = np.random.default_rng([seed, number // 2])
    halves = []
    for target in range(CONTROL, len(screen.genes)):
        rows = rng.permutation(screen.rows_of(target))[:: -1 if number % 2 else 1]
        halves.append(rows[: max(len(rows) // 2, _FEWEST_CELLS)])
    return np.sort(np.concatenate(halves))

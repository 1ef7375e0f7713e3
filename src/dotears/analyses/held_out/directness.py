"""Does the network predict held-out effects better than a plain table of the strongest effects?

A table spends an entry on every effect. Direct edges also predict the effects at the ends of their paths, and
a programme those of every perturbation that sets it off.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from dotears.analyses.grid import Grid, Pairs, Placed, Readings
from dotears.analyses.held_out.trial import Trial, normal_pvalue
from dotears.analyses.options import TrustOptions
from dotears.core.network.prediction import effects_through_edges
from dotears.methods.registry import METHODS
from dotears.modules.structure import denoised_effects

GAIN_THAT_MATTERS = 0.03  # of the effects' variance


def direct(trials: Sequence[Trial], options: TrustOptions) -> dict[str, Any]:
    """Return the share of the held-out effects' variance that the network explains, and that of its rivals.

    `chance` is the plain table's share, and `lead_low` to `lead_high` the 95% interval of the difference. The
    test is whether that difference exceeds `GAIN_THAT_MATTERS`.
    """
    network = trials[0].network
    if not (network.direct and network.weighted):
        return {"note": "The method gives no weights of direct effects."}
    if not any(len(trial.edges) for trial in trials):
        return {"note": "The method found no edges."}
    gain, by_edges, table, denoised, signal, spread_of_lead, spread = np.sum(list(map(_sums, trials)), axis=0)
    signal = max(signal, gain, table, np.nan_to_num(denoised))
    if not signal > 0:
        return {"note": "The halves share no effects to explain."}
    z = stats.norm.ppf(0.975)
    shares = {
        **{"value": gain, "low": gain - z * spread, "high": min(gain + z * spread, signal), "chance": table},
        **{"lead_low": gain - table - z * spread_of_lead, "lead_high": gain - table + z * spread_of_lead},
        **{"edges_alone": by_edges, "denoised": denoised},
    }
    return {name: value / signal for name, value in shares.items()} | {
        "gain": gain / len(trials),
        "pvalue": normal_pvalue(gain - table - GAIN_THAT_MATTERS * signal, spread_of_lead),
    }


def _sums(trial: Trial) -> list[float]:
    """Return each prediction's gain in one fold, the variance to explain, and the spreads of two gains."""
    network, grid = trial.network, trial.grid
    # The halves' noise is independent, so their product estimates the variance that is not noise.
    signal = sum(
        np.sum(trial.fitted[block].values * held_out.inverse_errors * held_out.z, dtype=float)
        for block, held_out in _held_out_blocks(trial)
    )
    denoised = np.nan
    if not METHODS[network.method].fit_cells:
        means = np.nan_to_num(denoised_effects(trial.half)[0], copy=False)
        denoised = _gain_of(means, trial.half.values.axes, trial)
        del means
    predicted, n_numbers = _through_edges(trial), np.count_nonzero(network.weights)
    by_edges = _gain_of(predicted, network.weights.axes, trial)
    if network.programme_scores is not None and network.programme_loadings is not None:
        parts = network.programme_scores.to_numpy(), network.programme_loadings.to_numpy()
        predicted += parts[0] @ parts[1]
        n_numbers += sum(map(np.count_nonzero, parts))
    gain, placed = 0.0, _placed(predicted, network.weights.axes, grid)
    in_errors = np.empty((len(grid.sources), len(grid.nodes)), dtype=np.float32)
    for block, held_out in _held_out_blocks(trial):
        effects = placed[block]
        gain += _gain(effects, held_out).sum(dtype=float)
        in_errors[block[0].ravel()] = effects * held_out.inverse_errors
    del predicted, placed
    spread = 2 * trial.shuffled.spread(in_errors, grid)
    listed, table, table_gain = _plain_table(trial, int(n_numbers))
    in_errors[listed] -= table
    return [gain, by_edges, table_gain, denoised, signal, 2 * trial.shuffled.spread(in_errors, grid), spread]


def _through_edges(trial: Trial) -> np.ndarray:
    """Return the effects that the network's edges predict, on its own axes."""
    network, grid = trial.network, trial.grid
    predicted = effects_through_edges(network)
    if METHODS[network.method].fit_cells:  # its weights are in other units, which differ from gene to gene
        pairs = np.arange(len(grid.sources))[:, None], grid.nodes.get_indexer(network.weights.columns)
        weighted = predicted * trial.held_out[pairs].inverse_errors ** 2
        squares = np.sum(weighted * predicted, axis=0)
        predicted *= np.sum(weighted * trial.fitted[pairs].values, axis=0) / np.where(squares > 0, squares, 1)
    return predicted


def _held_out_blocks(trial: Trial) -> Iterator[tuple[Pairs, Readings]]:
    return ((block, trial.held_out[block]) for block in trial.grid.blocks())


def _placed(effects: np.ndarray, axes: list[pd.Index], grid: Grid) -> Placed:
    return grid.place(pd.DataFrame(effects, *axes, copy=False))


def _gain_of(effects: np.ndarray, axes: list[pd.Index], trial: Trial) -> float:
    """Return the gain of a whole table of predicted effects."""
    placed = _placed(effects, axes, trial.grid)
    return sum(_gain(placed[block], held_out).sum(dtype=float) for block, held_out in _held_out_blocks(trial))


def _gain(effects: np.ndarray, held_out: Readings) -> np.ndarray:
    """Return how much smaller each squared z-score of the error is than with no effect predicted."""
    predicted = effects * held_out.inverse_errors
    return predicted * (2 * held_out.z - predicted)


def _plain_table(trial: Trial, n_numbers: int) -> tuple[Pairs, np.ndarray, float]:
    """Return the pairs of the fitted half's k largest effects, those in held-out errors, and their gain.

    k is the network's number of parameters. The table may stop early, wherever that suits it best in the
    held-out half. Otherwise a network could win merely because the table was made to list noise.
    """
    size = np.concatenate([np.abs(trial.fitted[block].z).ravel() for block in trial.grid.blocks()])
    place = len(size) - np.clip(n_numbers, 1, len(size))
    top = np.flatnonzero(size >= max(np.partition(size, place)[place], np.finfo(np.float32).tiny))
    top = top[np.argsort(-size[top], kind="stable")[:n_numbers]]
    sources, nodes = pairs = np.divmod(top, len(trial.grid.nodes))
    effects, held_out = trial.fitted[pairs].values, trial.held_out[pairs]
    gains = np.append(0, np.cumsum(_gain(effects, held_out), dtype=float))
    kept = slice(np.argmax(gains))
    return (sources[kept], nodes[kept]), (effects * held_out.inverse_errors)[kept], float(gains.max())

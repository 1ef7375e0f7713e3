"""Does the network predict held-out effects better than a plain table of the strongest effects?

A table spends an entry on every effect. Direct edges also predict the effects at the ends of their paths, and
a programme those of every perturbation that sets it off.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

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
    observed, scale = trial.held_out.z, trial.held_out.inverse_errors

    def in_standard_errors(effects: np.ndarray, axes: list[pd.Index]) -> np.ndarray:
        return grid.spread(pd.DataFrame(effects, *axes, copy=False)).astype(np.float32, copy=False) * scale

    def gain(predicted: np.ndarray) -> float:
        return float(_gain(predicted, observed).sum(dtype=float))

    predicted = in_standard_errors(effects_through_edges(network), network.weights.axes)
    n_numbers, denoised = np.count_nonzero(network.weights), np.nan
    if METHODS[network.method].fit_cells:  # its weights are in other units, which differ from gene to gene
        squares = np.square(predicted).sum(axis=0)
        predicted *= (predicted * trial.fitted.values * scale).sum(axis=0) / np.where(squares > 0, squares, 1)
    else:
        denoised = gain(in_standard_errors(denoised_effects(trial.half)[0], trial.half.values.axes))
    by_edges = gain(predicted)
    if network.programme_scores is not None and network.programme_loadings is not None:
        parts = network.programme_scores.to_numpy(), network.programme_loadings.to_numpy()
        predicted += in_standard_errors(parts[0] @ parts[1], network.weights.axes)
        n_numbers += sum(map(np.count_nonzero, parts))
    table = _plain_table(trial, int(n_numbers)) * scale
    # The halves' noise is independent, so their product estimates the variance that is not noise.
    signal = float((trial.fitted.values * scale * observed).sum(dtype=float))
    spreads = [2 * trial.shuffled.spread(each, grid) for each in (predicted - table, predicted)]
    return [gain(predicted), by_edges, gain(table), denoised, signal, *spreads]


def _gain(predicted: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Return how much smaller each squared error is than that of predicting no effect."""
    return predicted * (2 * observed - predicted)


def _plain_table(trial: Trial, n_numbers: int) -> np.ndarray:
    """Return the fitted half's k largest effects, where k is the network's number of parameters.

    The table may stop early, wherever that suits it best in the held-out half. Otherwise a network could
    win merely because the table was made to list noise.
    """
    size, table = np.abs(trial.fitted.z).ravel(), np.zeros_like(trial.held_out.values)
    if n_entries := min(n_numbers, len(size)):
        top = np.argpartition(-size, n_entries - 1)[:n_entries]
        top = top[np.argsort(-size[top], kind="stable")]
        predicted = trial.fitted.values.flat[top] * trial.held_out.inverse_errors.flat[top]
        kept = np.argmax(np.append(0, np.cumsum(_gain(predicted, trial.held_out.z.flat[top]))))
        table.flat[top[:kept]] = trial.fitted.values.flat[top[:kept]]
    return table

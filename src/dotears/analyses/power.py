"""Power: what each perturbation could have shown, and what more cells would show. See docs/planning.md."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import ndtr, ndtri, softmax

from dotears._support.errors import InputError
from dotears._support.wording import counted
from dotears.analyses.blocks import Block, Column, Folded, Paragraph, sortable_table
from dotears.analyses.findings import units_of
from dotears.analyses.record import Analysis, Cite
from dotears.core.effects.effects import Effects, as_effects
from dotears.core.effects.statistics import RESPONSE_FDR

POWER = 0.8
EFFECT_SIZE = 0.5  # worth finding, by default
MOST_GROWTH = 16.0  # of precision, beyond which nothing is forecast

_GROWTHS = np.geomspace(1.0001, MOST_GROWTH, 13)
_BIN_WIDTH, _N_BINS = 0.1, 121  # of the histogram of |z|, whose last bin has no end
_SCALES = np.append(0, np.geomspace(0.25, 64, 17))  # of the normals that approximate each prior
_SHARES = np.geomspace(0.001, 1, 13)  # of genes that respond
_SPREADS = np.geomspace(0.25, 16, 13)  # of their true z-scores
_DEGREES = (2, 4, 10)  # of freedom
_N_CUTOFFS, _ROUNDS, _BLOCK = 24, 30, 256
_WELL_MEASURED = 0.25  # the quantile of a row's errors that stands for a well-measured gene
_SAMPLED_GENES, _MOST_ROWS = 1000, 2000


def power(effects: Effects | pd.DataFrame, effect_size: float = EFFECT_SIZE) -> pd.DataFrame:
    """Say the smallest effect that each perturbation could show, and how many more cells would settle it.

    Args:
        effects: The effects of a screen.
        effect_size: The effect that is worth finding, in their unit.

    Returns:
        A table by perturbation. `smallest_effect` would be found four times in five, even if no other gene
        responded, in the best-measured quarter of the genes. `more_cells` would bring that down to
        `effect_size`, given at least as many controls. `responders_if_doubled` is the forecast for a screen
        of twice the size. Numbers of cells are missing for a table that does not give them.

    Example:
        >>> import dotears
        >>> effects = dotears.estimate_effects(dotears.example_screen())
        >>> dotears.power(effects).columns.tolist()
        ['cells', 'responders', 'smallest_effect', 'more_cells', 'responders_if_doubled']
    """
    if not (isinstance(effect_size, int | float) and 0 < effect_size < np.inf):
        raise InputError(f"`effect_size` must be a number above 0, not {effect_size!r}.")
    effects = as_effects(effects)
    return _power_table(effects, DiscoveryForecast(effects), effect_size)


def cell_numbers(effects: Effects) -> tuple[np.ndarray, float]:
    """Return each row's cells, NaN where unknown, and the controls', which are infinite if unknown."""
    cells = pd.to_numeric(effects.perturbations.reindex(columns=["cells"])["cells"], errors="coerce")
    return cells.where(cells > 0).to_numpy(float, na_value=np.nan), effects.details.get("controls") or np.inf


@dataclass(frozen=True, eq=False)
class PowerResult:
    """The table of `power`, and the forecast from which a plan can be made."""

    table: pd.DataFrame
    forecast: "DiscoveryForecast"


class Power(Analysis):
    """What each perturbation could have shown."""

    name = "power"
    title = "What next"

    @staticmethod
    def compute(effects: Effects) -> PowerResult:
        """Find each perturbation's smallest detectable effect, and forecast what more cells would show."""
        forecast = DiscoveryForecast(effects)
        return PowerResult(_power_table(effects, forecast, EFFECT_SIZE), forecast)

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"tables/power.csv": self.result.table.reset_index()}

    def metrics(self) -> dict[str, Any]:
        table = self.result.table
        return {
            "power": {
                "median_smallest_effect": table["smallest_effect"].median(),
                "underpowered": int((table["smallest_effect"] > EFFECT_SIZE).sum()),
                "responses": int(table["responders"].sum()),
                "responses_if_doubled": round(table["responders_if_doubled"].sum()),
            }
        }

    def page(self) -> Iterator[Block]:
        table, found = self.result.table, self.metrics()["power"]
        noun, cell = self.findings.noun, units_of(self.findings.effects)
        yield Paragraph(
            f"In a well-measured gene, the typical {noun} could have shown an effect of "
            f"{found['median_smallest_effect']:.2g} ({self.findings.unit}), and {found['underpowered']:,} of "
            f"{len(table):,} could have missed one of {EFFECT_SIZE}. The screen found "
            f"{counted(found['responses'], 'response')}. With twice the {cell}s it should find about "
            f"{found['responses_if_doubled']:,}."
        )
        smallest = "Found four times in five, in the best-measured quarter of the genes."
        columns = [
            Column(("perturbation",), noun.capitalize(), "text"),
            Column(("cells",), f"{cell.capitalize()}s", "count"),
            Column(("responders",), "Responding genes", "count"),
            Column(("smallest_effect",), "Smallest effect", "number", smallest, self.findings.unit),
            Column(
                ("more_cells",), f"More {cell}s", "count", f"These would bring that down to {EFFECT_SIZE}."
            ),
            Column(("responders_if_doubled",), "If doubled", "count", "The responding genes then expected."),
        ]
        weakest = (
            table.nlargest(_MOST_ROWS, "smallest_effect").round({"responders_if_doubled": 0}).reset_index()
        )
        shown = sortable_table("Power", self.findings.labelled(weakest), columns)
        yield Folded(f"What each {noun} could have shown, the least precise first", [shown])

    def methods(self, cite: Cite) -> Iterator[str]:
        yield (
            f"The smallest detectable effect is that with {POWER:.0%} power after Bonferroni's correction "
            "over genes, at the lower quartile of a perturbation's standard errors. Further discoveries "
            "were forecast from an empirical Bayes model of each perturbation's z-scores."
        )


def _power_table(effects: Effects, forecast: "DiscoveryForecast", effect_size: float) -> pd.DataFrame:
    errors = effects.errors.to_numpy()
    errors = np.sort(errors[:, :: -(-errors.shape[1] // _SAMPLED_GENES)], axis=1)
    typical = errors[np.arange(len(errors)), (_WELL_MEASURED * np.isfinite(errors).sum(axis=1)).astype(int)]
    smallest = (ndtri(POWER) - ndtri(RESPONSE_FDR / 2 / np.maximum(forecast.n_tested, 1))) * typical
    smallest[np.isinf(smallest)] = np.nan
    cells, n_controls = cell_numbers(effects)
    wanted = (1 / cells + 1 / n_controls) * (effect_size / smallest) ** 2  # of 1 / cells + 1 / controls
    needed = np.where(smallest <= effect_size, cells, 1 / np.maximum(wanted - 1 / n_controls, wanted / 2))
    responders = effects.perturbations["responders"]
    columns = {
        "cells": pd.array(cells.round(), "Int64"),
        "responders": responders,
        "smallest_effect": smallest,
        "more_cells": pd.array(np.ceil(np.clip(needed - cells, 0, 1e15)), "Int64"),
        "responders_if_doubled": (responders + forecast.gain(np.array([2.0]))[:, 0]).round(1),
    }
    return pd.DataFrame(columns, effects.values.index).rename_axis("perturbation")


class DiscoveryForecast:
    """Each perturbation's expected number of responding genes, if its effects were more precise.

    A z-score is θ + N(0, 1). In each perturbation, θ is 0 but for a share of the genes, in which it follows
    a t distribution. The share, the scale and the degrees of freedom lie on a grid, and their distribution
    over the perturbations is learned by empirical Bayes. With λ times the precision, the cells at hand
    among the new ones, the z-score becomes (z + (λ − 1) θ + N(0, λ − 1)) / √λ. The forecast is the number
    of those that are expected to pass Benjamini and Hochberg's cutoff.
    """

    def __init__(self, effects: Effects) -> None:
        histograms = _histograms(effects)
        self.n_tested = histograms.sum(axis=1)
        likelihoods = _priors()[:, None, :] * _bin_probabilities()  # priors × bins × scales
        marginals = likelihoods.sum(axis=2)
        posterior = _posterior_over_priors(histograms @ np.log(marginals).T).astype(np.float32)
        scale_given_bin = (likelihoods / marginals[..., None]).reshape(len(marginals), -1).astype(np.float32)
        cutoffs = np.geomspace(RESPONSE_FDR / effects.values.shape[1], RESPONSE_FDR, _N_CUTOFFS)
        passing = _passing(cutoffs).reshape(scale_given_bin.shape[1], -1).astype(np.float32)
        self._counts = np.empty((len(histograms), len(_GROWTHS)))
        for start in range(0, len(histograms), _BLOCK):
            rows = slice(start, start + _BLOCK)
            genes = (posterior[rows] @ scale_given_bin) * histograms[rows].repeat(len(_SCALES), axis=1)
            below = (genes @ passing).reshape(-1, len(_GROWTHS), _N_CUTOFFS)
            self._counts[rows] = _discoveries(below, self.n_tested[rows], cutoffs)
        self.found = self._counts[:, 0]

    def gain(self, growth: np.ndarray) -> np.ndarray:
        """Return the further discoveries at these growths of precision, perturbations × alternatives."""
        places = np.interp(np.log(growth), np.log(_GROWTHS), np.arange(len(_GROWTHS)))
        places = np.broadcast_to(places, (len(self._counts), places.shape[-1]))
        return _interpolated(np.maximum.accumulate(self._counts, axis=1) - self._counts[:, :1], places)


def _histograms(effects: Effects) -> np.ndarray:
    """Return the counts of |z|, perturbations × bins, without unknown effects and own targets."""
    values, errors = effects.values.to_numpy(), effects.errors.to_numpy()
    own_rows, own_columns = effects.own_entries
    counts = np.empty((len(values), _N_BINS), dtype=np.float32)
    for row, own in enumerate(np.split(own_columns, np.searchsorted(own_rows, np.arange(1, len(values))))):
        tested = np.isfinite(errors[row])
        tested[own] = False
        bins = np.minimum(np.abs(values[row][tested] / errors[row][tested]) / _BIN_WIDTH, _N_BINS - 1)
        counts[row] = np.bincount(bins.astype(np.intp), minlength=_N_BINS)
    return counts


def _priors() -> np.ndarray:
    """Return the grid of priors as weights of `_SCALES`. A t distribution is a scale mixture of normals."""
    borders = np.array([0, *np.sqrt(_SCALES[1:-1] * _SCALES[2:]), np.inf])
    priors = [np.eye(len(_SCALES))[:1]]
    for degrees in _DEGREES:
        slabs = np.diff(
            stats.invgamma.cdf((borders / _SPREADS[:, None]) ** 2, degrees / 2, scale=degrees / 2)
        )
        priors += [np.insert(share * slabs, 0, 1 - share, axis=1) for share in _SHARES]
    return np.vstack(priors)


def _bin_probabilities() -> np.ndarray:
    """Return the probability of each bin of |z| under each scale."""
    borders = np.append(np.arange(_N_BINS) * _BIN_WIDTH, np.inf)
    return -2 * np.diff(ndtr(-borders[:, None] / np.hypot(1, _SCALES)), axis=0)


def _posterior_over_priors(log_likelihoods: np.ndarray) -> np.ndarray:
    """Return each row's posterior, with the priors' weights fitted by EM. They count as one more row."""
    likelihoods = softmax(log_likelihoods, axis=1)
    weights = start = np.append(0.5, np.full(likelihoods.shape[1] - 1, 0.5 / (likelihoods.shape[1] - 1)))
    for _ in range(_ROUNDS):
        weights = (weights * (1 / (likelihoods @ weights) @ likelihoods) + start) / (len(likelihoods) + 1)
    return likelihoods * weights / (likelihoods @ weights)[:, None]


def _passing(cutoffs: np.ndarray) -> np.ndarray:
    """Return the probability that a future p-value is below a cutoff: bins × scales × growths × cutoffs."""
    z, scale, growth, critical = np.ix_(
        (np.arange(_N_BINS) + 0.5) * _BIN_WIDTH, _SCALES, _GROWTHS, -ndtri(cutoffs / 2)
    )
    shrinkage = scale**2 / (1 + scale**2)  # the posterior variance of θ too
    mean = z * (1 + (growth - 1) * shrinkage) / np.sqrt(growth)
    spread = np.sqrt((growth - 1) * (1 + (growth - 1) * shrinkage) / growth)
    return ndtr((mean - critical) / spread) + ndtr((-mean - critical) / spread)


def _discoveries(below: np.ndarray, n_tested: np.ndarray, cutoffs: np.ndarray) -> np.ndarray:
    """Return the largest r for which r p-values are expected below the cutoff of r discoveries."""
    found, n_tested = below[..., -1:], np.maximum(n_tested, 1)[:, None, None]
    for _ in range(_ROUNDS):
        cutoff = RESPONSE_FDR * np.maximum(found, 1) / n_tested
        found = _interpolated(below, np.interp(np.log(cutoff), np.log(cutoffs), np.arange(len(cutoffs))))
    return found[..., 0]


def _interpolated(table: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Return a table's values at fractional places of its last axis."""
    lower = np.minimum(places.astype(np.intp), table.shape[-1] - 2)
    left, right = (np.take_along_axis(table, lower + step, axis=-1) for step in (0, 1))
    return left + (places - lower) * (right - left)

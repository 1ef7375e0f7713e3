"""Every study × setting × draw × method: plan the fits, run those not yet done, and score them all."""

import functools
import hashlib
import logging
import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product, takewhile
from pathlib import Path
from time import time
from typing import Any

import numpy as np
import pandas as pd

from dotears._support import parallel
from dotears._support.errors import InputError
from dotears._support.fingerprint import digest
from dotears._support.progress import track
from dotears._support.worker import FAILED, FINISHED, NOT_INSTALLED
from dotears.analyses.truth import (
    average_precision,
    l1_distance,
    precision_recall,
    ranked_pairs,
    shd,
    square_weights,
)
from dotears.core.network.network import Network
from dotears.methods.registry import METHODS
from dotears.simulation.studies.catalogue import PROFILES, Setting, Study
from dotears.simulation.studies.designs import Design, NeuralGraph, SmallGraph, draw_sample, observational
from dotears.simulation.studies.fits import Fit, Result, method_code, run_fit
from dotears.simulation.studies.journal import Journal
from dotears.simulation.studies.options import SimulationOptions
from dotears.simulation.studies.tuning import usual_penalty

log = logging.getLogger(__name__)

NOT_RUN = "not run"
_SCORES = ["shd", "l1_distance", "precision", "recall", "area"]
_MEASURES = ["l1", "l2", "seconds", "memory_mb"]
_SWEEP_STEPS = 10


@dataclass(frozen=True)
class _Entry:
    name: str
    study: Study
    setting: Setting
    fit: Fit
    position: float  # of the setting, as a share of its study


@dataclass(frozen=True, eq=False)
class _Truth:
    weights: pd.DataFrame
    unscored: pd.DataFrame | None


def run_grid(options: SimulationOptions, folder: Path) -> pd.DataFrame:
    """Return a row for each planned fit, whatever became of it. `folder` keeps the results between runs."""
    if sys.platform == "win32":
        raise InputError(
            "The time limits of the simulation studies need Linux or macOS. On Windows, use WSL."
        )
    limit = options.time_limit or PROFILES[options.profile].time_limit
    entries = list(_plan(options))
    # Draw by draw, so that a stop at any time leaves every study evenly covered.
    methods = list(dict.fromkeys(entry.fit.method for entry in entries))
    in_turn = sorted(entries, key=lambda e: (e.fit.draw, methods.index(e.fit.method), e.position))
    fits = list(dict.fromkeys(entry.fit for entry in in_turn))  # studies share fits

    drawn = functools.cache(_drawn)
    keys = {fit: digest(fit, drawn(fit.design, fit.seed, fit.draw)[0]) for fit in fits}
    codes = {method: method_code(method) for method in methods}
    journals = {method: Journal(folder, method, code) for method, code in codes.items()}
    results = {fit: journals[fit.method].find(keys[fit], limit) for fit in fits}
    # The cause of a failure may have been mended since.
    pending = [
        fit for fit, result in results.items() if not result or result.status in (FAILED, NOT_INSTALLED)
    ]
    log.info("Simulated data: %d fits, of which %d are done already", len(fits), len(fits) - len(pending))

    deadline = np.inf if options.stop_after is None else time() + 60 * options.stop_after
    begun = takewhile(lambda _: time() < deadline, pending)
    ended = parallel.map_unordered(_run_before, begun, deadline, limit, codes)
    for fit, result in track(ended, "Simulation fits", len(pending)):
        if result:
            journals[fit.method].add(keys[fit], result)
            results[fit] = result
    _log_unfinished(results)
    rows = [
        row
        for entry in entries
        for row in _rows(entry, results[entry.fit], drawn(entry.fit.design, options.seed, entry.fit.draw)[1])
    ]
    first = ["study", "variant", "setting", "draw", "method", "status"]
    numbers = ["weight", "ratio", "threshold_share", "threshold", *_SCORES, *_MEASURES]
    table = pd.DataFrame(rows, columns=[*first, *numbers, "tuned", "message"])
    return table.astype(dict.fromkeys(numbers, float)).assign(simulated=True)


def _run_before(fit: Fit, deadline: float, *shared: Any) -> tuple[Fit, Result | None]:
    """Run a fit unless the deadline has passed. One that has begun is finished, so no work is wasted."""
    return fit, run_fit(fit, *shared) if time() < deadline else None


def _plan(options: SimulationOptions) -> Iterator[_Entry]:
    tuned = PROFILES[options.profile].tuned if options.tuned is None else options.tuned
    for name, study in options.chosen_studies().items():
        draws, methods = range(options.draws or study.draws), options.methods or study.methods
        for (place, setting), draw, method in product(enumerate(study.settings), draws, methods):
            design = observational(setting.design) if METHODS[method].observational else setting.design
            l1, l2 = usual_penalty(method)
            penalty = (l1 if study.l1 is None else study.l1, l2)
            fit = Fit(
                method, design, options.seed, draw, None if study.l1 is None and method in tuned else penalty
            )
            yield _Entry(name, study, setting, fit, place / len(study.settings))


def _drawn(design: Design, seed: int, draw: int) -> tuple[str, _Truth]:
    """Return a key of the cells, which any change to a generator or to NumPy alters, and their truth."""
    sample = draw_sample(design, seed, draw)
    cells = sample.screen.values.astype(np.float32).tobytes() + sample.screen.target.tobytes()
    unscored = None if sample.unscored is None else sample.named(sample.unscored)
    return hashlib.sha256(cells).hexdigest(), _Truth(sample.named(sample.truth), unscored)


def _rows(entry: _Entry, result: Result | None, truth: _Truth) -> Iterator[dict[str, Any]]:
    setting, fit = entry.setting, entry.fit
    row = {
        "study": entry.name,
        "variant": setting.variant,
        "setting": setting.label,
        "draw": fit.draw,
        "method": fit.method,
        "tuned": fit.penalty is None,
        "status": NOT_RUN,
        "message": "",
    }
    if isinstance(setting.design, SmallGraph):
        row |= {"weight": setting.design.weight, "ratio": setting.design.ratio}
    if result:
        row |= {name: getattr(result, name) for name in ["status", "message", *_MEASURES]}
    cuts: list[dict[str, Any]] = [{"threshold": setting.threshold}]
    if entry.study.sweep:
        shares = np.arange(_SWEEP_STEPS + 1) / _SWEEP_STEPS
        smallest = setting.design.sizes[0]  # type: ignore[union-attr]
        cuts = [{"variant": f"{s:.0%}", "threshold_share": s, "threshold": s * smallest} for s in shares]
    if not result or result.status != FINISHED:
        yield from (row | cut for cut in cuts)
        return
    weighted = METHODS[fit.method].weighted
    network = _network(result, truth.weights)
    row["area"] = average_precision(*ranked_pairs(network, truth.weights, truth.unscored))
    weights, true = square_weights(network, truth.weights, truth.unscored)
    if weighted and not isinstance(setting.design, NeuralGraph):
        row["l1_distance"] = l1_distance(weights, true)
    for cut in cuts:
        threshold = cut["threshold"] if weighted else 0.0
        precision, recall = precision_recall(weights, true, threshold)
        yield row | cut | {"shd": shd(weights, true, threshold), "precision": precision, "recall": recall}


def _network(result: Result, axes: pd.DataFrame) -> Network:
    def named(matrix: Any) -> pd.DataFrame:
        return pd.DataFrame(np.array(matrix), axes.index, axes.columns)

    log_odds = None if result.log_odds is None else named(result.log_odds)
    return Network(named(result.weights), pd.Series(np.nan, axes.index), log_odds=log_odds)


def _log_unfinished(results: dict[Fit, Result | None]) -> None:
    missed = [(fit.method, result) for fit, result in results.items() if result and result.status != FINISHED]
    causes = {(method, result.status): result.message for method, result in missed}
    for (method, status), count in Counter((method, result.status) for method, result in missed).items():
        log.warning("%s: %d fits %s (%s)", method, count, status, causes[method, status])
    if left := sum(result is None for result in results.values()):
        log.warning("Stopped with %d fits not run. The same command goes on from here.", left)

"""One method on one draw: choose λ, then fit, with every fit in a worker under the time limit."""

import threading
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from dotears._support.errors import InputError
from dotears._support.provenance import key_of
from dotears._support.worker import FINISHED, NOT_INSTALLED, Outcome, Worker
from dotears.core.effects.effects import Effects
from dotears.core.network.network import Network
from dotears.core.square import SquareScreen
from dotears.effects import effects_of
from dotears.methods import registry
from dotears.methods.fitting import fit_method
from dotears.methods.registry import METHODS
from dotears.methods.settings import FitSettings
from dotears.simulation.generators.counts import CountDesign
from dotears.simulation.studies import tuning
from dotears.simulation.studies.designs import Counts, Design, RandomGraph, Sample, SmallGraph, draw_sample
from dotears.simulation.studies.tuning import Penalty

_WARM_UP_SECONDS = 600  # the first use of a solver may have to compile it
_SMALL_CHAIN = SmallGraph("chain", 1.0, 1, cells=100)
_SMALL_COUNTS = Counts(CountDesign(genes=10, controls=500))
_this_thread = threading.local()


@dataclass(frozen=True)
class Fit:
    """One method on one draw of a design."""

    method: str
    design: Design
    seed: int
    draw: int
    penalty: Penalty | None  # None: chosen by cross-validation


@dataclass(frozen=True)
class Result:
    """What became of a fit. Its matrices have the axes of the truth."""

    status: str
    limit: float
    longest: float | None = None  # seconds of its slowest fit, tuning included; None if any did not finish
    weights: list[list[float]] | None = field(default=None, repr=False)
    l1: float | None = None
    l2: float | None = None
    seconds: float | None = None
    memory_mb: float | None = None
    message: str = ""
    log_odds: list[list[float]] | None = field(default=None, repr=False)

    def holds_under(self, limit: float) -> bool:
        """Return whether a fit under this time limit would end the same way."""
        return limit == self.limit or (self.longest is not None and self.longest <= limit)


def method_code(method: str) -> str:
    """Return the key of the code that fits and tunes a method, without that of the other methods."""
    return key_of(method, [__name__, METHODS[method].module], stopping_at=[registry.__name__])


def run_fit(fit: Fit, limit: float, codes: dict[str, str]) -> Result:
    """Return the result of one fit. `codes` is what the caller will file the result under."""
    if method_code(fit.method) != codes[fit.method]:
        raise InputError(
            f"The code or libraries of {fit.method} are not those that this run began with. Run it again; "
            "on a cluster, first install the same versions on every worker."
        )
    try:
        METHODS[fit.method].require_package()
    except InputError as error:
        return Result(NOT_INSTALLED, limit, message=str(error))
    penalty, trials = (fit.penalty, []) if fit.penalty else _cross_validate(fit, limit)
    unfinished = [trial for trial in trials if trial.status != FINISHED]
    if penalty is None:
        return Result(unfinished[0].status, limit, message=f"in choosing λ: {unfinished[0].message}")
    sample = draw_sample(fit.design, fit.seed, fit.draw)
    outcome = _call(fit, input_of(fit.method, sample), penalty, limit)
    l1, l2 = penalty if METHODS[fit.method].uses_l1 else (None, None)
    result = Result(outcome.status, limit, l1=l1, l2=l2, message=outcome.message)
    if outcome.status != FINISHED:
        return result
    network, truth = outcome.value, sample.named(sample.truth)
    log_odds = None if network.log_odds is None else network.log_odds.reindex_like(truth).fillna(-np.inf)
    return replace(
        result,
        longest=None if unfinished else max(trial.seconds for trial in [outcome, *trials]),
        weights=network.weights.reindex_like(truth).fillna(0).to_numpy(float).tolist(),
        log_odds=None if log_odds is None else log_odds.to_numpy(float).tolist(),
        seconds=outcome.seconds,
        memory_mb=outcome.memory_mb,
        message=f"{len(unfinished)} values of λ left out: {unfinished[0].message}" if unfinished else "",
    )


def input_of(method: str, sample: Sample) -> SquareScreen | Effects:
    """Return a method's input: the square view, or effects where those show it more of the screen."""
    if sample.two_axes is None or METHODS[method].fit_effects is None:
        return sample.screen
    return effects_of(sample.two_axes)


def _cross_validate(fit: Fit, limit: float) -> tuple[Penalty | None, list[Outcome]]:
    """Choose λ on other cells from the same graph. A value is out once one of its fits does not finish."""
    screen = draw_sample(fit.design, fit.seed, fit.draw, for_tuning=True).screen
    losses, trials = dict.fromkeys(tuning.candidates(fit.method), 0.0), []
    for fold in range(tuning.FOLDS):
        train, test = tuning.split(screen, fold)
        for penalty in list(losses):
            trials.append(outcome := _call(fit, train, penalty, limit))
            if outcome.status == FINISHED:
                weights = outcome.value.weights.reindex(train.genes, columns=train.genes, fill_value=0.0)
                losses[penalty] += tuning.held_out_loss(fit.method, weights.to_numpy(float), train, test)
            else:
                del losses[penalty]
    return min(losses, key=losses.__getitem__, default=None), trials


def _call(fit: Fit, data: SquareScreen | Effects, penalty: Penalty, limit: float) -> Outcome:
    if not hasattr(_this_thread, "worker") or not _this_thread.worker.alive:
        _this_thread.worker, _this_thread.warmed = Worker(), set()
    worker = _this_thread.worker
    if fit.method not in _this_thread.warmed:
        warmed = worker.call(_warm_up, fit.method, limit=_WARM_UP_SECONDS)
        if not worker.alive:
            return warmed
        _this_thread.warmed.add(fit.method)
    return worker.call(_network, fit.method, data, _settings(fit, penalty), limit=limit)


def _settings(fit: Fit, penalty: Penalty) -> FitSettings:
    l1, l2 = penalty
    tuning = METHODS[fit.method].tuning
    options: dict[str, Any] = {tuning.second_penalty.name: l2} if tuning.second_penalty else {}
    if isinstance(fit.design, SmallGraph | RandomGraph):
        options |= tuning.on_linear_data
    return FitSettings(l1, threads=1, seed=fit.draw, options=options)


def _warm_up(method: str) -> None:
    """Import and compile a method, which happens once in a process and is no part of a fit's cost."""
    options = METHODS[method].tuning.for_warming_up
    screen = draw_sample(_SMALL_CHAIN if METHODS[method].fit_cells else _SMALL_COUNTS, 0, 0).screen
    fit_method(screen, method, FitSettings(threads=1, options=options))


def _network(method: str, data: SquareScreen | Effects, settings: FitSettings) -> Network:
    network = fit_method(data, method, settings)
    if not np.isfinite(network.weights.to_numpy()).all():
        raise FloatingPointError("some weights are not finite")
    return network

"""A study's fits. Each is stored under what it uses, so a new λ repeats only those that have one."""

import logging
import sys
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from dotears._support import parallel
from dotears._support.errors import InputError
from dotears._support.fingerprint import digest
from dotears._support.provenance import key_of
from dotears._support.worker import FINISHED, TIMED_OUT, Worker
from dotears.analyses.held_out.fits import NoFit
from dotears.core.effects.effects import Effects
from dotears.core.network.network import Network
from dotears.core.square import SquareScreen
from dotears.methods import registry
from dotears.methods.fitting import fit_chosen, fit_method
from dotears.methods.registry import METHODS
from dotears.methods.settings import FitSettings
from dotears.study.data import SelectedCells, StudyEffects
from dotears.study.run import current_run, kept_warnings
from dotears.study.store import Stored

log = logging.getLogger(__name__)

_USUAL_LIMIT_SECONDS = 3600
_QUICK_UP_TO_GENES = 300  # beyond, a method that is quick on cells may take an hour
# A fit that reaches a shorter limit is tried again: that costs little, and it may have been compiling.
_REMEMBERED_LIMIT_SECONDS = 60
_this_thread = threading.local()

Fit = Stored | NoFit


@dataclass(frozen=True)
class MethodFits:
    """One method's fits to all the data and to each half."""

    whole: Fit
    halves: Sequence[Fit] = ()


class LazyFits(Mapping[str, Any]):
    """Networks, or lists of them, by name. Each is read when it is asked for, since one can take a GB."""

    def __init__(self, fits: Mapping[str, Fit | Sequence[Fit]]) -> None:
        self._fits = dict(fits)

    def __getitem__(self, name: str) -> Any:
        fit = self._fits[name]
        return list(map(_loaded, fit)) if isinstance(fit, Sequence) else _loaded(fit)

    def __contains__(self, name: object) -> bool:
        return name in self._fits

    def __iter__(self) -> Iterator[str]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)


@dataclass(frozen=True, eq=False)
class StudyNetworks:
    """Every fit of a study. In each mapping the chosen method comes first."""

    compared: LazyFits  # the network of each method that gave one
    half_fits: LazyFits  # each method's network of each half, or why it has none
    conditions: LazyFits
    failures: dict[str, str] = field(default_factory=dict)
    fit_without_controls: Fit | None = None

    @cached_property
    def chosen(self) -> Network:
        """The network of the chosen method."""
        return self.compared[next(iter(self.compared))]

    @property
    def without_controls(self) -> Network | None:
        """The network of dotears without the controls, if there is one."""
        return self.fit_without_controls.load() if isinstance(self.fit_without_controls, Stored) else None


@dataclass(frozen=True)
class FitData:
    """What methods are fitted to: the selected cells or the effects, whole or one half or one condition."""

    source: SelectedCells | StudyEffects
    part: int | str | None = None

    def load(self) -> SquareScreen | Effects:
        """Return the cells or the effects."""
        source, part = self.source, self.part
        if isinstance(source, SelectedCells):
            assert source.prepared and source.screen
            return source.prepared.fold(part)[0] if isinstance(part, int) else source.screen
        if isinstance(part, int):
            assert source.halves
            return source.halves[part]
        return source.whole if part is None else source.conditions[part]

    def key(self, method: str, settings: FitSettings, *more: Any, code: Sequence[str] = ()) -> str:
        """Return the key of one method's fit to these data, or of what is made from it with `more`."""
        record = METHODS[method]
        inputs = [
            current_run().state(self._dataset),
            digest(self.part),
            method,
            record.settings_used(settings),
        ]
        return key_of([*inputs, *more], [__name__, record.module, *code], stopping_at=[registry.__name__])

    @property
    def _dataset(self) -> str:
        return "cells" if isinstance(self.source, SelectedCells) else "effects"

    def __str__(self) -> str:
        part = f"half {self.part + 1}" if isinstance(self.part, int) else self.part
        return f"the {self._dataset}" + (f" of {part}" if part else "")


def source_for(method: str, cells: SelectedCells, effects: StudyEffects) -> SelectedCells | StudyEffects:
    """Return the cells if there are any and the method takes them, or else the effects."""
    return cells if cells.screen is not None and METHODS[method].fit_cells else effects


def fit_methods(
    methods: Mapping[str, FitSettings],
    cells: SelectedCells,
    effects: StudyEffects,
    chosen: str,
    time_limit: float | None,
) -> dict[str, MethodFits]:
    """Fit methods to all the data and to each half. Only the chosen one's failure ends the study."""
    sources = {name: source_for(name, cells, effects) for name in methods}
    limits = {
        name: _usual_limit(name, settings, sources[name]) if time_limit is None else time_limit
        for name, settings in methods.items()
        if name != chosen
    }

    def fit_to(part: int | None, names: Sequence[str]) -> dict[str, Fit]:
        fits: dict[str, Fit] = {}
        for source in (cells, effects):
            its_methods = {name: methods[name] for name in names if sources[name] is source}
            fits |= fit_each(FitData(source, part), its_methods, limits)
        return fits

    try:
        whole: dict[str, Fit] = {}
        if chosen in methods:
            whole[chosen] = _fit_chosen_once(FitData(sources[chosen]), chosen, methods[chosen])
        whole |= fit_to(None, list(limits))
        # One that reached its limit would only do so twice more.
        too_slow: dict[str, Fit] = {
            name: fit for name, fit in whole.items() if isinstance(fit, NoFit) and fit.timed_out
        }
        in_time = [name for name in methods if name not in too_slow]
        parts = [fit_to(half, in_time) | too_slow for half in (0, 1) if effects.halves]
    finally:
        with suppress(AttributeError):  # gives back the memory of the process in which limited fits ran
            _this_thread.worker.close()
    return {
        name: MethodFits(whole[name], [part[name] for part in parts or [too_slow] if name in part])
        for name in methods
    }


def fit_each(
    data: FitData, methods: Mapping[str, FitSettings], limits: Mapping[str, float]
) -> dict[str, Fit]:
    """Return each method's stored network, or why it has none. `limits` are in CPU seconds."""
    store = current_run().store
    keys = {method: data.key(method, settings) for method, settings in methods.items()}
    fits: dict[str, Fit] = {}
    for method, key in keys.items():
        if stored := store.find(key):
            fits[method] = stored
        elif (limit := limits.get(method)) and store.find(digest(key, float(limit))):
            fits[method] = _timed_out(limit)
    if pending := [(method, methods[method], limits.get(method)) for method in methods if method not in fits]:
        try:
            loaded = data.load()
        except InputError as error:  # the cells cannot be split
            return dict.fromkeys(methods, NoFit(str(error)))
        log.info("Fitting to %s: %s", data, ", ".join(method for method, *_ in pending))
        outcomes = parallel.map(_try_fit, pending, loaded, label=f"Fits to {data}")
        for (method, _, limit), (fit, warnings) in zip(pending, outcomes, strict=True):
            for warning in warnings:
                log.warning("%s", warning)
            if isinstance(fit, NoFit) and fit.timed_out and limit and limit >= _REMEMBERED_LIMIT_SECONDS:
                store.put(digest(keys[method], float(limit)), None)
            fits[method] = fit if isinstance(fit, NoFit) else store.put(keys[method], fit)
    return {method: fits[method] for method in methods}


def _fit_chosen_once(data: FitData, method: str, settings: FitSettings) -> Stored:
    run, key = current_run(), data.key(method, settings)
    if stored := run.store.find(key):
        run.reused.append(f"the fit of {method}")
        return stored
    return run.store.put(key, fit_chosen(data.load(), method, settings))


def _loaded(fit: Fit) -> Network | NoFit:
    return fit.load() if isinstance(fit, Stored) else fit


def _usual_limit(method: str, settings: FitSettings, source: SelectedCells | StudyEffects) -> float:
    """Return the default time limit. A quick fit has none, since a limit takes a process of its own."""
    screen = source.screen if isinstance(source, SelectedCells) else None
    is_quick = METHODS[method].is_quick(settings) and (not screen or len(screen.genes) <= _QUICK_UP_TO_GENES)
    return 0 if is_quick else _USUAL_LIMIT_SECONDS


def _timed_out(limit: float) -> NoFit:
    cause = f"It reached its time limit of {limit:,g} CPU seconds, which the parameter `time_limit` sets."
    return NoFit(cause, timed_out=True)


def _try_fit(
    task: tuple[str, FitSettings, float | None], data: SquareScreen | Effects
) -> tuple[Network | NoFit, list[str]]:
    """Return the fit, and the warnings that were logged in another process."""
    method, settings, limit = task
    if not limit or sys.platform == "win32":  # which has no timer of CPU time
        return _fit(data, method, settings), []
    if not (hasattr(_this_thread, "worker") and _this_thread.worker.alive):
        _this_thread.worker = Worker(one_thread=parallel.cores() == 1)
    outcome = _this_thread.worker.call(_fit_with_warnings, data, method, settings, limit=limit)
    if outcome.status == FINISHED:
        return outcome.value
    return _timed_out(limit) if outcome.status == TIMED_OUT else NoFit(f"It failed: {outcome.message}"), []


def _fit(data: SquareScreen | Effects, method: str, settings: FitSettings) -> Network | NoFit:
    try:
        return fit_method(data, method, settings)
    except Exception as error:  # a rival's fault must not cost the user the study
        log.debug("%s failed", method, exc_info=True)
        return NoFit(str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}")


def _fit_with_warnings(*arguments: Any) -> tuple[Network | NoFit, list[str]]:
    with kept_warnings() as warnings:
        fit = _fit(*arguments)
    return fit, warnings

"""A study's fits: each kept in the cache under what it uses, and each but the chosen under a time limit."""

import logging
import sys
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

from dotears._support import parallel
from dotears._support.errors import InputError
from dotears._support.fingerprint import digest
from dotears._support.provenance import key_of
from dotears._support.worker import FINISHED, TIMED_OUT, Worker
from dotears.analyses.held_out.fits import NoFit
from dotears.core.effects.effects import Effects
from dotears.core.network.edges import count_edges
from dotears.core.network.network import Network
from dotears.core.square import SquareScreen
from dotears.methods import registry
from dotears.methods.fitting import fit_chosen, fit_method
from dotears.methods.settings import FitSettings
from dotears.study.cache import Cache, key_in
from dotears.study.cached_data import CachedEffects, CachedScreen, Cells, effects_in, require_cached

log = logging.getLogger(__name__)

# A fit that reaches a shorter limit is tried again: that costs little, and it may have been compiling.
_REMEMBERED_LIMIT_SECONDS = 60
_this_thread = threading.local()


@dataclass(frozen=True)
class FitData:
    """What a method is fitted on: selected cells or one half of them, or the effects in a cached file."""

    source: CachedScreen | Path
    half: int | None = None  # of the cells

    def load(self) -> SquareScreen | Effects:
        """Return the cells or the effects."""
        if isinstance(self.source, Path):
            return effects_in(self.source)
        return self.source.screen if self.half is None else self.source.prepared.fold(self.half)[0]

    def key(self, method: str, settings: FitSettings, *more: Any, code: Iterable[str] = ()) -> str:
        """Return the key of one method's fit to these data, or of what is made from it with `more`."""
        record = registry.METHODS[method]
        data = key_in(self.source) if isinstance(self.source, Path) else self.source.key
        inputs = [data, self.half, method, record.settings_used(settings), *more]
        return key_of(inputs, [__name__, record.module, *code], stopping_at=[registry.__name__])


def data_for(method: str, cells: Cells, effects: CachedEffects, half: int | None = None) -> FitData:
    """Return the cells if there are any and the method takes them, or else the effects."""
    if isinstance(cells, CachedScreen) and registry.METHODS[method].fit_cells:
        return FitData(cells, half)
    return FitData(effects.path if half is None else effects.half_paths[half])


class HalfFits(Mapping[str, list[Network | NoFit]]):
    """Each method's fits to the two halves, the chosen one first. They are read when they are asked for."""

    def __init__(self, cached: dict[str, list[Path | NoFit]]) -> None:
        self.cached = cached

    def __getitem__(self, method: str) -> list[Network | NoFit]:
        return [fit if isinstance(fit, NoFit) else load_fit(fit) for fit in self.cached[method]]

    def __iter__(self) -> Iterator[str]:
        return iter(self.cached)

    def __len__(self) -> int:
        return len(self.cached)


def fit_chosen_once(data: FitData, method: str, settings: FitSettings, cache: Cache) -> Network:
    """Return the chosen method's network. It has no time limit, and its failure ends the study."""
    key = data.key(method, settings)
    if path := cache.find(key):
        network = load_fit(path, settings)
        n_edges = count_edges(network.weights, network.log_odds)
        log.info("Reusing the fit of %s from an earlier run: %d edges", method, n_edges)
        return network
    return load_fit(cache.store(key, fit_chosen(data.load(), method, settings).save, ".npz"), settings)


def fit_each(
    data: FitData, methods: Mapping[str, FitSettings], limits: Mapping[str, float], cache: Cache, what: str
) -> dict[str, Path | NoFit]:
    """Return each method's cached network, or why it has none.

    `limits` has the CPU seconds of the methods that have a limit, and `what` names the data in the log.
    """
    keys = {method: data.key(method, settings) for method, settings in methods.items()}
    fits: dict[str, Path | NoFit] = {}
    for method, key in keys.items():
        if path := cache.find(key):
            fits[method] = path
        elif (limit := limits.get(method)) and cache.find(digest(key, float(limit))):
            fits[method] = _timed_out(limit)
    if pending := [(method, methods[method], limits.get(method)) for method in methods if method not in fits]:
        try:
            loaded = data.load()
        except InputError as error:  # the cells cannot be split
            return dict.fromkeys(methods, NoFit(str(error)))
        log.info("Fitting to %s: %s", what, ", ".join(method for method, *_ in pending))
        outcomes = parallel.map(_try_fit, pending, loaded, label=f"Fits to {what}")
        for (method, _, limit), (fit, warnings) in zip(pending, outcomes, strict=True):
            for warning in warnings:
                log.warning("%s", warning)
            if isinstance(fit, NoFit) and fit.timed_out and limit and limit >= _REMEMBERED_LIMIT_SECONDS:
                cache.store(digest(keys[method], float(limit)), Path.touch)
            fits[method] = fit if isinstance(fit, NoFit) else cache.store(keys[method], fit.save, ".npz")
    return {method: fits[method] for method in methods}


def load_fit(path: Path, settings: FitSettings | None = None) -> Network:
    """Return a cached network with this run's settings, which may differ in those that it does not use."""
    network = Network.load(require_cached(path, "The fits"))
    if settings is None:
        return network
    settings = registry.METHODS[network.method].with_default_l1(settings, len(network.genes))
    return replace(network, parameters=asdict(settings))


def end_worker() -> None:
    """Give back the memory of the process in which this thread's limited fits ran."""
    with suppress(AttributeError):
        _this_thread.worker.close()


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
    logger, kept = logging.getLogger("dotears"), BufferingHandler(sys.maxsize)
    logger.addHandler(kept)
    try:
        return _fit(*arguments), [record.getMessage() for record in kept.buffer]
    finally:
        logger.removeHandler(kept)

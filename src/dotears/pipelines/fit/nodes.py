"""The nodes of the pipeline `fit`."""

import logging
from collections.abc import Mapping
from pathlib import Path

from dotears._support.errors import InputError
from dotears.analyses.held_out.fits import NoFit
from dotears.core.network.network import Network
from dotears.methods.fitting import settings_to_compare
from dotears.methods.registry import EFFECTS_METHOD, METHODS, OURS, PAPER_METHOD, RIVALS, WITHOUT_CONTROLS
from dotears.methods.settings import FitSettings
from dotears.study.cache import Cache
from dotears.study.cached_data import CachedEffects, CachedScreen, Cells, NoCells
from dotears.study.fits import FitData, HalfFits, data_for, end_worker, fit_chosen_once, fit_each, load_fit

log = logging.getLogger(__name__)

_LEAST_LIMIT_SECONDS = 3600
_SECONDS_PER_PRODUCT = (
    1e-7  # of perturbations² × genes, which is what a fit to effects costs; several times ours
)
_NEEDS_CELLS = "It needs cells of genes that are both perturbed and measured."


def fit_network(
    cells: Cells, effects: CachedEffects, method: str | None, settings: FitSettings, cache: Cache
) -> Network:
    """Fit the chosen method to all the data. By default that is the paper's, wherever it can be fitted."""
    method = method or (PAPER_METHOD if isinstance(cells, CachedScreen) else EFFECTS_METHOD)
    if isinstance(cells, NoCells) and cells.cause and not METHODS[method].fit_effects:
        raise InputError(cells.cause)
    return fit_chosen_once(data_for(method, cells, effects), method, settings, cache)


def fit_others(
    cells: Cells,
    effects: CachedEffects,
    network: Network,
    baselines: list[str],
    settings: FitSettings,
    time_limit: float | None,
    cache: Cache,
) -> tuple[dict[str, Network], dict[str, Network], HalfFits, dict[str, str]]:
    """Fit the other methods to all the data, and every method to each half.

    It returns the networks to compare, the fit without controls, the fits to the halves, and why any method
    gave no network.
    """
    chosen = network.method
    able = [name for name in METHODS if isinstance(cells, CachedScreen) or METHODS[name].fit_effects]
    compared = [name for name in dict.fromkeys([chosen, *OURS, *RIVALS, *baselines]) if name in able]
    methods = settings_to_compare(chosen, [*compared, *{WITHOUT_CONTROLS}.intersection(able)], settings)
    limit = _limit_by_size(effects) if time_limit is None else time_limit

    def fit(names: list[str], half: int | None) -> dict[str, Path | NoFit]:
        by_data: dict[FitData, dict[str, FitSettings]] = {}
        for name in names:
            by_data.setdefault(data_for(name, cells, effects, half), {})[name] = methods[name]
        limits = {name: limit for name in names if name != chosen}
        part = "" if half is None else f" of half {half + 1}"
        fits: dict[str, Path | NoFit] = {}
        for data, its_methods in by_data.items():
            what = "the effects" if isinstance(data.source, Path) else "the cells"
            fits |= fit_each(data, its_methods, limits, cache, what + part)
        return {name: fits[name] for name in names}

    try:
        whole = fit(list(methods)[1:], None)
        # One that reached its limit would only do so twice more.
        too_slow: dict[str, Path | NoFit] = {
            name: fit for name, fit in whole.items() if isinstance(fit, NoFit) and fit.timed_out
        }
        in_time = [name for name in compared if name not in too_slow]
        halves = [fit(in_time, half) | too_slow for half in range(len(effects.half_paths))]
    finally:
        end_worker()
    fitted = {chosen: network} | _networks(whole, methods)
    failures = {name: fit.cause for name, fit in whole.items() if isinstance(fit, NoFit)}
    failures |= {name: _NEEDS_CELLS for name in baselines if name not in able}
    for name, cause in failures.items():
        log.warning("%s gave no result. %s", name, cause)
    return (
        {name: fitted[name] for name in compared if name in fitted},
        {name: fitted[name] for name in fitted if name == WITHOUT_CONTROLS},
        HalfFits({name: [fits[name] for fits in halves or [too_slow] if name in fits] for name in compared}),
        failures,
    )


def fit_conditions(
    effects: CachedEffects, method: str | None, settings: FitSettings, cache: Cache
) -> dict[str, Network]:
    """Fit posterior to each condition's effects, for `dotears compare`."""
    own = settings_to_compare(method or PAPER_METHOD, [EFFECTS_METHOD], settings)[EFFECTS_METHOD]
    networks = {}
    for name, path in effects.condition_paths.items():
        (fit,) = fit_each(FitData(path), {EFFECTS_METHOD: own}, {}, cache, f"the condition {name}").values()
        if isinstance(fit, NoFit):
            log.warning("The condition %s has no network. %s", name, fit.cause)
        else:
            networks[name] = load_fit(fit, own)
    return networks


def _networks(fits: Mapping[str, Path | NoFit], methods: Mapping[str, FitSettings]) -> dict[str, Network]:
    return {name: load_fit(fit, methods[name]) for name, fit in fits.items() if isinstance(fit, Path)}


def _limit_by_size(effects: CachedEffects) -> float:
    n_perturbations, n_genes = effects.whole.values.shape
    return max(_LEAST_LIMIT_SECONDS, round(_SECONDS_PER_PRODUCT * n_perturbations**2 * n_genes, -3))

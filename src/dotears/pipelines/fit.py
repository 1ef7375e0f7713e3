"""Fits every method to all the data and to each half.

These nodes always run, and reuse the store's fits one by one. So a fit that failed is tried again.
"""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace

from kedro.pipeline import Pipeline

from dotears._support.errors import InputError
from dotears.analyses.held_out.fits import NoFit
from dotears.methods.fitting import settings_to_compare
from dotears.methods.registry import DEFAULT_METHOD, METHODS, OURS, PAPER_METHOD, RIVALS, WITHOUT_CONTROLS
from dotears.methods.settings import FitSettings
from dotears.study.data import SelectedCells, StudyEffects
from dotears.study.fits import Fit, FitData, LazyFits, MethodFits, StudyNetworks, fit_each, fit_methods
from dotears.study.run import step

log = logging.getLogger(__name__)

Fits = dict[str, MethodFits]
_NEEDS_CELLS = "It needs cells of genes that are both perturbed and measured."


def create_pipeline() -> Pipeline:
    """Return the pipeline `fit`."""
    inputs = ["cells", "effects", "params:method", "params:fit", "params:time_limit"]
    fitting: dict[Callable, list[str]] = {
        dotears_with_controls: inputs,
        dotears_without_controls: inputs,
        posterior: inputs,
        other_methods: [*inputs, "params:baselines"],
    }
    fits = [f"{function.__name__}_fits" for function in fitting]
    nodes: list[tuple[Callable, list[str], str]] = [*zip(fitting, fitting.values(), fits, strict=True)]
    nodes += [
        (posterior_by_condition, ["effects", "params:method", "params:fit"], "condition_fits"),
        (collect_networks, ["params:method", "params:baselines", "condition_fits", *fits], "networks"),
    ]
    return Pipeline(
        [step(*node, name=f"fit.{node[0].__name__}", pipeline="fit", reuse=False) for node in nodes]
    )


def dotears_with_controls(
    cells: SelectedCells, effects: StudyEffects, chosen: str, settings: FitSettings, time_limit: float | None
) -> Fits:
    """Fit the paper's method to the knockdowns and the controls of the selected genes."""
    return _fit([PAPER_METHOD], cells, effects, chosen, settings, time_limit)


def dotears_without_controls(
    cells: SelectedCells, effects: StudyEffects, chosen: str, settings: FitSettings, time_limit: float | None
) -> Fits:
    """Fit the paper's method to the knockdowns alone, which leaves the controls for the paper's test."""
    no_halves = replace(effects, halves=None)
    return _fit([WITHOUT_CONTROLS], cells, no_halves, chosen, settings, time_limit)


def posterior(
    cells: SelectedCells, effects: StudyEffects, chosen: str, settings: FitSettings, time_limit: float | None
) -> Fits:
    """Give each edge a probability, from every perturbation's effect on every gene."""
    return _fit([DEFAULT_METHOD], cells, effects, chosen, settings, time_limit)


def other_methods(
    cells: SelectedCells,
    effects: StudyEffects,
    chosen: str,
    settings: FitSettings,
    time_limit: float | None,
    baselines: list[str],
) -> Fits:
    """Fit likelihood, shift, the simple rivals, and any baselines that were asked for."""
    others = [name for name in _compared(chosen, baselines) if name not in (PAPER_METHOD, DEFAULT_METHOD)]
    return _fit(others, cells, effects, chosen, settings, time_limit)


def posterior_by_condition(effects: StudyEffects, chosen: str, settings: FitSettings) -> dict[str, Fit]:
    """Fit posterior to each condition's effects."""
    own = _settings_of([DEFAULT_METHOD], chosen, settings)
    return {name: fit_each(FitData(effects, name), own, {})[DEFAULT_METHOD] for name in effects.conditions}


def collect_networks(
    chosen: str,
    baselines: list[str],
    conditions: dict[str, Fit],
    with_controls: Fits,
    without_controls: Fits,
    *others: Fits,
) -> StudyNetworks:
    """Put the fits in the order in which they are compared, the chosen method first, and say which failed."""
    fitted = {
        name: fits for part in (without_controls, with_controls, *others) for name, fits in part.items()
    }
    failures = {name: fits.whole.cause for name, fits in fitted.items() if isinstance(fits.whole, NoFit)}
    failures |= {name: _NEEDS_CELLS for name in baselines if name not in fitted}
    for name, cause in failures.items():
        log.warning("%s gave no result. %s", name, cause)
    for name, fit in conditions.items():
        if isinstance(fit, NoFit):
            log.warning("The condition %s has no network. %s", name, fit.cause)
    compared = [name for name in _compared(chosen, baselines) if name in fitted]
    return StudyNetworks(
        LazyFits({name: fitted[name].whole for name in compared if name not in failures}),
        LazyFits({name: fitted[name].halves for name in compared}),
        LazyFits({name: fit for name, fit in conditions.items() if not isinstance(fit, NoFit)}),
        failures,
        fitted[WITHOUT_CONTROLS].whole if without_controls else None,
    )


def _compared(chosen: str, baselines: Sequence[str]) -> list[str]:
    return list(dict.fromkeys([chosen, *OURS, *RIVALS, *baselines]))


def _settings_of(names: Sequence[str], chosen: str, settings: FitSettings) -> dict[str, FitSettings]:
    """Return the settings that each method reads, so that a stored network tells of no others."""
    shared = settings_to_compare(chosen, names, settings)
    return {
        name: FitSettings(
            **{key: vars(shared[name])[key] for key in (*METHODS[name].settings, "options", "threads")}
        )
        for name in names
    }


def _fit(
    names: Sequence[str],
    cells: SelectedCells,
    effects: StudyEffects,
    chosen: str,
    settings: FitSettings,
    time_limit: float | None,
) -> Fits:
    if cells.cause and not METHODS[chosen].fit_effects:
        raise InputError(cells.cause)
    able = [name for name in names if cells.screen is not None or METHODS[name].fit_effects]
    return fit_methods(_settings_of(able, chosen, settings), cells, effects, chosen, time_limit)

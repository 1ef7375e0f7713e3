"""Running a method by name, and wrapping what it returns as a `Network`."""

import logging
from collections.abc import Sequence
from dataclasses import asdict, replace

import numpy as np
import pandas as pd

from dotears._support.errors import InputError
from dotears._support.wording import format_names, listed
from dotears.core.effects.effects import Effects
from dotears.core.network.network import Network
from dotears.core.square import SquareScreen
from dotears.io.reading import screen_of
from dotears.methods.estimate import Estimate
from dotears.methods.record import Method
from dotears.methods.registry import METHODS, OURS, find_method
from dotears.methods.settings import FitSettings

log = logging.getLogger(__name__)


def settings_to_compare(chosen: str, others: Sequence[str], settings: FitSettings) -> dict[str, FitSettings]:
    """Return each method's settings, the chosen one first.

    `options` are the chosen method's alone. `l1` reaches the others only if they share the scale of dotears.
    """

    def of(method: Method) -> FitSettings:
        takes_l1 = method.cross_validates or not (method.own_l1 or settings.l1 == "cv")
        return replace(settings, options={}, l1=settings.l1 if takes_l1 else None)

    return {chosen: settings} | {name: of(METHODS[name]) for name in others if name != chosen}


def genes_left_out(screen: SquareScreen, name: str) -> list[str]:
    """Return the genes that a method cannot take."""
    if not find_method(name).needs_knockdowns:
        return []
    return [gene for gene, size in zip(screen.genes, screen.knockdown_sizes, strict=True) if not size]


def fit_chosen(data: SquareScreen | Effects, name: str, settings: FitSettings) -> Network:
    """Run the method that the user chose, with an account in the log."""
    if isinstance(data, SquareScreen) and (left_out := genes_left_out(data, name)):
        log.warning(
            "%s leaves out %s, for want of a knockdown. The methods %s take such genes.",
            name,
            format_names(left_out, 20),
            listed(_without_need_of_knockdowns()),
        )
    network = fit_method(data, name, settings)
    n_edges = network.count_edges()
    log.info("Fitted %s: %d edges among %d genes", name, n_edges, len(network.genes))
    return network


def fit_method(data: SquareScreen | Effects, name: str, settings: FitSettings) -> Network:
    """Run one method on cells or on effects. The network lacks the genes that the method cannot take."""
    method = find_method(name)
    method.check(settings)
    settings = method.with_default_l1(settings, data.values.shape[1])
    if isinstance(data, Effects):
        return _network(_on_effects(data, method, settings), method, settings, data.simulated)
    return _network(_on_cells(data, method, settings), method, settings, data.simulated)


def _on_effects(effects: Effects, method: Method, settings: FitSettings) -> Estimate:
    if method.fit_effects is None:
        able = [name for name, other in METHODS.items() if other.fit_effects]
        raise InputError(
            f"The method {method.name!r} needs cells, and this is a table of effects. "
            f"Choose one of: {', '.join(able)}."
        )
    estimate = method.fit_effects(effects, settings)
    return replace(
        estimate,
        sources=effects.values.index if estimate.sources is None else estimate.sources,
        targets=effects.values.columns if estimate.targets is None else estimate.targets,
    )


def _on_cells(screen: SquareScreen, method: Method, settings: FitSettings) -> Estimate:
    if method.fit_cells is None:
        from dotears.effects import effects_of

        return _on_effects(effects_of(screen_of(screen)), method, settings)
    if left_out := set(genes_left_out(screen, method.name)):
        if len(screen.genes) - len(left_out) < 2:
            raise InputError(
                f"{method.name} needs two or more genes with a knockdown, and {len(left_out)} of these "
                f"{len(screen.genes)} have none. Choose other genes, or one of the methods "
                f"{listed(_without_need_of_knockdowns())}."
            )
        screen = screen.only([gene for gene in screen.genes if gene not in left_out])
    estimate = method.fit_cells(screen, settings)
    shifts = np.diag(screen.mean_shifts()) if estimate.knockdown_shifts is None else estimate.knockdown_shifts
    return replace(estimate, knockdown_shifts=shifts, sources=screen.genes, targets=screen.genes)


def _network(estimate: Estimate, method: Method, settings: FitSettings, simulated: bool) -> Network:
    assert estimate.sources is not None and estimate.targets is not None
    sources, targets = list(estimate.sources), list(estimate.targets)
    shifts = np.nan if estimate.knockdown_shifts is None else estimate.knockdown_shifts

    def named(matrix: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(matrix, index=sources, columns=targets, copy=False)

    return Network(
        weights=named(estimate.weights),
        knockdown_shifts=pd.Series(shifts, index=sources, copy=True),
        method=method.name,
        weighted=method.weighted,
        direct=method.direct,
        simulated=simulated,
        parameters=asdict(settings),
        details=estimate.details,
        log_odds=None if estimate.log_odds is None else named(estimate.log_odds),
        **estimate.further,
    )


def _without_need_of_knockdowns() -> list[str]:
    return [name for name in OURS if not METHODS[name].needs_knockdowns]

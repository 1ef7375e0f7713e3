"""From a screen to its effects or its network, in one call."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from dotears._support import parallel
from dotears._support.errors import InputError
from dotears._support.keywords import pick, with_keywords
from dotears.cells.prepared import prepare_screen
from dotears.core.effects.effects import Effects, as_effects
from dotears.core.network.network import Network
from dotears.effects.gene_subset import with_genes
from dotears.io.effect_tables import read_effects
from dotears.io.effect_tables.wide import has_effect_layers
from dotears.io.options import ALL_GENES, ScreenOptions
from dotears.io.reading import read_screen
from dotears.methods.fitting import fit_chosen
from dotears.methods.registry import DEFAULT_METHOD, METHODS, OURS, find_method, refuse_unread, unread_error
from dotears.methods.settings import FitSettings

if TYPE_CHECKING:
    from anndata import AnnData


@with_keywords(ScreenOptions, FitSettings)
def fit(
    data: "AnnData | Effects | pd.DataFrame | str | Path",
    *,
    method: str | None = None,
    normalised_file: str | Path | None = None,
    scheduler: str | None = None,
    **keywords: Any,
) -> Network:
    """Fit a causal network to a screen or to its effects. The data are read in blocks and never changed.

    What is left as None is detected, and the logger `dotears` says how, at level INFO.

    Args:
        data: An AnnData, the path of a screen, an `Effects`, or a DataFrame of effects with a row for each
            perturbation.
        method: "posterior" (the default), "dotears" (the paper's), "likelihood", "shift", a rival or a
            baseline. An option that the method does not read is refused.
        normalised_file: The same cells, already normalised, for the methods that fit cells.
        scheduler: The address of a Dask scheduler, for the work that repeats.
        **keywords: Those of the options.

    Returns:
        The network. That of posterior is perturbation × gene; the others on cells are gene × gene.

    Raises:
        InputError: For a mistake that the caller can mend. The message names the cause and the cure.

    Example:
        >>> import dotears
        >>> network = dotears.fit(dotears.example_screen())
        >>> network.weights.shape
        (30, 200)
    """
    record = find_method(DEFAULT_METHOD if method is None else method)
    reading, settings = pick(ScreenOptions, keywords), pick(FitSettings, keywords)
    refuse_unread(settings, record.name)
    if has_effect_layers(data):
        data = read_effects(data)  # type: ignore[arg-type]
    if isinstance(data, Effects | pd.DataFrame):
        _refuse_options_for_cells(reading, normalised_file)
    elif record.fit_cells is None and normalised_file is not None:
        readers = [name for name in OURS if METHODS[name].fit_cells]
        raise unread_error("`normalised_file`", record.name, readers)
    elif record.fit_cells and reading.covariates:
        raise unread_error("`covariates`", record.name, [DEFAULT_METHOD])
    with parallel.on(scheduler):
        if isinstance(data, Effects | pd.DataFrame):
            return fit_chosen(with_genes(as_effects(data), reading.genes), record.name, settings)
        if record.fit_cells is None:
            return fit_chosen(_effects_of_cells(data, reading), record.name, settings)
        screen = prepare_screen(data, reading, normalised=normalised_file, halves=False).screen()
        return fit_chosen(screen, record.name, settings)


@with_keywords(ScreenOptions)
def estimate_effects(
    data: "AnnData | str | Path",
    *,
    genes: int | Sequence[str] | str | Path | None = ALL_GENES,
    scheduler: str | None = None,
    **keywords: Any,
) -> Effects:
    """Estimate every perturbation's effect on every gene, with its standard error.

    Args:
        data: An AnnData, or the path of a screen. It is read in blocks and never changed.
        genes: "all", names, a file of names, or how many to select by their variance in the controls.
        scheduler: The address of a Dask scheduler, on which the blocks are then read.
        **keywords: Those of the options.

    Returns:
        The effects, perturbation × gene. From raw counts they are log2 fold changes.

    Raises:
        InputError: For a mistake that the caller can mend. The message names the cause and the cure.

    Example:
        >>> import dotears
        >>> effects = dotears.estimate_effects(dotears.example_screen())
        >>> effects.values.shape
        (30, 200)
    """
    with parallel.on(scheduler):
        return _effects_of_cells(data, pick(ScreenOptions, keywords | {"genes": genes}))


def _refuse_options_for_cells(options: ScreenOptions, normalised_file: str | Path | None) -> None:
    for name, value in (asdict(options) | {"normalised_file": normalised_file}).items():
        if name not in ("genes", "max_memory_gb") and value != getattr(ScreenOptions, name, None):
            raise InputError(
                f"`{name}` says how to read cells, and this is a table of effects. Leave it out."
            )


def _effects_of_cells(data: "AnnData | str | Path", options: ScreenOptions) -> Effects:
    from dotears.effects import effects_of

    with read_screen(data, options) as screen:
        return effects_of(screen, options)

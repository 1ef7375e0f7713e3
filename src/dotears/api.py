"""From a screen to its effects or its network, in one call."""

import logging
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dotears._support import parallel
from dotears._support.errors import InputError
from dotears._support.keywords import pick, with_keywords
from dotears.cells.prepared import prepare_screen
from dotears.core.effects.effects import Effects
from dotears.core.network.network import Network
from dotears.effects.gene_subset import with_genes
from dotears.io.options import ALL_GENES, ScreenOptions
from dotears.io.reading import read_screen
from dotears.methods.fitting import fit_chosen
from dotears.methods.registry import EFFECTS_METHOD, PAPER_METHOD, find_method
from dotears.methods.settings import FitSettings

if TYPE_CHECKING:
    from anndata import AnnData

log = logging.getLogger(__name__)


@with_keywords(ScreenOptions, FitSettings)
def fit(
    data: "AnnData | Effects | str | Path",
    *,
    method: str | None = None,
    normalised_file: str | Path | None = None,
    scheduler: str | None = None,
    **keywords: Any,
) -> Network:
    """Fit a causal network to a screen or to its effects. The data are read in blocks and never changed.

    What is left as None is detected, and the logger `dotears` says how, at level INFO.

    Args:
        data: An AnnData, the path of a screen, or an `Effects`.
        method: "posterior", "dotears" (the paper's), "likelihood", "shift", a rival or a baseline. By default
            dotears for cells, and posterior for an `Effects`.
        normalised_file: The same cells, already normalised. Genes are then selected on `data`.
        scheduler: The address of a Dask scheduler, for the work that repeats.
        **keywords: Those of the options.

    Returns:
        The network. That of posterior is perturbation × gene; the others on cells are gene × gene.

    Raises:
        InputError: For a mistake that the caller can mend. The message names the cause and the cure.

    Example:
        >>> import dotears
        >>> network = dotears.fit(dotears.example_screen(), method="shift", genes=20)
        >>> network.weights.shape
        (20, 20)
    """
    default = EFFECTS_METHOD if isinstance(data, Effects) else PAPER_METHOD
    record = find_method(default if method is None else method)
    reading, settings = pick(ScreenOptions, keywords), pick(FitSettings, keywords)
    record.check(settings)
    with parallel.on(scheduler):
        if isinstance(data, Effects):
            if normalised_file is not None:
                raise InputError(
                    "`normalised_file` holds cells, and this is a table of effects. Leave it out."
                )
            return fit_chosen(_chosen_genes(data, reading), record.name, settings)
        if record.fit_cells is None:
            if normalised_file:
                log.warning(
                    "%s fits the effects in the raw counts, and ignores `normalised_file`.", record.name
                )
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


def _chosen_genes(effects: Effects, options: ScreenOptions) -> Effects:
    """Return the table cut down to `genes`. The other options for reading need cells, and are refused."""
    for name, value in asdict(options).items():
        if name not in ("genes", "max_memory_gb") and value != getattr(ScreenOptions, name):
            raise InputError(
                f"`{name}` says how to read cells, and this is a table of effects. Leave it out."
            )
    return with_genes(effects, options.genes)


def _effects_of_cells(data: "AnnData | str | Path", options: ScreenOptions) -> Effects:
    from dotears.effects import effects_of

    with read_screen(data, options) as screen:
        return effects_of(screen, options)

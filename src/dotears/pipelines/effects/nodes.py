"""The nodes of the pipeline `effects`."""

import logging
from collections.abc import Iterator
from dataclasses import replace

from dotears._support.errors import InputError
from dotears._support.fingerprint import digest
from dotears.core.effects.effects import Effects
from dotears.core.screen import Screen
from dotears.effects import effects_of, effects_with_halves
from dotears.effects.gene_subset import with_genes
from dotears.io.options import ScreenOptions
from dotears.study.cache import Cache, Writer
from dotears.study.cached_data import CachedEffects
from dotears.study.folder_names import folder_name
from dotears.study.input_files import EffectsTable, ScreenFiles

log = logging.getLogger(__name__)

_WHOLE, _HALF, _CONDITION = "whole", "half/", "condition/"


def estimate_effects(
    screen: ScreenFiles | None, table: EffectsTable | None, options: ScreenOptions, cache: Cache
) -> CachedEffects:
    """Estimate each perturbation's effect on each gene: in all cells, each half and each condition.

    The user's table, if there is one, is taken as it is.
    """

    def estimate() -> Iterator[tuple[str, Writer]]:
        if screen is None:
            assert table is not None
            yield _WHOLE, with_genes(table.read(), options.genes).save
            return
        with screen.cells(options) as cells:
            whole, halves = effects_with_halves(cells, options)
            yield _WHOLE, whole.save
            for number, half in enumerate(halves or ()):
                yield f"{_HALF}{number}", half.save
            for name, effects in _by_condition(cells, options):
                yield f"{_CONDITION}{name}", effects.save

    paths = cache.files("the effects", [screen.parts if screen else table, options], estimate, ".h5ad")
    return CachedEffects(
        paths[_WHOLE],
        tuple(path for name, path in paths.items() if name.startswith(_HALF)),
        {name.removeprefix(_CONDITION): path for name, path in paths.items() if name.startswith(_CONDITION)},
    )


def _by_condition(cells: Screen, options: ScreenOptions) -> Iterator[tuple[str, Effects]]:
    """Yield each condition's effects against its own controls, under a folder's name that no other has."""
    if cells.condition is None or options.condition_key is None:
        return
    taken: set[str] = set()
    for condition in cells.condition.remove_unused_categories().categories:
        name = folder_name(str(condition))
        name += f"-{digest(str(condition))[:6]}" if name.casefold() in taken else ""
        taken.add(name.casefold())
        try:
            effects = effects_of(cells.restricted_to(cells.condition == condition), options)
        except InputError as error:
            log.warning("The condition %r has no effects of its own. %s", condition, error)
            continue
        yield name, replace(effects, details=effects.details | {"condition": str(condition)})

"""Every perturbation's effect on every gene, from the cells or from the user's table."""

import logging
from collections.abc import Iterator
from dataclasses import replace

from kedro.pipeline import Pipeline

from dotears._support.errors import InputError
from dotears._support.fingerprint import digest
from dotears.core.effects.effects import Effects
from dotears.core.screen import Screen
from dotears.effects import effects_of, effects_with_halves
from dotears.effects.gene_subset import with_genes
from dotears.io.effect_tables import read_effects
from dotears.io.options import ScreenOptions
from dotears.io.reading import read_screen
from dotears.study.data import ScreenSource, StudyEffects, folder_name
from dotears.study.run import step

log = logging.getLogger(__name__)


def create_pipeline() -> Pipeline:
    """Return the pipeline `effects`."""
    inputs = ["screen_files", "params:screen"]
    return Pipeline(
        [step(estimate_effects, inputs, "effects", name="read.estimate_effects", pipeline="effects")]
    )


def estimate_effects(source: ScreenSource, options: ScreenOptions) -> StudyEffects:
    """Estimate each perturbation's effect on each gene: in all cells, each half and each condition.

    The user's table, if there is one, is taken as it is.
    """
    if (table := source.effects) is not None:
        effects = table if isinstance(table, Effects) else read_effects(table, source.errors)
        return StudyEffects(with_genes(effects, options.genes))
    with read_screen(source.file, options) as cells:
        whole, halves = effects_with_halves(cells, options)
        return StudyEffects(whole, halves and list(halves), dict(_by_condition(cells, options)))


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
        yield (
            name,
            replace(
                effects,
                details=effects.details
                | {"condition": str(condition), "condition_key": options.condition_key},
            ),
        )

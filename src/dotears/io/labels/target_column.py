"""Choosing the column of obs that holds the targets."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from dotears._support.errors import InputError
from dotears._support.wording import counted, format_names, suggestion
from dotears.core.screen import NO_COLUMN
from dotears.core.square import CONTROL
from dotears.io.labels.columns import columns_named, determines, find_column, is_turned_off
from dotears.io.labels.parsing import SEVERAL, UNLABELLED, Meaning
from dotears.io.labels.targets import Targets, is_named, read_targets, wanted_controls
from dotears.io.options import MISSING_LABEL, ScreenOptions
from dotears.io.symbols import MeasuredGenes
from dotears.io.tables import heading_key
from dotears.io.vocabulary import GUIDE_KEYS, PERTURBED_LABEL, TARGET_KEYS

_MOST_LABELS = 200_000  # in a column that is not named as one of guides
_FEW_GENES = 3  # a column of stimuli may name as many, so the other columns are tried too


def find_targets(
    obs: pd.DataFrame,
    namings: list[MeasuredGenes],
    options: ScreenOptions,
    preferred: Sequence[str] = (),
    library: Mapping[str, Meaning] | None = None,
) -> Targets:
    """Read the column that the options name, or else the only one that can be the targets.

    With `preferred` columns, which are a cell table's, the others are tried only if none of them names any.
    """

    def read(key: str) -> Targets:
        readings = [read_targets(obs, key, measured, options, library) for measured in namings]
        return _best_naming(readings)

    if options.target_key is not None:
        return _checked(read(find_column(obs, options.target_key, "target_key")), options)
    usual, others = _tiers(obs, options, preferred)
    tried: list[Targets] = []
    for tier in (usual, others):
        tried += map(read, tier)
        # A stimulus such as TNF beside `control` reads like a screen too, but of far fewer genes.
        most = max((reading.n_measured for reading in tried), default=0)
        usable = [reading for reading in tried if reading.controls and reading.n_measured > max(1, most / 4)]
        if usable and (most > _FEW_GENES or tier is others):
            return _checked(_agreed(usable, usual), options)
    named = [*usual, *columns_named(obs, GUIDE_KEYS)]
    close = [
        reading
        for reading in tried
        if reading.n_measured or reading.controls or (reading.key in named and reading.distinct)
    ]
    if not close and preferred:
        return find_targets(obs, namings, options, (), library)
    if not close:
        raise InputError(
            "No column of the cells names their targets. The columns are: "
            f"{format_names(obs.columns, 30)}. Name one with `target_key`, give the targets or "
            "guides in a `cell_table`, or give a file of the same cells' guide counts after the screen's."
        )

    of_guides = [reading for reading in close if reading.key not in usual and reading.key in named]

    def merit(reading: Targets) -> tuple[int, ...]:
        others_labels = " ".join(label for one in close if one is not reading for label in one.cells_by_label)
        # A few labels may be stimuli, unless the guides repeat them in their names or fall into them.
        is_screen = (
            len(reading.distinct) > _FEW_GENES
            or bool(reading.parsed.guide_targets)
            or (bool(reading.distinct) and all(name in others_labels for name, _ in reading.distinct))
            or (reading.key in usual and any(_groups_guides(reading, one) for one in of_guides))
        )
        return (
            reading.n_measured,
            is_screen,
            bool(reading.controls),
            reading.key in usual,
            reading.key in named,
        )

    return _checked(max(close, key=merit), options)


def _groups_guides(reading: Targets, guides: Targets) -> bool:
    """Return whether each guide lies in one of these targets, and the guides' names tell no targets."""
    names = [name for name, _ in reading.distinct]
    if not names or guides.parsed.guide_targets or any(map(PERTURBED_LABEL.fullmatch, names)):
        return False
    has_guide = ~guides.cells_that_are(UNLABELLED) & ~guides.cells_that_are(SEVERAL)
    return determines(guides.kind[has_guide], reading.kind[has_guide])


def _tiers(
    obs: pd.DataFrame, options: ScreenOptions, preferred: Sequence[str]
) -> tuple[list[str], list[str]]:
    """Return the columns with the usual names of targets, and the others, those of guides first."""
    guides = columns_named(obs, GUIDE_KEYS)
    if options.guide_key is not None and not is_turned_off(obs, options.guide_key):
        guides = [find_column(obs, options.guide_key, "guide_key")]
    spoken_for = {
        heading_key(key)
        for key in (options.batch_key, options.condition_key, *(options.covariates or ()))
        if key
    }
    usual = columns_named(obs, TARGET_KEYS)
    texts = [
        name for name in obs.columns if isinstance(name, str) and not pd.api.types.is_numeric_dtype(obs[name])
    ]

    def allowed(name: str) -> bool:
        is_free = heading_key(name) not in spoken_for and (not preferred or name in preferred)
        return is_free and (name in guides or obs[name].nunique() <= _MOST_LABELS)

    others = [name for name in dict.fromkeys([*guides, *texts]) if name not in usual]
    return list(filter(allowed, usual)), list(filter(allowed, others))


def _agreed(usable: list[Targets], usual: list[str]) -> Targets:
    """Return the first reading, unless one as good contradicts it. Targets' names beat guides' names."""

    def standing(reading: Targets) -> tuple[bool, bool]:
        return not reading.parsed.guide_targets, reading.key in usual

    first = max(usable, key=standing)
    for other in (reading for reading in usable if standing(reading) == standing(first)):
        one, two = (reading.single_columns(CONTROL, NO_COLUMN) for reading in (first, other))
        if differing := int(np.count_nonzero(one != two)):
            raise InputError(
                f"The columns {first.key!r} and {other.key!r} could both hold the targets, "
                f"and they disagree on {differing:,} cells. Choose one with `target_key`."
            )
    return first


def _best_naming(readings: list[Targets]) -> Targets:
    best = max(readings, key=lambda reading: reading.n_measured)
    for other in (reading for reading in readings if reading is not best):
        one, two = (reading.single_columns(CONTROL, NO_COLUMN) for reading in (best, other))
        if ((one >= 0) & (two >= 0) & (one != two)).any():
            raise InputError(
                f"In var, {best.measured.key!r} and {other.measured.key!r} give the same names to different "
                "genes. Choose one with `gene_key`."
            )
    return best


def _checked(targets: Targets, options: ScreenOptions) -> Targets:
    labels = targets.cells_by_label
    commonest = format_names(label for label, _ in Counter(labels).most_common() if label)
    for wanted in wanted_controls(options, labels):
        if not any(is_named(wanted, label) for label in targets.parsed.controls_seen):
            raise InputError(
                f"`control` is {wanted!r}, but no cell has that label in the column {targets.key!r}."
                f"{suggestion(wanted, labels)} Its commonest labels are: {commonest}."
            )
    if not targets.controls and not targets.is_high_multiplicity:
        blank = sum(cells for label, cells in labels.items() if is_named(MISSING_LABEL, label))
        hint = f" If they are the {counted(blank, 'cell')} without a label, set `control` to {MISSING_LABEL}."
        hint = hint if blank else ""
        if not targets.n_measured:
            hint += " If the labels are guides, give their targets in a `guide_library`."
        raise InputError(
            f"No label in the column {targets.key!r} looks like the controls'. Name it with `control`. "
            f"The commonest labels are: {commonest}.{hint}"
        )
    if not targets.distinct:
        raise InputError(
            f"The column {targets.key!r} names controls ({commonest}) but no target. Choose the column of "
            "targets with `target_key`."
        )
    return targets

"""Where the cells' targets come from: a column, a guide library, or the guides' counts."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from dotears._support.errors import InputError
from dotears._support.wording import counted, format_names
from dotears.io.labels import pseudobulk
from dotears.io.labels.columns import columns_named, find_column, is_turned_off
from dotears.io.labels.guide_calls import RULE, call_guides
from dotears.io.labels.library import library_of, read_library
from dotears.io.labels.parsing import CONTROLS, NOT_IN_LIBRARY, Meaning, parse_labels
from dotears.io.labels.target_column import find_targets
from dotears.io.labels.targets import Targets, control_test
from dotears.io.opened import CALLS_KEY, OpenedFile
from dotears.io.options import ScreenOptions
from dotears.io.symbols import MeasuredGenes
from dotears.io.tables import heading_key
from dotears.io.vocabulary import GUIDE_KEYS, PSEUDOBULK_KEYS, TARGET_KEYS


def read_labels(
    opened: OpenedFile,
    obs: pd.DataFrame,
    from_table: list[str],
    ways: list[MeasuredGenes],
    options: ScreenOptions,
) -> tuple[pd.DataFrame, Targets, list[str]]:
    """Return obs with any guides that were called, the cells' targets, and notes on how they were found."""
    sign = pseudobulk.sign_in_names(obs, ways[0].knows) if options.units is None else None
    if sign and columns_named(obs, PSEUDOBULK_KEYS) and "_bulk" in Path(opened.name).name:
        raise pseudobulk.refusal(opened.name, sign)
    can_call = opened.guide_counts and not from_table and not columns_named(obs, GUIDE_KEYS)
    try:
        targets, notes = _from_columns(opened, obs, from_table, ways, options)
        is_doubtful = not targets.n_measured and targets.key not in columns_named(obs, TARGET_KEYS)
        if not (can_call and is_doubtful and options.target_key is None):
            return obs, targets, notes
    except InputError:
        if not can_call or options.target_key is not None:
            if sign and not columns_named(obs, (*TARGET_KEYS, *GUIDE_KEYS)):
                raise pseudobulk.refusal(opened.name, sign) from None
            raise
    calls = np.full(len(obs), "", dtype=object)
    for guides in opened.guide_counts:
        calls[guides.cells[guides.cells >= 0]] = call_guides(guides)[guides.cells >= 0]
    obs = obs.assign(**{CALLS_KEY: calls})
    targets, notes = _from_columns(opened, obs, [CALLS_KEY], ways, options)
    called = f"Called the cells' guides from the counts of {counted(len(guides.names), 'guide')}"
    return obs, targets, [f"{called}, by {RULE}.", *notes]


def _from_columns(
    opened: OpenedFile,
    obs: pd.DataFrame,
    preferred: list[str],
    ways: list[MeasuredGenes],
    options: ScreenOptions,
) -> tuple[Targets, list[str]]:
    library: dict[str, Meaning] | None = None
    origin, overruled = "their names", []
    reference = {guide: target for guides in opened.guide_counts for guide, target in guides.targets.items()}
    reference |= opened.guide_targets
    if options.guide_library:
        key, library = read_library(
            options.guide_library, obs, _guide_columns(obs, preferred, options), ways[0]
        )
        origin = Path(options.guide_library).name  # notes reach the report, which gets passed on
        options = replace(options, target_key=key)
    elif reference and _has_only_calls(obs, preferred) and options.target_key in (None, CALLS_KEY):
        by_name = _by_their_names(opened, reference, ways[0], options)
        library = library_of(reference, reference.values(), ways[0])
        overruled = _placeholders(reference, by_name, ways[0], options)
        library = by_name | library | {guide.casefold(): by_name[guide.casefold()] for guide in overruled}
        options, origin = replace(options, target_key=CALLS_KEY), "the feature reference"
    targets = find_targets(obs, ways, options, preferred, library)
    if not targets.parsed.guide_targets:
        return targets, []
    notes = _describe_rule(targets, origin)
    if overruled:
        notes.append(
            f"The reference calls {format_names(overruled, 4)} non-targeting, and their names decide."
        )
    return targets, notes


def _placeholders(
    reference: dict[str, str], by_name: dict[str, Meaning], measured: MeasuredGenes, options: ScreenOptions
) -> list[str]:
    """Return the guides that a feature reference calls controls, though their names give a target.

    If no name is a control's, only those of measured genes count: the controls may be named after anything.
    """
    is_control = control_test(list(reference.values()), measured, replace(options, control=None))
    named = {
        guide: by_name.get(guide.casefold(), CONTROLS)
        for guide, target in reference.items()
        if is_control(target)
    }
    are_told_apart = CONTROLS in named.values() or len(named) == len(reference)
    return [
        guide
        for guide, meaning in named.items()
        if isinstance(meaning, tuple) and (are_told_apart or any(map(measured.knows, meaning)))
    ]


def _by_their_names(
    opened: OpenedFile, reference: dict[str, str], measured: MeasuredGenes, options: ScreenOptions
) -> dict[str, Meaning]:
    """Return the targets in the counted guides' names. A feature reference has none for an enhancer."""
    names = sorted({name for guides in opened.guide_counts for name in guides.names} | set(reference))
    parsed = parse_labels(names, measured.knows, control_test(names, measured, options), surely_guides=True)
    return {guide.casefold(): meaning for guide, meaning in parsed.guide_targets.items()}


def _has_only_calls(obs: pd.DataFrame, preferred: list[str]) -> bool:
    keys = preferred or list(obs.columns)
    return CALLS_KEY in keys and not set(keys) & set(columns_named(obs, TARGET_KEYS))


def _guide_columns(obs: pd.DataFrame, preferred: list[str], options: ScreenOptions) -> list[str]:
    if options.guide_key is not None and not is_turned_off(obs, options.guide_key):
        return [find_column(obs, options.guide_key, "guide_key")]
    if options.target_key is not None:
        return [find_column(obs, options.target_key, "target_key")]
    guides = columns_named(obs, GUIDE_KEYS)
    return [
        name
        for name in preferred or obs.columns
        if name in guides or not pd.api.types.is_numeric_dtype(obs[name])
    ]


def _describe_rule(targets: Targets, origin: str) -> list[str]:
    """Return the rule by example: a guide of each shape of name, so that a wrong reading shows."""
    meanings = targets.parsed.guide_targets
    examples: dict[str, str] = {}
    for guide, meaning in meanings.items():
        if meaning == CONTROLS:
            examples.setdefault(CONTROLS, f"{guide} is a control")
        elif not isinstance(meaning, str):
            pattern = guide.replace(meaning[0], "<target>", 1)
            shape = "".join(mark for mark in pattern if mark in "<>_.")
            shape += f"{len(meaning)} {targets.measured.knows(meaning[0])}"
            examples.setdefault(shape, f"{guide} targets {' and '.join(meaning)}")
    return [
        f"{targets.key!r} names guides, and their targets were taken from {origin}: "
        f"{'; '.join(list(examples.values())[:5])}."
        + (" If that is wrong, give a `guide_library`." if origin == "their names" else "")
    ]


def label_warnings(targets: Targets) -> list[str]:
    """Return warnings about guides without a known target, and about targets that match no gene at all."""
    warnings = []
    if unknown := [
        guide for guide, meaning in targets.parsed.guide_targets.items() if meaning == NOT_IN_LIBRARY
    ]:
        warnings.append(f"Guides that the library lacks, whose cells are left out: {format_names(unknown)}.")
    bare = {heading_key(gene): gene for gene in targets.measured.symbols.names}
    if alike := [
        f"{name} ({bare[heading_key(name)]})"
        for name, column in targets.distinct
        if column < 0 and heading_key(name) in bare and not targets.measured.knows(name)
    ]:
        warnings.append(
            f"These targets count as unmeasured, and may be misspelt genes: {format_names(alike)}."
        )
    if not targets.n_measured:
        warnings.append(
            f"No target ({format_names((name for name, _ in targets.distinct), 4)}) is among the measured "
            f"genes ({format_names(targets.measured.symbols.names, 4)}). If some should be, check "
            "`target_key` and `gene_key`, or give a `guide_library`."
        )
    return warnings

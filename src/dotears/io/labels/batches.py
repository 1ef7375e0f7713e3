"""The columns that say how a screen was run: its batches, its samples and its days.

A column is adjusted for if the experiment decided it, and never if the perturbation did, as with a cluster.
docs/faults.md has the rules.
"""

import re
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from dotears._support.errors import InputError
from dotears.core.screen import Screen, first_columns
from dotears.io.labels.columns import (
    columns_named,
    count_groups,
    crossed,
    determines,
    encode,
    find_column,
    is_turned_off,
    words_of,
)
from dotears.io.labels.wanted_cells import reference_cells
from dotears.io.options import ScreenOptions
from dotears.io.vocabulary import (
    BATCH_KEYS,
    BATCH_WORDS,
    CONDITION_WORDS,
    FALLBACK_BATCH_KEYS,
    STATE_WORDS,
    TIME_WORDS,
)

_MOST_UNMATCHED = 0.2  # of the perturbed cells that may lie in batches without any control
_FEWEST_CONTROLS = {False: 20, True: 2}  # cells or samples, in a group on average
_FEWEST_IN_SAMPLE = 5  # cells, on average
_MOST_NUMBERS = 12  # in a numeric column of groups with another name than a batch's; more make it a measure
_UNEVEN = 0.1  # Cohen's w², between a perturbation's shares of the groups and the controls'
_RUNS, _RUN_CELLS = 16, 128  # the controls that are compared; neighbours in the file are cheap to read
_MOST_GENES = 1000  # of the targets, and again of the others
_LEAST_DETECTED = 0.1  # rarer genes are too far from normal for the F test
_LEVEL = 1e-4  # for all genes together
_LEAST_EXPLAINED = 0.02  # of one gene's variance
_MANY_GENES, _MANY_GENES_LEVEL = 0.05, 1e-3  # or else this share of the genes differs, each at this level
_NUMBER = re.compile(r"\d+(\.\d+)?")


@dataclass(frozen=True, eq=False)
class Batches:
    """A screen with its batches, samples and days, and how they were found."""

    screen: Screen
    keys: list[str]  # the columns whose groups, crossed, are the batches
    notes: list[str] = field(default_factory=list)


def find_batches(
    screen: Screen, obs: pd.DataFrame, options: ScreenOptions, spoken_for: Collection[str | None]
) -> Batches:
    """Return the screen with its batches. The columns `spoken_for` hold its targets, guides or conditions."""
    cells = _Cells(screen, obs)
    stated = [] if screen.covariates is None else list(screen.covariates)
    free = [name for name in obs.columns if name not in spoken_for]
    groupings = {name: codes for name in free if (codes := cells.groups(name)) is not None}
    matched = {name: codes for name, codes in groupings.items() if cells.unmatched(codes) <= _MOST_UNMATCHED}
    if is_off := is_turned_off(obs, options.batch_key):
        key = None
    elif options.batch_key is not None:
        key = find_column(obs, options.batch_key, "batch_key")
    else:
        key = _by_name(cells, matched)
    batch = np.zeros(len(obs), dtype=np.int64) if screen.condition is None else screen.condition.codes
    keys, notes, covariates, undecided = [key] if key else [], [], [], []
    if key:
        batch = crossed(batch, encode(obs[key])[0])

    within = batch
    for name, codes in () if is_off else matched.items():
        if name in stated or STATE_WORDS.search(words_of(name)) or not cells.controls_differ(codes, within):
            continue
        if not cells.was_set_by_experiment(name, codes):
            undecided.append(name)
            continue
        within = crossed(within, codes)
        if cells.unmatched(crossed(batch, codes)) <= cells.unmatched(batch):
            keys, batch = [*keys, name], crossed(batch, codes)
        else:
            covariates.append(name)
        notes.append(
            f"The controls differ between the groups of {name!r}, so the effects are adjusted for it. To get "
            "each group's own effects, name it with `condition_key`. To ignore it, set `batch_key` to none."
        )
    lacking = [name for name in free if name not in (*matched, *keys, *stated)]
    screen = replace(
        screen,
        batch=batch if keys or screen.condition is not None else None,
        covariates=obs[[*stated, *covariates]] if covariates else screen.covariates,
        sample=None if is_off or screen.holds_samples else _samples(cells, lacking, batch),
        time=_time(obs, screen.is_used),
        unadjusted=tuple(undecided),
    )
    return Batches(screen, keys, notes)


@dataclass(frozen=True, eq=False)
class _Cells:
    """The used cells, and some controls' values, which are read only if there is something to test."""

    screen: Screen
    obs: pd.DataFrame

    @cached_property
    def used(self) -> np.ndarray:
        return self.screen.is_used

    @cached_property
    def is_control(self) -> np.ndarray:
        return reference_cells(self.screen)

    @cached_property
    def perturbation(self) -> np.ndarray:
        return first_columns(self.screen.assignment)

    def groups(self, name: str) -> np.ndarray | None:
        """Return the codes of a column that divides the used cells into a few large groups."""
        column = self.obs[name]
        most = int(self.is_control.sum()) / _FEWEST_CONTROLS[self.screen.holds_samples]
        if name in columns_named(self.obs, (*BATCH_KEYS, *FALLBACK_BATCH_KEYS)):
            most = len(column)
        elif BATCH_WORDS.search(words_of(name)):
            most = int(self.is_control.sum()) / 2
        elif pd.api.types.is_numeric_dtype(column):
            most = min(most, _MOST_NUMBERS)
        if len(column.array[self.is_control].unique()) > most:
            return None
        codes = encode(column)[0]
        return codes if count_groups(codes[self.used]) > 1 else None

    def unmatched(self, codes: np.ndarray) -> float:
        """Return the share of the perturbed cells whose group has no control."""
        has_controls = np.bincount(codes[self.is_control], minlength=codes.max() + 1) > 0
        perturbed = codes[self.used & ~self.is_control]
        return np.count_nonzero(~has_controls[perturbed]) / max(1, len(perturbed))

    def was_set_by_experiment(self, name: str, codes: np.ndarray) -> bool:
        """Return whether a column is of the design, as far as its name and its cells' labels show.

        Under a consequence of the perturbations, those that act lie in other groups than the controls, and
        the idle ones do not. Under a design either none does, or most do, in several directions.
        """
        column, ordered = self.obs[name], codes[self.used]
        is_in_runs = np.count_nonzero(np.diff(ordered)) < 2 * count_groups(ordered)  # as files are joined
        if is_in_runs or _sounds_like_batches(column) or CONDITION_WORDS.search(words_of(name)):
            return True
        perturbed, n_groups = self.perturbation >= 0, codes.max() + 1
        table = np.bincount(
            self.perturbation[perturbed] * n_groups + codes[perturbed],
            minlength=len(self.screen.perturbations) * n_groups,
        ).reshape(-1, n_groups)
        controls = np.bincount(codes[self.is_control], minlength=n_groups) + 0.5
        n_cells, usual = np.maximum(table.sum(axis=1), 1), controls / controls.sum()
        excess = (table / n_cells[:, None] - usual) / np.sqrt(usual)
        size = (excess**2).sum(axis=1)
        chi_square = size / (1 / n_cells + 1 / controls.sum())
        is_uneven = (size > _UNEVEN) & (special.chdtrc(n_groups - 1, chi_square) * len(table) < _LEVEL)
        n_favoured = count_groups(excess[is_uneven].argmax(axis=1))
        is_spread_out = 2 * n_favoured > min(n_groups, len(table))
        return not is_uneven.any() or bool(is_uneven.mean() > 0.5 and is_spread_out)

    def controls_differ(self, groups: np.ndarray, within: np.ndarray) -> bool:
        """Return whether genes differ between these groups of controls, beyond the groups of `within`."""
        groups, within = groups[self._rows], within[self._rows]
        fewest = _FEWEST_CONTROLS[self.screen.holds_samples]
        kept = np.bincount(groups)[groups] >= fewest
        joint, within = crossed(within, groups)[kept], within[kept]
        df_between, df_within = count_groups(joint) - count_groups(within), len(joint) - count_groups(joint)
        if df_between < 1 or df_within < fewest:
            return False
        values = self._values[kept]
        before, after = (
            ((values - values.groupby(codes).transform("mean")) ** 2).sum() for codes in (within, joint)
        )
        explained = (1 - after / before)[before > 0].to_numpy()
        p_values = special.betainc(df_within / 2, df_between / 2, np.clip(1 - explained, 0, 1))
        by_chance = df_between / (df_between + df_within)
        is_clear = (p_values * len(p_values) < _LEVEL) & (explained > by_chance + _LEAST_EXPLAINED)
        return bool(is_clear.any() or (p_values < _MANY_GENES_LEVEL).sum() > 3 + _MANY_GENES * len(p_values))

    @cached_property
    def _rows(self) -> np.ndarray:
        controls = np.flatnonzero(self.is_control)
        return np.concatenate([run[:_RUN_CELLS] for run in np.array_split(controls, _RUNS)])

    @cached_property
    def _values(self) -> pd.DataFrame:
        screen = self.screen
        kinds = (screen.target_columns[screen.target_columns >= 0], np.arange(len(screen.genes)))
        columns = np.union1d(*(some[:: 1 + len(some) // _MOST_GENES] for some in kinds))
        values = np.nan_to_num(screen.matrix.read(self._rows, columns)[0], posinf=0, neginf=0)
        is_common = (values != 0).mean(axis=0) >= _LEAST_DETECTED
        if screen.holds_counts:
            sizes = np.maximum(values.sum(axis=1, keepdims=True), 1)
            values = np.log1p(np.maximum(values, 0) * (np.median(sizes) / sizes))
        return pd.DataFrame(values[:, is_common], dtype=np.float64)


def _by_name(cells: _Cells, groupings: dict[str, np.ndarray]) -> str | None:
    used = {name: codes[cells.used] for name, codes in groupings.items()}
    for keys in (BATCH_KEYS, FALLBACK_BATCH_KEYS):
        names = [name for name in columns_named(cells.obs, keys) if name in used]
        for other in names[1:]:
            if not (determines(used[names[0]], used[other]) and determines(used[other], used[names[0]])):
                raise InputError(
                    f"The columns {names[0]!r} and {other!r} group the cells differently. Choose one with "
                    "`batch_key`, or set it to none."
                )
        if names:
            return names[0]
    names = [name for name in used if _sounds_like_batches(cells.obs[name])]
    return max(names, key=lambda name: count_groups(used[name]), default=None)


def _sounds_like_batches(column: pd.Series) -> bool:
    """Return whether its name is a batch's, or its labels are, as `lane3` is."""
    name = words_of(column.name)
    if CONDITION_WORDS.search(name) or STATE_WORDS.search(name) or pd.api.types.is_bool_dtype(column):
        return False
    if BATCH_WORDS.search(name):
        return True
    labels = () if pd.api.types.is_numeric_dtype(column) else column.dropna().unique()
    return len(labels) > 0 and all(BATCH_WORDS.search(words_of(label)) for label in labels)


def _samples(cells: _Cells, names: list[str], batch: np.ndarray) -> pd.Series | None:
    """Return the finest column of wells or samples, which cannot be adjusted for as they lack controls."""
    found, usual_names = {}, columns_named(cells.obs, FALLBACK_BATCH_KEYS)
    for name in names:
        column = cells.obs[name]
        if name in usual_names or _sounds_like_batches(column) or TIME_WORDS.search(words_of(name)):
            codes = encode(column)[0]
            is_grouped = count_groups(codes[cells.used]) * _FEWEST_IN_SAMPLE <= cells.used.sum()
            if is_grouped and cells.unmatched(codes) and not determines(batch[cells.used], codes[cells.used]):
                found[name] = codes
    finest = max(found, key=lambda name: count_groups(found[name][cells.used]), default=None)
    return None if finest is None else pd.Series(found[finest], name=finest)


def _time(obs: pd.DataFrame, used: np.ndarray) -> pd.Series | None:
    """Return each cell's day or hour, from a column whose labels differ only in one number."""
    for name in obs.columns:
        if TIME_WORDS.search(words_of(name)) and 1 < obs[name][used].nunique() <= _MOST_NUMBERS:
            codes, labels = encode(obs[name])
            numbers = [float(found[0]) if (found := _NUMBER.search(label)) else np.nan for label in labels]
            if len({_NUMBER.sub("#", label, count=1) for label in labels if _NUMBER.search(label)}) == 1:
                return pd.Series(np.array(numbers)[codes], name=name)
    return None

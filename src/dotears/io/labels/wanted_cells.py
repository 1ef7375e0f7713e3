"""Which of a screen's cells are used, and why the others are not: their condition, quality or escape."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from dotears._support.errors import InputError
from dotears._support.wording import counted, format_names, suggestion
from dotears.core.screen import NO_COLUMN, Screen
from dotears.core.square import CONTROL
from dotears.io.labels.columns import encode, find_column, is_turned_off, words_of
from dotears.io.labels.parsing import CONTROLS, MIXSCAPE_CLASS
from dotears.io.labels.targets import Targets
from dotears.io.options import ScreenOptions

OTHER_CONDITION = "another condition"
WITHOUT_CONTROLS = "no controls in their condition"

LOW_QUALITY = "marked as poor"
ESCAPED = "escaped, by Mixscape"

_MARKS_POOR = re.compile(r"(low|poor|bad) ?(quality|qc)|doublet|multiplet|dbl|outlier|\bfail|discard|exclude")
_MARKS_GOOD = re.compile(r"\bpass|(high|good) ?(quality|qc|coverage)|singlet|\bkeep\b|\bis cell\b|qc ok")
_HOLDS_VERDICTS = re.compile(r"quality|\bqc\b|filter|classification|droplet|status")
_POOR_LABEL = re.compile(r"doublet|multiplet|fail(ed)?|(low|poor|bad)([-_ ]?quality)?", re.IGNORECASE)
_YES, _NO = ("true", "1", "yes", "t", "y"), ("false", "0", "no", "f", "n")
_MOST_DROPPED = 0.5  # a column that marks more has probably been misunderstood


def reference_cells(screen: Screen) -> np.ndarray:
    """Return the mask of the controls. In a screen of high multiplicity without any, all cells stand in."""
    return screen.is_control if screen.is_control.any() else screen.multiplicity > 0


def wanted_cells(
    screen: Screen, obs: pd.DataFrame, targets: Targets, condition_key: str | None, options: ScreenOptions
) -> tuple[Screen, dict[str, int], list[str]]:
    """Return the screen with its conditions and wanted cells, the others' numbers by reason, and warnings."""
    used = screen.is_used
    reasons = sorted({kind for kind in targets.kinds if isinstance(kind, str)} - {CONTROLS})
    left_out = {why: int((targets.cells_that_are(why) & ~used).sum()) for why in reasons}
    unwanted, warnings = marked_cells(obs, used, targets.key, options)
    if condition_key is not None:
        conditions, others = read_conditions(obs[condition_key], reference_cells(screen), options.condition)
        screen, unwanted = replace(screen, condition=conditions), others | unwanted
        if lacking := sorted(set(conditions[others.get(WITHOUT_CONTROLS, False) & used])):
            warnings.append(f"Conditions left out (no controls): {format_names(map(repr, lacking))}.")
    for why, mask in unwanted.items():
        if mask.any() and (n_cells := int((mask & screen.is_used).sum())):
            screen, left_out[why] = screen.restricted_to(~mask), n_cells
    left_out = {why: n_cells for why, n_cells in left_out.items() if n_cells}
    return _without_empty_perturbations(screen, left_out, targets.is_high_multiplicity), left_out, warnings


def _without_empty_perturbations(screen: Screen, left_out: dict[str, int], may_lack_controls: bool) -> Screen:
    kept = np.flatnonzero(screen.perturbation_sizes)
    if not len(kept) or not (screen.is_control.any() or may_lack_controls):
        raise InputError(
            f"No {'control' if len(kept) else 'perturbed'} cell is left. Cells were left out for these "
            f"reasons: {format_names(left_out)}. Check `condition_key` and `condition`, or set "
            "`low_quality` and `escaped` to keep."
        )
    if len(kept) == len(screen.perturbations):
        return screen
    guides = screen.guides
    if guides is not None:
        number = pd.Index(kept).get_indexer(guides.perturbation)
        unknown = np.where(guides.perturbation == CONTROL, CONTROL, NO_COLUMN)
        guides = replace(guides, perturbation=np.where(number >= 0, number, unknown))
    return replace(
        screen,
        perturbations=tuple(screen.perturbations[number] for number in kept),
        target_columns=screen.target_columns[kept],
        assignment=screen.assignment[:, kept],
        guides=guides,
    )


def find_condition_key(obs: pd.DataFrame, options: ScreenOptions) -> str | None:
    """Return the column of conditions. It is never guessed, since a condition changes the question."""
    if options.condition_key is not None and not is_turned_off(obs, options.condition_key):
        return find_column(obs, options.condition_key, "condition_key")
    if options.condition is not None:
        raise InputError(
            f"`condition` is {options.condition!r}, but its column is not known. Name it with "
            f"`condition_key`. The cells' columns are: {format_names(obs.columns, 30)}."
        )
    return None


def read_conditions(
    column: pd.Series, is_control: np.ndarray, wanted: str | None
) -> tuple[pd.Categorical, dict[str, np.ndarray]]:
    """Return each cell's condition, and the masks of the cells that cannot be used, by their reason."""
    codes, labels = encode(column)
    has_controls = np.bincount(codes[is_control], minlength=len(labels)) > 0
    conditions = pd.Categorical.from_codes(codes, pd.Index(labels))
    if wanted is None:
        return conditions, {WITHOUT_CONTROLS: ~has_controls[codes]}
    matches = (
        [wanted] if wanted in labels else [label for label in labels if label.casefold() == wanted.casefold()]
    )
    if len(matches) != 1 or not has_controls[labels.index(matches[0])]:
        raise InputError(
            f"`condition` is {wanted!r}, but no control cell has that label in the column {column.name!r}."
            f"{'' if matches else suggestion(wanted, labels)} Choose one of: "
            f"{format_names(np.array(labels)[has_controls], 20)}."
        )
    return conditions, {OTHER_CONDITION: codes != labels.index(matches[0])}


def marked_cells(
    obs: pd.DataFrame, used: np.ndarray, target_key: str, options: ScreenOptions
) -> tuple[dict[str, np.ndarray], list[str]]:
    """Return the masks of the used cells to leave out, by their reason, and what to tell the user."""
    poor, notes = np.zeros(len(obs), dtype=bool), []
    for name in obs.columns if options.low_quality == "drop" else ():
        marked = _poor_cells(obs[name]) & used
        if marked.sum() > _MOST_DROPPED * used.sum():
            notes.append(
                f"{name!r} seems to mark most cells as poor ({marked.sum():,}), so it was not followed. "
                "If they are, remove them from the file."
            )
        elif marked.any():
            poor |= marked
            notes.append(
                f"Left out {counted(int(marked.sum()), 'cell')} that {name!r} marks as poor. To use them, "
                "set `low_quality` to keep."
            )
    escaped = _escaped_cells(obs, target_key) & used
    if escaped.any():
        cells = f"{counted(int(escaped.sum()), 'cell')} that Mixscape calls not perturbed (NP)"
        notes.append(
            f"Left out the {cells}. Mixscape chose the others by their expression, so the effects will look "
            "larger and surer than they are."
            if options.escaped == "drop"
            else f"The {cells} stay with their targets. To leave them out, set `escaped` to drop."
        )
    return {LOW_QUALITY: poor, ESCAPED: escaped & (options.escaped == "drop")}, notes


def _poor_cells(column: pd.Series) -> np.ndarray:
    words = words_of(column.name)
    means_poor, means_good = _MARKS_POOR.search(words), _MARKS_GOOD.search(words)
    if not (means_poor or means_good or _HOLDS_VERDICTS.search(words)) or column.nunique() > len(_YES):
        return np.zeros(len(column), dtype=bool)
    codes, labels = encode(column)
    is_switch = all(label.casefold() in (*_YES, *_NO, "") for label in labels)
    if is_switch:  # `passed_doublet_filter` is good, and `not_doublet` too
        is_negated = bool(re.search(r"\b(not|non|no)\b", words))
        poor = (_NO if bool(means_good) != is_negated else _YES) if means_good or means_poor else ()
        return np.array([label.casefold() in poor for label in labels])[codes]
    return np.array([bool(_POOR_LABEL.fullmatch(label)) for label in labels])[codes]


def _escaped_cells(obs: pd.DataFrame, target_key: str) -> np.ndarray:
    escaped = np.zeros(len(obs), dtype=bool)
    for name in obs.columns:
        if name == target_key or (
            "mixscape" in words_of(name) and not pd.api.types.is_numeric_dtype(obs[name])
        ):
            codes, labels = encode(obs[name])
            classes = [found[2] if (found := MIXSCAPE_CLASS.fullmatch(label)) else label for label in labels]
            # Alone in a column of targets, NP is an old name of a gene.
            escaped |= ((np.array(classes) == "NP") & ((np.array(labels) != "NP") | (name != target_key)))[
                codes
            ]
    return escaped

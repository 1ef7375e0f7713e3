"""The column of guides, the guides in each cell, and the perturbation of each guide."""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from dotears._support.errors import InputError
from dotears.core.screen import NO_COLUMN, Guides, first_columns
from dotears.core.square import CONTROL
from dotears.io.labels.columns import (
    columns_named,
    count_groups,
    determines,
    encode,
    find_column,
    is_turned_off,
)
from dotears.io.labels.parsing import CONTROLS, split_label, without_class
from dotears.io.labels.targets import Targets, marks
from dotears.io.options import ScreenOptions
from dotears.io.vocabulary import GUIDE_KEYS, NO_LABEL, SEVERAL_LABEL

_LEAST_SHARE = 0.9  # of a guide's cells that must have a perturbation, for it to be the guide's


def find_guide_key(
    obs: pd.DataFrame, used: np.ndarray, targets: Targets, options: ScreenOptions
) -> str | None:
    """Return the column that the options name, the one whose guides gave the targets, or a usual one."""
    if options.guide_key is not None:
        return (
            None
            if is_turned_off(obs, options.guide_key)
            else find_column(obs, options.guide_key, "guide_key")
        )
    if targets.parsed.guide_targets:
        return targets.key
    groupings = {name: encode(obs[name])[0][used] for name in columns_named(obs, GUIDE_KEYS)}
    names = [name for name, codes in groupings.items() if count_groups(codes) > 1]
    for other in names[1:] if options.split_by == "guide" else ():
        one, two = groupings[names[0]], groupings[other]
        if not (determines(one, two) and determines(two, one)):
            raise InputError(
                f"The columns {names[0]!r} and {other!r} group the cells differently. Choose one with "
                "`guide_key`."
            )
    return names[0] if names else None


def stated_perturbations(
    targets: Targets, genes: Sequence[str], perturbations: Sequence[str]
) -> dict[str, int]:
    """Return each guide's perturbation as its name or the library told it: a number, CONTROL or NO_COLUMN."""
    number = {name: place for place, name in enumerate(perturbations)}
    by_spelling = {target.name: number[name] for target, name in targets.perturbation_names(genes).items()}
    stated = {}
    for guide, meaning in targets.parsed.guide_targets.items():
        is_single = not isinstance(meaning, str) and len(meaning) == 1
        stated[guide] = by_spelling.get(meaning[0], NO_COLUMN) if is_single else NO_COLUMN
        if meaning == CONTROLS:
            stated[guide] = CONTROL
    return stated


def read_guides(
    column: pd.Series,
    perturbations: Sequence[str],
    assignment: sparse.csr_array,
    is_control: np.ndarray,
    stated: dict[str, int],
) -> Guides:
    """Return the guides that a column names. `stated` has the perturbations that their names have told."""
    codes, labels = encode(column)
    multiplicity = np.diff(assignment.indptr)
    if _number_within_targets(codes, len(labels), assignment) and not stated:
        owners = np.array([*perturbations, "control"], dtype=object)[first_columns(assignment)]
        named = np.where(
            is_control | (multiplicity == 1), owners + " " + np.array(labels, dtype=object)[codes], ""
        )
        codes, labels = encode(pd.Series(named))
    if stated:
        labels = [label if label in stated else without_class(label) for label in labels]
    parts = [_guides_in(label, stated.__contains__) for label in labels]
    # Guides for one target that only ever occur together sit in one vector, and count as one.
    uses = Counter(name for joined in parts for name in joined)
    is_mixed = np.bincount(codes, weights=multiplicity > 1, minlength=len(labels)) > 0
    for code, joined in enumerate(parts):
        if len(joined) > 1 and not is_mixed[code] and all(uses[name] == 1 for name in joined):
            parts[code] = [labels[code]]
    number = {name: place for place, name in enumerate(sorted({name for joined in parts for name in joined}))}
    carried = marks([[number[name] for name in joined] for joined in parts], len(number))[codes]
    perturbation = perturbations_of(carried, assignment, is_control)
    for name in stated.keys() & number.keys():
        perturbation[number[name]] = stated[name]
    return Guides(tuple(number), carried, perturbation)


def perturbations_of(
    carried: sparse.csr_array, assignment: sparse.csr_array, is_control: np.ndarray
) -> np.ndarray:
    """Return each guide's perturbation, CONTROL or NO_COLUMN, from cells × guides and the cells' labels.

    It is what the cells with no other guide have. Failing those, it is what all the guide's cells share.
    """
    labels = sparse.hstack([sparse.csr_array(is_control[:, None]), assignment], format="csr", dtype=np.int32)
    is_used = np.diff(labels.indptr) > 0
    perturbation = np.full(carried.shape[1], NO_COLUMN)
    perturbation[carried[np.flatnonzero(is_control)].indices] = CONTROL
    n_guides = np.diff(carried.indptr)
    for cells in [is_used] if n_guides.max(initial=0) <= 1 else [is_used, is_used & (n_guides == 1)]:
        rows = np.flatnonzero(cells)
        guides = carried[rows]
        sizes = np.bincount(guides.indices, minlength=carried.shape[1])
        seen = sparse.coo_array(guides.T @ labels[rows])
        is_shared = seen.data >= _LEAST_SHARE * sizes[seen.row]
        guide, label = seen.row[is_shared], seen.col[is_shared]
        if n_guides[cells].max(initial=0) <= 1:
            perturbation[sizes > 0] = NO_COLUMN
        is_only = np.bincount(guide, minlength=len(sizes))[guide] == 1
        perturbation[guide[is_only]] = label[is_only] + CONTROL
    return perturbation


def assignment_by_guides(guides: Guides, cells: np.ndarray, n_perturbations: int) -> sparse.csr_array:
    """Return cells × perturbations for the cells of this mask, if each of their guides has a known one."""
    is_known = guides.assignment @ (guides.perturbation == NO_COLUMN) == 0
    aims = marks(
        [[number] if number >= 0 else [] for number in guides.perturbation.tolist()], n_perturbations
    )
    found = sparse.csr_array(guides.assignment.multiply((cells & is_known)[:, None])) @ aims
    found.eliminate_zeros()
    return found


def _guides_in(label: str, is_whole: Callable[[str], bool]) -> list[str]:
    return [] if NO_LABEL.fullmatch(label) or SEVERAL_LABEL.fullmatch(label) else split_label(label, is_whole)


def _number_within_targets(codes: np.ndarray, n_labels: int, assignment: sparse.csr_array) -> bool:
    """Return whether the labels are such as g1 and g2, which every target uses again."""
    if n_labels > assignment.shape[1]:
        return False
    pairs = pd.unique(codes.astype(np.int64) * (assignment.shape[1] + 1) + first_columns(assignment) + 1)
    return len(pairs) > 2 * n_labels

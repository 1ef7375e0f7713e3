"""The perturbations that one column of labels gives each cell, and which of its labels are the controls'."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import NamedTuple
from unicodedata import normalize

import numpy as np
import pandas as pd
from scipy import sparse

from dotears.core.screen import NO_COLUMN
from dotears.io.labels.columns import columns_named, encode
from dotears.io.labels.parsing import CONTROLS, Meaning, ParsedLabels, parse_labels
from dotears.io.options import MISSING_LABEL, ScreenOptions
from dotears.io.symbols import MeasuredGenes, folded
from dotears.io.vocabulary import BLANK_LABELS, CONTROL_LABEL, GUIDE_KEYS, NO_LABEL, TARGET_ID_KEYS

UNMEASURED = NO_COLUMN
AMBIGUOUS = NO_COLUMN - 1  # several measured genes have the target's name

_NUMBERED = re.compile(r"nt\d+", re.IGNORECASE)  # one alone may be a gene's old name, as NT3 is


class Target(NamedTuple):
    """A target as the labels write it, with its gene's column, UNMEASURED or AMBIGUOUS."""

    name: str
    column: int


@dataclass(frozen=True, eq=False)
class Targets:
    """One reading of one column. Cells that are labelled alike are of one kind."""

    key: str
    id_key: str | None
    measured: MeasuredGenes
    kind: np.ndarray  # each cell's
    kinds: list[tuple[Target, ...] | str]  # a kind's targets, or CONTROLS, or why it has neither
    cells_by_label: dict[str, int]
    controls: list[str]  # their labels
    parsed: ParsedLabels

    @cached_property
    def distinct(self) -> list[Target]:
        """Every target in every spelling, sorted."""
        return sorted({target for kind in self.kinds if not isinstance(kind, str) for target in kind})

    @cached_property
    def n_measured(self) -> int:
        """The number of measured genes that are targets."""
        return len({target.column for target in self.distinct if target.column >= 0})

    @cached_property
    def is_high_multiplicity(self) -> bool:
        """Whether most perturbed cells have several targets. They are then one another's controls."""
        sizes = np.array([0 if isinstance(kind, str) else len(kind) for kind in self.kinds])[self.kind]
        return bool(np.count_nonzero(sizes > 1) > np.count_nonzero(sizes == 1))

    @property
    def aliases(self) -> dict[str, int]:
        """The columns of the targets that var spells otherwise."""
        return {
            name: column for name, column in self.distinct if column >= 0 and not self.measured.knows(name)
        }

    def cells_that_are(self, word: str) -> np.ndarray:
        """Return the mask of the controls, or of the cells that have no target for this reason."""
        return np.array([kind == word for kind in self.kinds])[self.kind]

    def single_columns(self, control: int, otherwise: int) -> np.ndarray:
        """Return the column of each cell's only target, where it has one that is measured."""
        columns = [
            control
            if kind == CONTROLS
            else otherwise
            if isinstance(kind, str) or len(kind) > 1
            else kind[0].column
            for kind in self.kinds
        ]
        return np.maximum(np.array(columns, dtype=np.int32), otherwise)[self.kind]

    def perturbation_names(self, genes: Sequence[str]) -> dict[Target, str]:
        """Return each target's perturbation: its gene's name, or else the first of its spellings."""
        spellings: dict[str, str] = {}
        taken = {genes[column] for _, column in self.distinct if column >= 0}
        names = {}
        for target in self.distinct:
            name = spellings.setdefault(folded(target.name), normalize("NFC", target.name))
            is_namesake = name in taken  # an id has shown that it is another gene
            names[target] = (
                genes[target.column] if target.column >= 0 else name + " (not measured)" * is_namesake
            )
        return names

    def assign(self, genes: Sequence[str]) -> tuple[tuple[str, ...], np.ndarray, sparse.csr_array]:
        """Return the perturbations' names, sorted; their own genes' columns; and cells × perturbations."""
        name_of = self.perturbation_names(genes)
        columns = {name: max(target.column, NO_COLUMN) for target, name in name_of.items()}
        number = {name: place for place, name in enumerate(sorted(columns))}
        rows = [
            () if isinstance(kind, str) else tuple(number[name_of[target]] for target in kind)
            for kind in self.kinds
        ]
        target_columns = np.array([columns[name] for name in number], dtype=np.int64)
        return tuple(number), target_columns, marks(rows, len(number))[self.kind]


def marks(rows: Sequence[Sequence[int]], n_columns: int) -> sparse.csr_array:
    """Return the boolean matrix with a mark at each row's columns."""
    columns = np.fromiter(chain.from_iterable(rows), dtype=np.int32)
    starts = np.cumsum([0, *map(len, rows)], dtype=np.int32)
    marked = sparse.csr_array((np.ones(len(columns), bool), columns, starts), shape=(len(rows), n_columns))
    marked.sum_duplicates()
    return marked


def read_targets(
    obs: pd.DataFrame,
    key: str,
    measured: MeasuredGenes,
    options: ScreenOptions,
    library: Mapping[str, Meaning] | None = None,
) -> Targets:
    """Read this column as the targets, whether or not that gives a usable screen."""
    codes, labels = encode(obs[key])
    parsed = parse_labels(
        labels,
        measured.knows,
        control_test(labels, measured, options),
        library=library,
        surely_guides=key == options.guide_key or key in columns_named(obs, GUIDE_KEYS),
    )
    names = {name for meaning in parsed.meanings if not isinstance(meaning, str) for name in meaning}
    # Only among gene names is a date a mangled symbol.
    find = measured.find if any(map(measured.knows, names)) else measured.symbols.spelled
    by_name = {name: Target(name, _only(find(name))) for name in sorted(names)}
    kinds = [
        meaning if isinstance(meaning, str) else tuple(by_name[name] for name in meaning)
        for meaning in parsed.meanings
    ]
    id_key, kind, kinds = _match_by_id(obs, key, codes, kinds, measured)
    cells_by_label = dict(zip(labels, np.bincount(codes, minlength=len(labels)).tolist(), strict=True))
    controls = [label for label, meaning in zip(labels, parsed.meanings, strict=True) if meaning == CONTROLS]
    controls = [label for label in controls if "|" not in label] or controls  # not every pair of them
    return Targets(key, id_key, measured, kind, kinds, cells_by_label, controls, parsed)


def _only(columns: list[int]) -> int:
    return columns[0] if len(columns) == 1 else AMBIGUOUS if columns else UNMEASURED


def _match_by_id(
    obs: pd.DataFrame,
    key: str,
    codes: np.ndarray,
    by_label: list[tuple[Target, ...] | str],
    measured: MeasuredGenes,
) -> tuple[str | None, np.ndarray, list[tuple[Target, ...] | str]]:
    """Return the column of ids, each cell's kind and the kinds. Where obs and var have an id, it decides."""
    id_keys = [name for name in columns_named(obs, TARGET_ID_KEYS) if name != key]
    singles = {
        label: kind[0] for label, kind in enumerate(by_label) if not isinstance(kind, str) and len(kind) == 1
    }
    for id_key in id_keys if measured.ids.names else ():
        id_codes, ids = encode(obs[id_key])
        pair_of_cell, pairs = pd.factorize(codes * len(ids) + id_codes)
        ids_of = defaultdict(list)
        for number, (label, id_code) in enumerate(divmod(pair, len(ids)) for pair in pairs.tolist()):
            if label in singles and not NO_LABEL.fullmatch(ids[id_code]):
                ids_of[label].append((number, _only(measured.ids.spelled(ids[id_code]))))
        kinds = [by_label[label] for label in (pairs // len(ids)).tolist()]
        agrees: Counter[bool] = Counter()
        for label, found in ids_of.items():
            name, by_symbol = singles[label]
            if len(found) > 1 and by_symbol != AMBIGUOUS:
                continue  # these ids are not of this label
            for number, by_id in found:
                if by_symbol >= 0:
                    agrees[by_id == by_symbol] += 1
                if by_id >= 0 or by_symbol < 0 or not NO_LABEL.fullmatch(measured.ids.names[by_symbol]):
                    kinds[number] = (Target(name, by_id),)
        # Ids of another kind than var's, or of another column than this, would match next to nothing.
        if agrees[True] >= agrees[False] and any(
            not isinstance(kind, str) and kind[0].column >= 0 for kind in kinds
        ):
            return id_key, pair_of_cell, kinds
    return None, codes, by_label


def wanted_controls(options: ScreenOptions, labels: Collection[str]) -> list[str]:
    """Return the labels that `control` names. Commas separate them, unless a label holds one."""
    given = [options.control] if isinstance(options.control, str) else options.control or ()
    return [part.strip() for text in given for part in ([text] if text in labels else text.split(","))]


def is_named(wanted: str, label: str) -> bool:
    """Return whether `control` means this label. Every spelling of a missing label means all of them."""
    spellings = (MISSING_LABEL, *BLANK_LABELS) if wanted.casefold() in (MISSING_LABEL, *BLANK_LABELS) else ()
    return label.casefold() in (wanted.casefold(), *spellings)


def control_test(labels: list[str], measured: MeasuredGenes, options: ScreenOptions) -> Callable[[str], bool]:
    """Return the test of whether a label of this column, or a part of one, is a control's."""
    if wanted := wanted_controls(options, labels):
        # CTRL is also a human gene, which `ctrl` must not take with it.
        spared = "CTRL" if "CTRL" not in wanted and set(wanted) & set(labels) else None
        return lambda label: label != spared and any(is_named(name, label) for name in wanted)
    like_controls = {label for label in labels if CONTROL_LABEL.fullmatch(folded(label))}
    genes = like_controls & {"CTRL", *measured.symbols.names}
    if genes == like_controls:
        genes = set()
    numbered = {label for label in labels if _NUMBERED.fullmatch(label) and not measured.knows(label)}
    if len(numbered) < 2:
        numbered = set()
    return lambda label: (
        label in numbered or (label not in genes and bool(CONTROL_LABEL.fullmatch(folded(label))))
    )

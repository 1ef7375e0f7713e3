"""A guide library: the table that gives each guide's target."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from dotears._support.errors import InputError
from dotears._support.wording import format_names
from dotears.io.labels.columns import columns_named, encode
from dotears.io.labels.parsing import IGNORED, UNLABELLED, Meaning, split_label
from dotears.io.symbols import MeasuredGenes
from dotears.io.tables import read_table
from dotears.io.vocabulary import CONTROL_LABEL, NO_LABEL, SYMBOL_KEYS, TARGET_ID_KEYS, TARGET_KEYS

_COUNT_HEADINGS = ("librarycounts", "plasmidcounts", "readcounts", "readcount", "counts", "count", "reads")
_TARGET_HEADINGS = (
    "targetgenename",
    "targetgenesymbol",
    "grnatarget",
    *TARGET_KEYS,
    *SYMBOL_KEYS,
    *TARGET_ID_KEYS,
)


def library_of(guides: Iterable[str], targets: Iterable[str], measured: MeasuredGenes) -> dict[str, Meaning]:
    """Return the targets of each guide, under its case-folded name. A guide on two rows has both rows'."""
    found: dict[str, list[str]] = defaultdict(list)
    for guide, target in zip(guides, targets, strict=True):
        if NO_LABEL.fullmatch(target):
            target = guide if CONTROL_LABEL.fullmatch(guide) else ""
        found[guide.casefold()] += split_label(target, measured.knows)
    return {
        guide: IGNORED
        if [name.casefold() for name in names] == ["ignore"]
        else tuple(dict.fromkeys(names)) or UNLABELLED
        for guide, names in found.items()
    }


def read_library(
    path: str, obs: pd.DataFrame, keys: list[str], measured: MeasuredGenes
) -> tuple[str, dict[str, Meaning]]:
    """Return the one of the columns `keys` that holds the table's guides, and each guide's targets."""
    carried = {
        key: {
            name.casefold()
            for label in encode(obs[key])[1]
            for name in (label, *split_label(label, bool), *split_label(label, measured.knows))
        }
        - {""}
        for key in keys
    }
    labels = set().union(*carried.values())
    table = read_table(path, is_data=lambda row: sum(cell.casefold() in labels for cell in row) > 0)
    names = {column: set(table[column].str.casefold()) for column in table.columns}
    matches = {(key, column): len(carried[key] & names[column]) for key in keys for column in table.columns}
    if not any(matches.values()):
        raise InputError(
            f"No column of {path} holds the cells' guides. Its first row is {format_names(table.iloc[0])}, "
            f"and the cells' columns are {format_names(obs.columns, 30)}. Write the guides as the screen "
            "does, or name their column with `guide_key`."
        )
    key, guide_column = max(matches, key=matches.__getitem__)
    others = [column for column in table.columns if column != guide_column]
    headed = [column for column in dict.fromkeys(columns_named(table, _TARGET_HEADINGS)) if column in others]

    def n_genes(column: str) -> int:
        return sum(map(measured.knows, set(table[column])))

    candidates = [column for column in headed if n_genes(column)] or [
        column for column in others if n_genes(column)
    ]
    candidates = candidates or headed or others[: len(others) == 1]
    if not candidates:
        raise InputError(
            f"No column of {path} holds the guides' targets. Give it one that is headed `target`."
        )
    best = max(candidates, key=n_genes)
    for other in candidates:
        pairs = set(zip(table[best], table[other], strict=True))
        for one, two in (pair for pair in sorted(pairs) if all(map(measured.knows, pair))):
            if not set(measured.find(one)) & set(measured.find(two)):
                raise InputError(
                    f"The columns {best!r} and {other!r} of {path} could both hold the targets, and they "
                    f"disagree ({one} and {two}). Remove one."
                )
    return key, library_of(table[guide_column], table[best], measured)


def library_counts(path: str, guides: Sequence[str]) -> np.ndarray | None:
    """Return each guide's reads in the library, or None if its table has no such column."""
    names = [guide.casefold() for guide in guides]
    known = set(names)
    table = read_table(path, is_data=lambda row: any(cell.casefold() in known for cell in row))
    if not (keys := columns_named(table, _COUNT_HEADINGS)):
        return None
    guide_column = max(table, key=lambda column: table[column].str.casefold().isin(known).sum())
    reads = pd.to_numeric(table[keys[0]].str.replace(r"[,.' ](?=\d{3}\b)", "", regex=True), errors="coerce")
    return reads.groupby(table[guide_column].str.casefold()).first().reindex(names).to_numpy(float)

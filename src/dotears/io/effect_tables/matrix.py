"""A matrix of effects or of errors, and which of its axes are the perturbations."""

import logging
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dotears._support.errors import InputError
from dotears._support.wording import format_names
from dotears.io.effect_tables import headings
from dotears.io.effect_tables.sheet import Sheet
from dotears.io.symbols import Symbols, folded, is_ensembl
from dotears.io.tables import heading_key, is_summary
from dotears.io.vocabulary import CONTROL_LABEL

log = logging.getLogger(__name__)

# Screens with more perturbations than genes exist, but hardly with this many times more.
_SURELY_GENES = 5
_LIKELY_GENES = 2
_NO_GENE = re.compile(r".+\+.+|.+[_ ]vs[_ .].+|chr\w+[:_.]\d+.*|.+[-_ ](ko|kd|oe|(sg|g)\d+)", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class EffectMatrix:
    """A matrix as its file has it. Names may still repeat."""

    table: pd.DataFrame
    corner: str  # the heading of the rows' names


def read_matrix(sheet: Sheet) -> EffectMatrix:
    """Return the columns of numbers under the rows' names, without notes and counts of cells beside them."""
    names = _column_of_names(sheet)
    keys = sheet.keys
    kept = [
        column
        for column in np.flatnonzero(~sheet.is_text).tolist()
        if column != names and not _is_annotation(sheet.headings[column], keys[column])
    ]
    others = set(range(len(keys))) - {names, *kept}
    if left_out := [sheet.headings[column] for column in sorted(others) if keys[column] not in ("", "data")]:
        log.warning(
            "Left out these columns of %s, which hold no effects: %s.", sheet.path, format_names(left_out)
        )
    unnamed = [
        column for column in others if column and not (sheet.headings[column] or sheet.is_text[column])
    ]
    if filled := [column for column in unnamed if not np.isnan(sheet.numbers([column])).all()]:
        raise InputError(
            f"Column {filled[0] + 1} of {sheet.path} has numbers and no name. Name or remove it."
        )
    if not kept:
        raise InputError(f"{sheet.path} has no column of effects. Give it a column of numbers for each gene.")
    rows = sheet.names(names)
    if "" in rows.categories:
        raise InputError(f"{sheet.place(int(np.argmax(rows == '')))} has no name. Name or remove that row.")
    columns = [sheet.headings[column] for column in kept]
    return EffectMatrix(
        pd.DataFrame(sheet.numbers(kept), rows.astype(object), columns, copy=False), keys[names]
    )


def rows_are_perturbations(matrix: EffectMatrix, name: str) -> bool:
    """Return whether the rows are the perturbations, or stop where the file does not show it.

    A transposed matrix would reverse every edge, and its numbers alone cannot tell. So the heading above
    the rows' names decides, then names that only one axis can have, and then a very uneven shape.
    """
    rows, columns = matrix.table.axes
    if rows.duplicated(keep=False).mean() > 0.5:
        raise InputError(
            f"{name} has several rows for each of {format_names(rows[rows.duplicated()].unique(), 3)}. If "
            "they are replicates of effects, average them. If they are samples with controls among them, "
            "give the file as a screen, with `units` set to samples."
        )
    by_names = _perturbation_signs(rows, columns) - _perturbation_signs(columns, rows)
    tallness = len(rows) / len(columns)
    if (said := said_by_corner(matrix)) is not None:
        if by_names and (by_names > 0) != said or (said and not by_names and tallness >= _SURELY_GENES):
            log.warning(
                "%s looks transposed, but its rows (%s) are read as %s, as the heading above them says.",
                *(name, format_names(rows, 3), "perturbations" if said else "genes"),
            )
        return said
    says_targets = matrix.corner in headings.LIKELY_PERTURBED
    says_genes = matrix.corner in headings.LIKELY_MEASURED and matrix.corner not in (
        "id",
        "index",
        "name",
        "row",
    )
    if by_names:
        as_written = by_names > 0
    elif says_targets and tallness < _LIKELY_GENES:
        as_written = True
    elif not says_targets and tallness >= (_LIKELY_GENES if says_genes else _SURELY_GENES):
        as_written = False
    elif tallness <= 1 / _LIKELY_GENES or (tallness < 1 and (not says_genes or rows.isin(columns).all())):
        as_written = True
    else:
        raise InputError(
            f"{name} has {len(rows):,} rows ({format_names(rows, 3)}) and {len(columns):,} columns "
            f"({format_names(columns, 3)}), and either could be the perturbations. In the cell above the "
            "rows' names, write `perturbation` if the rows were perturbed, or `measured_gene` if they were "
            "measured."
        )
    if not as_written:
        log.warning(
            "%s is transposed: its %s columns (%s) are read as the perturbations. If the rows are, write "
            "`perturbation` in the cell above their names.",
            *(name, f"{len(columns):,}", format_names(columns, 3)),
        )
    return as_written


def said_by_corner(matrix: EffectMatrix) -> bool | None:
    """Return whether the rows are perturbations, if the heading above their names leaves no doubt."""
    return (
        True if matrix.corner in headings.PERTURBED else False if matrix.corner in headings.MEASURED else None
    )


def _perturbation_signs(names: pd.Index, others: pd.Index) -> int:
    """Return how many kinds of sign there are that `names` are perturbations and `others` genes."""
    own = names.difference(others, sort=False)
    ensembl_shares = [np.mean([is_ensembl(name) for name in axis]) for axis in (names, others)]
    return (
        any(_NO_GENE.fullmatch(name) for name in own)
        + any(CONTROL_LABEL.fullmatch(name) and name != "CTRL" for name in own)  # CTRL is a human gene
        + int(ensembl_shares[0] < 0.5 < ensembl_shares[1])
    )


def _is_annotation(heading: str, key: str) -> bool:
    return is_summary(heading) or (key in headings.ANNOTATIONS and heading != "N")  # N is a fly's Notch


def _column_of_names(sheet: Sheet) -> int:
    texts = [column for column in np.flatnonzero(sheet.is_text).tolist() if sheet.keys[column] != "data"]
    if not texts:
        first = sheet.names(0).categories
        if len(first) == len(sheet.columns[0]) and all(map(str.isdecimal, first)) and first[0] not in "01":
            return 0  # Entrez ids
        raise InputError(
            f"{sheet.path} has no column of names. Give it a first column `perturbation` that names each row."
        )
    symbols = Symbols(sheet.headings)
    known = {*headings.PERTURBED, *headings.MEASURED, *headings.LIKELY_PERTURBED, *headings.LIKELY_MEASURED}

    def fitness(column: int) -> tuple[int, bool, int]:
        names = sheet.names(column).categories
        n_matches = sum(bool(symbols.spelled(name)) for name in names)
        return n_matches, heading_key(sheet.headings[column]) in known, len(set(map(folded, names)))

    best = max(texts, key=fitness)
    if len(texts) > 1 and 2 * len(sheet.names(best).categories) <= len(sheet.columns[0]):
        raise InputError(
            f"{sheet.path} looks like a long table, but its headings ({format_names(sheet.headings)}) are "
            "not known. Head its columns `perturbation`, `gene`, `effect` and, if any, `standard_error`."
        )
    return best

"""A long table, with a row for each test of a perturbation on a gene."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

from dotears._support.errors import InputError
from dotears._support.wording import format_names
from dotears.core.effects.effects import LOG2_FOLD_CHANGE
from dotears.io.effect_tables import headings, implied_errors
from dotears.io.effect_tables.sheet import Sheet, recoded
from dotears.io.limits import check_pairs
from dotears.io.symbols import Symbols, is_ensembl
from dotears.io.tables import is_missing

log = logging.getLogger(__name__)

_LARGEST_LOG2_CHANGE = 15.0
_EFFECTS = (*headings.LOG2_EFFECTS, *headings.RATIOS, *headings.OTHER_EFFECTS)


@dataclass(frozen=True, eq=False)
class Tests:
    """A long table as matrices, perturbation × gene."""

    values: pd.DataFrame
    errors: np.ndarray | None
    unit: str | None
    errors_from: str | None  # the heading of the column


def is_long(sheet: Sheet) -> bool:
    """Return whether the headings are those of tests, and not of genes."""
    keys = set(sheet.keys)
    return bool(keys & headings.OF_TESTS) or (bool(keys & set(_EFFECTS)) and sheet.is_text.sum() > 1)


def read_tests(sheet: Sheet) -> Tests:
    """Return the table's effects and errors. A pair that it lacks is unknown."""
    if (effect := _first(sheet, _EFFECTS)) is None:
        raise InputError(
            f"{sheet.path} has no column of effects in {format_names(sheet.headings, 12)}. Give a row for "
            "each perturbation and gene, and head the effects `log2_fold_change`, or `effect` in other units."
        )
    perturbations, genes, named_by = _axes(sheet)
    targets = perturbations
    guide = next((column for column in _headed(sheet, headings.GUIDES) if column not in named_by), None)
    if guide is not None:  # each guide gets a row, and they are combined at the end
        guides = sheet.names(guide)
        codes, pairs = pd.factorize(targets.codes.astype(np.int64) * len(guides.categories) + guides.codes)
        perturbations = pd.Categorical.from_codes(codes, range(len(pairs)))
    shape = len(perturbations.categories), len(genes.categories)
    check_pairs(sheet.path, *shape)
    places = perturbations.codes.astype(np.int64) * shape[1] + genes.codes

    def matrix(column: int | None) -> np.ndarray | None:
        if column is None:
            return None
        spread = np.full(shape[0] * shape[1], np.nan)
        spread[places] = numbers = sheet.numbers([column])[:, 0]
        if not np.array_equal(spread[places], numbers, equal_nan=True):
            row = int(
                np.argmax((spread[places] != numbers) & ~(np.isnan(numbers) & np.isnan(spread[places])))
            )
            raise InputError(_repeated(sheet, np.flatnonzero(places == places[row]), named_by))
        return spread.reshape(shape)

    values = matrix(effect)
    assert values is not None
    # pertpy's Statsmodels gives the coefficient of whatever was fitted, and calls its error `sd`.
    is_coefficient = {"tvalue", "sd"} <= set(sheet.keys)
    is_difference = {"auc", "avgexpr"} <= set(sheet.keys)  # presto's logFC is a difference of means
    is_log2 = sheet.keys[effect] in headings.LOG2_EFFECTS and not (is_coefficient or is_difference)
    if sheet.keys[effect] in headings.RATIOS and not (values < 0).any():
        with np.errstate(divide="ignore"):
            values, is_log2 = np.log2(values), True
    values = without_extremes(values, sheet.path) if is_log2 else values

    source = _first(sheet, (*headings.ERRORS, *(["sd"] if is_coefficient else [])))
    errors = matrix(source)
    if errors is None and is_log2 and (source := _first(sheet, headings.RATIO_ERRORS)) is not None:
        with np.errstate(divide="ignore", invalid="ignore"):
            errors = matrix(source) / (np.exp2(values) * np.log(2))
    if errors is None:
        p_value, z_score = _first(sheet, headings.P_VALUES), _first(sheet, headings.Z_SCORES)
        statistic = _first(sheet, headings.SQUARED_Z_SCORES) if z_score is None else z_score
        if (source := statistic if p_value is None else p_value) is not None:
            sizes = matrix(statistic)
            sizes = None if sizes is None else np.abs(sizes) ** (0.5 if z_score is None else 1)
            errors = implied_errors.from_tests(values, matrix(p_value), sizes, sheet.path)
    if len(places) < values.size / 2:
        log.warning(
            "%s has only %.0f%% of its pairs of perturbation and gene. The rest count as unknown, not as "
            "unchanged, so give the table before any filter for significance.",
            *(sheet.path, 100 * len(places) / values.size),
        )
    if guide is not None:
        values, errors = _guides_combined(values, errors, pairs // len(guides.categories))
    return Tests(
        pd.DataFrame(values, targets.categories, genes.categories, copy=False),
        errors,
        LOG2_FOLD_CHANGE if is_log2 else None,
        None if source is None else sheet.headings[source],
    )


def without_extremes(log2_changes: np.ndarray, path: Path) -> np.ndarray:
    """Return log2 fold changes, with NaN where one only says that a group had no counts, as in scanpy."""
    is_extreme = np.abs(log2_changes) > _LARGEST_LOG2_CHANGE
    if is_extreme.any():
        log.info(
            "%s has %d fold changes beyond any real one, which count as unknown.", path, is_extreme.sum()
        )
    return np.where(is_extreme, np.nan, log2_changes)


@np.errstate(divide="ignore", invalid="ignore")
def _guides_combined(
    values: np.ndarray, errors: np.ndarray | None, target: np.ndarray
) -> tuple[np.ndarray, np.ndarray | None]:
    """Return each target's weighted mean over its guides. Its error is at least what their scatter gives."""
    is_known = np.isfinite(values) & (True if errors is None else (errors > 0) & np.isfinite(errors))
    weights, values = (
        np.where(is_known, 1 if errors is None else errors**-2.0, 0),
        np.where(is_known, values, 0),
    )
    of_target = sparse.csr_array((np.ones(len(target)), (target, np.arange(len(target)))))
    total = of_target @ weights
    mean = of_target @ (weights * values) / total
    scatter = of_target @ (weights * (values - np.nan_to_num(mean)[target]) ** 2) / (of_target @ is_known - 1)
    return mean, None if errors is None else np.sqrt(
        np.fmax(np.where(np.isinf(scatter), 1, scatter), 1) / total
    )


def _headed(sheet: Sheet, wanted: Iterable[str]) -> list[int]:
    """Return the columns that have one of these headings and any content, in the order of `wanted`."""
    keys = sheet.keys
    found = [column for key in wanted for column in range(len(keys)) if keys[column] == key]
    return [column for column in found if not _is_blank(sheet.columns[column])]


def _is_blank(cells: np.ndarray | pd.Categorical) -> bool:
    return (
        all(map(is_missing, cells.categories)) if isinstance(cells, pd.Categorical) else np.isnan(cells).all()
    )


def _first(sheet: Sheet, wanted: Iterable[str]) -> int | None:
    found = _headed(sheet, wanted)
    if len(found) > 1 and sheet.keys[found[0]] == sheet.keys[found[1]]:
        raise InputError(
            f"{sheet.path} has two columns named {sheet.headings[found[0]]!r}. Rename or remove one."
        )
    return found[0] if found else None


def _axes(sheet: Sheet) -> tuple[pd.Categorical, pd.Categorical, tuple[int, int]]:
    """Return each row's perturbation and gene, and the two columns that name them."""
    perturbed = _headed(sheet, (*headings.PERTURBED, *headings.LIKELY_PERTURBED))
    if not perturbed and _headed(sheet, headings.MEASURED):
        perturbed = _headed(sheet, ["gene"])
    if not perturbed:
        raise InputError(
            f"{sheet.path} does not say what was perturbed. Its columns: {format_names(sheet.headings, 12)}. "
            "Put the tests of all perturbations in one table, with a column `perturbation`."
        )
    # Every row may have the same contrast, such as KO_vs_WT, beside the column that names the gene.
    first = min(
        perturbed, key=lambda c: sheet.keys[c] in headings.CONTRASTS and len(sheet.names(c).categories) == 1
    )
    perturbations = sheet.names(first)
    unnamed = [column for column in _headed(sheet, ["", "unnamed0", "x"]) if sheet.is_text[column]]
    measured = _headed(sheet, (*headings.MEASURED, *headings.LIKELY_MEASURED))
    measured = [column for column in measured if column != first and not _numbers_rows(sheet, column)]
    if not measured and len(perturbations.categories) > 1:  # R's rbind renames STAT1 to STAT11 or STAT1.1
        unnamed = [column for column in unnamed if len(sheet.names(column).categories) < len(perturbations)]
    measured = measured or unnamed or [c for c in _headed(sheet, headings.EDGE_TARGETS) if c != first]
    if not measured:
        raise InputError(
            f"{sheet.path} does not say which gene each row measures: its columns are "
            f"{format_names(sheet.headings, 12)}. Add a column `gene`. Row names do not serve where R has "
            "made them unique."
        )
    # Of symbols and ids, take those by which the perturbations are named.
    targets = Symbols(perturbations.categories)
    second = max(measured, key=lambda c: any(targets.spelled(name) for name in sheet.names(c).categories))
    genes = _with_ids_where_needed(sheet, second, measured)
    if (sheet.keys[first], sheet.keys[second]) in {
        (target, "gene") for target in headings.EDGE_TARGETS
    } and len(perturbations.categories) > len(genes.categories):
        raise InputError(
            f"{sheet.path} has more names under {sheet.headings[first]!r} than under "
            f"{sheet.headings[second]!r}, so either could be what was perturbed. Head that column "
            "`perturbation`."
        )
    for names, column in ((perturbations, first), (genes, second)):
        if "" in names.categories:
            raise InputError(
                f"{sheet.place(int(np.argmax(names == '')))} has nothing under {sheet.headings[column]!r}. "
                "Fill it in, or remove the row."
            )
    return perturbations, genes, (first, second)


def _numbers_rows(sheet: Sheet, column: int) -> bool:
    return not sheet.is_text[column] and sheet.keys[column] in ("row", "id", "index")


def _with_ids_where_needed(sheet: Sheet, column: int, others: list[int]) -> pd.Categorical:
    """Return the genes of a column, with an Ensembl id beside it in place of a missing or shared symbol."""
    symbols = sheet.names(column)
    for other in [*others, *_headed(sheet, [""])]:
        ids = sheet.names(other)
        if other != column and all(map(is_ensembl, ids.categories)) and len(ids.categories) < len(ids):
            of_id = pd.Series(symbols[np.unique(ids.codes, return_index=True)[1]].astype(object))
            return recoded(ids.codes, of_id.mask(of_id.duplicated() | of_id.map(is_missing), ids.categories))
    return symbols


def _repeated(sheet: Sheet, rows: np.ndarray, named_by: tuple[int, int]) -> str:
    perturbation, gene = (sheet.names(column)[rows[0]] for column in named_by)
    differing = [
        repr(sheet.headings[column])
        for column in np.flatnonzero(sheet.is_text)
        if sheet.headings[column] and len(set(sheet.columns[column][rows])) > 1
    ]
    cure = f"They differ in {differing[0]}: keep the rows of one of its values." if differing else "Keep one."
    return f"{sheet.path} has {len(rows)} different rows for {perturbation} on {gene}. {cure}"

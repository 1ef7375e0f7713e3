"""Reading any table of effects."""

import logging
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dotears._support.errors import InputError
from dotears._support.wording import counted, format_names
from dotears.core.effects.effects import ERRORS_ESTIMATED, Effects
from dotears.io import tables
from dotears.io.effect_tables import headings, long, naming, wide, writing
from dotears.io.effect_tables.matrix import read_matrix, rows_are_perturbations, said_by_corner
from dotears.io.effect_tables.sheet import Sheet, read_sheet
from dotears.io.limits import check_path
from dotears.io.symbols import Symbols

log = logging.getLogger(__name__)

_HDF5 = b"\x89HDF"
_FEWEST_TO_JUDGE_SIGNS = 20  # noise makes so many effects all positive once in a million tables


def read_effects(path: str | Path, errors: str | Path | None = None) -> Effects:
    r"""Read a matrix of effects, a long table of tests, or a file that dotears wrote.

    Args:
        path: A matrix of perturbations × genes; a table with a row for each perturbation and gene, as DESeq2,
            edgeR, pertpy or sceptre write it; or the `.h5ad` or `.csv` of `dotears effects`.
        errors: For a matrix, a second one with the standard errors.

    Returns:
        The effects. If the files have neither errors nor tests, the errors are estimated from the effects.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("table.csv").write_text("perturbation,gene,logFC,PValue\nJAK2,STAT1,-0.98,0.05\n")
        >>> read_effects("table.csv").errors.round(2).to_dict()
        {'STAT1': {'JAK2': 0.5}}
    """
    check_path(path)
    path = Path(path).expanduser()
    sheet = None if tables.read_bytes(path, len(_HDF5)) == _HDF5 else read_sheet(path)
    if errors is not None and (sheet is None or long.is_long(sheet)):
        raise InputError(
            f"A file of errors goes with a matrix of effects, and {path} is none. Leave {errors} out. "
            "A long table takes its errors from a column `standard_error`."
        )
    if sheet is None and not wide.has_effect_layers(path):
        return Effects.load(path)
    fields: dict[str, Any] = {"simulated": bool(sheet and sheet.simulated), "details": {"table": path.name}}
    tests = wide.read_layers(path) if sheet is None else wide.read_side_by_side(sheet)
    if sheet and not tests and long.is_long(sheet):
        tests = long.read_tests(sheet)
    if tests:
        values, standard_errors, errors_from = tests.values, tests.errors, tests.errors_from
        if tests.unit:
            fields["unit"] = tests.unit
    else:
        assert sheet
        errors_path = None if errors is None else Path(errors).expanduser()
        values, standard_errors = _read_matrices(sheet, errors_path)
        errors_from = None if errors_path is None else errors_path.name
    is_ours = sheet is not None and writing.has_our_headings(sheet.headings)
    del sheet
    if errors_from and tables.heading_key(errors_from) == headings.ESTIMATED_ERROR:
        fields["details"][ERRORS_ESTIMATED] = True
    elif errors_from:
        fields["details"]["errors_from"] = errors_from
    frames = (
        [values, pd.DataFrame(standard_errors, *values.axes, copy=False)]
        if is_ours
        else _named(values, standard_errors, path)
    )
    try:
        effects = Effects(*frames, **fields)
    except InputError as error:
        raise InputError(f"{errors or path}: {error}") from None
    _give_account(effects, path)
    return effects


def _read_matrices(sheet: Sheet, errors_path: Path | None) -> tuple[pd.DataFrame, np.ndarray | None]:
    """Return the effects, perturbation × gene, and any errors in the same order."""
    matrix = read_matrix(sheet)
    numbers = matrix.table.to_numpy()
    if np.count_nonzero(numbers > 0) >= _FEWEST_TO_JUDGE_SIGNS and not (numbers <= 0).any():
        raise InputError(
            f"Every number in {sheet.path} is positive, so they are not effects, which lie around 0. Take "
            "the log2 of fold changes, subtract the controls from expression levels, and give errors second."
        )
    as_written = rows_are_perturbations(matrix, str(sheet.path))
    values = matrix.table if as_written else matrix.table.T
    if errors_path is None:
        return values, None
    second = read_matrix(read_sheet(errors_path))
    said = said_by_corner(second)
    first_try = second.table if (as_written if said is None else said) else second.table.T
    missing: list[str] = []
    for errors in (first_try, first_try.T):
        found = [_positions(*axes, errors_path) for axes in zip(values.axes, errors.axes, strict=True)]
        if all((positions >= 0).all() for positions in found):
            return values, errors.to_numpy()[np.ix_(*found)]
        absent = [*values.index[found[0] < 0], *values.columns[found[1] < 0]]
        missing = min(missing, absent, key=len) if missing else absent
    raise InputError(
        f"{errors_path} has no errors for {format_names(missing, 5)}. "
        f"Give it the rows and columns of {sheet.path}."
    )


def _positions(wanted: pd.Index, present: pd.Index, path: Path) -> np.ndarray:
    """Return the position of each wanted name among those present, or -1."""
    if wanted.equals(present):
        return np.arange(len(wanted))
    symbols = Symbols(naming.restored_genes(list(present), list(wanted), path))
    found = [symbols.find(name) for name in wanted]
    if repeated := [name for name, positions in zip(wanted, found, strict=True) if len(positions) > 1]:
        raise InputError(f"{path} has {repeated[0]} more than once. Keep one.")
    return np.array([positions[0] if positions else -1 for positions in found])


def _named(values: pd.DataFrame, errors: np.ndarray | None, path: Path) -> list[pd.DataFrame]:
    """Return the effects and any errors under matching names, without controls and empty rows."""
    typed, sign = naming.without_baseline(list(values.index), path)
    genes = pd.Index(naming.restored_genes(list(values.columns), typed, path))
    perturbations = pd.Index(naming.matched_perturbations(typed, list(genes), path))
    numbers = values.to_numpy() if sign > 0 else -values.to_numpy()
    is_control, is_empty = perturbations == "", np.isnan(numbers).all(axis=1)
    if is_control.any():
        log.info("Left out the controls of %s: %s.", path, format_names(values.index[is_control]))
    if (kept := ~(is_control | is_empty)).sum() == 0:
        raise InputError(
            f"{path} has no perturbation with any effect in it. Check that it is the right file."
        )
    if is_empty.any():
        log.warning("Left out %s, for which %s has no numbers.", format_names(values.index[is_empty]), path)
    for kind, names, as_typed in (
        ("perturbation", perturbations[kept], values.index[kept]),
        ("gene", genes, values.columns),
    ):
        if names.has_duplicates:
            name = names[names.duplicated()][0]
            raise InputError(
                f"{path} has the {kind} {name} more than once ({format_names(as_typed[names == name], 3)}). "
                "Keep one, or average them."
            )
    rows = slice(None) if kept.all() else kept
    arrays = [numbers] if errors is None else [numbers, errors]
    return [
        pd.DataFrame(np.ascontiguousarray(a[rows]), perturbations[rows], genes, copy=False) for a in arrays
    ]


def _give_account(effects: Effects, path: Path) -> None:
    n_perturbations, n_genes = effects.values.shape
    source = effects.details.get("errors_from")
    log.info(
        "%s has the effects of %s on %s, with errors from %s.",
        *(path.name, counted(n_perturbations, "perturbation"), counted(n_genes, "gene")),
        repr(source) if source else "the table itself",
    )
    if dates := naming.dates_among(list(effects.values.columns)):
        log.warning("%s has dates for gene names: %s. %s", path.name, format_names(dates), naming.DATE_CURE)
    if not len(effects.own_entries[0]):
        log.warning(
            "No perturbation of %s (%s) is among its genes (%s), so direct effects cannot be told from "
            "indirect ones. If the targets were measured, name both in the same way.",
            *(path.name, format_names(effects.values.index, 3), format_names(effects.values.columns, 3)),
        )

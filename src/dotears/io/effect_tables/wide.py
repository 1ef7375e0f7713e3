"""Tests that are laid out side by side: as columns of one table, or as layers of an AnnData."""

import re
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
from scipy import sparse

from dotears._support.errors import InputError
from dotears.core.effects.effects import LOG2_FOLD_CHANGE
from dotears.io.effect_tables import headings, implied_errors
from dotears.io.effect_tables.long import Tests, without_extremes
from dotears.io.effect_tables.sheet import Sheet
from dotears.io.labels.columns import columns_named, texts
from dotears.io.limits import check_pairs
from dotears.io.stores import element, refusing_damage
from dotears.io.symbols import is_ensembl, namings
from dotears.io.tables import heading_key

_STATISTICS = {*headings.LOG2_EFFECTS, *headings.ERRORS, *headings.P_VALUES, *headings.ADJUSTED_P_VALUES}


def read_side_by_side(sheet: Sheet) -> Tests | None:
    """Return the tests under headings such as `STAT1, Log2 fold change`, or None if there are none."""
    columns: dict[str, dict[str, int]] = {}  # by statistic and perturbation
    for column in np.flatnonzero(~sheet.is_text).tolist():
        heading = sheet.headings[column]
        for cut in (found.start() for found in re.finditer(r"[,_ .:]", heading[:200])):
            if (statistic := heading_key(heading[cut:])) in _STATISTICS and cut:
                columns.setdefault(statistic, {})[heading[:cut].removeprefix("Perturbation ")] = column
                break
    effect = next((key for key in headings.LOG2_EFFECTS if key in columns), None)
    texts_ = [sheet.names(column) for column in np.flatnonzero(sheet.is_text).tolist()]
    if effect is None or not texts_ or any(key in headings.LOG2_EFFECTS for key in sheet.keys):
        return None
    # Symbols come before ids, which stand in where a symbol is shared.
    names = sorted(
        (pd.Series(each, dtype=object) for each in texts_ if 2 * len(each.categories) > len(each)),
        key=lambda each: is_ensembl(each[0]),
    )
    if not names:
        return None
    genes, perturbations = names[0].mask(names[0].duplicated(), names[-1]), list(columns[effect])
    tables = {
        key: sheet.numbers([own[name] for name in perturbations]).T
        for key, own in columns.items()
        if own.keys() >= set(perturbations)
    }
    return _tests(tables, perturbations, genes.tolist(), sheet.path)


def has_effect_layers(path: object) -> bool:
    """Return whether this is the path of an .h5ad file with a layer of log fold changes."""
    try:
        with h5py.File(Path(path).expanduser()) as file:  # type: ignore[arg-type]
            return any(heading_key(name) in headings.LOG2_EFFECTS for name in file.get("layers", ()))
    except (OSError, TypeError, ValueError, RuntimeError):
        return False


def read_layers(path: Path) -> Tests:
    """Return the tests in the layers of an AnnData of perturbations × genes."""
    with refusing_damage(str(path)), h5py.File(path) as file:
        obs, var = element(file, "obs"), element(file, "var")
        check_pairs(path, len(obs), len(var))
        kept = [
            name
            for name in file["layers"]
            if heading_key(name) in _STATISTICS - {*headings.ADJUSTED_P_VALUES}
        ]
        layers = {heading_key(name): element(file["layers"], name) for name in kept}
    keys = columns_named(obs, (*headings.PERTURBED, *headings.LIKELY_PERTURBED[:8]))
    names = texts(obs[keys[0]] if keys else obs.index)
    if len(set(names)) < len(names):
        splits = [
            name for name in obs if obs[name].nunique() < 20 and not obs[[keys[0], name]].duplicated().any()
        ]
        cure = f"Keep the rows of one {splits[0]!r}." if keys and splits else "Keep one row for each."
        raise InputError(f"{path} has several rows for a perturbation. {cure}")
    tables = {
        key: np.array(one.toarray() if sparse.issparse(one) else one, float) for key, one in layers.items()
    }
    return _tests(tables, names, namings(var, None)[0].symbols.names, path)


def _tests(tables: dict[str, np.ndarray], perturbations: list[str], genes: list[str], path: Path) -> Tests:
    values = without_extremes(next(tables[key] for key in headings.LOG2_EFFECTS if key in tables), path)
    source = next((key for key in (*headings.ERRORS, *headings.P_VALUES) if key in tables), None)
    errors = tables.get(source or "")
    if source in headings.P_VALUES:
        errors = implied_errors.from_tests(values, errors, None, path)
    return Tests(pd.DataFrame(values, perturbations, genes, copy=False), errors, LOG2_FOLD_CHANGE, source)

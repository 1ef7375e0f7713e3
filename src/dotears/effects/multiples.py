"""Cells with several perturbations, and covariates: what the plain comparison with the controls can take.

A joint regression is kept for the screens that need it, so that a few doublets do not change the method.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from dotears.core.effects.names import JOINER
from dotears.core.screen import NO_COLUMN, Screen, one_hot

DOUBLETS = "several perturbations, as in a doublet"

_HIGH_MULTIPLICITY = 1 / 3  # of the perturbed cells
_ENRICHED = 3.0  # times as often as doublets would pair them
_FEWEST_CONTROLS = 10  # in each group of a covariate within a batch


def with_combinations(screen: Screen, min_cells: int) -> tuple[Screen, int]:
    """Return the screen with a perturbation `A+B` for each intended pair, and the doublets left out.

    A screen in which many cells have several perturbations, in no such pairs, is returned as it is.
    """
    multiplicity, n = screen.multiplicity, len(screen.perturbations)
    n_several, n_perturbed = np.count_nonzero(multiplicity > 1), np.count_nonzero(multiplicity)
    if not n_several or not screen.is_control.any():
        return screen, 0
    starts, indices = screen.assignment.indptr[:-1], screen.assignment.indices.astype(np.int64)
    singles = np.bincount(indices[starts[multiplicity == 1]], minlength=n)
    ends = np.sort(indices[starts[multiplicity == 2, None] + np.arange(2)], axis=1)
    keys, pair, counts = np.unique(ends @ [n, 1], return_inverse=True, return_counts=True)
    first, second = np.divmod(keys, n)
    is_intended = counts >= min_cells
    if n_several < _HIGH_MULTIPLICITY * n_perturbed and not screen.holds_samples:
        by_chance = 2 * counts.sum() * (singles[first] / singles.sum()) * (singles[second] / singles.sum())
        is_intended &= counts > _ENRICHED * by_chance + 2 * np.sqrt(counts)
    else:  # without its singles, only the joint regression can take a pair apart
        is_intended &= np.minimum(singles[first], singles[second]) >= min_cells
    n_doublets = int(n_several - counts[is_intended].sum())
    if n_doublets >= _HIGH_MULTIPLICITY * n_perturbed:
        return screen, 0
    code = np.full(len(multiplicity), -1)
    code[multiplicity == 1] = indices[starts[multiplicity == 1]]
    code[multiplicity == 2] = np.where(is_intended, n + np.cumsum(is_intended) - 1, -1)[pair]
    pairs = zip(first[is_intended], second[is_intended], strict=True)
    names = tuple(screen.perturbations[one] + JOINER + screen.perturbations[other] for one, other in pairs)
    return replace(
        screen,
        perturbations=screen.perturbations + names,
        target_columns=np.append(screen.target_columns, np.full(len(names), NO_COLUMN)),
        assignment=sparse.csr_array(one_hot(code, n + len(names))),
    ), n_doublets


def with_covariates_as_batches(screen: Screen) -> Screen:
    """Return the screen with its batches split by each categorical covariate whose levels have controls."""
    if screen.covariates is None or screen.holds_samples:
        return screen
    batch = np.zeros(len(screen.is_control), dtype=np.int64) if screen.batch is None else screen.batch
    others = []
    for name, column in screen.covariates.items():
        codes, levels = pd.factorize(column, use_na_sentinel=False)
        split = pd.factorize(batch.astype(np.int64) * len(levels) + codes)[0]
        n_controls = np.bincount(split, screen.is_control)[np.unique(split[screen.is_used])]
        is_numeric = pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column)
        if is_numeric or n_controls.min() < _FEWEST_CONTROLS:
            others.append(name)
        else:
            batch = split
    return replace(screen, batch=batch, covariates=screen.covariates[others] if others else None)

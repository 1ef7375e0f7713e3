"""Matching a file of normalised values to the file of raw counts that it was made from."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from dotears._support.errors import InputError
from dotears._support.wording import format_names
from dotears.io.joined import AnyMatrix
from dotears.io.labels.columns import encode
from dotears.io.layers import columns_of
from dotears.io.opened import OpenedFile
from dotears.io.reading import Layout
from dotears.io.values import holds_whole_counts

_LEAST_CORRELATION = 0.3
_CHECKED_CELLS = 2000


@dataclass(frozen=True, eq=False)
class Aligned:
    """A matrix, and where it keeps each of the layout's rows and columns."""

    matrix: AnyMatrix
    rows: np.ndarray
    columns: np.ndarray


def align_layer(layout: Layout, name: str) -> Aligned:
    """Return one of the file's own matrices."""
    layer = layout.opened.layers[name]
    columns = columns_of(layout.opened.layers[layout.layers.values], layer, name)
    return Aligned(layer.matrix, np.arange(layer.matrix.shape[0]), columns)


def align_normalised(layout: Layout, normalised: OpenedFile) -> Aligned:
    """Return the normalised file's X, if it has the same cells, genes and targets as the raw one."""
    raw = layout.opened
    if layout.layers.counts is None:
        raise _mismatch(raw.name, normalised.name, "the first holds no raw counts. Are they swapped?")
    if "X" not in normalised.layers or holds_whole_counts(normalised.layers["X"].matrix):
        raise _mismatch(raw.name, normalised.name, "the second holds no normalised values in X.")
    layer = normalised.layers["X"]
    pairs = {
        "cells": (raw.obs.index, normalised.obs.index),
        "genes": (raw.layers[layout.layers.values].var.index, layer.var.index),
    }
    rows, columns = (_positions(*indexes, what, raw.name, normalised.name) for what, indexes in pairs.items())
    key = layout.targets.key
    if key in raw.obs and key in normalised.obs:
        (codes, labels), (other_codes, other_labels) = encode(raw.obs[key]), encode(normalised.obs[key])
        if differing := int((pd.Index(labels).get_indexer(other_labels)[other_codes[rows]] != codes).sum()):
            raise _mismatch(
                raw.name, normalised.name, f"{differing:,} cells have different targets in {key!r}."
            )
    return Aligned(layer.matrix, rows, columns)


def check_values(
    counts: np.ndarray, totals: np.ndarray, values: np.ndarray, raw: str, normalised: str
) -> None:
    """Refuse values that do not rise with the counts, as those of other cells under the same names."""
    rows = np.flatnonzero(totals > 0)[:_CHECKED_CELLS]
    shares = pd.DataFrame(counts[rows] / totals[rows, None]).rank()
    with np.errstate(divide="ignore", invalid="ignore"):
        correlations = shares.corrwith(pd.DataFrame(values[rows]).rank()).dropna()
    if len(correlations) and correlations.median() < _LEAST_CORRELATION:
        cause = f"the values do not follow the counts (median rank correlation {correlations.median():.2f})."
        raise _mismatch(raw, normalised, cause)


def _positions(wanted: pd.Index, among: pd.Index, what: str, raw: str, normalised: str) -> np.ndarray:
    if wanted.equals(among):
        return np.arange(len(wanted))
    if len(wanted) != len(among):
        raise _mismatch(raw, normalised, f"they have {len(wanted):,} and {len(among):,} {what}.")
    if not (wanted.is_unique and among.is_unique):
        raise _mismatch(raw, normalised, f"their {what} differ or stand in another order, and names repeat.")
    positions = among.get_indexer(wanted)
    if (positions < 0).any():
        raise _mismatch(
            raw, normalised, f"the second lacks the {what} {format_names(wanted[positions < 0], 3)}."
        )
    return positions


def _mismatch(raw: str, normalised: str, cause: str) -> InputError:
    return InputError(
        f"The raw file {raw} and the normalised file {normalised} do not match: {cause} "
        "Give the two files of one screen, or the raw file alone."
    )

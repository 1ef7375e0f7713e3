"""Which matrix holds the raw counts, which the values to fit, and what is done to them."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from dotears._support.errors import InputError
from dotears._support.wording import format_names, suggestion
from dotears.io.joined import AnyMatrix, dtype_of, with_columns
from dotears.io.labels.targets import UNMEASURED, Targets
from dotears.io.opened import Layer, OpenedFile
from dotears.io.options import ScreenOptions
from dotears.io.symbols import namings
from dotears.io.values import Kind, holds_whole_counts, is_made_from, kind_of
from dotears.io.vocabulary import COUNTS_LAYER

Treatment = Literal["normalised", "z-scored", "as they are"]

_COMPARED = 64  # cells, to see whether two matrices are the same


@dataclass(frozen=True)
class Layers:
    """The names of the matrices that are used."""

    counts: str | None
    values: str
    treatment: Treatment
    notes: tuple[str, ...] = ()


def find_layers(opened: OpenedFile, options: ScreenOptions) -> Layers:
    """Return the matrices that the options name, or else the raw counts, or else X as it is."""
    chosen = _named_layer(opened, options.layer) if options.layer else None
    strictly = options.normalise in (False, "zscore")
    if opened.prepared and options.normalise is not True:
        counts = None
    elif chosen and (options.normalise is True or holds_whole_counts(opened.layers[chosen].matrix, strictly)):
        counts = chosen
    else:
        counts = _find_counts(opened, chosen, strictly)
    notes: tuple[str, ...] = ()
    is_open = (
        options.normalise is None and not opened.prepared and (counts is None or chosen not in (None, counts))
    )
    if is_open and (fractional := _find_fractional_counts(opened, chosen)):
        counts = fractional
        notes = (
            f"{counts} holds fractions but behaves as counts do, as after SoupX, so it is taken for counts. "
            "To use it as it is, set `normalise` to false.",
        )
    values = (
        chosen
        or (counts if options.normalise in (None, True) else None)
        or ("X" if "X" in opened.layers else counts)
    )
    if values is None:
        raise InputError(f"{opened.name} has no X. Choose among {format_names(opened.layers)} with `layer`.")
    if dtype_of(opened.layers[values].matrix).kind not in "iuf":
        raise InputError(f"{values} in {opened.name} does not hold numbers. Choose another with `layer`.")
    if options.normalise is True or (options.normalise is None and values == counts):
        return Layers(values, values, "normalised", notes)
    if counts and not opened.layers[values].var.index.isin(opened.layers[counts].var.index).all():
        counts = None
    return Layers(counts, values, "z-scored" if options.normalise == "zscore" else "as they are")


def screen_matrix(opened: OpenedFile, layers: Layers, options: ScreenOptions) -> tuple[AnyMatrix, bool]:
    """Return the matrix for the effects, and whether it holds counts. They come first, but for `layer`."""
    values = opened.layers[layers.values]
    if layers.counts is None or (options.layer and layers.counts != layers.values):
        return values.matrix, False
    counts = opened.layers[layers.counts]
    return with_columns(counts.matrix, columns_of(values, counts, layers.counts)), True


def columns_of(wanted: Layer, among: Layer, name: str) -> np.ndarray:
    """Return where the matrix `among`, which has this name, keeps each gene of another, or -1."""
    if among.var.index.equals(wanted.var.index):
        return np.arange(len(among.var))
    if not among.var.index.is_unique:
        raise InputError(f"The gene names of {name!r} repeat, so they cannot be matched. Choose one `layer`.")
    return among.var.index.get_indexer(wanted.var.index)


def layer_warnings(opened: OpenedFile, layers: Layers, targets: Targets, options: ScreenOptions) -> list[str]:
    """Return warnings about the matrices that were passed over, but may be the ones that the user wants."""
    warnings, used, main = [], opened.layers[layers.values], opened.layers.get("X")
    if main is not None and options.layer is None and layers.values != "X" and used.var.index.is_unique:
        columns = columns_of(main, used, layers.values)
        shared = np.flatnonzero(columns >= 0)
        pair = with_columns(main.matrix, shared), with_columns(used.matrix, columns[shared])
        if len(shared) and dtype_of(main.matrix).kind in "iuf" and not is_made_from(*pair):
            warnings.append(
                f"X seems to be corrected, as by regress_out or SoupX, and was passed over for the counts in "
                f"{layers.values!r}, which lack that correction. To use X, set `layer` to X. To adjust the "
                "effects for columns of obs, name them with `covariates`."
            )
    if "raw" in opened.layers and layers.values != "raw":
        ways = namings(opened.layers["raw"].var, None)
        unmeasured = [name for name, column in targets.distinct if column == UNMEASURED]
        if in_raw := [name for name in unmeasured if any(way.knows(name) for way in ways)]:
            is_counts = holds_whole_counts(opened.layers["raw"].matrix)
            warnings.append(
                f"raw has the genes of targets that {layers.values} lacks: {format_names(in_raw)}. To use "
                f"them, set `layer` to raw{'' if is_counts else ' and `normalise` to zscore'}."
            )
    return warnings


def _named_layer(opened: OpenedFile, layer: str) -> str:
    name = layer if layer in opened.layers else {".raw": "raw", "raw.X": "raw", "x": "X"}.get(layer, layer)
    if name not in opened.layers:
        raise InputError(
            f"`layer` is {layer!r}, but {opened.name} has no such matrix.{suggestion(layer, opened.layers)} "
            f"Choose one of: {format_names(opened.layers)}."
        )
    return name


def _likely_counts(opened: OpenedFile) -> list[str]:
    names = sorted(opened.layers, key=lambda name: (name != "X", name == "raw", name))
    return [name for name in names if name == "X" or COUNTS_LAYER.search(name)]


def _find_counts(opened: OpenedFile, chosen: str | None, strictly: bool) -> str | None:
    found = [
        name for name in _likely_counts(opened) if holds_whole_counts(opened.layers[name].matrix, strictly)
    ]
    for other in found[1:]:
        if not _alike(opened.layers[found[0]], opened.layers[other]):
            if chosen:
                return None
            raise InputError(
                f"{found[0]!r} and {other!r} in {opened.name} both hold counts, but not the same ones. "
                "Choose one with `layer`."
            )
    return found[0] if found else None


def _find_fractional_counts(opened: OpenedFile, chosen: str | None) -> str | None:
    """Return the first matrix of counts with fractions. Refuse one to be fitted whose kind is in doubt."""
    kinds = {}
    for name in [chosen] if chosen else _likely_counts(opened):
        if dtype_of(opened.layers[name].matrix).kind in "iuf":
            kinds[name] = kind_of(opened.layers[name].matrix)
            if kinds[name] is Kind.FRACTIONAL:
                return name
    if (kind := kinds.get(chosen or "X")) in (Kind.SCALED, Kind.UNSURE):
        raise InputError(
            f"{chosen or 'X'} in {opened.name} holds {kind.value}. Set `normalise` to true to treat them as "
            "counts, or to false to use them as they are."
        )
    return None


def _alike(one: Layer, other: Layer) -> bool:
    if not one.var.index.equals(other.var.index):
        return False
    n_cells, n_genes = one.matrix.shape
    rows, columns = np.arange(min(n_cells, _COMPARED)), np.arange(n_genes)
    if "csc" in (one.matrix.format, other.matrix.format):
        rows = np.arange(min(n_cells, _COMPARED**2))
        columns = np.unique(np.linspace(0, n_genes - 1, _COMPARED // 4).astype(int))
    return np.array_equal(
        one.matrix.read(rows, columns)[0], other.matrix.read(rows, columns)[0], equal_nan=True
    )

"""AnnData and MuData, on disk or in memory. Values on disk stay there, and an object is never changed.

In a MuData the genes are one modality, the guides' counts may be another, and any obs may have the labels.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import h5py
import numpy as np
import pandas as pd
from anndata import AnnData
from anndata.abc import CSCDataset, CSRDataset
from scipy import sparse

from dotears._support.errors import InputError
from dotears._support.wording import format_names, suggestion
from dotears.io.features import guide_counts_of
from dotears.io.joined import with_columns, with_rows
from dotears.io.labels.columns import texts
from dotears.io.limits import check_shape
from dotears.io.matrix import Matrix
from dotears.io.opened import Format, Given, Layer, OpenedFile
from dotears.io.options import ScreenOptions
from dotears.io.stores import check_chunks, element, frame_length, matrix_at, read_frame, refusing_damage
from dotears.io.tables import heading_key
from dotears.io.vocabulary import COUNTS_LAYER, GENE_FEATURES, GUIDE_FEATURES, OTHER_FEATURES


def read_anndata(given: Given, within: str = "") -> OpenedFile:
    """Return the AnnData at the top of a store, or in the group `within`, which then ends in a slash."""
    store, name = given.store, str(given.path)
    with refusing_damage(name):
        if hasattr(store[f"{within}obs"], "shape"):
            raise InputError(
                f"{name} was written before anndata 0.7. Read it with anndata and write it again."
            )
        keys = {layer: f"{within}layers/{layer}" for layer in store.get(f"{within}layers", ())}
        keys |= {
            layer: within + key for layer, key in (("X", "X"), ("raw", "raw/X")) if _has(store, within + key)
        }
        matrices = {
            layer: Matrix(matrix_at(store, key), name, (given.path.resolve(), key))
            for layer, key in keys.items()
        }
        for layer, matrix in matrices.items():
            check_shape(name, matrix.shape)
            if layer in ("X", "raw") or COUNTS_LAYER.search(layer):
                check_chunks(store, keys[layer], name)
        check_shape(name, (frame_length(store[f"{within}obs"]), frame_length(store[f"{within}var"])))
        var = read_frame(store, f"{within}var")
        layers = {
            layer: Layer(
                matrix, read_frame(store, f"{within}raw/var") if keys[layer] == f"{within}raw/X" else var
            )
            for layer, matrix in matrices.items()
        }
        flags = [key for key in ("uns/simulated", f"{within}uns/simulated") if _has(store, key)]
        simulated = any(is_true(element(store, key)) for key in flags)
        return OpenedFile(name, read_frame(store, f"{within}obs"), layers, simulated)


def is_true(flag: Any) -> bool:
    """Return whether an entry of uns says yes."""
    return str(flag).casefold() not in ("false", "0", "", "none", "no")


def _has(store: Any, key: str) -> bool:
    parent = key.rpartition("/")[0]
    if parent and (parent not in store or hasattr(store[parent], "shape")):
        return False
    return key in store and store[key].attrs.get("encoding-type") != "null"


ANNDATA = Format(
    "an AnnData file (.h5ad or Zarr)",
    lambda given: given.holds("obs", "var"),
    lambda given, _: read_anndata(given),
)


def join_modalities(
    name: str,
    keys: list[str],
    read: Callable[[str], OpenedFile],
    top_obs: pd.DataFrame,
    options: ScreenOptions,
) -> OpenedFile:
    """Return the genes' modality, with the labels of the top obs and the guides' modality."""
    chosen = _genes_modality(name, keys, options.modality)
    genes = read(chosen)
    cells = genes.obs.index
    columns = dict(genes.obs.items())
    for key, column in _for_cells(top_obs, cells, name).items():
        modality, _, bare = str(key).partition(":")
        if modality in keys and bare:  # MuData's copy of a modality's column
            columns.setdefault(bare, column)
            continue
        if key in columns and texts(columns[key]) != texts(column):
            columns[f"{chosen}:{key}"] = columns[key]
        columns[key] = column
    for key in [key for key in keys if key != chosen and GUIDE_FEATURES.search(key)][:1]:
        guides = read(key)
        columns = columns | dict(_for_cells(guides.obs, cells, name).items()) | columns
        genes = replace(genes, guide_counts=guide_counts_of(guides, cells))
    note = f"The genes are the modality {chosen!r}."
    return replace(genes, obs=pd.DataFrame(columns, index=cells), notes=(*genes.notes, note))


def _genes_modality(name: str, keys: list[str], wanted: str | None) -> str:
    if wanted is not None:
        if wanted not in keys:
            raise InputError(
                f"`modality` is {wanted!r}, but {name} has no such modality.{suggestion(wanted, keys)} "
                f"Choose one of: {format_names(keys)}."
            )
        return wanted
    possible = [key for key in keys if GENE_FEATURES.fullmatch(heading_key(key))] or [
        key
        for key in keys
        if not GUIDE_FEATURES.search(key) and not OTHER_FEATURES.fullmatch(heading_key(key))
    ]
    if len(possible) != 1:
        raise InputError(
            f"{name} has the modalities {format_names(keys)}. Name that of the genes with `modality`."
        )
    return possible[0]


def _for_cells(obs: pd.DataFrame, cells: pd.Index, name: str) -> pd.DataFrame:
    if obs.index.equals(cells):
        return obs
    if not (obs.index.is_unique and cells.is_unique):
        raise InputError(
            f"The cell names in {name} repeat, so its modalities cannot be matched. Make them unique "
            "(`obs_names_make_unique()`) and write it again."
        )
    return obs.reindex(cells)


def _read_mudata(given: Given, options: ScreenOptions) -> OpenedFile:
    with refusing_damage(str(given.path)):
        keys, top_obs = list(given.store["mod"]), read_frame(given.store, "obs")
    return join_modalities(
        str(given.path), keys, lambda key: read_anndata(given, f"mod/{key}/"), top_obs, options
    )


MUDATA = Format("a MuData file", lambda given: given.holds("mod", "obs"), _read_mudata)


def is_object(data: Any) -> bool:
    """Return whether this is an AnnData or a MuData. The latter's package need not be installed."""
    return isinstance(data, AnnData) or (hasattr(data, "mod") and hasattr(data, "obs"))


def read_object(data: Any, options: ScreenOptions) -> OpenedFile:
    """Return the screen that an AnnData or a MuData holds."""
    if isinstance(data, AnnData):
        return _from_anndata(data, "the AnnData")
    name = "the MuData"
    return join_modalities(
        name, list(data.mod), lambda key: _from_anndata(data.mod[key], name), data.obs, options
    )


def _from_anndata(data: AnnData, name: str) -> OpenedFile:
    if not isinstance(data.obs, pd.DataFrame):
        raise InputError("A lazy AnnData cannot be read. Give its path instead: that is read in blocks too.")
    layers = {
        key: Layer(_matrix(array, key, name), data.var)
        for key, array in data.layers.items()
        if key is not None
    }
    whole, rows, columns = data, np.arange(data.n_obs), np.arange(data.n_vars)
    if data.is_view and data.isbacked:
        # anndata would load the view whole, and only if it is in the file's order.
        whole = data._adata_ref
        rows, columns = np.arange(whole.n_obs)[data._oidx], np.arange(whole.n_vars)[data._vidx]
        if len(np.unique(rows)) < len(rows):
            raise InputError("This view of a backed AnnData holds some cells twice. Take each cell once.")
    if (main := whole.X) is not None:
        layers["X"] = Layer(with_columns(with_rows(_matrix(main, "X", name), rows), columns), data.var)
    if whole.raw is not None:
        layers["raw"] = Layer(with_rows(_matrix(whole.raw.X, "raw", name), rows), whole.raw.var)
    check_shape(name, data.shape)
    return OpenedFile(name, data.obs, layers, is_true(data.uns.get("simulated")))


def _matrix(array: Any, key: str, name: str) -> Matrix:
    if isinstance(array, np.ndarray | pd.DataFrame):
        array = np.asarray(array)
    elif sparse.issparse(array):
        array = array if array.format in ("csr", "csc") else array.tocsr()
    elif not isinstance(array, h5py.Dataset | CSRDataset | CSCDataset):
        raise InputError(
            f"{key} in {name} is a {type(array).__name__}, which cannot be read. "
            "Give the file's path, or call `.to_memory()` first."
        )
    check_shape(name, array.shape)
    return Matrix(array, name)

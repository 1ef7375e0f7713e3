"""The .npz of the paper's authors, and CausalBench's. Either is loaded whole, once it is known to fit."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dotears._support.errors import InputError
from dotears._support.wording import format_names
from dotears.io.limits import check_memory, check_shape
from dotears.io.opened import Format, Given, OpenedFile, loaded_file
from dotears.io.options import ScreenOptions
from dotears.io.stores import refusing_damage

_CAUSALBENCH = ("expression_matrix", "var_names", "interventions")
_CURE = "Convert it to .h5ad, which is read in blocks"


def _read(given: Given, options: ScreenOptions) -> OpenedFile:
    path = given.path
    with refusing_damage(str(path)), path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
        is_causalbench = all(key in archive for key in _CAUSALBENCH)
        if not is_causalbench and "obs" not in archive:
            raise InputError(
                f"{path} holds {format_names(archive.files)}. An .npz must hold obs, 0, 1, ... (the authors' "
                f"format) or {', '.join(_CAUSALBENCH)} (CausalBench's)."
            )
        keys = _CAUSALBENCH if is_causalbench else [key for key in archive if key == "obs" or key.isdecimal()]
        size = sum(_declared_bytes(archive, key, path) for key in keys)
        check_memory(2 * size, options.max_memory_gb, f"Loading {path}", _CURE)
        arrays = {key: archive[key] for key in keys}
        if not is_causalbench:
            return _from_environments(arrays, path)
        values, genes, labels = (arrays[key] for key in _CAUSALBENCH)
        return loaded_file(
            str(path), values, genes.astype(str), pd.DataFrame({"interventions": labels.astype(str)})
        )


def _declared_bytes(archive: Any, key: str, path: Path) -> float:
    with archive.zip.open(f"{key}.npy") as member:
        old = np.lib.format.read_magic(member) == (1, 0)
        read_header = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        shape, _, dtype = read_header(member)
    if dtype.hasobject:
        raise InputError(
            f"{key!r} in {path} is a pickled Python object, which is never loaded because it can run code. "
            "Save it again as a plain array: names with `.astype(str)`, values with `.astype(float)`."
        )
    return np.prod(shape, dtype=float) * dtype.itemsize


def _from_environments(arrays: dict[str, np.ndarray], path: Path) -> OpenedFile:
    check_shape(f"'obs' in {path}", arrays["obs"].shape)
    genes = [str(column) for column in range(arrays["obs"].shape[1])]
    for key, array in arrays.items():
        if key != "obs" and key not in genes:
            raise InputError(f"{path} has the key {key!r}, but its columns are numbered 0 to {genes[-1]}.")
        if array.ndim != 2 or array.shape[1] != len(genes):
            raise InputError(
                f"{key!r} in {path} has the shape {array.shape}, not cells × {len(genes)} genes."
            )
    if absent := [gene for gene in genes if gene not in arrays]:
        raise InputError(
            f"{path} lacks the keys {format_names(absent)}. It needs a knockdown for each column."
        )
    parts = [arrays[key] for key in ("obs", *genes)]
    labels = np.repeat(["control", *genes], [len(part) for part in parts])
    return loaded_file(
        str(path), np.concatenate(parts), genes, pd.DataFrame({"target": labels}), prepared=True
    )


def _matches(given: Given) -> bool:
    return given.start.startswith(b"PK") and (".npz" in given.suffixes or b".npy" in given.start)


FORMAT = Format("an .npz", _matches, _read)

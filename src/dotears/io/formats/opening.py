"""Opening a screen by what it holds, whatever it is called."""

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TypeAlias

import h5py
from anndata import AnnData

from dotears._support.errors import InputError
from dotears.io.features import without_other_features
from dotears.io.formats import anndata, cell_ranger, csv_cells, foreign, npz
from dotears.io.lanes import join_lanes
from dotears.io.opened import Given, OpenedFile
from dotears.io.options import ScreenOptions, screen_paths
from dotears.io.stores import is_zarr, open_store, refusing_damage

# A MuData serves as an AnnData does.
ScreenData: TypeAlias = AnnData | str | Path | Sequence[AnnData | str | Path]

# A new format is a file with a `Format`, and an entry here. The first that matches reads the file.
FORMATS = (anndata.MUDATA, anndata.ANNDATA, cell_ranger.FORMAT, npz.FORMAT, csv_cells.FORMAT)

_HDF5_START = b"\x89HDF"


@contextmanager
def open_screen(data: ScreenData, options: ScreenOptions) -> Iterator[OpenedFile]:
    """Open an object, a file, a folder, or several as the lanes of one screen, until the block ends."""
    with ExitStack() as files:
        lanes, seen = [], set()
        for one in data if isinstance(data, list | tuple) else [data]:
            if anndata.is_object(one):
                lanes.append(anndata.read_object(one, options))
                continue
            if not isinstance(one, str | os.PathLike):
                raise InputError(f"The screen must be an AnnData or a path, not a {type(one).__name__}.")
            for path in _main_files(one):
                if path.resolve() in seen:
                    raise InputError(f"{path} is named twice, so its cells would count twice. Name it once.")
                seen.add(path.resolve())
                lanes.append(_read_path(path, options, files))
        if not lanes:
            raise InputError("The list of the screen's files is empty. Name at least one.")
        yield join_lanes([without_other_features(_checked(lane)) for lane in lanes])


def files_read(data: str | Path | Sequence[str | Path]) -> list[Path]:
    """Return every file and Zarr folder that reading this screen may use, for a cache's key."""
    paths = []
    for path in _main_files(data):
        may_have_companions = path.suffix.lower() == ".h5" or ".mtx" in path.suffixes
        paths += [path, *(cell_ranger.companions(path).values() if may_have_companions else ())]
    return paths


def _main_files(data: str | os.PathLike[str] | Sequence[str | Path]) -> list[Path]:
    """Return the paths, with each folder of Cell Ranger's replaced by its matrices."""
    files = []
    for path in screen_paths(data):
        is_folder = os.path.isdir(path) and not is_zarr(path)  # noqa: PTH112 (a name may be too long)
        files += (cell_ranger.matrix_files(path) if is_folder else []) or [path]
    return files


def _read_path(path: Path, options: ScreenOptions, files: ExitStack) -> OpenedFile:
    is_folder = os.path.isdir(path)  # noqa: PTH112
    start, store = b"" if is_folder else _first_bytes(path), None
    if is_zarr(path) if is_folder else start.startswith(_HDF5_START) or h5py.is_hdf5(path):
        store = open_store(path)
        if isinstance(store, h5py.File):
            files.enter_context(store)
    given = Given(path, start, store)
    with refusing_damage(str(path)):
        found = next((one for one in FORMATS if one.matches(given)), None)
        if found is None:
            raise foreign.refusal(given, (one.name for one in FORMATS))
    return found.read(given, options)


def _first_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            start = file.read(64)
    except FileNotFoundError:
        raise InputError(f"The screen {path} does not exist: no such file. Check the path.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be opened: {error.strerror}.") from None
    if not start:
        raise InputError(f"{path} is empty (0 bytes). If it was downloaded, download it again.")
    return start


def _checked(opened: OpenedFile) -> OpenedFile:
    if not opened.layers:
        raise InputError(f"There is no expression matrix in {opened.name}: it has no X and no layers.")
    for name, layer in opened.layers.items():
        if layer.matrix.shape != (len(opened.obs), len(layer.var)):
            raise InputError(
                f"{opened.name} is damaged: {name} has the shape {layer.matrix.shape}, but "
                f"{len(opened.obs):,} cells and {len(layer.var):,} genes are named. Write it again."
            )
    return opened

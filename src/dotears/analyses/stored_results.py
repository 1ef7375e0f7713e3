"""Opening the two sides of a comparison from what earlier runs left."""

import os
from pathlib import Path

from dotears._support.errors import InputError
from dotears.analyses.comparison import Result
from dotears.core.effects.effects import Effects
from dotears.core.network.network import Network
from dotears.io.effect_tables import read_effects
from dotears.methods.fitting import fit_method
from dotears.methods.registry import EFFECTS_METHOD, find_method
from dotears.methods.settings import FitSettings


def open_results(a: Path, b: Path, method: str | None = None) -> tuple[Result, Result]:
    """Open two folders of results, tables of effects or saved networks, named by how their paths differ.

    Without `method`, they give the networks of posterior if both have effects, and otherwise their own.
    """
    paths = [path.expanduser().absolute() for path in (a, b)]
    effects = [_effects(path) for path in paths]
    if method is None and all(side is not None for side in effects):
        method = EFFECTS_METHOD
    common = os.path.commonpath([path.parent for path in paths])
    first, second = (
        Result(path.relative_to(common).as_posix(), _network(path, side, method), side)
        for path, side in zip(paths, effects, strict=True)
    )
    return first, second


def _is_network(path: Path) -> bool:
    return path.suffix.lower() == ".npz" and not path.is_dir()


def _effects(path: Path) -> Effects | None:
    if not path.exists():
        raise InputError(f"There is no file or folder {path}. Check the path.")
    if path.is_dir():
        return Effects.load(path / "effects.h5ad") if (path / "effects.h5ad").exists() else None
    return None if _is_network(path) else read_effects(path)


def _network(path: Path, effects: Effects | None, method: str | None) -> Network:
    """Return the stored network of the method, or else fit it to the effects."""
    record = find_method(EFFECTS_METHOD if method is None else method)
    stored = [path] if _is_network(path) else [path / "network.npz", path / "networks" / f"{record.name}.npz"]
    for file in filter(Path.is_file, stored):
        network = Network.load(file)
        if method in (None, network.method):
            return network
    if effects is None or record.fit_effects is None:
        wanted, flag = (f"network of {method}", f" --method {method}") if method else ("network", "")
        raise InputError(f"{path} holds no {wanted}. Give the --out folder of `dotears validate{flag}`.")
    return fit_method(effects, record.name, FitSettings())

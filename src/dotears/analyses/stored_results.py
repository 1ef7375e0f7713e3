"""Opening what earlier runs left, to compare it or to plan from it."""

import os
from collections.abc import Sequence
from pathlib import Path

from dotears._support.errors import InputError
from dotears.analyses.comparison import TWO_SIDES, Result
from dotears.analyses.conditions import condition_name
from dotears.core.effects.effects import Effects
from dotears.core.network.network import Network
from dotears.io.effect_tables import read_effects
from dotears.methods.fitting import fit_method
from dotears.methods.registry import DEFAULT_METHOD, find_method
from dotears.methods.settings import FitSettings


def open_results(paths: Sequence[Path], method: str | None = None) -> dict[str, Result]:
    """Open folders of results, tables of effects or saved networks, as A and B or else by their names.

    Conditions are named after their labels, and anything else by how the paths differ. Without `method`,
    they give the networks of posterior if all have effects, and otherwise their own.
    """
    paths = [Path(os.path.abspath(path.expanduser())) for path in paths]  # noqa: PTH100, links keep their names
    if len(paths) < 2 or len(set(paths)) < len(paths):
        raise InputError("Name two or more different results.")
    effects = [stored_effects(path) for path in paths]
    if method is None and all(side is not None for side in effects):
        method = DEFAULT_METHOD
    names = [condition_name(side) for side in effects if side and "condition" in side.details]
    if len(set(names)) < len(paths):
        common = os.path.commonpath([path.parent for path in paths])
        names = [path.relative_to(common).as_posix() for path in paths]
    return {
        label: Result(name, stored_network(path, side, method), side)
        for label, name, path, side in zip(
            TWO_SIDES if len(paths) == 2 else names, names, paths, effects, strict=True
        )
    }


def _is_network(path: Path) -> bool:
    return path.suffix.lower() == ".npz" and not path.is_dir()


def stored_effects(path: Path) -> Effects | None:
    """Return the effects in a folder of results or in a table, or None if only a network is there."""
    if not path.exists():
        raise InputError(f"There is no file or folder {path}. Check the path.")
    if path.is_dir():
        return Effects.load(path / "effects.h5ad") if (path / "effects.h5ad").exists() else None
    return None if _is_network(path) else read_effects(path)


def stored_network(path: Path, effects: Effects | None, method: str | None) -> Network:
    """Return the stored network of the method, or else fit it to the effects."""
    record = find_method(DEFAULT_METHOD if method is None else method)
    stored = [path] if _is_network(path) else [path / "network.npz", path / "networks" / f"{record.name}.npz"]
    for file in filter(Path.is_file, stored):
        network = Network.load(file)
        if method in (None, network.method):
            return network
    if effects is None or record.fit_effects is None:
        wanted, flag = (f"network of {method}", f" --method {method}") if method else ("network", "")
        raise InputError(f"{path} holds no {wanted}. Give the --out folder of `dotears validate{flag}`.")
    return fit_method(effects, record.name, FitSettings())

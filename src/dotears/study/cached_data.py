"""Cells and effects as nodes pass them on: by their place in the cache, since they can be large."""

import functools
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from dotears._support.errors import InputError
from dotears.cells.prepared import PreparedScreen, load_prepared
from dotears.core.effects.effects import Effects
from dotears.core.square import SquareScreen
from dotears.study.cache import is_sound, key_in


@dataclass(frozen=True)
class CachedScreen:
    """The selected cells of a screen, which are read from the cache when they are first used."""

    path: Path

    @property
    def key(self) -> str:
        """The key of everything that decided these cells."""
        return key_in(self.path)

    @property
    def prepared(self) -> PreparedScreen:
        """The cells with their halves, and the account of the selection."""
        return _prepared(self.path)

    extract = prepared  # its name in the first release, for the nodes that users wrote then

    @property
    def screen(self) -> SquareScreen:
        """All the usable cells of the selected genes."""
        return _screen(self.path)


@dataclass(frozen=True)
class NoCells:
    """What stands in for the selected cells in a study of a table, or of a screen without a square view."""

    cause: str = ""  # nothing for a table
    summary: dict[str, Any] = field(default_factory=dict)  # of how the screen was read


Cells = CachedScreen | NoCells


@dataclass(frozen=True)
class CachedEffects:
    """The files with a study's effects: of all cells, of each half if there are halves, and by condition."""

    path: Path
    half_paths: tuple[Path, ...] = ()
    condition_paths: dict[str, Path] = field(default_factory=dict)  # by a name that is safe as a folder's

    @property
    def key(self) -> str:
        """The key of everything that decided these effects."""
        return key_in(self.path)

    @property
    def whole(self) -> Effects:
        """The effects in all cells."""
        return effects_in(self.path)

    @property
    def halves(self) -> list[Effects] | None:
        """The effects in each half of the cells, or None if nothing could be held out."""
        return [effects_in(path) for path in self.half_paths] or None


def require_cached(path: Path, what: str) -> Path:
    """Return the path of a cached file, or refuse one that is gone or damaged."""
    if not (path.is_file() and is_sound(path)):
        raise InputError(f"{what} are no longer in the cache. Run the pipeline `validation`.")
    return path


@functools.lru_cache(maxsize=3)  # the whole and its halves
def effects_in(path: Path) -> Effects:
    """Return the effects in a cached file."""
    return Effects.load(require_cached(path, "The effects"))


@functools.lru_cache(maxsize=1)
def _prepared(path: Path) -> PreparedScreen:
    return load_prepared(require_cached(path, "The selected cells"))


@functools.lru_cache(maxsize=1)
def _screen(path: Path) -> SquareScreen:
    return _prepared(path).screen()

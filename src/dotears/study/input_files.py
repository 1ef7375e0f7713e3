"""The user's data as the catalog hands them to nodes: found, but not read, since they can be very large."""

from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dotears.cells.prepared import PreparedScreen, prepare_screen
from dotears.core.effects.effects import Effects
from dotears.core.screen import Screen
from dotears.io.effect_tables import read_effects
from dotears.io.formats.opening import files_read, open_screen
from dotears.io.options import ScreenOptions
from dotears.io.reading import find_layout, read_screen


@dataclass(frozen=True)
class ScreenFiles:
    """A screen on disk."""

    name: str
    file: Any  # a path, a pattern, or a list of the lanes' paths
    normalised_file: str | None
    fingerprints: dict[str, str]

    @property
    def parts(self) -> list[Path]:
        """Every file that reading the screen uses. Among a cached step's inputs, these stand for it."""
        return [*files_read(self.file), *map(Path, filter(None, [self.normalised_file]))]

    def summary(self, options: ScreenOptions) -> dict[str, Any]:
        """Return how the screen's labels and values are read."""
        with open_screen(self.file, options) as opened:
            return find_layout(opened, options).summary()

    def cells(self, options: ScreenOptions) -> AbstractContextManager[Screen]:
        """Return the screen with all its cells, whose values can be read in blocks until the block ends."""
        return read_screen(self.file, options)

    def selected_cells(self, options: ScreenOptions) -> PreparedScreen:
        """Return the square view: the selected genes, their knockdowns and the controls."""
        return prepare_screen(self.file, options, normalised=self.normalised_file)


@dataclass(frozen=True)
class EffectsTable:
    """A table of effects on disk, with or without a second one of their errors."""

    name: str
    file: str
    errors: str | None
    fingerprints: dict[str, str]

    def read(self) -> Effects:
        """Return the effects."""
        return read_effects(self.file, self.errors)

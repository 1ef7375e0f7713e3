"""What the first steps of the study hand to the later ones."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from dotears.cells.prepared import PreparedScreen
from dotears.core.effects.effects import Effects
from dotears.core.square import SquareScreen
from dotears.io.formats.opening import files_read

EXAMPLE = "simulated"  # the name of its folder, and its `string.source`
_LONGEST_NAME = 60  # characters, each of at most four of the 255 bytes that file systems allow


@dataclass(frozen=True, eq=False)
class ScreenSource:
    """The user's data, named but not read, since they can be very large. It has cells or effects."""

    file: Any = None  # a path, a pattern, a list of the lanes' paths, or an AnnData
    normalised_file: str | None = None
    effects: str | Effects | None = None
    errors: str | None = None
    download: str | None = None

    # Known once the files are found.
    name: str = ""
    fingerprints: dict[str, str] = field(default_factory=dict)  # the same for a copy of the files
    state: str = ""  # changes with any write to the files

    def paths(self) -> dict[str, list[Path]]:
        """Return every file that reading the data uses, by the parameter that names it."""
        others = {"normalised_file": self.normalised_file, "effects": self.effects, "errors": self.errors}
        paths = {role: [Path(path)] for role, path in others.items() if isinstance(path, str)}
        return ({"file": files_read(self.file)} if isinstance(self.file, str | list) else {}) | paths


@dataclass(frozen=True, eq=False)
class SelectedCells:
    """The cells of the selected genes, for the methods that fit cells. A table of effects has none."""

    prepared: PreparedScreen | None = None
    screen: SquareScreen | None = None
    summary: dict[str, Any] = field(default_factory=dict)  # of how the screen was read
    selection: pd.DataFrame = field(default_factory=pd.DataFrame)  # why each gene was kept or left out
    cause: str = ""  # why a screen of cells has none to select


@dataclass(frozen=True, eq=False)
class StudyEffects:
    """The effects in all cells, in each half if there are halves, and in each condition."""

    whole: Effects
    halves: list[Effects] | None = None
    conditions: dict[str, Effects] = field(default_factory=dict)  # by a name that is safe as a folder's


def folder_name(text: str) -> str:
    """Return a user's text as a name that is safe in a path."""
    return re.sub(r"[^\w-]+", "_", text)[:_LONGEST_NAME] or "_"

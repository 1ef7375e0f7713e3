"""A screen as it lies in a file or in memory, before any choice is made, and what a format declares."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dotears.io.joined import AnyMatrix
from dotears.io.limits import check_shape
from dotears.io.matrix import Matrix
from dotears.io.options import ScreenOptions

CALLS_KEY = "feature_call"  # Cell Ranger's name for the column of each cell's guides


@dataclass(frozen=True, eq=False)
class Layer:
    """One matrix of cells × genes."""

    matrix: AnyMatrix
    var: pd.DataFrame  # `.raw` has genes of its own


@dataclass(frozen=True, eq=False)
class GuideCounts:
    """The counts of cells × guides."""

    matrix: AnyMatrix
    names: list[str]
    cells: np.ndarray  # each row's place among the screen's cells, or -1
    targets: dict[str, str]  # as far as the file tells them


@dataclass(frozen=True, eq=False)
class OpenedFile:
    """What every reader returns."""

    name: str
    obs: pd.DataFrame
    layers: dict[str, Layer]  # "X", "raw" and the layers proper
    simulated: bool = False
    prepared: bool = False  # the authors' format, in which the genes and values are final
    guide_counts: tuple[GuideCounts, ...] = ()  # for each lane
    guide_targets: dict[str, str] = field(default_factory=dict)  # from a feature reference
    notes: tuple[str, ...] = ()  # what the reader chose, for the log


def loaded_file(
    name: str, values: np.ndarray, genes: Iterable[str], obs: pd.DataFrame, prepared: bool = False
) -> OpenedFile:
    """Return the screen of one matrix of cells × genes that was loaded whole."""
    check_shape(name, values.shape)
    layer = Layer(Matrix(values, name), pd.DataFrame(index=pd.Index(genes)))
    return OpenedFile(name, obs, {"X": layer}, prepared=prepared)


@dataclass(frozen=True)
class Given:
    """A file or folder that the user named."""

    path: Path
    start: bytes  # the first bytes of a file
    store: Any  # the open HDF5 file or Zarr group, or None

    @property
    def suffixes(self) -> set[str]:
        """The last two endings of the name, such as .csv and .gz."""
        return {suffix.lower() for suffix in self.path.suffixes[-2:]}

    def holds(self, *keys: str) -> bool:
        """Return whether this is a store with all of these keys."""
        return self.store is not None and all(key in self.store for key in keys)


@dataclass(frozen=True)
class Format:
    """One way to store a screen."""

    name: str  # as the list of formats in a refusal has it
    matches: Callable[[Given], bool]
    read: Callable[[Given, ScreenOptions], OpenedFile]

"""The dataset types under the names that catalogs use, such as `dotears.datasets.NetworkDataset`."""

from dotears.study.datasets.inputs import (
    CacheDataset,
    EdgeListsDataset,
    EffectsTableDataset,
    ScreenDataset,
    StringDataset,
)
from dotears.study.datasets.results import FolderDataset
from dotears.study.datasets.working import (
    AtomicDataset,
    CellsDataset,
    EffectsDataset,
    HalfFitsDataset,
    LinksDataset,
    NetworkDataset,
    NetworksDataset,
)

__all__ = [
    "AtomicDataset",
    "CacheDataset",
    "CellsDataset",
    "EdgeListsDataset",
    "EffectsDataset",
    "EffectsTableDataset",
    "FolderDataset",
    "HalfFitsDataset",
    "LinksDataset",
    "NetworkDataset",
    "NetworksDataset",
    "ScreenDataset",
    "StringDataset",
]

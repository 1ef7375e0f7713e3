"""Datasets for what nodes hand to one another. Every one replaces its files atomically."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
from kedro.io import AbstractDataset

from dotears._support.atomic import replacing, write_bytes
from dotears.analyses.held_out.fits import NoFit
from dotears.core.network.edges import count_edges
from dotears.core.network.network import Network
from dotears.evidence.links import Links
from dotears.study.cached_data import CachedEffects, CachedScreen, Cells, NoCells
from dotears.study.datasets.previews import ImagePreview, TablePreview, picture_preview, table_preview
from dotears.study.fits import HalfFits


class LocalDataset(AbstractDataset):
    """A dataset in one file or folder of this machine."""

    def __init__(self, filepath: str, metadata: dict[str, Any] | None = None) -> None:
        self.path = Path(filepath)
        self.metadata = metadata

    @property
    def filepath(self) -> str:
        """The path, under the name by which `kedro viz` finds a dataset's size."""
        return str(self.path)

    def _describe(self) -> dict[str, Any]:
        return {"filepath": self.filepath}

    def _exists(self) -> bool:
        return self.path.exists()


class AtomicDataset(LocalDataset):
    """A file dataset of kedro-datasets, such as `pandas.ParquetDataset`, written beside its place first."""

    def __init__(self, filepath: str, dataset: str, metadata: dict[str, Any] | None = None) -> None:
        super().__init__(filepath, metadata)
        self._type = dataset

    def _at(self, path: Path) -> AbstractDataset:
        return AbstractDataset.from_config(path.name, {"type": self._type, "filepath": path.as_posix()})

    def load(self) -> Any:
        """Return what the inner dataset loads."""
        return self._at(self.path).load()

    def save(self, data: Any) -> None:
        """Have the inner dataset write a new file, which then replaces the old one."""
        with replacing(self.path) as partial:
            self._at(partial).save(data)

    def preview(self) -> TablePreview:
        """Return the first rows, for `kedro viz`."""
        return table_preview(self.load())


class NetworkDataset(LocalDataset):
    """One network, in the format of `Network.save`."""

    def load(self) -> Network:
        """Return the network."""
        return Network.load(self.path)

    def save(self, data: Network) -> None:
        """Write the network."""
        data.save(self.path)

    def preview(self) -> ImagePreview:
        """Return a picture of the network, for `kedro viz`."""
        return picture_preview(lambda axes: self.load().plot(ax=axes))


class NetworksDataset(LocalDataset):
    """Networks by name, as a folder with an index."""

    def load(self) -> dict[str, Network]:
        """Return the networks in the order in which they were saved."""
        names = json.loads((self.path / "index.json").read_bytes())
        return {name: Network.load(self.path / f"{name}.npz") for name in names}

    def save(self, data: Mapping[str, Network]) -> None:
        """Write the networks, and then their index."""
        for name, network in data.items():
            network.save(self.path / f"{name}.npz")
        write_bytes(self.path / "index.json", json.dumps(list(data)).encode())

    def preview(self) -> TablePreview:
        """Return the size of each network, for `kedro viz`."""
        rows = [
            (name, *network.weights.shape, count_edges(network.weights, network.log_odds, 0))
            for name, network in self.load().items()
        ]
        return table_preview(pd.DataFrame(rows, columns=["network", "sources", "targets", "edges"]))


class CellsDataset(LocalDataset):
    """The selected cells, as a note of their place in the cache."""

    def load(self) -> Cells:
        """Return the cells, which are read when they are first used, or why there are none."""
        note = json.loads(self.path.read_bytes())
        return CachedScreen(Path(note["cells"])) if "cells" in note else NoCells(**note)

    def save(self, data: Cells) -> None:
        """Write the note."""
        note = {"cells": str(data.path)} if isinstance(data, CachedScreen) else vars(data)
        write_bytes(self.path, json.dumps(note).encode())

    def preview(self) -> TablePreview:
        """Return the account of the cells, for `kedro viz`."""
        cells = self.load()
        return table_preview(cells.prepared.summary if isinstance(cells, CachedScreen) else vars(cells))


class EffectsDataset(LocalDataset):
    """A study's effects, as a note of their places in the cache."""

    def load(self) -> CachedEffects:
        """Return the effects, which are read when they are first used."""
        note = json.loads(self.path.read_bytes())
        conditions = {name: Path(path) for name, path in note["condition_paths"].items()}
        return CachedEffects(Path(note["path"]), tuple(map(Path, note["half_paths"])), conditions)

    def save(self, data: CachedEffects) -> None:
        """Write the note."""
        write_bytes(self.path, json.dumps(vars(data), default=str).encode())

    def preview(self) -> ImagePreview:
        """Return the heat map of the effects, for `kedro viz`."""
        return picture_preview(lambda axes: self.load().whole.plot_heatmap(ax=axes))


class HalfFitsDataset(LocalDataset):
    """Each method's fits to the halves, as a note of their places in the cache."""

    def load(self) -> HalfFits:
        """Return the fits, which are read when they are used."""
        return HalfFits(
            {
                method: [Path(fit) if isinstance(fit, str) else NoFit(**fit) for fit in fits]
                for method, fits in json.loads(self.path.read_bytes()).items()
            }
        )

    def save(self, data: HalfFits) -> None:
        """Write the note."""
        note = json.dumps(data.cached, default=lambda fit: str(fit) if isinstance(fit, Path) else vars(fit))
        write_bytes(self.path, note.encode())


class LinksDataset(LocalDataset):
    """One set of known links, or a list of them."""

    def load(self) -> Links | list[Links]:
        """Return the links, in a list if they were saved as one."""
        stored = json.loads(self.path.read_bytes())
        return list(map(Links.from_json, stored)) if isinstance(stored, list) else Links.from_json(stored)

    def save(self, data: Links | list[Links]) -> None:
        """Write the links as JSON."""
        write_bytes(self.path, json.dumps(data, default=Links.to_json).encode())

    def preview(self) -> TablePreview:
        """Return the first links, for `kedro viz`."""
        loaded = self.load()
        sets = loaded if isinstance(loaded, list) else [loaded]
        tables = [links.pairs.assign(known_from=links.name) for links in sets]
        return table_preview(pd.concat(tables) if tables else {})

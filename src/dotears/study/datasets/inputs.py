"""Datasets that a run only loads: the screen, the user's tables, STRING and the cache."""

import filecmp
import functools
import logging
import os
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from kedro.io import AbstractDataset, DatasetError

from dotears._support.atomic import write_all
from dotears._support.errors import InputError
from dotears._support.fingerprint import content_fingerprint, digest
from dotears.evidence.edge_lists import reference_links
from dotears.evidence.links import Links
from dotears.evidence.string.lookup import StringOptions, string_links
from dotears.io.formats.opening import files_read
from dotears.study.cache import Cache
from dotears.study.input_files import EffectsTable, ScreenFiles

log = logging.getLogger(__name__)

EXAMPLE_FILE = "simulated.h5ad"
EXAMPLE_LINKS = "simulated"  # the `string.source` of the example

EdgeList = Callable[[Sequence[str]], Links]  # genes → the links among them
StringDatabase = Callable[[Sequence[str], StringOptions], Links]


class _InputDataset(AbstractDataset):
    """`_describe` names what decides the content, and is part of the stamp of all that is made from it."""

    def __init__(self, metadata: dict[str, Any] | None, **named: Any) -> None:
        self.metadata, self._named = metadata, named

    def _describe(self) -> dict[str, Any]:
        return self._named

    def _exists(self) -> bool:
        return True

    def save(self, data: Any) -> None:
        raise DatasetError(f"A {type(self).__name__} is an input, which is never written.")


class ScreenDataset(_InputDataset):
    """A screen: a file or a list of lanes, one to download, or with neither the simulated example.

    It loads as None if a table of effects is named in `replaced_by`.
    """

    def __init__(
        self,
        filepath: str | list[str] | None = None,
        normalised_filepath: str | None = None,
        download: str | None = None,
        replaced_by: str | None = None,
        raw_folder: str = "data/01_raw",
        cache: str = "data/cache",
        metadata: dict[str, Any] | None = None,
    ) -> None:
        super().__init__(metadata, filepath=filepath, normalised=normalised_filepath, download=download)
        self._is_replaced = bool(replaced_by)
        self._raw_folder, self._cache = Path(raw_folder).absolute(), Path(cache).absolute()

    def load(self) -> ScreenFiles | None:
        """Return the screen's files, after downloading or simulating them if need be."""
        return None if self._is_replaced else self._files

    def _describe(self) -> dict[str, Any]:
        file = self._named["filepath"]
        return self._named | {"filepath": str(file or ""), "parts": files_read(file) if file else []}

    @functools.cached_property
    def _files(self) -> ScreenFiles:
        file, normalised, download = self._named.values()
        if file:
            name = (
                Path(file).name if isinstance(file, str) else f"{Path(file[0]).name} and {len(file) - 1} more"
            )
        elif download:
            from dotears.io.download.replogle import fetch_screen

            name = download
            file, normalised = map(str, fetch_screen(download, self._raw_folder, self._cache))
        else:
            log.info("No file was named, so this is the SIMULATED example: its genes are made up")
            name, file = "Simulated example", str(_write_example(self._raw_folder / EXAMPLE_FILE))
        return ScreenFiles(
            name, file, normalised, _fingerprints(file=files_read(file), normalised_file=[normalised])
        )


class EffectsTableDataset(_InputDataset):
    """The user's table of effects, in place of a screen. Without a file it loads as None."""

    def __init__(
        self,
        filepath: str | None = None,
        errors_filepath: str | None = None,
        metadata: dict[str, Any] | None = None,
    ) -> None:
        super().__init__(metadata, filepath=filepath, errors=errors_filepath)

    def load(self) -> EffectsTable | None:
        """Return the table's files."""
        file, errors = self._named.values()
        return file and EffectsTable(
            Path(file).name, file, errors, _fingerprints(effects=[file], errors=[errors])
        )


class EdgeListsDataset(_InputDataset):
    """The user's edge lists. Each loads as a function of the genes, which tell it how to read its columns."""

    def __init__(self, filepaths: list[str | None], metadata: dict[str, Any] | None = None) -> None:
        super().__init__(metadata, filepaths=list(filter(None, filepaths)))

    def load(self) -> list[EdgeList]:
        """Return, for each file, the function that gives its links among some genes."""
        return [functools.partial(reference_links, path) for path in self._named["filepaths"]]


class StringDataset(_InputDataset):
    """STRING, through its service or its files. The example has made-up links of its own."""

    def __init__(self, raw_folder: str, cache: str, metadata: dict[str, Any] | None = None) -> None:
        super().__init__(metadata)
        self._raw_folder, self._cache = Path(raw_folder), Path(cache)

    def load(self) -> StringDatabase:
        """Return the function that gives STRING's links among some genes."""
        return self._links

    def _links(self, genes: Sequence[str], options: StringOptions) -> Links:
        if options.source == EXAMPLE_LINKS:
            from dotears.simulation.generators.example import write_example_links

            options = replace(options, source=str(write_example_links(self._raw_folder, extended=True)))
        return string_links(genes, options, self._cache)


class CacheDataset(_InputDataset):
    """The folder in which nodes keep their slow results for later runs."""

    def __init__(self, path: str, metadata: dict[str, Any] | None = None) -> None:
        super().__init__(metadata)
        self._cache = Cache(Path(path))

    def load(self) -> Cache:
        """Return the cache."""
        return self._cache


def _fingerprints(**files: Sequence[str | Path | None]) -> dict[str, str]:
    """Return a fingerprint for each role that has files."""
    fingerprints = {}
    for role, paths in files.items():
        found = [Path(path) for path in paths if path]
        for path in found:
            if not os.path.exists(path):  # noqa: PTH110 (Path's raises on a name that is too long)
                raise InputError(f"There is no file {path}. Check the path.")
        if each := [content_fingerprint(path) for path in found]:
            fingerprints[role] = each[0] if len(each) == 1 else digest(*each)
    return fingerprints


def _write_example(path: Path) -> Path:
    """Write the example, but leave a file that is up to date, so that what was cached for it still holds."""
    from dotears.simulation.generators.example import example_screen

    with tempfile.TemporaryDirectory() as folder:
        fresh = Path(folder) / path.name
        example_screen(extended=True).write_h5ad(fresh)
        if not (path.exists() and filecmp.cmp(fresh, path, shallow=False)):
            write_all({path: fresh})
    return path

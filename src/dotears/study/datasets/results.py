"""The folder of results, which is the one dataset that users open."""

import json
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from dotears._support.atomic import PARTIAL, write_all
from dotears._support.errors import InputError
from dotears.study.datasets.previews import ImagePreview, figures_preview
from dotears.study.datasets.working import LocalDataset


class FolderDataset(LocalDataset):
    """Results as `{relative path: bytes or a file to copy}`. They replace the last run's, and no other."""

    def __init__(self, filepath: str, metadata: dict[str, Any] | None = None) -> None:
        super().__init__(filepath, metadata)
        self._inputs: dict[str, str] = {}

    def spare(self, inputs: list[str]) -> None:
        """Never replace or remove these files. An earlier run's edges.csv makes a natural reference."""
        self._inputs = {os.path.realpath(path): path for path in inputs}

    @property
    def _index(self) -> Path:
        return self.path / ".dotears-results.json"

    def _exists(self) -> bool:
        return self._index.exists()

    def files(self) -> list[str]:
        """Return the relative paths of the last run's files, or none if their index is lost or damaged."""
        try:
            return [name for name in json.loads(self._index.read_bytes())["files"] if name.isprintable()]
        except (OSError, ValueError, LookupError, TypeError, AttributeError):
            return []

    def load(self) -> dict[str, bytes]:
        """Return the content of the last run's files."""
        return {name: (self.path / name).read_bytes() for name in self.files()}

    def save(self, data: Mapping[str, bytes | Path]) -> None:
        """Write all the files, and then remove those of the last run that this one has not made."""
        files = {self.path / name: content for name, content in data.items()}
        for file in files:
            if named := self._inputs.get(os.path.realpath(file)):
                raise InputError(
                    f"The results would overwrite the input {named}. Move it, or choose another folder."
                )
        outdated = [self.path / name for name in set(self.files()) - set(data)]
        write_all({self._index: json.dumps({"format_version": 1, "files": sorted(data)}).encode()} | files)
        for folder in {path.parent for path in (*files, *outdated)}:
            outdated += folder.glob(f"{PARTIAL}*")
        for file in outdated:
            self._remove(file)

    def preview(self) -> ImagePreview:
        """Return the folder's figures in one picture, for `kedro viz`."""
        figures = [self.path / name for name in self.files() if Path(name).match("*.png")]
        return figures_preview(figures)

    def _remove(self, file: Path) -> None:
        file, top = file.resolve(), self.path.resolve()
        if file.is_relative_to(top) and str(file) not in self._inputs:
            with suppress(OSError):  # it is gone already, or its folder has other files
                file.unlink()
                for folder in file.relative_to(top).parents[:-1]:
                    (top / folder).rmdir()

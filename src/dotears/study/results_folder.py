"""A folder of results, in which a run replaces what an earlier run wrote and nothing else."""

import json
import os
import shutil
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from pathlib import Path

from dotears._support.atomic import PARTIAL, write_bytes
from dotears._support.errors import InputError
from dotears._support.fingerprint import checksum
from dotears._support.locks import holding
from dotears._support.wording import format_names

Content = bytes | Callable[[Path], object]  # a function writes the file at the path that it is given

_INDEX_VERSION = 2  # version 1 has no checksums
# A reader takes these as the sign of a whole result, so they are the first to go and the last to come.
_SIGNS_OF_A_WHOLE = ("metrics.json", "report.html")


@dataclass(frozen=True)
class ResultsFolder:
    """The files that one command keeps in a folder. A hidden index lists them with their checksums."""

    path: Path
    inputs: Collection[str | Path] = ()  # never replaced or removed: an old edges.csv is a natural reference
    kind: str = "results"  # commands of different kinds can share a folder

    def files(self) -> dict[str, Path]:
        """Return the last run's files by their relative paths."""
        return {name: self.path / name for name in self._written()}

    def key(self) -> str | None:
        """Return the key that the last run gave, if it finished and its files are as it left them."""
        is_whole = all(self._is_ours(name, sums) for name, sums in self._written().items())
        return self._index().get("key") if is_whole else None

    def lock(self) -> AbstractContextManager[None]:
        """Return the lock by which runs into this folder take turns."""
        return holding(self.path / f".dotears-{self.kind}.lock", "writing to the same folder")

    def refuse_to_overwrite(self, names: Iterable[str]) -> None:
        """Refuse if a file of one of these names is an input, or anything but an earlier run's output."""
        written, inputs = self._written(), {os.path.realpath(path): path for path in self.inputs}
        present = [name for name in names if os.path.lexists(self.path / name)]
        for name in present:
            if named := inputs.get(os.path.realpath(self.path / name)):
                raise InputError(
                    f"The results would overwrite the input {named}. Move it, or choose another folder."
                )
        if others := [name for name in present if not self._is_ours(name, written.get(name))]:
            raise InputError(
                f"The results would overwrite {format_names(others, 5)} in {self.path}, which dotears did "
                "not write, or which you have changed since. Rename or delete what is there, or choose "
                "another folder."
            )

    def write(self, files: Mapping[str, Content], key: str | None = None) -> None:
        """Replace the last run's files with these.

        All are written beside the old ones first. The old ones then go before any new one comes, so that
        a kill leaves some files of one run, and never files of both.
        """
        self.refuse_to_overwrite(files)
        staging = self.path / f"{PARTIAL}{self.kind}"
        shutil.rmtree(staging, ignore_errors=True)
        try:
            sums = {name: [_stage(staging / name, content)] for name, content in files.items()}
            self.refuse_to_overwrite(files)
            old = {name: known for name, known in self._written().items() if self._is_ours(name, known)}
            either = {name: [checksum(self.path / name), *sums.get(name, [])] for name in old}
            self._write_index(sums | either, None)
            for name in sorted(old, key=lambda name: name not in _SIGNS_OF_A_WHOLE):
                self._remove(self.path / name)
            for name in sorted(files, key=lambda name: name in _SIGNS_OF_A_WHOLE):
                (self.path / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.move(staging / name, self.path / name)
            self._write_index(sums, key)
        finally:
            shutil.rmtree(staging, ignore_errors=True)

    @property
    def _index_file(self) -> Path:
        return self.path / f".dotears-{self.kind}.json"

    def _index(self) -> dict:
        try:
            return dict(json.loads(self._index_file.read_bytes()))
        except (OSError, ValueError, TypeError):  # none yet, or damaged
            return {}

    def _written(self) -> dict[str, list[str]]:
        """Return the checksums that each of our files may have. An empty list allows any."""
        files = self._index().get("files", {})
        files = files if isinstance(files, dict) else {name: [] for name in files}
        return {name: sums for name, sums in files.items() if name.isprintable()}

    def _write_index(self, files: Mapping[str, list[str]], key: str | None) -> None:
        index = {"format_version": _INDEX_VERSION, "key": key, "files": files}
        write_bytes(self._index_file, json.dumps(index, sort_keys=True).encode())

    def _is_ours(self, name: str, sums: list[str] | None) -> bool:
        file = self.path / name
        return sums is not None and file.is_file() and (not sums or checksum(file) in sums)

    def _remove(self, file: Path) -> None:
        top = self.path.resolve()
        file = file.parent.resolve() / file.name
        if file.is_relative_to(top) and os.path.realpath(file) not in map(os.path.realpath, self.inputs):
            file.unlink()
            with suppress(OSError):  # the folder has other files
                for folder in file.relative_to(top).parents[:-1]:
                    (top / folder).rmdir()


def _stage(path: Path, content: Content) -> str:
    """Write a file through to the disk, and return its checksum."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, bytes):
        path.write_bytes(content)
    else:
        content(path)
    with path.open("rb+") as written:
        os.fsync(written.fileno())
    return checksum(path)

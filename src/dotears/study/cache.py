"""Results that a second run can reuse, stored under a key of all that determines them."""

import io
import json
import logging
import os
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from dotears._support.atomic import PARTIAL, replacing
from dotears._support.fingerprint import checksum, digest
from dotears._support.provenance import key_of

log = logging.getLogger(__name__)

MOST_BYTES = 20 * 10**9
_ABANDONED_AFTER_SECONDS = 24 * 3600

Writer = Callable[[Path], object]  # makes a file at the path


@dataclass(frozen=True)
class Cache:
    """A folder of results. Each file's name holds its key and its checksum, so damage shows."""

    folder: Path

    def file(self, what: str, inputs: Any, write: Writer, suffix: str = "") -> Path:
        """Return the file that `write` makes of `inputs`. It runs only if no sound one is there.

        The key covers the module that defines `write` and all that this imports.
        """
        return self._kept(what, key_of([what, inputs], [write.__module__]), write, suffix)

    def files(
        self, what: str, inputs: Any, make: Callable[[], Iterator[tuple[str, Writer]]], suffix: str = ""
    ) -> dict[str, Path]:
        """Return the named files that one pass of `make` gives, in the same way. All are made, or none."""
        key = key_of([what, inputs], [make.__module__])
        if index := self.find(key):
            found = {name: self.find(digest(key, name)) for name in json.loads(index.read_bytes())}
            if all(found.values()):
                log.info("Reusing %s from an earlier run", what)
                return {name: path for name, path in found.items() if path}
        paths = {name: self.store(digest(key, name), write, suffix) for name, write in make()}
        self.store(key, lambda path: path.write_text(json.dumps(list(paths))))
        return paths

    def table(self, what: str, inputs: Any, compute: Callable[[], pd.DataFrame]) -> pd.DataFrame:
        """Return the table that `compute` makes of `inputs`, in the same way."""
        key = key_of([what, inputs], [compute.__module__])
        return self.table_under(key, what, compute)

    def table_under(self, key: str, what: str, compute: Callable[[], pd.DataFrame]) -> pd.DataFrame:
        """Return the table that is kept under this key, after computing it if there is none."""
        path = self._kept(what, key, lambda path: path.write_bytes(compute().to_parquet()), "")
        return pd.read_parquet(io.BytesIO(path.read_bytes()))

    def find(self, key: str) -> Path | None:
        """Return the sound file that is kept under this key, if there is one."""
        for path in self._steps.glob(f"step-{key}-*"):
            with suppress(OSError):
                if path.is_file() and is_sound(path):
                    with suppress(OSError):  # a cache that is only readable still serves
                        os.utime(path)
                    return path
                log.warning("A file in the cache is damaged, and is made again: %s", path)
                path.unlink()
        return None

    def store(self, key: str, write: Writer, suffix: str = "") -> Path:
        """Keep the file that `write` makes under this key, and return its path."""
        self._make_room()
        unnamed = self._steps / f"{PARTIAL}{uuid.uuid4().hex}{suffix}"
        with replacing(unnamed) as partial:
            write(partial)
        return unnamed.replace(self._steps / f"step-{key}-{checksum(unnamed)}{suffix}")

    @property
    def _steps(self) -> Path:
        return self.folder / "steps"

    def _kept(self, what: str, key: str, write: Writer, suffix: str) -> Path:
        if path := self.find(key):
            log.info("Reusing %s from an earlier run", what)
            return path
        return self.store(key, write, suffix)

    def _make_room(self) -> None:
        """Drop what killed runs left, and the results that were used longest ago."""
        held = 0
        for used, size, file in sorted(self._listing(), reverse=True):
            held += size
            is_spare = held > MOST_BYTES or file.name.startswith(PARTIAL)
            if is_spare and time.time() - used > _ABANDONED_AFTER_SECONDS:
                file.unlink(missing_ok=True)

    def _listing(self) -> Iterator[tuple[float, int, Path]]:
        for file in (*self._steps.glob("step-*"), *self._steps.glob(f"{PARTIAL}*")):
            with suppress(FileNotFoundError):  # another run has renamed it since
                stat = file.stat()
                yield stat.st_mtime, stat.st_size, file


def key_in(path: Path) -> str:
    """Return the key in the name of a cached file. It stands for the file among a later step's inputs."""
    return path.stem.split("-")[1]


def is_sound(path: Path) -> bool:
    """Return whether a cached file has the checksum in its name. Those of earlier versions have none."""
    return path.stem.split("-")[2:] in ([], [checksum(path)])

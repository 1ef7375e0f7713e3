"""The one store of intermediate results: values under a key of everything that determined them."""

import hashlib
import mmap
import os
import pickle
import time
import uuid
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

from dotears._support.atomic import PARTIAL
from dotears._support.errors import InputError

MOST_BYTES = 20 * 10**9
_FORMAT_VERSION = 2  # of the values' files; those of another are not found, and are made again
_KEPT_AT_LEAST_SECONDS = 24 * 3600
_MAPPED_BYTES = 2**24  # an array of this size takes memory only where it is read
_checksums: dict[tuple[int, ...], str] = {}


@dataclass(frozen=True)
class Stored:
    """A value in the store. Its file is named after its checksum, so equal values have one name."""

    path: Path

    @property
    def checksum(self) -> str:
        """The checksum of the content, which stands for the value in the keys of what is made from it."""
        return self.path.stem

    def is_sound(self) -> bool:
        """Return whether the file is there, whole and this user's own. Loading a pickle can run code."""
        try:
            is_own = self.path.stat().st_uid in (0, os.getuid()) if hasattr(os, "getuid") else True
            return is_own and _checksum(self.path) == self.checksum
        except OSError:
            return False

    def load(self) -> Any:
        """Return the value."""
        if not self.is_sound():
            raise InputError(
                "A result of an earlier step is damaged or gone from the cache. Run the pipeline "
                "`validation`."
            )
        with self.path.open("rb") as file:
            return _read(file)


@dataclass(frozen=True)
class Store:
    """A folder with a file for each value, and a small one for each key that leads to a value."""

    folder: Path

    def find(self, key: str) -> Stored | None:
        """Return what is kept under this key, unless it is missing or damaged."""
        pointer = self._pointer(key)
        try:
            checksum = pointer.read_text()
        except (OSError, ValueError):
            return None
        stored = Stored(self.folder / f"{checksum}.pickle")
        if not (checksum.isalnum() and stored.is_sound()):
            return None
        for path in (pointer, stored.path):
            with suppress(OSError):  # a cache that is only readable still serves
                os.utime(path, ns=(time.time_ns(), path.stat().st_mtime_ns))
        return stored

    def put(self, key: str, value: Any) -> Stored:
        """Keep a value under this key. Checksums show damage, so nothing waits for the disk."""
        self.folder.mkdir(parents=True, exist_ok=True)
        partial = self.folder / f"{PARTIAL}{uuid.uuid4().hex}"
        try:
            with partial.open("wb") as file:
                _write(value, file)
            written = time.time_ns()  # the system's own dates are too coarse to tell files apart
            os.utime(partial, ns=(written, written))
            checksum = _checksum(partial)
            stored = Stored(partial.replace(self.folder / f"{checksum}.pickle"))
            partial.write_text(checksum)
            partial.replace(self._pointer(key))
        finally:
            partial.unlink(missing_ok=True)
        return stored

    def make_room(self) -> None:
        """Drop what killed runs left and, if the store is full, what was used longest ago."""
        files = []
        for file in self.folder.glob("*"):
            with suppress(OSError):  # another run has renamed it since
                files.append((file.stat(), file))
        held = 0
        for stat, file in sorted(files, key=lambda entry: -entry[0].st_atime):
            held += stat.st_size
            is_ours = file.suffix in (".key", ".pickle") or file.name.startswith("step-")
            is_spare = (is_ours and held > MOST_BYTES) or file.name.startswith(PARTIAL)
            if is_spare and time.time() - stat.st_atime > _KEPT_AT_LEAST_SECONDS:
                with suppress(OSError):
                    file.unlink()

    def _pointer(self, key: str) -> Path:
        return self.folder / f"{key}.{_FORMAT_VERSION}.key"


def _write(value: Any, file: BinaryIO) -> None:
    """Pickle a value, with its large arrays after the rest, each where it can be mapped into memory."""
    large: list[memoryview] = []

    def stays_inside(buffer: pickle.PickleBuffer) -> bool:
        if is_large := buffer.raw().nbytes >= _MAPPED_BYTES:
            large.append(buffer.raw())
        return not is_large

    rest = pickle.dumps(value, pickle.HIGHEST_PROTOCOL, buffer_callback=stays_inside)
    pickle.dump((rest, [array.nbytes for array in large]), file, pickle.HIGHEST_PROTOCOL)
    for array in large:
        file.seek(_next_page(file.tell()))
        file.write(array)


def _read(file: BinaryIO) -> Any:
    """Return what `_write` wrote. A change to a mapped array never reaches the file."""
    rest, sizes = pickle.load(file)
    large, end = [], file.tell()
    for size in sizes:
        large.append(mmap.mmap(file.fileno(), size, access=mmap.ACCESS_COPY, offset=_next_page(end)))
        end = _next_page(end) + size
    return pickle.loads(rest, buffers=large)


def _next_page(position: int) -> int:
    return position + -position % mmap.ALLOCATIONGRANULARITY


def _checksum(path: Path) -> str:
    """Return a file's SHA-256, shortened. A file is read for it only once, unless it changes."""
    stat = path.stat()
    state = (stat.st_dev, stat.st_ino, stat.st_size, stat.st_mtime_ns)
    if state not in _checksums:
        with path.open("rb") as file:
            _checksums[state] = hashlib.file_digest(file, "sha256").hexdigest()[:32]
    return _checksums[state]

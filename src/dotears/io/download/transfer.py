"""Downloading a public file once. Every download of the product goes through `download`.

pooch and its like start again from nothing when a connection drops, which will not do for 66 GB.
"""

import gzip
import hashlib
import logging
import math
import os
import re
import shutil
import time
import zlib
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import urlsplit

import requests
from urllib3 import Retry
from urllib3.exceptions import HTTPError

from dotears._support.errors import InputError
from dotears._support.locks import holding
from dotears._support.progress import track

log = logging.getLogger(__name__)

OFFLINE = "DOTEARS_OFFLINE"
CONNECT_SECONDS = 3.05  # just over the 3 s after which TCP sends its first packet again
_RETRY = Retry(total=2, backoff_factor=0.5)
_MEGABYTE = 10**6
_SILENCE_REMEMBERED_SECONDS = 120

_silent_until: dict[str, float] = {}  # by host, so that a study waits once for all of its files


class Unreachable(InputError):
    """A file could not be had. The message is the cause alone, for the caller to add the cure."""


def is_offline() -> bool:
    """Return whether the user has forbidden the network, by `--offline` or `DOTEARS_OFFLINE=1`."""
    return os.environ.get(OFFLINE, "").strip().lower() not in ("", "0", "false", "no")


def require_online() -> None:
    """Raise `Unreachable` if the user has forbidden the network."""
    if is_offline():
        raise Unreachable(f"the network is forbidden by --offline or {OFFLINE}")


def download(
    url: str,
    folder: Path,
    name: str | None = None,
    *,
    size: int | None = None,
    md5: str | None = None,
    retry: Retry = _RETRY,
    timeout: float = 30,
) -> Path:
    """Return a public file in `folder`, and download it first if it is not there.

    The bytes gather in `name`.part, which a later call continues. The file gets its name only after its
    length, `md5` and a gzip's own checksum are verified. A server that cannot be reached at the first attempt
    is given up at once, so that a study without a network goes on.

    Args:
        url: The file's address.
        folder: Where the file is kept.
        name: The file's name, by default the last part of `url`.
        size: The published number of bytes.
        md5: The published checksum.
        retry: How often to try again in a row while nothing new arrives, and with what pauses.
        timeout: Seconds of silence after which an attempt fails.

    Raises:
        Unreachable: The file is not there, and the network is forbidden or the server did not deliver it.
        OSError: The folder cannot be written.
    """
    path = Path(folder) / (name or Path(urlsplit(url).path).name)
    if bytes_in(path):
        return path
    require_online()
    if time.monotonic() < _silent_until.get(urlsplit(url).netloc, 0):
        raise Unreachable("the server did not answer in time")
    with holding(path.with_name(f".{path.name}.lock"), f"downloading {path.name}"):
        if not bytes_in(path):
            log.info("Downloading %s from %s.", path.name, urlsplit(url).hostname)
            partial = partial_of(path)
            _complete(url, partial, size, retry, timeout)
            if fault := _damage(partial, md5):
                partial.unlink()
                raise Unreachable(f"what arrived {fault}, and was deleted")
            partial.replace(path)
    return path


def partial_of(path: Path) -> Path:
    """Return where an unfinished download of this file is kept."""
    return path.with_name(f"{path.name}.part")


def bytes_in(path: Path) -> int:
    """Return a file's size, or zero if there is none."""
    return path.stat().st_size if path.is_file() else 0


def in_units(size: int) -> str:
    """Return a number of bytes as text, in a fitting unit."""
    return (
        f"{size / 1e9:.1f} GB" if size >= 1e9 else f"{size / 1e6:.1f} MB" if size >= 1e5 else f"{size} bytes"
    )


def require_space(folder: Path, needed: int) -> None:
    """Refuse a download of more bytes than the folder has room for."""
    free = shutil.disk_usage(folder).free
    if needed > free:
        raise InputError(
            f"The download needs {in_units(needed)} in {folder}, which has {in_units(free)} free."
        )


def md5_of(path: Path) -> str:
    """Return a file's MD5 checksum."""
    hashed = hashlib.md5(usedforsecurity=False)
    with path.open("rb") as file:
        for _ in track(range(0, bytes_in(path), _MEGABYTE), f"Checking {path.name}, MB"):
            hashed.update(file.read(_MEGABYTE))
    return hashed.hexdigest()


def cause_of(error: Exception) -> str:
    """Return the cause in plain words, without the address, which may hold a signature or a password."""
    if isinstance(error, Unreachable):
        return str(error)
    if isinstance(error, requests.exceptions.SSLError):
        return "no secure connection could be made (behind a proxy, set REQUESTS_CA_BUNDLE)"
    if isinstance(error, requests.Timeout) or "timed out" in str(error):
        return "the server did not answer in time"
    if isinstance(error, requests.ConnectionError):
        return "no connection could be made"
    if isinstance(error, HTTPError | requests.exceptions.ChunkedEncodingError):
        return "the connection dropped"
    return f"the request failed ({type(error).__name__})"


def _damage(partial: Path, md5: str | None) -> str | None:
    if md5:
        return None if md5_of(partial) == md5 else "has the wrong MD5 checksum"
    if partial.stem.endswith(".gz"):
        try:
            with gzip.open(partial) as unpacked:
                while unpacked.read(_MEGABYTE):
                    pass
        except (gzip.BadGzipFile, EOFError, zlib.error):
            return "is a damaged gzip file"
    return None


def _complete(url: str, partial: Path, size: int | None, retry: Retry, timeout: float) -> None:
    if size is not None and bytes_in(partial) > size:
        partial.unlink()
    left, furthest, is_first, started = retry, bytes_in(partial), True, time.monotonic()
    while size is None or bytes_in(partial) < size:
        try:
            return _continue(url, partial, timeout, size)
        except (Unreachable, requests.RequestException, HTTPError) as error:
            if bytes_in(partial) > furthest:
                left, furthest = retry, bytes_in(partial)
            elif not left.total or (is_first and isinstance(error, requests.ConnectionError)):
                if is_first and time.monotonic() - started >= CONNECT_SECONDS:
                    _silent_until[urlsplit(url).netloc] = time.monotonic() + _SILENCE_REMEMBERED_SECONDS
                raise Unreachable(cause_of(error)) from None
            else:
                left = left.increment()
            log.debug("%s: %s. Trying again.", partial.name, cause_of(error))
            left.sleep()
            is_first = False
    return None


def _continue(url: str, partial: Path, timeout: float, size: int | None) -> None:
    """One attempt. It starts from `url`, since the address that this redirects to expires."""
    held = bytes_in(partial)
    headers = {"Accept-Encoding": "identity"} | ({"Range": f"bytes={held}-"} if held else {})
    with requests.get(url, headers=headers, stream=True, timeout=(CONNECT_SECONDS, timeout)) as response:
        if response.status_code == 416 and size is None:  # we hold as much as there is, or more
            partial.unlink(missing_ok=True)
            return _continue(url, partial, timeout, size) if held else _refuse(response)
        start, total = _extent(response, held, size)
        if total:
            require_space(partial.parent, total - held)
        megabytes = math.ceil((total - start) / _MEGABYTE) if total else None
        partial.touch()
        with partial.open("r+b") as file:
            file.seek(start)  # a server that ignores Range sends what we hold again
            for chunk in track(_chunks(response, start, total), f"Downloading {partial.stem}, MB", megabytes):
                file.write(chunk)
            if file.tell() < (total or 1):
                raise Unreachable("the connection dropped" if file.tell() else "the answer was empty")
            return None


def _extent(response: requests.Response, held: int, size: int | None) -> tuple[int, int | None]:
    """Where in the file the answer starts, and the file's whole size if it is known."""
    if response.status_code not in (200, 206):
        _refuse(response)
    if "html" in response.headers.get("Content-Type", ""):
        raise Unreachable("the server sent a web page in place of the file")
    length = response.headers.get("Content-Length", "")
    start, total = 0, int(length) if length.isdigit() else None
    if response.status_code == 206:
        extent = re.fullmatch(r"bytes (\d+)-\d+/(\d+|\*)", response.headers.get("Content-Range", ""))
        if not extent or int(extent[1]) > held:
            raise Unreachable("the server sent a part of the file that was not asked for")
        start, total = int(extent[1]), None if extent[2] == "*" else int(extent[2])
    if None not in (size, total) and size != total:
        raise Unreachable(f"the server offers {total:,} bytes where the file has {size:,}")
    return start, size or total


def _refuse(response: requests.Response) -> None:
    hint = ", its way of turning programs away" if response.status_code == 202 else ""
    raise Unreachable(f"the server answered HTTP {response.status_code}{hint}")


def _chunks(response: requests.Response, position: int, total: int | None) -> Iterator[bytes]:
    # Undecoded: some servers label a .gz file as compressed in transit.
    for chunk in response.raw.stream(_MEGABYTE, decode_content=False):
        if position == 0 and chunk[:200].lstrip().lower().startswith((b"<!doctype", b"<html")):
            raise Unreachable("the server sent a web page in place of the file")
        position += len(chunk)
        if total and position > total:
            raise Unreachable(f"the server sent more than the file's {total:,} bytes")
        yield chunk

"""The screens of Replogle et al. 2022 (Figshare+ article 20029387, CC BY 4.0)."""

import logging
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from urllib3 import Retry

from dotears._support.atomic import write_bytes
from dotears._support.errors import InputError
from dotears._support.fingerprint import digest, file_state
from dotears.io.download import transfer
from dotears.io.download.transfer import Unreachable, bytes_in, in_units, partial_of

log = logging.getLogger(__name__)

# The addresses under figshare.com itself answer programs with an empty HTTP 202.
ADDRESS = "https://ndownloader.figshare.com/files"
_PAGE = "https://doi.org/10.25452/figshare.plus.20029387"
_RETRY = Retry(total=5, backoff_factor=2, backoff_max=60)


@dataclass(frozen=True)
class Published:
    """A file as Figshare lists it."""

    name: str
    number: int
    size: int
    md5: str


def _screen(
    stem: str, size: int, raw: tuple[int, str], normalised: tuple[int, str]
) -> tuple[Published, Published]:
    return (
        Published(f"{stem}_raw_singlecell_01.h5ad", raw[0], size, raw[1]),
        Published(f"{stem}_normalized_singlecell_01.h5ad", normalised[0], size, normalised[1]),
    )


SCREENS = {
    "k562_gwps": _screen(
        "K562_gwps",
        65_830_941_948,
        (35775507, "887e3e6a8c8df6eadf7a3030a53c9546"),
        (35774440, "6cd393e369506849ebf959175989d632"),
    ),
    "k562_essential": _screen(
        "K562_essential",
        10_661_879_995,
        (35773219, "4f1122ce1c7f13299a68df6459a266d3"),
        (35773075, "f1e221fbf6eac774c21c4242ed440c3f"),
    ),
    "rpe1": _screen(
        "rpe1",
        8_700_873_216,
        (35775606, "6a2a9d0d2bf4ec147f4d1104043b268c"),
        (35775554, "2c36a053960f3fae157adacdbccd4485"),
    ),
}


def fetch_screen(
    name: str,
    folder: Path,
    cache: Path | None = None,
    *,
    address: str = ADDRESS,
    screens: Mapping[str, tuple[Published, Published]] = SCREENS,
    retry: Retry = _RETRY,
    timeout: float = 60,
) -> tuple[Path, Path]:
    """Return the raw and the normalised file in `folder`, downloaded if they are missing.

    A file that is already there is never changed. Its checksum is verified once, and a note of that is kept
    in `cache` (by default `folder`) until the file changes.
    """
    if not isinstance(name, str) or name not in screens:
        raise InputError(f"There is no screen {name!r} to download. Choose one of: {', '.join(screens)}.")
    folder = Path(folder)
    notes = Path(cache or folder) / ".verified"
    # An empty file is what other tools leave when Figshare turns them away.
    missing = [file for file in screens[name] if not bytes_in(folder / file.name)]
    for file in screens[name]:
        if file not in missing:
            _verify(folder / file.name, file, notes)
    try:
        if missing and not transfer.is_offline():
            _announce(missing, folder)
        for file in missing:
            _download(f"{address.rstrip('/')}/{file.number}", folder / file.name, file, retry, timeout)
            _note(folder / file.name, file, notes)
    except OSError as error:
        raise InputError(
            f"The download cannot be written to {folder}: {error.strerror or error}. "
            "What has arrived is kept. Mend that and run again, or set `raw_folder` to another folder."
        ) from None
    raw, normalised = screens[name]
    return folder / raw.name, folder / normalised.name


def _announce(missing: list[Published], folder: Path) -> None:
    for path in (folder / file.name for file in missing):
        if path.is_symlink() and not path.exists():
            raise InputError(
                f"{path} links to {path.readlink()}, which is not there. Mend or delete the link."
            )
    needed = sum(max(file.size - bytes_in(partial_of(folder / file.name)), 0) for file in missing)
    folder.mkdir(parents=True, exist_ok=True)
    try:
        transfer.require_space(folder, needed)
    except InputError as error:
        raise InputError(f"{error} Make room, or set `raw_folder` to a folder on a larger disk.") from None
    names = " and ".join(file.name for file in missing)
    log.info("Downloading %s to %s: %s. If it stops, the next run goes on.", in_units(needed), folder, names)


def _download(url: str, path: Path, file: Published, retry: Retry, timeout: float) -> None:
    try:
        transfer.download(
            url, path.parent, path.name, size=file.size, md5=file.md5, retry=retry, timeout=timeout
        )
    except Unreachable as error:
        held = bytes_in(partial_of(path))
        again = f"Run again to go on from the {in_units(held)} that arrived" if held else "Run again"
        raise InputError(
            f"{file.name} could not be downloaded from {url}: {error}. {again}, "
            f"or get it in a browser from {_PAGE} and save it as {path}."
        ) from None


def _verify(path: Path, file: Published, notes: Path) -> None:
    if _note_of(path, file, notes).exists():
        return
    cure = "Move it away to have it downloaded, or name it as `file` to study it as it is."
    size = bytes_in(path)
    if size != file.size:
        resume = f" If it is a download that broke off, rename it to {partial_of(path).name}." * (
            size < file.size
        )
        raise InputError(
            f"{path} has {size:,} bytes, but the published file has {file.size:,}. {cure}{resume}"
        )
    log.info("Checking %s (%s) against its published checksum, this once.", path.name, in_units(size))
    if transfer.md5_of(path) != file.md5:
        raise InputError(f"{path} does not have the published MD5 checksum, {file.md5}. {cure}")
    _note(path, file, notes)


def _note_of(path: Path, file: Published, notes: Path) -> Path:
    return notes / digest(file_state(path), file.md5)


def _note(path: Path, file: Published, notes: Path) -> None:
    with suppress(OSError):  # without the note, the next run only checks again
        write_bytes(_note_of(path, file, notes), f"{file.md5}  {path.name}\n".encode())

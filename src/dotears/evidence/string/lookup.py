"""STRING's physical and regulatory links between the genes of a study."""

import json
import logging
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from string import ascii_lowercase
from typing import TYPE_CHECKING, Annotated

from annotated_types import Predicate

from dotears._support.atomic import write_bytes
from dotears._support.errors import InputError
from dotears._support.fingerprint import digest
from dotears._support.options import (
    Address,
    Count,
    Name,
    Number,
    Options,
    PositiveCount,
    PositiveNumber,
    option,
    plain_value,
)
from dotears._support.wording import format_names
from dotears.evidence.links import Links
from dotears.evidence.species import species_of
from dotears.evidence.string.files import PHYSICAL, REGULATORY, beside, is_regulatory, links_from_files

if TYPE_CHECKING:
    from urllib3 import Retry

log = logging.getLogger(__name__)


_PINNED_API = "https://version-12-0.string-db.org/api"
_FIRST_REGULATORY = "12.5"  # the version that brought the directed network
_Version = Annotated[str, Predicate(lambda text: re.fullmatch(r"\d+\.\d+[a-z]?", text) is not None)]


def _tidy_version(value: object) -> str:
    """Return "12.0" for "v12.0" too, and for the numbers that YAML makes of 12 and 12.0."""
    text = str(value).removeprefix("v")
    return f"{text}.0" if text.isdecimal() else text


@dataclass(frozen=True)
class StringOptions(Options):
    """The parameters `string.*`."""

    label = "`string.{}`"

    source: Name = option(
        "bulk",
        "Where STRING's links come from: bulk (its files, downloaded once), none, a links file, or api, "
        "which is sent the genes' names.",
        wanted='"bulk", "api", "none" or a path',
        tidy=lambda value: "none" if value is None else plain_value(value),
    )
    species: PositiveCount | None = option(
        None,
        "The NCBI taxon; 9606 is human. By default the genes' names decide.",
        wanted="an NCBI taxon number, such as 9606 or 10090",
    )
    version: _Version = option(
        "12.0",
        "The version of the physical links, for api and bulk.",
        wanted="a version such as 12.0",
        tidy=_tidy_version,
    )
    api_url: Address = option(
        _PINNED_API, "The address of STRING's API. The default follows `version`.", wanted="a web address"
    )
    bulk_url: Address = option(
        "https://stringdb-downloads.org/download", "The address of its bulk files.", wanted="a web address"
    )
    timeout: PositiveNumber = option(30, "Seconds of silence from the server, after which a call fails.")
    retries: Count = option(2, "How often a failed call is tried again.")
    pause: Number = option(1, "Seconds between calls, as STRING asks.")

    @property
    def address(self) -> str:
        """The address of the API, in the chosen version."""
        if self.api_url == _PINNED_API:
            return _PINNED_API.replace("12-0", self.version.replace(".", "-"))
        return self.api_url.rstrip("/")

    @property
    def regulatory_version(self) -> str:
        """The chosen version, or the first that has a regulatory network."""
        return max(self.version, _FIRST_REGULATORY, key=lambda text: float(text.rstrip(ascii_lowercase)))


def string_links(
    genes: Sequence[str], options: StringOptions, cache: Path, measured: Sequence[str] = ()
) -> Links:
    """Return the physical links among `genes`, which are the paper's evidence.

    Args:
        genes: The genes to look up.
        options: Where the links come from. Only the source `api` sends any name anywhere.
        cache: The folder for downloads and answers. Failures are not kept, so the next run tries again.
        measured: All the screen's genes, which show its species more surely. They are never sent.

    Returns:
        The links. Where they cannot be had, `unavailable` says why.

    Raises:
        InputError: A local file is missing, cut short or not one of STRING's.
    """
    return _look_up(PHYSICAL, list(genes), options, Path(cache) / "string", measured)


def regulatory_links(
    genes: Sequence[str], options: StringOptions, cache: Path, measured: Sequence[str] = ()
) -> Links:
    """Return the directed links among `genes`, from regulator to target, as `string_links` does the others.

    They always come from files. With a local source, that is the file itself or one beside it.
    """
    return _look_up(REGULATORY, list(genes), options, Path(cache) / "string", measured)


def _look_up(
    name: str, genes: list[str], options: StringOptions, cache: Path, measured: Sequence[str]
) -> Links:
    shown = species_of([*measured, *genes])
    taxon = options.species or (shown.taxon if shown else None)
    if options.source == "none":
        return Links(name, unavailable="STRING was turned off.")
    if options.source not in ("api", "bulk"):
        path = _local_file(name, Path(options.source).expanduser())
        if path is None:
            return Links(name, unavailable=f"No file of its links lies beside {Path(options.source).name}.")
        links = links_from_files(genes, path, taxon)
    elif taxon is None:
        links = Links(name, unavailable="The genes' names do not show their species. Set `string.species`.")
    else:
        links = _from_service(name, genes, taxon, options, cache)
    if not links.unavailable and len(set(genes) - set(links.unmapped)) < 2:
        cause = "STRING knows fewer than two of the genes. Check the species, and that they are gene symbols."
        links = replace(links, unavailable=cause)
    if links.unavailable:
        log.warning("The scores against %s are unavailable. %s", name, links.unavailable)
    elif links.unmapped:
        log.info(
            "STRING does not know these genes, so it judges none of their pairs: %s.",
            format_names(links.unmapped, 20),
        )
    return replace(links, taxon=taxon)


def _local_file(name: str, given: Path) -> Path | None:
    if not given.is_file():
        raise InputError(
            f'There is no STRING links file at {given}. Give the path of one, or "bulk", "api" or "none".'
        )
    if is_regulatory(given) == (name == REGULATORY):
        return given
    return beside(given, "regulatory.links" if name == REGULATORY else "physical.links")


def _from_service(name: str, genes: list[str], taxon: int, options: StringOptions, cache: Path) -> Links:
    from urllib3 import Retry

    from dotears.evidence.string.api import ask_api

    by_api = options.source == "api" and name == PHYSICAL
    url = options.address if by_api else options.bulk_url.rstrip("/")
    kept = cache / f"{digest(name, by_api, url, options.version, taxon, sorted(genes))}.json"
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):  # none yet, or a damaged one
        return Links.from_json(json.loads(kept.read_bytes()))
    retry = Retry(options.retries, backoff_factor=options.pause)
    try:
        if by_api:
            links = ask_api(genes, url, taxon, retry, options.timeout)
        else:
            links = _from_downloads(name, genes, taxon, options, retry, cache / digest(url))
    except (InputError, OSError) as error:
        what = "STRING's API failed" if by_api else "STRING's files could not be downloaded"
        cure = "Run again with a network, or give a local links file."
        return Links(name, unavailable=f"{what}: {str(error).rstrip('.')}. {cure}")
    if len(links.pairs):  # an answer without links may be a fault on the way, so it is asked for again
        with suppress(OSError):  # the answer is good without its copy
            write_bytes(kept, json.dumps(links.to_json()).encode())
    return links


def _from_downloads(
    name: str, genes: list[str], taxon: int, options: StringOptions, retry: "Retry", folder: Path
) -> Links:
    from dotears.io.download.transfer import download

    kind, version = (
        ("physical", options.version) if name == PHYSICAL else ("regulatory", options.regulatory_version)
    )
    # The aliases are the largest file, and serve both versions.
    files = {f"{kind}.links": version, "info": version, "aliases": options.version}
    stems = [f"protein.{content}.v{number}" for content, number in files.items()]
    urls = [f"{options.bulk_url.rstrip('/')}/{stem}/{taxon}.{stem}.txt.gz" for stem in stems]
    paths = [download(url, folder, retry=retry, timeout=options.timeout) for url in urls]
    try:
        return links_from_files(genes, paths[0])
    except InputError:
        for path in paths:
            path.unlink(missing_ok=True)
        raise InputError("those that arrived were damaged, and were deleted") from None

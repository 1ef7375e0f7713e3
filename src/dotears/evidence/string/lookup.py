"""STRING's physical links between the genes of a study."""

import json
import logging
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated

from annotated_types import Predicate

from dotears._support.atomic import write_bytes
from dotears._support.errors import InputError
from dotears._support.fingerprint import digest
from dotears._support.options import (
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
from dotears.evidence.string.files import links_from_files

log = logging.getLogger(__name__)


_PINNED_API = "https://version-12-0.string-db.org/api"
_Version = Annotated[str, Predicate(lambda text: re.fullmatch(r"\d+\.\d+[a-z]?", text) is not None)]
_Address = Annotated[str, Predicate(lambda text: text.startswith(("http://", "https://")))]


def _tidy_version(value: object) -> str:
    """Return "12.0" for "v12.0" too, and for the numbers that YAML makes of 12 and 12.0."""
    text = str(value).removeprefix("v")
    return f"{text}.0" if text.isdecimal() else text


@dataclass(frozen=True)
class StringOptions(Options):
    """The parameters `string.*`."""

    label = "`string.{}`"

    source: Name = option(
        "api",
        "Where STRING's links come from: api, bulk, none, or a links file. api sends it the genes' names.",
        wanted='"api", "bulk", "none" or a path',
        tidy=lambda value: "none" if value is None else plain_value(value),
    )
    species: PositiveCount = option(
        9606, "The NCBI taxon; 9606 is human.", wanted="an NCBI taxon number, such as 9606 or 10090"
    )
    version: _Version = option(
        "12.0", "STRING's version, for api and bulk.", wanted="a version such as 12.0", tidy=_tidy_version
    )
    api_url: _Address = option(
        _PINNED_API, "The address of STRING's API. The default follows `version`.", wanted="a web address"
    )
    bulk_url: _Address = option(
        "https://stringdb-downloads.org/download", "The address of its bulk files.", wanted="a web address"
    )
    timeout: PositiveNumber = option(30, "Seconds of silence from the server, after which a call fails.")
    retries: Count = option(2, "How often a failed call is tried again.")
    pause: Number = option(1, "Seconds between calls, as STRING asks.")

    @property
    def address(self) -> str:
        """The address of the chosen service."""
        if self.source != "api":
            return self.bulk_url.rstrip("/")
        if self.api_url == _PINNED_API:
            return _PINNED_API.replace("12-0", self.version.replace(".", "-"))
        return self.api_url.rstrip("/")


def string_links(genes: Sequence[str], options: StringOptions, cache: Path) -> Links:
    """Return the links among `genes`.

    A service that fails gives `Links.unavailable`; a bad local file raises.

    Good answers and bulk files are kept under `cache`. Failures are not, so the next run asks again.
    """
    if options.source == "none":
        return Links("STRING", unavailable="STRING was turned off.")
    if options.source in ("api", "bulk"):
        links = _from_service(list(genes), options, Path(cache) / "string")
    else:
        links = links_from_files(genes, Path(options.source).expanduser())
    if not links.unavailable and len(set(genes) - set(links.unmapped)) < 2:
        cause = "STRING knows fewer than two of the genes. Check the species, and that they are gene symbols."
        links = replace(links, unavailable=cause)
    if links.unavailable:
        log.warning("The STRING scores are unavailable. %s", links.unavailable)
    elif links.unmapped:
        log.info(
            "STRING does not know these genes, so it judges none of their pairs: %s.",
            format_names(links.unmapped, 20),
        )
    return links


def _from_service(genes: list[str], options: StringOptions, cache: Path) -> Links:
    from urllib3 import Retry

    from dotears.evidence.string.service import ask_api, download_bulk

    url = options.address
    kept = cache / f"{digest(options.source, url, options.version, options.species, sorted(genes))}.json"
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):  # none yet, or a damaged one
        return Links.from_json(json.loads(kept.read_bytes()))
    retry = Retry(options.retries, backoff_factor=options.pause)
    try:
        if options.source == "api":
            links = ask_api(genes, url, options.species, retry, options.timeout)
        else:
            links = download_bulk(
                genes, url, options.species, options.version, retry, options.timeout, cache / digest(url)
            )
    except (InputError, OSError) as error:
        cause = f"STRING's {options.source} service failed: {str(error).rstrip('.')}."
        return Links("STRING", unavailable=f"{cause} Run again later, or give a local links file.")
    if len(links.pairs):  # an answer without links may be a fault on the way, so it is asked for again
        with suppress(OSError):  # the answer is good without its copy
            write_bytes(kept, json.dumps(links.to_json()).encode())
    return links

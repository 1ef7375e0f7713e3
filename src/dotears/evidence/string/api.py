"""STRING's API, which is sent the genes' names, and so is used only on request."""

import itertools
import logging
import re
import time
from collections.abc import Iterator, Sequence

import requests
from requests.adapters import HTTPAdapter
from urllib3 import Retry

from dotears._support.wording import format_names
from dotears.evidence.links import Links
from dotears.evidence.string.files import Match, gene_links, genes_by_protein
from dotears.io.download.transfer import CONNECT_SECONDS, Unreachable, cause_of, require_online

log = logging.getLogger(__name__)

_GROUP = 900  # proteins; a call takes about 2,000, and must hold two groups
_MESSAGE_LENGTH = 200


def ask_api(genes: Sequence[str], url: str, species: int, retry: Retry, timeout: float) -> Links:
    """Return the physical links among `genes`, by asking STRING's API."""
    require_online()
    api = _Api(url, species, retry, timeout)
    gene_of = genes_by_protein(_matches(genes, api))
    groups = _groups(sorted(gene_of)) if len(gene_of) > 1 else []
    calls = groups if len(groups) == 1 else [a + b for a, b in itertools.combinations(groups, 2)]
    physical = {"network_type": "physical", "required_score": 0, "add_nodes": 0}
    rows = [
        (a, b, _score(score))
        for proteins in calls
        for a, b, score in api.ask("network", proteins, physical, ("stringId_A", "stringId_B", "score"))
    ]
    return gene_links(genes, gene_of, rows)


class _Api:
    def __init__(self, url: str, species: int, retry: Retry, timeout: float) -> None:
        self._url, self._timeout = url, (CONNECT_SECONDS, timeout)
        self._common = {"species": species, "caller_identity": "dotears"}
        self._pause, self._asked = retry.backoff_factor, False
        busy = (408, 429, *range(500, 600))
        retry = retry.new(
            connect=0,
            allowed_methods=None,
            status_forcelist=busy,
            raise_on_status=False,
            respect_retry_after_header=False,
        )
        self._session = requests.Session()
        self._session.mount(url, HTTPAdapter(max_retries=retry))

    def ask(self, method: str, names: list[str], options: dict, columns: Sequence[str]) -> list[list[str]]:
        """Return these columns of the answer."""
        time.sleep(self._pause * self._asked)
        self._asked = True
        form = {"identifiers": "\r".join(names), **self._common, **options}
        try:
            with self._session as session:
                response = session.post(f"{self._url}/tsv/{method}", form, timeout=self._timeout)
        except requests.RequestException as error:
            raise Unreachable(cause_of(error)) from None
        text = response.content.decode("utf-8-sig", errors="replace")
        if response.status_code == 200:
            return _columns(text, columns)
        if method == "get_string_ids" and response.status_code == 404 and "STRING did not find" in text:
            return []
        raise Unreachable(f"the server answered HTTP {response.status_code}{_complaint(text)}")


def _matches(genes: Sequence[str], api: _Api) -> Iterator[Match]:
    renamed = []
    for names in _groups(
        [gene for gene in genes if gene.isprintable() and "%" not in gene]
    ):  # else separators
        asked = {name.upper(): name for name in names} | {name: name for name in names}
        columns = ("queryItem", "stringId", "preferredName")
        for query, protein, name in api.ask("get_string_ids", names, {"echo_query": 1, "limit": 1}, columns):
            if gene := asked.get(query, asked.get(query.upper())):
                same = name.upper() == gene.upper()
                renamed += [] if same else [f"{gene} as {name}"]
                yield int(not same), gene, protein
    if renamed:
        log.info("STRING reads %s.", format_names(renamed, 20))


def _groups(names: list[str]) -> list[list[str]]:
    return [names[start : start + _GROUP] for start in range(0, len(names), _GROUP)]


def _columns(text: str, wanted: Sequence[str]) -> list[list[str]]:
    if not text.strip():  # STRING's public clients read an empty answer as "nothing found"
        return []
    header, *rows = [line.rstrip("\r").split("\t") for line in text.split("\n") if line.strip()]
    if not set(wanted) <= set(header):
        raise Unreachable(f"its answer is not the expected table{_complaint(text)}")
    places = [header.index(name) for name in wanted]
    if any(len(row) <= max(places) for row in rows):
        raise Unreachable("its answer is cut short")
    return [[row[place] for place in places] for row in rows]


def _complaint(text: str) -> str:
    """Return STRING's own words, if the answer is its table of errors."""
    if not text.startswith("Error\t"):
        return ""
    words = re.sub(r"<[^>]*>", " ", text.partition("\n")[2]).split()
    return f" ({' '.join(words)[:_MESSAGE_LENGTH]})"


def _score(text: str) -> float:
    try:
        if 0 <= float(text) <= 1:
            return float(text)
    except ValueError:
        pass
    raise Unreachable(f"its answer has {text[:20]!r} for a score")

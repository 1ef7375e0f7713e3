"""Gene sets: the user's GMT file, or MSigDB's hallmark collection, which is downloaded once."""

import logging
import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from platformdirs import user_cache_dir

from dotears._support.errors import InputError
from dotears._support.wording import format_names
from dotears.evidence.species import HUMAN, MOUSE, species_of
from dotears.io.download.transfer import Unreachable, download
from dotears.io.symbols import Symbols
from dotears.io.tables import read_rows

log = logging.getLogger(__name__)

PUBLIC, NONE = "public", "none"
HALLMARK_CITATION = (
    "Liberzon et al. (2015). The Molecular Signatures Database hallmark gene set collection. "
    "Cell Systems 1, 417."
)
MSIGDB = "https://data.broadinstitute.org/gsea-msigdb/msigdb/release"
_HALLMARK = {
    HUMAN: "2025.1.Hs/h.all.v2025.1.Hs.symbols.gmt",
    MOUSE: "2025.1.Mm/mh.all.v2025.1.Mm.symbols.gmt",
}

GivenSets = str | os.PathLike[str] | Mapping[str, Iterable[str]] | None


@dataclass(frozen=True, eq=False)
class GeneSets:
    """Sets of one screen's genes, under the screen's own names."""

    sets: Mapping[str, Collection[str]] = field(default_factory=dict)
    is_hallmark: bool = False
    unavailable: str | None = None  # why there are none


def gene_sets_for(genes: Sequence[str], given: GivenSets, cache: str | Path | None = None) -> GeneSets:
    """Return the sets in a GMT file or a mapping. With "public" or None, return the hallmark sets."""
    if isinstance(given, Mapping):
        return _matched(given, genes, "The gene sets")
    if not isinstance(given, str | os.PathLike | None):
        raise InputError(
            "`gene_sets` must be the path of a GMT file, or a dict from names to lists of genes."
        )
    if given == NONE:
        return GeneSets(unavailable="Gene sets were turned off.")
    if given not in (None, PUBLIC):
        return _matched(read_gmt(Path(given)), genes, f"The gene sets of {given}")  # type: ignore[arg-type]
    if (species := species_of(genes)) not in _HALLMARK:
        return GeneSets(
            unavailable="The public sets are for human and mouse. Give a GMT file as `gene_sets`."
        )
    try:
        file = download(
            f"{MSIGDB}/{_HALLMARK[species]}", Path(cache or user_cache_dir("dotears")) / "gene_sets"
        )
        return GeneSets(_matched(read_gmt(file), genes, "The hallmark sets").sets, is_hallmark=True)
    except (Unreachable, OSError) as error:
        cause = f"The hallmark sets could not be downloaded: {error}. Give a GMT file as `gene_sets`."
    except InputError as error:
        cause = str(error)
    log.warning("Programmes and groups are not named. %s", cause)
    return GeneSets(unavailable=cause)


def read_gmt(path: Path) -> dict[str, list[str]]:
    """Return the sets of a file whose lines each have a name, a description, and then the genes."""
    sets: dict[str, list[str]] = {}
    for _, (name, *cells) in read_rows(path):
        # The description is kept, since some files lack it, and it matches no gene. Enrichr adds ",1.0".
        sets.setdefault(name, []).extend(cell.partition(",")[0] for cell in cells if cell)
    if not any(len(genes) > 1 for genes in sets.values()):
        raise InputError(
            f"{path} is no GMT file. Each line needs a name, a description and genes, between tabs."
        )
    return sets


def _matched(sets: Mapping[str, Iterable[str]], genes: Sequence[str], what: str) -> GeneSets:
    symbols = Symbols(genes)
    if text := [name for name, members in sets.items() if isinstance(members, str)]:
        raise InputError(f"The gene set {text[0]!r} must be a list of genes, and not one text.")
    found = {
        str(name): {symbols.names[place] for member in members for place in symbols.spelled(str(member))}
        for name, members in sets.items()
    }
    if sets and not any(found.values()):
        raise InputError(
            f"{what} have none of the screen's genes ({format_names(genes, 3)}). Name the genes of both in "
            "the same way, as by `gene_key`."
        )
    return GeneSets({name: members for name, members in found.items() if members})

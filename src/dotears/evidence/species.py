"""The species whose public files are known, and telling them apart by how their genes are named."""

import re
from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Species:
    """A species, with what the public databases call it."""

    name: str
    taxon: int  # NCBI's number, as STRING has it
    latin: str
    assembly: str  # in Ensembl 84
    ncbi_group: str
    neighbour_bases: int  # the gap across which one guide may reach two genes; compact genomes have less
    own_names: str  # a pattern of gene names that no other species has


HUMAN = Species("human", 9606, "Homo_sapiens", "GRCh38", "Mammalia", 100_000, r"ENSG\d+.*|C\d+orf\d+")
MOUSE = Species("mouse", 10090, "Mus_musculus", "GRCm38", "Mammalia", 100_000, r"ENSMUSG.+|Gm\d+|\d.+Rik")
SPECIES = (
    HUMAN,
    MOUSE,
    Species("rat", 10116, "Rattus_norvegicus", "Rnor_6.0", "Mammalia", 100_000, r"(ENSRNOG|RGD|AABR)\d.+"),
    Species(
        "zebrafish",
        7955,
        "Danio_rerio",
        "GRCz10",
        "Non-mammalian_vertebrates",
        50_000,
        "(ENSDARG|si:|zgc:).+",
    ),
    Species("fly", 7227, "Drosophila_melanogaster", "BDGP6", "Invertebrates", 10_000, r"(FBgn|CG)\d{4,}"),
    Species(
        "worm", 6239, "Caenorhabditis_elegans", "WBcel235", "Invertebrates", 5000, r"WBGene\d+|[a-z]{3,4}-\d+"
    ),
    Species(
        "yeast", 4932, "Saccharomyces_cerevisiae", "R64-1-1", "Fungi", 2000, r"Y[A-P][LR]\d{3}[WC](-\w)?"
    ),
)

_TELLING_SHARE = 0.02  # of the names; a reporter or a viral gene must not decide
_CAPITALISED = re.compile(r"[A-Z][a-z].*|[A-Z]\d+[a-z].*")  # Stat1 and H2afz


def species_of(names: Iterable[str]) -> Species | None:
    """Return the species that these gene names belong to, or None if they do not show it.

    Names that only one species has decide. Without those, symbols such as STAT1 are taken for human and
    symbols such as Stat1 for mouse.
    """
    names = [str(name) for name in names]

    def share(pattern: str | re.Pattern[str]) -> float:
        return sum(bool(re.fullmatch(pattern, name)) for name in names) / max(len(names), 1)

    likeliest = max(SPECIES, key=lambda species: share(species.own_names))
    if share(likeliest.own_names) >= _TELLING_SHARE:
        return likeliest
    if share(_CAPITALISED) > 0.5:
        return MOUSE
    return HUMAN if share("[^a-z]+") > 0.5 else None


def with_taxon(taxon: int) -> Species | None:
    """Return the species of this NCBI taxon, if it is one of those that are known here."""
    return next((species for species in SPECIES if species.taxon == taxon), None)

"""Which names mean one gene, and which genes are neighbours on the chromosome.

Positions come from Ensembl 84, since that release also has the clone names of Cell Ranger's first GRCh38
reference, such as RP5-862P8.2, which no list of aliases keeps. Today's symbols and their aliases come from
HGNC for human and from NCBI for other species. The two are joined by the genes' ids.
"""

import csv
import gzip
import logging
import re
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from dotears._support.atomic import write_bytes
from dotears._support.errors import InputError
from dotears._support.fingerprint import digest
from dotears._support.options import Address, Name, Options, option, plain_value
from dotears.evidence.species import HUMAN, Species, species_of, with_taxon
from dotears.io.download.transfer import download
from dotears.io.symbols import folded
from dotears.io.tables import heading_key, is_gzipped, is_missing, read_table, to_number

log = logging.getLogger(__name__)

_ENSEMBL = "https://ftp.ensembl.org/pub/release-84/gtf/{folder}/{latin}.{assembly}.84.gtf.gz"
_HGNC = "https://storage.googleapis.com/public-download-files/hgnc/tsv/tsv/hgnc_complete_set.txt"
_NCBI = "https://ftp.ncbi.nlm.nih.gov/gene/DATA/GENE_INFO/{ncbi_group}/{latin}.gene_info.gz"

_POSITION = ["chromosome", "start", "end"]
_OF_GENE = "(approved|external|hgnc|mgi)?(gene)?"
_HEADINGS = {  # as `heading_key` spells them
    "symbol": f"{_OF_GENE}(symbol|name)|gene",
    "ids": "(ensembl)?(gene)?(stable)?id|ids|dbxrefs|locustag",
    "former": "prev(ious)?symbols?",
    "aliases": f"{_OF_GENE}(alias(es|symbols?)?|synonyms?)",
    "chromosome": "chr(om(osome)?)?(scaffold)?(name)?|seqnames?",
    "start": "(gene|chrom)?start(position|bp)?",
    "end": "(gene|chrom)?(end|stop)(position|bp)?",
}
_GTF_ID = re.compile(r'\b(?:gene_id "|ID=(?:gene:)?)([^";]+)')
_GTF_NAME = re.compile(r'\b(?:gene_name "|gene_name=|Name=)([^";\n]+)')
_SEVERAL = re.compile(r"[|;,\s]+")
_DATABASE = re.compile(r".*:|CELE_|Dmel_")  # before an id, as in Ensembl:ENSG00000115415
_LONGEST_LINE = 100_000


@dataclass(frozen=True)
class AnnotationOptions(Options):
    """The parameters `annotation.*`."""

    label = "`annotation.{}`"

    source: Name = option(
        "public",
        "Genes' aliases and positions: public, which is downloaded once, none, or your own GTF or table.",
        metavar="public|none|FILE",
        wanted='"public", "none" or a path',
        tidy=lambda value: "none" if value is None else plain_value(value),
    )
    positions_url: Address | None = option(None, "Another address for the GTF.", wanted="a web address")
    aliases_url: Address | None = option(None, "Another address for the aliases.", wanted="a web address")


@dataclass(frozen=True, eq=False)
class Annotation:
    """What is known of one screen's genes and targets, under the screen's own names."""

    gene_of: dict[str, str] = field(default_factory=dict)  # a name's gene, by an id
    # Each name's chromosome, start and end, in one dict for each source: their assemblies may differ.
    positions: tuple[dict[str, tuple[str, float, float]], ...] = ()
    neighbour_bases: int = HUMAN.neighbour_bases
    unavailable: str | None = None  # why the annotation could not be had

    def same_gene(self, one: str, other: str) -> bool:
        """Return whether two names are known to mean one gene."""
        return one == other or (one in self.gene_of and self.gene_of[one] == self.gene_of.get(other))

    def are_neighbours(self, one: str, other: str) -> bool | None:
        """Return whether two genes lie so close that one guide may reach both; None if that is not known."""
        for places in self.positions:
            if one in places and other in places:
                first, second = places[one], places[other]
                gap = max(first[1], second[1]) - min(first[2], second[2])
                return first[0] == second[0] and gap <= self.neighbour_bases
        return None


def annotate(
    names: Iterable[str],
    options: AnnotationOptions,
    cache: Path,
    var: pd.DataFrame | None = None,
    taxon: int | None = None,
) -> Annotation:
    """Look up a screen's genes and targets on this machine. No name is sent anywhere.

    Args:
        names: The measured genes and the perturbed ones.
        options: Where the annotation comes from.
        cache: The folder in which downloads are kept.
        var: The screen's own table of genes. Any `chromosome`, `start` and `end` in it come first.
        taxon: The species' NCBI taxon, by default the one that the names show.

    Returns:
        The annotation. If a download fails, it holds what is left, and `unavailable` has the cause.

    Raises:
        InputError: The user's own file cannot be read.
    """
    names = list(dict.fromkeys(names))
    species = with_taxon(taxon) if taxon else species_of(names)
    tables: list[pd.DataFrame] = []
    cause = None
    if options.source == "none":
        cause = "The annotation was turned off."
    elif options.source != "public":
        tables = [_read_own(Path(options.source).expanduser())]
    elif species is None:
        cause = "No public annotation is known for these genes. Give your own as `annotation.source`."
    else:
        try:
            tables.extend(_public_tables(species, options, Path(cache) / "annotation"))
        except (InputError, OSError) as error:
            cause = f"The annotation could not be downloaded: {str(error).rstrip('.')}."
    if cause and options.source != "none":
        log.warning("Genes' aliases and positions are not checked in full. %s", cause)
    gene_of, place_of = _resolve(names, tables)
    if tables and not gene_of:
        cause = "The annotation has none of the screen's genes. Check its species, and how it names them."
        log.warning("%s", cause)
    annotated = {name: place_of[gene] for name, gene in gene_of.items() if gene in place_of}
    positions = (annotated,) if var is None else (_places(var), annotated)
    return Annotation(gene_of, positions, (species or HUMAN).neighbour_bases, cause)


def _resolve(
    names: list[str], tables: list[pd.DataFrame]
) -> tuple[dict[str, str], dict[str, tuple[str, float, float]]]:
    """Return each name's gene, and each gene's position.

    A symbol of today goes before an older table's, and both before an alias. A name that is as good a match
    for two genes stays unknown.
    """
    wanted = {folded(name) for name in names}
    matches: dict[str, set[tuple[int, str]]] = defaultdict(set)
    known: dict[str, str] = {}  # the ids of earlier tables → their gene
    place_of: dict[str, tuple[str, float, float]] = {}
    for number, table in enumerate(tables):
        ranks = {"symbol": -number, "ids": 1, "former": 2, "aliases": 3}
        genes = []
        for symbol, ids, former, aliases in table[list(ranks)].to_numpy():
            ids = [folded(_DATABASE.sub("", text)) for text in _split(ids)]
            gene = next((known[key] for key in ids if key in known), ids[0] if ids else folded(symbol))
            genes.append(gene)
            known |= dict.fromkeys(ids if number == 0 else (), gene)
            spellings = ([symbol], ids, _split(former), _split(aliases))
            for rank, texts in zip(ranks.values(), spellings, strict=True):
                for text in wanted.intersection(map(folded, texts)):
                    matches[text].add((rank, gene))
        place_of |= _places(table.set_axis(genes))
    gene_of = {}
    for name in names:
        if not (found := sorted(matches.get(folded(name), ()))):
            continue
        best, *others = found
        if not any(rank == best[0] for rank, _ in others):
            gene_of[name] = best[1]
    return gene_of, place_of


def _split(cell: str) -> list[str]:
    return [text for text in _SEVERAL.split(cell) if not is_missing(text)] if cell else []


def _places(table: pd.DataFrame) -> dict[str, tuple[str, float, float]]:
    """Return the position of each row that has one. A gene with only a start is a point."""
    table = table.reindex(columns=_POSITION)
    ends = table[["start", "end"]].apply(pd.to_numeric, errors="coerce").astype(float)
    chromosome = table["chromosome"].map(lambda name: str(name).lower().removeprefix("chr"))
    places = pd.DataFrame({"chromosome": chromosome, "start": ends.min(axis=1), "end": ends.max(axis=1)})
    places = places[places["start"].notna() & ~chromosome.map(is_missing).astype(bool)]
    return dict(zip(places.index, places.itertuples(index=False, name=None), strict=True))


def _public_tables(species: Species, options: AnnotationOptions, cache: Path) -> Iterator[pd.DataFrame]:
    url = options.positions_url or _ENSEMBL.format(folder=species.latin.lower(), **vars(species))
    genes = cache / digest(url) / "genes.tsv"  # a hundredth of the GTF, which takes seconds to read
    if not genes.is_file():
        gtf = download(url, genes.parent)
        write_bytes(genes, _read_gtf(gtf).to_csv(sep="\t", index=False).encode())
        gtf.unlink(missing_ok=True)
    yield _read_public(genes)
    url = options.aliases_url or (_HGNC if species == HUMAN else _NCBI.format(**vars(species)))
    yield _read_public(download(url, cache / digest(url)))


def _read_public(path: Path) -> pd.DataFrame:
    try:
        table = pd.read_csv(path, sep="\t", dtype=object, na_filter=False, quoting=csv.QUOTE_NONE)
        return _standard(table.apply(lambda column: column.str.strip('"')).fillna(""), path)
    except ValueError:
        path.unlink()
        raise InputError(f"{path.name} was damaged, and was deleted") from None


def _read_own(path: Path) -> pd.DataFrame:
    if {".gtf", ".gff", ".gff3"} & {suffix.lower() for suffix in path.suffixes}:
        return _read_gtf(path)
    table = _standard(read_table(path), path)
    for name in ("start", "end"):
        numbers = table[name].map(lambda cell: to_number(re.sub(r"[\s,.'](?=\d{3}\b)", "", cell)))
        if wrong := [cell for cell, number in zip(table[name], numbers, strict=True) if number is None]:
            raise InputError(f"{path} has {wrong[0]!r} as a gene's {name}. Give a number of bases.")
        table[name] = numbers
    return table


def _standard(table: pd.DataFrame, path: Path) -> pd.DataFrame:
    """Return a table of genes with the columns of `_HEADINGS`, all of them text."""
    found = {
        name: [column for column in table if re.fullmatch(pattern, heading_key(column))]
        for name, pattern in _HEADINGS.items()
    }
    if not found["symbol"] or not (found["aliases"] or found["former"] or found["ids"] or found["start"]):
        raise InputError(
            f"{path} is no annotation. Give a GTF, or a table with the column `symbol` and either `aliases` "
            "or `chromosome`, `start` and `end`."
        )
    standard = pd.DataFrame("", index=table.index, columns=list(found), dtype=object)
    for name, columns in found.items():
        for column in columns[: 1 if name in ("symbol", *_POSITION) else None]:
            standard[name] = (standard[name] + " " + table[column]).str.strip()
    return standard


def _read_gtf(path: Path) -> pd.DataFrame:
    """Return the genes of a GTF or GFF3. Without lines for genes, each spans its exons."""
    try:
        rows = list(_features(path, "gene")) or list(_features(path, "exon"))
    except (OSError, EOFError, zlib.error, ValueError) as error:
        raise InputError(f"{path} cannot be read as a GTF ({error}). Get the file again.") from None
    if not rows:
        raise InputError(f"{path} has no genes or exons with a `gene_id`. Give a GTF or GFF3 of genes.")
    features = pd.DataFrame(rows, columns=["ids", "symbol", *_POSITION])
    spans = features.groupby(["ids", "symbol", "chromosome"], sort=False).agg({"start": "min", "end": "max"})
    return spans.reset_index().assign(former="", aliases="")


def _features(path: Path, kind: str) -> Iterator[tuple[str, str, str, int, int]]:
    marker = f"\t{kind}\t".encode()
    with (gzip.open if is_gzipped(path) else open)(path, "rb") as file:
        for line in iter(lambda: file.readline(_LONGEST_LINE), b""):
            if marker in line and not line.startswith(b"#"):
                chromosome, _, _, start, end, _, _, _, attributes = line.decode().split("\t", 8)
                if gene := _GTF_ID.search(attributes):
                    name = _GTF_NAME.search(attributes) or gene
                    yield gene[1].strip(), name[1].strip(), chromosome, int(start), int(end)

"""STRING's files: the bulk ones, plain or gzipped, and the tables that its site and API export.

The bulk files have millions of lines, so they are read in chunks and only the study's genes are kept.
"""

import csv
import gzip
import itertools
import re
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import IO

import numpy as np
import pandas as pd

from dotears._support.errors import InputError
from dotears._support.fingerprint import file_state
from dotears.evidence.links import Links, pair_table
from dotears.evidence.species import HUMAN, MOUSE, species_of
from dotears.io.tables import find_encoding, heading_key, is_gzipped

Match = tuple[int, str, str]  # rank (0 is the surest), gene, protein

PHYSICAL, REGULATORY = "STRING", "STRING regulatory"  # the names of the two kinds of evidence

_CHUNK_ROWS = 200_000
_HEADER_WITHIN = 50  # lines
_SCORE_SCALE = 1000  # of the bulk files; exports run to 1
_MEDIUM_CONFIDENCE = 0.4  # STRING's own level. A regulatory link below it is often one sentence of one paper
_MOST_BEYOND_THE_END = 100  # proteins that are only ever second, and sort after the last line's first

# The columns wanted, under each of the names that STRING gives them, as `heading_key` spells them.
_BULK_LINKS = ("protein1", "protein2", "combinedscore")
_EXPORTS = (("node1", "node2", "combinedscore"), ("preferrednamea", "preferrednameb", "score"))
_INFO = (("stringproteinid", "preferredname"), ("proteinexternalid", "preferredname"))
_ALIASES = (("stringproteinid", "alias", "source"),)
_PROTEIN_ID = r"\d+\..+"

# An alias's rank by its source. The preferred name is 0; any other source comes last.
_ALIAS_RANKS = {"Ensembl_HGNC_symbol": 1, "UniProt_GN_Name": 2, "Ensembl_HGNC_prev_symbol": 3}


def is_regulatory(path: Path) -> bool:
    """Return whether a file holds the directed network, by its name or by its columns of signs."""
    if "regulatory" in path.name.lower():
        return True
    with _reading(path) as file:
        return bool(re.search(r"protein2.*positive.*negative", file.readline(10_000), re.IGNORECASE))


def links_from_files(genes: Sequence[str], path: Path, taxon: int | None = None) -> Links:
    """Return the links among `genes` in one of STRING's files.

    Protein ids are named by the `protein.info` and `protein.aliases` files beside `path`. A file of another
    species than `taxon` gives no links, since symbols that differ only in case would match.
    """
    directed = is_regulatory(path)
    chunks = _chunks(path, (_BULK_LINKS, *_EXPORTS))
    first = next(chunks, None)
    if first is None:
        raise InputError(f"{path} has a header but no links. Get the file again.")
    has_ids = first[0].str.fullmatch(_PROTEIN_ID).any()
    matches = _name_matches(genes, path) if has_ids else ((0, gene, gene.upper()) for gene in genes)
    gene_of = genes_by_protein(matches)
    species = {protein.partition(".")[0] for protein in gene_of}
    if has_ids and species and first[0].iloc[0].partition(".")[0] not in species:
        raise InputError(f"{path} and the files that name its proteins are of different species.")
    simulated = path.name.startswith("SIMULATED")
    if taxon and species and not simulated and (other := _other_taxon(path, species, has_ids, taxon)):
        return Links(
            REGULATORY if directed else PHYSICAL,
            unavailable=f"{path.name} is of the taxon {other}, but the genes' names are of {taxon}. "
            f"Give STRING's files for {taxon}, or set `string.species` to {other} if that is the screen's.",
        )
    touching, highest, last = [], 0.0, first
    for last in itertools.chain([first], chunks):
        last[2] = _scores(last, path)
        highest = max(highest, last[2].max())
        touching.append(last[last[0].isin(gene_of) | last[1].isin(gene_of)])
    rows = pd.concat(touching)
    if has_ids:
        _require_whole(path, first, last, None if directed else rows)
    else:  # an export does not say which of the other genes STRING was asked about
        seen = {*rows[0], *rows[1]}
        gene_of = {name: gene for name, gene in gene_of.items() if name in seen}
    rows[2] /= _SCORE_SCALE if highest > 1 else 1
    rows = rows[rows[0].isin(gene_of) & rows[1].isin(gene_of) & (rows[2] >= directed * _MEDIUM_CONFIDENCE)]
    return gene_links(genes, gene_of, rows.itertuples(index=False, name=None), simulated, directed)


def genes_by_protein(matches: Iterable[Match]) -> dict[str, str]:
    """Pair genes with proteins one to one, the surest matches first.

    An old symbol can belong to several proteins, or be another gene's name today. A gene whose best match is
    ambiguous or taken stays unmapped, since borrowed links would be false evidence.
    """
    found = set(matches)
    gene_of: dict[str, str] = {}
    settled: set[str] = set()
    for rank in sorted({match[0] for match in found}):
        tier = [(gene, protein) for level, gene, protein in found if level == rank and gene not in settled]
        genes, proteins = Counter(gene for gene, _ in tier), Counter(protein for _, protein in tier)
        for gene, protein in tier:
            if genes[gene] == proteins[protein] == 1:
                gene_of.setdefault(protein, gene)
        settled.update(genes)
    return gene_of


def gene_links(
    genes: Sequence[str],
    gene_of: dict[str, str],
    rows: Iterable[tuple[str, str, float]],
    simulated: bool = False,
    directed: bool = False,
) -> Links:
    """Return the links among `genes`, from `rows` of two proteins and a score from 0 to 1."""
    pairs = pair_table(
        ((gene_of[a], gene_of[b], score) for a, b, score in rows if a in gene_of and b in gene_of), directed
    )
    unmapped = tuple(sorted(set(genes) - set(gene_of.values())))
    return Links(
        REGULATORY if directed else PHYSICAL, pairs, unmapped, simulated=simulated, directed=directed
    )


def _other_taxon(path: Path, of_proteins: set[str], has_ids: bool, taxon: int) -> str | None:
    """Return the file's taxon if it is not this one. An export shows it only in how it writes its symbols."""
    if has_ids:
        return None if str(taxon) in of_proteins else min(of_proteins)
    names = next(_chunks(path, (_BULK_LINKS, *_EXPORTS), upper=False))
    written = species_of({*names[0], *names[1]})
    is_other = written and {written.taxon, taxon} == {HUMAN.taxon, MOUSE.taxon}
    return str(written.taxon) if written and is_other else None


def _require_whole(
    path: Path, first: pd.DataFrame, last: pd.DataFrame, touching: pd.DataFrame | None
) -> None:
    """Refuse a bulk file that was cut short, which would pass for a lack of links.

    STRING sorts its lines by the first protein, and lists each physical link both ways. `touching` has the
    physical links of the study's genes.
    """
    if first[0].is_monotonic_increasing:
        beyond = first[1][first[1] > last[0].max()].nunique()
        if beyond > max(_MOST_BEYOND_THE_END, first[1].nunique() / 50):
            raise InputError(f"{path} is cut short: it ends before its last proteins. Get the file again.")
    if touching is None:
        return

    def has_reverse(links: pd.DataFrame) -> np.ndarray:
        return pd.MultiIndex.from_frame(links[[1, 0, 2]]).isin(pd.MultiIndex.from_frame(links))

    both_ways = has_reverse(touching)
    if not both_ways.all() and (both_ways.any() or has_reverse(first).any()):
        raise InputError(
            f"{path} lists only some links both ways, so it is cut short and lacks others. Get the file "
            "again. If it is the directed network, keep the word `regulatory` in its name."
        )


def _name_matches(genes: Sequence[str], links: Path) -> Iterator[Match]:
    files = [(beside(links, "info"), _INFO), (beside(links, "aliases"), _ALIASES)]
    if not any(path for path, _ in files):
        raise InputError(
            f"{links} holds protein ids, and no file beside it names them. Put STRING's protein.info "
            "file for the same species in that folder, and its protein.aliases file to find old symbols too."
        )
    left = frozenset(genes)
    for path, layouts in files:
        if path and left:
            found = _matches_in(path, layouts, left, file_state(path))
            left -= {gene for _, gene, _ in found}
            yield from found


@lru_cache(maxsize=4)  # both networks ask for the same aliases, which have millions of lines
def _matches_in(path: Path, layouts: tuple, genes: frozenset[str], state: str) -> list[Match]:
    spellings: dict[str, list[str]] = {}
    for gene in genes:
        spellings.setdefault(gene.upper(), []).append(gene)
    return [
        (_ALIAS_RANKS.get(source[0], len(_ALIAS_RANKS) + 1) if source else 0, gene, protein)
        for chunk in _chunks(path, layouts)
        for protein, name, *source in chunk[chunk[1].isin(spellings)].to_numpy()
        for gene in spellings[name]
    ]


def beside(links: Path, kind: str) -> Path | None:
    """Return the file of this kind whose name is most like the links file's, by species and version."""
    species = links.name.partition(".protein.")[0] if ".protein." in links.name else None
    found = [
        path
        for path in sorted(links.parent.glob(f"*protein.{kind}*"))
        if path.suffix != ".part"
        and not path.name.startswith(".")
        and species in (None, path.name.partition(".protein.")[0])
    ]
    if len({path.name.partition(".protein.")[0] for path in found}) > 1:
        raise InputError(
            f"{links.parent} has protein.{kind} files of several species. "
            f"Give {links.name} STRING's own name, such as 9606.protein.physical.links.v12.0.txt.gz."
        )
    parts = set(links.name.split("."))
    return max(found, key=lambda path: len(parts & set(path.name.split("."))), default=None)


def _scores(chunk: pd.DataFrame, path: Path) -> np.ndarray:
    codes, spelled = pd.factorize(chunk[2])  # few are distinct
    scores = pd.to_numeric(spelled.str.replace(",", "."), errors="coerce").to_numpy(dtype=float)[codes]
    wrong = ~((scores >= 0) & (scores <= _SCORE_SCALE)) | (chunk[0] == "") | (chunk[1] == "")
    if wrong.any():
        raise InputError(
            f"{path} has a line that is not two proteins and a score from 0 to 1000: "
            f"{' '.join(chunk[wrong].iloc[0])[:100]!r}. Mend it, or get the file again."
        )
    return scores


def _chunks(path: Path, layouts: Sequence[tuple[str, ...]], upper: bool = True) -> Iterator[pd.DataFrame]:
    """Yield the columns of the first layout that the header has, numbered from 0, names in upper case."""
    with _reading(path) as file:
        separator, width, places = _header(file, layouts, path)
        reader = pd.read_csv(
            file,
            sep=separator,
            names=range(width),
            usecols=places,
            dtype=object,
            na_filter=False,
            skipinitialspace=True,
            index_col=False,
            quoting=csv.QUOTE_NONE if separator == "\t" else csv.QUOTE_MINIMAL,  # aliases hold lone quotes
            chunksize=_CHUNK_ROWS,
        )
        for chunk in reader:
            columns = {n: _tidy(chunk[place], upper and n < 2) for n, place in enumerate(places)}
            tidy = pd.DataFrame(columns, dtype=object)
            if len(tidy := tidy[(tidy != "").any(axis=1)].copy()):
                yield tidy


def _tidy(column: pd.Series, upper: bool) -> np.ndarray:
    codes, distinct = pd.factorize(column.to_numpy())
    stripped = (text.strip().strip('"').strip() for text in distinct)
    return np.array([text.upper() if upper else text for text in stripped], dtype=object)[codes]


@contextmanager
def _reading(path: Path) -> Iterator[IO[str]]:
    try:
        opener = gzip.open if is_gzipped(path) else open
        with opener(path, "rb") as file:
            encoding = find_encoding(file.read(4096))
        with opener(path, "rt", encoding=encoding, errors="replace") as text:
            yield text
    except (OSError, EOFError, zlib.error, UnicodeError, csv.Error, pd.errors.ParserError) as error:
        raise InputError(
            f"{path} cannot be read, and may be cut short ({error}). Get the file again."
        ) from None


def _header(file: IO[str], layouts: Sequence[tuple[str, ...]], path: Path) -> tuple[str, int, list[int]]:
    """Read up to the header. Give its separator, its width, and the places of the wanted columns."""
    for line in itertools.islice(iter(lambda: file.readline(10_000), ""), _HEADER_WITHIN):
        for separator, layout in itertools.product(("\t", ",", ";", "|", r"\s+"), layouts):
            cells = line.split() if separator == r"\s+" else line.split(separator)
            names = [heading_key(cell) for cell in cells]
            if set(layout) <= set(names):
                return separator, len(names), [names.index(name) for name in layout]
    example = "protein1 protein2 combined_score" if _BULK_LINKS in layouts else "#string_protein_id ..."
    raise InputError(
        f"{path} is not one of STRING's files: it has no header such as `{example}`. "
        "A list of gene pairs from another source goes in `references`."
    )

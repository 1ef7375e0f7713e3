"""The genes that a user names, in a file or in the option `genes` itself."""

import logging
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from dotears._support.errors import InputError
from dotears._support.wording import format_names
from dotears.io.limits import MAX_MEASURED
from dotears.io.options import names_a_file
from dotears.io.symbols import Symbols
from dotears.io.tables import heading_key, is_summary, read_rows

log = logging.getLogger(__name__)

_GENE_HEADING = re.compile(
    r"(hgnc|target|ensembl)?(genes?|symbols?|targets?|features?)(names?|symbols?|ids?|list)?"
)
_OTHER_HEADINGS = ("", "0", "x", "v1", "name", "names", "id", "index")


def typed_genes(genes: str | Sequence[str], known: Iterable[str]) -> list[str]:
    """Return the names that `genes` gives: as a list, between commas, or in a file.

    `known` names help to read a file.
    """
    if isinstance(genes, str):
        genes = read_gene_list(genes, known) if names_a_file("genes", genes) else genes.split(",")
    return list(filter(None, map(str.strip, genes)))


def read_gene_list(path: str | Path, known: Iterable[str] = ()) -> list[str]:
    """Return the names in a file, as typed and each once: in a column, or along lines.

    `known` names help to tell the genes from a title and from other columns.
    """
    symbols = Symbols(known)

    def is_gene(cell: str) -> bool:
        return bool(symbols.spelled(cell)) if symbols.names else bool(re.fullmatch(r"[^\W\d_]\S*", cell))

    rows = [cells for _, cells in read_rows(path, lambda row: any(map(is_gene, row)), most_rows=MAX_MEASURED)]

    def is_heading(cell: str) -> bool:
        return bool(_GENE_HEADING.fullmatch(heading_key(cell))) and not symbols.spelled(cell)

    headed = next((row for row, cells in enumerate(rows[:20]) if any(map(is_heading, cells))), None)
    columns = []
    if headed is not None:
        header, rows = rows[headed], rows[headed + 1 :]
        shift = int(bool(rows) and all(len(cells) == len(header) + 1 and cells[-1] for cells in rows))
        columns = [column + shift for column, cell in enumerate(header) if is_heading(cell)]
    width = max(map(len, rows), default=0)
    grid = [cells + [""] * (width - len(cells)) for cells in rows]
    hits = [sum(is_gene(cells[column]) for cells in grid) for column in range(width)]
    columns = [column for column in columns if column < width and (hits[column] or not any(hits))]
    if columns and len(grid) > 1:
        columns = [max(columns, key=hits.__getitem__)]
    elif sum(any(map(is_gene, cells)) for cells in grid) <= 1:
        columns = list(range(width))
    else:
        columns = [column for column in range(width) if hits[column] >= max(hits) / 2]

    names: list[str] = []
    for cell in (cells[column] for cells in grid for column in columns):
        words = re.split(r"[\s,;|]+", cell)
        if is_gene(cell) or len(words) == 1:
            if names or is_gene(cell) or heading_key(cell) not in _OTHER_HEADINGS:
                names.append(cell)
        elif symbols.names and sum(map(is_gene, words)) > len(words) / 2:
            names += words
        elif names or headed is not None:
            names.append(cell)
        else:
            log.info("Took %r in %s for a title.", cell, path)
    if len(names) > 1 and is_summary(names[-1]) and not symbols.spelled(names[-1]):
        names.pop()
    if not any(names):
        raise InputError(f"{path} holds no gene names. Put one on each line.")
    return list(dict.fromkeys(filter(None, names)))


def named_among(given: str | Path | Iterable[str], known: Iterable[str], option: str) -> set[str]:
    """Return the `known` names that a file or a list has, in any spelling. None at all is an error."""
    symbols = Symbols(known)
    names = read_gene_list(given) if isinstance(given, str | Path) else list(given)
    found = {symbols.names[place] for name in names for place in symbols.spelled(name)}
    if not found:
        raise InputError(
            f"`{option}` ({format_names(names, 3)}) names none of the screen's "
            f"({format_names(symbols.names, 3)}). Name the genes of both in the same way, or leave it out."
        )
    return found

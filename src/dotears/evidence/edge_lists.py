"""The user's own links, such as CORUM's complexes or ChIP-seq targets, as evidence."""

import itertools
import logging
import re
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from pathlib import Path

import pandas as pd

from dotears._support.errors import InputError
from dotears._support.wording import counted, format_names
from dotears.evidence.links import Links, pair_table
from dotears.evidence.string.files import links_from_files
from dotears.io.symbols import Symbols
from dotears.io.tables import heading_key, read_rows, read_table

log = logging.getLogger(__name__)

_OF_A_GENE = r"(gene|node)?(symbol|name|id)?s?"
_SOURCE = re.compile(rf"(source|from|tf|transcriptionfactor|regulator|parent|upstream){_OF_A_GENE}")
_TARGET = re.compile(rf"(target|to|child|downstream|regulated){_OF_A_GENE}")
_SUBUNITS = re.compile(rf"(subunit|member)s?{_OF_A_GENE}")
_COMPLEX = re.compile(r"(complex|group|set)(name|id)?")
_VERDICT = re.compile(r"weight|score|label|edge|link(ed)?|[013]")  # or the third column, without a header
_NO_LINK = re.compile(r"[-+]?0+([.,]0*)?(e[-+]?\d+)?|false|no", re.IGNORECASE)
_STRING_FILE = re.compile(r"\d+\.protein\..*links")
_SYMBOL = re.compile(r"[A-Z][A-Z\d.-]{1,11}|[A-Z][a-z\d.-]{1,6}|C\d+orf\d+|[a-z]{3,4}-[\d.]+")
_SEVERAL = re.compile(r"[;,|\s]+")


def reference_links(path: str | Path, genes: Sequence[str]) -> Links:
    """Return the links among `genes` in a table of pairs or of complexes, named after the file.

    Pairs are directed if a heading says which gene acts (`source`, `TF`, `regulator`, `from`). Every link has
    the score 1. A gene that the table lacks counts as unlinked, and the log names it.
    """
    path, symbols = Path(path).expanduser(), Symbols(genes)
    if _STRING_FILE.match(path.name):
        return links_from_files(genes, path)
    name = path.name.removesuffix(".gz").rsplit(".", 1)[0] or path.name
    spelled = cache(lambda cell: _genes_in(cell, symbols, symbols.spelled))
    table = _complexes_without_header(path, symbols)
    if table is None:
        table = read_table(path, lambda row: any(spelled(cell) and heading_key(cell) != "tf" for cell in row))
        table = _with_lowest_header(_with_members_joined(table, path))
    hits = table.map(lambda cell: bool(spelled(cell))).sum().sort_values(ascending=False, kind="stable")
    columns, directed = _gene_columns(hits[hits > 0], path)
    for column in _headed(_VERDICT, table.columns.difference(columns)):
        table = table[~table[column].map(lambda cell: bool(_NO_LINK.fullmatch(cell))).astype(bool)]
    try:
        found = table[columns].map(cache(lambda cell: _genes_in(cell, symbols, symbols.find)))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    pairs = pair_table(((a, b, 1.0) for a, b in _pairs(found, table)), directed)

    if pairs.empty:
        cause = (
            f"{path.name} links no two of the selected genes. It must name genes as the screen does "
            f"({format_names(genes, 3)}), in two columns or as the members of complexes."
        )
        log.warning("%s", cause)
        return Links(name, unavailable=cause)
    absent = sorted(set(genes).difference(*found.to_numpy().ravel()))
    log.info(
        "%s gives %s among the genes, from the columns %s.%s",
        path.name,
        counted(len(pairs), "directed link" if directed else "undirected link"),
        (" → " if directed else " and ").join(map(repr, columns)),
        f" It lacks {format_names(absent)}, which count as unlinked." if absent else "",
    )
    return Links(name, pairs, directed=directed)


def _genes_in(cell: str, symbols: Symbols, look_up: Callable[[str], list[int]]) -> tuple[str, ...]:
    """Return the gene that a cell names, or those that it lists. Prose is not searched for names."""
    positions = look_up(cell)
    if not positions:
        words = _SEVERAL.split(cell)
        is_list = cell.isupper() or 2 * sum(any(map(str.isdigit, word)) for word in words) > len(words)
        names = words if is_list else re.split(r"[;,|]", cell)
        positions = [place for name in names for place in look_up(name.strip())]
    return tuple(symbols.names[place] for place in positions)


def _complexes_without_header(path: Path, symbols: Symbols) -> pd.DataFrame | None:
    """Return the column `members`, if each line has a name and then its members, in one cell or several."""
    rows = [[cell for cell in cells if cell] for _, cells in read_rows(path)]
    rows = [cells for cells in rows if len(cells) > 1]
    top = [cell for cells in rows[:3] for cell in cells]
    if not rows or any(_headed(pattern, top) for pattern in (_SOURCE, _TARGET, _SUBUNITS, _COMPLEX)):
        return None
    is_gmt = ".gmt" in path.suffixes  # whose second cell is a description
    members = [_SEVERAL.split(" ".join(cells[1 + is_gmt :])) for cells in rows]
    words = [word for names in members for word in names]
    widths = {len(cells) for cells in rows}
    are_lists = (len(widths) > 1 or widths == {2}) and 2 * sum(len(names) > 1 for names in members) > len(
        rows
    )
    if not is_gmt and not (are_lists and sum(map(_is_like_symbol, words)) > 0.8 * len(words)):
        return None
    if not is_gmt and all(_is_like_symbol(cells[0]) or symbols.spelled(cells[0]) for cells in rows):
        raise InputError(
            f"Each line of {path} may be a complex and its members, or a regulator and its targets. Give it "
            "two columns, and head them `complex` and `members`, or `regulator` and `targets`."
        )
    return pd.DataFrame({"members": [";".join(names) for names in members]}, dtype=object)


def _is_like_symbol(word: str) -> bool:
    return bool(_SYMBOL.fullmatch(word))


def _with_members_joined(table: pd.DataFrame, path: Path) -> pd.DataFrame:
    """Return a lone column of members whole, after the marks between them were taken for separators."""
    if not all(map(str.isdecimal, table.columns)):
        return table
    above = [cells for line, cells in read_rows(path) if line < table.index[0]]
    if not (above and len(above[-1]) == 1 and _headed(_SUBUNITS, above[-1])):
        return table
    return table.agg(";".join, axis=1).to_frame(above[-1][0])


def _with_lowest_header(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table under its real header, which arrives as data below a row of group names."""
    first = list(table.iloc[0])
    named = _headed(_SUBUNITS, first) or (_headed(_SOURCE, first) and _headed(_TARGET, first))
    return (
        table[1:].set_axis(first, axis=1) if named and len(set(first)) == len(first) < table.size else table
    )


def _headed(pattern: re.Pattern[str], columns: Iterable[str]) -> list[str]:
    return [column for column in columns if pattern.fullmatch(heading_key(column))]


def _gene_columns(hits: pd.Series, path: Path) -> tuple[list[str], bool]:
    """Return two columns of pairs or one of members, and whether the first acts on the second.

    `hits` counts each column's cells that name a selected gene, the highest first.
    """
    columns = list(hits.index)
    if subunits := _headed(_SUBUNITS, columns):
        return subunits[:1], False
    sources, targets = _headed(_SOURCE, columns), _headed(_TARGET, columns)
    if sources and targets:
        return [sources[0], targets[0]], True
    columns = [column for column in columns if column not in _headed(_COMPLEX, columns)]  # named after genes
    if len(columns) > 2 and hits[columns[2]] > hits[columns[1]] / 2:
        raise InputError(
            f"{path} has genes in more than two columns ({format_names(columns)}). Give one link on each "
            "row, and head its columns `source` and `target`, or keep only those two."
        )
    columns = columns[:2]
    if len(columns) == 2 and (acting := _headed(_SOURCE, columns)):
        return sorted(columns, key=lambda column: column != acting[0]), True
    return columns, False


def _pairs(found: pd.DataFrame, table: pd.DataFrame) -> Iterable[tuple[str, str]]:
    if found.shape[1] == 2:
        return (pair for ends in found.to_numpy() for pair in itertools.product(*ends))
    if found.shape[1] == 0:
        return ()
    members = found.iloc[:, 0]
    complexes = _headed(_COMPLEX, table.columns)
    if complexes and not table[members.name].str.contains(_SEVERAL).any():  # one member on each row
        named = table[complexes[0]] != ""
        members = members[named].groupby([table[column][named] for column in complexes]).sum()
    elif not complexes and not _headed(_SUBUNITS, found.columns):
        return ()  # an unselected regulator's targets, say, which are not linked to each other
    return (pair for genes in members for pair in itertools.combinations(genes, 2))

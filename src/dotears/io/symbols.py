"""Finding a typed name among the measured genes' symbols and ids, whatever a spreadsheet made of it."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, timedelta

import pandas as pd

from dotears._support.errors import InputError
from dotears._support.wording import format_names, suggestion
from dotears.io.labels.columns import texts
from dotears.io.tables import heading_key
from dotears.io.vocabulary import ID_KEYS, SYMBOL_KEYS

_ENSEMBL = re.compile(r"(ENS[A-Z]*G\d{6,})(\.\d+)?", re.IGNORECASE)
_DASHES = str.maketrans("\u2010\u2013\u2014\u2212", "----")
_MONTHS = {"feb": 2, "mar": 3, "mär": 3, "mrz": 3, "apr": 4, "sep": 9, "oct": 10, "okt": 10}
_MONTHS |= {"nov": 11, "dec": 12, "dez": 12}
_FAMILIES = {
    2: ("FEB",),
    3: ("MARCH", "MARCHF"),
    4: ("APR",),
    9: ("SEPT", "SEPTIN", "SEP"),
    10: ("OCT",),
    11: ("NOV",),
    12: ("DEC", "DELEC"),
}
_MONTH = rf"({'|'.join(_MONTHS)})(?:ch|t|z|il|ruary|tember|ober|ember)?\.?"
_DAY_MONTH = re.compile(rf"(\d\d?)[-./ ]+{_MONTH}(?:[-./, ]+\d{{2,4}})?")
_MONTH_DAY = re.compile(rf"{_MONTH}[-./ ]+(\d\d?)(?:[-./, ]+\d{{2,4}})?")
_NUMERIC = re.compile(r"(\d{1,4})[-./](\d\d?)[-./](\d{1,4})(?:[ t]0?0:00.*)?")
_SERIAL = re.compile(r"[345]\d{4}")  # days since 1900, as a date shows once its format is lost

INDEX = "index"


def is_ensembl(name: str) -> bool:
    """Return whether a name is an Ensembl gene id, of any species."""
    return _ENSEMBL.fullmatch(name) is not None


def folded(name: str) -> str:
    """Return a name without case, a word processor's dashes, and an Ensembl id's version."""
    name = (name if name.isascii() else unicodedata.normalize("NFKC", name).translate(_DASHES)).strip()
    versioned = _ENSEMBL.fullmatch(name)
    return (versioned[1] if versioned else name).casefold()


def symbols_behind_date(text: str) -> list[str]:
    """Return the symbols that a spreadsheet turns into this text; none if it is no such date."""
    text = text.strip().casefold()
    if found := _DAY_MONTH.fullmatch(text):
        days = [(_MONTHS[found[2]], int(found[1]))]
    elif found := _MONTH_DAY.fullmatch(text):
        days = [(_MONTHS[found[1]], int(found[2]))]
    elif found := _NUMERIC.fullmatch(text):
        first, second, third = (int(part) for part in found.groups())
        days = [(second, third)] if first > 31 else [(first, second), (second, first)]
        if first > 31 and third == 1:  # SEPT2 may also have been read as September 2002
            days.append((second, first % 100))
    elif _SERIAL.fullmatch(text):
        when = date(1899, 12, 30) + timedelta(days=int(text))
        days = [(when.month, when.day)]
    else:
        return []
    days = [(month, day) for month, day in days if month in _FAMILIES and 1 <= day <= 15]
    symbols = [f"{family}{day}" for month, day in days for family in _FAMILIES[month]]
    symbols += [
        f"{family}{day}" for month, day in days if month == 3 and day < 3 for family in ("MARC", "MTARC")
    ]
    return list(dict.fromkeys(symbols))


class Symbols:
    """Known names, by position. A name may occur more than once."""

    def __init__(self, names: Iterable[str]) -> None:
        self.names = list(names)
        self._exact: dict[str, list[int]] = defaultdict(list)
        self._folded: dict[str, list[int]] = defaultdict(list)
        for position, name in enumerate(self.names):
            if name:
                self._exact[name].append(position)
                self._folded[folded(name)].append(position)

    def spelled(self, name: str) -> list[int]:
        """Return the positions of this name, or else of those that differ from it only in case."""
        return self._exact.get(name) or self._folded.get(folded(name), [])

    def find(self, name: str) -> list[int]:
        """Return `spelled` of a name, or of the symbol that a date was. An ambiguous date is refused."""
        if positions := self.spelled(name):
            return positions
        symbols = symbols_behind_date(name)
        present = [symbol for symbol in symbols if self.spelled(symbol)]
        if not present:
            return []
        # MARC1 and MARCH1 become one date, so the date cannot be trusted even if only one is measured.
        if len(present) > 1 or "MTARC" in "".join(symbols) or _SERIAL.fullmatch(name.strip()):
            raise InputError(
                f"{name!r} looks like a gene symbol that a spreadsheet turned into a date, and could be "
                f"any of {', '.join(symbols)}. Format the column as text and type the symbol again."
            )
        return self.spelled(present[0])


@dataclass(frozen=True, eq=False)
class MeasuredGenes:
    """One way in which var names its genes."""

    key: str  # where in var the names are
    symbols: Symbols
    ids: Symbols  # empty where there are none

    def find(self, name: str) -> list[int]:
        """Return the columns that this symbol or id may mean."""
        return self.symbols.spelled(name) or self.ids.spelled(name) or self.symbols.find(name)

    def knows(self, name: str) -> bool:
        """Return whether this is a measured gene's symbol or id, in any case."""
        return bool(self.symbols.spelled(name) or self.ids.spelled(name))


def namings(var: pd.DataFrame, gene_key: str | None) -> list[MeasuredGenes]:
    """Return the ways in which var may name its genes, the likeliest first."""
    index = texts(var.index)
    by_key = {heading_key(column): column for column in var.columns}
    id_columns = [by_key[key] for key in ID_KEYS if key in by_key]
    index_is_ids = sum(map(is_ensembl, index)) > len(index) / 2 or heading_key(var.index.name) in ID_KEYS
    symbol_columns = [by_key[key] for key in SYMBOL_KEYS if key in by_key]
    ids = Symbols(texts(var[id_columns[0]]) if id_columns and not index_is_ids else index)
    if not id_columns and not index_is_ids:
        ids = Symbols(())

    if gene_key is None:
        keys = symbol_columns if index_is_ids and symbol_columns else [INDEX, *symbol_columns]
    elif gene_key in var.columns or gene_key in (INDEX, var.index.name):
        keys = [gene_key]
    else:
        raise InputError(
            f"`gene_key` is {gene_key!r}, but var has no such column.{suggestion(gene_key, var.columns)} "
            f"Choose one of: {format_names([INDEX, *var.columns], 20)}."
        )
    found = []
    for key in keys:
        names = texts(var[key]) if key in var.columns else index
        found.append(
            MeasuredGenes(key, Symbols(name or other for name, other in zip(names, index, strict=True)), ids)
        )
    return found

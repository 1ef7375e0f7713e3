"""The parts that an analysis puts on the page. report/assets/parts.html draws them, with text as text."""

import csv
import io
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, TypeAlias

import pandas as pd

UNKNOWN = "–"


@dataclass(frozen=True)
class Paragraph:
    """Running text, in which commands and options stand between backticks."""

    text: str
    look: str = ""  # "quiet", "note" or "caution"


@dataclass(frozen=True)
class Heading:
    """A heading within a section."""

    text: str


@dataclass(frozen=True)
class Bullets:
    """A list of sentences."""

    items: Sequence[str]


@dataclass(frozen=True)
class Cell:
    """A cell of a `Table`, with an optional second line in small print."""

    text: str
    beneath: str = ""
    look: str = ""  # classes in page.css: "text" and "prose" are set to the left, and "prose" wraps
    span: int = 1


@dataclass(frozen=True)
class Table:
    """A small, fixed table of text. Without rows it is not drawn."""

    headers: Sequence[Cell] = ()
    rows: Sequence[Sequence[Cell]] = ()
    notes: Sequence[str] = ()
    label: str = "Table"  # for screen readers
    own: str | None = None  # the first cell of the row that stands out


@dataclass(frozen=True)
class Cards:
    """Questions and their short answers, side by side: each is a cell's `beneath` and its `text`."""

    cells: Sequence[Cell]


@dataclass(frozen=True)
class Pictures:
    """Figures of any analysis, by name, each with its description. One that was not drawn is passed over."""

    descriptions: Mapping[str, str]


@dataclass(frozen=True)
class Folded:
    """Blocks that show when the reader opens them."""

    summary: str
    blocks: Sequence["Block"]


@dataclass(frozen=True)
class View:
    """A part that `function(study, container, data)` draws, from any file in report/assets/scripts."""

    function: str
    data: Any = None  # JSON values, without NaN
    without_scripts: Sequence[str] = field(default=(), kw_only=True)  # sentences that stand in its place


Block: TypeAlias = Paragraph | Heading | Bullets | Table | Cards | Pictures | Folded | View


@dataclass(frozen=True)
class Column:
    """A column of a sortable table, made of one or more of a data frame's."""

    keys: tuple[str, ...]
    label: str
    kind: str  # one of FORMATS in formats.js, or "gene" for a link to that gene's view
    meaning: str = ""
    unit: str = ""


def sortable_table(label: str, table: pd.DataFrame, columns: Sequence[Column]) -> View:
    """Return a table that the reader can sort, page through and download. Give it a few thousand rows."""
    return View("sortableTableView", {"label": label, "listing": listing(table, columns)})


def listing(table: pd.DataFrame, columns: Sequence[Column]) -> dict[str, Any]:
    """Return a table as JSON values, with those of the columns that have something to show.

    The cells are the text that its CSV file has, so that rows leave the page with every digit.
    """
    header, *rows = csv.reader(io.StringIO(table.to_csv(index=False, lineterminator="\r\n"), newline=""))
    shown = [
        column
        for column in columns
        if set(column.keys) <= set(table.columns) and table[column.keys[0]].notna().any()
    ]
    return {
        "header": header,
        "types": [_type_of(values) for _, values in table.items()],
        "rows": rows,
        "columns": [asdict(column) for column in shown],
    }


def _type_of(values: pd.Series) -> str:
    kind = pd.api.types.infer_dtype(values)
    return "flag" if kind == "boolean" else "number" if kind in ("floating", "integer") else "text"


def number(value: Any, form: str, missing: str = UNKNOWN) -> str:
    """Format a number with a true minus sign."""
    return missing if pd.isna(value) else format(value, form).replace("-", "−")


def p_value(value: float) -> str:
    """Format a p-value with two digits, or with one and an exponent."""
    if value < 1e-300:
        return "< 1e−300"
    return f"{value:#.2g}" if value >= 0.001 else f"{value:.0e}".replace("e-0", "e-").replace("-", "−")

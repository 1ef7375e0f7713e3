"""The page and the few sentences of `dotears compare`."""

from typing import Any

import pandas as pd

from dotears._support.wording import counted, format_names, signed_edge
from dotears.analyses.blocks import Cell, Table
from dotears.analyses.comparison import DIFFERENT, FDR, Result, overlap_of
from dotears.report.page import render_page

_MOST_ROWS = 500  # in each of the page's tables; comparison.csv has all
_HEADERS = ("Weight in A", "Weight in B", "Difference, B less A", "p-value", "Adjusted p")


def summary_of(a: Result, b: Result, table: pd.DataFrame) -> list[str]:
    """Return the comparison in plain sentences, which name the edges that differ most clearly."""
    counts = overlap_of(table)
    n_one_sided = counts["only_in_a"] + counts["only_in_b"]
    n_both = counts["shared"] + counts["changed"]
    sentences = [
        f"A (“{a.name}”) and B (“{b.name}”) share {n_both:,} of their {counted(len(table), 'edge')}."
    ]
    if table.empty:
        return sentences
    if not counts["tested"]:
        cause = (
            "they share no perturbation with an edge" if a.effects and b.effects else "effects are missing"
        )
        return [*sentences, f"No difference could be tested, as {cause}. Absent need not mean different."]
    for status, opening in zip(DIFFERENT, ("Gained in B", "Lost in B", "Changed in size"), strict=True):
        rows = table[table["status"] == status]
        if len(rows):
            sentences.append(f"{opening}: {format_names(map(_named, rows.itertuples()), 5)}.")
    if not table["status"].isin(DIFFERENT).any():
        sentences.append("No edge differs beyond chance.")
    if n_one_sided:
        sentences.append(
            f"{counted(n_one_sided, 'other edge')} passed on one side only, without a clear difference."
        )
    return sentences


def comparison_page(a: Result, b: Result, table: pd.DataFrame) -> bytes:
    """Return the page, with a table each for the edges that differ, are shared, and are undecided."""
    differs, shared = table["status"].isin(DIFFERENT), table["status"] == "shared"
    parts = {
        "Edges that differ": table[differs],
        "Shared edges": table[shared],
        "On one side only, without a clear difference": table[~differs & ~shared],
    }
    return render_page(
        "comparison.html",
        title=f"“{a.name}” against “{b.name}”",
        simulated=a.network.simulated or b.network.simulated,
        sentences=summary_of(a, b, table),
        methods=list(dict.fromkeys([a.network.method, b.network.method])),
        fdr=f"{FDR:.0%}",
        parts=[(title, len(rows), _table(rows, title)) for title, rows in parts.items()],
    )


def _table(edges: pd.DataFrame, label: str) -> Table:
    rows = [
        [
            Cell(_named(edge), look="text"),
            Cell(edge.status, look="text"),
            _weight(edge.refitted_a, edge.error_a, edge.weight_a),
            _weight(edge.refitted_b, edge.error_b, edge.weight_b),
            Cell(_number(edge.difference, "+.2f")),
            Cell(_number(edge.pvalue, ".1g")),
            Cell(_number(edge.padj, ".1g")),
        ]
        for edge in edges.head(_MOST_ROWS).itertuples()
    ]
    notes = [f"These are the first {_MOST_ROWS}; comparison.csv has all."] if len(edges) > _MOST_ROWS else []
    return Table(
        [Cell("Edge", look="text"), Cell("Status", look="text"), *map(Cell, _HEADERS)], rows, notes, label
    )


def _named(edge: Any) -> str:
    """Return the edge with the report's arrow for its sign: that in B, or else in A."""
    weight = edge.weight_a if pd.isna(edge.weight_b) else edge.weight_b
    return signed_edge(edge.source, edge.target, weight)


def _weight(refitted: float, error: float, stored: float) -> Cell:
    if pd.isna(refitted):
        return Cell("no edge" if pd.isna(stored) else _number(stored, "z.2f"))
    return Cell(f"{_number(refitted, 'z.2f')} ± {_number(error, '.2f')}")


def _number(value: float, form: str) -> str:
    return "not tested" if pd.isna(value) else format(value, form).replace("-", "−")

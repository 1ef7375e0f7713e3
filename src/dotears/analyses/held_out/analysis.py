"""The held-out scores as a study shows them, and which methods held up."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from dotears.analyses.blocks import UNKNOWN, Block, Cell, Paragraph, Table, number, p_value
from dotears.analyses.held_out.fits import NoFit
from dotears.analyses.held_out.table import NO_HALVES, held_out_scores
from dotears.analyses.options import TrustOptions
from dotears.analyses.record import Analysis, Cite, Omission
from dotears.analyses.style import BLUE, FAINT, INK, MUTED, new_figure
from dotears.core.effects.effects import Effects
from dotears.core.network.network import Network
from dotears.methods.registry import DEFAULT_METHOD


def by_method(scores: pd.DataFrame, score: str) -> pd.DataFrame:
    """Return one score's rows of the held-out table, by method."""
    return scores[scores["score"] == score].set_index("method")


def methods_that_held_up(scores: pd.DataFrame) -> list[str]:
    """Return the methods whose edges are real, best first.

    The default method leads, since it alone gives probabilities and covers every gene. Then come those that
    claim direct effects, by how much of the held-out effects they explain, and the others, by their confirmed
    edges. Both are sums, so that no method leads by covering or offering less.
    """
    real = by_method(scores, "real")
    merits = pd.DataFrame(
        {"gain": by_method(scores, "direct")["gain"], "confirmed": real["value"] * real["edges"]}
    )[real["beats_chance"]]
    ranked = merits.sort_values(["gain", "confirmed"], ascending=False, kind="stable").index
    return sorted(ranked, key=lambda method: method != DEFAULT_METHOD)


@dataclass(frozen=True)
class _ScoreColumn:
    header: Cell
    against: str  # what its `chance` is the score of
    form: str = "z.0%"


_ANSWERS = {
    "real": _ScoreColumn(Cell("Real", "edges whose target moves as predicted"), "shuffled labels"),
    "which_way": _ScoreColumn(Cell("Direction", "edges that point the right way"), "chance"),
    "direct": _ScoreColumn(Cell("Prediction", "variance of the effects explained"), "plain table"),
}
_DRAWN = ("real", "which_way", "direct")
_CHANCE_MARK: dict[str, Any] = {"marker": "|", "ms": 14, "mew": 1.8, "color": INK, "linestyle": ""}


class HeldOutScores(Analysis):
    """Each method's scores on the cells that its fit never saw."""

    name = "held_out_scores"
    title = "Scores"
    pipeline = "trust"

    @staticmethod
    def compute(
        half_fits: Mapping[str, Sequence[Network | NoFit]],
        effects: Effects,
        halves: Sequence[Effects] | None,
        trust: TrustOptions,
    ) -> pd.DataFrame:
        """Test each method's fit to one half of the cells on the effects in the other half."""
        return held_out_scores(half_fits, effects, halves, trust)

    @staticmethod
    def preview(result: pd.DataFrame) -> Figure:
        return _figure(result, result["method"].iloc[0])

    @property
    def _own(self) -> pd.DataFrame:
        return self.result[self.result["method"] == self.findings.network.method].set_index("score")

    @property
    def _scored(self) -> bool:
        return bool(self.result["folds"].any())

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"tables/held_out_scores.csv": self.result}

    def metrics(self) -> dict[str, Any]:
        return {
            "held_out": self._own[["value", "low", "high", "chance", "padj"]].to_dict("index"),
            "tables": {"held_out": self.result.to_dict("records")},
        }

    def tracked(self) -> dict[str, Any]:
        return {"held_out": self._own.reindex(_DRAWN)[["value", "chance"]].to_dict("index")}

    def headline(self) -> dict[str, float]:
        own = self._own.reindex(_DRAWN)
        return {
            "held_out_edges_confirmed": own.at["real", "value"],
            "held_out_directions_right": own.at["which_way", "value"],
            "held_out_gain_over_table": own.at["direct", "value"] - own.at["direct", "chance"],
        }

    def figures(self) -> dict[str, Figure]:
        return {"held_out": _figure(self.result, self.findings.network.method)} if self._scored else {}

    def heading(self) -> str:
        return f"Scores on {self.findings.units}s that the fit never saw"

    def page(self) -> Iterator[Block]:
        if not self._scored:
            return
        yield Paragraph(
            "Each method was fitted on one half and tested on the other. ✓ beats the comparison beneath it. "
            "Brackets hold 95% intervals, and p is adjusted.",
            "quiet",
        )
        yield self._table("Held-out scores", _ANSWERS)
        own = self._own.loc["direct"]
        if pd.notna(own["denoised"]):
            yield Paragraph(
                f"The edges of {own['method']} alone, without the programmes, explain "
                f"{max(own['edges_alone'], 0):.0%}. The denoised table of effects, which names no edges, "
                f"explains {max(own['denoised'], 0):.0%}."
            )

    def _table(self, label: str, columns: Mapping[str, _ScoreColumn]) -> Table:
        present = set(self.result.dropna(subset="value")["score"])
        known = {name: column for name, column in columns.items() if name in present}
        order = [network.method for network in self.findings.networks_best_first]
        rows = []
        for method in dict.fromkeys([*order, *self.result["method"]]) if known else ():
            own = self.result[self.result["method"] == method].set_index("score")
            if own["folds"].any():
                cells = [_score_cell(own.loc[name], column) for name, column in known.items()]
                rows.append([Cell(method, look="text"), Cell(number(own["edges"].iloc[0], ",.0f")), *cells])
            elif len(own):
                outcome = "reached its time limit" if own["timed_out"].any() else "no result"
                rows.append([Cell(method, look="text"), Cell(outcome, "", "text quiet", len(known) + 1)])
        headers = [
            Cell("Method", look="text"),
            Cell("Edges", "tested"),
            *(one.header for one in known.values()),
        ]
        return Table(headers, rows, label=label, own=self.findings.best_method)

    def methods(self, cite: Cite) -> Iterator[str]:
        findings = self.findings
        if (options := findings.parameters.get("trust")) and self._scored:
            by_guide = findings.parameters.get("screen", {}).get("split_by") == "guide"
            yield (
                f"Each {findings.noun}'s {'guides' if by_guide else findings.units + 's'} were split in "
                "two. Each method was fitted on one half, its strongest edges (at most "
                f"{options['edges_per_gene']:g} per gene) were scored on the other half's effects, and the "
                "halves were swapped. The effects counted as real if the targets moved as predicted more "
                "often than with shuffled labels. Directions were judged by a sign test, and predictions "
                "against a table of as many of the strongest effects. Each question was judged at a "
                f"family-wise error rate of {options['level']:g} over the methods."
            )

    def omissions(self) -> Iterator[Omission]:
        real = by_method(self.result, "real")
        failed = real[(real["folds"] == 0) & (real["note"] != NO_HALVES)]
        failed = failed[~failed.index.isin(list(self.findings.failures))]
        for cause, rows in failed.groupby("note", sort=False):
            yield Omission(f"Held-out scores of {', '.join(rows.index)}", str(cause))


def _score_cell(row: pd.Series, column: _ScoreColumn) -> Cell:
    if pd.isna(row["value"]):
        return Cell(UNKNOWN, look="quiet")
    value, low, high, chance = (number(row[key], column.form) for key in ("value", "low", "high", "chance"))
    interval = f" ({low} to {high})" if pd.notna(row["low"]) else ""
    adjusted = f", p {p_value(row['padj'])}" if pd.notna(row["padj"]) else ""
    return Cell(
        f"{'✓ ' if row['beats_chance'] else ''}{value}{interval}",
        f"{column.against} {chance}{adjusted}",
        "strong" if row["beats_chance"] else "",
    )


def _figure(scores: pd.DataFrame, chosen: str) -> Figure:
    """Draw each method's scores on the verdict's three questions, with their intervals and baselines."""
    methods = list(dict.fromkeys(scores["method"]))
    figure = new_figure(9, 1.35 + 0.3 * len(methods))
    panels = figure.subplots(1, len(_DRAWN), sharey=True)
    for ax, score in zip(panels, _DRAWN, strict=True):
        rows, header = by_method(scores, score).reindex(methods), _ANSWERS[score].header
        for place, row in enumerate(rows.itertuples()):
            _draw_score(ax, place, row)
        ax.set_title(f"{header.text}\n{header.beneath}", size=9.5)
        ax.set(xlim=(-0.05, 1.05), xticks=np.linspace(0, 1, 5))
        ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        ax.grid(axis="y", color=FAINT, linewidth=0.5)
        ax.tick_params(axis="y", length=0)
    panels[0].set(yticks=range(len(methods)), yticklabels=methods, ylim=(len(methods) - 0.5, -0.5))
    if chosen in methods:
        panels[0].get_yticklabels()[methods.index(chosen)].set_fontweight("bold")
    keys = {
        "beats the baseline": Line2D([], [], **_marker(True)),
        "does not clearly beat it": Line2D([], [], **_marker(False)),
        "95% interval": Line2D([], [], color=MUTED),
        "baseline: chance, or a plain table": Line2D([], [], **_CHANCE_MARK),
    }
    figure.legend(list(keys.values()), list(keys), loc="outside lower center", ncols=4)
    return figure


def _marker(beats_chance: bool) -> dict[str, Any]:
    colour, fill = (BLUE, BLUE) if beats_chance else (MUTED, "white")
    return {"marker": "o", "ms": 7, "color": colour, "markerfacecolor": fill, "linestyle": ""}


def _draw_score(ax: Axes, place: int, row: Any) -> None:
    if pd.isna(row.value):
        said = "failed" if row.folds == 0 else "no score"
        where = ax.get_yaxis_transform()
        box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
        ax.text(0.5, place, said, transform=where, ha="center", va="center", color=MUTED, bbox=box)
        return
    look = _marker(row.beats_chance)
    ax.plot([row.low, row.high], [place, place], color=look["color"], linewidth=1.6)
    ax.plot(row.chance, place, **_CHANCE_MARK)
    ax.plot(max(row.value, 0), place, **look)

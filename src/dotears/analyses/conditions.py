"""Conditions and time: the order of conditions, and a comparison in sentences, tables and figures."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from dotears._support.errors import InputError
from dotears._support.wording import counted, format_names, listed, signed_edge
from dotears.analyses.blocks import (
    Block,
    Bullets,
    Cell,
    Folded,
    Heading,
    Paragraph,
    Pictures,
    Table,
    number,
    p_value,
)
from dotears.analyses.comparison import DIFFERENT, TWO_SIDES, Comparison, Result, compare_results
from dotears.analyses.differences import FDR
from dotears.analyses.record import FALSE_DISCOVERY_RATE, Analysis, Cite, NotApplicable
from dotears.analyses.style import BLUE, FAINT, MUTED, PALETTE, VERMILION, new_figure, plain
from dotears.core.effects.effects import Effects, as_effects
from dotears.core.network.network import Network
from dotears.core.pictures import legible
from dotears.methods.fitting import fit_method
from dotears.methods.registry import DEFAULT_METHOD
from dotears.methods.settings import FitSettings

_NUMBERED = re.compile(r"([^\d.]*?)[\s_]*(\d+(?:\.\d+)?)[\s_]*(\D*)")
_ORDERED_WORDS = re.compile(
    r"time|day|hour|week|month|dose|conc|passage|stage|(\b|_)(age|[dhtw]|dp[it]|hp[it])\b"
)
_HOURS = {"min": 1 / 60, "h": 1, "hr": 1, "hour": 1, "d": 24, "day": 24, "w": 168, "wk": 168, "week": 168}
_MICROMOLES = {"pm": 1e-6, "nm": 1e-3, "um": 1, "μm": 1, "mm": 1e3}
_OPENINGS = ("Edges gained", "Edges lost", "Edges that reversed their sign", "Edges that changed in size")
_FIRST_ROWS, _MOST_ROWS = 15, 300  # of a table on the page: shown at once, and in all
_MOST_PANELS, _MOST_LINES, _MOST_ONSETS = 6, 60, 30


def compare(
    conditions: Mapping[Any, Effects | pd.DataFrame], *, times: Sequence[float] | None = None
) -> Comparison:
    """Test which effects, groups and edges differ between two or more conditions or screens.

    Args:
        conditions: The effects of each, from different cells, by its name.
        times: A number for each, such as a day or a dose. From three on, trends are tested and onsets are
            estimated. By default it is read from names that are numbers, or that are like "day 2" or "6h".

    Returns:
        The comparison, with the tables `effects`, `groups`, `edges` and `onsets`.

    Example:
        >>> import dotears
        >>> cells = dotears.example_screen()
        >>> halves = {name: cells[start::2] for start, name in enumerate(["even", "odd"])}
        >>> dotears.compare({name: dotears.estimate_effects(half) for name, half in halves.items()})
        <differences between even and odd: effects 0, groups 0, edges 0>
    """
    if not isinstance(conditions, Mapping) or len(conditions) < 2:
        raise InputError('Give two or more tables of effects by their names, as in {"day 2": a, "day 5": b}.')
    tables = {str(name): as_effects(table) for name, table in conditions.items()}
    results = {
        name: Result(name, fit_method(e, DEFAULT_METHOD, FitSettings()), e) for name, e in tables.items()
    }
    if times is None:
        times = times_of(list(tables), "time" if all(np.isreal(name) for name in conditions) else "")
    return compare_results(results, times)


def times_of(labels: Sequence[str], column: str = "") -> list[float] | None:
    """Return the times or doses that the labels stand for. Numbered donors or lines have no order."""
    matches = [match for label in labels if (match := _NUMBERED.fullmatch(label.casefold()))]
    if len(matches) < len(labels):
        return None
    numbers, units = (
        np.array([float(match[2]) for match in matches]),
        [match[1] + match[3] for match in matches],
    )
    scale = next(
        (own for own in (_HOURS, _MICROMOLES) if {unit.removesuffix("s") for unit in units} <= set(own)), None
    )
    if scale:
        factors = np.array([scale[unit.removesuffix("s")] for unit in units])
        numbers *= factors / factors.min()
    elif len(set(units)) > 1 or not _ORDERED_WORDS.search(f"{column.casefold()} {units[0]}"):
        return None
    return numbers.tolist() if len(set(numbers)) == len(numbers) else None


def condition_name(effects: Effects) -> str:
    """Return a condition's name for readers: "day 2" for the label "2" in the column "day"."""
    label = str(effects.details["condition"])
    return (
        f"{effects.details.get('condition_key', 'condition')} {label}"
        if not re.search(r"[^\W\d]", label)
        else label
    )


def condition_times(conditions: Sequence[Effects | None]) -> list[float] | None:
    """Return the times of effects that are all a study's conditions, if those have an order."""
    details = [effects.details if effects else {} for effects in conditions]
    return times_of([str(own.get("condition", "")) for own in details], details[0].get("condition_key", ""))


class Conditions(Analysis):
    """What differs between a screen's conditions."""

    name = "conditions"
    title = "Conditions"

    @staticmethod
    def compute(
        condition_effects: Mapping[str, Effects], condition_networks: Mapping[str, Network]
    ) -> Comparison | NotApplicable:
        """Test which effects, groups and edges differ between the conditions, and when responses set in."""
        if len(condition_effects) < 2:
            return NotApplicable("Only one condition has effects of its own." if condition_effects else "")
        results = {
            str(effects.details["condition"]): Result(
                condition_name(effects), condition_networks.get(folder), effects
            )
            for folder, effects in condition_effects.items()
        }
        return compare_results(results, condition_times(list(condition_effects.values())))

    def tables(self) -> dict[str, pd.DataFrame]:
        names = ("effects", "groups", "edges")
        tables = {f"tables/condition_{name}.csv": getattr(self.result, name) for name in names}
        return tables | {"tables/onsets.csv": self.result.onsets}

    def figures(self) -> dict[str, Figure]:
        return comparison_figures(self.result)

    def metrics(self) -> dict[str, Any]:
        return {"between_conditions": self.result.counts()}

    def summary(self) -> Iterator[str]:
        yield _effects_sentence(self.result)

    def page(self) -> Iterator[Block]:
        yield from comparison_blocks(self.result)

    def methods(self, cite: Cite) -> Iterator[str]:
        trend = " and for a linear trend" if _is_timed(self.result) else ""
        yield (
            "Effects, the strengths of groups' responses, and edges' weights refitted on common regulators "
            f"were tested for differences between conditions by Cochran's Q{trend}, at a false discovery "
            f"rate of {FDR:.0%}{cite(FALSE_DISCOVERY_RATE)}, with more weight for those that were clear "
            "when pooled."
        )


def comparison_sentences(comparison: Comparison) -> list[str]:
    """Return the comparison in plain sentences, which name what differs most clearly."""
    edges, groups, counts = comparison.edges, comparison.groups, comparison.counts()
    sentences = [_effects_sentence(comparison)]
    if comparison.negated:
        names = listed([f"“{name}”" for name in comparison.negated])
        sentences.append(f"The effects of {names} are negated, since its perturbations push the other way.")
    if len(changed := groups[groups["padj"] <= FDR]):
        members = [f"({format_names(names.split('; '), 4)})" for names in changed["members"]]
        sentences.append(f"Groups whose response differs: {format_names(members, 3)}.")
    n_all = int(edges[comparison.columns("weight")].notna().all(axis=1).sum())
    sentences.append(f"The networks share {n_all:,} of their {counted(len(edges), 'edge')}.")
    if not counts["tested"]:
        return sentences + ["No edge could be tested, and absent need not mean different."] * bool(len(edges))
    for status, opening in zip(DIFFERENT, _OPENINGS, strict=True):
        if len(rows := edges[edges["status"] == status]):
            sentences.append(f"{opening}: {format_names(_edge_names(comparison, rows), 5)}.")
    if not edges["status"].isin(DIFFERENT).any():
        sentences.append("No edge differs beyond chance.")
    if n_undecided := int(edges["status"].str.startswith("only in").sum()):
        sentences.append(
            f"{counted(n_undecided, 'other edge')} passed in some networks only, without a clear difference."
        )
    return sentences


def comparison_blocks(comparison: Comparison) -> Iterator[Block]:
    """Yield the parts of a page, for the report and for `dotears compare` alike."""
    names = list(comparison.names.values())
    yield Bullets(comparison_sentences(comparison))
    yield Paragraph(
        f"Differences are called at a false discovery rate of {FDR:.0%}, and the tests take the results to "
        "come from different cells. Numbers are given ± one standard error. “Gained” and “lost” are seen "
        f"from {names[0]}.",
        "note",
    )
    if len(effects := comparison.effects):
        yield Heading(f"Effects that differ ({len(effects):,})")
        yield Pictures({"effects_by_condition": "The effects that differ, in each condition"})
        first = {"Perturbation": effects["perturbation"], "Gene": effects["gene"]}
        yield from _tables(comparison, "Effects", effects, first, "effect")
    if len(comparison.onsets):
        yield Heading("Which responses come first")
        yield Paragraph(
            "A response's onset is when it reaches half of its peak. Two responses are in a clear order "
            f"only if their bars do not overlap, and those at {names[0]} may have begun earlier. onsets.csv "
            f"has all {len(comparison.onsets):,}."
        )
        yield Pictures({"onsets": "When the clearest responses reach half of their peak"})
    if len(groups := comparison.groups):
        yield Heading(f"Groups ({len(groups):,})")
        yield Paragraph(
            "A group's strength is the size of its response, where 1 is that of all conditions pooled."
        )
        first = {"Members": groups["members"].str.replace(";", ","), "Status": groups["status"]}
        yield from _tables(comparison, "Groups", groups, first, "strength")
    if len(edges := comparison.edges):
        yield Heading(f"Edges ({len(edges):,})")
        yield Paragraph(
            f"The edges are those of {listed(comparison.methods)}: → raises and ⊣ lowers. A weight is the "
            "target's change for each unit of the source's, fitted again on the same regulators in each "
            "condition. An effect can differ while its edge does not, if the source or another regulator "
            "moved further."
        )
        status = edges["status"] + np.where(
            edges["effect_padj"].notna() & ~(edges["padj"] <= FDR), "; its effect differs", ""
        )
        first = {"Edge": _edge_names(comparison, edges.head(_MOST_ROWS)), "Status": status}
        yield from _tables(comparison, "Edges", edges, first, "refitted")


def comparison_figures(comparison: Comparison) -> dict[str, Figure]:
    """Return the figures that `comparison_blocks` shows. Call it inside `house_style`."""
    figures = {"effects_by_condition": _effects_figure(comparison)} if len(comparison.effects) else {}
    return figures | ({"onsets": _onsets_figure(comparison)} if len(comparison.onsets) else {})


def _is_timed(comparison: Comparison) -> bool:
    return comparison.times is not None and len(comparison.times) > 2


def _effects_sentence(comparison: Comparison) -> str:
    names, effects = [f"“{name}”" for name in comparison.names.values()], comparison.effects
    where = (
        f"across the {len(names)} conditions from {names[0]} to {names[-1]}"
        if _is_timed(comparison)
        else f"between {listed(names)}"
    )
    if not comparison.n_tested:
        return f"No difference {where} could be tested, for lack of effects of the same perturbations."
    if effects.empty:
        return f"None of {counted(comparison.n_tested, 'effect')} differs {where} beyond chance."
    leaders = [f"{name} ({count:,})" for name, count in effects["perturbation"].value_counts().items()]
    verb = "differs" if len(effects) == 1 else "differ"
    return (
        f"{len(effects):,} of {comparison.n_tested:,} effects {verb} {where}: "
        f"those of {format_names(leaders, 4)}."
    )


def _edge_names(comparison: Comparison, edges: pd.DataFrame) -> list[str]:
    """Return the edges with their arrows, from the last network that has each. A reversed one has both."""
    stored = edges[comparison.columns("weight")].ffill(axis=1).iloc[:, -1]
    refitted = edges[comparison.columns("refitted")].to_numpy()
    names = []
    for edge, weight, weights in zip(edges.itertuples(), stored, refitted, strict=True):
        ends = (
            weights[sorted([np.nanargmin(weights), np.nanargmax(weights)])]
            if edge.status == "reversed"
            else [weight]
        )
        names.append(" became ".join(signed_edge(edge.source, edge.target, end) for end in ends))
    return names


def _tables(
    comparison: Comparison, label: str, table: pd.DataFrame, first: Mapping[str, Any], quantity: str
) -> Iterator[Block]:
    """Yield the first rows of a table, and more of them folded. `first` has the columns of text."""
    shown = table.head(_MOST_ROWS)
    headers = [Cell(name, look="text") for name in first]
    headers += [Cell(name, key if key in TWO_SIDES else "") for key, name in comparison.names.items()]
    columns = [
        [Cell(text, look="prose" if name == "Members" else "text") for text in list(texts)[:_MOST_ROWS]]
        for name, texts in first.items()
    ]
    estimates = list(
        zip(
            comparison.columns(quantity),
            comparison.columns("error"),
            comparison.columns("weight"),
            strict=True,
        )
    )
    if _is_timed(comparison):
        headers.append(Cell("Trend", "for each unit"))
        estimates.append(("slope", "slope_error", ""))
    for names in estimates:
        columns.append([_estimate(*row) for row in shown.reindex(columns=list(names)).to_numpy(float)])
    columns.append([Cell("not tested" if np.isnan(padj) else p_value(padj)) for padj in shown["padj"]])
    headers, rows = [*headers, Cell("Adjusted p")], list(zip(*columns, strict=True))
    yield Table(headers, rows[:_FIRST_ROWS], label=label)
    if rest := rows[_FIRST_ROWS:]:
        notes = [f"The CSV file has all {len(table):,}."] * (len(table) > _MOST_ROWS)
        yield Folded(f"The next {len(rest):,}", [Table(headers, rest, notes, f"More {label.lower()}")])


def _estimate(value: float, error: float, stored: float) -> Cell:
    return Cell(number(stored, "z.2f") if np.isnan(value) else f"{number(value, 'z.2f')} ± {error:.2f}")


def _effects_figure(comparison: Comparison) -> Figure:
    """Draw a panel for each of the perturbations that change most, with a line for each gene."""
    effects, names = comparison.effects, [plain(legible(name)) for name in comparison.names.values()]
    places = np.arange(len(names)) if comparison.times is None else comparison.times
    counts = effects["perturbation"].value_counts().head(_MOST_PANELS)
    n_columns = min(len(counts), 3)
    n_rows = -(-len(counts) // n_columns)
    figure = new_figure(3.9 * n_columns + 0.4, 2.8 * n_rows)
    for place, (perturbation, count) in enumerate(counts.items()):
        ax = figure.add_subplot(n_rows, n_columns, place + 1)
        own = effects[effects["perturbation"] == perturbation].head(_MOST_LINES)
        values, errors = (own[comparison.columns(name)].to_numpy() for name in ("effect", "error"))
        ax.axhline(0, color=MUTED, linewidth=0.6)
        ax.plot(places, values[len(PALETTE) :].T, color=FAINT, linewidth=0.8)
        for gene, value, error, colour in zip(own["gene"], values, errors, PALETTE, strict=False):
            ax.errorbar(
                places,
                value,
                error,
                color=colour,
                marker="o",
                markersize=3,
                linewidth=1.2,
                label=" " + plain(legible(gene)),
            )
        is_crowded = len("".join(names)) > 24
        ax.set_xticks(places, names, rotation=30 * is_crowded, ha="right" if is_crowded else "center")
        ax.set(title=f"{plain(legible(perturbation))}: {counted(count, 'gene')}", xmargin=0.08)
        ax.set_ylabel(plain(f"Effect ({comparison.unit})") if place % n_columns == 0 else "")
        ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize=8, handlelength=1, handletextpad=0.2)
    return figure


def _onsets_figure(comparison: Comparison) -> Figure:
    values, errors = (comparison.onsets[comparison.columns(name)].to_numpy() for name in ("effect", "error"))
    clearest = np.sort(np.argsort(-np.abs(values / errors).max(axis=1))[:_MOST_ONSETS])
    onsets = comparison.onsets.iloc[clearest]
    figure = new_figure(6.4, 1.2 + 0.19 * len(onsets))
    ax, rows = figure.subplots(), np.arange(len(onsets))
    ax.hlines(rows, onsets["earliest"], onsets["latest"], color=FAINT, linewidth=3)
    for kept, colour, marker, label in (
        (onsets["peak"] > 0, BLUE, "^", "rises"),
        (onsets["peak"] < 0, VERMILION, "v", "falls"),
    ):
        ax.plot(
            onsets["onset"][kept], rows[kept], marker, color=colour, markersize=5, label=f"the gene {label}"
        )
    labels = [plain(f"{legible(row.perturbation)} on {legible(row.gene)}") for row in onsets.itertuples()]
    ax.set_yticks(rows, labels, fontsize=8)
    ax.set_xticks(np.asarray(comparison.times), [plain(legible(name)) for name in comparison.names.values()])
    ax.set(ylim=(len(onsets) - 0.3, -0.7), title=f"Onsets of the {counted(len(onsets), 'clearest response')}")
    ax.legend(loc="upper right", fontsize=8)
    return figure

"""Networks against differential expression, STRING and the user's own links, each beside its chance level.

All shares run from 0 to 1. A pair that the evidence cannot judge (no knockdown of either gene, a gene that
STRING does not know) is left out of a score and of its chance level. Chance is what as many edges would
score if they were placed at random among the network's genes.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from dotears._support.wording import counted
from dotears.analyses.blocks import UNKNOWN, Block, Cell, Folded, Paragraph, Pictures, Table
from dotears.analyses.evidence import Evidence, Support, supports_among
from dotears.analyses.record import Analysis, NotApplicable
from dotears.analyses.style import CHANCE, method_styles, new_figure, plain
from dotears.analyses.truth import average_precision
from dotears.core.network.network import Network
from dotears.core.pictures import legible
from dotears.evidence.links import Links
from dotears.methods.registry import OURS, PAPER_METHOD, WITHOUT_CONTROLS

THRESHOLDS = (0.2, 0.1, 0.05)
_CONFIDENT = 0.7  # the STRING score above which the curves count a link
_CURVE_POINTS = 400
_TITLES = {
    "DE": "differential expression",
    "STRING": f"STRING (score > {_CONFIDENT})",
    "either": "DE or STRING",
}
_PAPER_FITS = {PAPER_METHOD: "with_controls", WITHOUT_CONTROLS: "without_controls"}
_COLUMNS = {
    ("DE", "precision"): Cell("DE", "pairs supported"),
    ("STRING", "precision"): Cell("STRING", "pairs supported"),
    ("either", "precision"): Cell("Either", "pairs supported"),
    ("either", "recall"): Cell("Recall", "of either"),
    ("DE", "causal"): Cell("Causal", "the target responds"),
    ("DE", "anticausal"): Cell("Anticausal", "the source responds"),
}


@dataclass(frozen=True, eq=False)
class PaperScores:
    """The tables of `paper_table`, `curves` and `areas`."""

    table: pd.DataFrame
    curves: pd.DataFrame
    areas: pd.DataFrame


class PrecisionRecall(Analysis):
    """The paper's table and curves. The metrics are always those of the paper's method."""

    name = "precision_recall"
    title = "Paper's study"
    pipeline = "score"

    @staticmethod
    def compute(
        networks: Mapping[str, Network],
        network_without_controls: Network | None,
        de: pd.DataFrame,
        string: Links | None,
        references: Sequence[Links],
    ) -> PaperScores | NotApplicable:
        """Score every network against differential expression, STRING and the user's lists."""
        if de.empty:
            return NotApplicable()
        evidence = Evidence(de, string, references)
        if network_without_controls is not None:
            networks = {**networks, WITHOUT_CONTROLS: network_without_controls}
        return PaperScores(*(score(networks, evidence) for score in (paper_table, curves, areas)))

    @staticmethod
    def preview(result: PaperScores) -> Figure | pd.DataFrame:
        curves, areas = (rows[rows["evidence"] == "DE"] for rows in (result.curves, result.areas))
        return _figure(f"Against {_TITLES['DE']}", curves, areas) if areas["chance"].notna().any() else areas

    def tables(self) -> dict[str, pd.DataFrame]:
        return {
            "tables/same_cell_scores.csv": self.result.table,
            "tables/curves.csv": self.result.curves,
            "tables/areas.csv": self.result.areas,
        }

    def metrics(self) -> dict[str, Any]:
        tables = {"same_cells": self.result.table, "areas": self.result.areas}
        return {
            "same_cells": {"method": PAPER_METHOD, **self._scores_of(PAPER_METHOD)},
            "tables": {name: table.to_dict("records") for name, table in tables.items()},
        }

    def _scores_of(self, method: str) -> dict[str, Any]:
        def by(rows: pd.DataFrame, key: str) -> dict[Any, Any]:
            return rows.set_index(key)[["value", "chance"]].to_dict("index")

        table, areas = (rows[rows["method"] == method] for rows in (self.result.table, self.result.areas))
        scores: dict[str, Any] = {"area": by(areas.rename(columns={"area": "value"}), "evidence")}
        for threshold, rows in table.groupby("threshold"):
            by_evidence = {name: by(part, "score") for name, part in rows.groupby("evidence")}
            scores[f"above_{threshold:g}"] = {"edges": rows["edges"].iloc[0], **by_evidence}
        return scores

    def tracked(self) -> dict[str, Any]:
        table, areas = self.result.table, self.result.areas
        table = table[(table["threshold"] == THRESHOLDS[1]) & table["score"].isin(["precision", "recall"])]
        numbers = {}
        for method, fit in _PAPER_FITS.items():
            for row in areas[areas["method"] == method].itertuples():
                numbers[f"dotears_{fit}.pr_area.{row.evidence}"] = row.area
            for row in table[table["method"] == method].itertuples():
                numbers[f"dotears_{fit}.{row.score}.{row.evidence}"] = row.value
        return numbers

    def headline(self) -> dict[str, float]:
        return {"dotears_pr_area_de": self.tracked().get("dotears_with_controls.pr_area.DE", np.nan)}

    def _pictures(self) -> Iterator[tuple[str, str, str]]:
        """Yield the figure's name, the evidence and the title, for each evidence that judged some pairs."""
        names = list(dict.fromkeys(self.result.areas["evidence"]))
        # A reference's name is the user's, so its file goes by number.
        references = [name for name in names if name not in _TITLES]
        judged = set(self.result.areas.dropna(subset="chance")["evidence"])
        string = self.findings.string
        for name in filter(judged.__contains__, names):
            stem = name.lower() if name in _TITLES else f"reference_{references.index(name) + 1}"
            made_up = string is not None and string.simulated and name in ("STRING", "either")
            title = f"Against {_TITLES.get(name) or legible(name)}" + ", simulated" * made_up
            yield f"precision_recall_{stem}", name, title

    def figures(self) -> dict[str, Figure]:
        tables = self.result.curves, self.result.areas
        return {
            name: _figure(
                f"{title}\non the fitted cells", *(rows[rows["evidence"] == evidence] for rows in tables)
            )
            for name, evidence, title in self._pictures()
        }

    def heading(self) -> str:
        return "The paper's study"

    def page(self) -> Iterator[Block]:
        table, n_genes = self.result.table, self.findings.de["gene"].nunique()
        yield Paragraph(
            f"On {counted(n_genes, 'gene')} that are both perturbed and measured. The networks and the "
            "differential expression (DE) come from the same cells, so these scores flatter.",
            "quiet",
        )
        yield score_table(table[table["method"] == PAPER_METHOD])
        yield Folded("The same table for every method", [score_table(table)])
        yield Pictures({name: title for name, _, title in self._pictures()})


def score_table(scores: pd.DataFrame) -> Table:
    """Return the page's row for each method and threshold. Evidence that is missing has no column."""
    judged = scores.dropna(subset="chance")
    present = set(zip(judged["evidence"], judged["score"], strict=True))
    references = [name for name in dict.fromkeys(scores["evidence"]) if name not in _TITLES]
    columns = _COLUMNS | {(name, "precision"): Cell(name, "pairs supported") for name in references}
    columns = {key: header for key, header in columns.items() if key in present}
    rows = []
    for (method, threshold), group in scores.groupby(["method", "threshold"], sort=False):
        cells = {
            (row.evidence, row.score): Cell(f"{row.value:.1%}", f"chance {row.chance:.1%}")
            for row in group.dropna(subset="value").itertuples()
        }
        sizes = [Cell(str(method), look="text"), Cell(f"{threshold:g}"), Cell(f"{group['edges'].iloc[0]:,}")]
        rows.append(sizes + [cells.get(column, Cell(UNKNOWN, look="quiet")) for column in columns])
    headers = [Cell("Method", look="text"), Cell("|Weight|", "above"), Cell("Edges"), *columns.values()]
    return Table(headers, rows, label="Scores on the fitted cells")


def _figure(title: str, curves: pd.DataFrame, areas: pd.DataFrame) -> Figure:
    """Draw precision against recall for one kind of evidence. The legend has each area."""
    styles = method_styles(list(areas["method"]))
    figure = new_figure(4.4, 3.5 + 0.19 * (len(areas) // 2 + 1))
    ax = figure.subplots()
    for method, area in zip(areas["method"], areas["area"], strict=True):
        curve, style = curves[curves["method"] == method], styles[method]
        ax.plot(
            curve["recall"],
            curve["precision"],
            **style,
            markersize=4.5,
            markevery=list(range(len(curve) - 1, -1, -max(4, len(curve) // 5))),  # not by colour alone
            linewidth=2.2 if method == PAPER_METHOD else 1.2,
            zorder=4 if method == PAPER_METHOD else 3 if method in OURS else 2,
            label=f"{method} ({f'{area:.2f}' if len(curve) else 'no edges'})",
        )
    # Methods that cover different genes have different chance levels.
    levels = sorted(set(areas["chance"].dropna()))
    shown = " to ".join(dict.fromkeys(f"{level:.2g}" for level in (levels[0], levels[-1])))
    for level in levels:
        ax.axhline(level, **CHANCE, label=f"chance ({shown})" if level == levels[0] else None)
    ax.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.03), xlabel="Recall", ylabel="Precision", title=plain(title))
    figure.legend(loc="outside lower center", ncols=2, fontsize=8.5, columnspacing=1, handlelength=1.8)
    return figure


def paper_table(
    networks: Mapping[str, Network], evidence: Evidence, thresholds: Sequence[float] = THRESHOLDS
) -> pd.DataFrame:
    """Return the paper's table in long form: a row for each method, threshold, evidence and score.

    - `method`, `threshold`; `edges` (entries above it), `pairs` (with an edge either way) and `undirected`
      (pairs with an edge both ways).
    - `evidence`: "DE", "STRING" (any score), "either", or the name of a reference.
    - `score`: "precision" and "recall" of pairs; for DE and directed references also "causal" and
      "anticausal", the edges supported in their direction and against it.
    - `value` = `hits` / `out_of`, `chance`, and `note`, which gives the cause of every NaN.
    """
    rows = []
    for method, network in networks.items():
        supports = supports_among(_square_genes(network), evidence, string_above=0)
        for threshold in thresholds:
            edges = _strengths(network) > (threshold if network.weighted else 0)
            sizes = (edges.sum(), (edges | edges.T).sum() // 2, (edges & edges.T).sum() // 2)
            rows += [
                (method, threshold, *sizes, support.name, *score, _note(cause, support, network))
                for support in supports
                for *score, cause in _scores(edges, support)
            ]
    columns = "method threshold edges pairs undirected evidence score hits out_of value chance note"
    return pd.DataFrame(rows, columns=columns.split())


def curves(networks: Mapping[str, Network], evidence: Evidence) -> pd.DataFrame:
    """Return precision and recall of pairs as the threshold falls, thinned to 400 points a curve.

    Columns: `method`, `evidence`, `threshold` (the weakest |weight| included), `pairs`, `precision`,
    `recall`, `chance` and `weighted`. A network without weights has one point. STRING counts above 0.7.
    Where there is no curve, `areas` says why.
    """
    rows = []
    for method, network, support, strengths, true in _rankings(networks, evidence):
        if not true.any() or not strengths.any():
            continue
        order = np.argsort(-strengths, kind="stable")
        ranked, hits = strengths[order], np.cumsum(true[order])
        ends = np.flatnonzero(np.diff(ranked, append=0) != 0)  # of each run of ties, but for the zeros
        if len(ends) > _CURVE_POINTS:
            ends = ends[np.unique(np.geomspace(1, len(ends), _CURVE_POINTS).round().astype(int)) - 1]
        chance = true.mean()
        rows += [
            (
                method,
                support.name,
                ranked[end],
                end + 1,
                hit / (end + 1),
                hit / hits[-1],
                chance,
                network.weighted,
            )
            for end, hit in zip(ends, hits[ends], strict=True)
        ]
    return pd.DataFrame(
        rows,
        columns=["method", "evidence", "threshold", "pairs", "precision", "recall", "chance", "weighted"],
    )


def areas(networks: Mapping[str, Network], evidence: Evidence) -> pd.DataFrame:
    """Return the area under each whole curve. Tied pairs, such as those without an edge, enter together.

    Columns: `method`, `evidence`, `area`, `chance`, `true_pairs`, `judged_pairs`, and `note`, which gives
    the cause of every NaN.
    """
    rows = []
    for method, network, support, strengths, true in _rankings(networks, evidence):
        cause = "" if true.any() else "The evidence supports no pair of these genes."
        chance = true.mean() if true.any() else np.nan
        sizes = (np.nan, np.nan) if support.unavailable else (true.sum(), len(true))
        note = _note(cause, support, network)
        rows.append((method, support.name, average_precision(strengths, true), chance, *sizes, note))
    return pd.DataFrame(
        rows, columns=["method", "evidence", "area", "chance", "true_pairs", "judged_pairs", "note"]
    )


def _square_genes(network: Network) -> list[str]:
    """Return the genes that are both source and target: the paper's scores are of pairs, either way."""
    return list(network.weights.index.intersection(network.weights.columns, sort=False))


def _strengths(network: Network) -> np.ndarray:
    genes = _square_genes(network)
    strengths = np.abs(network.weights.loc[genes, genes].to_numpy(dtype=float))
    if network.log_odds is not None:
        strengths *= network.log_odds.loc[genes, genes].to_numpy() > 0
    np.fill_diagonal(strengths, 0)
    return strengths if network.weighted else np.sign(strengths)


def _scores(edges: np.ndarray, support: Support) -> Iterator[tuple[str, float, float, float, float, str]]:
    """Yield each score, hits, out of how many, value, chance, and the cause if there is no value."""
    judged, true = support.pairs
    joined = (edges | edges.T) & judged
    no_edge = "No edge above the threshold" + (" can be judged." if edges.any() else ".")
    questions = [
        ("precision", joined, true, judged, no_edge),
        ("recall", true, joined, judged, "The evidence supports no pair of these genes."),
    ]
    if support.directed:
        questions += [
            ("causal", edges & support.known, support.true, support.known, no_edge),
            ("anticausal", edges.T & support.known, support.true, support.known, no_edge),
        ]
    for score, asked, right, possible, cause in questions:
        if support.unavailable:
            yield score, np.nan, np.nan, np.nan, np.nan, ""
            continue
        hits, out_of = int((asked & right).sum()), int(asked.sum())
        chance = np.count_nonzero(right) / np.count_nonzero(possible)
        yield score, hits, out_of, hits / out_of if out_of else np.nan, chance, "" if out_of else cause


def _rankings(
    networks: Mapping[str, Network], evidence: Evidence
) -> Iterator[tuple[str, Network, Support, np.ndarray, np.ndarray]]:
    """Yield for each network and evidence the judged pairs' strengths and whether each is supported."""
    for method, network in networks.items():
        strengths = _strengths(network)
        strengths = np.maximum(strengths, strengths.T)
        for support in supports_among(_square_genes(network), evidence, _CONFIDENT):
            judged, true = support.pairs
            yield method, network, support, strengths[judged], true[judged]


def _note(cause: str, support: Support, network: Network) -> str:
    if support.unavailable:
        return f"Unavailable: {support.unavailable}"
    unweighted = "" if network.weighted else "The edges have no weights, so no threshold or ranking applies."
    return " ".join(filter(None, [cause, support.caveat, unweighted]))

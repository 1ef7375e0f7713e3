"""A network's edges with the evidence for each, and what it amounts to."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from dotears._support.wording import counted, signed_edge
from dotears.analyses.blocks import Column
from dotears.analyses.evidence import Evidence, annotate_edges, evidence_columns
from dotears.analyses.findings import Findings
from dotears.analyses.grid import CONFIRMING_Z, RESPONDING_Z, effects_at, entries, pushes
from dotears.analyses.record import Analysis, Cite, Content, Omission
from dotears.analyses.shortlist.doubts import suspect_edges
from dotears.analyses.style import new_figure
from dotears.core.effects.effects import Effects
from dotears.core.effects.statistics import p_values
from dotears.core.network import conversion, storage
from dotears.core.network.drawing import draw_network
from dotears.core.network.network import Network
from dotears.evidence.annotation import Annotation
from dotears.evidence.links import Links

PROBABILITY = Column(("probability",), "Probability", "probability", "That the edge is direct, by the model.")
P_VALUE = "Of that effect, not adjusted for the number of tests."
READINGS = ("agrees", "feedback", "no response", "reversed", "wrong sign")  # the first two bear an edge out


class EdgeTable(Analysis):
    """The chosen method's network, and its edges with their evidence."""

    name = "edges"
    title = "Network"
    pipeline = "trust"

    @staticmethod
    def compute(
        confidence: pd.DataFrame,
        network: Network,
        effects: Effects,
        de: pd.DataFrame,
        string: Links | None,
        references: Sequence[Links],
        annotation: Annotation,
        shortlist: pd.DataFrame,
    ) -> pd.DataFrame:
        """Add to each of the chosen method's edges its effect, its evidence, and what they amount to.

        The shortlisted edges come first, and the suspect ones last.
        """
        table = edge_table(
            confidence, network, effects, Evidence(None if de.empty else de, string, references)
        )
        table = table.join(suspect_edges(table, effects, annotation)[["one_guide", "suspect"]])
        listed = shortlist[shortlist["method"] == network.method]
        ends = [pd.MultiIndex.from_frame(each[["source", "target"]]) for each in (listed, table)]
        place = ends[0].get_indexer(ends[1])
        order = np.lexsort([place, place < 0, table["suspect"] != ""])
        return table.assign(shortlisted=place >= 0).iloc[order].reset_index(drop=True)

    @property
    def _threshold(self) -> float:
        """The |weight| above which an edge is drawn. Where there are probabilities, they choose instead."""
        return self.findings.threshold if self.findings.network.log_odds is None else 0.0

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"edges.csv": self.result}

    def files(self) -> dict[str, Content]:
        network, shown = self.findings.network, self.result[self.result["weight"].abs() > self._threshold]
        graph = conversion.graph(shown, method=network.method, simulated=self.findings.simulated)
        return {"network.npz": storage.encode(vars(network)), "network.graphml": conversion.graphml(graph)}

    def figures(self) -> dict[str, Figure]:
        figure = new_figure(9, 6.5)
        sound = self.result[(self.result["weight"].abs() > self._threshold) & (self.result["suspect"] == "")]
        draw_network(self.findings.network, sound, len(sound), self._threshold, figure.subplots())
        return {"network": figure}

    def metrics(self) -> dict[str, Any]:
        network = self.findings.network
        return {
            "method": network.method,
            "genes": len(network.genes),
            **self.tracked(),
            "fit": network.details,
        }

    def tracked(self) -> dict[str, Any]:
        network = self.findings.network
        return {
            "edges": network.count_edges(),
            "edges_above_threshold": network.count_edges(self.findings.threshold),
        }

    def methods(self, cite: Cite) -> Iterator[str]:
        if "resamples" in self.result and self.result["resamples"].any():
            refits, method = (
                counted(int(self.result["resamples"].max()), "refit"),
                self.findings.network.method,
            )
            yield f"The stability of the edges of {method} came from {refits} to half the data."

    def omissions(self) -> Iterator[Omission]:
        for cause, rows in self.result[self.result["suspect"] != ""].groupby("suspect", sort=False):
            names = [signed_edge(edge.source, edge.target, edge.weight) for edge in rows.itertuples()]
            yield Omission(f"{counted(len(rows), 'edge')}, from the shortlist", cause, names)
        if "confidence" in self.result and len(self.result) and self.result["confidence"].isna().all():
            yield Omission("Stability of the edges", "no refits were made.")


def edge_columns(edges: pd.DataFrame, network: Network, findings: Findings) -> list[Column]:
    """Return the page's columns for a network's table of `edge_table`."""
    unit = "target per source" if network.direct else "method's score"
    weights = [
        Column(("weight",), "Weight", "signed", "Above 0, the source raises the target.", unit),
        Column(("weight_low", "weight_high"), "Range", "range", "Of the refits' weights.", "middle 95%"),
    ]
    suspect = Column(("suspect",), "Suspect", "prose", "Why this is probably no edge at all.")
    return [
        *acts_with_column(edges),
        PROBABILITY,
        *(weights if network.weighted else []),
        effect_column(("effect", "effect_error"), "error", findings),
        Column(("effect_pvalue",), "p", "pvalue", P_VALUE),
        Column(
            ("reading",),
            "Reading",
            "text",
            "Agrees: the target responds as the edge predicts. Feedback: each gene moves the other. "
            "Wrong sign: the target moves the opposite way. Reversed: only the source responds.",
        ),
        Column(
            ("confidence",),
            "Stability",
            "share",
            "How often refits to halves of the data have the edge. A wrong edge can be stable.",
            "of refits",
        ),
        *evidence_columns(edges),
        *([suspect] if any(edges.get("suspect", ())) else []),
    ]


def acts_with_column(edges: pd.DataFrame) -> list[Column]:
    """Return the page's column of the other possible sources, if any edge has some."""
    meaning = "These act like the source, and any of them could be the direct one."
    has_some = "acts_with" in edges and edges["acts_with"].fillna("").astype(bool).any()
    return [Column(("acts_with",), "Acts with", "text", meaning)] if has_some else []


def effect_column(keys: tuple[str, ...], kind: str, findings: Findings) -> Column:
    """Return the page's column for the source's effect on the target, with its interval."""
    meaning = f"The target's change under the source's {findings.noun}, by all paths."
    return Column(keys, f"Effect of {findings.noun}", kind, meaning, f"{findings.unit} (95% interval)")


def edge_table(edges: pd.DataFrame, network: Network, effects: Effects, evidence: Evidence) -> pd.DataFrame:
    """Return `edges` (`source`, `target`, `weight` and any other columns) with their evidence.

    To the columns of `annotate_edges` it adds `feedback` (each gene responds to the other's perturbation),
    the source's `effect` on the target with `effect_error` and `effect_pvalue`, and `reading`: one of
    `READINGS`, or missing. A gene responds if differential expression says so; where that did not test the
    pair, if its effect is three standard errors or more.
    """
    table = annotate_edges(edges, evidence)
    sources, targets = edges["source"], edges["target"]
    effect, error = effects_at(effects, sources, targets)
    moves, stays = _responds(table["de_causal"], effect / error)
    moves &= ~(np.abs(effect / error) < CONFIRMING_Z)  # a call that the effect itself does not bear out
    stays |= table["de_causal"].notna().to_numpy() & ~moves
    moves_back, _ = _responds(table["de_anticausal"], np.divide(*effects_at(effects, targets, sources)))
    undirected = _undirected(edges, network)
    predicted = edges["weight"].to_numpy() * pushes(network, effects, sources)
    cases = {
        "wrong sign": moves & (predicted * effect < 0) & ~undirected & network.weighted,
        "feedback": moves & moves_back,
        "agrees": moves | (moves_back & undirected),
        "reversed": moves_back & stays,
        "no response": stays,
    }
    readings = np.select(list(cases.values()), np.array(list(cases), dtype=object), default=np.array(None))
    table.insert(len(edges.columns), "feedback", moves & moves_back)
    return table.assign(
        effect=effect,
        effect_error=error,
        effect_pvalue=p_values(effect / error),
        reading=pd.Series(readings, index=edges.index, dtype=object),
    )


def _responds(called: pd.Series, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return where a gene responds, and where it does not. What was not tested is neither."""
    tested = called.notna().to_numpy()
    responds = np.where(tested, called.to_numpy(bool, na_value=False), np.abs(z) >= RESPONDING_Z)
    return responds, ~responds & (tested | np.isfinite(z))


def _undirected(edges: pd.DataFrame, network: Network) -> np.ndarray:
    if network.weighted and network.direct:
        return np.zeros(len(edges), dtype=bool)
    back = entries(network.weights, edges["target"], edges["source"])
    return np.isclose(edges["weight"].to_numpy(float), back, rtol=1e-6, atol=0)

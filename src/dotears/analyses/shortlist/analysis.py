"""The shortlist as a study shows it."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from dotears._support.wording import counted, listed
from dotears.analyses.blocks import Block, Column, Paragraph, View, listing
from dotears.analyses.edges import P_VALUE, PROBABILITY, acts_with_column, effect_column
from dotears.analyses.evidence import Evidence, evidence_columns
from dotears.analyses.held_out.fits import NoFit
from dotears.analyses.options import TrustOptions
from dotears.analyses.record import Analysis, Cite
from dotears.analyses.shortlist.selection import shortlist
from dotears.core.effects.effects import Effects
from dotears.core.network.network import Network
from dotears.evidence.annotation import Annotation
from dotears.evidence.links import Links


class Shortlist(Analysis):
    """The edges to test first, each with its evidence and one plain sentence."""

    name = "shortlist"
    title = "Shortlist"
    pipeline = "trust"
    conclusion = True

    @staticmethod
    def compute(
        held_out_scores: pd.DataFrame,
        networks: Mapping[str, Network],
        half_fits: Mapping[str, Sequence[Network | NoFit]],
        effects: Effects,
        halves: Sequence[Effects] | None,
        string: Links | None,
        references: Sequence[Links],
        trust: TrustOptions,
        annotation: Annotation,
    ) -> pd.DataFrame:
        """Choose the edges to test first, from a method that held up."""
        evidence = Evidence(None, string, references)
        return shortlist(held_out_scores, networks, half_fits, effects, halves, evidence, trust, annotation)

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"shortlist.csv": self.result}

    def metrics(self) -> dict[str, Any]:
        return {"shortlist": len(self.result)}

    def headline(self) -> dict[str, float]:
        return {"shortlisted_edges": len(self.result)}

    def page(self) -> Iterator[Block]:
        edges = self.result
        if edges.empty:
            yield Paragraph(
                "No edge is supported well enough to test. Treat those below as guesses.", "caution"
            )
            return
        method = edges["method"].iloc[0]
        signs = ": the source raises (→) or lowers (⊣) the target" * self.findings.networks[method].weighted
        yield Paragraph(f"{counted(len(edges), 'edge')} from {method}, best first{signs}.", "quiet")
        yield View("shortlistView", without_scripts=list(edges["summary"]))
        if edges["neighbour"].isna().all():
            yield Paragraph(
                "The genes' positions are not known, so check that a target is not its source's neighbour on "
                "the chromosome.",
                "note",
            )

    def page_data(self) -> dict[str, Any]:
        return {"shortlist": listing(self.findings.labelled(self.result), self._columns())}

    def _columns(self) -> list[Column]:
        edges, unit, noun = self.result, self.findings.unit, self.findings.noun
        return [
            *acts_with_column(edges),
            PROBABILITY,
            effect_column(("effect", "effect_low", "effect_high"), "interval", self.findings),
            Column(
                ("effect_in_responders",),
                "In responders",
                "signed",
                "The effect in the cells that did not escape.",
                unit,
            ),
            Column(("pvalue",), "p", "pvalue", P_VALUE),
            Column(
                ("effect_half_1", "effect_half_2"), "Each half", "halves", "In each half of the data.", unit
            ),
            Column(("guides_agreeing", "guides"), "Guides agree", "outOf", "The source's, on this target."),
            Column(
                ("reverse_effect", "reverse_pvalue"),
                "Way back",
                "tested",
                f"The source's change under the target's {noun}. A dash if that was not measured.",
                unit,
            ),
            Column(
                ("middle_gene", "middle_share"),
                "May pass through",
                "middle",
                "A gene between the two, and the share of the effect that it could explain.",
            ),
            *evidence_columns(edges),
        ]

    def methods(self, cite: Cite) -> Iterator[str]:
        edges = self.result
        if edges.empty:
            return
        rules = {
            "had the predicted sign": True,
            "stood out among all pairs": True,
            f"showed in each half of the {self.findings.units}s": edges["held_out"].all(),
            "did not rest on one of several guides": edges["guides"].notna().any(),
        }
        yield (
            f"An edge of {edges['method'].iloc[0]} was shortlisted if it was probably direct, and its effect "
            f"{listed([rule for rule, applies in rules.items() if applies])}."
        )

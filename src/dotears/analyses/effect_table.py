"""The effects as a study shows them: a heat map, and whether each perturbation worked."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from dotears._support.wording import counted, format_names, listed, quoted
from dotears.analyses.blocks import Block, Column, Heading, View, listing, sortable_table
from dotears.analyses.record import FALSE_DISCOVERY_RATE, Analysis, Cite, Content, Omission
from dotears.core.effects.effects import ERRORS_ESTIMATED
from dotears.core.effects.statistics import RESPONSE_FDR
from dotears.core.pictures import legible

_GUIDE_COLUMNS = (
    Column(("guide",), "Guide", "text"),
    Column(("cells",), "Cells", "count"),
    Column(("agreement",), "Agreement", "number", unit="with the others"),
    Column(("escaped",), "Escaped", "share"),
    Column(("flag",), "Flag", "text"),
)


class EffectTable(Analysis):
    """Every perturbation's effect on every gene, and the tables of perturbations and of guides."""

    name = "effects"
    title = "Effects"

    def tables(self) -> dict[str, pd.DataFrame]:
        effects = self.findings.effects
        named = {"perturbation": effects.perturbations, "guide": effects.guides}
        return {
            f"tables/{name}s.csv": table.rename_axis(name).reset_index()
            for name, table in named.items()
            if table is not None
        }

    def files(self) -> dict[str, Content]:
        conditions = self.findings.condition_effects
        files = {f"conditions/{name}/effects.h5ad": effects.save for name, effects in conditions.items()}
        return {"effects.h5ad": self.findings.effects.save, **files}

    def figures(self) -> dict[str, Figure]:
        effects = self.findings.effects
        # Margins by the number of letters, since measuring a hundred names would double the cost.
        left, below = (0.5 + 0.085 * max(len(legible(name)) for name in axis) for axis in effects.values.axes)
        width, height = left + 7.6, below + 5.2
        figure = Figure(figsize=(width, height))
        effects.plot_heatmap(ax=figure.add_axes((left / width, below / height, 6.9 / width, 4.7 / height)))
        return {"effects": figure}

    def metrics(self) -> dict[str, Any]:
        n_perturbations, n_genes = self.findings.effects.values.shape
        return {"perturbations": n_perturbations, "measured_genes": n_genes, **self.tracked()}

    def tracked(self) -> dict[str, Any]:
        return {"perturbations_that_worked": self.findings.effects.perturbations["worked"].eq(True).sum()}

    def page(self) -> Iterator[Block]:
        findings, noun = self.findings, self.findings.noun
        table = findings.effects.perturbations.sort_values("responders", ascending=False, kind="stable")
        table = table.rename_axis("perturbation").reset_index()
        if findings.effects.guides is None:
            table = table.drop(columns="guides", errors="ignore")
        columns = [
            Column(("perturbation",), noun.capitalize(), "gene"),
            Column(("outcome",), "Outcome", "text", "It worked if it moved its target or several genes."),
            Column(("responders",), "Genes moved", "count", "Other genes, at a false discovery rate of 5%."),
            Column(("target_effect",), "Own target", "signed", "A dash if not measured.", findings.unit),
            Column(("cells",), f"{findings.units.capitalize()}s", "count"),
            Column(("guides",), "Guides", "count"),
            Column(
                ("escaped",), "Escaped", "share", "Cells that look like controls, where ten genes respond."
            ),
            Column(
                ("abundance_change",), "Abundance", "signed", "The change of its share of the cells.", "log₂"
            ),
        ]
        yield Heading(f"{table['worked'].eq(True).sum():,} of {counted(len(table), noun)} worked")
        yield sortable_table("Perturbations", findings.labelled(table), columns)
        yield Heading("The clearest effects")
        yield View("heatMapView")

    def page_data(self) -> dict[str, Any]:
        effects = self.findings.effects
        guides = pd.DataFrame(effects.guides).reindex(
            columns=["perturbation", "cells", "agreement", "escaped", "flag"]
        )
        guides = guides.assign(guide=guides.index, flag=guides["flag"].mask(guides["flag"] == ""))
        return {
            "guides": listing(guides, _GUIDE_COLUMNS),
            "cells_of": list(effects.perturbations.get("cells", pd.Series()).dropna().items()),
            "left_out": [
                (f"as a {kind} ({why})", names)
                for kind in ("gene", "perturbation")
                for why, names in effects.details.get(f"{kind}s_left_out", {}).items()
            ],
        }

    def summary(self) -> Iterator[str]:
        table = self.findings.effects.perturbations
        if "depleted" in table and len(lost := table[table["depleted"].eq(True)]):
            names = format_names(lost["abundance_change"].sort_values().index, 5)
            yield f"The cells of {names} are depleted, so their effects are those of the survivors."

    def cautions(self) -> Iterator[str]:
        if self.findings.effects.direction is None:
            yield "The targets do not show which way the screen pushes. If it activates, swap → and ⊣."

    def methods(self, cite: Cite) -> Iterator[str]:
        effects, noun = self.findings.effects, self.findings.noun
        n_perturbations, n_genes = effects.values.shape
        scope = f"The effects of {counted(n_perturbations, noun)} on {counted(n_genes, 'gene')}"
        if "units" in effects.details:
            yield from self._estimation(scope)
        else:
            yield f"{scope} were given as a table."
            if effects.details.get(ERRORS_ESTIMATED):
                yield "It has no standard errors, so they were estimated from the table itself."
        yield (
            f"A gene was said to respond to a{'n' * (noun[0] in 'aeiou')} {noun} at a false discovery rate "
            f"of {RESPONSE_FDR:g} over the genes{cite(FALSE_DISCOVERY_RATE)}."
        )

    def _estimation(self, scope: str) -> Iterator[str]:
        effects = self.findings.effects
        details, controls = effects.details, "the controls"
        if details["batches"] > 1:
            controls += f" in each of {details['batches']:,} batches"
        if details["counts"]:
            yield f"{scope} were estimated as log2 ratios of pooled counts to those expected from {controls}."
        else:
            yield f"{scope} were estimated as differences in the mean from {controls}, on the given values."
        if details["covariates"]:
            yield f"They were adjusted for {listed(quoted(details['covariates']))}."
        if details["cells_with_several"]:
            yield f"{details['cells_with_several']:,} cells have several perturbations, taken to add up."
        if details["dominant_genes"]:
            yield f"The cells' sizes leave out {listed(details['dominant_genes'])}, which would dominate."
        if details["reference_genes"]:
            yield "The shift that all genes of a perturbation share was removed."
        scatter = "" if effects.guide_values is None else ", and were widened by the scatter between guides"
        yield f"Standard errors came from the residuals of the {details['units']}{scatter}."

    def omissions(self) -> Iterator[Omission]:
        details, summary = self.findings.effects.details, self.findings.summary
        for noun, key in ((self.findings.noun, "perturbations_left_out"), ("gene", "genes_left_out")):
            for why, names in details.get(key, {}).items():
                if names:
                    yield Omission(counted(len(names), noun), why, names)
        for why, n_cells in details.get("cells_left_out", {}).items():
            yield Omission(counted(n_cells, self.findings.units), why)
        if summary and "cells" in details:
            n_unread = summary["file_cells"] - details["cells"] - sum(details["cells_left_out"].values())
            # The summary may be the square view's, which also loses the cells of unmeasured targets.
            reasons = [why for why in summary["cells_left_out"] if not why.startswith("target")]
            if n_unread > 0:
                yield Omission(
                    counted(n_unread, self.findings.units), "; ".join(reasons) or "not among those asked for"
                )

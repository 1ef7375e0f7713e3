"""What the screen held, and how its cells were prepared for the methods that fit them."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from dotears._support.wording import counted, listed, quoted
from dotears.analyses.findings import Findings
from dotears.analyses.record import Analysis, Cite, Omission
from dotears.cells import selection
from dotears.cells.normalise import FEW_CONTROLS
from dotears.core.square import CONTROL

_REPLOGLE = (
    "Replogle et al. (2022). Mapping information-rich genotype-phenotype landscapes with genome-scale "
    "Perturb-seq. Cell 185, 2559."
)
# Genes that were never in the running for the paper's study are thousands, and their names say nothing.
_NEVER_CANDIDATES = (selection.NO_KNOCKDOWN, selection.NOT_LISTED)


def unselected_genes(findings: Findings) -> dict[str, list[str]]:
    """Return the genes that are not in the square view, by the reason."""
    if findings.selection.empty:
        return {}
    dropped = findings.selection[~findings.selection["selected"]]
    return {
        str(why).replace("knockdown", findings.noun): genes.tolist()
        for why, genes in dropped.groupby("reason", observed=True)["gene"]
    }


class ScreenAccount(Analysis):
    """The screen's size, its labels, and the genes that were selected."""

    name = "screen_account"
    title = "The screen"

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"tables/gene_selection.csv": self.findings.selection}

    def metrics(self) -> dict[str, Any]:
        findings = self.findings
        sizes = {name: findings.effects.details.get(name) for name in ("cells", "controls")}
        if (screen := findings.screen) is not None:
            sizes = {"cells": len(screen.target), "controls": len(screen.rows_of(CONTROL))}
        return {
            "screen": findings.name,
            "conditions": list(findings.conditions.values()),
            "simulated": findings.simulated,
            **sizes,
        }

    def tracked(self) -> dict[str, Any]:
        return {}

    def page_data(self) -> dict[str, Any]:
        return {"unselected": list(unselected_genes(self.findings).items())}

    def cautions(self) -> Iterator[str]:
        yield from self.findings.summary.get("warnings", [])

    def methods(self, cite: Cite) -> Iterator[str]:
        findings = self.findings
        summary, parameters = findings.summary, findings.parameters
        if findings.simulated:
            yield "The data are simulated."
        if not summary:
            return
        downloaded = parameters.get("download") and not parameters.get("file")
        yield (
            f"The screen ({findings.name}){cite(_REPLOGLE if downloaded else None)} has "
            f"{counted(summary['file_cells'], findings.units)} and {counted(summary['file_genes'], 'gene')}. "
            f"Targets came from “{summary['target_key']}”, and the controls are "
            f"{listed(quoted(summary['control']))}."
        )
        yield from summary.get("notes", [])
        if names := list(findings.conditions.values()):
            yield (
                f"The conditions {listed(quoted(names))} were analysed together, and each was also fitted by "
                "itself against its own controls."
            )
        if findings.screen is not None:
            yield self._selection_rule()
            yield self._scaling()

    def _selection_rule(self) -> str:
        summary, opening = self.findings.summary, "For the methods that fit single cells,"
        candidates = f"perturbed in at least {counted(summary['min_cells'], 'cell')}, ribosomal ones aside"
        if summary["genes_listed"]:
            return f"{opening} {summary['genes']:,} genes were taken as listed."
        if selection.LOW_VARIANCE not in set(self.findings.selection.get("reason", [selection.LOW_VARIANCE])):
            return f"{opening} all {summary['genes']:,} usable genes were taken that were {candidates}."
        return (
            f"{opening} the {summary['genes']:,} genes with the highest variance in the controls were "
            f"selected among those {candidates}."
        )

    def _scaling(self) -> str:
        summary, controls = self.findings.summary, "the controls"
        if summary["batch_key"]:
            controls += f" of each of the {counted(summary['batches'], 'batch')} in “{summary['batch_key']}”"
        layer = summary["values_layer"]
        return {
            "normalised": "Raw counts were scaled to the median cell's total, log1p-transformed and z-scored "
            f"against {controls}.",
            "z-scored": f"The values in {layer} were z-scored against {controls}.",
        }.get(summary["values"], f"The values in {layer} were used as they are.")

    def omissions(self) -> Iterator[Omission]:
        findings, summary = self.findings, self.findings.summary
        if cause := findings.failures.get("square view"):
            yield Omission("The paper's study", cause)
        if findings.screen is None:
            return
        unnamed = [why.replace("knockdown", findings.noun) for why in _NEVER_CANDIDATES]
        for why, genes in unselected_genes(findings).items():
            what = f"{counted(len(genes), 'gene')}, from the paper's study only"
            yield Omission(what, why, [] if why in unnamed else genes)
        if unsplit := summary.get("not_split"):
            what = f"{counted(len(unsplit), findings.noun)}, from the held-out scores"
            yield Omission(what, "too few cells or guides to split in two", unsplit)
        if n_thin := summary.get("thin_batches"):
            yield Omission(
                f"The controls of {counted(n_thin, 'batch')}, from the paper's study",
                f"fewer than {FEW_CONTROLS}, so the other batches' controls stand in, and a batch effect "
                "can pass",
            )

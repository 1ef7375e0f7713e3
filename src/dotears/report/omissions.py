"""What a run could not do or did not use, and why."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from dotears._support.wording import counted
from dotears.cells import selection
from dotears.cells.normalise import FEW_CONTROLS
from dotears.methods.registry import WITHOUT_CONTROLS
from dotears.report.findings import Findings

# Genes that were never in the running for the paper's study are thousands, and their names say nothing.
_NEVER_CANDIDATES = (selection.NO_KNOCKDOWN, selection.NOT_LISTED)
_STEPS = {"square view": "The paper's study", WITHOUT_CONTROLS: "The correlation with held-out controls"}


@dataclass(frozen=True)
class Omission:
    """One line of the section "Left out"."""

    what: str
    why: str
    names: Sequence[str] = ()


def omissions(findings: Findings) -> list[Omission]:
    """Return what is missing from the study, each thing once: results first, then genes and cells."""
    return [*_results(findings), *_effects(findings), *_square_view(findings), *_unmapped(findings)]


def cautions(findings: Findings) -> list[str]:
    """Return what may have bent the results, to be read with the verdict."""
    found = list(findings.summary.get("warnings", []))
    if findings.effects.direction is None:
        found.append("The targets do not show which way the screen pushes. If it activates, swap → and ⊣.")
    unconverged = [
        net.method for net in findings.networks_best_first if net.details.get("converged") is False
    ]
    return found + [
        f"The fit of {method} did not converge, so its edges may change." for method in unconverged
    ]


def names_left_out(findings: Findings) -> dict[str, list[str]]:
    """Return the perturbations and genes without effects, by the words that complete "X was left out"."""
    details = findings.effects.details
    return {
        f"as a {kind} ({why})": names
        for kind, key in (("gene", "genes_left_out"), ("perturbation", "perturbations_left_out"))
        for why, names in details.get(key, {}).items()
    }


def unselected_genes(findings: Findings) -> dict[str, list[str]]:
    """Return the genes that are not in the square view, by the reason."""
    if findings.selection.empty:
        return {}
    dropped = findings.selection[~findings.selection["selected"]]
    return {
        str(why).replace("knockdown", findings.noun): genes.tolist()
        for why, genes in dropped.groupby("reason", observed=True)["gene"]
    }


def _results(findings: Findings) -> Iterator[Omission]:
    for links in (findings.string, *findings.references):
        if links is not None and links.unavailable:
            yield Omission("Evidence" if links.name in links.unavailable else links.name, links.unavailable)
    for name, cause in findings.failures.items():
        yield Omission(_STEPS.get(name, name), cause)
    failed = {
        name: why for name, why in findings.verdict.get("failed", {}).items() if name not in findings.failures
    }
    for cause in dict.fromkeys(failed.values()):
        yield Omission(
            f"Held-out scores of {', '.join(name for name in failed if failed[name] == cause)}", cause
        )
    edges = findings.edges
    if "confidence" in edges and len(edges) and edges["confidence"].isna().all():
        yield Omission("Stability of the edges", "no refits were made.")


def _effects(findings: Findings) -> Iterator[Omission]:
    details = findings.effects.details
    for noun, key in ((findings.noun, "perturbations_left_out"), ("gene", "genes_left_out")):
        for why, names in details.get(key, {}).items():
            if names:
                yield Omission(counted(len(names), noun), why, names)
    for why, n_cells in details.get("cells_left_out", {}).items():
        yield Omission(counted(n_cells, "cell"), why)
    if findings.summary and "cells" in details:
        n_unread = findings.summary["file_cells"] - details["cells"] - sum(details["cells_left_out"].values())
        # The summary may be the square view's, which also loses the cells of targets that are not measured.
        reasons = [why for why in findings.summary["cells_left_out"] if not why.startswith("target")]
        if n_unread > 0:
            yield Omission(counted(n_unread, "cell"), "; ".join(reasons) or "not among those asked for")


def _square_view(findings: Findings) -> Iterator[Omission]:
    screen, summary = findings.screen, findings.summary
    if screen is None:
        return
    unnamed = [why.replace("knockdown", findings.noun) for why in _NEVER_CANDIDATES]
    for why, genes in unselected_genes(findings).items():
        what = f"{counted(len(genes), 'gene')}, from the paper's study only"
        yield Omission(what, why, [] if why in unnamed else genes)
    if unfitted := sorted(set(screen.genes) - set(findings.network.genes)):
        what = f"{counted(len(unfitted), 'gene')}, from {findings.network.method}"
        yield Omission(what, f"it needs each gene's own {findings.noun}", unfitted)
    if unsplit := summary.get("not_split"):
        what = f"{counted(len(unsplit), findings.noun)}, from the held-out scores"
        yield Omission(what, "too few cells or guides to split in two", unsplit)
    if n_thin := summary.get("thin_batches"):
        why = (
            f"fewer than {FEW_CONTROLS}, so the other batches' controls stand in, and a batch effect can pass"
        )
        yield Omission(f"The controls of {counted(n_thin, 'batch')}, from the paper's study", why)


def _unmapped(findings: Findings) -> Iterator[Omission]:
    for links in (findings.string, *findings.references):
        if links is not None and links.unmapped and not links.unavailable:
            what = f"{counted(len(links.unmapped), 'gene')}, from the scores against {links.name}"
            yield Omission(what, "unknown to it", list(links.unmapped))

"""The methods of one run, in words that a paper can take over. What the run did not do goes unsaid."""

import platform
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib import metadata
from pathlib import PurePath
from typing import Any

from dotears import __version__
from dotears._support.wording import counted, listed
from dotears.cells.selection import LOW_VARIANCE
from dotears.core.effects.effects import ERRORS_ESTIMATED, Effects
from dotears.core.effects.statistics import RESPONSE_FDR
from dotears.core.network.network import Network
from dotears.core.square import SquareScreen
from dotears.evidence.string.lookup import StringOptions
from dotears.methods.registry import METHODS
from dotears.report.findings import Findings
from dotears.report.references import Citations

_SOLVERS = {"order": "a search over orders of the genes", "lagrangian": "an augmented Lagrangian"}
_PACKAGES = ("numpy", "scipy", "pandas", "numba", "anndata", "pydeseq2")


@dataclass(frozen=True)
class MethodsText:
    """Paragraphs, and the works that their marks [1], [2], ... stand for."""

    paragraphs: list[str]
    citations: list[str]


def describe_methods(findings: Findings) -> MethodsText:
    """Return what the run did, from its results and from the records of its methods."""
    cite = Citations()
    parts = (_data, _effects, _square_view, _fits, _evidence, _validation, _shortlist, _software)
    paragraphs = [" ".join(part(findings, cite)) for part in parts]
    return MethodsText([text for text in paragraphs if text], cite.listed())


def _data(findings: Findings, cite: Citations) -> Iterator[str]:
    summary, parameters = findings.summary, findings.parameters
    if findings.simulated:
        yield "The data are simulated."
    if not summary:
        return
    downloaded = parameters.get("download") and not parameters.get("file")
    yield (
        f"The screen ({findings.name}){cite('replogle') if downloaded else ''} has "
        f"{counted(summary['file_cells'], 'cell')} and {counted(summary['file_genes'], 'gene')}. Targets "
        f"came from “{summary['target_key']}”, and the controls are {listed(_quoted(summary['control']))}."
    )
    yield from summary.get("notes", [])
    if names := list(findings.conditions.values()):
        yield (
            f"The conditions {listed(_quoted(names))} were analysed together, and each was also fitted by "
            "itself against its own controls."
        )


def _effects(findings: Findings, cite: Citations) -> Iterator[str]:
    effects, noun = findings.effects, findings.noun
    details, (n_perturbations, n_genes) = effects.details, effects.values.shape
    scope = f"The effects of {counted(n_perturbations, noun)} on {counted(n_genes, 'gene')}"
    if "units" not in details:
        yield f"{scope} were given as a table."
        if details.get(ERRORS_ESTIMATED):
            yield "It has no standard errors, so each gene's was estimated from its spread over the rows."
    else:
        yield from _estimation(scope, effects)
    yield (
        f"A gene was said to respond to a{'n' * (noun[0] in 'aeiou')} {noun} at a false discovery rate of "
        f"{RESPONSE_FDR:g} over the genes{cite('fdr')}."
    )


def _estimation(scope: str, effects: Effects) -> Iterator[str]:
    details = effects.details
    controls = "the controls" + (
        f" in each of {details['batches']:,} batches" if details["batches"] > 1 else ""
    )
    if details["counts"]:
        yield f"{scope} were estimated as log2 ratios of the pooled counts to those expected from {controls}."
    else:
        yield f"{scope} were estimated as differences in the mean from {controls}, on the values as given."
    if details["covariates"]:
        yield f"They were adjusted for {listed(_quoted(details['covariates']))}."
    if details["cells_with_several"]:
        yield f"{details['cells_with_several']:,} cells have several perturbations, taken to add up."
    if details["dominant_genes"]:
        yield f"The cells' sizes leave out {listed(details['dominant_genes'])}, which would dominate them."
    if details["reference_genes"]:
        yield "The shift that all genes of a perturbation share was removed."
    scatter = ", and were widened by the scatter between guides" if effects.guide_values is not None else ""
    yield f"Standard errors came from the residuals of the {details['units']}{scatter}."


def _square_view(findings: Findings, cite: Citations) -> Iterator[str]:
    summary = findings.summary
    if findings.screen is None or not summary:
        return
    opening = "For the methods that fit single cells,"
    candidates = (
        f"perturbed in at least {counted(summary['min_cells'], 'cell')}, those named RPL or RPS aside"
    )
    if summary["genes_listed"]:
        yield f"{opening} {summary['genes']:,} genes were taken as listed."
    elif LOW_VARIANCE not in set(findings.selection.get("reason", [LOW_VARIANCE])):
        yield f"{opening} all {summary['genes']:,} usable genes were taken that were {candidates}."
    else:
        yield (
            f"{opening} the {summary['genes']:,} genes with the highest variance in the controls were "
            f"selected among those {candidates}."
        )
    controls = "the controls"
    if summary["batch_key"]:
        controls += f" of each of the {counted(summary['batches'], 'batch')} in “{summary['batch_key']}”"
    layer = summary["values_layer"]
    yield {
        "normalised": f"Raw counts were scaled to the median cell's total, log1p-transformed and z-scored "
        f"against {controls}.",
        "z-scored": f"The values in {layer} were z-scored against {controls}.",
    }.get(summary["values"], f"The values in {layer} were used as they are.")


def _fits(findings: Findings, cite: Citations) -> Iterator[str]:
    networks = findings.networks_best_first
    described = [net for net in networks if net is findings.network or net.method == findings.best_method]
    for network in described:
        yield from _fit(findings, network, cite)
    if others := [network.method for network in networks if network not in described]:
        yield f"The comparison also had {listed([name + cite(name) for name in others])}."


def _fit(findings: Findings, network: Network, cite: Citations) -> Iterator[str]:
    method, settings = METHODS[network.method], network.parameters
    data = "the cells" if method.fit_cells and findings.screen is not None else "the effects"
    purpose = method.summary.replace("knockdown", findings.noun)
    yield f"The method {method.name}{cite(method.name)}, which {purpose}, was fitted to {data}."
    if method.uses_l1 and "l1" in settings:
        if settings["l1"] == "cv":
            yield f"Cross-validation chose the penalty λ = {network.details['l1']:.3g}."
        else:
            yield f"The penalty was λ = {settings['l1']:g}."
    if "solver" in method.settings and "solver" in settings:
        yield f"The solver was {_SOLVERS[settings['solver']]}."
    if restarts := network.details.get("restarts"):
        yield f"The search was restarted {counted(restarts, 'time')}."
    if "hints" in method.settings and settings.get("hints"):
        yield "A list of edges served as a hint, and was trusted as far as the screen bore it out."
    if network.details.get("converged") is False:
        yield "The fit did not converge."


def _evidence(findings: Findings, cite: Citations) -> Iterator[str]:
    if (options := findings.parameters.get("de")) and findings.screen is not None and len(findings.checks):
        yield from _differential_expression(findings.screen, options, cite)
    string, options = findings.string, findings.parameters.get("string", {})
    if string is not None and not string.unavailable:
        source = options.get("source")
        if string.simulated:
            yield "The links labelled STRING are simulated, and do not come from that database."
        elif source in ("api", "bulk"):
            # Another address may serve another version.
            address = f"{source}_url"
            official = options[address] == getattr(StringOptions(), address)
            name = "STRING" + (f" {options['version']}" if official else "") + cite("string")
            yield f"Physical links came from {name}, for taxon {options['species']}."
        elif source:
            yield f"Links came from {PurePath(source).name}, in the format of STRING{cite('string')}."
    if names := [links.name for links in findings.references if not links.unavailable]:
        yield f"Edges were also scored against {listed(_quoted(names))}."


def _differential_expression(
    screen: SquareScreen, options: Mapping[str, Any], cite: Citations
) -> Iterator[str]:
    test = "rank" if screen.counts is None else options["test"]
    how = "a Mann-Whitney rank test of the fitted values"
    if test == "lrt":
        how = f"a negative binomial likelihood-ratio test, with dispersions from PyDESeq2{cite('pydeseq2')}"
    elif test == "pydeseq2":
        how = f"the Wald test of PyDESeq2{cite('pydeseq2')}"
    batches = screen.batch is not None and screen.batch.min() < screen.batch.max()
    within = " within batches" if batches and options["within_batches"] else ""
    yield f"For the paper's scores, perturbed cells were compared with the controls{within} by {how}."
    if test != "rank":
        genes = "all the file's genes" if options["size_factors"] == "all_genes" else "the selected genes"
        yield f"Size factors came from {genes}."
    yield f"Calls were made at a false discovery rate of {options['fdr']:g} over all tests{cite('fdr')}."


def _validation(findings: Findings, cite: Citations) -> Iterator[str]:
    if (options := findings.parameters.get("trust")) and findings.verdict.get("held_out"):
        by_guide = findings.parameters.get("screen", {}).get("split_by") == "guide"
        yield (
            f"Each {findings.noun}'s {'guides' if by_guide else 'cells'} were split in two. Each method was "
            f"fitted on one half, its strongest edges (at most {options['edges_per_gene']:g} per gene) were "
            "scored on the other half's effects, and the halves were swapped. The effects counted as real if "
            "the targets moved as predicted more often than with shuffled labels. Directions were tested "
            "against a coin, and directness against a table of as many of the strongest effects. Specificity "
            f"was tested against {options['shuffles']:,} rewired networks. Each question was judged at a "
            f"family-wise error rate of {options['level']:g} over the methods."
        )
    if "resamples" in findings.edges and findings.edges["resamples"].any():
        refits = counted(int(findings.edges["resamples"].max()), "refit")
        yield f"The stability of the edges of {findings.network.method} came from {refits} to half the data."


def _shortlist(findings: Findings, cite: Citations) -> Iterator[str]:
    shortlist = findings.shortlist
    if shortlist.empty:
        return
    rules = {
        "had the predicted sign": True,
        "stood out among all pairs": True,
        "showed in each half of the cells": shortlist["held_out"].all(),
        "did not rest on one of several guides": shortlist["guides"].notna().any(),
    }
    yield (
        f"An edge of {findings.best_method} was shortlisted if it was probably direct, and its effect "
        f"{listed([rule for rule, applies in rules.items() if applies])}."
    )


def _software(findings: Findings, cite: Citations) -> Iterator[str]:
    versions = [f"{name} {metadata.version(name)}" for name in _PACKAGES]
    yield (
        f"The software was dotears {__version__}, an independent implementation of the paper"
        f"{cite('dotears')}, on Python {platform.python_version()} with {listed(versions)}."
    )


def _quoted(names: Sequence[str]) -> list[str]:
    return [f"“{name}”" for name in names]

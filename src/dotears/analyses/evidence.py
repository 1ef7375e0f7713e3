"""What a network is compared with: differential expression, STRING and the user's own lists of edges."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

from dotears._support.wording import counted, listed, quoted
from dotears.analyses.blocks import Column
from dotears.analyses.record import FALSE_DISCOVERY_RATE, Analysis, Cite, Omission
from dotears.core.square import SquareScreen
from dotears.evidence.links import Links
from dotears.evidence.string.files import REGULATORY
from dotears.evidence.string.lookup import StringOptions

log = logging.getLogger(__name__)

_NO_STRING = Links("STRING", unavailable="STRING was not asked.")
_SAME_LIST = 0.9  # share of the shorter list's pairs; a filtered or extended copy is still the same list
_PYDESEQ2 = (
    "Muzellec, Teleńczuk, Cabeli and Andreux (2023). PyDESeq2: a python package for bulk RNA-seq "
    "differential expression analysis. Bioinformatics 39, btad547."
)
_STRING = (
    "Szklarczyk et al. (2023). The STRING database in 2023: protein-protein association networks and "
    "functional enrichment analyses for any sequenced genome of interest. Nucleic Acids Research 51, D638."
)
_STRING_REGULATORY = (
    "Szklarczyk et al. (2025). The STRING database in 2025: protein networks with directionality of "
    "regulation. Nucleic Acids Research 53, D730."
)


@dataclass(frozen=True, eq=False)
class Evidence:
    """What a network is compared with: differential expression, STRING and the user's edge lists."""

    de: pd.DataFrame | None = None
    string: Links | None = None
    references: Sequence[Links] = ()


class OutsideEvidence(Analysis):
    """The table of differential expression, and where the known links came from."""

    name = "evidence"
    title = "Evidence"

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"tables/differential_expression.csv": self.findings.de}

    def metrics(self) -> dict[str, Any]:
        string = self.findings.string
        return {"string": string and {"unavailable": string.unavailable, "unmapped": string.unmapped}}

    def methods(self, cite: Cite) -> Iterator[str]:
        findings = self.findings
        if (options := findings.parameters.get("de")) and findings.screen is not None and len(findings.de):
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
                name = "STRING" + (f" {options['version']}" if official else "") + cite(_STRING)
                yield f"Physical links came from {name}, for taxon {string.taxon}."
            elif source:
                yield f"Links came from {PurePath(source).name}, in the format of STRING{cite(_STRING)}."
        names = [links.name for links in findings.references if not links.unavailable]
        if REGULATORY in names:
            names.remove(REGULATORY)
            yield (
                f"Directions were compared with STRING's regulatory network{cite(_STRING_REGULATORY)}, at a "
                "score of 0.4 or more."
            )
        if names:
            yield f"Edges were also scored against {listed(quoted(names))}."

    def omissions(self) -> Iterator[Omission]:
        for links in filter(None, (self.findings.string, *self.findings.references)):
            if links.unavailable:
                yield Omission(
                    "Evidence" if links.name in links.unavailable else links.name, links.unavailable
                )
            elif links.unmapped:
                what = f"{counted(len(links.unmapped), 'gene')}, from the scores against {links.name}"
                yield Omission(what, "unknown to it", list(links.unmapped))


def _differential_expression(screen: SquareScreen, options: Mapping[str, Any], cite: Cite) -> Iterator[str]:
    test = "rank" if screen.counts is None else options["test"]
    how = "a Mann-Whitney rank test of the fitted values"
    if test == "lrt":
        how = f"a negative binomial likelihood-ratio test, with dispersions from PyDESeq2{cite(_PYDESEQ2)}"
    elif test == "pydeseq2":
        how = f"the Wald test of PyDESeq2{cite(_PYDESEQ2)}"
    batches = screen.batch is not None and screen.batch.min() < screen.batch.max()
    within = " within batches" if batches and options["within_batches"] else ""
    yield f"For the paper's scores, perturbed cells were compared with the controls{within} by {how}."
    if test != "rank":
        genes = "all the file's genes" if options["size_factors"] == "all_genes" else "the selected genes"
        yield f"Size factors came from {genes}."
    rate = f"a false discovery rate of {options['fdr']:g}"
    yield f"Calls were made at {rate} over all tests{cite(FALSE_DISCOVERY_RATE)}."


def annotate_edges(edges: pd.DataFrame, evidence: Evidence) -> pd.DataFrame:
    """Return `edges` with the evidence for each. What could not be judged is missing, never 0 or False.

    - `de_causal` (the target responds to the source's knockdown), with `de_log2_fold_change` and `de_padj`.
    - `de_anticausal` (the source responds to the target's), with `de_reverse_padj`.
    - `string_score`: 0 where STRING knows both genes and has no link.
    - `in_NAME` for each reference; for a directed one in the edge's direction, beside `reversed_in_NAME`.

    The yes-or-no columns have pandas' nullable `boolean` type.
    """
    forward = pd.MultiIndex.from_frame(edges[["source", "target"]].astype(object))
    backward = forward.swaplevel()

    def called(values: np.ndarray) -> Any:
        return pd.arrays.BooleanArray(values > 0, np.isnan(values))

    de = evidence.de
    columns = {
        "de_causal": called(de_at(forward, de, "significant")),
        "de_log2_fold_change": de_at(forward, de, "log2_fold_change"),
        "de_padj": de_at(forward, de, "padj"),
        "de_anticausal": called(de_at(backward, de, "significant")),
        "de_reverse_padj": de_at(backward, de, "padj"),
        "string_score": links_at(forward, evidence.string or _NO_STRING),
    }
    for name, links in _named_references(evidence):
        columns[f"in_{name}"] = called(links_at(forward, links))
        if links.directed:
            columns[f"reversed_in_{name}"] = called(links_at(backward, links))
    return edges.assign(**columns)


def evidence_columns(edges: pd.DataFrame) -> list[Column]:
    """Return the page's columns for what `annotate_edges` added from STRING and the references."""
    references = [key for key in edges.columns if key.startswith("in_")]
    return [
        Column(("string_score",), "STRING", "number", "Its score for a physical link.", "0 to 1"),
        *(Column((key,), f"In {key.removeprefix('in_')}", "flag") for key in references),
    ]


def without_hint(references: Sequence[Links], hint: Links | None) -> list[Links]:
    """Return the references that are not the hint, since what guided a fit is no evidence for it."""
    hinted = set() if hint is None else _pairs(hint)
    kept = []
    for reference in references:
        pairs = _pairs(reference)
        if (shared := len(pairs & hinted)) and shared >= _SAME_LIST * min(len(pairs), len(hinted)):
            log.warning("%s served as a hint for the fit, so it is not used as evidence.", reference.name)
        else:
            kept.append(reference)
    return kept


def _pairs(links: Links) -> set[frozenset[str]]:
    return set(map(frozenset, zip(links.pairs["source"], links.pairs["target"], strict=True)))


def supports_among(genes: Sequence[str], evidence: Evidence, string_above: float) -> list["Support"]:
    """Return each kind of evidence as matrices over these genes."""
    index = pd.Index(genes)
    de = from_de(index, evidence.de)
    string = from_links("STRING", index, evidence.string or _NO_STRING, string_above)
    references = [from_links(name, index, links) for name, links in _named_references(evidence)]
    return [de, string, from_either(de, string), *references]


def _named_references(evidence: Evidence) -> Iterator[tuple[str, Links]]:
    """Yield the references by name, numbered where a name is taken, so that none is lost."""
    taken = {"DE", "STRING", "either"}
    for links in evidence.references:
        name, number = links.name, 1
        while name in taken:
            number += 1
            name = f"{links.name}_{number}"
        taken.add(name)
        yield name, links


@dataclass(frozen=True, eq=False)
class Support:
    """One kind of evidence, gene × gene."""

    name: str
    true: np.ndarray  # row → column; symmetric unless `directed`
    known: np.ndarray  # where `true` is an answer, and not just the lack of one
    directed: bool = False
    unavailable: str | None = None  # why nothing is known
    caveat: str = ""

    @cached_property
    def pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """The pairs above the diagonal that are judged in some direction, and those supported in one."""
        return np.triu(self.known | self.known.T), np.triu(self.true | self.true.T)


def de_at(pairs: pd.MultiIndex, de: pd.DataFrame | None, column: str) -> np.ndarray:
    """Return a column of differential expression for each (knockdown, gene); NaN where there was no test."""
    if de is None or de.empty or column not in de:
        return np.full(len(pairs), np.nan)
    tests = pd.MultiIndex.from_frame(de[["knockdown", "gene"]].astype(object))
    return pd.Series(_where_tested(de, column), index=tests).reindex(pairs).to_numpy()


def links_at(pairs: pd.MultiIndex, links: Links) -> np.ndarray:
    """Return the score of each (source, target): 0 without a link, and NaN where the list cannot say."""
    scores = links.pairs.astype({"source": object, "target": object}).set_index(["source", "target"])["score"]
    ways = [pairs] if links.directed else [pairs, pairs.swaplevel()]
    found = np.max([scores.reindex(way, fill_value=0.0).to_numpy(float) for way in ways], axis=0)
    unknown = pairs.isin(links.unmapped, level=0) | pairs.isin(links.unmapped, level=1)
    return np.where(unknown | bool(links.unavailable), np.nan, found)


def _where_tested(de: pd.DataFrame, column: str) -> np.ndarray:
    return np.where(de["padj"].isna(), np.nan, de[column].to_numpy(dtype=float))


def _link_matrix(genes: pd.Index, links: Links) -> np.ndarray:
    """Return the links' scores; 0 without a link, and NaN on the diagonal and where the list cannot say."""
    scores = _spread(genes, links.pairs["source"], links.pairs["target"], links.pairs["score"].to_numpy(), 0)
    unknown = genes.isin(links.unmapped) | bool(links.unavailable)
    scores[unknown] = scores[:, unknown] = np.nan
    return scores if links.directed else np.maximum(scores, scores.T)


def from_de(genes: pd.Index, de: pd.DataFrame | None) -> Support:
    """Return which genes respond to which knockdowns."""
    calls = np.full((len(genes), len(genes)), np.nan)
    if de is not None and not de.empty:
        calls = _spread(genes, de["knockdown"], de["gene"], _where_tested(de, "significant"), np.nan)
    known = ~np.isnan(calls)
    cause = (
        "differential expression was not run." if de is None else "no pair of these genes could be tested."
    )
    untested = (~known.any(axis=1)).sum()
    caveat = f"{untested} of the genes have no tested knockdown." if untested else ""
    return Support("DE", calls == 1, known, True, None if known.any() else cause, caveat)


def from_links(name: str, genes: pd.Index, links: Links, above: float = 0) -> Support:
    """Return which pairs a list links with a score above `above`."""
    scores = _link_matrix(genes, links)
    known = ~np.isnan(scores)
    cause = links.unavailable or f"{name} knows fewer than two of these genes."
    unmapped = genes.isin(links.unmapped).sum()
    caveats = [f"The {name} links are simulated."] if links.simulated else []
    caveats += (
        [f"{name} does not know {unmapped} of the genes, whose pairs are left out."] if unmapped else []
    )
    return Support(
        name, scores > above, known, links.directed, None if known.any() else cause, " ".join(caveats)
    )


def from_either(first: Support, second: Support) -> Support:
    """Return the pairs that either supports, among those that both can judge: other hits would flatter."""
    known = first.pairs[0] & second.pairs[0]
    true = (first.pairs[1] | second.pairs[1]) & known
    cause = first.unavailable or second.unavailable or "no pair can be judged by both kinds of evidence."
    caveat = " ".join(filter(None, [first.caveat, second.caveat]))
    return Support("either", true | true.T, known | known.T, False, None if known.any() else cause, caveat)


def _spread(
    genes: pd.Index, rows: pd.Series, columns: pd.Series, values: np.ndarray, fill: float
) -> np.ndarray:
    matrix = np.full((len(genes) + 1, len(genes) + 1), fill, dtype=float)
    matrix[genes.get_indexer(rows), genes.get_indexer(columns)] = values  # other genes land at -1
    np.fill_diagonal(matrix, np.nan)
    return matrix[:-1, :-1]

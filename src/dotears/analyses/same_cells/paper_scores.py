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

from dotears.analyses.support import Support, de_at, from_de, from_either, from_links, links_at
from dotears.analyses.truth import average_precision
from dotears.core.network.network import Network
from dotears.evidence.links import Links

THRESHOLDS = (0.2, 0.1, 0.05)
_CONFIDENT = 0.7  # the STRING score above which the curves count a link
_CURVE_POINTS = 400
_NO_STRING = Links("STRING", unavailable="STRING was not asked.")


@dataclass(frozen=True, eq=False)
class Evidence:
    """What a network is compared with: differential expression, STRING and the user's edge lists."""

    de: pd.DataFrame | None = None
    string: Links | None = None
    references: Sequence[Links] = ()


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
        supports = _supports(_square_genes(network), evidence, string_above=0)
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


def _supports(genes: Sequence[str], evidence: Evidence, string_above: float) -> list[Support]:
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
        for support in _supports(_square_genes(network), evidence, _CONFIDENT):
            judged, true = support.pairs
            yield method, network, support, strengths[judged], true[judged]


def _note(cause: str, support: Support, network: Network) -> str:
    if support.unavailable:
        return f"Unavailable: {support.unavailable}"
    unweighted = "" if network.weighted else "The edges have no weights, so no threshold or ranking applies."
    return " ".join(filter(None, [cause, support.caveat, unweighted]))

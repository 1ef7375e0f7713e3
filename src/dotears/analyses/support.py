"""Each kind of evidence as matrices over a network's genes: what it supports, and what it can judge."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from dotears.evidence.links import Links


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

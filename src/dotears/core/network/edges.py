"""Choosing and ranking the edges of a matrix of weights, source × target."""

from collections.abc import Iterator, Mapping, Sequence
from numbers import Integral, Real
from typing import Protocol

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from dotears._support.errors import InputError

LIKELY = 0.5  # an edge is listed if it is more likely than not
SURE = 0.9  # edges from this probability on are ranked by size and specificity
_SMALLEST_ADVISED = 0.1  # as a threshold
_BLOCK_ENTRIES = 2**21  # at a time, so that a genome-wide matrix is never copied

Groups = Mapping[str, Sequence[str]]


class Weighted(Protocol):
    """A matrix of weights, and how it is to be read."""

    @property
    def weights(self) -> pd.DataFrame:
        """The weights, source × target."""

    @property
    def weighted(self) -> bool:
        """Whether the entries are sizes, and not only marks."""

    @property
    def direct(self) -> bool:
        """Whether the entries are direct effects."""


def check_threshold(threshold: float) -> None:
    """Refuse a threshold that is negative or no number."""
    if not (isinstance(threshold, Real) and threshold >= 0):
        raise InputError(f"The threshold is compared with |weight|, so give 0 or more, not {threshold}.")


def count_edges(
    weights: pd.DataFrame, log_odds: pd.DataFrame | None, threshold: float = 0.0, groups: Groups | None = None
) -> int:
    """Return the number of rows that `Network.edges` would have, without making them."""
    if log_odds is not None and groups:
        edges = _pairs(weights, log_odds, threshold, LIKELY)
        return int(_with_groups(edges, log_odds, groups)["leads"].sum())
    return sum(int(np.count_nonzero(kept)) for _, kept in _kept_blocks(weights, log_odds, threshold, LIKELY))


def strongest_first(weights: pd.DataFrame, threshold: float, top: int | None = None) -> pd.DataFrame:
    """Return the edges of a network without probabilities, by the size of their weights."""
    array = weights.to_numpy()

    def ranked(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        keys, near = -np.abs(array[rows, columns]), np.arange(len(rows))
        if top is not None and top < len(rows):
            near = np.flatnonzero(keys <= np.partition(keys, top)[top])
        order = near[np.argsort(keys[near], kind="stable")[:top]]
        return np.stack([rows[order], columns[order]])

    found = [np.empty((2, 0), dtype=np.intp)]
    for start, kept in _kept_blocks(weights, None, threshold, 0):
        rows, columns = np.nonzero(kept)
        found.append(np.stack([rows + start, columns]) if top is None else ranked(rows + start, columns))
    rows, columns = ranked(*np.hstack(found))
    return pd.DataFrame(
        {"source": weights.index[rows], "target": weights.columns[columns], "weight": array[rows, columns]}
    )


def ranked_for_the_bench(
    weights: pd.DataFrame, log_odds: pd.DataFrame, shifts: pd.Series, groups: Groups, min_probability: float
) -> pd.DataFrame:
    """Return every source's edges: the sure ones by size × specificity, and then the others by probability.

    An edge's size is the direct effect of its source's perturbation. Its specificity is its share of the
    squared sizes of all the target's likely edges, among which a group's edge counts once. The column
    `leads` is False in the further rows of a group's edge, and `log_odds` ranks where probabilities tie.
    """
    edges = _with_groups(_pairs(weights, log_odds, 0, min(min_probability, LIKELY)), log_odds, groups)
    size = (edges["weight"] * shifts.fillna(1).to_numpy()[edges["row"]]).abs()
    counted = size**2 * (edges["leads"] & (edges["log_odds"] > 0))
    score = size**3 / counted.groupby(edges["column"]).transform("sum")
    sure = edges["log_odds"] >= logit(SURE)
    edges = edges.iloc[np.lexsort([-size, -edges["log_odds"], -score.where(sure, -1)])]
    return edges[edges["log_odds"] > logit(min_probability)]


def within_fdr(edges: pd.DataFrame, fdr: float) -> pd.DataFrame:
    """Return the most probable edges whose expected share of false ones is at most `fdr`, in their order."""
    chance_false = expit(-edges["log_odds"].sort_values(ascending=False, kind="stable"))
    return edges[(chance_false.expanding().mean() <= fdr).reindex(edges.index)]


def _pairs(weights: pd.DataFrame, log_odds: pd.DataFrame, threshold: float, least: float) -> pd.DataFrame:
    """Return a row for each pair with a probability above `least`, with its `row` and `column`."""
    found = [np.empty((0, 2), dtype=np.intp)]
    for start, kept in _kept_blocks(weights, log_odds, threshold, least):
        found.append(np.argwhere(kept) + (start, 0))
    rows, columns = np.vstack(found).T
    odds = log_odds.to_numpy()[rows, columns].astype(float)
    edges = {"source": weights.index[rows], "target": weights.columns[columns]}
    edges |= {"weight": weights.to_numpy()[rows, columns], "probability": expit(odds)}
    return pd.DataFrame(edges | {"log_odds": odds, "row": rows, "column": columns})


def _with_groups(edges: pd.DataFrame, log_odds: pd.DataFrame, groups: Groups) -> pd.DataFrame:
    """Add `acts_with` and `leads`. Members with the same log odds have one edge together."""
    acts_with, leads = np.full(len(edges), "", dtype=object), np.ones(len(edges), dtype=bool)
    array, columns, targets = log_odds.to_numpy(), edges["column"].to_numpy(), edges["target"].to_numpy()
    by_source, odds = edges.groupby("source").indices, edges["log_odds"].to_numpy()
    for members in groups.values():
        rows, names = log_odds.index.get_indexer(members), np.array(members, dtype=object)
        for member in by_source.keys() & set(members):
            own = by_source[member]
            agrees = (array[np.ix_(rows, columns[own])] == odds[own]) & (names[:, None] != targets[own])
            for edge, has_it in zip(own, agrees.T, strict=True):
                sources = names[has_it]
                leads[edge] = sources[0] == member
                acts_with[edge] = ", ".join(name for name in sources if name != member)
    return edges.assign(acts_with=acts_with, leads=leads)


def may_be_undirected(network: Weighted) -> bool:
    """Return whether a pair that is joined both ways is one undirected edge, and not a loop.

    That is so where a method only marks edges, and where its weights are associations, the same both ways.
    """
    if (network.weighted and network.direct) or not network.weights.index.equals(network.weights.columns):
        return False
    array = network.weights.to_numpy()
    mirrored = (
        np.allclose(*pair, rtol=1e-9, atol=0, equal_nan=True) for pair in zip(array, array.T, strict=True)
    )
    return not network.weighted or all(mirrored)


def merge_undirected(edges: pd.DataFrame, network: Weighted) -> pd.DataFrame:
    """Return the edges with one row for each undirected pair, and a column `undirected`."""
    if not may_be_undirected(network):
        return edges.assign(undirected=False).reset_index(drop=True)
    genes = network.weights.index
    sources, targets = genes.get_indexer(edges["source"]), genes.get_indexer(edges["target"])
    undirected = network.weights.to_numpy()[targets, sources] != 0
    return edges.assign(undirected=undirected)[~undirected | (sources < targets)].reset_index(drop=True)


def check_size(weights: pd.DataFrame, log_odds: pd.DataFrame | None, threshold: float, most: int) -> None:
    """Refuse to export more than `most` edges, which a dense genome-wide matrix has, and name a threshold."""
    if weights.size <= most or (n_edges := count_edges(weights, log_odds, threshold)) <= most:
        return
    enough = max(threshold, _SMALLEST_ADVISED)
    while count_edges(weights, log_odds, enough) > most:
        enough *= 2
    raise InputError(
        f"The network has {n_edges:,} edges, and this form holds {most:,}. Give a threshold of {enough:g} or "
        "more, or save it as .npz."
    )


def _kept_blocks(
    weights: pd.DataFrame, log_odds: pd.DataFrame | None, threshold: float, min_probability: float
) -> Iterator[tuple[int, np.ndarray]]:
    """Yield the first row of each block of rows, and the mask of the block's edges."""
    check_threshold(threshold)
    array, own = weights.to_numpy(), weights.columns.get_indexer(weights.index)
    step = max(1, _BLOCK_ENTRIES // max(1, array.shape[1]))
    for start in range(0, len(array), step):
        block = slice(start, start + step)
        kept = np.abs(array[block]) > threshold
        if log_odds is not None:
            kept &= log_odds.to_numpy()[block] > logit(min_probability)
        measured = np.flatnonzero(own[block] >= 0)
        kept[measured, own[block][measured]] = False
        yield start, kept


def check_cuts(has_probabilities: bool, fdr: float | None, min_probability: float, top: int | None) -> None:
    """Refuse arguments of `Network.edges` that make no sense."""
    for name, share in (("fdr", 0 if fdr is None else fdr), ("min_probability", min_probability)):
        if not (isinstance(share, Real) and 0 <= float(share) <= 1):
            raise InputError(f"`{name}` lies between 0 and 1, such as 0.05 for 5%. This is {share!r}.")
    if fdr is not None and not has_probabilities:
        raise InputError(
            "A false discovery rate needs probabilities, and this network has none. "
            'Fit with method="posterior", or give `threshold`.'
        )
    if top is not None and not (isinstance(top, Integral) and top >= 0):
        raise InputError(f"`top` is a number of edges, not {top!r}.")

"""Shuffled networks in which every gene keeps its numbers of incoming and outgoing edges.

Relabelling genes would be too easy to beat: any method finds the knockdowns that move everything and the
genes that respond to everything. Here they keep their edges, and only their partners are left to chance.
"""

import numpy as np

from dotears._support.compiling import compiled

_SWAPS_PER_EDGE = 3
_DISCARDED = 20  # the first networks still resemble the fitted one


@compiled
def rewired_hits(
    sources: np.ndarray,
    targets: np.ndarray,
    kinds: np.ndarray,
    allowed: np.ndarray,
    hit: np.ndarray,
    tiers: np.ndarray,
    shuffles: int,
    seed: int,
) -> np.ndarray:
    """Return for each shuffled network how many of its edges are marked in `hit`, kind × source × node.

    The nodes start with the sources. Two edges trade targets unless that would join a pair that is joined
    already, or one that is not `allowed` (source × node, the same both ways, with an empty diagonal). The
    proposal is symmetric, so all reachable networks are equally likely.

    Their sources must share a tier in `tiers[0]`, or their targets one in `tiers[1]`. Otherwise a single
    stress response would beat chance, by pairing the strongest knockdowns with the most responsive genes.
    """
    np.random.seed(seed)  # noqa: NPY002  (numba's own state, one per thread)
    n_edges = len(sources)
    targets = targets.copy()
    taken = (~allowed).astype(np.int8)  # by the lower number of a pair first, which is always a source's
    hits = 0
    for edge in range(n_edges):
        a, b = sources[edge], targets[edge]
        taken[min(a, b), max(a, b)] += 1
        hits += hit[kinds[edge], a, b]
    counts = np.empty(_DISCARDED + shuffles, dtype=np.int64)
    for shuffle in range(len(counts)):
        for _ in range(_SWAPS_PER_EDGE * n_edges):
            first, second = divmod(int(np.random.random() * n_edges * n_edges), n_edges)  # noqa: NPY002
            a, b, c, d = sources[first], targets[first], sources[second], targets[second]
            if tiers[0, a] != tiers[0, c] and tiers[1, b] != tiers[1, d]:
                continue
            if taken[min(a, d), max(a, d)] or taken[min(c, b), max(c, b)]:
                continue
            taken[min(a, b), max(a, b)] -= 1
            taken[min(c, d), max(c, d)] -= 1
            taken[min(a, d), max(a, d)] += 1
            taken[min(c, b), max(c, b)] += 1
            targets[first], targets[second] = d, b
            hits += hit[kinds[first], a, d] - hit[kinds[first], a, b]
            hits += hit[kinds[second], c, b] - hit[kinds[second], c, d]
        counts[shuffle] = hits
    return counts[_DISCARDED:]

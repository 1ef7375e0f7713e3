"""The pairs that are fitted jointly, and the normal site approximations of their priors.

This is expectation propagation (Minka 2001). A site approximation is chosen so that the regression gives its
weight the mean and variance that the true spike-and-slab prior would.
"""

from dataclasses import dataclass, fields, replace
from typing import Literal

import numpy as np

from dotears.methods.posterior.evidence import WeightEvidence, bounded_exp

_ENTER, _LEAVE = -3.5, -5.0  # the log odds at which a pair becomes a candidate, and stops being one
_MOST_PARENTS = 48  # candidates of one gene; the weakest beyond them are judged one at a time
_LEAST_VARIANCE = 1e-6  # of a weight, over that of its estimate
_LEAST_PRECISION = 0.05  # of a site approximation, over the slab's
_STEPS = (0.05, 0.7)  # the shortest and the longest share of the way that a gene goes in one round
_SHORTEN, _LENGTHEN = 0.5, 1.05

Leaving = Literal["for want of room", "if unlikely", "never"]  # when a pair stops being a candidate


@dataclass(frozen=True, eq=False)
class Candidates:
    """One value for each pair, sorted by gene and then by source."""

    gene: np.ndarray
    source: np.ndarray
    weight: np.ndarray
    precision: np.ndarray  # of the site approximation
    shift: np.ndarray  # its precision × mean
    probability: np.ndarray
    alone: np.ndarray  # the probability that ignores the reverse edge
    move: np.ndarray  # where the weight last wanted to go, in standard errors

    def of_genes(self, genes: np.ndarray) -> tuple["Candidates", np.ndarray]:
        """Return the candidates of these sorted genes, which are then numbered from 0, and their places."""
        first, last = np.searchsorted(self.gene, [genes[0], genes[-1] + 1])
        places = first + np.flatnonzero(np.isin(self.gene[first:last], genes))
        part = self.take(places)
        return replace(part, gene=np.searchsorted(genes, part.gene)), places

    def take(self, places: np.ndarray) -> "Candidates":
        """Return the candidates at these places."""
        return Candidates(*(getattr(self, each.name)[places] for each in fields(self)))


@dataclass(frozen=True, eq=False)
class Judged:
    """What a round made of every pair of a block, as gene × source arrays."""

    mean: np.ndarray  # what the data and the other weights say of the weight
    variance: np.ndarray
    centre: np.ndarray | float  # of the slab
    slab: np.ndarray
    evidence: WeightEvidence
    prior_log_odds: np.ndarray
    log_odds: np.ndarray
    probability: np.ndarray
    lift: np.ndarray  # the part of the log odds that is due to the reverse edge


def no_candidates() -> Candidates:
    """Return the state before the first round."""
    return Candidates(*np.zeros((2, 0), dtype=np.int64), *np.zeros((6, 0)))


def first_steps(n_genes: int) -> np.ndarray:
    """Return how far each gene goes in the first round."""
    return np.full(n_genes, _STEPS[1])


def updated(old: Candidates, parts: list[Candidates], blocks: list[np.ndarray]) -> Candidates:
    """Return the candidates, with those of some blocks of genes replaced by `parts`."""
    parts = [replace(part, gene=genes[part.gene]) for part, genes in zip(parts, blocks, strict=True)]
    parts.append(old.take(np.flatnonzero(~np.isin(old.gene, np.concatenate(blocks)))))
    new = Candidates(*(np.concatenate([getattr(p, each.name) for p in parts]) for each in fields(Candidates)))
    return new.take(np.argsort(new.gene, kind="stable"))


def advance(
    old: Candidates,
    solved: np.ndarray,
    judged: Judged,
    steps: np.ndarray,
    leaving: Leaving,
    hidden: np.ndarray,
) -> tuple[Candidates, np.ndarray, np.ndarray]:
    """Return the next candidates, each gene's next step, and how far each gene's probabilities moved.

    `solved` holds the regression's weights for the old candidates. A gene whose weights swing back and forth
    takes shorter steps. The `hidden` sources are no candidates, since no row tells their weights well enough.
    """
    at = old.gene, old.source
    changes = np.abs(judged.probability[at] - old.probability)
    move = (solved - old.weight) / np.sqrt(judged.variance[at])
    turned = np.bincount(old.gene, move * old.move, len(steps)) < 0
    steps = np.clip(steps * np.where(turned, _SHORTEN, _LENGTHEN), *_STEPS)

    gene, source = new = _chosen(np.where(hidden, -np.inf, judged.log_odds), at, leaving)
    n_sources = judged.mean.shape[1]
    keys, old_keys = gene * n_sources + source, old.gene * n_sources + old.source
    _, now, before = np.intersect1d(keys, old_keys, assume_unique=True, return_indices=True)
    step = steps[gene]
    mean, variance, chance, size, posterior_variance = (
        each[new].astype(float)
        for each in (
            judged.mean,
            judged.variance,
            judged.probability,
            judged.evidence.size,
            judged.evidence.posterior_variance,
        )
    )

    # Go part of the way from the moments that the old site approximation gives to those of the true prior.
    spread = np.clip(
        chance * (posterior_variance + (1 - chance) * size**2), _LEAST_VARIANCE * variance, variance
    )
    aim, aim_variance = step * chance * size, step * spread
    share = (1 - step[now]) / (old.precision[before] + 1 / variance[now])
    aim[now] += share * (old.shift[before] + mean[now] / variance[now])
    aim_variance[now] += share
    # A doubtful edge would get a flat, sloping site approximation, down which collinear weights run away
    # together.
    firm = np.abs(mean - aim) / (variance * np.maximum(np.abs(size), np.sqrt(variance)))
    precision = np.maximum(1 / aim_variance - 1 / variance, firm)
    precision = np.maximum(precision, _LEAST_PRECISION / (judged.slab[new] + size**2))
    shift = aim * (precision + 1 / variance) - mean / variance

    # A newcomer starts at 0: judged alone, several of them would each claim the same response.
    weight, moved = np.zeros((2, len(gene)))
    weight[now] = old.weight[before] + step[now] * (solved[before] - old.weight[before])
    moved[now] = move[before]
    alone = 1 / (1 + bounded_exp(judged.lift[new] - judged.log_odds[new]).astype(float))
    change = np.bincount(old.gene, changes, len(steps)) + np.bincount(
        np.delete(gene, now), np.delete(chance, now), len(steps)
    )
    return Candidates(gene, source, weight, precision, shift, chance, alone, moved), steps, change


def _chosen(
    log_odds: np.ndarray, old: tuple[np.ndarray, np.ndarray], leaving: Leaving
) -> tuple[np.ndarray, np.ndarray]:
    """Return the genes and sources of the likeliest pairs. The old ones have a head start."""
    rank = log_odds.copy()
    rank[old] += _ENTER - _LEAVE
    if leaving != "if unlikely":
        rank[old] = np.maximum(rank[old], np.inf if leaving == "never" else _ENTER + 1e-3)
    gene, source = np.divmod(np.flatnonzero(rank > _ENTER), rank.shape[1])
    within_room = np.arange(len(gene)) - np.searchsorted(gene, gene) < _MOST_PARENTS
    if within_room.all():
        return gene, source
    kept = np.sort(np.lexsort((-rank[gene, source], gene))[within_room])
    return gene[kept], source[kept]

"""Each pair's probability from its evidence and its prior, and the sums from which the prior learns."""

from dataclasses import dataclass

import numpy as np

from dotears.methods.posterior.candidates import Judged
from dotears.methods.posterior.covariance import N_TIERS
from dotears.methods.posterior.evidence import bounded_exp, weigh
from dotears.methods.posterior.prior import Prior, Tally

Positions = tuple[np.ndarray, np.ndarray]  # genes and sources


@dataclass(frozen=True, eq=False)
class Pairs:
    """What the prior may know of the pairs of a block of genes with every source."""

    genes: np.ndarray
    own_source: np.ndarray  # of each gene, or -1
    tiered: Positions  # the few that covary between cells. All the others are in the last tiers.
    tiers: np.ndarray
    unmeasured: np.ndarray  # which sources have the last tier, since nothing is known of their covariance
    slopes: np.ndarray | None  # gene × source
    hinted: Positions  # in the user's list
    reversed: Positions  # whose reverse is a candidate
    reverse_alone: np.ndarray  # the probability of that reverse, were it not for this pair


def judge(mean: np.ndarray, variance: np.ndarray, pairs: Pairs, prior: Prior) -> tuple[Judged, Tally]:
    """Return the judgement of gene × source estimates of weights, and its sums."""

    def by_pair(tier: np.ndarray, gene: np.ndarray, source: np.ndarray) -> np.ndarray:
        gene, usual = gene[pairs.genes], np.where(pairs.unmeasured, tier[-1], tier[-2])
        values = np.outer(gene, (source * usual).astype(np.float32))
        values[pairs.tiered] *= tier[pairs.tiers] / tier[-2]
        return values

    slab = by_pair(prior.tier_slab, prior.gene_scale, prior.source_scale)
    centre = 0.0 if pairs.slopes is None else pairs.slopes * prior.slope_share
    evidence = weigh(mean, variance, centre, slab, prior.tails)
    odds = by_pair(prior.tier_odds, prior.gene_factor, prior.source_factor)
    odds[pairs.hinted] *= prior.hint_factor
    lift, log_lift = 1 + pairs.reverse_alone * (prior.reverse_factor - 1), np.zeros_like(odds)
    with_reverse = odds[pairs.reversed] * prior.reverse_factor
    odds[pairs.reversed] *= lift
    log_lift[pairs.reversed] = np.log(lift)
    prior_log_odds = np.log(odds)
    is_source = np.flatnonzero(pairs.own_source >= 0)
    own = is_source, pairs.own_source[is_source]
    prior_log_odds[own], odds[own] = -np.inf, 0
    log_odds = prior_log_odds + evidence.log_bayes_factor
    probability = 1 / (1 + bounded_exp(-log_odds))
    expected = odds / (1 + odds)

    def by_tier(values: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        values = values if weights is None else values * weights
        sums, by_source = np.bincount(pairs.tiers, values[pairs.tiered], N_TIERS), values.sum(axis=0)
        rest = by_source[~pairs.unmeasured].sum(dtype=float) - sums.sum()
        return np.append(sums[:-2], [rest, by_source[pairs.unmeasured].sum(dtype=float)])

    usual_edges = probability * (1 - evidence.strong)
    scaled = usual_edges / np.outer(prior.gene_scale[pairs.genes], prior.source_scale)
    sizes = np.zeros((4, N_TIERS))
    sizes[:2] = by_tier(usual_edges), by_tier(scaled, evidence.usual_size**2 + evidence.usual_variance)
    if pairs.slopes is not None:
        scaled *= pairs.slopes
        sizes[2:] = by_tier(scaled, evidence.usual_size), by_tier(scaled, pairs.slopes)
    null = 1 - probability
    null[own] = 0
    both = probability[pairs.reversed] * pairs.reverse_alone * prior.reverse_factor / lift
    reverse = both + null[pairs.reversed] * pairs.reverse_alone
    by_gene = np.zeros((2, len(prior.gene_factor)))
    by_gene[:, pairs.genes] = probability.sum(axis=1), expected.sum(axis=1)
    tally = Tally(
        by_tier=np.maximum([by_tier(probability), by_tier(expected)], 0),
        by_source=np.array([probability.sum(axis=0), expected.sum(axis=0)], dtype=float),
        by_gene=by_gene,
        hinted=np.array([probability[pairs.hinted].sum(), expected[pairs.hinted].sum()], dtype=float),
        two_way=np.array([both.sum(), np.sum(reverse * with_reverse / (1 + with_reverse))]),
        nulls=np.array([null.sum(), *(np.vdot(null, each) for each in evidence.outliers)], dtype=float),
        sizes=sizes,
    )
    return Judged(
        mean, variance, centre, slab, evidence, prior_log_odds, log_odds, probability, log_lift
    ), tally

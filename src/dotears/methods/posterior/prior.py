"""The spike-and-slab prior of the edges, and how it is learned from the screen."""

from dataclasses import dataclass, fields, replace

import numpy as np
from scipy.special import gammaln

from dotears.methods.posterior.covariance import N_TIERS
from dotears.methods.posterior.equations import Equations
from dotears.methods.posterior.evidence import Tails

_FIRST_PARENTS, _MOST_FIRST_ODDS = 2.0, 0.1  # of a gene; and of a pair, where sources are few
_FIRST_SLAB = 0.1  # if too few effects are clear enough to suggest one
_CLEAR, _FEWEST_CLEAR = 4.0, 5  # in standard errors, and in effects
# Outliers look like weak edges. Without a ceiling they could take the place of all the edges.
_FIRST_OUTLIERS, _MOST_OUTLIERS = np.array([0.01, 0.0005]), np.array([0.05, 0.005])
_OUTLIER_PAIRS = 200  # the pairs that the first shares of outliers count for
_FIRST_SLAB_EDGES = 10.0  # the edges that the first slab counts for, until about as many are found
_SLAB_EDGES = 10.0  # the edges that the overall slab counts for in each tier
_TIER_EDGES = 0.2  # added to a tier's found and expected edges, which slows the steps of an empty one
_ODDS_RANGE = (1e-7, 30.0)
_MOST_REVERSE_FACTOR = 50.0
_SHAPES = np.geomspace(0.1, 50, 20)[:, None]  # of the gamma distribution of degrees: from all hubs to none
_FIRST_STRONG, _STRONG_EDGES, _STRONG_RANGE = 0.1, 20, (0.02, 0.5)  # the same for the share of strong edges
# A source that moves most genes a little has a side effect, not that many direct targets.
_MOST_HUB_ODDS = 0.3


@dataclass(frozen=True, eq=False)
class Tally:
    """Sums over pairs. Those with two rows hold the edges found, and those that the prior expected."""

    by_tier: np.ndarray
    by_source: np.ndarray
    by_gene: np.ndarray
    hinted: np.ndarray  # among the user's edges
    two_way: np.ndarray  # among the reverses of edges
    nulls: np.ndarray  # pairs without an edge: all, and each kind of outlier
    sizes: np.ndarray  # for each tier, over its edges: 1; and weight², weight × slope, slope² over the scale

    def __add__(self, other: "Tally") -> "Tally":
        """Return the sums over both sets of pairs."""
        return Tally(*(getattr(self, each.name) + getattr(other, each.name) for each in fields(self)))


@dataclass(frozen=True, eq=False)
class Prior:
    """An edge's odds, and the variance of its weight, are each a product of factors."""

    tier_odds: np.ndarray
    source_factor: np.ndarray  # above 1 for hubs
    gene_factor: np.ndarray
    tier_slab: np.ndarray
    source_scale: np.ndarray
    gene_scale: np.ndarray
    first_slab: float
    hint_factor: float = 1.0  # on the odds of an edge in the user's list
    reverse_factor: float = 1.0  # on the odds of an edge whose reverse is there
    slope_share: float = 0.0  # an edge's expected weight over the slope between cells
    tails: Tails = Tails(tuple(_FIRST_OUTLIERS.tolist()), _FIRST_STRONG)


def first_prior(equations: Equations) -> Prior:
    """Return a prior with the same odds for every pair, and a slab as wide as the clear effects.

    The slab is about the effect of a source's perturbation, not about the weight. A gene whose mRNA barely
    falls would otherwise be expected to do little. Noisy genes have larger effects, but not in proportion, so
    the slab's variance grows with a gene's error, not with its square.
    """
    activity = equations.activity
    source_scale = _about_one(activity**-2)
    gene_scale = _about_one(equations.gene_error)
    gene, row = np.nonzero(np.square(equations.effects) > _CLEAR**2 * equations.variances)
    active = equations.own_row[: equations.shares.shape[1]]
    is_source = np.isin(row, active)
    gene, row = gene[is_source], row[is_source]
    source = np.searchsorted(active, row)
    squares = (equations.effects[gene, row] / activity[source]) ** 2 / gene_scale[gene] / source_scale[source]
    slab = 2 * float(np.median(squares)) if len(squares) >= _FEWEST_CLEAR else _FIRST_SLAB
    return Prior(
        tier_odds=np.full(N_TIERS, min(_FIRST_PARENTS / len(activity), _MOST_FIRST_ODDS)),
        source_factor=np.ones_like(source_scale),
        gene_factor=np.ones_like(gene_scale),
        tier_slab=np.full(N_TIERS, slab),
        source_scale=source_scale,
        gene_scale=gene_scale,
        first_slab=slab,
    )


def learn_prior(prior: Prior, tally: Tally) -> Prior:
    """Return the prior after one step of expectation-maximisation."""
    found, expected = tally.by_tier
    overall = (found.sum() + _TIER_EDGES) / (expected.sum() + _TIER_EDGES)

    def factor(old: float, sums: np.ndarray) -> float:
        return float((sums[0] + 1) / (sums[1] * overall / old + 1))

    n_edges, squares, products, slope_squares = tally.sizes
    slope_share = max(products.sum() / slope_squares.sum(), 0.0) if slope_squares.any() else 0.0
    scatter = np.maximum(squares - 2 * slope_share * products + slope_share**2 * slope_squares, 0)
    # A handful of chance pairs would otherwise narrow the slab until it fits them.
    first_edges = 1 + _FIRST_SLAB_EDGES / (1 + (n_edges.sum() / _FIRST_SLAB_EDGES) ** 2)
    common = (scatter.sum() + first_edges * prior.first_slab) / (n_edges.sum() + first_edges)
    outliers = (tally.nulls[1:] + _OUTLIER_PAIRS * _FIRST_OUTLIERS) / (tally.nulls[0] + _OUTLIER_PAIRS)
    strong = (found.sum() - n_edges.sum() + _FIRST_STRONG * _STRONG_EDGES) / (found.sum() + _STRONG_EDGES)
    hubs = _degree_factors(prior.source_factor, tally.by_source, overall)
    return replace(
        prior,
        tier_odds=np.clip(prior.tier_odds * (found + _TIER_EDGES) / (expected + _TIER_EDGES), *_ODDS_RANGE),
        source_factor=np.minimum(hubs, max(_MOST_HUB_ODDS / float(prior.tier_odds[-2]), 1)),
        gene_factor=_degree_factors(prior.gene_factor, tally.by_gene, overall),
        tier_slab=(scatter + _SLAB_EDGES * common) / (n_edges + _SLAB_EDGES),
        hint_factor=max(factor(prior.hint_factor, tally.hinted), 1.0),
        reverse_factor=min(factor(prior.reverse_factor, tally.two_way), _MOST_REVERSE_FACTOR),
        slope_share=float(slope_share),
        tails=Tails(
            tuple(np.minimum(outliers, _MOST_OUTLIERS).tolist()), float(np.clip(strong, *_STRONG_RANGE))
        ),
    )


def _degree_factors(old: np.ndarray, sums: np.ndarray, overall: float) -> np.ndarray:
    """Return how many times the usual number of edges each has, shrunk as far as the degrees agree."""
    found, usual = sums[0], np.maximum(sums[1] * overall / old, 1e-9)
    # Poisson degrees with gamma rates are negative binomial.
    each = gammaln(found + _SHAPES) - (found + _SHAPES) * np.log(usual + _SHAPES)
    likelihood = each.sum(axis=1) + len(old) * (_SHAPES * np.log(_SHAPES) - gammaln(_SHAPES))[:, 0]
    chance = np.exp(likelihood - likelihood.max())
    shape = np.exp(chance @ np.log(_SHAPES[:, 0]) / chance.sum())
    factors = (found + shape) / (usual + shape)
    return (factors / factors.mean()).astype(np.float32)


def _about_one(values: np.ndarray) -> np.ndarray:
    """Return positive values over their geometric mean."""
    return (values / np.exp(np.log(values).mean())).astype(np.float32)

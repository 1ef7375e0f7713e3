"""The explanations of a response that compete with an edge, and that the rounds leave out.

Another source may be the parent. Or there is no edge, and the linear model misleads in one of two ways. The
gene may follow the source's mRNA without being caused by it, which only the source's own perturbation can
refute. Or an indirect effect may be far from its prediction, which only a fit that ignores those predictions
can refute. Each of the two has the prior odds at which the network's clear predictions fail in this screen.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import expit, log_expit, ndtr

from dotears.methods.posterior.candidates import Judged
from dotears.methods.posterior.evidence import Tails, weigh

FAILED_Z = 2.0  # standard errors by which the data must miss a predicted indirect effect
_SEEN_FAILURES = 0.5  # the share of the failing paths that miss by so much
_FIRST_FAILING, _FIRST_PATHS = 0.2, 5.0  # the share before any path is seen, and the paths that it counts for


class Answer(NamedTuple):
    """A network as gene × source arrays."""

    log_odds: np.ndarray
    weights: np.ndarray  # the posterior means


def share_among_collinear(
    judged: Judged,
    weights: np.ndarray,
    residuals: np.ndarray,
    precision: np.ndarray,
    fitted: sparse.csr_array,
    tails: Tails,
    hidden: np.ndarray,
) -> Answer:
    """Share inclusion probability among collinear regulators.

    Two sources that move together explain the same response. The rounds settle on one, and as they describe
    each weight by a normal distribution, they all but forget the other. So each likely edge is taken out in
    turn, and every source competes for the response that it leaves, as in SuSiE (Wang et al. 2020).

    `weights` (gene × source) are the regression's, which left these `residuals` with this `precision`
    (gene × row). `fitted` is source × row.
    """
    log_odds, sizes = judged.log_odds.copy(), judged.evidence.size.copy()
    likely = (log_odds > 0) & (weights != 0)
    edge_gene, edge_source = np.nonzero(likely)
    weighted = fitted[edge_source]
    weighted.data *= precision[np.repeat(edge_gene, np.diff(weighted.indptr)), weighted.indices]
    overlap = (weighted @ fitted.T).tocoo()
    edge, source = overlap.coords
    gene, is_own = edge_gene[edge], source == edge_source[edge]
    competes = is_own | (~likely[gene, source] & np.isfinite(log_odds[gene, source]))
    edge, source, gene, is_own = (each[competes] for each in (edge, source, gene, is_own))

    at = gene, source
    information = np.maximum((fitted.power(2) @ precision.T)[source, gene].astype(float), 1e-12)
    pull = (fitted @ (residuals * precision).T)[source, gene] + weights[likely][edge] * overlap.data[competes]
    mean = pull / information + np.where(is_own, 0, weights[at])
    centre = np.broadcast_to(judged.centre, log_odds.shape)[at]
    evidence = weigh(mean, 1 / information, centre, judged.slab[at], tails)
    # Both sides hold an edge, so the outliers, which only stand in for one, play no part.
    support = judged.prior_log_odds[at] + np.log(evidence.density) + mean * mean * information / 2

    own, rivals, unseen = np.full((3, len(edge_gene)), -np.inf)
    own[edge[is_own]] = support[is_own]
    np.logaddexp.at(rivals, edge[~is_own], support[~is_own])
    np.logaddexp.at(unseen, edge[hidden[source]], support[hidden[source]])
    log_chance = support - np.logaddexp(own, rivals)[edge] + np.log(judged.probability[likely])[edge]
    as_rival = np.where(is_own, -np.inf, log_chance - np.log1p(-np.exp(np.minimum(log_chance, -1e-9))))
    raised = np.flatnonzero(as_rival > log_odds[at])
    raised = raised[np.argsort(as_rival[raised])]  # of several, the highest is written last
    # A rival is never surer than even: the rounds had their reasons, which this one step cannot see.
    log_odds[gene[raised], source[raised]] = np.minimum(as_rival[raised], 0)
    sizes[gene[raised], source[raised]] = evidence.size[raised]
    log_odds[likely] = np.minimum(log_odds[likely], np.maximum(own - np.maximum(rivals, -1e30), 0))
    # The rounds never saw the hidden sources, so those can take all of it.
    log_odds[likely] = np.minimum(log_odds[likely], own - np.maximum(unseen, -1e30))
    return Answer(log_odds, sizes * expit(log_odds))


class Alternatives(NamedTuple):
    """The evidence with which some pairs can refute each alternative to an edge."""

    gene: np.ndarray
    source: np.ndarray
    log_bayes_factors: np.ndarray  # alternative × pair
    n_paths: int  # the clear indirect effects that the network predicts for these genes
    n_failed: int  # those that the data contradict


def weigh_alternatives(answer: Answer, parts: list[Alternatives]) -> float:
    """Let the alternatives compete for each edge, in place, and return each one's prior odds against it."""
    n_paths, n_failed = sum(part.n_paths for part in parts), sum(part.n_failed for part in parts)
    beyond_chance = max(n_failed - 2 * ndtr(-FAILED_Z) * n_paths, 0)
    failing = (beyond_chance / _SEEN_FAILURES + _FIRST_FAILING * _FIRST_PATHS) / (n_paths + _FIRST_PATHS)
    odds = min(failing, 0.5) / (1 - min(failing, 0.5))
    for gene, source, factors, *_ in parts:
        before = answer.log_odds[gene, source]
        after = -np.logaddexp(-before, np.log(odds) + np.logaddexp(*-factors))
        answer.log_odds[gene, source] = after
        answer.weights[gene, source] *= np.exp(log_expit(after) - log_expit(before))
    return odds

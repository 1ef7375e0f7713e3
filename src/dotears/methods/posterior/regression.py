"""Each gene's Gaussian regression on its candidate parents and on the factors.

A parent's measured effects are as noisy as the gene's, and share its hidden states. So its fitted effects
serve as instruments: the residual is taken with the measured ones, and regressed on the fitted ones. Those
are sparse and go through compiled loops, while the dense factors go through matrix products.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dotears.methods.posterior import kernels
from dotears.methods.posterior.candidates import Candidates

_LARGEST_LEVERAGE = 0.999


@dataclass(frozen=True, eq=False)
class Regressors:
    """What every gene can be regressed on."""

    parents: np.ndarray  # source × row, as measured
    fitted: sparse.csr_array  # source × row, as the network predicts them
    is_set: np.ndarray  # for each entry of `fitted`: the row perturbs the source, so no path leads to it
    own_row: np.ndarray  # of each source
    scores: np.ndarray  # row × factor
    score_products: np.ndarray  # row × pair of factors, in the order of `np.tril_indices`


@dataclass(frozen=True, eq=False)
class Loadings:
    """What is known beforehand of some genes' loadings on the factors.

    A gene's own residuals went into the scores. They are taken out again, or the gene would explain itself.
    """

    precision: np.ndarray  # gene × factor: of the normal prior
    own_share: np.ndarray  # gene × factor: how much of `in_scores` is in each factor's scores
    in_scores: np.ndarray  # gene × row


@dataclass(frozen=True, eq=False)
class Regression:
    """The fit of some genes. Arrays are gene × row, unless they say otherwise."""

    residuals: np.ndarray  # the effects less the parents' share, at the weights of the last round
    predicted: np.ndarray  # from the parents' fitted effects, at the same weights
    passed: np.ndarray  # the sum of the squared effects that pass through a parent
    precision: np.ndarray  # of each equation
    unexplained: np.ndarray  # by the new weights and the factors
    kept: np.ndarray  # 1 less the leverage
    loadings: np.ndarray  # gene × factor
    solved: np.ndarray  # each candidate's new weight
    mean: np.ndarray  # what the data and the other weights say of it, without its own prior
    variance: np.ndarray


def regressors_of(
    parents: np.ndarray,
    fitted: sparse.csr_array,
    perturbed: sparse.csr_array,
    own_row: np.ndarray,
    scores: np.ndarray,
) -> Regressors:
    """Return the regressors, given factor × row `scores`."""
    first, second = np.tril_indices(len(scores))
    places = (np.ravel_multi_index(each.tocoo().coords, fitted.shape) for each in (fitted, perturbed))
    is_set = np.isin(next(places), next(places), kind="sort")
    return Regressors(parents, fitted, is_set, own_row, scores.T.copy(), (scores[first] * scores[second]).T)


def regress(
    effects: np.ndarray,
    variances: np.ndarray,
    candidates: Candidates,
    known: Loadings,
    regressors: Regressors,
    path_relative_sd: float,
) -> Regression:
    """Return the regressions of gene × row `effects`, which have these `variances`.

    An effect that passes through a parent adds the variance of `path_relative_sd` times its size.
    """
    scores, share, own = regressors.scores, known.own_share, known.in_scores
    (n_genes, n_rows), rank = effects.shape, scores.shape[1]
    starts = np.searchsorted(candidates.gene, np.arange(n_genes + 1))
    fitted = regressors.fitted.indptr, regressors.fitted.indices, regressors.fitted.data
    residuals, (predicted, passed) = effects.copy(), np.zeros((2, n_genes, n_rows), dtype=np.float32)
    weights = starts, candidates.source, candidates.weight
    kernels.propagate(weights, regressors.parents, fitted, regressors.is_set, residuals, predicted, passed)
    precision, response = 1 / (variances + path_relative_sd**2 * passed), residuals + predicted

    first, second = np.tril_indices(rank)
    gram = np.empty((n_genes, rank, rank))
    gram[:, first, second] = gram[:, second, first] = precision @ regressors.score_products
    weighted_own = precision * own
    overlap = weighted_own @ scores - np.vecdot(weighted_own, own)[:, None] * share / 2
    overlap = share[:, :, None] * overlap[:, None, :]
    gram -= overlap + overlap.transpose(0, 2, 1)
    gram[:, range(rank), range(rank)] += known.precision
    right = ((precision * response) @ scores - np.vecdot(weighted_own, response)[:, None] * share).astype(
        float
    )

    order = rank + int(np.diff(starts).max())
    by_candidate, spread = np.empty((3, len(candidates.gene))), np.zeros((n_genes, n_rows), dtype=np.float32)
    kernels.solve(
        (starts, candidates.source, candidates.precision, candidates.shift),
        fitted,
        (scores, share, own),
        precision,
        gram,
        right,
        response,
        spread,
        by_candidate,
        (np.empty((order, order)), np.empty(order), np.empty(order), np.zeros(n_rows)),
    )

    covariance, loadings = gram.astype(np.float32), right.astype(np.float32)
    response -= loadings @ scores.T - np.vecdot(loadings, share)[:, None] * own
    pairs = covariance[:, first, second] * np.where(first == second, 1, 2).astype(np.float32)
    with_own = np.vecdot(covariance, share[:, None, :])
    spread += pairs @ regressors.score_products.T
    spread += own * (np.vecdot(with_own, share)[:, None] * own - (2 * with_own) @ scores.T)
    kept = 1 - (spread * precision).clip(0, _LARGEST_LEVERAGE)
    mean, variance, solved = by_candidate
    return Regression(
        residuals, predicted, passed, precision, response, kept, loadings, solved, mean, variance
    )

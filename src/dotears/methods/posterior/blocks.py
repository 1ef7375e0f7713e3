"""One round for one block of genes. Blocks share nothing that they change, so they can run anywhere."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from dotears.methods.posterior.alternatives import FAILED_Z, Alternatives, Answer, share_among_collinear
from dotears.methods.posterior.candidates import Candidates, Judged, Leaving, advance
from dotears.methods.posterior.evidence import weigh
from dotears.methods.posterior.judging import Pairs, judge
from dotears.methods.posterior.noise import Excess, Noise, excess_of
from dotears.methods.posterior.prior import Prior, Tally
from dotears.methods.posterior.regression import Loadings, Regression, Regressors, regress

_PATH_RELATIVE_SD = (
    0.3  # paths are not quite linear: the relative error of an effect that passes through a parent
)
_UNINFORMATIVE_RELATIVE_SD = 1.0  # if paths and factors told nothing of the size of their effects
_FITTED_WITHIN = 3.0  # a fitted effect may exceed the measured one by this many standard errors
_FITTED_FROM = 0.25  # and counts as 0 below this many, which keeps the fitted effects sparse
_MOST_PRECISE = 2.0  # times the usual: no entry counts for more towards the factors
_CLEAR_PATH = 3.0  # standard errors of a predicted indirect effect
_WORTH_WEIGHING = -4.0  # the log odds above which an edge is set against its alternatives
_LARGEST_VARIANCE = 1e12  # of an estimate about which nothing is known


@dataclass(frozen=True, eq=False)
class GeneBlock:
    """Some genes, with all that a round needs to know of them alone."""

    effects: np.ndarray  # gene × row
    variances: np.ndarray
    typical_error: np.ndarray  # of each gene
    pairs: Pairs
    candidates: Candidates
    steps: np.ndarray  # of each gene
    through_parents: np.ndarray  # of each gene: see `noise.through_parents`
    own_row_variance_factor: np.ndarray  # of each candidate
    loadings: Loadings  # whose `in_scores` are z-scores


@dataclass(frozen=True, eq=False)
class Shared:
    """What a round needs to know of the whole screen."""

    regressors: Regressors  # the last factor is 1 in every row: the controls' own error is in them all
    fitted_squares: sparse.csr_array
    activity: np.ndarray  # of each source
    perturbed: sparse.csr_array
    hidden: np.ndarray  # which sources no row perturbs
    row_error: np.ndarray
    prior: Prior
    noise: Noise
    settling: float  # falls from 1 to 0 over the first rounds
    leaving: Leaving


@dataclass(frozen=True, eq=False)
class Update:
    """What a round makes of a block."""

    candidates: Candidates
    steps: np.ndarray
    change: np.ndarray  # of each gene's probabilities
    fitted: tuple[np.ndarray, ...]  # sources among the genes, rows, and the effects that the network predicts
    residuals: np.ndarray  # gene × row: z-scores of what the network leaves to the factors
    tally: Tally
    excess: Excess


def update(block: GeneBlock, shared: Shared) -> Update:
    """Return a block's next state."""
    old = block.candidates
    stated, fit, judged, tally = _fit(block, shared)
    candidates, steps, change = advance(old, fit.solved, judged, block.steps, shared.leaving, shared.hidden)
    # At first the factors also see the direct effects, or edges would take a shared response for good.
    residuals = fit.residuals - fit.loadings[:, -1:]
    if shared.settling:
        weights = sparse.csr_array(
            (old.weight, (old.gene, old.source)), (len(residuals), len(shared.activity))
        )
        residuals += shared.settling * (weights @ shared.perturbed).astype(np.float32).toarray()
    # Scores are scaled back by a row's usual error, which would enlarge a far more precise entry.
    precision = block.variances * np.outer(block.typical_error**-2, (_MOST_PRECISE / shared.row_error) ** 2)
    precision = np.minimum(precision, 1, out=precision) * fit.precision
    return Update(
        candidates=candidates,
        steps=steps,
        change=change,
        fitted=_instruments(fit.predicted, block, stated, shared.row_error),
        residuals=residuals * np.sqrt(precision * shared.noise.row),
        tally=tally,
        excess=excess_of(fit.unexplained / fit.kept, fit.precision * fit.kept),
    )


def conclude(block: GeneBlock, shared: Shared) -> tuple[Answer, Alternatives]:
    """Return a block's final part of the network, and the evidence against its alternatives."""
    old = block.candidates
    stated, fit, judged, _ = _fit(block, shared)
    solved = np.zeros_like(judged.log_odds)
    solved[old.gene, old.source] = fit.solved
    tails = shared.prior.tails
    answer = share_among_collinear(
        judged, solved, fit.unexplained, fit.precision, shared.regressors.fitted, tails, shared.hidden
    )

    gene, source = at = np.nonzero(answer.log_odds > _WORTH_WEIGHING)
    information = np.maximum(_by_source(shared.perturbed.power(2), 1 / stated)[at], 1 / _LARGEST_VARIANCE)
    total = _by_source(shared.perturbed, block.effects / stated)[at] / information
    centre = np.broadcast_to(judged.centre, solved.shape)[at]
    own = weigh(total, 1 / information, centre, judged.slab[at], tails).log_bayes_factor
    without_paths = _fit(block, shared, ignoring_paths=True)[2].evidence.log_bayes_factor[at]
    is_clear = fit.passed > _CLEAR_PATH**2 * stated
    variance = (stated * np.maximum(block.through_parents[:, None], 1) * fit.kept)[is_clear]
    n_failed = np.count_nonzero(fit.unexplained[is_clear] ** 2 > FAILED_Z**2 * variance)
    factors = np.array([own, without_paths])
    return answer, Alternatives(block.pairs.genes[gene], source, factors, len(variance), int(n_failed))


def _fit(
    block: GeneBlock, shared: Shared, ignoring_paths: bool = False
) -> tuple[np.ndarray, Regression, Judged, Tally]:
    """Return the variances of a block's effects, its regression, and the judgement of all its pairs."""
    old, noise, regressors = block.candidates, shared.noise, shared.regressors
    stated = block.variances * np.outer(noise.gene[block.pairs.genes], noise.row)
    variances = stated * block.through_parents[:, None]
    variances[old.gene, regressors.own_row[old.source]] *= block.own_row_variance_factor
    stated += noise.extra
    variances += noise.extra
    if ignoring_paths:
        by_factors = (block.loadings.own_share * block.typical_error[:, None]) @ regressors.scores.T
        variances += np.square(_UNINFORMATIVE_RELATIVE_SD * by_factors)
    loadings = replace(block.loadings, in_scores=block.loadings.in_scores * shared.row_error)
    fit = regress(
        block.effects,
        variances,
        old,
        loadings,
        regressors,
        _UNINFORMATIVE_RELATIVE_SD if ignoring_paths else _PATH_RELATIVE_SD,
    )

    # Every pair is judged alone, by the residuals that the rows would have if each were left out of the fit.
    information = _by_source(shared.fitted_squares, fit.precision * fit.kept)
    variance = 1 / np.maximum(information, 1 / _LARGEST_VARIANCE)
    mean = _by_source(regressors.fitted, fit.unexplained * fit.precision) * variance
    mean[old.gene, old.source] = fit.mean
    variance[old.gene, old.source] = np.minimum(fit.variance, _LARGEST_VARIANCE)
    return stated, fit, *judge(mean, variance, block.pairs, shared.prior)


def _by_source(fitted: sparse.csr_array, values: np.ndarray) -> np.ndarray:
    """Return the gene × source products of gene × row values with source × row ones."""
    return np.ascontiguousarray((fitted @ values.T).T)


def _instruments(
    predicted: np.ndarray, block: GeneBlock, variances: np.ndarray, row_error: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Return the predicted effects on the genes that are sources, cut back where the measured ones are less.

    The cut also keeps a loop that would amplify itself from growing, so no eigenvalues are needed.
    """
    sources = np.flatnonzero(block.pairs.own_source >= 0)
    least = np.outer(_FITTED_FROM * block.typical_error[sources], row_error)
    place, row = np.divmod(np.flatnonzero(np.abs(predicted[sources]) > least), len(row_error))
    at = sources[place], row
    values = predicted[at] - least[place, row] ** 2 / predicted[at]  # no jump at the threshold
    measured, slack = block.effects[at], _FITTED_WITHIN * np.sqrt(variances[at])
    values = np.clip(values, np.minimum(measured - slack, 0), np.maximum(measured + slack, 0))
    return block.pairs.own_source[at[0]], row, values

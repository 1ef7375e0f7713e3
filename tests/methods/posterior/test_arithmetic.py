"""The parts of the fit against quadrature, dense algebra and enumeration."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, sparse, special, stats

from dotears.methods.posterior.alternatives import (
    Alternatives,
    Answer,
    share_among_collinear,
    weigh_alternatives,
)
from dotears.methods.posterior.candidates import Judged, advance, first_steps, no_candidates
from dotears.methods.posterior.covariance import covariance_of
from dotears.methods.posterior.evidence import CAUCHY_WIDTH, OUTLIER_VARIANCES, Tails, weigh
from dotears.methods.posterior.regression import Loadings, regress, regressors_of

PLAIN = Tails((1e-12, 1e-12), 1e-12)


@pytest.mark.parametrize("mean", [0.0, 0.15, -0.4, 1.2])
def test_the_evidence_is_that_of_integrating_over_the_slab(mean):
    variance, centre, slab = 0.01, 0.1, 0.2

    def moment(power):
        def density(w):
            return w**power * stats.norm.pdf(mean, w, variance**0.5) * stats.norm.pdf(w, centre, slab**0.5)

        return integrate.quad(density, -3, 3, points=[mean])[0]

    tails = Tails((0.05, 0.01), 1e-12)
    null = np.dot(
        [0.94, 0.05, 0.01], stats.norm.pdf(mean, 0, np.sqrt(variance * np.r_[1, OUTLIER_VARIANCES]))
    )
    found = weigh(np.array(mean), np.array(variance), centre, np.array(slab), tails)
    assert found.log_bayes_factor == pytest.approx(np.log(moment(0) / null))
    assert found.size == pytest.approx(moment(1) / moment(0))
    assert found.posterior_variance == pytest.approx(moment(2) / moment(0) - found.size**2)


def test_strong_edges_are_cauchy_and_outlast_the_outliers():
    mean = np.geomspace(1, 100, 200, dtype=np.float32)
    variance, slab = np.float32(0.01), np.float32(0.02)
    only_strong = weigh(mean, variance, 0.0, slab, Tails((1e-12, 1e-12), 1.0))
    cauchy = stats.cauchy.pdf(mean, 0, np.sqrt(CAUCHY_WIDTH * (slab + variance)))
    np.testing.assert_allclose(only_strong.density, cauchy / stats.norm.pdf(0, 0, 0.1), rtol=1e-4)
    assert (np.diff(weigh(mean, variance, 0.0, slab, Tails((0.1, 0.01), 0.05)).log_bayes_factor) > 0).all()


def candidates_for(sources, **values):
    blank = dict.fromkeys(["weight", "precision", "shift", "probability", "alone", "move"], 0.0) | values
    arrays = {name: np.zeros(len(sources)) + value for name, value in blank.items()}
    return replace(
        no_candidates(), gene=np.zeros(len(sources), dtype=int), source=np.array(sources), **arrays
    )


def test_the_regression_is_that_of_dense_algebra():
    rng = np.random.default_rng(0)

    def normal(*shape):
        return rng.standard_normal(shape, dtype=np.float32)

    fitted = normal(5, 12) * (rng.random((5, 12)) < 0.6)
    parents, scores, effects, own = fitted + 0.1 * normal(5, 12), normal(2, 12), normal(1, 12), normal(1, 12)
    variances = np.exp(normal(1, 12))
    variances[0, 3] = np.inf
    chosen = [0, 2, 3]
    old = candidates_for(chosen, weight=normal(3), precision=np.exp(normal(3)), shift=normal(3))
    known = Loadings(np.array([[2.0, 0.5]]), 0.2 * normal(1, 2), own)
    regressors = regressors_of(
        parents, sparse.csr_array(fitted), sparse.csr_array(np.eye(5, 12)), np.arange(5), scores
    )
    fit = regress(effects, variances, old, known, regressors, path_relative_sd=0.3)

    passed = old.weight[:, None] * fitted[chosen]
    passed[range(3), chosen] = 0
    precision = 1 / (variances[0] + 0.09 * (passed**2).sum(axis=0))
    response = effects[0] - old.weight @ (parents - fitted)[chosen]
    design = np.vstack([fitted[chosen], scores - known.own_share.T * own])

    def posterior(precision, prior_precision, prior_shift):
        covariance = np.linalg.inv(design * precision @ design.T + np.diag(prior_precision))
        return covariance @ (design @ (precision * response) + prior_shift), covariance

    prior = np.r_[old.precision, known.precision[0]], np.r_[old.shift, 0, 0]
    close = {"rtol": 2e-3, "atol": 2e-4}
    np.testing.assert_allclose(np.r_[fit.solved, fit.loadings[0]], posterior(precision, *prior)[0], **close)
    for place in range(3):
        mean, covariance = posterior(precision, *(each * (np.arange(5) != place) for each in prior))
        np.testing.assert_allclose(fit.mean[place], mean[place], **close)
        np.testing.assert_allclose(fit.variance[place], covariance[place, place], **close)
    for row in range(12):
        without = posterior(precision * (np.arange(12) != row), *prior)[0]
        left_out = fit.unexplained[0, row] / fit.kept[0, row]
        np.testing.assert_allclose(left_out, response[row] - without @ design[:, row], **close)


def enumerated(design, response, slab, odds):
    """Return each column's exact probability under a spike-and-slab prior, with noise of variance 1."""
    models = np.array(list(itertools.product([0, 1], repeat=len(design))))
    support = [
        stats.multivariate_normal.logpdf(response, cov=np.eye(len(response)) + slab * design.T * on @ design)
        for on in models
    ]
    return special.softmax(support + models.sum(axis=1) * np.log(odds)) @ models


def propagated(design, response, slab, odds):
    """Return the probabilities of the rounds for one gene, with the prior held still, and after the swaps."""
    n_sources, n_rows = design.shape
    fitted, steps = sparse.csr_array(design), first_steps(1)
    regressors = regressors_of(
        design, fitted, fitted, np.arange(n_sources), np.zeros((1, n_rows), np.float32)
    )
    known = Loadings(np.ones((1, 1)), np.zeros((1, 1), np.float32), np.zeros((1, n_rows), np.float32))
    old, ones = candidates_for(range(n_sources), precision=1 / slab), np.ones((1, n_sources))
    for _ in range(100):
        fit = regress(
            response[None], np.ones((1, n_rows), np.float32), old, known, regressors, path_relative_sd=0.0
        )
        estimates = fit.mean[None], fit.variance[None], 0.0, slab * ones
        evidence = weigh(*estimates, PLAIN)
        log_odds = np.log(odds) + evidence.log_bayes_factor
        judged = Judged(
            *estimates, evidence, np.log(odds) * ones, log_odds, special.expit(log_odds), 0 * ones
        )
        old, steps, _ = advance(
            old, fit.solved, judged, steps, leaving="never", hidden=np.zeros(n_sources, bool)
        )
    answer = share_among_collinear(
        judged, fit.solved[None], fit.unexplained, fit.precision, fitted, PLAIN, np.zeros(n_sources, bool)
    )
    return judged.probability[0], special.expit(answer.log_odds[0])


def test_the_probabilities_are_near_those_of_enumerating_every_set_of_parents():
    errors = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        design = (4 * np.eye(6, 10) + rng.normal(0, 2, (6, 10)) * (rng.random((6, 10)) < 0.5)).astype("f4")
        response = (rng.normal(0, 0.7, 6) * (rng.random(6) < 0.3) @ design + rng.normal(size=10)).astype("f4")
        errors.append(propagated(design, response, 0.5, 0.4)[1] - enumerated(design, response, 0.5, 0.4))
    assert np.abs(errors).mean() < 0.02
    assert np.abs(errors).max() < 0.2


def test_a_rival_that_explains_nearly_as_much_keeps_its_share():
    design = np.array([[3, 0, 20, 20], [0, 3, 20, 20]], dtype=np.float32)
    response = np.array([3, 0, 20, 20], dtype=np.float32)
    exact = enumerated(design, response, 1.0, 0.01)
    forgetful, swapped = propagated(design, response, 1.0, 0.01)
    assert abs(special.logit(swapped[0]) - special.logit(exact[0])) < 1
    assert special.logit(forgetful[0]) > special.logit(exact[0]) + 1


def test_an_edge_that_cannot_refute_its_alternatives_shares_their_odds():
    answer = Answer(np.array([[30.0, 30.0]]), np.ones((1, 2)))
    refuting = np.array([[0.0, 30.0], [30.0, 30.0]])
    odds = weigh_alternatives(answer, [Alternatives(np.array([0, 0]), np.array([0, 1]), refuting, 0, 0)])
    assert odds == pytest.approx(0.2 / 0.8)
    np.testing.assert_allclose([*special.expit(answer.log_odds), *answer.weights], [[0.8, 1]] * 2)


def test_slopes_between_cells_are_those_of_least_squares():
    rng = np.random.default_rng(0)
    cells = rng.standard_normal((20_000, 6)) * [1, 2, 1, 3, 1, 1]
    cells[:, 1] += 0.8 * cells[:, 0]
    cells[:, 4] -= 0.3 * cells[:, 3]
    found = covariance_of(cells.astype(np.float32), np.array([0, -1, 1, 3]))
    for gene, sources, columns in [(4, [0, 2, 3], [0, 1, 3]), (1, [0, 3], [0, 3])]:
        exact = np.linalg.lstsq(cells[:, columns], cells[:, gene])[0]
        np.testing.assert_allclose(found.slopes[gene, sources], exact, rtol=0.07, atol=0.01)
    assert not found.slopes[:, 1].any()
    strongest = np.argsort(found.tiers, kind="stable")[:3]
    assert set(zip(*(each[strongest] for each in found.tiered), strict=True)) == {(4, 3), (1, 0), (0, 2)}

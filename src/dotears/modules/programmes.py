"""Programmes, the responses that several perturbations share, by empirical Bayes matrix factorisation.

    z[k, g] = c[batch of k, g] / row_error[k] + Σ_p score[k, p] · loading[p, g] + residual[k, g]

`c` is the controls' error, and is normal. Each programme's scores, and its loadings, have a scale mixture of
normals as their prior. The residual holds the noise and the perturbation's own response. Its variance is
learned for each row, and Huber's weights allow for its heavy tails. The posterior is approximated by
variational inference, as in Wang and Stephens (2021, Journal of Machine Learning Research 22, 120).
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri
from sklearn.utils.extmath import randomized_svd

from dotears.modules.noise import Standardised, row_blocks, squared_lengths
from dotears.modules.shrinkage import error_levels, shrink

ERROR_RATE = 0.01  # the chance that noise gives any call, among all the scores or pairs of a screen

_MOST_COMPONENTS = 40  # principal components to start from
_MOST_PROGRAMMES = 400
_ROUNDS, _SWEEPS = 4, 3
_HUBER = 5.0  # standard deviations of a row's residuals
_LARGEST_CONTROL_SHARE = 0.5  # of an error's variance: there are as many controls as cells of any target
_FEWEST_SHARED = 4.0  # squared z-scores that a programme must have outside its strongest row


@dataclass(frozen=True, eq=False)
class Programmes:
    """The posterior means and variances of the model, in the units of the standardised table."""

    scores: np.ndarray  # programme × row
    score_variances: np.ndarray
    score_z: np.ndarray  # each score before shrinkage, over its standard error
    loadings: np.ndarray  # programme × gene
    loading_variances: np.ndarray
    control_error: np.ndarray  # batch × gene
    noise_variance: np.ndarray  # of each row, once the controls' error is taken out
    residual_variance: np.ndarray  # of each row: that noise and the row's own response

    @property
    def drivers(self) -> np.ndarray:
        """The mask, programme × row, of the scores that are beyond doubt."""
        return np.abs(self.score_z) > critical_z(self.score_z.size)


def critical_z(n_tests: int) -> float:
    """Return Bonferroni's two-sided threshold for so many tests."""
    return float(-ndtri(ERROR_RATE / 2 / max(n_tests, 1)))


def factorise(table: Standardised) -> Programmes:
    """Return the programmes of a table, and the controls' error.

    They start from the principal components, which find broad responses, and then from pairs of rows with
    like residuals, which find those of a few genes. A programme without support shrinks to zero.
    """
    fit = _Factorisation(table)
    for round_number in range(_ROUNDS):
        residuals = fit.reweight()
        if round_number == 0:
            fit.add(_principal_loadings(residuals, fit.residual_variance), residuals)
        elif round_number == 1:
            fit.add(_paired_loadings(residuals, fit.residual_variance, table), residuals)
        del residuals
        for _ in range(_SWEEPS):
            fit.sweep()
    return fit.result()


class _Side:
    """The scores or the loadings of all programmes: posterior means and variances, and their priors."""

    def __init__(self, errors: np.ndarray) -> None:
        self.mean, self.variance, self.z = np.zeros((3, 0, len(errors)), dtype=np.float32)
        self.levels = error_levels(errors)
        self.priors: list[np.ndarray | None] = []

    def extend(self, mean: np.ndarray) -> None:
        self.mean = np.vstack([self.mean, mean])
        self.variance, self.z = (np.vstack([each, np.zeros_like(mean)]) for each in (self.variance, self.z))
        self.priors += [None] * len(mean)

    def keep(self, kept: np.ndarray) -> None:
        self.mean, self.variance, self.z = self.mean[kept], self.variance[kept], self.z[kept]
        self.priors = [prior for prior, is_kept in zip(self.priors, kept, strict=True) if is_kept]

    def update(self, products: np.ndarray, gram: np.ndarray, noise: np.ndarray) -> None:
        """Regress on the other side, one programme at a time, and shrink the coefficients.

        `products` are the other side's with the data, and `gram` holds its expected products with itself.
        A coefficient has the variance `noise / gram[p, p]`.
        """
        for p, information in enumerate(np.maximum(gram.diagonal(), 1e-20)):
            estimate = self.mean[p] + (products[p] - gram[p] @ self.mean) / information
            error = np.sqrt(noise[p] / information)
            self.z[p] = estimate / error
            start = self.priors[p]
            shrunk = shrink(self.z[p : p + 1], self.levels, start=start, n_steps=30 if start is None else 8)
            self.mean[p], self.variance[p] = shrunk.mean[0] * error, shrunk.variance[0] * error**2
            self.priors[p] = shrunk.weights


class _Factorisation:
    """The state of the variational fit."""

    def __init__(self, table: Standardised) -> None:
        self.table, (n_rows, n_genes) = table, table.z.shape
        self.scores, self.loadings = _Side(table.row_error), _Side(table.gene_error)
        is_in_batch = table.batch == np.arange(table.batch.max() + 1)[:, None]
        self.control_scores = (is_in_batch / table.row_error).astype(np.float32)
        self.control_error = np.zeros((len(is_in_batch), n_genes), dtype=np.float32)
        # Missing and imprecise entries are filled in from the fit, which must not count as information.
        self.coverage = np.concatenate(
            [np.minimum(table.precision[block], 1).mean(axis=1) for block in row_blocks(table.z)]
        ).clip(1e-6)
        self.noise_variance = np.ones(n_rows, dtype=np.float32)
        self.residual_variance = np.maximum(squared_lengths(table.z) / n_genes, 1)
        self.working = np.empty_like(table.z)
        self.reweight()
        self._update_control_error()

    def reweight(self) -> np.ndarray:
        """Return the weighted residuals. Their sum with the fit is the data for the next sweeps."""
        table, scores, loadings = self.table, self.scores, self.loadings
        left = np.vstack([scores.mean, self.control_scores]).T
        right = np.vstack([loadings.mean, self.control_error])
        limit = _HUBER * np.sqrt(self.residual_variance)[:, None]
        residuals = np.empty_like(table.z)
        for block in row_blocks(residuals):
            fitted = left[block] @ right
            weighted = (table.z[block] - fitted) * np.minimum(table.precision[block], 1)
            np.clip(weighted, -limit[block], limit[block], out=residuals[block])
            np.add(fitted, residuals[block], out=self.working[block])
        n_genes = residuals.shape[1]
        uncertainty = loadings.variance.sum(axis=1) @ (scores.mean**2 + scores.variance)
        uncertainty += squared_lengths(loadings.mean) @ scores.variance
        observed = (squared_lengths(residuals) / self.coverage + uncertainty) / n_genes
        self.residual_variance = np.maximum(observed, self.noise_variance)
        self.noise_inflation = table.noise_variance(loadings.mean)
        return residuals

    def add(self, loadings: np.ndarray, residuals: np.ndarray) -> None:
        """Start new programmes from these loadings."""
        loadings = loadings[: _MOST_PROGRAMMES - len(self.loadings.mean)]
        self.loadings.extend(loadings / np.sqrt(squared_lengths(loadings))[:, None])
        self.scores.extend(np.zeros((len(loadings), len(residuals)), dtype=np.float32))
        self.noise_inflation = self.table.noise_variance(self.loadings.mean)
        self._update_scores()

    def sweep(self) -> None:
        """Update the loadings, the scores and the controls' error once."""
        self._update_loadings()
        self._update_scores()
        self._update_control_error()

    def result(self) -> Programmes:
        scores, loadings = self.scores, self.loadings
        return Programmes(
            *(scores.mean, scores.variance, scores.z, loadings.mean, loadings.variance),
            *(self.control_error, self.noise_variance, self.residual_variance),
        )

    def _update_loadings(self) -> None:
        weights = self.coverage / self.residual_variance
        weighted = self.scores.mean * weights
        products = weighted @ self.working - (weighted @ self.control_scores.T) @ self.control_error
        gram = weighted @ self.scores.mean.T + np.diag(self.scores.variance @ weights)
        self.loadings.update(products, gram, np.ones(len(gram), dtype=np.float32))

    def _update_scores(self) -> None:
        loadings = self.loadings.mean
        products = loadings @ self.working.T - (loadings @ self.control_error.T) @ self.control_scores
        gram = loadings @ loadings.T + np.diag(self.loadings.variance.sum(axis=1))
        noise = self.residual_variance + np.outer(self.noise_inflation - 1, self.noise_variance)
        self.scores.update(products, gram, noise / self.coverage)

        # What one row alone shows is its own response, and no programme.
        explained = self.scores.mean**2 * squared_lengths(loadings)[:, None] / noise
        kept = explained.sum(axis=1) - explained.max(axis=1) > _FEWEST_SHARED
        self.scores.keep(kept)
        self.loadings.keep(kept)
        self.noise_inflation = self.noise_inflation[kept]

    def _update_control_error(self) -> None:
        weighted = self.control_scores * (self.coverage / self.residual_variance)
        information = np.sum(weighted * self.control_scores, axis=1)
        estimate = weighted @ self.working - (weighted @ self.scores.mean.T) @ self.loadings.mean
        estimate /= information[:, None]
        largest = _LARGEST_CONTROL_SHARE / np.max(self.control_scores**2, axis=1)
        prior_variance = np.clip(np.mean(estimate**2, axis=1) - 1 / information, 0, largest)
        kept = prior_variance / (prior_variance + 1 / information)
        self.control_error = estimate * kept[:, None]
        self.noise_variance = 1 - (prior_variance * kept) @ self.control_scores**2


def _principal_loadings(residuals: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Return the leading components, rotated so that each rests on few rows (varimax; Kaiser 1958).

    Rows count by their direction alone, so that one strong perturbation makes no component. Components a
    little within the bulk of the noise are kept too, since sparse ones stand out after shrinkage.
    """
    scaled = residuals / np.sqrt(variance)[:, None]
    n_components = max(min(_MOST_COMPONENTS, min(scaled.shape) // 2), 1)
    left, sizes, right = randomized_svd(scaled, n_components, n_iter=2, random_state=0)
    n_beyond_noise = int(np.sum(sizes > np.sqrt(scaled.shape).sum()))
    kept = slice(n_beyond_noise + max(n_beyond_noise, 2))
    scores = (left[:, kept] * sizes[kept]).astype(float)
    rotation = np.eye(scores.shape[1])
    for _ in range(30):
        turned = scores @ rotation
        before, _, after = np.linalg.svd(scores.T @ (turned * (turned**2 - np.mean(turned**2, axis=0))))
        rotation = before @ after
    return (rotation.T @ right[kept]).astype(np.float32)


def _paired_loadings(residuals: np.ndarray, variance: np.ndarray, table: Standardised) -> np.ndarray:
    """Return the shrunk residuals of one row from each set of rows whose residuals are alike."""
    n_rows = len(residuals)
    rows, responses = [], []
    for block in row_blocks(residuals):
        shrunk = shrink(residuals[block], error_levels(table.gene_error)).mean
        responds = squared_lengths(shrunk) > _FEWEST_SHARED
        rows.append(np.arange(n_rows)[block][responds])
        responses.append(shrunk[responds])
    own_row, response = np.concatenate(rows), np.vstack(responses)
    # The other row's noise is independent of the response, so these are z-scores.
    z = np.abs(response @ residuals.T) / np.sqrt(variance)
    z /= np.sqrt(squared_lengths(response) * table.noise_variance(response))[:, None]
    z[np.arange(len(z)), own_row] = 0
    is_alike = z > critical_z(n_rows)
    is_taken, chosen = np.zeros(n_rows, dtype=bool), []
    for candidate in np.argsort(-z.max(axis=1), kind="stable"):
        if not is_taken[own_row[candidate]] and (is_alike[candidate] & ~is_taken).any():
            chosen.append(candidate)
            is_taken |= is_alike[candidate] & (z[candidate] > z[candidate].max() / 2)
            is_taken[own_row[candidate]] = True
    return response[chosen]

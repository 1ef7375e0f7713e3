"""Factors of the residuals. They absorb broad programmes and cell states, which would pass for edges."""

from dataclasses import dataclass

import numpy as np

_MOST_FACTORS = 20
_CLIP = 3.0  # a row's residuals are cut at this many times their spread, so that single edges count little
# A factor of fewer perturbations than this may as well be a few hubs with the same targets.
_NARROW = (5.0, 7.0)  # wholly so, and not at all
_FIRST_STEPS = 8  # of subspace iteration; later rounds start from the last one's answer


@dataclass(frozen=True, eq=False)
class Factors:
    """The leading factors of the standardised residuals."""

    basis: np.ndarray  # gene × factor, orthonormal, those that are only noise included
    scores: np.ndarray  # factor × row, in units of the row's errors
    variances: np.ndarray  # of the loadings, in units of the gene's errors
    own_share: np.ndarray  # gene × factor: how much of a gene's residual is in the scores
    residuals: np.ndarray  # gene × row, as they went into the scores


def no_factors(n_genes: int, n_rows: int) -> Factors:
    """Return the state before any factor was sought."""
    empty = np.zeros((n_genes, 0), dtype=np.float32)
    scores = np.zeros((0, n_rows), dtype=np.float32)
    return Factors(empty, scores, np.zeros(0), empty, np.zeros((n_genes, n_rows), dtype=np.float32))


def find_factors(residuals: np.ndarray, basis: np.ndarray) -> Factors:
    """Return the factors of gene × row z-scores that stand out from noise. The array is overwritten.

    Every row is scaled to the same length first. One perturbation alone can then not make a factor, however
    many genes it moves: that is a hub, and is left to the network.
    """
    n_genes, n_rows = residuals.shape
    n_factors = min(_MOST_FACTORS, min(n_genes, n_rows) // 4)
    if not n_factors:
        return no_factors(n_genes, n_rows)
    for _ in range(2):
        spread = _lengths(residuals) / np.float32(n_genes**0.5)
        np.clip(residuals, -_CLIP * spread, _CLIP * spread, out=residuals)
    spread = np.maximum(_lengths(residuals) / np.float32(n_genes**0.5), 1)
    n_steps = 1
    if not basis.size:
        basis, n_steps = residuals[:, np.argsort(-spread, kind="stable")[:n_factors]], _FIRST_STEPS
    for _ in range(n_steps):
        basis = np.linalg.qr(residuals @ ((basis.T @ residuals) / spread**2).T)[0]
    scores = basis.T @ residuals
    scaled = (scores / spread).astype(np.float64)
    eigenvalues, rotation = np.linalg.eigh(scaled @ scaled.T)
    eigenvalues, rotation = eigenvalues[::-1], rotation[:, ::-1].astype(np.float32)
    basis, scores = basis @ rotation, rotation.T @ scores

    # Noise alone reaches the edge of the Marchenko-Pastur law. What lies beyond it is shared.
    edge = (n_genes**0.5 + n_rows**0.5) ** 2
    real = eigenvalues > 1.001 * edge
    gap = eigenvalues[real] - n_genes - n_rows
    signal = (gap + np.sqrt(gap**2 - 4.0 * n_genes * n_rows)) / 2
    variances = (signal - n_genes * n_rows / signal) / eigenvalues[real] / n_genes
    variances *= np.maximum(_breadth(scores[real]), 1e-3) ** 2
    own_share = basis[:, real] * (1 + n_genes / signal).astype(np.float32)
    return Factors(basis, scores[real], variances, own_share, residuals)


def _breadth(scores: np.ndarray) -> np.ndarray:
    """Return 0 for each narrow factor and 1 for each broad one, by the effective number of its rows."""
    squares = scores.astype(float) ** 2
    return np.interp(squares.sum(axis=1) ** 2 / np.square(squares).sum(axis=1), _NARROW, (0, 1))


def _lengths(residuals: np.ndarray) -> np.ndarray:
    """Return the Euclidean length of each column."""
    return np.sqrt(np.einsum("gk,gk->k", residuals, residuals))

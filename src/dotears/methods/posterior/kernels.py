"""The compiled, sparse parts of each gene's regression. `regression` explains the arrays."""

from functools import partial

import numpy as np

from dotears._support.compiling import compiled

# Sums may be regrouped for SIMD, but infinities keep their meaning.
_kernel = partial(compiled, fastmath={"reassoc", "contract", "arcp"}, error_model="numpy")
_JITTER = 1e-5  # of the diagonal: float32 sums can leave collinear columns a little short of positive
_LEAST_INFORMATION = 1e-9  # of the data on a weight, over its posterior precision

Sparse = tuple[np.ndarray, np.ndarray, np.ndarray]  # a CSR matrix: starts, columns and values


@_kernel
def propagate(
    weights: Sparse,
    parents: np.ndarray,
    fitted: Sparse,
    is_set: np.ndarray,
    residuals: np.ndarray,
    predicted: np.ndarray,
    passed: np.ndarray,
) -> None:
    """Take the parents' measured share from `residuals`, and add their fitted share to `predicted`.

    `passed` gets the squares of the fitted shares, but for the entries that a perturbation `is_set` on.
    """
    starts, sources, sizes = weights
    pointers, rows, values = fitted
    for gene in range(len(residuals)):
        residual = residuals[gene]
        for candidate in range(starts[gene], starts[gene + 1]):
            source, weight = sources[candidate], np.float32(sizes[candidate])
            parent = parents[source]
            for row in range(len(residual)):
                residual[row] -= weight * parent[row]
            for entry in range(pointers[source], pointers[source + 1]):
                row, effect = rows[entry], weight * values[entry]
                predicted[gene, row] += effect
                if not is_set[entry]:
                    passed[gene, row] += effect * effect


@_kernel
def solve(
    sites: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    fitted: Sparse,
    factors: tuple[np.ndarray, np.ndarray, np.ndarray],
    precision: np.ndarray,
    dense_gram: np.ndarray,
    dense_right: np.ndarray,
    response: np.ndarray,
    spread: np.ndarray,
    by_candidate: np.ndarray,
    scratch: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
) -> None:
    """Solve each gene's normal equations, given their part that concerns the factors alone.

    `dense_gram` and `dense_right` become the covariance and the mean of the loadings. `response` loses the
    candidates' part of the fit, and `spread` gets their part of its variance. `by_candidate` gets three rows:
    the mean and the variance that all but its own prior give a weight, and its posterior mean.
    """
    starts, sources, prior_precision, prior_shift = sites
    pointers, rows, values = fitted
    scores, own_share, in_scores = factors
    gram, right, solution, work = scratch
    rank = scores.shape[1]
    for gene in range(len(response)):
        first, n_parents = starts[gene], starts[gene + 1] - starts[gene]
        size = rank + n_parents
        for r in range(rank):
            right[r] = dense_right[gene, r]
            for s in range(rank):
                gram[r, s] = dense_gram[gene, r, s]
        for a in range(n_parents):
            source, line, pull, with_own = sources[first + a], gram[rank + a], 0.0, 0.0
            for r in range(rank):
                line[r] = 0.0
            for entry in range(pointers[source], pointers[source + 1]):
                row = rows[entry]
                work[row] = weighted = np.float64(values[entry]) * precision[gene, row]
                pull += weighted * response[gene, row]
                with_own += weighted * in_scores[gene, row]
                for r in range(rank):
                    line[r] += weighted * scores[row, r]
            for r in range(rank):
                gram[r, rank + a] = line[r] = line[r] - with_own * own_share[gene, r]
            for b in range(a + 1):
                other, total = sources[first + b], 0.0
                for entry in range(pointers[other], pointers[other + 1]):
                    total += work[rows[entry]] * values[entry]
                gram[rank + b, rank + a] = line[rank + b] = total
            for entry in range(pointers[source], pointers[source + 1]):
                work[rows[entry]] = 0.0
            line[rank + a] += prior_precision[first + a]
            right[rank + a] = pull + prior_shift[first + a]
        for r in range(rank):
            gram[r, r] *= 1 + _JITTER

        _invert(gram, size)
        for a in range(size):
            total = 0.0
            for b in range(size):
                total += gram[a, b] * right[b]
            solution[a] = total
        for r in range(rank):
            dense_right[gene, r] = solution[r]
            for s in range(rank):
                dense_gram[gene, r, s] = gram[r, s]

        for a in range(n_parents):
            source, line, weight = sources[first + a], gram[rank + a], solution[rank + a]
            for entry in range(pointers[source], pointers[source + 1]):
                work[rows[entry]] = values[entry]
            with_own = 0.0
            for r in range(rank):
                with_own += line[r] * own_share[gene, r]
            for b in range(a):
                other, twice = sources[first + b], 2 * line[rank + b]
                for entry in range(pointers[other], pointers[other + 1]):
                    spread[gene, rows[entry]] += twice * work[rows[entry]] * values[entry]
            for entry in range(pointers[source], pointers[source + 1]):
                row, value = rows[entry], values[entry]
                total = -with_own * in_scores[gene, row]
                for r in range(rank):
                    total += line[r] * scores[row, r]
                spread[gene, row] += value * (2 * total + line[rank + a] * value)
                response[gene, row] -= weight * value
                work[row] = 0.0
            posterior = 1 / line[rank + a]
            information = max(posterior - prior_precision[first + a], _LEAST_INFORMATION * posterior)
            by_candidate[0, first + a] = (weight * posterior - prior_shift[first + a]) / information
            by_candidate[1, first + a] = 1 / information
            by_candidate[2, first + a] = weight


@_kernel
def _invert(matrix: np.ndarray, size: int) -> None:
    """Invert the leading `size` × `size` of a positive definite matrix in place, by sweeping."""
    for pivot in range(size):
        row, reciprocal = matrix[pivot], 1.0 / matrix[pivot, pivot]
        row[pivot] = 1.0
        for b in range(size):
            row[b] *= reciprocal
        for a in range(size):
            if a != pivot:
                other, factor = matrix[a], matrix[a, pivot]
                other[pivot] = 0.0
                for b in range(size):
                    other[b] -= factor * row[b]

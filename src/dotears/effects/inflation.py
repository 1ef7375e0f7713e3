"""How much less is known of a perturbation in the joint model than its own cells would suggest."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from dotears.core.screen import one_hot

_BLOCK = 2000  # perturbations whose overlaps are inverted together
_RIDGE = 1e-10  # keeps a singular design invertible
_UNKNOWN = 1e6  # an inflation that only the ridge has kept finite
_STRONG_OVERLAP = 0.1  # the cosine between two perturbations' cells
_FEWEST_FOR_ANCHOR = 10  # perturbations, so that most can be taken to leave a gene alone
_MEDIAN_EFFICIENCY = 2 / np.pi


def peak_bytes(n_perturbations: int) -> int:
    """Return the memory that the inversions take: some eight square matrices of doubles."""
    return 8 * 8 * min(n_perturbations, _BLOCK) ** 2


def needs_anchor(carried: sparse.csr_array, batch: np.ndarray, weights: np.ndarray) -> bool:
    """Return whether the cells cannot show a gene's level without any perturbation.

    That level follows from cells with fewer perturbations than others, such as controls. Where all have the
    same number, the median perturbation must stand in for the controls.
    """
    number, used = carried.sum(axis=1), weights > 0
    usual = np.bincount(batch, used * number) / np.maximum(np.bincount(batch, used), 1)
    spread = used @ (number - usual[batch]) ** 2
    n_cells = used @ carried
    return bool(
        usual.max() > 1.5
        and len(n_cells) >= _FEWEST_FOR_ANCHOR
        and spread < np.median(n_cells) / len(n_cells)
    )


def variance_inflation(
    carried: sparse.csr_array, batch: np.ndarray, covariates: sparse.csr_array
) -> np.ndarray:
    """Return the factors of `inflation_by_size` for cells that are all of one size."""
    return inflation_by_size(carried, batch, covariates, np.ones(len(batch)))[0]


def inflation_by_size(
    carried: sparse.csr_array, batch: np.ndarray, covariates: sparse.csr_array, sizes: np.ndarray
) -> np.ndarray:
    """Return each effect's variance in the joint model, over that of its own cells' mean: 2 × perturbations.

    The first row is for noise that grows with a cell's size, as Poisson's does, and the second for noise that
    grows with its square. `carried` is cells × perturbations. An effect that the design leaves open gets inf.
    Up to `_BLOCK` perturbations the result is exact. Beyond, those that overlap most share a block, and the
    rest enter as their number in each cell and as the degrees of freedom that they take.
    """
    n_perturbations, anchored = carried.shape[1], needs_anchor(carried, batch, sizes)
    own, own_squares = sizes @ carried, sizes**2 @ carried
    order = np.arange(n_perturbations) if n_perturbations <= _BLOCK else _by_overlap(carried)
    variances = np.empty((2, n_perturbations))
    for block in np.array_split(order, -(-n_perturbations // _BLOCK)):
        inside, n_outside = carried[:, block], n_perturbations - len(block)
        outside = carried.sum(axis=1) - inside.sum(axis=1)
        columns = sparse.hstack([inside, sparse.csr_array(outside[:, None]), covariates], "csr")
        bread, meat = _moments_within_batches(columns, batch, sizes)
        if anchored:
            share = np.r_[np.ones(len(block)), n_outside, np.zeros(covariates.shape[1])] / n_perturbations
            bread += _MEDIAN_EFFICIENCY * own.sum() * np.outer(share, share)
            meat += _MEDIAN_EFFICIENCY * own_squares.sum() * np.outer(share, share)
        scale = sizes @ columns**2
        bread[np.diag_indices_from(bread)] += _RIDGE * np.where(scale > 0, scale, sizes.sum())
        inverse = np.linalg.inv(bread)[: len(block)]
        taken = np.minimum(outside, 1) @ inside / inside.sum(axis=0) * n_outside / np.count_nonzero(sizes)
        left = np.maximum(1 - taken, 1 / _UNKNOWN)
        variances[:, block] = inverse.diagonal() / left, (inverse @ meat * inverse).sum(axis=1) / left
    inflation = variances * [own, own**2 / np.where(own > 0, own_squares, 1)]
    return np.where((own > 0) & (np.abs(inflation[0]) < _UNKNOWN), np.maximum(inflation, 1), np.inf)


def _moments_within_batches(
    columns: sparse.csr_array, batch: np.ndarray, sizes: np.ndarray
) -> list[np.ndarray]:
    """Return the columns' products about their batches' means, weighed by the sizes and by their squares."""
    in_batch = one_hot(batch, batch.max() + 1).T
    batch_size = np.bincount(batch, sizes)
    means = sparse.csr_array(
        in_batch.multiply(sizes / np.where(batch_size > 0, batch_size, 1)[batch]) @ columns
    )
    moments = []
    for weights in (sizes, sizes**2):
        weighed = columns.multiply(weights[:, None])
        cross = means.T @ (in_batch @ weighed - means.multiply(np.bincount(batch, weights)[:, None] / 2))
        moments.append((columns.T @ weighed - cross - cross.T).toarray())
    return moments


def _by_overlap(carried: sparse.csr_array) -> np.ndarray:
    """Return an order of the perturbations in which those that share many cells stand close together."""
    scaled = carried @ sparse.diags_array(carried.sum(axis=0) ** -0.5)
    return reverse_cuthill_mckee(sparse.csr_array(scaled.T @ scaled > _STRONG_OVERLAP), symmetric_mode=True)

"""What both scores share: one gene's regression on a set of parents that grows and shrinks."""

import math
from typing import NamedTuple

import numpy as np

from dotears.methods.solvers.order import cholesky
from dotears.methods.solvers.order.compiling import inner
from dotears.methods.solvers.order.grams import Gram, dot, entry, factor_row, subtract

# What another gene is to a fitted one. WANTED: it might lower the score, if the order allowed it.
IDLE, WANTED, PARENT = 0, 1, 2


class Work(NamedTuple):
    """One thread's scratch space. The first four have an entry for each current parent."""

    parents: np.ndarray
    weights: np.ndarray
    signs: np.ndarray
    covariances: np.ndarray  # with the gene
    lower: np.ndarray  # the Cholesky factor of the parents' Gram matrix
    rotations: np.ndarray
    vector: np.ndarray
    gradient: np.ndarray
    own_residual: np.ndarray
    candidates: np.ndarray
    merits: np.ndarray
    basis: np.ndarray


def new_work(n_genes: int) -> Work:
    """Return scratch space for one thread."""
    return Work(
        parents=np.empty(n_genes, np.int64),
        weights=np.empty(n_genes),
        signs=np.empty(n_genes),
        covariances=np.empty(n_genes),
        lower=np.empty(n_genes * (n_genes + 1) // 2),
        rotations=np.empty((n_genes, 2)),
        vector=np.empty(n_genes),
        gradient=np.empty(n_genes),
        own_residual=np.empty(n_genes),
        candidates=np.empty(n_genes, np.int64),
        merits=np.empty(n_genes),
        basis=np.empty((n_genes, n_genes)),
    )


@inner
def add_parent(gram: Gram, gene: int, work: Work, size: int, parent: int) -> float:
    """Put `parent` in place `size`. Returns its variance given the parents before it."""
    work.parents[size] = parent
    work.covariances[size] = entry(gram, gene, parent)
    row = cholesky.row_of(work.lower, size)
    for index in range(size + 1):
        row[index] = entry(gram, parent, work.parents[index])
    return cholesky.extend(work.lower, size)


@inner
def drop_parent(work: Work, size: int, gone: int) -> None:
    """Remove the parent in place `gone`, of `size`, and close the gap."""
    cholesky.remove(work.lower, size, gone, work.rotations)
    for index in range(gone, size - 1):
        work.parents[index] = work.parents[index + 1]
        work.weights[index] = work.weights[index + 1]
        work.signs[index] = work.signs[index + 1]
        work.covariances[index] = work.covariances[index + 1]


@inner
def resume(gram: Gram, gene: int, rank: np.ndarray, earlier: np.ndarray, work: Work) -> int:
    """Start from the parents in the weights `earlier` that still precede the gene. Returns their number."""
    size = 0
    for parent in range(len(earlier)):
        if earlier[parent] != 0 and rank[parent] < rank[gene]:
            add_parent(gram, gene, work, size, parent)
            work.weights[size] = earlier[parent]
            work.signs[size] = math.copysign(1.0, earlier[parent])
            size += 1
    return size


@inner
def rough_gradient(gram: Gram, gene: int, work: Work, size: int) -> float:
    """Fill `work.gradient` with each gene's covariance with the residual, in the base matrix.

    The factor's part is left to `exact_gradient`. By Cauchy-Schwarz it is at most the returned length
    times `gram.norms`, which rules out most genes without reading their rows of the factor.
    """
    gradient, residual = work.gradient, work.own_residual[: gram.width]
    base_row, own_row = gram.base[gene], factor_row(gram, gene)
    for other in range(len(gradient)):
        gradient[other] = base_row[other]
    for cell in range(gram.width):
        residual[cell] = own_row[cell]
    for index in range(size):
        subtract(gradient, work.weights[index], gram.base[work.parents[index]])
        subtract(residual, work.weights[index], factor_row(gram, work.parents[index]))
    return math.sqrt(dot(residual, residual))


@inner
def exact_gradient(gram: Gram, work: Work, other: int) -> float:
    """Return one gene's covariance with the residual, once `rough_gradient` has run."""
    return work.gradient[other] - dot(factor_row(gram, other), work.own_residual)


@inner
def mark_parents(gene: int, work: Work, size: int, roles: np.ndarray) -> None:
    """Mark the current parents in `roles`, which has an entry for each gene."""
    roles[gene] = IDLE
    for index in range(size):
        roles[work.parents[index]] = PARENT


@inner
def list_wanted(gene: int, rank: np.ndarray, roles: np.ndarray, work: Work) -> int:
    """Put the wanted genes that precede `gene` in `work.candidates`. Returns their number."""
    found, limit = 0, rank[gene]
    for other in range(len(roles)):
        if roles[other] == WANTED and rank[other] < limit:
            work.candidates[found] = other
            found += 1
    return found


@inner
def write_weights(work: Work, size: int, weights: np.ndarray) -> None:
    """Spread the parents' weights over `weights`, which has an entry for each gene."""
    for other in range(len(weights)):
        weights[other] = 0.0
    for index in range(size):
        weights[work.parents[index]] = work.weights[index]

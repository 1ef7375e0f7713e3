"""Each gene's Gram matrix: the pooled one, less the rows of the gene's own knockdown."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from dotears.methods.solvers.order.compiling import inner, view

_ALWAYS_WHOLE = 100  # up to this many genes, a whole matrix for each takes at most 8 MB
_QUEUE_ROWS = 4096


class Grams(NamedTuple):
    """Gene j's matrix is `bases[base_of[j]] - F @ F.T`, with its factor F of genes × own rows.

    A gene keeps whichever is smaller, a whole matrix or a factor, so memory stays near p² plus the rows.
    """

    bases: np.ndarray  # the pooled matrix, then the whole ones
    base_of: np.ndarray
    factors: np.ndarray  # flat, one after the other
    factor_starts: np.ndarray
    factor_norms: np.ndarray  # [j, i]: the length of row i of gene j's factor
    spreads: np.ndarray  # the square roots of the pooled matrix's diagonal

    @property
    def pooled(self) -> np.ndarray:
        """The Gram matrix of all rows, genes × genes."""
        return self.bases[0]

    def diagonal(self) -> np.ndarray:
        """Return each gene's sum of squares in its matrix."""
        genes = np.arange(len(self.base_of))
        return self.bases[self.base_of, genes, genes] - np.diag(self.factor_norms) ** 2

    def times(self, vectors: np.ndarray) -> np.ndarray:
        """Return genes × genes, whose row j is gene j's matrix times row j of `vectors`."""
        n_genes = len(vectors)
        products = vectors @ self.pooled if not self.base_of.all() else np.empty_like(vectors)
        whole = np.flatnonzero(self.base_of)
        products[whole] = (self.bases[1:] @ vectors[whole, :, None])[:, :, 0]
        for gene in np.flatnonzero(np.diff(self.factor_starts)):
            factor = self.factors[self.factor_starts[gene] : self.factor_starts[gene + 1]].reshape(
                n_genes, -1
            )
            products[gene] -= factor @ (vectors[gene] @ factor)
        return products


def leave_own_out(
    shared: np.ndarray, sizes: Sequence[int] | np.ndarray, own: Iterable[Iterable[np.ndarray]]
) -> Grams:
    """Pool `shared` with every gene's own rows, and leave each gene's rows out of its matrix.

    `own` yields, for each gene, blocks of rows × genes with `sizes[gene]` rows in all. A block is
    not kept, so they can be made one at a time.
    """
    n_genes = len(shared)
    rows = np.asarray(sizes, dtype=np.int64)
    whole = (rows >= n_genes) | ((rows > 0) & (n_genes <= _ALWAYS_WHOLE))
    base_of = np.cumsum(whole, dtype=np.int64) * whole
    starts = n_genes * np.concatenate([[0], np.cumsum(rows * ~whole)])
    bases = np.zeros((1 + whole.sum(), n_genes, n_genes))
    grams = Grams(
        bases, base_of, np.empty(starts[-1]), starts, np.zeros((n_genes, n_genes)), np.empty(n_genes)
    )
    bases[0] = shared
    # One tall product is much faster than many flat ones, so small knockdowns queue up here.
    queue, queued = np.empty((min(int(rows[~whole].sum()), _QUEUE_ROWS + n_genes), n_genes)), 0
    for gene, blocks in enumerate(own):
        if whole[gene]:
            for block in blocks:
                bases[base_of[gene]] += block.T @ block
            bases[0] += bases[base_of[gene]]
        elif rows[gene]:
            block = np.concatenate(list(blocks), out=queue[queued : queued + rows[gene]])
            grams.factors[starts[gene] : starts[gene + 1]].reshape(n_genes, -1)[:] = block.T
            grams.factor_norms[gene] = np.sqrt(np.einsum("ij,ij->j", block, block))
            queued += rows[gene]
        if queued >= _QUEUE_ROWS or (queued and gene == n_genes - 1):
            bases[0] += queue[:queued].T @ queue[:queued]
            queued = 0
    np.subtract(bases[0], bases[1:], out=bases[1:])
    grams.spreads[:] = np.sqrt(np.diag(bases[0]))
    return grams


class Gram(NamedTuple):
    """One gene's matrix, `base - F @ F.T`, as the kernels see it."""

    base: np.ndarray
    factor: np.ndarray  # F, flat
    width: int
    norms: np.ndarray
    spreads: np.ndarray


@view
def gram_of(grams: Grams, gene: int) -> Gram:
    """Return one gene's matrix, without copying it."""
    factor = grams.factors[grams.factor_starts[gene] : grams.factor_starts[gene + 1]]
    width = len(factor) // len(grams.base_of)
    return Gram(grams.bases[grams.base_of[gene]], factor, width, grams.factor_norms[gene], grams.spreads)


@view
def factor_row(gram: Gram, gene: int) -> np.ndarray:
    """Return a gene's row of the factor F."""
    return gram.factor[gene * gram.width : (gene + 1) * gram.width]


@inner
def entry(gram: Gram, row: int, column: int) -> float:
    """Return one entry of the matrix."""
    if gram.width == 0:
        return gram.base[row, column]
    return gram.base[row, column] - dot(factor_row(gram, row), factor_row(gram, column))


@inner
def dot(left: np.ndarray, right: np.ndarray) -> float:
    """Return the inner product, over the length of `left`."""
    total = 0.0
    for index in range(len(left)):
        total += left[index] * right[index]
    return total


@inner
def subtract(target: np.ndarray, multiple: float, vector: np.ndarray) -> None:
    """Subtract `multiple * vector` from `target` in place, over the length of `vector`."""
    for index in range(len(vector)):
        target[index] -= multiple * vector[index]

"""How noisy each equation is: the stated errors, the parents' errors, and what the residuals add."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dotears.methods.posterior.candidates import Candidates
from dotears.methods.posterior.covariance import Covariance
from dotears.methods.posterior.equations import Equations
from dotears.methods.posterior.table import NONE

_CLIP = 6.25  # squared z-scores count up to here, so that outliers and missed edges do not pass for noise
_CLIPPED_MEAN, _CLIPPED_SPREAD = 0.9776, 1.28  # of a squared standard normal, cut at _CLIP
_ROW_CHANCE = 4.0  # a row is widened only beyond this many standard errors, since a hub's row looks noisy too
_EXTRA_CHANCE = 1.0
_GENE_ROWS = 30.0  # the rows that a gene's stated errors count for
_LEAST_SHARE = 0.1  # of a gene's stated variance that is left, however much parents and factors explain
_STEP = 0.5  # the three parts explain the same residuals, so each goes half way


@dataclass(frozen=True, eq=False)
class Noise:
    """An equation's variance is `stated × row × gene + extra`, before the parents add theirs."""

    row: np.ndarray
    gene: np.ndarray
    extra: float = 0.0  # what more cells would not lessen, as from clones and off-target effects


@dataclass(frozen=True, eq=False)
class Excess:
    """How far a block's squared z-scores exceed 1. Each field holds a weighted sum, then its information."""

    by_row: np.ndarray
    by_gene: np.ndarray
    extra: np.ndarray


def first_noise(equations: Equations) -> Noise:
    """Return the noise that takes the stated errors at their word."""
    return Noise(np.ones_like(equations.row_error), np.ones_like(equations.gene_error))


def excess_of(residuals: np.ndarray, precision: np.ndarray) -> Excess:
    """Return the sums over gene × row residuals from which the noise is learned."""
    known = (precision > 0).astype(np.float32)
    excess = np.minimum(residuals * residuals * precision, _CLIP) - _CLIPPED_MEAN * known
    return Excess(
        by_row=np.array([excess.sum(axis=0), known.sum(axis=0)], dtype=float),
        by_gene=np.array([excess.sum(axis=1), known.sum(axis=1)], dtype=float),
        extra=np.array([np.vdot(excess, precision), np.vdot(precision, precision)], dtype=float),
    )


def learn_noise(noise: Noise, blocks: list[Excess], counting_share: np.ndarray) -> Noise:
    """Return the noise after one step towards residuals of the right size.

    Nothing explains the noise of counting. A rare gene has no counts in most rows, so its residuals look
    small, and with narrower errors every stray count would pass for an edge.
    """
    excess, n_genes = np.sum([block.by_row for block in blocks], axis=0)
    n_genes = np.maximum(n_genes, 1)
    by_chance = _ROW_CHANCE * _CLIPPED_SPREAD / np.sqrt(n_genes)
    row = noise.row * (1 + _STEP * excess / n_genes) / (1 + _STEP * by_chance)

    excess, n_rows = np.hstack([block.by_gene for block in blocks])
    gene = noise.gene * np.exp(_STEP * (excess - _GENE_ROWS * np.log(noise.gene)) / (n_rows + _GENE_ROWS))

    excess, information = np.sum([block.extra for block in blocks], axis=0)
    beyond_chance = excess - _EXTRA_CHANCE * _CLIPPED_SPREAD * np.sqrt(information)
    extra = noise.extra + _STEP * beyond_chance / information if information else 0.0
    return Noise(
        np.maximum(row, 1).astype(np.float32),
        np.maximum(gene, np.maximum(counting_share, _LEAST_SHARE)).astype(np.float32),
        max(float(extra), 0.0),
    )


def through_parents(
    candidates: Candidates, equations: Equations, covariance: Covariance | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the factor by which the parents' errors change each gene's variance, and one for each edge.

    Errors that a parent shares with its child cancel, which only the cells can show. An edge's factor applies
    in the parent's own row. There its error blurs the weight's size, but not whether there is one.
    """
    gene, source, n_genes = candidates.gene, candidates.source, len(equations.gene_error)
    source_gene = equations.own_gene[source]
    ratio = np.where(source_gene != NONE, equations.gene_error[source_gene] / equations.gene_error[gene], 0)
    weight = candidates.weight * ratio * equations.shares.sum(axis=1)[source]
    if covariance is None:
        with_gene, with_parents = 0.0, weight
    else:
        first, second = _pairs_within(gene, n_genes)
        among = covariance.correlation[source_gene[first], source[second]]
        with_gene = covariance.correlation[gene, source]
        with_parents = np.bincount(first, among * weight[second], len(gene))
    factor = 1 + np.bincount(gene, weight * (with_parents - 2 * with_gene), n_genes)
    without = np.maximum(factor[gene] - 2 * weight * (with_parents - with_gene) + weight**2, _LEAST_SHARE)
    factor = np.maximum(factor, _LEAST_SHARE)
    return factor.astype(np.float32), np.minimum(without / factor[gene], 1)


def _pairs_within(groups: np.ndarray, n_groups: int) -> tuple[np.ndarray, np.ndarray]:
    """Return every ordered pair of positions that have the same group, each position with itself included."""
    member = sparse.csr_array(
        (np.ones(len(groups)), groups, np.arange(len(groups) + 1)), (len(groups), n_groups)
    )
    return (member @ member.T).tocoo().coords

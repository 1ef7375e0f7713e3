"""The rounds of the fit, until the probabilities stop changing.

In a round every gene is regressed on the sources, given the last round's network, prior and factors. So no
gene comes before another, and the result does not depend on threads or workers.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from dotears._support import parallel
from dotears._support.progress import track
from dotears.methods.posterior.alternatives import Answer, weigh_alternatives
from dotears.methods.posterior.blocks import GeneBlock, Shared, conclude, update
from dotears.methods.posterior.candidates import Candidates, Leaving, first_steps, no_candidates, updated
from dotears.methods.posterior.covariance import Covariance
from dotears.methods.posterior.equations import Equations
from dotears.methods.posterior.factors import Factors, find_factors, no_factors
from dotears.methods.posterior.judging import Pairs, Positions
from dotears.methods.posterior.noise import Noise, first_noise, learn_noise, through_parents
from dotears.methods.posterior.prior import Prior, first_prior, learn_prior
from dotears.methods.posterior.regression import Loadings, regressors_of
from dotears.methods.posterior.table import NONE

T = TypeVar("T")

_BLOCK_VALUES, _FEWEST_GENES = 2**18, 32  # small enough for the cache, large enough to hide Python's time
_SETTLING_ROUNDS = 6
# What all genes share (prior, noise, factors and instruments) is learned for a fixed number of rounds. It
# would then only drift between accounts that fit equally well. A large screen gives it enough sooner.
_FIRST_LEARNING_ROUND = 3  # before it, every indirect effect still counts as an edge
_SCREEN_VALUES, _LEARNING_ROUNDS = (1e5, 1e7), (60, 18)
_LAST_LEAVING_ROUND = 14  # later, candidates stay: some would otherwise leave and return for ever
_FEWEST_EDGES = 10  # added to the edges that the change is measured against
_CONTROL_VARIANCE = 0.1  # of the controls' mean, over that of a typical effect; the rows soon outweigh it


@dataclass(frozen=True, eq=False)
class Problem:
    """What stays the same in every round."""

    equations: Equations
    covariance: Covariance | None
    hinted: Positions  # the genes and sources of the user's edges
    threads: int | None


@dataclass(eq=False)
class State:
    """All that the fit has learned so far."""

    fitted: sparse.csr_array  # source × row
    candidates: Candidates
    steps: np.ndarray
    prior: Prior
    noise: Noise
    factors: Factors
    changes: np.ndarray  # of each gene's probabilities, in the last round that it took part in
    n_rounds: int = 0
    converged: bool = False
    alternative_odds: float = 0.0

    @property
    def change(self) -> float:
        """How far the probabilities still move in a round, over their sum."""
        return float(self.changes.sum() / (self.candidates.probability.sum() + _FEWEST_EDGES))


def infer(problem: Problem, max_rounds: int, tolerance: float) -> tuple[Answer, State]:
    """Return the network and the state after the rounds have converged, or after `max_rounds` of them."""
    equations = problem.equations
    n_genes, n_rows = equations.effects.shape
    state = State(
        fitted=equations.perturbed,
        candidates=no_candidates(),
        steps=first_steps(n_genes),
        prior=first_prior(equations),
        noise=first_noise(equations),
        factors=no_factors(n_genes, n_rows),
        changes=np.full(n_genes, np.inf),
    )
    every_gene = np.arange(n_genes)
    for _ in track(iter(range(max_rounds)), "Rounds of posterior"):
        _advance(state, problem, every_gene if _is_learning(state) else _unsettled(state, tolerance))
        state.converged = state.n_rounds > _SETTLING_ROUNDS + 1 and state.change < tolerance
        if state.converged:
            break
    answer = Answer(*np.empty((2, n_genes, len(equations.own_row)), dtype=np.float32))
    alternatives = []
    for genes, (part, evidence) in _each_block(conclude, state, problem, every_gene):
        answer.log_odds[genes], answer.weights[genes] = part
        alternatives.append(evidence)
    state.alternative_odds = weigh_alternatives(answer, alternatives)
    return answer, state


def _is_learning(state: State) -> bool:
    size = np.log(len(state.noise.row) * len(state.noise.gene))
    return bool(state.n_rounds < np.interp(size, np.log(_SCREEN_VALUES), _LEARNING_ROUNDS))


def _unsettled(state: State, tolerance: float) -> np.ndarray:
    """Return the genes that need another round. The others together still moved by half the tolerance.

    Once nothing is learned from all genes together, a gene that has settled has no cause to move again.
    """
    order = np.argsort(state.changes, kind="stable")
    so_far = np.cumsum(state.changes[order]) / state.changes.sum() * state.change
    return np.sort(order[so_far > tolerance / 2])


def _advance(state: State, problem: Problem, chosen: np.ndarray) -> None:
    """Run one round for the chosen genes."""
    is_learning = _is_learning(state)
    residuals = state.factors.residuals  # a block has read its part before it is overwritten
    blocks, results = [], []
    for genes, result in _each_block(update, state, problem, chosen):
        if is_learning:
            residuals[genes] = result.residuals
        blocks.append(genes)
        results.append(replace(result, residuals=np.zeros(0)))  # lets the block's own copy go
    state.candidates = updated(state.candidates, [result.candidates for result in results], blocks)
    state.steps[chosen] = np.concatenate([result.steps for result in results])
    state.changes[chosen] = np.concatenate([result.change for result in results])
    state.n_rounds += 1
    if is_learning:
        state.fitted = _fitted([result.fitted for result in results], problem.equations)
        state.factors = find_factors(residuals, state.factors.basis)
    if is_learning and state.n_rounds >= _FIRST_LEARNING_ROUND:
        state.prior = learn_prior(state.prior, reduce(add, (result.tally for result in results)))
        state.noise = learn_noise(
            state.noise, [result.excess for result in results], problem.equations.counting_share
        )


def _each_block(
    function: Callable[[GeneBlock, Shared], T], state: State, problem: Problem, chosen: np.ndarray
) -> Iterator[tuple[np.ndarray, T]]:
    """Yield each block's genes and what `function` makes of it, in order."""
    size = max(_BLOCK_VALUES // problem.equations.effects.shape[1], _FEWEST_GENES)
    genes = np.split(chosen, range(size, len(chosen), size))
    blocks, shared = _blocks(state, problem, genes), _shared(state, problem.equations)
    results = parallel.map(function, blocks, shared, label="Blocks of genes", threads=problem.threads)
    return zip(genes, results, strict=True)


def _shared(state: State, equations: Equations) -> Shared:
    parents, fitted = equations.parents, state.fitted
    if equations.has_gaps:
        parents = np.where(np.isnan(parents), fitted.toarray(), parents)
    scores = np.vstack([state.factors.scores * equations.row_error, np.ones_like(equations.row_error)])
    return Shared(
        regressors=regressors_of(parents, fitted, equations.perturbed, equations.own_row, scores),
        fitted_squares=fitted.power(2),
        activity=equations.activity,
        perturbed=equations.perturbed,
        hidden=np.diff(equations.perturbed.indptr) == 0,
        row_error=equations.row_error,
        prior=state.prior,
        noise=state.noise,
        leaving=_leaving(state.n_rounds),
        settling=max(1 - state.n_rounds / _SETTLING_ROUNDS, 0),
    )


def _leaving(n_rounds: int) -> Leaving:
    if n_rounds > _LAST_LEAVING_ROUND:
        return "never"
    return "for want of room" if n_rounds < _SETTLING_ROUNDS else "if unlikely"


def _blocks(state: State, problem: Problem, blocks: list[np.ndarray]) -> list[GeneBlock]:
    equations, covariance = problem.equations, problem.covariance
    every, factors = state.candidates, state.factors
    candidates = every.take(np.flatnonzero(np.isin(every.gene, np.concatenate(blocks))))
    through, own_row_variance_factor = through_parents(candidates, equations, covariance)
    gene_variance = equations.gene_error.astype(float) ** 2 * through * state.noise.gene
    loading_precision = 1 / np.outer(gene_variance, np.append(factors.variances, _CONTROL_VARIANCE))
    own_share = np.pad(factors.own_share, [(0, 0), (0, 1)])
    reverse = equations.own_gene[every.source], equations.own_source[every.gene]
    can_reverse = (reverse[0] != NONE) & (reverse[1] != NONE)
    reverse, reverse_alone = (reverse[0][can_reverse], reverse[1][can_reverse]), every.alone[can_reverse]
    nowhere = np.zeros(0, dtype=int)
    tiered, tiers = (
        ((nowhere, nowhere), nowhere) if covariance is None else (covariance.tiered, covariance.tiers)
    )
    unmeasured = (equations.own_gene == NONE) & (covariance is not None)

    def block(genes: np.ndarray) -> GeneBlock:
        place = np.full(len(through), NONE)
        place[genes] = np.arange(len(genes))
        # A run of genes is a view of the large arrays, and not a copy.
        rows: Any = slice(genes[0], genes[-1] + 1) if np.ptp(genes) < len(genes) else genes

        def inside(positions: Positions) -> tuple[Positions, np.ndarray]:
            chosen = np.flatnonzero(place[positions[0]] >= 0)
            return (place[positions[0][chosen]], positions[1][chosen]), chosen

        (own_tiered, in_tiers), (own_reverse, in_reverse) = inside(tiered), inside(reverse)
        pairs = Pairs(
            genes=genes,
            own_source=equations.own_source[genes],
            tiered=own_tiered,
            tiers=tiers[in_tiers],
            unmeasured=unmeasured,
            slopes=None if covariance is None else covariance.slopes[rows],
            hinted=inside(problem.hinted)[0],
            reversed=own_reverse,
            reverse_alone=reverse_alone[in_reverse],
        )
        own_candidates, places = candidates.of_genes(genes)
        return GeneBlock(
            effects=equations.effects[rows],
            variances=equations.variances[rows],
            typical_error=equations.gene_error[genes],
            pairs=pairs,
            candidates=own_candidates,
            steps=state.steps[genes],
            through_parents=through[genes],
            own_row_variance_factor=own_row_variance_factor[places],
            loadings=Loadings(loading_precision[genes], own_share[genes], factors.residuals[rows]),
        )

    return list(map(block, blocks))


def _fitted(predicted: list[tuple[np.ndarray, ...]], equations: Equations) -> sparse.csr_array:
    """Return the sources' fitted effects from the genes' predicted ones. A row holds its own targets still.

    One round passes effects on by one edge, so the rounds sum the series of (I − W)⁻¹ without an inverse.
    """
    held = equations.perturbed.tocoo()
    source, row, values = (np.concatenate(parts) for parts in zip(*predicted, strict=True))
    mrna = sparse.csr_array((values, (source, row)), shape=(equations.shares.shape[1], held.shape[1]))
    activities = (equations.shares @ mrna).tocoo()
    (source, row), values = activities.coords, activities.data
    places = np.ravel_multi_index((source, row), held.shape)
    free = ~np.isin(places, np.ravel_multi_index(held.coords, held.shape), kind="sort")
    at = np.append(source[free], held.row), np.append(row[free], held.col)
    return sparse.csr_array((np.append(values[free], held.data), at), shape=held.shape)

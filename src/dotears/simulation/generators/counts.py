"""Count-level screens: what a real experiment adds to the linear model."""

from dataclasses import dataclass

import numpy as np

from dotears.cells.normalise import normalise
from dotears.core.square import CONTROL, SquareScreen
from dotears.simulation.generators.graphs import erdos_renyi, with_weights
from dotears.simulation.generators.linear import gene_names

_HIDDEN_STATES = 3
_ESCAPING_CELLS = 0.1
_GUIDES_PER_GENE = 4


@dataclass(frozen=True)
class CountDesign:
    """The size of a screen. The studies seed their draws from these names, so they must stay."""

    genes: int = 60
    edges_per_gene: float = 1.45
    median_cells: int = 200
    controls: int = 5000
    batches: int = 1
    bystanders: int = 0  # measured genes outside the network, which only add to a cell's total
    feedback: float = 0.0  # share of the edges that also run backwards
    failing: float = 0.0  # share of the knockdowns that do nothing


@dataclass(frozen=True, eq=False)
class CountScreen:
    """Simulated counts and their truth."""

    screen: SquareScreen
    weights: np.ndarray  # the truth, on the log scale
    bystander_counts: np.ndarray
    failed: np.ndarray  # which knockdowns did nothing


def count_screen(design: CountDesign, rng: np.random.Generator) -> CountScreen:
    """Return Poisson counts around a linear network of log expression, with hidden states and uneven depth.

    A knockdown leaves 10 to 40% of its gene, which keeps its parents; a tenth of its cells escape.
    """
    n_genes, n_measured = design.genes, design.genes + design.bystanders
    weights = _network(design, rng)
    sizes = np.clip(rng.lognormal(np.log(design.median_cells), 0.6, n_genes), 25, 1500).astype(int)
    target = rng.permutation(np.repeat(np.arange(CONTROL, n_genes), [design.controls, *sizes]))
    n_cells = len(target)

    log_change = rng.standard_normal((n_cells, n_measured)) * rng.uniform(0.15, 0.4, n_measured)
    log_change += rng.standard_normal((n_cells, _HIDDEN_STATES)) @ rng.normal(
        0, 0.15, (_HIDDEN_STATES, n_measured)
    )
    failed = rng.permutation(n_genes) < round(design.failing * n_genes)
    log_left = np.where(failed, 0.0, np.log(rng.uniform(0.1, 0.4, n_genes)))
    hit = np.flatnonzero((target != CONTROL) & (rng.random(n_cells) > _ESCAPING_CELLS))
    log_change[hit, target[hit]] += log_left[target[hit]]
    log_change[:, :n_genes] = log_change[:, :n_genes] @ np.linalg.inv(np.eye(n_genes) - weights)

    batch = rng.integers(design.batches, size=n_cells)
    if design.batches > 1:
        log_change += rng.normal(0, 0.1, (design.batches, n_measured))[batch]
    means = np.exp(rng.uniform(np.log(3), np.log(100), n_measured))
    depth = rng.lognormal(0, 0.3, n_cells)
    counts = rng.poisson(depth[:, None] * means * np.exp(log_change)).astype(np.float32)

    totals = counts.sum(axis=1, dtype=np.float64)
    screen = SquareScreen(
        genes=gene_names(n_measured)[:n_genes],
        values=normalise(counts[:, :n_genes], totals, target, batch),
        target=target,
        batch=batch,
        guide=(target - CONTROL) * _GUIDES_PER_GENE + rng.integers(_GUIDES_PER_GENE, size=n_cells),
        counts=counts[:, :n_genes],
        totals=totals,
        simulated=True,
    )
    return CountScreen(screen, weights, counts[:, n_genes:], failed)


def _network(design: CountDesign, rng: np.random.Generator) -> np.ndarray:
    graph = erdos_renyi(design.genes, 2 * design.edges_per_gene / (design.genes - 1), rng)
    graph = graph | (graph & (rng.random(graph.shape) < design.feedback)).T
    while True:
        weights = with_weights(graph, 0.15, 0.6, rng)
        # Loops must damp out, or the cell has no steady state.
        if not design.feedback or np.abs(np.linalg.eigvals(weights)).max() < 0.9:
            return weights

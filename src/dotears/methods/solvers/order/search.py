"""The search over orders: sweeps of best reinsertions, and restarts from disturbed orders."""

import itertools
import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from time import monotonic

import numpy as np

from dotears._support import parallel
from dotears._support.progress import track
from dotears.methods.settings import FitSettings
from dotears.methods.solvers.order import moves
from dotears.methods.solvers.order.moves import Score, State
from dotears.methods.solvers.order.regression import new_work

_PAIRS_PER_CALL = 16_000  # Python sees Ctrl-C only between the calls of a kernel
_MOST_SWEEPS = 100


def weights_of(state: State) -> np.ndarray:
    """Return the weights, genes × genes, row → column."""
    return state.weights[:-2].T.copy()


def total_of(state: State) -> float:
    """Return the sum of the genes' scores."""
    return float(state.scores[:-2].sum())


def parents_per_gene(weights: np.ndarray) -> float:
    """Return the mean number of parents, from weights that are child × parent."""
    return np.count_nonzero(weights) / len(weights)


def fitted(score: Score, order: np.ndarray, warm: State | None = None, threads: int | None = 1) -> State:
    """Return every gene's fit in this order, starting from the parents in `warm`."""
    state = _unfitted(order)
    if warm is not None:
        state.weights[:] = warm.weights
    parts = in_parts(state.order, len(order))
    threads = min(threads or parallel.cores(), parallel.cores(), len(parts))

    def refit(genes: np.ndarray) -> None:
        moves.refit_genes(score, state, new_work(len(order)), genes)

    # The threads fill one array, so this cannot go through `parallel.map`.
    pool = ThreadPoolExecutor(threads)  # starts no thread until it is given work
    try:
        for _ in track((pool.map if threads > 1 else map)(refit, parts), "Fitting weights", len(parts)):
            pass
    finally:
        pool.shutdown(cancel_futures=True)
    return state


def greedy(score: Score) -> State:
    """Return the order in which each next gene has the lowest score given those before it."""
    genes = np.arange(len(score.scales))
    state, work = _unfitted(genes), new_work(len(genes))
    state.rank[:] = 2 * len(genes)
    moves.refit_genes(score, state, work, genes)
    for places in track(in_parts(genes, len(genes)), "Building an order"):
        moves.place_greedily(score, state, work, places)
    return state


def descend(score: Score, state: State) -> State:
    """Sweep over the genes, in place, until two sweeps in a row gain next to nothing."""
    for _ in track(_sweeps(score, state), "Searching orders, genes tried"):
        pass
    return state


def restart(score: Score, state: State, settings: FitSettings) -> tuple[State, int]:
    """Disturb the best order and descend again, as the settings allow. Returns it and the restarts made."""
    if not settings.restarts and not settings.time_budget:
        return state, 0
    rng = np.random.default_rng(settings.seed)
    deadline = monotonic() + (math.inf if settings.time_budget is None else settings.time_budget)
    made = 0
    for _ in track(range(settings.restarts) if settings.restarts else itertools.count(), "Restarts"):
        if monotonic() >= deadline:
            break
        trial = fitted(score, _disturbed(state.order, rng), state)
        if all(monotonic() < deadline for _ in _sweeps(score, trial)):
            made += 1
        if total_of(trial) < total_of(state) - _tolerance(score, state):
            state = trial
    return state, made


def in_parts(genes: np.ndarray, n_genes: int) -> list[np.ndarray]:
    """Cut `genes` into parts that keep each call of a kernel short."""
    size = max(1, _PAIRS_PER_CALL // n_genes)
    return [genes[start : start + size] for start in range(0, len(genes), size)]


def _sweeps(score: Score, state: State) -> Iterator[int]:
    work, tolerance = new_work(len(state.order)), _tolerance(score, state)
    idle = 0
    for sweep in range(_MOST_SWEEPS):
        drift = 1 if sweep % 2 else -1
        improved, before = 0, total_of(state)
        # Going by place, never by number, makes the result the same however the genes are listed.
        for genes in in_parts(state.order[::-drift].copy(), len(state.order)):
            improved += moves.reinsert(score, state, work, genes, drift, tolerance)
            yield from genes
        idle = 0 if improved and before - total_of(state) > _negligible(score, state) else idle + 1
        if idle == 2:
            return


def _negligible(score: Score, state: State) -> float:
    """Return the gain that is too small for another sweep."""
    if not score.is_likelihood:
        return 1e-5 * total_of(state)
    # Hidden cell states give dense fits, with countless orders of nearly one likelihood.
    return 1e-3 * float(score.scales.sum()) if parents_per_gene(state.weights[:-2]) > 10 else 0.0


def _tolerance(score: Score, state: State) -> float:
    """Return the change of the total below which it is rounding error."""
    return 1e-8 * float((score.scales if score.is_likelihood else np.abs(state.scores[:-2])).mean())


def _disturbed(order: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    places = rng.choice(len(order), min(len(order), 2 + round(2 * math.log(len(order)))), replace=False)
    disturbed = order.copy()
    disturbed[np.sort(places)] = order[places]
    return disturbed


def _unfitted(order: np.ndarray) -> State:
    n_genes = len(order)
    return State(
        order=np.array(order, dtype=np.int64),
        rank=2 * np.argsort(order).astype(np.int64),
        weights=np.zeros((n_genes + 2, n_genes)),
        roles=np.zeros((n_genes + 2, n_genes), np.uint8),
        scores=np.zeros(n_genes + 2),
    )

"""Choosing the lasso penalty by five-fold cross-validation."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from dotears._support import parallel
from dotears._support.errors import InputError
from dotears.core.square import SquareScreen
from dotears.methods.settings import FitSettings
from dotears.methods.solvers import lagrangian
from dotears.methods.solvers.moments import Moments, Pooling, moments_of
from dotears.methods.solvers.order import path, search

_FOLDS = 5
_PENALTIES = (100.0, 30.0, 10.0, 3.0, 1.0, 0.3, 0.1, 0.03, 0.01, 0.003, 0.001)  # every other is the paper's
_THREADED_UP_TO = 200  # genes; a larger fold holds much memory, and on a thread would not heed Ctrl-C


def choose_l1(
    screen: SquareScreen, pooling: Pooling, variances: np.ndarray, settings: FitSettings
) -> dict[str, Any]:
    """Return the `l1` of lowest held-out loss, with the penalties tried and their mean losses."""
    penalties = _PENALTIES if settings.solver == "order" else _PENALTIES[::2]
    cells = SquareScreen(screen.genes, screen.values, screen.target)  # no counts to send to a cluster
    shared = (cells, _folds(screen, settings.seed), pooling, variances, penalties, settings)
    threads = settings.threads if settings.solver == "order" and len(screen.genes) <= _THREADED_UP_TO else 1
    paths = list(parallel.map(_losses, range(_FOLDS), *shared, label="Cross-validation", threads=threads))
    losses = [float(np.mean(at_penalty)) for at_penalty in zip(*paths, strict=False)]
    return {"l1": penalties[np.argmin(losses)], "cv_l1": list(penalties[: len(losses)]), "cv_loss": losses}


def _folds(screen: SquareScreen, seed: int) -> np.ndarray:
    """Deal each environment's cells out evenly. Sorting by their values first undoes any shuffle."""
    by_value = np.argsort(
        np.einsum("ij,ij->i", screen.values, screen.values, dtype=np.float64), kind="stable"
    )
    shuffled = by_value[np.random.default_rng(seed).permutation(len(by_value))]
    grouped = shuffled[np.argsort(screen.target[shuffled], kind="stable")]
    targets = screen.target[grouped]
    folds = np.empty(len(grouped), np.int64)
    folds[grouped] = (np.arange(len(grouped)) - np.searchsorted(targets, targets)) % _FOLDS
    return folds


def _losses(
    fold: int,
    screen: SquareScreen,
    folds: np.ndarray,
    pooling: Pooling,
    variances: np.ndarray,
    penalties: tuple[float, ...],
    settings: FitSettings,
) -> list[float]:
    """Return one fold's loss down the penalties, until it has risen twice: smaller ones only cost time."""
    try:
        test = moments_of(screen, pooling, folds == fold)
    except InputError as error:
        raise InputError(f'`l1` = "cv" cuts the cells into {_FOLDS} parts, and one failed. {error}') from None
    losses: list[float] = []
    for weights in _fits(moments_of(screen, pooling, folds != fold), variances, penalties, settings):
        losses.append(test.loss(weights, variances)[0])
        if len(losses) > 2 and losses[-1] > losses[-2] > losses[-3]:
            break
    return losses


def _fits(
    moments: Moments, variances: np.ndarray, penalties: tuple[float, ...], settings: FitSettings
) -> Iterator[np.ndarray]:
    if settings.solver == "order":
        score = path.lasso_score(moments.grams, variances, penalties[0])
        return map(search.weights_of, path.along(score, penalties, settings.threads))
    loss = partial(moments.loss, variances=variances)
    return (lagrangian.solve(loss, len(variances), l1)[0] for l1 in penalties)

"""Predicted effects of perturbations and their combinations. See docs/doubles.md.

A double is the sum of its denoised singles, plus an interaction. The interaction is a Gaussian process over
doubles, in which two are alike if they share a target, or if their singles' responses are alike.
"""

from collections.abc import Iterable, Sequence
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import ndtri

from dotears._support.errors import InputError
from dotears._support.wording import format_names, suggestion
from dotears.analyses.interactions import doubles_with_singles
from dotears.core.effects.effects import Effects, as_effects
from dotears.core.effects.names import own_entries, split_names
from dotears.modules.structure import denoised_effects

_FEWEST_DOUBLES, _MOST_DOUBLES = 10, 1000  # to learn interactions from
_UNLEARNED_INTERACTION = 0.5  # its standard deviation over the singles' effects, without such doubles
_KERNEL_WEIGHTS, _NOISE = (0.0, 1.0, 4.0), np.geomspace(0.1, 30, 9)
_COVERAGE = 0.9


def predict(effects: Effects | pd.DataFrame, perturbations: Iterable[str] | str) -> Effects:
    """Predict the effects of perturbations that the screen has, and of new combinations of them.

    Args:
        effects: An `Effects` or a DataFrame. Any doubles in it teach how effects combine.
        perturbations: Names such as "A" and "A+B". Each target must have been perturbed alone.

    Returns:
        The predicted effects. What the screen measured is given denoised. The errors of a new combination
        are those of a new measurement of it, if the screen has ten or more doubles to learn them from.

    Example:
        >>> import dotears
        >>> effects = dotears.estimate_effects(dotears.example_screen())
        >>> dotears.predict(effects, ["SIM001", "SIM001+SIM010"])
        <effects of 2 perturbations on 200 genes (simulated data)>
    """
    effects = as_effects(effects)
    names = list(
        dict.fromkeys([perturbations] if isinstance(perturbations, str) else map(str, perturbations))
    )
    if not names:
        raise InputError('Name at least one perturbation, such as "A" or "A+B".')
    genes, row_of = effects.values.columns, {frozenset(parts): row for row, parts in enumerate(effects.parts)}
    wanted = split_names(names, genes.union(effects.values.index[effects.is_single]))
    new = [place for place, targets in enumerate(wanted) if frozenset(targets) not in row_of]
    if missing := [name for place in new for name in wanted[place] if frozenset([name]) not in row_of]:
        raise InputError(
            f"{format_names(dict.fromkeys(missing), 5)} was never perturbed alone, and a screen cannot "
            f"predict such a gene's effects.{suggestion(missing[0], effects.values.index)}"
        )
    means, spreads = denoised_effects(effects)
    rows = [row_of.get(frozenset(targets), 0) for targets in wanted]
    values, errors = means[rows], spreads[rows]
    if new:
        singles = [[row_of[frozenset([name])] for name in wanted[place]] for place in new]
        values[new], errors[new] = _combined(effects, np.nan_to_num(means), spreads, singles)
    values, errors = (pd.DataFrame(each, names, genes) for each in (values, errors))
    known = {name: getattr(effects, name) for name in ("unit", "direction", "simulated")}
    return Effects(values, errors, details={"predicted": True}, **known)


def _combined(
    effects: Effects, means: np.ndarray, spreads: np.ndarray, singles: Sequence[Sequence[int]]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the means and errors of new combinations, each given as the rows of its singles."""
    known = doubles_with_singles(effects)[:_MOST_DOUBLES]
    combinations = [*known[:, 1:].tolist(), *singles]
    used = np.unique(np.concatenate(combinations))
    holds = np.array([np.isin(used, rows) for rows in combinations], dtype=float)
    sums, n = holds @ means[used], len(known)
    if n < _FEWEST_DOUBLES:
        variances = [spreads[rows] ** 2 + (_UNLEARNED_INTERACTION * means[rows]) ** 2 for rows in singles]
        return sums[n:], np.sqrt([each.sum(axis=0) for each in variances])

    is_own = np.zeros(sums.shape, dtype=bool)
    names = effects.values.index
    is_own[own_entries([tuple(names[rows]) for rows in combinations], effects.values.columns)] = True
    responses = np.where(is_own, 0, sums)
    observed = effects.values.to_numpy()[known[:, 0]]
    excess = np.where(is_own[:n] | np.isnan(observed), 0, observed - sums[:n])
    scale = np.vdot(excess, responses[:n]) / max(float(np.vdot(responses[:n], responses[:n])), 1e-30)
    excess -= scale * responses[:n]

    alike = responses @ responses[:n].T
    lengths = np.maximum(np.linalg.norm(responses, axis=1), 1e-30)
    cosines = alike / np.outer(lengths, lengths[:n])
    alike /= max(np.trace(alike) / n, 1e-30)
    kernel, inverse = _best_kernel([holds @ holds[:n].T / 2, alike, np.exp(cosines - 1)], excess)
    coefficients = inverse @ excess
    predicted = sums + ~is_own * (scale * responses + kernel @ coefficients)

    # Each double's residual, had it been left out, shows how far predictions miss.
    left_out = coefficients / inverse.diagonal()[:, None]
    usual = np.mean(left_out**2, axis=0) + 1e-12
    size = np.log(np.mean(responses**2 / usual, axis=1) + 1e-3)
    missed = np.log(np.mean(left_out**2 / usual, axis=1) + 1e-12)
    slope = np.clip(np.cov(size[:n], missed)[0, 1] / max(size[:n].var(), 1e-12), 0, 1)
    errors = np.sqrt(np.exp(slope * size)[:, None] * usual)
    errors *= np.quantile(np.abs(left_out) / errors[:n], _COVERAGE) / ndtri((1 + _COVERAGE) / 2)
    errors = np.where(is_own, np.hypot(errors, _UNLEARNED_INTERACTION * sums), errors)
    return predicted[n:], np.where(
        [np.isfinite(spreads[rows]).all(axis=0) for rows in singles], errors[n:], np.inf
    )


def _best_kernel(parts: Sequence[np.ndarray], excess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the sum of kernels with the least leave-one-out error, and its inverse on the known doubles."""
    n, products, best = len(excess), excess @ excess.T, (np.inf, parts[0], np.empty(0))
    for weights in product(_KERNEL_WEIGHTS, repeat=len(parts)):
        kernel = 1 + np.tensordot(weights, np.array(parts), 1)
        eigenvalues, vectors = np.linalg.eigh(kernel[:n])
        for noise in _NOISE:
            inverse = (vectors / (eigenvalues + noise)) @ vectors.T
            error = np.sum(np.vecdot(inverse @ products, inverse) / inverse.diagonal() ** 2)
            best = min(best, (error, kernel, inverse), key=lambda candidate: candidate[0])
    return best[1:]

"""How much of a change in each gene's mRNA reaches its activity.

If a perturbation moves a source's mRNA by a fraction ρ of the source's own push, it shows `share × ρ` of the
source's response. Each such perturbation outside the source's group gives one estimate, with a t distribution
for what other paths add. The prior of the groups' members is learned from them all. Any other gene is taken
to act through its mRNA, unless several perturbations contradict that.
"""

import numpy as np
from scipy.special import softmax

from dotears.methods.posterior.activity import Activity
from dotears.methods.posterior.table import CLEAR_Z, NONE, SortedEffects
from dotears.modules.structure import Structure

_SHARES = np.array([0, 0.1, 0.2, 1])
_PRIOR_OUTSIDE_GROUPS = np.array([1e-4, 1e-4, 1e-4, 1])
_PRIOR_COUNTS = np.array([0.1, 0.1, 0.1, 1.7])  # among the members
_BUFFERED = 0.35  # the chance that a gene with a share of 1 barely passes on one partial change
_RELATIVE_SD, _DEGREES = 0.2, 3  # of an estimate beyond its errors, and of its t distribution
_MOST_TARGETS, _STEPS = 50, 100


def shares_of(
    table: SortedEffects, activity: Activity, groups: list[np.ndarray], structure: Structure
) -> np.ndarray:
    """Return each row's posterior mean share, given the rows of each group."""
    group_of = np.arange(len(table.rows))
    for members in groups:
        group_of[members] = members[0]
    general = structure.summary.index[structure.summary["general"]]
    scores = structure.scores.loc[table.rows, general].to_numpy().T
    loadings = structure.loadings.loc[general, table.genes].to_numpy().T / np.float32(table.unit)
    rows = np.flatnonzero(activity.active & (table.own_gene != NONE))
    logs = [
        _log_likelihood(table, activity, row, group_of == group_of[row], scores, loadings)
        for row in rows.tolist()
    ]
    likelihood = softmax(np.reshape(logs, (len(rows), len(_SHARES))), axis=1)

    is_member = np.bincount(group_of)[group_of[rows]] > 1
    prior = np.ones(len(_SHARES))
    for _ in range(_STEPS):
        prior = prior * (1 / (likelihood[is_member] @ prior) @ likelihood[is_member]) + _PRIOR_COUNTS
    posterior = likelihood * np.where(is_member[:, None], prior, _PRIOR_OUTSIDE_GROUPS)
    shares = np.ones(len(table.rows))
    shares[rows] = posterior @ _SHARES / posterior.sum(axis=1)
    return shares


def _log_likelihood(
    table: SortedEffects,
    activity: Activity,
    row: int,
    in_group: np.ndarray,
    scores: np.ndarray,
    loadings: np.ndarray,
) -> np.ndarray:
    """Return the log likelihood of each of `_SHARES`. The general programmes are no part of a response."""
    gene, change = table.own_gene[row], activity.change[row]
    moves = (np.abs(table.effects[gene]) > CLEAR_Z * table.errors[gene]) & ~in_group
    if not moves.any():
        return np.zeros(len(_SHARES))
    size = np.abs((table.effects[:, row] - loadings @ scores[:, row]) / table.errors[:, row])
    size[gene] = 0
    targets = np.flatnonzero(size > CLEAR_Z)
    targets = targets[np.argsort(-size[targets], kind="stable")[:_MOST_TARGETS]]
    weights = table.errors[targets] ** -2.0 * (targets[:, None] != table.own_gene)
    effects = table.effects[targets] - loadings[targets] @ scores
    information = (effects[:, row] ** 2 - table.errors[targets, row] ** 2) @ weights
    shown = effects[:, row] @ (weights * effects) / np.maximum(information, 1e-30)
    # The rows that leave the mRNA alone show how far other paths move these targets.
    others, moves = ~moves & ~in_group & (information > 0), moves & (information > 0)
    spread = max(float(np.mean(shown[others] ** 2 * information[others])), 1) if others.any() else 1
    fraction, error = table.effects[gene, moves] / change, table.errors[gene, moves] / change
    variance = spread / information[moves] + (error * _SHARES[:, None]) ** 2 + (_RELATIVE_SD * fraction) ** 2
    squares = (shown[moves] - _SHARES[:, None] * fraction) ** 2 / variance
    density = (1 + squares / _DEGREES) ** (-(_DEGREES + 1) / 2) / np.sqrt(variance)
    density[-1] += _BUFFERED * (density[-2] - density[-1])
    return np.log(density).sum(axis=1)

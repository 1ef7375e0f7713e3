"""Which perturbations did anything, and how far each moved the activity of its target."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import false_discovery_control

from dotears.methods.posterior.table import NONE, SortedEffects

_FALSE_DISCOVERIES = 0.05  # among the perturbations that are taken to have moved their own gene
_FALSE_ACTIVITY = 0.01  # the chance that noise alone makes any row of a screen active through another gene
_CLEAR = 3.0  # standard errors


@dataclass(frozen=True, eq=False)
class Activity:
    """One value for each row of the table."""

    active: np.ndarray
    change: np.ndarray  # of the target's activity; 0 if inactive
    inferred: np.ndarray  # whose change is not that of the target's mRNA
    hidden: np.ndarray  # inactive, but others move its gene, which may pass their effects on
    scale: np.ndarray  # the change, or for a hidden source that of the median perturbation

    @property
    def sources(self) -> np.ndarray:
        """The rows that are fitted as sources."""
        return np.flatnonzero(self.active | self.hidden)


def activity_of(table: SortedEffects, direction: str | None) -> Activity:
    """Return the activity of each row, in a screen that pushes "up", "down" or in a way yet unknown.

    A single perturbation is active if it moved its own gene the way that the screen pushes, or another gene
    beyond doubt. A knockout can remove the protein and leave the mRNA. So where another gene clearly moves
    further than the target, the target's activity is taken to have moved as far; and, if the mRNA did not
    move at all, at least as far as in the median perturbation.
    """
    measured = np.flatnonzero(table.own_gene != NONE)
    at_own = table.own_gene[measured], measured
    scores = table.effects / table.errors
    own, own_score = np.zeros((2, len(table.rows)))
    own[measured], own_score[measured] = table.effects[at_own], scores[at_own]
    pushes_up = direction == "up" if direction else np.clip(own_score, -_CLEAR, _CLEAR).sum() > 0
    sign = 1.0 if pushes_up else -1.0
    worked = np.zeros(len(own), dtype=bool)
    worked[measured] = false_discovery_control(ndtr(-sign * own_score[measured])) <= _FALSE_DISCOVERIES

    scores[at_own] = 0
    n_tests = max(int(np.isfinite(table.errors).sum()), 1)
    gene, row = np.nonzero(np.abs(scores) > -ndtri(_FALSE_ACTIVITY / 2 / n_tests))
    further = np.abs(scores[gene, row]) > sign * own_score[row]
    at_least = np.abs(table.effects[gene, row]) - 2 * table.errors[gene, row]
    largest = np.zeros(len(own))
    np.maximum.at(largest, row[further], at_least[further])

    active = table.single & (worked | (largest > 0))
    typical = np.median(np.abs(own[worked])) if worked.any() else 0.0
    inferred = active & (~worked | (largest > np.abs(own)))
    size = np.maximum(largest, np.where(worked, 0, typical))
    change = np.where(inferred, sign * size, own * active)
    hidden = table.single & ~active & np.isin(table.own_gene, gene) & (typical > 0)
    return Activity(active, change, inferred, hidden, np.where(hidden, sign * typical, change))

"""Groups that share one activity: which members do, and how their edges are reported."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_expit

from dotears.methods.posterior.activity import Activity
from dotears.methods.posterior.table import CLEAR_Z, NONE, SortedEffects
from dotears.modules.structure import Structure

_MEDIATED = 0.25  # of a member's dose, that a change of another's mRNA must be able to account for
_BROADEST = 6  # what more perturbations show is a programme, whose direct source is unknown
_REFUTED = 0.25  # a member that keeps less of its group's effect on a gene does not have that edge


@dataclass(frozen=True, eq=False)
class Group:
    """Perturbations that move one activity."""

    name: str
    rows: np.ndarray  # of the table, the strongest first
    changes: np.ndarray  # of that activity, in each of them


def groups_of(
    structure: Structure, table: SortedEffects, activity: Activity, shares: np.ndarray
) -> list[Group]:
    """Return the groups of `find_modules`, without the members that lie at the end of a chain.

    Such a member's mRNA is moved by another, far enough to account at its share for what the two have in
    common, and it moves no member in turn. It stays a source of its own, and so do two genes that pass their
    effects to each other.
    """
    groups = []
    for name, members in structure.groups.items():
        rows, doses = table.rows.get_indexer(members), structure.doses[name]
        kept = activity.active[rows] & (doses > 0)
        rows, doses = rows[kept], doses[kept]
        genes = table.own_gene[rows]
        effects, errors = (each[np.ix_(genes, rows)] for each in (table.effects, table.errors))
        moved = (
            (np.abs(effects) > CLEAR_Z * errors) & (genes != NONE)[:, None] & ~np.eye(len(rows), dtype=bool)
        )
        mediates = moved & (
            effects / activity.change[rows, None] * (doses * shares[rows])[:, None] > _MEDIATED * doses
        )
        kept = np.ones(len(rows), dtype=bool)
        while (is_end := kept & mediates[:, kept].any(axis=1) & ~mediates[kept].any(axis=0)).any():
            kept &= ~is_end
        is_loop = kept.sum() == 2 and mediates[np.ix_(kept, kept)].any()
        if kept.sum() > 1 and not is_loop and structure.breadth[name] <= _BROADEST:
            rows, doses = rows[kept], doses[kept]
            groups.append(Group(name, rows, doses / doses[0] * activity.change[rows[0]]))
    return groups


def hand_to_members(
    log_odds: np.ndarray, weights: np.ndarray, group: int, members: np.ndarray, scale: np.ndarray
) -> None:
    """Add a group's edges to its members', in place. The arrays are gene × source.

    Where the group explains a gene better than any one member, all get the odds that one of them is a parent.
    `scale` turns the group's weights into each member's.
    """
    own, shared = log_odds[:, members].astype(float), log_odds[:, [group]].astype(float)
    is_groups = shared >= np.minimum(own.max(axis=1, keepdims=True), 0)
    absent = log_expit(-shared) + np.where(
        is_groups, log_expit(-own).sum(axis=1, keepdims=True), log_expit(-own)
    )
    combined = np.log(np.maximum(-np.expm1(absent), 1e-300)) - absent
    implied = weights[:, [group]] * scale
    total = weights[:, members] + implied
    refutes = (shared > 0) & (own > 0) & (np.abs(total) < _REFUTED * np.abs(implied))
    log_odds[:, members] = np.where(np.isneginf(own), own, np.where(refutes, -own, combined))
    weights[:, members] = np.where(np.isneginf(own), 0, total)


def regulators_odds_ratio(is_listed: np.ndarray, has_edges: np.ndarray) -> float:
    """Return how many times as often the listed perturbations have edges as the others. It starts at 2."""
    listed = (np.sum(is_listed & has_edges) + 2) / (is_listed.sum() + 3)
    return float(listed * (np.sum(~is_listed) + 3) / (np.sum(~is_listed & has_edges) + 1))

"""A table of effects as the equations that the fit solves.

Under any perturbation but its own, a gene's effect is the weighted sum of its parents' effects. Each row of
the table is one such equation for every gene.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from dotears.methods.posterior.activity import Activity
from dotears.methods.posterior.groups import Group
from dotears.methods.posterior.table import NONE, SortedEffects

# A member's own edges rest while a fellow is perturbed. A sparse array would drop a true 0.
_STILL = 1e-9
_DEEP_ERROR = 0.5  # in log2; a gene with ample counts has a smaller error, however much its cells differ


@dataclass(frozen=True, eq=False)
class Equations:
    """Every row's effects and activities. The active rows are the sources, and after them the groups."""

    effects: np.ndarray  # gene × row; 0 where nothing is known
    variances: np.ndarray  # gene × row; infinite where nothing is known, or the row perturbs the gene
    gene_error: np.ndarray  # a standard error is typically its gene's times its row's
    row_error: np.ndarray
    counting_share: np.ndarray  # of each gene's variance: what must be the noise of counting
    parents: np.ndarray  # source × row: how far the row moves the source; NaN where that is unknown
    perturbed: sparse.csr_array  # the part of `parents` where the row perturbs the source
    shares: (
        sparse.csr_array
    )  # source × active row: how much of the second's mRNA reaches the first's activity
    activity: np.ndarray  # how far each source's own perturbation moves it
    own_row: np.ndarray  # of each source; a group has that of its strongest member
    own_gene: np.ndarray  # of each source, or NONE
    own_source: np.ndarray  # of each gene, or NONE

    @cached_property
    def has_gaps(self) -> bool:
        """Whether any of `parents` is unknown."""
        return bool(np.isnan(self.parents).any())


def equations_of(
    table: SortedEffects, activity: Activity, groups: list[Group], shares: np.ndarray
) -> Equations:
    """Return the equations of a table with at least one active row. `shares` has a value for each row."""
    active = activity.sources
    own_row = np.append(active, [group.rows[0] for group in groups]).astype(int)
    own_gene = np.append(table.own_gene[active], [NONE] * len(groups)).astype(int)
    measured = np.flatnonzero(own_gene != NONE)
    own_source = np.full(len(table.genes), NONE)
    own_source[own_gene[measured]] = measured

    variances = np.square(table.errors)
    targeted = np.flatnonzero(table.own_gene != NONE)
    variances[table.own_gene[targeted], targeted] = np.inf
    # Source × active row: how far that row's perturbation moves the source.
    pushes = sparse.lil_array(sparse.diags_array(activity.scale[active], shape=(len(own_row), len(active))))
    for source, group in enumerate(groups, len(active)):
        pushes[source, np.searchsorted(active, group.rows)] = group.changes
    # Active row × row: how fully each row holds that perturbation.
    holds = sparse.lil_array((len(active), len(table.rows)))
    holds[np.arange(len(active)), active] = activity.active[active]
    for double in table.doubles:
        variances[double.genes, double.row] = np.inf
        for source in np.flatnonzero(np.isin(active, double.singles) & activity.active[active]).tolist():
            at = own_gene[source], double.row
            is_seen = (
                at[0] != NONE and np.isfinite(table.errors[at]) and not activity.inferred[active[source]]
            )
            holds[source, double.row] = table.effects[at] / activity.scale[active[source]] if is_seen else 1
    holding = pushes.copy()
    for members in (np.searchsorted(active, group.rows) for group in groups):
        holding[np.ix_(members, members)] = np.diag(activity.scale[active[members]]) + _STILL
    perturbed = sparse.csr_array(holding.tocsr() @ holds.tocsr(), dtype=np.float32)

    passed_on = (shares[active] / activity.scale[active]) * (table.own_gene[active] != NONE)
    mixing = sparse.csr_array(pushes.tocsr() * passed_on, dtype=np.float32)
    mixing.eliminate_zeros()
    mrna = table.effects[table.own_gene[active]]
    mrna[np.isinf(table.errors)[table.own_gene[active]]] = np.nan
    parents, held = mixing @ mrna, perturbed.tocoo()
    parents[held.coords] = held.data
    gene_error, row_error = _typical_errors(variances)
    return Equations(
        table.effects,
        variances,
        gene_error,
        row_error,
        table.in_log2 * np.maximum(1 - (_DEEP_ERROR / (gene_error * table.unit)) ** 2, 0),
        parents,
        perturbed,
        mixing,
        activity.scale[own_row].astype(np.float32),
        own_row,
        own_gene,
        own_source,
    )


def _typical_errors(variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a factor for each gene and each row, from the logarithms. Rows' are about 1.

    A row takes its median, so that its vague entries do not set the scale of the rest.
    """
    known = np.isfinite(variances)
    logs = np.log(variances, out=np.zeros_like(variances), where=known)
    overall = logs.sum(dtype=np.float64) / max(known.sum(), 1)
    n_rows = known.sum(axis=1)
    by_gene = np.where(n_rows > 0, logs.sum(axis=1, dtype=np.float64) / np.maximum(n_rows, 1), overall)
    np.subtract(logs, by_gene.astype(np.float32)[:, None], out=logs, where=known)
    by_row = np.array(
        [np.median(row[own]) if own.any() else 0 for row, own in zip(logs.T, known.T, strict=True)]
    )
    return np.exp(by_gene / 2).astype(np.float32), np.exp(by_row / 2).astype(np.float32)

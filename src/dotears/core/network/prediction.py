"""How a change of some sources spreads through a network."""

import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from dotears._support.errors import InputError
from dotears._support.wording import format_names

if TYPE_CHECKING:
    from dotears.core.network.network import Network

_MOST_SOLVED_DIRECTLY = 1000  # sources; with more, a copy of their matrix costs more than iterating
_TOLERANCE = 1e-5  # of the iteration, a little above the rounding of single precision


def changes_by_source(sources: Sequence[str], change: object, shifts: pd.Series) -> pd.Series:
    """Return how far each source moves: by `change`, or else by its shift, or else by the median shift."""
    if not sources or len(set(sources)) < len(sources):
        raise InputError("Name at least one gene, and each only once.")
    if change is None:
        if shifts.isna().all():
            raise InputError("The screen had no knockdowns to go by. Give `change`.")
        return shifts.reindex(sources).fillna(shifts.dropna().median())
    try:
        by_name = [change[name] for name in sources] if isinstance(change, Mapping | pd.Series) else change
        sizes = np.broadcast_to(np.asarray(by_name, dtype=float), len(sources))
    except (KeyError, TypeError, ValueError):
        sizes = np.array([np.nan])
    if not np.isfinite(sizes).all():
        raise InputError(f"`change` must be one number, or one for each of {format_names(sources)}.")
    return pd.Series(sizes, index=sources)


def predicted(network: "Network", changes: pd.Series) -> pd.Series:
    """Return the change of every gene when some sources are held at `changes`.

    A held source, and with it its group, ignores whatever would feed back into it. With direct weights,
    every other source that is measured passes on its share of its parents' weighted changes. Otherwise the
    weights are total effects already, and are only added up. A programme's loadings are total effects too.
    """
    weights, sizes = network.weights, changes.to_numpy(float)
    array, own = weights.to_numpy(), weights.columns.get_indexer(weights.index)
    held = weights.index.get_indexer(changes.index)
    total = sizes @ array[held]
    fellows = [name for group in network.groups.values() if changes.index.isin(group).any() for name in group]
    free = np.flatnonzero((own >= 0) & ~weights.index.isin([*changes.index, *fellows]))
    if network.direct and len(free):
        shares = 1.0 if network.shares is None else network.shares[weights.index[free]].to_numpy()
        total = total + _passed_on(array, free, own[free], shares * np.ones(len(free)), total[own[free]])
    if network.programme_scores is not None and network.programme_loadings is not None:
        shifts = network.knockdown_shifts.to_numpy()[held]
        doses = np.divide(sizes, shifts, out=np.ones(len(held)), where=np.abs(shifts) > 0)
        by_programmes = doses @ network.programme_scores.loc[changes.index] @ network.programme_loadings
        total = total + by_programmes[weights.columns].to_numpy()
    measured = own[held] >= 0
    total[own[held][measured]] = sizes[measured]
    return pd.Series(total + 0.0, index=weights.columns)  # + 0.0 clears -0.0


def effects_through_edges(network: "Network") -> np.ndarray:
    """Return what the edges alone predict of every source's perturbation, source × gene.

    It is `predicted` for all sources at once. Where a loop has no steady state, only the direct effects
    count.
    """
    weights = sparse.csr_array(network.weights.to_numpy(np.float32))
    sources, own = network.weights.index, network.weights.columns.get_indexer(network.weights.index)
    direct = sparse.csr_array(weights * network.knockdown_shifts.fillna(0).to_numpy(np.float32)[:, None])
    has_parents = np.bincount(weights.indices, minlength=weights.shape[1])[own] > 0
    relays = np.flatnonzero((own >= 0) & has_parents & (np.diff(weights.indptr) > 0))
    result = direct.toarray()
    if not (network.direct and len(relays)):
        return result
    shares = np.ones(len(relays)) if network.shares is None else network.shares[sources[relays]].to_numpy()
    onward = sparse.csr_array(weights[relays] * shares.astype(np.float32)[:, None])
    total = -onward[:, own[relays]].toarray()
    total[np.diag_indices(len(relays))] += 1
    place = pd.Series(np.arange(len(relays)), sources[relays])
    try:
        with warnings.catch_warnings(action="error", category=linalg.LinAlgWarning):
            total = linalg.inv(total, overwrite_a=True, check_finite=False)
        moved = direct[:, own[relays]] @ total
        # What would feed back into a held source, or into its group, is cancelled by a push of its own.
        group_of = {member: members for members in network.groups.values() for member in members}
        for row in np.flatnonzero(sources.isin([*place.index, *group_of])):
            held = [place[name] for name in group_of.get(sources[row], [sources[row]]) if name in place]
            moved[row] -= np.linalg.solve(total[np.ix_(held, held)].T, moved[row, held]) @ total[held]
    except (np.linalg.LinAlgError, linalg.LinAlgWarning):
        return result
    for start in range(0, len(result), _MOST_SOLVED_DIRECTLY):
        block = slice(start, start + _MOST_SOLVED_DIRECTLY)
        result[block] += moved[block] @ onward
    return result


def _passed_on(
    array: np.ndarray, rows: np.ndarray, columns: np.ndarray, shares: np.ndarray, pushed: np.ndarray
) -> np.ndarray:
    """Return `x @ W` at the steady state `x = pushed + x @ W[:, columns]`; `W = shares × array[rows]`."""
    from scipy.sparse.linalg import LinearOperator, gmres

    def spread(state: np.ndarray) -> np.ndarray:
        sources = np.zeros(len(array), dtype=np.result_type(array, np.float32))
        sources[rows] = state * shares
        return sources @ array

    if len(rows) <= _MOST_SOLVED_DIRECTLY:
        try:
            return spread(
                np.linalg.solve(np.eye(len(rows)) - array[np.ix_(rows, columns)].T * shares, pushed)
            )
        except np.linalg.LinAlgError:
            pass
    else:
        system = LinearOperator((len(rows),) * 2, lambda x: x - spread(x)[columns], dtype=float)
        state, failed = gmres(system, pushed, rtol=_TOLERANCE, restart=100, maxiter=5)
        if not failed:
            return spread(state)
    raise InputError(
        "A loop of this network feeds back as much as it gets, so the genes reach no steady state. "
        "Name one of the loop's genes too, which holds it."
    )

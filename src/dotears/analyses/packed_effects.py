"""The effects that the page holds: all of a small screen, and the clearest of a genome-wide one."""

import base64
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logit

from dotears.core.effects import statistics
from dotears.core.effects.drawing import heatmap_table
from dotears.core.effects.effects import Effects
from dotears.core.network.edges import LIKELY
from dotears.core.network.network import Network

MOST_EFFECTS = 120_000  # of 23 bytes each; the effects of edges come on top
_HEAT_MAP_ROWS, _HEAT_MAP_COLUMNS = 40, 60
_SATURATING_QUANTILE = 0.98  # so that one large effect does not bleach the heat map
_GENES_BESIDE_GUIDES = 8  # as in genes.js


def packed_effects(effects: Effects, network: Network, pairs: Sequence[tuple[str, str]]) -> dict[str, Any]:
    """Return the page's effects, guides' effects, heat map and counts of responses, as JSON values.

    The effects along and against `pairs`, each a source and a target, are held whatever their size. Each
    effect is flagged if it is a response, and if it is an edge of `network`.
    """
    values, errors = effects.values.to_numpy(), effects.errors.to_numpy()
    responds = statistics.responses(values, errors, effects.own_entries)
    heat_map = heatmap_table(
        effects.values, effects.errors, effects.own_entries, _HEAT_MAP_ROWS, _HEAT_MAP_COLUMNS
    )
    rows, columns = effects.values.axes

    along = _marks(effects.values, pairs)
    along[effects.own_entries] = True
    ranks = _ranks(values, errors, responds)
    held = along | _marks(effects.values, [pair[::-1] for pair in pairs])
    held[np.ix_(rows.get_indexer(heat_map.index), columns.get_indexer(heat_map.columns))] = True
    # Each row and each column keeps its clearest responses, so that a hub empties no other gene's view.
    place = np.minimum(ranks["in_row"], ranks["in_column"])
    held[tuple(ranks[["row", "column"]].to_numpy()[np.argsort(place, kind="stable")[:MOST_EFFECTS]].T)] = True
    if values.size <= MOST_EFFECTS:
        held[:] = True
    along[tuple(ranks.loc[ranks["in_row"] < _GENES_BESIDE_GUIDES, ["row", "column"]].to_numpy().T)] = True

    sizes = np.abs(heat_map.to_numpy())
    return {
        "effects": _packed(
            effects.values, effects.errors, held, responds + np.uint8(2) * _edge_marks(network, effects)
        ),
        "guide_effects": _guide_effects(effects, along),
        "n_moved": responds.sum(axis=1).tolist(),
        "n_movers": responds.sum(axis=0).tolist(),
        "n_effects": int(np.isfinite(errors).sum()),
        "n_effects_held": int((held & np.isfinite(errors)).sum()),
        "heat_map": {
            "rows": heat_map.index.tolist(),
            "columns": heat_map.columns.tolist(),
            "reach": float(f"{np.quantile(np.nan_to_num(sizes), _SATURATING_QUANTILE):.2g}") or 1,
        },
    }


def packed_pairs(effects: Effects, pairs: Sequence[tuple[str, str]]) -> dict[str, Any]:
    """Return only the effects along `pairs`, as JSON values."""
    return _packed(effects.values, effects.errors, _marks(effects.values, pairs))


def _marks(table: pd.DataFrame, pairs: Sequence[tuple[str, str]]) -> np.ndarray:
    sources, targets = np.array(pairs, dtype=object).reshape(-1, 2).T
    rows, columns = table.index.get_indexer(sources), table.columns.get_indexer(targets)
    present = (rows >= 0) & (columns >= 0)
    marks = np.zeros(table.shape, dtype=bool)
    marks[rows[present], columns[present]] = True
    return marks


def _edge_marks(network: Network, effects: Effects) -> np.ndarray:
    is_edge = network.weights != 0
    if network.log_odds is not None:
        is_edge &= network.log_odds > logit(LIKELY)
    rows, columns = effects.values.axes
    return is_edge.reindex(index=rows, columns=columns, fill_value=False).to_numpy()


def _ranks(values: np.ndarray, errors: np.ndarray, responds: np.ndarray) -> pd.DataFrame:
    """Return each response's `row` and `column`, and its place by |z| `in_row` and `in_column`, from 0."""
    rows, columns = np.nonzero(responds)
    order = np.argsort(-np.abs(values[rows, columns] / errors[rows, columns]), kind="stable")
    ranks = pd.DataFrame({"row": rows[order], "column": columns[order]})
    return ranks.assign(in_row=ranks.groupby("row").cumcount(), in_column=ranks.groupby("column").cumcount())


def _guide_effects(effects: Effects, wanted: np.ndarray) -> dict[str, Any]:
    """Return each guide's effects on the genes that `wanted`, perturbations × genes, marks in its row."""
    values, errors = effects.guide_values, effects.guide_errors
    if effects.guides is None or values is None or errors is None:
        empty = pd.DataFrame(dtype=float)
        return _packed(empty, empty, np.zeros((0, 0), dtype=bool))
    rows = effects.values.index.get_indexer(effects.guides["perturbation"].reindex(values.index))
    held = (rows >= 0)[:, None] & (True if values.size <= MOST_EFFECTS else wanted[rows])
    return _packed(values, errors, np.broadcast_to(held, values.shape))


def _packed(
    values: pd.DataFrame, errors: pd.DataFrame, held: np.ndarray, flags: np.ndarray | None = None
) -> dict[str, Any]:
    """Return the known entries that `held` marks, in compressed rows, for `readMatrix` in study.js."""
    rows, columns = np.nonzero(held)
    value, error = values.to_numpy()[rows, columns], errors.to_numpy()[rows, columns]
    known = np.isfinite(value) & np.isfinite(error) & (error > 0)
    rows, columns, value, error = rows[known], columns[known], value[known], error[known]
    arrays = {
        "starts": np.searchsorted(rows, np.arange(len(values) + 1)).astype("<u4"),
        "indices": columns.astype("<u4"),
        "values": value.astype("<f4"),
        "errors": error.astype("<f4"),
        "log_p": statistics.log10_p_values((value / error).astype(float)).astype("<f4"),
        "flags": np.zeros(len(rows), "u1") if flags is None else flags[rows, columns],
    }
    encoded = {name: base64.b64encode(array.tobytes()).decode() for name, array in arrays.items()}
    return {"rows": values.index.tolist(), "columns": values.columns.tolist(), **encoded}

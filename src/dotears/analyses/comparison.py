"""Two results side by side: the edges that they share, and a test of each difference.

An edge that one network lacks may only have been missed there. So both weights are estimated again from the
effects, given the same parents, and the difference is tested.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dotears._support.errors import InputError
from dotears._support.wording import format_names
from dotears.core.effects.effects import Effects
from dotears.core.effects.statistics import p_values
from dotears.core.network.network import Network

STATUSES = ("gained", "lost", "changed", "shared", "only in A", "only in B")
DIFFERENT = STATUSES[:3]
FDR = 0.05

_CLEAR_Z = 4.0  # beyond this, a target's own effect measures how far it was pushed
_MOST_EDGES_PER_GENE = 5  # a method that ranks every pair is compared on its strongest
_TEST_COLUMNS = ["refitted_a", "error_a", "refitted_b", "error_b"]


@dataclass(frozen=True, eq=False)
class Result:
    """One side of a comparison. Without effects, its edges can be listed but not tested."""

    name: str
    network: Network
    effects: Effects | None = None


def compare_results(a: Result, b: Result) -> pd.DataFrame:
    """Return a row for each edge of either network, the clearest differences first.

    `status` is gained, lost or changed where the weights differ at a false discovery rate of 5%. Otherwise
    it is shared, only in A, or only in B. The other columns are each side's `weight` and `probability`;
    the `refitted` weights with their `error`; their `difference`, B less A; its `pvalue`; and `padj`, which
    allows for every pair that could have been an edge, since the edges were picked on these same data.
    """
    _require_common_genes(a.network, b.network)
    edges = _edges(a.network).merge(_edges(b.network), "outer", ["source", "target"], suffixes=("_a", "_b"))
    in_a, in_b = edges["weight_a"].notna(), edges["weight_b"].notna()
    tests, n_pairs = _refitted(edges, a, b)
    table = edges.join(tests)
    table["difference"] = table["refitted_b"] - table["refitted_a"]
    table["pvalue"] = p_values(table["difference"] / np.hypot(table["error_a"], table["error_b"]))
    table["padj"] = _adjusted(table["pvalue"], n_pairs)
    differs = table["padj"] <= FDR
    cases = [differs & ~in_a, differs & ~in_b, differs, in_a & in_b, in_a, in_b]
    table.insert(2, "status", np.select(cases, STATUSES, default=""))
    table["rank"] = table["status"].map(STATUSES.index).where(~differs, 0)
    return table.sort_values(["rank", "pvalue"], kind="stable", ignore_index=True).drop(columns="rank")


def overlap_of(table: pd.DataFrame) -> dict[str, Any]:
    """Return the number of edges of each status, and the share of all edges that both networks have."""
    counts = {status.replace(" ", "_").lower(): int((table["status"] == status).sum()) for status in STATUSES}
    n_both = counts["shared"] + counts["changed"]
    return counts | {
        "tested": int(table["pvalue"].count()),
        "overlap": n_both / len(table) if len(table) else None,
    }


def _require_common_genes(a: Network, b: Network) -> None:
    if not set(a.genes) & set(b.genes):
        raise InputError(
            f"The two results share no gene: one has {format_names(a.genes, 3)}, and the other "
            f"{format_names(b.genes, 3)}. Give both one kind of names, by `gene_key`."
        )


def _edges(network: Network) -> pd.DataFrame:
    top = None if network.log_odds is not None else _MOST_EDGES_PER_GENE * len(network.genes)
    return network.edges(top=top).reindex(columns=["source", "target", "weight", "probability"])


def _refitted(edges: pd.DataFrame, a: Result, b: Result) -> tuple[pd.DataFrame, int]:
    """Return both sides' weights and errors where both can test an edge, and the number of common pairs."""
    tests = pd.DataFrame(np.nan, edges.index, _TEST_COLUMNS)
    if a.effects is None or b.effects is None:
        return tests, 0
    sources = a.effects.values.index.intersection(b.effects.values.index)
    genes = a.effects.values.columns.intersection(b.effects.values.columns)
    testable = edges[edges["source"].isin(sources) & edges["target"].isin(genes)]
    if testable.empty:
        return tests, 0
    sides = [effects.subset(sources, genes) for effects in (a.effects, b.effects)]
    activities = _activities(sides, [a.network, b.network])
    for target, parents in testable.groupby("target", sort=False)["source"]:
        rows, column = sources.get_indexer(parents), genes.get_loc(target)
        # A total effect is not adjusted for the other parents.
        jointly = a.network.direct and b.network.direct
        fits = [_weights(*side, rows, column, jointly) for side in zip(sides, activities, strict=True)]
        tests.loc[parents.index] = np.column_stack([*fits[0], *fits[1]])
    return tests, len(sources) * len(genes)


def _activities(sides: list[Effects], networks: list[Network]) -> list[np.ndarray]:
    """Return, for each side, how far each source was pushed and the error of that: 2 × sources.

    Where the mRNA shows it, a weaker knockdown on one side is not taken for weaker edges. Where it does not,
    both sides are taken to have been pushed equally far, each in its own direction.
    """
    sources, columns = sides[0].values.index, sides[0].target_columns
    at = np.arange(len(sources)), np.maximum(columns, 0)
    own = np.nan_to_num([side.values.to_numpy()[at] for side in sides])
    errors = np.array([side.errors.to_numpy()[at] for side in sides])
    shifts = pd.concat([network.knockdown_shifts.reindex(sources) for network in networks], axis=1)
    largest = shifts.abs().max(axis=1).replace(0, np.nan).fillna(1.0).to_numpy()
    pushed = [largest * (1 if side.direction == "up" else -1) for side in sides]
    shown = (columns >= 0) & np.isfinite(errors).all(axis=0) & (np.abs(own / errors).max(axis=0) > _CLEAR_Z)
    # A knockout's activity falls further than its mRNA, by a factor that both sides share.
    factor = np.maximum(largest / np.where(shown, np.abs(own).max(axis=0), np.inf), 1)
    return [
        np.array([np.where(shown, factor * value, push), np.where(shown, factor * error, 0)])
        for value, error, push in zip(own, errors, pushed, strict=True)
    ]


def _weights(
    effects: Effects, activity: np.ndarray, rows: np.ndarray, column: int, jointly: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the weights of one gene on the sources `rows`, and their errors by the delta method.

    Each source's perturbation gives one equation: the gene's effect is the weighted sum of the sources'.
    """
    values, errors = effects.values.to_numpy(), effects.errors.to_numpy()
    own_columns = effects.target_columns[rows]
    block = np.ix_(rows, np.maximum(own_columns, 0))
    known = np.isfinite(errors[block]) & (own_columns >= 0) & jointly
    parents, parent_errors = np.where(known, values[block], 0.0), np.where(known, errors[block], 0.0)
    np.fill_diagonal(parents, activity[0, rows])
    np.fill_diagonal(parent_errors, activity[1, rows])
    usable = np.isfinite(errors[rows, column]) & (activity[0, rows] != 0)
    inverse = np.linalg.pinv(parents[np.ix_(usable, usable)])
    weights, variances = np.full((2, len(rows)), np.nan)
    weights[usable] = inverse @ values[rows[usable], column]
    noise = (
        errors[rows[usable], column] ** 2 + parent_errors[np.ix_(usable, usable)] ** 2 @ weights[usable] ** 2
    )
    variances[usable] = inverse**2 @ noise
    return weights, np.sqrt(variances)


def _adjusted(pvalues: pd.Series, n_pairs: int) -> pd.Series:
    """Return Benjamini and Hochberg's adjustment, as if every other pair had a p-value of 1."""
    ranked = pvalues.dropna().sort_values(ascending=False)
    return (ranked * n_pairs / np.arange(len(ranked), 0, -1)).cummin().clip(upper=1).reindex(pvalues.index)

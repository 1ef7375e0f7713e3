"""Results side by side: which effects, groups and edges differ, and which responses come first.

docs/comparing.md has the model.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from scipy.special import ndtri

from dotears._support.errors import InputError
from dotears._support.wording import format_names, listed
from dotears.analyses.differences import (
    FDR,
    AlignedEffects,
    ChangeTest,
    adjusted,
    simes,
    variance_of_sums,
)
from dotears.core.effects.effects import Effects
from dotears.core.effects.statistics import control_variance
from dotears.core.network.network import Network
from dotears.modules.modules import find_modules

DIFFERENT = ("gained", "lost", "reversed", "changed")
TWO_SIDES = ("A", "B")

_SMALLEST_Q = 6.6  # below it no p-value is under 0.01, and such effects are not listed
_CLEAR_Z = 4.0  # beyond this, a target's own effect measures how far it was pushed
_MOST_EDGES_PER_GENE = 5  # a method that ranks every pair is compared on its strongest


@dataclass(frozen=True, eq=False)
class Result:
    """One side of a comparison. Without effects, its edges can be listed but not tested."""

    name: str
    network: Network | None
    effects: Effects | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What differs between conditions. Each table has the clearest differences first.

    Args:
        names: Each condition's name, by the label that ends its columns.
        times: The conditions' places on their axis, rising, or None if they have no order.
        effects: The effects that differ: each condition's `effect` and `error`, then `pvalue` and `padj`.
        groups: Each group of perturbations that act alike, with the `strength` of its response in each
            condition, where 1 is the pooled response, and its `status`.
        edges: Each edge of any network, with its `status`, its `weight` and `probability` in each network,
            and its weight `refitted` on the same regulators. `effect_padj` tests the total effect.
        onsets: With three or more times, when each clear response reaches half of its `peak`: the `onset`,
            and the `earliest` and `latest` that the errors allow.
        n_tested: The number of effects that were tested.
        negated: The conditions whose effects were negated, as they push their targets the other way.
        unit: That of the effects.
        methods: Those of the networks.
        simulated: Whether any of the data were simulated.
    """

    names: dict[str, str]
    times: np.ndarray | None
    effects: pd.DataFrame
    groups: pd.DataFrame
    edges: pd.DataFrame
    onsets: pd.DataFrame
    n_tested: int
    negated: list[str]
    unit: str
    methods: list[str]
    simulated: bool

    def columns(self, quantity: str) -> list[str]:
        """Name the columns that hold a quantity in each condition.

        Args:
            quantity: Such as "effect" or "error".

        Returns:
            The names, in the order of the conditions.
        """
        return _columns(quantity, list(self.names))

    def counts(self) -> dict[str, Any]:
        """Count the differences.

        Returns:
            The number of edges of each status, the `overlap` of the networks, and the numbers of effects and
            groups that differ.
        """
        status, in_all = self.edges["status"], self.edges[self.columns("weight")].notna().all(axis=1)
        statuses = [*DIFFERENT, "shared", *(f"only in {label}" for label in self.names if label in TWO_SIDES)]
        return {name.replace(" ", "_").lower(): int((status == name).sum()) for name in statuses} | {
            "tested": int(self.edges["pvalue"].count()),
            "overlap": float(in_all.mean()) if len(in_all) else None,
            "different_effects": len(self.effects),
            "different_groups": int((self.groups["padj"] <= FDR).sum()),
        }

    def __repr__(self) -> str:
        n_groups, n_edges = (int((table["padj"] <= FDR).sum()) for table in (self.groups, self.edges))
        found = f"effects {len(self.effects)}, groups {n_groups}, edges {n_edges}"
        return f"<differences between {listed(list(self.names.values()))}: {found}>"


def compare_results(results: Mapping[str, Result], times: Sequence[float | str] | None = None) -> Comparison:
    """Compare two or more results, given by their labels. With `times` they are put in that order."""
    axis = None if times is None else _checked_times(times, len(results))
    order = range(len(results)) if axis is None else np.argsort(axis)
    labels, axis = [list(results)[place] for place in order], None if axis is None else np.sort(axis)
    sides = [results[label] for label in labels]
    networks, tables = [side.network for side in sides], [side.effects for side in sides]
    _require_common_genes(sides)
    has_effects = all(table is not None for table in tables)
    tests = _Tests(AlignedEffects(tables) if has_effects else None, labels, axis)  # type: ignore[arg-type]
    effects, onsets = tests.effects()
    edges = tests.edges(networks)
    of_pairs = effects.set_index(["perturbation", "gene"])["padj"]
    edges["effect_padj"] = of_pairs.reindex(pd.MultiIndex.from_frame(edges[["source", "target"]])).to_numpy()
    signs = tests.aligned.signs if tests.aligned else np.ones(len(sides))
    return Comparison(
        names={label: results[label].name for label in labels},
        times=axis,
        effects=effects,
        groups=tests.groups(),
        edges=edges,
        onsets=onsets,
        n_tested=tests.n_tested,
        negated=[side.name for side, sign in zip(sides, signs, strict=True) if sign < 0],
        unit=tables[0].unit if tables[0] else "",
        methods=list(dict.fromkeys(network.method for network in networks if network)),
        simulated=any(part.simulated for part in [*networks, *tables] if part),
    )


class _Tests:
    """The three families of tests. That of the effects is first, and counts those of the edges too."""

    def __init__(self, aligned: AlignedEffects | None, labels: list[str], times: np.ndarray | None) -> None:
        self.aligned = aligned if aligned and len(aligned.perturbations) else None
        self.labels, self.times = labels, times
        self.n_tested = self.n_prominent = 0

    def effects(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the effects that differ, and the onsets of the clear responses."""
        if (aligned := self.aligned) is None:
            return pd.DataFrame(columns=["perturbation", "gene", "padj"]), pd.DataFrame()
        is_timed = self.times is not None and len(self.times) > 2
        clear_z = -ndtri(FDR / 2 / len(aligned.perturbations) / len(aligned.genes) / len(self.labels))
        candidates, responses = [], []
        for rows, values, errors in aligned.blocks():
            test = ChangeTest.of(values, errors, None)
            self.n_tested += int(np.count_nonzero(test.n_known > 1))
            self.n_prominent += int(np.count_nonzero(test.is_prominent))
            candidates.append(np.argwhere(test.heterogeneity > _SMALLEST_Q) + (rows[0], 0))
            if is_timed:
                is_clear = (np.abs(values) > clear_z * errors).any(axis=0) & (test.n_known == len(values))
                responses.append(np.argwhere(is_clear) + (rows[0], 0))
        pairs = np.vstack(candidates)
        test = ChangeTest.of(*aligned.take(*pairs.T), self.times)
        padj = adjusted(test.p_values(), self.n_tested, test.is_prominent, self.n_prominent)
        table, values, errors = self._listed(aligned, pairs[padj <= FDR])
        table = table.assign(**self._test_columns(values, errors), padj=padj[padj <= FDR])
        table = table.sort_values("pvalue", kind="stable", ignore_index=True)
        return table, self._onsets(aligned, np.vstack(responses)) if is_timed else pd.DataFrame()

    def groups(self) -> pd.DataFrame:
        """Return the groups of any condition. Those that overlap are joined."""
        if (aligned := self.aligned) is None:
            return pd.DataFrame(columns=["members", "status", "padj"])
        found = [
            [aligned.perturbations.intersection(members) for members in find_modules(effects).groups.values()]
            for effects in aligned.conditions
        ]
        graph = nx.Graph([(members[0], other) for own in found for members in own for other in members[1:]])
        groups = sorted(sorted(members) for members in nx.connected_components(graph))
        present = np.array(
            [
                [any(len(members) > 1 and members[0] in group for members in own) for own in found]
                for group in map(set, groups)
            ],
            dtype=bool,
        ).reshape(-1, len(found))
        strengths, errors, by_gene = _group_strengths(aligned, groups, self.times)
        table = pd.DataFrame({"members": ["; ".join(group) for group in groups]}, dtype=object)
        table = table.assign(**self._by_condition(strength=strengths, error=errors))
        table = table.assign(**self._test_columns(strengths, errors))
        table["pvalue"] = np.minimum(2 * np.fmin(table["pvalue"], by_gene), 1)
        table["padj"] = adjusted(table["pvalue"].to_numpy(), len(table))
        return self._with_status(table, 1, present, strengths / errors)

    def edges(self, networks: Sequence[Network | None]) -> pd.DataFrame:
        """Return the edges of any network, each with a test of its weight."""
        stored = [_edges(network) for network in networks]
        table = pd.concat([own[[]] for own in stored]).index.unique().to_frame(index=False)
        for quantity in ("weight", "probability"):
            for column, own in zip(_columns(quantity, self.labels), stored, strict=True):
                table[column] = own[quantity].reindex(pd.MultiIndex.from_frame(table.iloc[:, :2])).to_numpy()
        weights, errors = _refitted(table, self.aligned, networks)
        table = table.assign(**self._by_condition(refitted=weights, error=errors))
        table = table.assign(**self._test_columns(weights, errors))
        # The edges were picked on these data, so every pair that could have been one counts as a test.
        prominent = ChangeTest.of(weights, errors, None).is_prominent
        n_prominent = max(self.n_prominent, int(prominent.sum()))
        table["padj"] = adjusted(table["pvalue"].to_numpy(), self.n_tested, prominent, n_prominent)
        present = table[_columns("weight", self.labels)].notna().to_numpy()
        return self._with_status(table, 2, present, weights / errors)

    def _onsets(self, aligned: AlignedEffects, pairs: np.ndarray) -> pd.DataFrame:
        table, values, errors = self._listed(aligned, pairs)
        peak = np.take_along_axis(values, np.abs(values).argmax(axis=0)[None], axis=0)[0]
        share, reach = values / peak, ndtri(0.95) * errors / np.abs(peak)
        curves = {"onset": share, "earliest": share + reach, "latest": share - reach}
        for place, (name, curve) in enumerate(curves.items()):
            table.insert(2 + place, name, _time_of_half(curve, np.asarray(self.times)))
        table.insert(5, "peak", peak)
        is_own = table["perturbation"] == table["gene"]
        return table[~is_own].sort_values(["onset", "latest"], kind="stable", ignore_index=True)

    def _listed(
        self, aligned: AlignedEffects, pairs: np.ndarray
    ) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
        values, errors = aligned.take(*pairs.T)
        names = {"perturbation": aligned.perturbations[pairs[:, 0]], "gene": aligned.genes[pairs[:, 1]]}
        return pd.DataFrame(names | self._by_condition(effect=values, error=errors)), values, errors

    def _by_condition(self, **quantities: np.ndarray) -> dict[str, np.ndarray]:
        is_known = np.isfinite(quantities["error"])
        return {
            _columns(name, self.labels)[place]: np.where(is_known[place], table[place], np.nan)
            for place in range(len(self.labels))
            for name, table in quantities.items()
        }

    def _test_columns(self, values: np.ndarray, errors: np.ndarray) -> dict[str, np.ndarray]:
        columns = ChangeTest.of(values, errors, self.times).columns()
        if len(values) > 2:
            return columns
        return {"difference": np.where(np.isnan(columns["pvalue"]), np.nan, values[1] - values[0]), **columns}

    def _with_status(
        self, table: pd.DataFrame, place: int, present: np.ndarray, z: np.ndarray
    ) -> pd.DataFrame:
        """Insert the status, from which conditions have each row, and put the clearest differences first."""
        differs, in_all = (table["padj"] <= FDR).to_numpy(), present.all(axis=1)
        turns = (z.max(axis=0) > 2) & (z.min(axis=0) < -2)
        cases = {
            "reversed": differs & turns,
            "changed": differs & in_all,
            "gained": differs & ~present[:, 0],
            "lost": differs,
            "shared": in_all,
        }
        labels = np.array(self.labels, dtype=object)
        partly = np.array([f"only in {', '.join(labels[own])}" for own in present], dtype=object)
        table.insert(place, "status", np.select(list(cases.values()), list(cases), partly))
        return table.iloc[np.lexsort([table["pvalue"], ~differs & ~in_all, ~differs])].reset_index(drop=True)


def _columns(quantity: str, labels: Sequence[str]) -> list[str]:
    return [f"{quantity}_{label.lower() if set(labels) == set(TWO_SIDES) else label}" for label in labels]


def _checked_times(times: Sequence[float | str], n_results: int) -> np.ndarray:
    axis = pd.to_numeric(pd.Series(list(times), dtype=object), errors="coerce").to_numpy(float)
    if len(axis) != n_results or not np.isfinite(axis).all() or len(set(axis)) < n_results:
        raise InputError(
            f"`times` must be {n_results} different numbers, one for each result, and not "
            f"{format_names(times)}."
        )
    return axis


def _require_common_genes(sides: Sequence[Result]) -> None:
    genes = [side.effects.values.columns if side.effects else side.network.genes for side in sides]  # type: ignore[union-attr]
    for side, own in zip(sides[1:], genes[1:], strict=True):
        if set(genes[0]).isdisjoint(own):
            raise InputError(
                f"“{sides[0].name}” and “{side.name}” share no gene: one has {format_names(genes[0], 3)}, "
                f"and the other {format_names(own, 3)}. Give both one kind of names, by `gene_key`."
            )


def _time_of_half(curves: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return when each curve (times × curves) first reaches a half, by linear interpolation."""
    after = (curves >= 0.5).argmax(axis=0)
    before, each = np.maximum(after - 1, 0), np.arange(curves.shape[1])
    rise = np.where(after > 0, curves[after, each] - curves[before, each], np.inf)
    crossing = times[before] + (times[after] - times[before]) * (0.5 - curves[before, each]) / rise
    return np.where((curves >= 0.5).any(axis=0), crossing, times[-1])


@np.errstate(divide="ignore", invalid="ignore")
def _group_strengths(
    aligned: AlignedEffects, groups: list[list[str]], times: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the strengths and their errors (conditions × groups), and each group's p-value over all genes.

    A strength is the regression of the members' mean response on that response pooled over the conditions,
    on the genes that it moves. The members themselves are left out of the genes.
    """
    shape = len(aligned.conditions), len(groups), len(aligned.genes)
    means, errors = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
    shared = np.array(
        [control_variance(e)[own] for e, own in zip(aligned.conditions, aligned.columns, strict=True)]
    )
    for number, group in enumerate(groups):
        values, spread = aligned.take(aligned.perturbations.get_indexer(group)[:, None], np.arange(shape[2]))
        variance = (spread**2).mean(axis=1)
        variance = variance / len(group) + np.minimum(shared, variance) * (1 - 1 / len(group))
        means[:, number], errors[:, number] = values.mean(axis=1), np.sqrt(variance)
        errors[:, number, aligned.genes.isin(group)] = np.inf
    test = ChangeTest.of(means, errors, times)
    is_known = np.isfinite(errors)
    used = test.is_prominent & (is_known | ~is_known.any(axis=2, keepdims=True)).all(axis=0)
    weights = np.where(used, test.pooled / test.pooled_error**2, 0)
    weights = np.nan_to_num(weights / np.where(used, weights * test.pooled, 0).sum(axis=1, keepdims=True))
    variances = np.empty(shape[:2])
    for place, (effects, columns) in enumerate(zip(aligned.conditions, aligned.columns, strict=True)):
        terms = np.zeros((len(groups), effects.values.shape[1]), np.float32)
        terms[:, columns[columns >= 0]] = (weights * np.where(is_known[place], errors[place], 0))[
            :, columns >= 0
        ]
        variances[place] = variance_of_sums(effects, terms)
    strengths = (weights * means).sum(axis=2)
    return strengths, np.where(variances > 0, np.sqrt(variances), np.inf), simes(test.p_values())


def _edges(network: Network | None) -> pd.DataFrame:
    edges = pd.DataFrame()
    if network is not None:
        edges = network.edges(
            top=None if network.log_odds is not None else _MOST_EDGES_PER_GENE * len(network.genes)
        )
    return edges.reindex(columns=["source", "target", "weight", "probability"]).set_index(
        ["source", "target"]
    )


def _refitted(
    edges: pd.DataFrame, aligned: AlignedEffects | None, networks: Sequence[Network | None]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the weights and their errors (conditions × edges), given all the parents that any network has.

    An edge that one network lacks may only have been missed there. Each parent's perturbation gives one
    equation: the target's effect is the weighted sum of the parents'. The errors follow by the delta method.
    """
    weights, errors = np.zeros((len(networks), len(edges))), np.full((len(networks), len(edges)), np.inf)
    if aligned is None or edges.empty:
        return weights, errors
    fitted = [network for network in networks if network is not None]
    jointly = all(network.direct for network in fitted)  # a total effect is not adjusted for other parents
    own = aligned.genes.get_indexer(aligned.perturbations)
    pushes, push_errors = _pushes(aligned, fitted, own)
    sources, targets = (
        aligned.perturbations.get_indexer(edges["source"]),
        aligned.genes.get_indexer(edges["target"]),
    )
    testable = pd.Series(np.flatnonzero((sources >= 0) & (targets >= 0)))
    for target, places in testable.groupby(targets[testable]):
        rows, diagonal = sources[places], np.eye(len(places), dtype=bool)
        values, spread = aligned.take(rows[:, None], np.append(own[rows], target))
        known = np.isfinite(spread[..., :-1]) & (own[rows] >= 0) & jointly
        parents = np.where(diagonal, pushes[:, rows, None], np.where(known, values[..., :-1], 0))
        parent_errors = np.where(diagonal, push_errors[:, rows, None], np.where(known, spread[..., :-1], 0))
        usable = np.isfinite(spread[..., -1]) & (pushes[:, rows] != 0)
        inverse = np.linalg.pinv(parents * usable[:, :, None] * usable[:, None, :])
        solved = inverse @ values[..., -1:]
        noise = np.where(usable, spread[..., -1], 0)[..., None] ** 2 + parent_errors**2 @ solved**2
        weights[:, places] = solved[..., 0]
        errors[:, places] = np.where(usable, np.sqrt(inverse**2 @ noise)[..., 0], np.inf)
    return weights, errors


def _pushes(
    aligned: AlignedEffects, networks: list[Network], own: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return how far each source was pushed, and the error of that: conditions × sources.

    Where the mRNA shows it, a weaker knockdown is not taken for weaker edges. A knockout may keep most of its
    mRNA, and an unmeasured target has none. Such a source is taken to have been pushed equally far
    everywhere.
    """
    values, errors = aligned.take(np.arange(len(own)), own)
    shifts = pd.concat(
        [network.knockdown_shifts.reindex(aligned.perturbations) for network in networks], axis=1
    )
    largest = shifts.abs().max(axis=1).replace(0, np.nan).fillna(1.0).to_numpy()
    is_clear = (np.abs(values / errors).max(axis=0) > _CLEAR_Z) & (np.abs(values).max(axis=0) > largest / 2)
    shown = (own >= 0) & is_clear & np.isfinite(errors)
    return np.where(shown, values, aligned.direction * largest), np.where(shown, errors, 0)

"""The plan: which experiments would resolve most for a budget of cells. See docs/planning.md."""

from collections.abc import Iterable, Iterator
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from dotears._support.errors import InputError
from dotears._support.wording import counted, format_names, signed_edge
from dotears.analyses.blocks import Block, Cell, Folded, Heading, Paragraph, Table
from dotears.analyses.findings import units_of
from dotears.analyses.power import MOST_GROWTH, POWER, DiscoveryForecast, PowerResult, cell_numbers
from dotears.analyses.record import Analysis, NotApplicable
from dotears.core.effects import statistics
from dotears.core.effects.effects import Effects, as_effects
from dotears.core.effects.names import JOINER
from dotears.core.network.network import Network
from dotears.io.gene_lists import read_gene_list
from dotears.methods.settings import FitSettings
from dotears.modules.modules import find_modules

MORE_CELLS, MORE_CONTROLS, DOUBLE, NEW_TARGET = "more cells", "more controls", "double", "new target"
WHAT_WAS_CHECKED = (
    "The gains from more cells and controls were checked on held-out cells of three real screens, and on "
    "simulations. The doubles and new targets follow from this screen by reasoning, and were not checked."
)

_COLUMNS = ["experiment", "perturbation", "cells", "cells_needed", "resolves", "checked", "reason"]
_ADDED = np.append(0, np.geomspace(0.1, MOST_GROWTH - 1, 24))  # cells to weigh, over those that a row has
_CONTROL_SHARES = (0, 0.025, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5)  # of the budget, to weigh
_MOST_WEIGHED, _MOST_LISTED = 100, 5  # of each sort of double, and of new targets
_FEWEST_CELLS = {"cell": 100, "sample": 3}  # of a new row
_FIRST_ROWS, _MOST_ROWS = 12, 200  # on the page
_NO_CELLS = "The table does not say how many cells each perturbation has."


def plan(
    effects: Effects | pd.DataFrame,
    cells: int | None = None,
    *,
    network: Network | None = None,
    regulators: Iterable[str] | str | Path | None = None,
    cells_each: int | None = None,
) -> pd.DataFrame:
    """Rank the next experiments by what they would resolve, and share a budget of cells among them.

    Args:
        effects: The effects of the screen so far.
        cells: The budget. By default it is as many cells as the screen has.
        network: The screen's network. Without it, no double is proposed to test a path.
        regulators: Names, or a file of names. Only these genes are then proposed as new targets.
        cells_each: The cells behind each row, for a table that does not say.

    Returns:
        A table with the funded experiments first. `experiment` is "more cells", "more controls", "double" or
        "new target". `cells` is its part of the budget: 0 if the `cells_needed` would resolve more elsewhere.
        `resolves` is the expected number of questions answered, where each new responding gene counts as one.
        `checked` says whether that kind of forecast has been tested, and `reason` explains it in a sentence.

    Example:
        >>> import dotears
        >>> effects = dotears.estimate_effects(dotears.example_screen())
        >>> int(dotears.plan(effects, 5000)["cells"].sum())
        5000
    """
    effects = as_effects(effects)
    for name, value in {"cells": cells, "cells_each": cells_each}.items():
        if value is not None and not (isinstance(value, Integral) and 0 < value < 1e12):
            raise InputError(f"`{name}` must be a whole number from 1 to a trillion, not {value!r}.")
    sizes, n_controls = cell_numbers(effects)
    if cells_each is None and np.isnan(sizes).all():
        raise InputError(f"{_NO_CELLS} Give their usual number with `cells_each`.")
    sizes = np.where(np.isnan(sizes), cells_each or np.nanmedian(sizes), sizes)
    return _Planner(effects, DiscoveryForecast(effects), sizes, n_controls).plan(cells, network, regulators)


def plan_sentence(table: pd.DataFrame, effects: Effects) -> str:
    """Return what the plan spends, on what, and what that should bring."""
    funded = table[table["cells"] > 0]
    if funded.empty:
        return "No experiment is expected to resolve anything."
    found = funded.loc[funded["checked"], "resolves"].sum()
    return (
        f"Another {counted(int(funded['cells'].sum()), units_of(effects))}, most of all for "
        f"{format_names(funded.nlargest(3, 'cells')['perturbation'])}, should show about "
        f"{counted(round(found), 'more response')}."
    )


def experiment_name(row: Any, effects: Effects) -> str:
    """Return a row of the plan as in "1,200 more cells of STAT1"."""
    cell, amount = units_of(effects), int(row.cells_needed)
    name = {
        MORE_CELLS: f"{counted(amount, f'more {cell}')} of {row.perturbation}",
        MORE_CONTROLS: counted(amount, f"more control {cell}"),
        DOUBLE: f"The double {row.perturbation}, in {counted(amount, cell)}",
        NEW_TARGET: f"The new target {row.perturbation}, in {counted(amount, cell)}",
    }[row.experiment]
    return name if row.cells else f"{name} (beyond the budget)"


class Plan(Analysis):
    """The next experiments, for a budget of as many cells again."""

    name = "plan"
    title = "What next"

    @staticmethod
    def compute(
        effects: Effects, network: Network, power: PowerResult, fit: FitSettings
    ) -> pd.DataFrame | NotApplicable:
        """Rank the next experiments by what they would resolve, for as many cells again."""
        sizes, n_controls = cell_numbers(effects)
        if np.isnan(sizes).all():
            return NotApplicable(f"{_NO_CELLS} For a plan, run `dotears plan` with `--cells-each`.")
        sizes = np.where(np.isnan(sizes), np.nanmedian(sizes), sizes)
        return _Planner(effects, power.forecast, sizes, n_controls).plan(None, network, fit.regulators)

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"tables/plan.csv": self.result}

    def page(self) -> Iterator[Block]:
        table, effects = self.result, self.findings.effects
        yield Heading(f"A plan for as many {units_of(effects)}s again")
        yield Paragraph(
            f"{plan_sentence(table, effects)} `dotears plan` takes any other budget, by `--cells`."
        )
        headers = [Cell("Experiment", look="text"), Cell("Why", look="text")]

        def shown(rows: pd.DataFrame, label: str) -> Table:
            cells = [
                [Cell(experiment_name(row, effects), look="prose"), Cell(row.reason, look="prose")]
                for row in rows.head(_MOST_ROWS).itertuples()
            ]
            return Table(
                headers, cells, [f"plan.csv has all {len(table):,}."] * (len(rows) > _MOST_ROWS), label
            )

        yield shown(table.head(_FIRST_ROWS), "Plan")
        if len(rest := table.iloc[_FIRST_ROWS:]):
            rest = rest.sort_values("checked", kind="stable") if len(rest) > _MOST_ROWS else rest
            yield Folded("The rest of the plan", [shown(rest, "The rest of the plan")])
        yield Paragraph(WHAT_WAS_CHECKED, "note")


def _worth(responses: Any, found: Any = 0) -> Any:
    """Return what a perturbation's further responses are worth.

    Its first ones tell most, since they show that it acts and are the likeliest to be direct.
    """
    return np.log1p(responses / (found + 2))


def _cost_rank(candidate: tuple) -> float:
    """Return the key that sorts the candidates with the most worth per cell first."""
    _, _, cells_needed, resolves, _ = candidate
    return -_worth(resolves) / cells_needed


class _Planner:
    """Weighs the candidates. An effect's variance is taken to be proportional to 1 / cells + 1 / controls."""

    def __init__(
        self, effects: Effects, forecast: DiscoveryForecast, sizes: np.ndarray, n_controls: float
    ) -> None:
        self.effects, self.forecast, self.sizes, self.n_controls = effects, forecast, sizes, n_controls
        self.names, self.cell = effects.values.index, units_of(effects)
        self.usual = max(int(np.median(sizes)), _FEWEST_CELLS[self.cell])
        self.modules = find_modules(effects)
        self.leader_of = {name: members[0] for members in self.modules.groups.values() for name in members}
        self.tried = {frozenset(targets) for targets in effects.parts}

    def plan(
        self, budget: int | None, network: Network | None, regulators: Iterable[str] | str | Path | None
    ) -> pd.DataFrame:
        """Fund a double or a new target if it is worth more per cell than the last of the other cells."""
        if isinstance(regulators, str | Path):
            regulators = read_gene_list(regulators, self.effects.values.columns)
        budget = budget or int(self.sizes.sum() + np.nan_to_num(self.n_controls, posinf=0))
        sorts = (self._group_doubles(), self._path_doubles(network), self._new_targets(regulators))
        columns = ["experiment", "perturbation", "cells_needed", "resolves", "reason"]
        best = [row for sort in sorts for row in sorted(sort, key=_cost_rank)[:_MOST_LISTED]]
        others = pd.DataFrame(sorted(best, key=_cost_rank), columns=columns)
        others, left = others.assign(cells=0, checked=False), budget
        for place, row in enumerate(others.itertuples()):
            need = row.cells_needed
            if need <= left and _worth(row.resolves) / need > self._share(left - need, 0)[1]:
                others.loc[place, "cells"], left = need, left - need
        table = pd.concat([part for part in (self._more_cells(left), others) if len(part)] or [others])
        table = table.iloc[np.lexsort([-table["resolves"], table["cells"] == 0])]
        return table[_COLUMNS].astype({"cells": int, "cells_needed": int}).round(1).reset_index(drop=True)

    def _gain(self, added: np.ndarray, added_controls: float) -> np.ndarray:
        sizes = self.sizes[:, None]
        now, then = (
            1 / sizes + 1 / self.n_controls,
            1 / (sizes + added) + 1 / (self.n_controls + added_controls),
        )
        return self.forecast.gain(now / then)

    def _worth_of_adding(self, added: np.ndarray, added_controls: float) -> np.ndarray:
        return _worth(self._gain(added, added_controls), self.forecast.found[:, None])

    def _share(self, budget: int, added_controls: int) -> tuple[np.ndarray, float]:
        """Return each row's added cells, and what the last cell brings, which is found by bisection."""
        options = self.sizes[:, None] * _ADDED
        gains = self._worth_of_adding(options, added_controls)

        def bought(price: float) -> np.ndarray:
            return self.sizes * _ADDED[np.argmax(gains - price * options, axis=1)]

        low, high = 1e-12, 1e6
        for _ in range(20):
            middle = np.sqrt(low * high)
            low, high = (middle, high) if bought(middle).sum() > budget else (low, middle)
        within, step = bought(high), bought(low) - bought(high)
        added = within + step * min((budget - within.sum()) / max(step.sum(), 1e-9), 1)
        return np.diff(np.round(np.cumsum(added)), prepend=0), high

    def _more_cells(self, budget: int) -> pd.DataFrame:
        def outcome(added_controls: int) -> tuple[float, int, np.ndarray]:
            added = self._share(budget - added_controls, added_controls)[0]
            return self._worth_of_adding(added[:, None], added_controls).sum(), added_controls, added

        shares = _CONTROL_SHARES if np.isfinite(self.n_controls) else [0]
        _, added_controls, added = max((outcome(int(share * budget)) for share in shares), key=lambda o: o[0])
        gains = self._gain(added[:, None], 0)[:, 0]
        rows = [
            (MORE_CELLS, name, more, gain, self._reason_for_more(size, found, more, gain))
            for name, size, found, more, gain in zip(
                self.names, self.sizes, self.effects.perturbations["responders"], added, gains, strict=True
            )
            if more
        ]
        if added_controls:
            gain = self._gain(added[:, None], added_controls).sum() - gains.sum()
            reason = (
                f"Every effect is measured against the same {self.n_controls:,} controls, and with these the "
                f"perturbations should show about {counted(round(gain), 'more response')}."
            )
            rows.append((MORE_CONTROLS, "control", added_controls, gain, reason))
        table = pd.DataFrame(rows, columns=["experiment", "perturbation", "cells", "resolves", "reason"])
        return table.assign(cells_needed=table["cells"], checked=True)

    def _reason_for_more(self, size: float, found: int, more: float, gain: float) -> str:
        then = (
            f"about {round(gain):,} more"
            if gain >= 1
            else f"another with a chance of about {-np.expm1(-gain):.0%}"
        )
        return (
            f"Its {counted(int(size), self.cell)} show {counted(int(found), 'responding gene')}, and "
            f"{int(size + more):,} should show {then}."
        )

    def _pair(self, first: str, second: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return both denoised responses, and the error of the interaction in a double of the usual size."""
        rows = self.names.get_indexer([first, second])
        variances = self.effects.errors.to_numpy()[rows] ** 2
        error = np.sqrt((1 + self.sizes[rows] / self.usual / 2) @ variances)
        error[self.effects.values.columns.isin([first, second])] = np.inf
        responses = np.nan_to_num(self.modules.denoised.values.to_numpy()[rows])
        return responses[0], responses[1], error

    def _is_open(self, first: str, second: str) -> bool:
        """Whether both were perturbed alone, and never together."""
        return {frozenset([first]), frozenset([second])} <= self.tried and frozenset(
            [first, second]
        ) not in self.tried

    def _group_doubles(self) -> Iterator[tuple]:
        """Yield each group's two strongest members. In one pathway, their double does no more than either."""
        responders = self.effects.perturbations["responders"]
        for members in list(self.modules.groups.values())[:_MOST_WEIGHED]:
            first, second = sorted(responders[members].nlargest(2).index)
            if not self._is_open(first, second):
                continue
            one, other, error = self._pair(first, second)
            z = np.linalg.norm(np.minimum(np.abs(one), np.abs(other)) * (one * other > 0) / error)
            clear = -ndtri(statistics.RESPONSE_FDR / 2 / _MOST_WEIGHED)
            cells = np.clip(
                self.usual * ((clear + ndtri(POWER)) / max(z, 1e-9)) ** 2,
                _FEWEST_CELLS[self.cell],
                self.usual,
            )
            reason = (
                f"{first} and {second} act alike. If they are in one complex or chain, the double will do "
                "no more than either, and if they act in parallel their effects will add up."
            )
            chance = ndtr(z * np.sqrt(cells / self.usual) - clear)
            yield DOUBLE, f"{first}{JOINER}{second}", int(cells), chance, reason

    def _path_doubles(self, network: Network | None) -> Iterator[tuple]:
        """Yield edges between perturbed genes. With the second held, what passed through it must vanish."""
        if network is None:
            return
        genes = self.effects.values.columns
        edges = network.edges(top=len(genes))
        weighed: set[frozenset[str]] = set()
        for first, second, weight in edges[["source", "target", "weight"]].itertuples(index=False):
            pair = frozenset([first, second])
            together = first in self.leader_of and self.leader_of[first] == self.leader_of.get(second)
            if (
                len(weighed) == _MOST_WEIGHED
                or pair in weighed
                or together
                or not self._is_open(first, second)
            ):
                continue
            weighed.add(pair)
            one, other, error = self._pair(first, second)
            if second not in genes or not other[own := genes.get_loc(second)]:
                continue
            through = other * np.clip(one[own] / other[own], -1, 1)
            z = np.minimum(np.abs(one), np.abs(through)) * (one * through > 0) / error
            chances = ndtr(z + ndtri(statistics.RESPONSE_FDR / 2 / len(genes)))
            if chances.sum() >= 1:
                examples = format_names(genes[np.argsort(-z)[: min(round(chances.sum()), 3)]])
                reason = (
                    f"It tests the path {signed_edge(first, second, weight)} for about "
                    f"{counted(round(chances.sum()), 'gene')} ({examples}). What {first} does through "
                    f"{second} will be missing once {second} is perturbed too."
                )
                yield DOUBLE, f"{first}{JOINER}{second}", self.usual, chances.sum(), reason

    def _new_targets(self, regulators: Iterable[str] | None) -> Iterator[tuple]:
        """Yield the genes that most perturbations move. A group's members count as one."""
        effects, genes = self.effects, self.effects.values.columns
        is_open = ~genes.isin([target for targets in effects.parts for target in targets])
        is_open &= True if regulators is None else genes.isin(list(regulators))
        rows = np.flatnonzero(effects.is_single & (effects.perturbations["responders"] > 1))
        clear = -ndtri(statistics.RESPONSE_FDR / 2 / len(genes))
        movers: dict[str, np.ndarray] = {}
        sizes = np.zeros(len(genes))
        values, errors = effects.values.to_numpy(), effects.errors.to_numpy()
        for row in rows:
            moves = is_open & (np.abs(values[row]) > clear * errors[row])
            sizes[moves] = np.maximum(sizes[moves], np.abs(values[row, moves]))
            name = self.leader_of.get(self.names[row], self.names[row])
            movers[name] = movers.get(name, False) | moves
        counts = np.sum([np.zeros(len(genes), bool), *movers.values()], axis=0)
        for column in np.lexsort([-sizes, -counts])[: min(_MOST_LISTED, np.count_nonzero(counts))]:
            names = self.names[rows[np.abs(values[rows, column]) > clear * errors[rows, column]]]
            reason = (
                f"It responds to {format_names(names, 3)}, and was never perturbed, so the screen cannot "
                "tell whether it passes their effects on."
            )
            yield NEW_TARGET, genes[column], self.usual, float(counts[column]), reason

"""The page's view of each gene, and the cells behind an edge: in its dialog, and as a figure."""

import base64
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from dotears.analyses.blocks import Block, View
from dotears.analyses.findings import units_of
from dotears.analyses.networks import shown_networks
from dotears.analyses.packed_effects import packed_effects, packed_pairs
from dotears.analyses.record import Analysis, Omission
from dotears.analyses.style import CHANCE, GREEN, GREY, INK, PURPLE, new_figure, plain, say_instead
from dotears.core.effects.effects import LOG2_FOLD_CHANGE, Effects
from dotears.core.pictures import legible
from dotears.core.square import CONTROL, SquareScreen

_VALUES_IN_PAGE = 600_000  # of a byte each
_MOST_PAIRS = 2000
_MOST_CELLS = 400  # in one panel


class GeneViews(Analysis):
    """What each gene moves and what moves it, from the effects and the cells that the page holds."""

    name = "genes"
    title = "Genes"

    def figures(self) -> dict[str, Figure]:
        screen, edges = self.findings.screen, self.findings.results["edges"]
        if screen is None:
            return {}
        edges = edges[edges["source"].isin(screen.genes) & edges["target"].isin(screen.genes)]
        if edges.empty:
            return {}
        source, target = edges.iloc[0][["source", "target"]]
        return {
            "edge": edge_figure(Expression(screen, self.findings.effects), source, target, self.findings.noun)
        }

    def heading(self) -> str:
        return "Gene by gene"

    def page(self) -> Iterator[Block]:
        yield View("genesView")

    def page_data(self) -> dict[str, Any]:
        return self._packed

    @cached_property
    def _packed(self) -> dict[str, Any]:
        findings, shown = self.findings, list(shown_networks(self.findings))
        tables = [findings.results.get("shortlist", pd.DataFrame()), *(network.edges for network in shown)]
        ends = (zip(table.get("source", []), table.get("target", []), strict=True) for table in tables)
        pairs = list(dict.fromkeys(pair for table in ends for pair in table))
        expression = findings.screen and Expression(findings.screen, findings.effects)
        scaled = findings.summary.get("values") in ("normalised", "z-scored")
        unit = "standard deviations of the controls" if scaled else "the input's units"
        return {
            "first_gene": pairs[0][0] if pairs else findings.effects.values.index[0],
            "conditions": [
                {"name": name, "effects": packed_pairs(findings.condition_effects[folder], pairs)}
                for folder, name in findings.conditions.items()
            ],
            "cells": packed_cells(expression, pairs) if expression else [],
            "cell_unit": "multiples of the controls' mean" if expression and expression.relative else unit,
            **packed_effects(findings.effects, shown[0].network, pairs),
        }

    def omissions(self) -> Iterator[Omission]:
        n_held, n_all = self._packed["n_effects_held"], self._packed["n_effects"]
        if n_held < n_all:
            yield Omission(
                "From this page",
                f"it holds {n_held:,} of the {n_all:,} effects: the clearest responses, and those of its "
                "edges. effects.h5ad has all.",
            )


@dataclass(frozen=True, eq=False)
class Expression:
    """The selected cells, normalised as the effects are, so that no picture can contradict an effect."""

    screen: SquareScreen
    effects: Effects

    @property
    def relative(self) -> bool:
        """Whether the cells are shown as multiples of the controls' mean, and not as they were fitted."""
        return self.screen.counts is not None and self.effects.unit == LOG2_FOLD_CHANGE

    def of(self, target: int, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return these genes in one knockdown's cells or in the controls, and their means."""
        screen, rows = self.screen, self.screen.rows_of(target)
        if screen.counts is None or not self.relative:
            values = screen.values[np.ix_(rows, columns)].astype(float)
            return values, values.sum(axis=0) / max(len(rows), 1)
        counts = screen.counts[rows]
        expected = self._totals[rows, None] * self._control_shares[self._batches[rows]]
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = counts.sum(axis=0) / expected.sum(axis=0)
            if target != CONTROL and screen.genes[target] in self.effects.values.index:
                # Totals move with the genes that respond. The effects allow for that, by one factor.
                folds = 2 ** self.effects.values.loc[screen.genes[target]].reindex(screen.genes).to_numpy()
                if (known := np.isfinite(folds) & (ratios > 0) & np.isfinite(ratios)).any():
                    factor = np.median((ratios / folds)[known])
                    expected, ratios = expected * factor, np.where(known, folds, ratios / factor)
            values = counts[:, columns] / expected[:, columns]
        return np.nan_to_num(values, posinf=0), np.nan_to_num(ratios[columns], posinf=0)

    @cached_property
    def _totals(self) -> np.ndarray:
        return np.asarray(self.screen.totals, dtype=float)

    @cached_property
    def _batches(self) -> np.ndarray:
        return np.zeros_like(self.screen.target) if self.screen.batch is None else self.screen.batch

    @cached_property
    def _control_shares(self) -> np.ndarray:
        """Each gene's share of the controls' counts by batch, with one average cell added to each batch."""
        rows = self.screen.rows_of(CONTROL)
        table = pd.DataFrame(np.column_stack([np.asarray(self.screen.counts)[rows], self._totals[rows]]))
        sums = table.groupby(self._batches[rows]).sum().reindex(range(self._batches.max() + 1), fill_value=0)
        sums = (sums + table.mean()).to_numpy()
        return sums[:, :-1] / sums[:, -1:]


def packed_cells(expression: Expression, pairs: Iterable[tuple[str, str]]) -> list[dict[str, Any]]:
    """Return, for the controls and each knockdown, the genes that the first of these pairs need.

    The means are of all the cells. The points are a random sample, smaller for more pairs.
    """
    genes = expression.screen.genes
    column_of = {gene: column for column, gene in enumerate(genes)}
    needed: dict[int, set[int]] = defaultdict(set)
    for pair in islice((pair for pair in pairs if set(pair) <= column_of.keys()), _MOST_PAIRS):
        ends = [column_of[gene] for gene in pair]
        for target in (CONTROL, *ends):
            needed[target].update(ends)
    size = min(_MOST_CELLS, _VALUES_IN_PAGE // max(1, sum(map(len, needed.values()))))
    packed = []
    for target, wanted in sorted(needed.items()):
        columns = np.array(sorted(wanted))
        values, means = expression.of(target, columns)
        if len(values):
            drawn = values[_sample(len(values), size)]
            series = [(genes[g], _series(drawn[:, at], means[at])) for at, g in enumerate(columns)]
            knockdown = None if target == CONTROL else genes[target]
            packed.append({"knockdown": knockdown, "count": len(values), "genes": series})
    return packed


def _sample(n_cells: int, size: int) -> np.ndarray:
    return np.sort(np.random.default_rng(0).choice(n_cells, min(n_cells, size), replace=False))


def _series(values: np.ndarray, mean: float) -> dict[str, Any]:
    low, high = values.min(), values.max()
    levels = np.rint(255 * (values - low) / (high - low or 1)).astype(np.uint8)
    sample = base64.b64encode(levels.tobytes()).decode()
    return {"mean": _short(mean), "low": _short(low), "high": _short(high), "sample": sample}


def _short(number: float) -> float:
    return float(f"{number:.6g}")


def edge_figure(expression: Expression, source: str, target: str, noun: str) -> Figure:
    """Draw two genes in the controls and under each one's perturbation, which `noun` names."""
    columns = np.array([expression.screen.genes.index(gene) for gene in (source, target)])
    units = units_of(expression.effects)
    source, target = legible(source), legible(target)
    control_means = expression.of(CONTROL, columns)[1]
    panels = [
        ("Controls", CONTROL, GREY),
        (f"{source} {noun}", columns[0], GREEN),
        (f"{target} {noun}", columns[1], PURPLE),
    ]
    figure = new_figure(9, 3.6)
    shared = None
    for ax, (title, knockdown, colour) in zip(figure.subplots(1, 3), panels, strict=True):
        cells, means = expression.of(knockdown, columns)
        if not len(cells):
            ax.set_title(plain(title))
            say_instead(ax, f"No such {units}s")
            continue
        if shared is None:
            shared = ax
        else:
            ax.sharex(shared)
            ax.sharey(shared)
        drawn = cells[_sample(len(cells), _MOST_CELLS)]
        count = f"{len(drawn)} of {len(cells):,}" if len(drawn) < len(cells) else len(cells)
        ax.plot(*drawn.T, "o", markersize=3.2, markeredgewidth=0, alpha=0.5, color=colour)
        ax.axvline(control_means[0], **CHANCE)
        ax.axhline(control_means[1], **CHANCE, label="the controls' means")
        ax.plot(*means, "D", color=INK, mec="white", ms=8, label=f"mean of all the panel's {units}s")
        ax.set(title=plain(f"{title}\n{count} {units}s"), xlabel=plain(source), ylabel=plain(target))
        ax.locator_params(nbins=5)
    if shared is not None:
        figure.legend(*shared.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure

"""The page's view of each gene, and the cells behind an edge: in its dialog, and as a figure."""

import base64
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from dotears.analyses.blocks import Block, View
from dotears.analyses.networks import shown_networks
from dotears.analyses.packed_effects import packed_effects, packed_pairs
from dotears.analyses.record import Analysis, Omission
from dotears.analyses.style import CHANCE, GREEN, GREY, INK, PURPLE, new_figure, plain, say_instead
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
        return {
            "edge": edge_figure(screen, edges["source"].iloc[0], edges["target"].iloc[0], self.findings.noun)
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
        scaled = findings.summary.get("values") in ("normalised", "z-scored")
        return {
            "first_gene": pairs[0][0] if pairs else findings.effects.values.index[0],
            "conditions": [
                {"name": name, "effects": packed_pairs(findings.condition_effects[folder], pairs)}
                for folder, name in findings.conditions.items()
            ],
            "cells": [] if findings.screen is None else packed_cells(findings.screen, pairs),
            "cell_unit": "standard deviations of the controls" if scaled else "the input's units",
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


def packed_cells(screen: SquareScreen, pairs: Iterable[tuple[str, str]]) -> list[dict[str, Any]]:
    """Return, for the controls and each knockdown, the genes that the first of these pairs need.

    The means are of all the cells. The points are a random sample, smaller for more pairs.
    """
    column_of = {gene: column for column, gene in enumerate(screen.genes)}
    needed: dict[int, set[int]] = defaultdict(set)
    for pair in islice((pair for pair in pairs if set(pair) <= column_of.keys()), _MOST_PAIRS):
        columns = [column_of[gene] for gene in pair]
        for target in (CONTROL, *columns):
            needed[target].update(columns)
    size = min(_MOST_CELLS, _VALUES_IN_PAGE // max(1, sum(map(len, needed.values()))))
    packed = []
    for target, wanted in sorted(needed.items()):
        if len(rows := screen.rows_of(target)):
            drawn = _sample(len(rows), size)
            genes = [(screen.genes[g], _series(screen.values[rows, g], drawn)) for g in sorted(wanted)]
            knockdown = None if target == CONTROL else screen.genes[target]
            packed.append({"knockdown": knockdown, "count": len(rows), "genes": genes})
    return packed


def _sample(n_cells: int, size: int) -> np.ndarray:
    return np.sort(np.random.default_rng(0).choice(n_cells, min(n_cells, size), replace=False))


def _series(values: np.ndarray, drawn: np.ndarray) -> dict[str, Any]:
    values = values.astype(np.float64)
    low, high = values[drawn].min(), values[drawn].max()
    levels = np.rint(255 * (values[drawn] - low) / (high - low or 1)).astype(np.uint8)
    return {
        "mean": _short(values.mean()),
        "low": _short(low),
        "high": _short(high),
        "sample": base64.b64encode(levels.tobytes()).decode(),
    }


def _short(number: float) -> float:
    return float(f"{number:.6g}")


def edge_figure(screen: SquareScreen, source: str, target: str, noun: str) -> Figure:
    """Draw two genes in the controls and under each one's perturbation, which `noun` names."""
    columns = np.array([screen.genes.index(source), screen.genes.index(target)])
    source, target = legible(source), legible(target)
    controls = screen.values[np.ix_(screen.rows_of(CONTROL), columns)]
    panels = [
        ("Controls", CONTROL, GREY),
        (f"{source} {noun}", columns[0], GREEN),
        (f"{target} {noun}", columns[1], PURPLE),
    ]
    figure = new_figure(9, 3.6)
    shared = None
    for ax, (title, knockdown, colour) in zip(figure.subplots(1, 3), panels, strict=True):
        cells = screen.values[np.ix_(screen.rows_of(knockdown), columns)]
        if not len(cells):
            ax.set_title(plain(title))
            say_instead(ax, "No such cells")
            continue
        if shared is None:
            shared = ax
        else:
            ax.sharex(shared)
            ax.sharey(shared)
        drawn = cells[_sample(len(cells), _MOST_CELLS)]
        count = f"{len(drawn)} of {len(cells):,}" if len(drawn) < len(cells) else len(cells)
        ax.plot(*drawn.T, "o", markersize=3.2, markeredgewidth=0, alpha=0.5, color=colour)
        if len(controls):
            ax.axvline(controls[:, 0].mean(), **CHANCE)
            ax.axhline(controls[:, 1].mean(), **CHANCE, label="the controls' means")
        ax.plot(*cells.mean(axis=0), "D", color=INK, mec="white", ms=8, label="mean of all the panel's cells")
        ax.set(title=plain(f"{title}\n{count} cells"), xlabel=plain(source), ylabel=plain(target))
        ax.locator_params(nbins=5)
    if shared is not None:
        figure.legend(*shared.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure

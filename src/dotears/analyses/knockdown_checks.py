"""Whether the perturbations did what the model assumes: move their gene, and cut it off from its parents."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from dotears.analyses.blocks import UNKNOWN, Block, Cell, Folded, Table, number
from dotears.analyses.record import Analysis
from dotears.core.effects.effects import Effects
from dotears.core.network.network import Network
from dotears.core.square import CONTROL, SquareScreen
from dotears.methods.registry import PAPER_METHOD

_COLUMNS = [
    *("gene", "cells", "log2_fold_change", "worked", "responders"),
    *("parents", "dependence", "dependence_low", "dependence_high", "cut_off"),
]
_MOST_PARENTS = 10
_FEWEST_CELLS = 10
_CLEAR_SLOPE = 4  # standard errors; a ratio to anything less has no useful interval
_MOSTLY_GONE = 0.5


class KnockdownChecks(Analysis):
    """The check of the paper's assumption, on the network of the paper's method."""

    name = "checks"
    title = "Paper's study"
    pipeline = "trust"

    @staticmethod
    def compute(
        screen: SquareScreen | None, networks: Mapping[str, Network], effects: Effects
    ) -> pd.DataFrame:
        """Check that each knockdown cut its gene off from its parents."""
        if screen is None or PAPER_METHOD not in networks:
            return pd.DataFrame()
        return knockdown_checks(screen, networks[PAPER_METHOD], effects)

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"tables/checks.csv": self.result}

    def page(self) -> Iterator[Block]:
        if self.result.empty or not self.result["parents"].any():
            return
        rows = []
        for row in self.result[self.result["parents"] > 0].itertuples():
            slope, low, high = (
                number(x, "z.2f") for x in (row.dependence, row.dependence_low, row.dependence_high)
            )
            rows.append(
                [
                    Cell(str(row.gene), look="text"),
                    Cell(f"{row.parents:,}"),
                    Cell(row.cut_off, look="strong" if row.cut_off == "no" else ""),
                    Cell(slope if slope == UNKNOWN else f"{slope} ({low} to {high})"),
                ]
            )
        dependence = Cell("Slope on its parents", "over the controls' (95% interval)")
        headers = [Cell("Gene", look="text"), Cell("Parents"), Cell("Cut off"), dependence]
        count = self.result["cut_off"].tolist().count
        yield Folded(
            f"The paper assumes that each {self.findings.noun} cuts its gene off from its parents. That "
            f"holds for {count('yes')}, fails for {count('no')} and is unclear for {count('unclear')}.",
            [Table(headers, rows, label="Checks of the paper's assumption")],
        )


def knockdown_checks(screen: SquareScreen, network: Network, effects: Effects) -> pd.DataFrame:
    """Return a row for each gene that has a perturbation.

    - `gene`, `cells`; its own `log2_fold_change`, `worked` and `responders`, from `effects.perturbations`.
    - `parents`: how many it has in the network.
    - `dependence`, with the 95% interval `dependence_low` to `dependence_high`: the gene's slope on its
      parents under the knockdown, over that in the controls. The model assumes 0; 1 is no change.
    - `cut_off`: "no" if the interval is above 0, else "yes" if it is below 0.5; "unclear"; "no parents".
    """
    genes = list(screen.genes)
    own = effects.perturbations.reindex(genes)
    weights = network.weights.reindex(index=genes, columns=genes, fill_value=0.0).to_numpy(float, copy=True)
    np.fill_diagonal(weights, 0)
    controls = screen.take(screen.rows_of(CONTROL))
    table = pd.DataFrame(
        {
            "gene": genes,
            "cells": screen.knockdown_sizes,
            "log2_fold_change": own["target_effect"].to_numpy(),
            "worked": own["worked"].eq(True).to_numpy(),
            "responders": own["responders"].to_numpy(),
            "parents": np.count_nonzero(weights, axis=0),
        }
    )[screen.knockdown_sizes > 0]
    cuts = [_cut(screen, controls, gene, weights[:, gene]) for gene in table.index]
    return table.join(pd.DataFrame(cuts, index=table.index)).reindex(columns=_COLUMNS).reset_index(drop=True)


def _cut(screen: SquareScreen, controls: SquareScreen, gene: int, weights: np.ndarray) -> dict[str, Any]:
    parents = np.argsort(-np.abs(weights), kind="stable")[: min(np.count_nonzero(weights), _MOST_PARENTS)]
    if not len(parents):
        return {"cut_off": "no parents"}
    knocked = screen.take(screen.rows_of(gene))
    cells = min(len(knocked.target), len(controls.target))
    if cells < _FEWEST_CELLS:
        return {"cut_off": "unclear"}
    # The controls set the mix of parents: a network may have no weights, or weights on another scale.
    inputs = controls.values[:, parents].astype(float)
    inputs -= inputs.mean(axis=0)
    mix = np.linalg.lstsq(inputs, _expression(controls, gene), rcond=None)[0]
    before, before_error = _slope(inputs @ mix, _expression(controls, gene))
    after, after_error = _slope(knocked.values[:, parents] @ mix, _expression(knocked, gene))
    if not (before > _CLEAR_SLOPE * before_error and np.isfinite(after)):
        return {"cut_off": "unclear"}
    ratio = after / before
    reach = stats.t.ppf(0.975, cells - 2) * np.hypot(after_error, ratio * before_error) / before
    low, high = ratio - reach, ratio + reach
    answer = "no" if low > 0 else "yes" if high < _MOSTLY_GONE else "unclear"
    return {"dependence": ratio, "dependence_low": low, "dependence_high": high, "cut_off": answer}


def _expression(cells: SquareScreen, gene: int) -> np.ndarray:
    """Return a gene's expression, relative to the cells' own mean where there are counts.

    log1p flattens low counts, so in the fitted values a gene would seem cut off merely for being low.
    """
    if cells.counts is None or cells.totals is None:
        return cells.values[:, gene].astype(float)
    share = cells.counts[:, gene] / np.maximum(cells.totals, 1)
    return share / share.mean() if share.any() else np.full(len(share), np.nan)


def _slope(x: np.ndarray, y: np.ndarray) -> tuple[float, float]:
    """Return the slope of y on x, with a standard error that allows for uneven noise (HC3)."""
    x, y = x - x.mean(), y - y.mean()
    spread = x @ x
    if not spread > 0:
        return np.nan, np.nan
    slope = x @ y / spread
    leverage = np.minimum(1 / len(x) + x * x / spread, 0.99)
    return slope, np.linalg.norm(x * (y - slope * x) / (1 - leverage)) / spread

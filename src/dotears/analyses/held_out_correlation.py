"""A network fitted without the controls, against the correlations in those controls."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from dotears._support.wording import counted
from dotears.analyses.blocks import Block, Paragraph, Pictures
from dotears.analyses.record import Analysis, NotApplicable
from dotears.analyses.style import BLUE, CHANCE, new_figure
from dotears.core.network.network import Network
from dotears.core.square import CONTROL, SquareScreen
from dotears.methods.registry import PAPER_METHOD

_SHUFFLES = 199
_CELLS_PER_BLOCK = 4096
_TITLE = "Weight against held-out r²"
_MOST_POINTS, _MOST_VECTOR_POINTS = 20_000, 1500
_SPOTS = 500  # along each axis


@dataclass(frozen=True, eq=False)
class Correlations:
    """What `held_out_correlation` returns for the fit without controls, and its summary for the other."""

    pairs: pd.DataFrame
    summary: dict[str, Any]
    with_controls: dict[str, Any]  # not held out, since that fit saw the controls


class HeldOutCorrelation(Analysis):
    """The paper's test on the controls, which the fit never saw."""

    name = "held_out_correlation"
    title = "Paper's study"
    pipeline = "score"

    @staticmethod
    def compute(
        network_without_controls: Network | None, networks: Mapping[str, Network], screen: SquareScreen | None
    ) -> Correlations | NotApplicable:
        """Correlate the weights of dotears, with and without controls, with the pairs' r² in the controls."""
        if network_without_controls is None or screen is None:
            return NotApplicable()
        seen = held_out_correlation(networks[PAPER_METHOD], screen)[1] if PAPER_METHOD in networks else {}
        return Correlations(*held_out_correlation(network_without_controls, screen), seen)

    @staticmethod
    def preview(result: Correlations) -> Figure:
        return correlation_figure(result.pairs.dropna(subset="r2"), result.summary)

    def metrics(self) -> dict[str, Any]:
        return {
            "correlation": self.result.summary,
            "correlation_with_controls_not_held_out": self.result.with_controls,
        }

    def tracked(self) -> dict[str, Any]:
        return {
            "dotears_without_controls.correlation_held_out": self.result.summary["pearson"],
            "dotears_with_controls.correlation_not_held_out": self.result.with_controls.get("pearson"),
        }

    def headline(self) -> dict[str, float]:
        return {"dotears_held_out_correlation": self.result.summary["pearson"]}

    def figures(self) -> dict[str, Figure]:
        pairs = self.result.pairs.dropna(subset="r2")
        return {"weight_against_r2": correlation_figure(pairs, self.result.summary)} if len(pairs) else {}

    def page(self) -> Iterator[Block]:
        summary = self.result.summary
        if summary["pearson"] is not None:
            better = "better" if summary["pearson"] > summary["chance_high"] else "no better"
            yield Paragraph(
                f"Fitted without the controls, the weights match the pairs' r² in them {better} than chance "
                f"(r = {summary['pearson']:z.2f}, p = {summary['pvalue']:.2g}). Genes also correlate through "
                "a shared cell state."
            )
        yield Pictures({"weight_against_r2": _TITLE})


def held_out_correlation(network: Network, screen: SquareScreen) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Return each pair's larger |weight| and its r² in the controls, and how well the two agree.

    The table has `gene_a`, `gene_b`, `weight` and `r2`, for every pair; `r2` is NaN if a gene is constant in
    the controls. The summary has `pairs`, `controls`, `pearson` (of weight with r²), and from networks with
    shuffled gene names `chance` (their mean), `chance_high` (their 95th percentile) and `pvalue`. Where
    these four cannot be had they are None, and `note` says why.
    """
    genes = np.array(network.genes, dtype=object)
    controls = screen.rows_of(CONTROL)
    r2 = _squared_correlations(screen.values, controls, pd.Index(screen.genes).get_indexer(genes))
    weights = np.abs(network.weights.to_numpy(dtype=float))
    weights = np.maximum(weights, weights.T)
    upper = np.triu_indices(len(genes), 1)
    table = pd.DataFrame(
        {"gene_a": genes[upper[0]], "gene_b": genes[upper[1]], "weight": weights[upper], "r2": r2[upper]}
    )
    varying = np.ix_(*[np.isfinite(np.diag(r2))] * 2)
    sizes = {"pairs": int(table["r2"].notna().sum()), "controls": len(controls)}
    return table, sizes | _agreement(weights[varying], r2[varying])


def _squared_correlations(values: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    products, sums = np.zeros((len(columns), len(columns))), np.zeros(len(columns))
    for start in range(0, len(rows), _CELLS_PER_BLOCK):
        # Measuring from the first cell keeps the sums small, and a constant gene at exactly zero.
        block = (
            values[rows[start : start + _CELLS_PER_BLOCK]][:, columns].astype(float)
            - values[rows[0], columns]
        )
        products += block.T @ block
        sums += block.sum(axis=0)
    products -= np.outer(sums, sums) / max(len(rows), 1)
    variances = np.where(np.diag(products) > 0, np.diag(products), np.nan)
    return products**2 / np.outer(variances, variances)


def _agreement(weights: np.ndarray, r2: np.ndarray) -> dict[str, Any]:
    upper = np.triu_indices(len(weights), 1)
    missing = dict.fromkeys(["pearson", "chance", "chance_high", "pvalue"])
    if len(np.unique(r2[upper])) < 2:
        return missing | {"note": "Fewer than three genes vary independently in the controls."}
    if not np.ptp(weights[upper]):
        return missing | {"note": "The network has no edges, or gives every pair the same weight."}
    standard = (r2 - r2[upper].mean()) / (r2[upper].std() * weights[upper].std() * len(upper[0]))
    first, second = np.nonzero(np.triu(weights, 1))
    strengths = weights[first, second]

    def pearson(names: np.ndarray) -> float:
        return float(strengths @ standard[names[first], names[second]])

    rng = np.random.default_rng(0)
    found = pearson(np.arange(len(weights)))
    shuffled = np.array([pearson(rng.permutation(len(weights))) for _ in range(_SHUFFLES)])
    return {
        "pearson": found,
        "chance": 0.0,  # the mean over all shuffles, exactly
        "chance_high": float(np.quantile(shuffled, 0.95)),
        "pvalue": float((1 + (shuffled >= found - 1e-12).sum()) / (1 + _SHUFFLES)),
        "note": "",
    }


def correlation_figure(pairs: pd.DataFrame, summary: Mapping[str, Any]) -> Figure:
    """Draw each pair's weight in the fit without controls, against its r² in the controls."""
    title, typical, total = _TITLE, pairs["r2"].mean(), len(pairs)
    if total > _MOST_POINTS:  # one of the points that share a spot draws the same picture
        points = pairs[["weight", "r2"]]
        pairs = pairs[~(_SPOTS * points / points.max()).round().duplicated()]
    figure = new_figure(4.4, 3.9)
    ax = figure.subplots()
    count = counted(total, "pair")
    look: dict[str, Any] = {"markersize": 4, "markeredgewidth": 0, "alpha": 0.5, "color": BLUE}
    ax.plot(pairs["weight"], pairs["r2"], "o", **look, label=count, rasterized=total > _MOST_VECTOR_POINTS)
    ax.axhline(typical, **CHANCE, label=f"chance: the mean r² of all pairs ({typical:.2g})")
    if summary.get("pearson") is not None:
        title += f"\nr = {summary['pearson']:.2f}; by chance {summary['chance']:z.2f}"
    ax.set(xlabel="|Weight| in the fit without controls", ylabel="r² in the controls", title=title)
    ax.update_datalim([(0, 0)])
    ax.autoscale_view()
    ax.locator_params(nbins=6)
    figure.legend(loc="outside lower center", fontsize=8.5)
    return figure

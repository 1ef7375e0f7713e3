"""A network fitted without the controls, against the correlations in those controls."""

from typing import Any

import numpy as np
import pandas as pd

from dotears.core.network.network import Network
from dotears.core.square import CONTROL, SquareScreen

_SHUFFLES = 199
_CELLS_PER_BLOCK = 4096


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

"""Genetic interactions: each double perturbation against its two singles. See docs/doubles.md."""

import logging
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from dotears._support.errors import InputError
from dotears._support.wording import counted, format_names
from dotears.analyses.blocks import Block, Column, Heading, Paragraph, View, sortable_table
from dotears.analyses.differences import FDR, PROMINENT_Z, adjusted, simes, variance_of_sums
from dotears.analyses.record import Analysis, Cite, NotApplicable
from dotears.core.effects.effects import Effects, as_effects
from dotears.core.effects.statistics import control_variance, p_values

log = logging.getLogger(__name__)

ADDITIVE = "additive"
_CITATION = (
    "Norman et al. (2019). Exploring genetic interaction manifolds constructed from rich single-cell "
    "phenotypes. Science 365, 786."
)
_RIDGE = 100.0  # squared standard errors that draw a coefficient to 1; it matters where a single does little
_MOST_NOISE = 0.9  # of what would leave the products singular
_MORE, _LESS = 1.15, 0.85  # times the sum of the singles
_REDUNDANT, _NEOMORPHIC, _DOMINANT = 0.85, 0.15, np.log(2)  # similarity, misfit and dominance
_BLOCK, _MOST_SHOWN, _SHOWN_GENES = 128, 500, 24


def find_interactions(effects: Effects | pd.DataFrame) -> pd.DataFrame:
    """Compare each double perturbation `A+B` with its singles, by the fit `double = c_a A + c_b B`.

    Args:
        effects: An `Effects` or a DataFrame, with rows such as `A`, `B` and `A+B`.

    Returns:
        A table by double, the clearest interaction first. `magnitude` is √(c_a² + c_b²), `dominance` the size
        of log(c_a / c_b), `misfit` one less the correlation of the fit with the double, and `similarity` the
        correlation of the singles. `scale` is the double's size along the singles' sum. It, the
        coefficients and `kind` are corrected for noise, and the other three measures are as Norman's. `padj`
        tests that the double is that sum, and `kind` names how it differs.

    Example:
        >>> import dotears, pandas as pd
        >>> values = pd.DataFrame([[2.0, 0, 1], [0, 2, 1], [4, 4, 4]], ["A", "B", "A+B"], ["X", "Y", "Z"])
        >>> dotears.find_interactions(dotears.Effects(values, 0 * values + 0.1)).loc["A+B", "kind"]
        'synergy'
    """
    effects = as_effects(effects)
    rows = doubles_with_singles(effects)
    if not len(rows):
        raise InputError(_what_is_missing(effects))
    is_untested = np.array([len(targets) == 2 for targets in effects.parts])
    is_untested[rows[:, 0]] = False
    if is_untested.any():
        log.warning(
            "These doubles lack a single, and are not tested: %s.",
            format_names(effects.values.index[is_untested], 5),
        )
    parts = [
        _measures(effects, block) for block in np.array_split(rows, 1 + len(rows) // _BLOCK) if len(block)
    ]
    table = pd.concat(parts).set_axis(effects.values.index[rows[:, 0]].rename("double"))
    table["padj"] = adjusted(table["pvalue"].to_numpy(), len(table))
    table.loc[~(table["padj"] <= FDR), "kind"] = ADDITIVE
    return table.sort_values(["pvalue", "interacting_genes"], ascending=[True, False], kind="stable")


def doubles_with_singles(effects: Effects) -> np.ndarray:
    """Return the rows of each double whose singles are both there, and of those singles: doubles × 3."""
    row_of = {targets[0]: row for row, targets in enumerate(effects.parts) if len(targets) == 1}
    rows = [
        (row, *map(row_of.get, targets))
        for row, targets in enumerate(effects.parts)
        if len(targets) == 2 and set(targets) <= row_of.keys()
    ]
    return np.array(rows, dtype=np.intp).reshape(-1, 3)


def interactions_sentence(table: pd.DataFrame) -> str:
    """Return how many doubles interact, and in what ways."""
    kinds = table.loc[~table["kind"].str.endswith(ADDITIVE), "kind"]
    if kinds.empty:
        return f"None of {counted(len(table), 'double')} clearly differs from the sum of its singles."
    ways = ", ".join(f"{kind} {count:,}" for kind, count in kinds.value_counts().items())
    return (
        f"{len(kinds):,} of {counted(len(table), 'double')} interact ({ways}), "
        f"led by {format_names(kinds.index[:3])}."
    )


def _what_is_missing(effects: Effects) -> str:
    doubles = [targets for targets in effects.parts if len(targets) == 2]
    if not doubles:
        return "These effects have no double perturbation. A double's row is named A+B."
    singles = {targets[0] for targets in effects.parts if len(targets) == 1}
    missing = dict.fromkeys(target for targets in doubles for target in targets if target not in singles)
    return f"No double has both of its singles. Add the rows of {format_names(missing, 4)} to the table."


@np.errstate(divide="ignore", invalid="ignore")
def _measures(effects: Effects, rows: np.ndarray) -> pd.DataFrame:
    values, errors = (table.to_numpy()[rows.T].astype(float) for table in (effects.values, effects.errors))
    used = np.isfinite(errors).all(axis=0)
    for own in effects.target_columns[rows[:, 1:]].T:
        used[np.flatnonzero(own >= 0), own[own >= 0]] = False
    values, variances = np.where(used, values, 0), np.where(used, errors, 1) ** 2
    shared = np.minimum(control_variance(effects), variances.min(axis=0) / 2)
    double, total = values[0], values[1] + values[2]

    # If the singles add up, this estimate of the double is independent of the excess, and may guide the test.
    excess, excess_variance = double - total, variances.sum(axis=0) - 2 * shared
    slope = (variances[0] - 2 * shared) / excess_variance
    pooled = double - slope * excess
    guide = (
        pooled * (pooled**2 > PROMINENT_Z**2 * (variances[0] - slope**2 * excess_variance)) / excess_variance
    )
    along = np.vecdot(guide, excess) / np.sqrt(variance_of_sums(effects, guide * np.sqrt(excess_variance)))
    by_gene = np.where(used, p_values(excess / np.sqrt(excess_variance)), np.nan)
    pvalue = np.minimum(2 * np.fmin(simes(by_gene), p_values(along)), 1)

    # The products of the three responses, less what their noise adds.
    weights = used / excess_variance
    products = np.einsum("ipg,jpg->pij", values * weights, values)
    noise = np.vecdot(weights, shared)[:, None, None] * (1 - np.eye(3))
    noise += np.vecdot(weights, variances).T[:, :, None] * np.eye(3)
    room = np.linalg.eigvals(np.linalg.pinv(noise) @ products).real.min(axis=1)
    corrected = products - np.clip(_MOST_NOISE * room, 0, 1)[:, None, None] * noise
    gram = corrected[:, 1:, 1:] + _RIDGE * np.eye(2)
    c = (np.linalg.pinv(gram) @ (corrected[:, 1:, :1] + _RIDGE))[..., 0]
    plain = (np.linalg.pinv(products[:, 1:, 1:]) @ products[:, 1:, :1])[..., 0]
    measures, denoised = _shape(products, plain), _shape(corrected, c)
    scale = corrected[:, 0, 1:].sum(axis=1) / corrected[:, 1:, 1:].sum(axis=(1, 2))
    kinds = {
        "redundant": (denoised["similarity"] > _REDUNDANT) & (scale < _LESS),
        "neomorphic": denoised["misfit"] > _NEOMORPHIC,
        "synergy": scale > _MORE,
        "epistasis": np.minimum(measures["dominance"], denoised["dominance"]) > _DOMINANT,
        "suppression": scale < _LESS,
    }
    return pd.DataFrame(
        {
            "kind": np.select(list(kinds.values()), list(kinds), f"nearly {ADDITIVE}"),
            "magnitude": np.hypot(*c.T),
            **measures,
            **{"scale": scale, "c_a": c[:, 0], "c_b": c[:, 1]},
            "interacting_genes": np.count_nonzero(by_gene <= FDR / used.sum(axis=1, keepdims=True), axis=1),
            "pvalue": pvalue,
        }
    )


def _shape(products: np.ndarray, c: np.ndarray) -> dict[str, np.ndarray]:
    """Return Norman's other three measures, from the products of the double and its singles."""
    sizes, fit_squares = (
        np.log(np.maximum(np.abs(c), 0.05)),
        np.einsum("pi,pij,pj->p", c, products[:, 1:, 1:], c),
    )
    return {
        "dominance": np.abs(sizes[:, 0] - sizes[:, 1]),
        "misfit": 1
        - (np.vecdot(c, products[:, 0, 1:]) / np.sqrt(fit_squares * products[:, 0, 0])).clip(-1, 1),
        "similarity": (products[:, 1, 2] / np.sqrt(products[:, 1, 1] * products[:, 2, 2])).clip(-1, 1),
    }


class Interactions(Analysis):
    """The doubles against their singles."""

    name = "interactions"
    title = "Doubles"

    @staticmethod
    def compute(effects: Effects) -> pd.DataFrame | NotApplicable:
        """Test each double perturbation against the sum of its singles, and name the kind of interaction."""
        if not len(doubles_with_singles(effects)):
            return NotApplicable("" if effects.is_single.all() else _what_is_missing(effects))
        return find_interactions(effects).reset_index()

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"tables/interactions.csv": self.result}

    def metrics(self) -> dict[str, Any]:
        return {"doubles": len(self.result), "interactions": int((self.result["padj"] <= FDR).sum())}

    def summary(self) -> Iterator[str]:
        yield interactions_sentence(self.result.set_index("double"))

    def page(self) -> Iterator[Block]:
        yield Paragraph(f"{next(self.summary())} Each double is fitted as a weighted sum of its singles.")
        columns = [
            Column(("double",), "Double", "text"),
            Column(("kind",), "Kind", "text"),
            Column(
                ("scale",), "Scale", "number", "The double's size along the sum of its singles, which has 1."
            ),
            Column(("dominance",), "Dominance", "number", "0 if both singles count equally in the fit."),
            Column(("misfit",), "Misfit", "number", "One less the correlation of the fit with the double."),
            Column(("similarity",), "Similarity", "number", "The correlation of the two singles."),
            Column(("interacting_genes",), "Genes", "count", "Those that clearly differ from the sum."),
            Column(("padj",), "Adjusted p", "pvalue", "Of the test that the double is the sum."),
        ]
        yield sortable_table("Doubles", self.findings.labelled(self.result.head(10 * _MOST_SHOWN)), columns)
        yield Heading("A double beside its singles")
        yield View("doubleView", [self._beside_singles(name) for name in self.result["double"][:_MOST_SHOWN]])

    def _beside_singles(self, name: str) -> dict[str, Any]:
        """Return the effects on the genes that the double or the sum moves most clearly."""
        effects = self.findings.effects
        row = effects.values.index.get_loc(name)
        names = [*effects.parts[row], name]
        values = np.nan_to_num(effects.values.to_numpy()[effects.values.index.get_indexer(names)])
        values = np.insert(values, 2, values[0] + values[1], axis=0)
        top = np.argsort(-np.abs(values[2:]).max(axis=0) / effects.errors.to_numpy()[row])[:_SHOWN_GENES]
        top = top[np.argsort(-values[3, top])]
        return {
            "rows": [*names[:2], "their sum", name],
            "genes": effects.values.columns[top].tolist(),
            "values": values[:, top].astype(float).round(2).tolist(),
        }

    def methods(self, cite: Cite) -> Iterator[str]:
        yield (
            f"Each double was regressed on its singles{cite(_CITATION)}, with a correction for the noise in "
            f"all three, and was tested against their sum at a false discovery rate of {FDR:.0%}."
        )

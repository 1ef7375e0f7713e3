"""The rule that puts an edge on the shortlist."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy import special, stats

from dotears.analyses.evidence import Evidence, annotate_edges
from dotears.analyses.grid import CONFIRMING_Z, RESPONDING_Z, effects_at, entries, pushes
from dotears.analyses.held_out.analysis import methods_that_held_up
from dotears.analyses.held_out.fits import NoFit, claimed_edges
from dotears.analyses.options import TrustOptions
from dotears.analyses.shortlist import doubts
from dotears.analyses.shortlist.summary import summary
from dotears.core.effects.effects import ERRORS_ESTIMATED, Effects
from dotears.core.effects.statistics import in_responding_cells, p_values
from dotears.core.network.network import Network
from dotears.evidence.annotation import Annotation

_SURE, _LIKELY = 0.9, 0.5  # probabilities
_FOUND_IN_A_HALF = float(special.logit(0.25))  # half of the cells leave a true edge in more doubt
_ENOUGH_EFFECTS = 20  # for their median to tell of the noise
_SEVERAL_TARGETS, _WORKING_SHARE = 5, 0.2
# An error from the median deviation of n values has about 0.37 n degrees of freedom.
_MEDIAN_EFFICIENCY = 0.37
_LEADING = [
    *("source", "target", "probability", "weight"),
    *("effect", "effect_low", "effect_high", "effect_in_responders", "unit", "pvalue"),
    *("effect_half_1", "z_half_1", "effect_half_2", "z_half_2"),
    *("acts_with", "guides_agreeing", "guides", "one_guide", "reverse_effect", "reverse_pvalue", "feedback"),
    *("middle_gene", "middle_share", "neighbour", "string_score"),
]
_CLOSING = ["method", "held_out", "simulated", "summary"]


def shortlist(
    scores: pd.DataFrame,
    networks: Mapping[str, Network],
    fits: Mapping[str, Sequence[Network | NoFit]],
    effects: Effects,
    halves: Sequence[Effects] | None,
    evidence: Evidence,
    options: TrustOptions,
    annotation: Annotation,
) -> pd.DataFrame:
    """Return the best supported edges of the method that held up best. It is empty if none held up.

    An edge is listed if its effect has the predicted sign and stands out among all pairs, is in each half,
    does not rest on the strongest of several guides, is not suspect, and is probably direct. The order is
    the network's, but edges of a single guide and those that a middle gene could explain come last. Without
    `halves` no method can hold up: the list is then from the method that gives probabilities, and `held_out`
    is False.

    Args:
        scores: The table of `held_out_scores`.
        networks: Each method's fit to all cells, the chosen one first.
        fits: Each method's fits to the two halves.
        effects: The effects in all cells.
        halves: The effects in each half, or None.
        evidence: STRING and the user's references, which are shown and decide nothing.
        options: The level, the budget of edges and the longest list.
        annotation: The genes' aliases and positions.
    """
    with_odds = [network for network in networks.values() if network.log_odds is not None]
    if halves is None:
        leaders = [*with_odds, *networks.values()] if _targets_move(effects) else []
    else:
        leaders = [networks[name] for name in methods_that_held_up(scores) if name in networks]
    if any(fault["blocks_verdict"] for fault in effects.faults):
        leaders = []
    edges = pd.DataFrame({"source": [], "target": []}, dtype=object)
    if leaders:
        network = leaders[0]
        judge = network if network.log_odds is not None else next(iter(with_odds), None)
        edges = _standing_out(network, effects, halves is None, options)
        edges = _with_halves(edges, fits.get(network.method, ()), halves or (), options)
        edges = _probably_direct(edges, network, judge, effects)
        edges = edges.join(doubts.suspect_edges(edges, effects, annotation))
        # An effect that the other guides do not show is the best guide's own.
        edges = edges[(edges["suspect"] == "") & ~(edges["one_guide"] & edges["guides"].gt(1).fillna(False))]
        edges = edges.iloc[np.lexsort([edges["middle_gene"].notna(), edges["one_guide"]])]
        edges = _described(_spread_over_sources(edges, options.shortlist), effects)
        edges = edges.assign(method=network.method, held_out=halves is not None)
    edges = annotate_edges(edges.reset_index(drop=True), Evidence(None, evidence.string, evidence.references))
    references = [name for name in edges.columns if name.startswith(("in_", "reversed_in_"))]
    edges = edges.reindex(columns=[*_LEADING, *references, *_CLOSING])
    edges = edges.astype(dict.fromkeys(["guides_agreeing", "guides"], "Int64"))
    own_effects = effects.perturbations["target_effect"]
    return edges.assign(
        summary=[summary(edge, effects, own_effects[edge.source]) for edge in edges.itertuples()]
    )


def _standing_out(network: Network, effects: Effects, untested: bool, options: TrustOptions) -> pd.DataFrame:
    """Return the edges whose effect has the predicted sign, and is beyond luck among all the pairs."""
    edges = claimed_edges(network, options).filter(["source", "target", "weight", "acts_with"])
    effect, error = effects_at(effects, edges["source"], edges["target"])
    edges = edges.assign(effect=effect, error=error, z=np.abs(effect / error))
    predicted = edges["weight"] * pushes(network, effects, edges["source"]) if network.weighted else effect
    least_z: float | np.ndarray = _least_z(effects, options.level)
    if untested and not effects.details.get(ERRORS_ESTIMATED):
        least_z *= _overdispersion(effects, edges, network)
    return edges[(predicted * effect > 0) & (edges["z"] >= least_z)]


def _least_z(effects: Effects, level: float) -> float:
    """Return the z-score that no effect of a table of noise reaches, but with the risk `level`."""
    tail = level / (2 * effects.values.size)
    if effects.details.get(ERRORS_ESTIMATED):
        return float(stats.t.isf(tail, max(1, _MEDIAN_EFFICIENCY * len(effects.values))))
    return float(stats.norm.isf(tail))


def _overdispersion(effects: Effects, edges: pd.DataFrame, network: Network) -> np.ndarray:
    """Return how much wider than their errors say the effects are, in the table or an edge's row or column.

    No second half is there to show that the stated errors are too small. Most effects are none, so the
    median one tells. A method with probabilities has learned the rows' noise, and tells it from a broad
    response.
    """
    size = effects.z_scores().abs().where(np.isfinite(effects.errors)) / stats.norm.ppf(0.75)
    rows, columns = (
        size.median(axis=axis).where(size.count(axis=axis) >= _ENOUGH_EFFECTS) for axis in (1, 0)
    )
    rows = rows if network.log_odds is None else rows * 0
    overall = np.nanmedian(size) if size.count().sum() >= _ENOUGH_EFFECTS else 1.0
    return np.fmax(
        np.fmax(rows[edges["source"]].to_numpy(), columns[edges["target"]].to_numpy()), max(1.0, overall)
    )


def _targets_move(effects: Effects) -> bool:
    """Return False if the table measures several perturbations' own genes, and few of those move.

    Noise with heavy tails has outliers that no test of single effects can tell from regulation.
    """
    own = np.divide(*effects_at(effects, effects.values.index, effects.values.index))
    own = own[np.isfinite(own) & (own != 0)]  # a diagonal of zeros was blanked
    return len(own) < _SEVERAL_TARGETS or np.mean(np.abs(own) >= RESPONDING_Z) >= _WORKING_SHARE


def _with_halves(
    edges: pd.DataFrame, fits: Sequence[Network | NoFit], halves: Sequence[Effects], options: TrustOptions
) -> pd.DataFrame:
    """Return the edges that each half's fit has, and whose effect is in each half, with that effect."""
    for number, half in enumerate(halves, 1):
        effect, error = effects_at(half, edges["source"], edges["target"])
        edges = edges.assign(**{f"effect_half_{number}": effect, f"z_half_{number}": effect / error})
        edges = edges[effect / error * np.sign(edges["effect"]) >= CONFIRMING_Z]
    for fit in fits:
        if isinstance(fit, Network) and fit.log_odds is not None:  # a half may group its sources otherwise
            edges = edges[entries(fit.log_odds, edges["source"], edges["target"]) > _FOUND_IN_A_HALF]
        elif isinstance(fit, Network):
            edges = edges[_pairs(edges).isin(_pairs(claimed_edges(fit, options)))]
    return edges


def _pairs(edges: pd.DataFrame) -> pd.MultiIndex:
    return pd.MultiIndex.from_frame(edges[["source", "target"]])


def _probably_direct(
    edges: pd.DataFrame, network: Network, judge: Network | None, effects: Effects
) -> pd.DataFrame:
    """Return the edges that are probably direct, best supported first. `judge` gives the probabilities."""
    log_odds = np.full(len(edges), np.nan)
    if judge is not None and judge.log_odds is not None:
        log_odds = entries(judge.log_odds, edges["source"], edges["target"])
    edges = edges.assign(log_odds=log_odds, probability=special.expit(log_odds))
    edges = edges[~(edges["probability"] < (_SURE if judge is network else _LIKELY))]
    edges = edges[~doubts.through_unperturbed_gene(edges, effects)]
    edges = edges.join(doubts.middle_genes(edges, effects, network.groups))
    edges = edges[edges["middle_gene"].isna() | (edges["probability"] >= _SURE)]
    return edges if judge is network else edges.sort_values(["log_odds", "z"], ascending=False, kind="stable")


def _spread_over_sources(edges: pd.DataFrame, most: int) -> pd.DataFrame:
    """Return the first edges, in their order. Of too many, each source's best one is taken first."""
    return edges.iloc[np.sort(np.argsort(edges["source"].duplicated().to_numpy(), kind="stable")[:most])]


def _described(edges: pd.DataFrame, effects: Effects) -> pd.DataFrame:
    reach = stats.norm.ppf(0.975) * edges["error"]
    back, back_error = effects_at(effects, edges["target"], edges["source"])
    escaped = effects.perturbations.reindex(index=edges["source"], columns=["escaped"])["escaped"]
    back_z = np.abs(back / back_error)
    return edges.assign(
        effect_low=edges["effect"] - reach,
        effect_high=edges["effect"] + reach,
        effect_in_responders=in_responding_cells(edges["effect"].to_numpy(), escaped.to_numpy(float)),
        unit=effects.unit,
        pvalue=p_values(edges["z"].to_numpy()),
        reverse_effect=back,
        reverse_pvalue=p_values(back_z),
        feedback=pd.arrays.BooleanArray(back_z >= RESPONDING_Z, np.isnan(back_z)),
        simulated=effects.simulated,
    )

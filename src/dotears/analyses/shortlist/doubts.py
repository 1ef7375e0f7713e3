"""Other explanations of an effect: one stray guide, a middle gene, or a neighbour on the chromosome."""

import numpy as np
import pandas as pd

from dotears.analyses.grid import CONFIRMING_Z, RESPONDING_Z, effects_at
from dotears.core.effects.effects import Effects

NEIGHBOUR_BASES = 100_000  # silencing and activation spread along the chromosome, and a cut can delete
_EXPLAINED_SHARE, _LEAST_SHARE = 0.5, 0.2  # of an effect, that a path through a middle gene carries
_AS_FAR = 0.8  # an effect of this share of another counts as its equal


def guide_support(edges: pd.DataFrame, effects: Effects) -> pd.DataFrame:
    """Return for each edge the source's `guides`, `guides_agreeing` and `z_without_best_guide`.

    A guide agrees if it moves the target the way of `effect` by two of its own standard errors. The other
    guides are pooled without the strongest, so that several weak ones can still vouch for it.
    """
    table = pd.DataFrame(np.nan, edges.index, ["guides_agreeing", "guides", "z_without_best_guide"])
    if effects.guides is None or effects.guide_values is None or effects.guide_errors is None:
        return table
    owners = effects.guides["perturbation"].reindex(effects.guide_values.index).to_numpy()
    for source, own in edges.groupby("source"):
        values, errors = (
            frame[owners == source][own["target"]].to_numpy(float)
            for frame in (effects.guide_values, effects.guide_errors)
        )
        if not len(values):
            continue
        known = np.isfinite(values) & np.isfinite(errors) & (errors > 0)
        inverse = 1 / np.where(known, errors, np.inf)
        z = np.where(known, values, 0) * inverse * np.sign(own["effect"].to_numpy())
        inverse[z.argmax(axis=0), np.arange(len(own))] = 0
        norm = np.linalg.norm(inverse, axis=0)
        rest = (z * inverse).sum(axis=0) / np.where(norm > 0, norm, np.nan)
        table.loc[own.index] = np.column_stack([(z >= CONFIRMING_Z).sum(axis=0), known.sum(axis=0), rest])
    return table


def middle_genes(edges: pd.DataFrame, effects: Effects) -> pd.DataFrame:
    """Return for each edge A → C the `middle_gene` B that could explain it, and that path's `middle_share`.

    A must move B, and B's perturbation must move C. The path's share of A's effect on C is A's effect on B,
    times B's on C for each unit that B moves itself. B is named at a share of a half. If B moves C as far as
    A does, a fifth is enough, since A may act on B's protein more than on its mRNA. In a loop of A and B,
    each could explain the other's edges, and only the gene that moves C as far does.
    """
    table = pd.DataFrame({"middle_gene": None, "middle_share": np.nan}, index=edges.index)
    middles = effects.values.index[effects.target_columns >= 0]
    own, own_error = effects_at(effects, middles, middles)
    clear = np.abs(own) >= RESPONDING_Z * own_error
    if edges.empty or not clear.any():
        return table
    own = np.where(clear, own, np.median(own[clear]))  # a knockout may keep its mRNA
    sources, targets = edges["source"].to_numpy(), edges["target"].to_numpy()
    onward = _responses(effects, middles, targets).T / edges["effect"].to_numpy()[:, None]  # edge × middle
    shares = _responses(effects, sources, middles) / own * onward
    as_far, in_loop = np.abs(onward) >= _AS_FAR, _responses(effects, middles, sources).T != 0
    named = np.where(as_far, shares >= _LEAST_SHARE, (shares >= _EXPLAINED_SHARE) & ~in_loop)
    named &= (sources[:, None] != middles.to_numpy()) & (targets[:, None] != middles.to_numpy())
    shares, found = shares * named, named.any(axis=1)
    table.loc[found, "middle_gene"] = middles[shares.argmax(axis=1)[found]]
    table.loc[found, "middle_share"] = shares.max(axis=1)[found]
    return table


def _responses(
    effects: Effects, sources: np.ndarray | pd.Index, targets: np.ndarray | pd.Index
) -> np.ndarray:
    """Return the effects of these sources on these targets, or 0 where unclear or unmeasured."""
    rows, columns = effects.values.index.get_indexer(sources), effects.values.columns.get_indexer(targets)
    values, errors = (frame.to_numpy()[np.ix_(rows, columns)] for frame in (effects.values, effects.errors))
    return np.where((np.abs(values) >= RESPONDING_Z * errors) & (columns >= 0), values, 0)


def through_unperturbed_gene(edges: pd.DataFrame, effects: Effects) -> pd.Series:
    """Return whether a gene without a working perturbation could carry half of each edge's effect.

    No perturbation can rule such a middle gene out, so a method takes the path through it for an edge. The
    cells stand in: the path carries the source's effect on that gene, times the target's slope on it.
    """
    carried = pd.Series(0.0, index=edges.index)
    if (cells := effects.residual_sample) is not None:
        genes, worked = effects.values.columns, effects.perturbations["worked"].eq(True)
        unperturbed = genes[~genes.isin(worked.index[worked])]
        for source, own in edges.groupby("source"):
            moved = _responses(effects, pd.Index([source]), unperturbed)[0]
            middles, targets = genes.get_indexer(unperturbed[moved != 0]), genes.get_indexer(own["target"])
            spread = np.square(cells[:, middles]).sum(axis=0)
            slopes = cells[:, middles].T @ cells[:, targets] / np.where(spread > 0, spread, np.inf)[:, None]
            shares = moved[moved != 0, None] * slopes / own["effect"].to_numpy()
            carried[own.index] = np.where(middles[:, None] == targets, 0, shares).max(axis=0, initial=0)
    return carried >= _EXPLAINED_SHARE


def neighbours(edges: pd.DataFrame, effects: Effects) -> pd.Series:
    """Return whether each target lies next to its source on the chromosome; missing without positions."""
    var = pd.DataFrame() if effects.var is None else effects.var
    places = var.reindex(columns=["chromosome", "start", "end"])
    ends = places[["start", "end"]].apply(pd.to_numeric, errors="coerce").astype(float)
    places = places.assign(start=ends.min(axis=1), end=ends.max(axis=1)).dropna().astype({"chromosome": str})
    source, target = (places.reindex(edges[end]).set_axis(edges.index) for end in ("source", "target"))
    gap = np.maximum(source["start"], target["start"]) - np.minimum(source["end"], target["end"])
    near = (source["chromosome"] == target["chromosome"]) & (gap <= NEIGHBOUR_BASES)
    return near.astype("boolean").mask(gap.isna())

"""Other explanations of an effect: a middle gene, a stray guide, a second name, or a neighbour."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from dotears.analyses.grid import RESPONDING_Z, effects_at
from dotears.core.effects.effects import Effects
from dotears.effects.edge_checks import check_edges
from dotears.evidence.annotation import Annotation

SAME_GENE = "the two names mean one gene"
NEIGHBOURS = "the two are neighbours on the chromosome, so the guides may hit both"
_EXPLAINED_SHARE, _LEAST_SHARE = 0.5, 0.2  # of an effect, that a path through a middle gene carries
_AS_FAR = 0.8  # an effect of this share of another counts as its equal


def middle_genes(edges: pd.DataFrame, effects: Effects, groups: Mapping[str, Sequence[str]]) -> pd.DataFrame:
    """Return for each edge A → C the `middle_gene` B that could explain it, and that path's `middle_share`.

    A must move B, and B's perturbation must move C. The path's share of A's effect on C is A's effect on B,
    times B's on C for each unit that B moves itself. B is named at a share of a half. If B moves C as far as
    A does, a fifth is enough, since A may act on B's protein more than on its mRNA. In a loop of A and B,
    each could explain the other's edges, and only the gene that moves C as far does. A member of A's
    group is no middle gene.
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
    for members in groups.values():
        named[np.ix_(edges["source"].isin(members), middles.isin(members))] = False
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


def suspect_edges(edges: pd.DataFrame, effects: Effects, annotation: Annotation) -> pd.DataFrame:
    """Return `check_edges` for these edges, with `neighbour` and every cause that makes one `suspect`."""
    pairs = list(zip(edges["source"], edges["target"], strict=True))
    table = check_edges(effects, edges["source"], edges["target"]).set_axis(edges.index)
    table["neighbour"] = pd.array([annotation.are_neighbours(*pair) for pair in pairs], "boolean")
    table.loc[table["neighbour"].fillna(False), "suspect"] = NEIGHBOURS
    table.loc[[annotation.same_gene(*pair) for pair in pairs], "suspect"] = SAME_GENE
    for fault in effects.faults:
        table.loc[edges["source"].isin(fault["perturbations"]), "suspect"] = fault["kind"]
    if "acts_with" in edges:  # the other members have guides of their own
        table["one_guide"] &= edges["acts_with"] == ""
    return table

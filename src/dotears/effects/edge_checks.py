"""What speaks against single effects as edges: they rest on one guide, or are the target's own change."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtri

from dotears.core.effects.effects import Effects
from dotears.core.effects.statistics import MOVED_Z, z_scores
from dotears.io.tables import heading_key

OWN_CHANGE = "it looks like the change of the target itself, measured under another name"

_OTHER_GUIDES_Z = 2.5
_CLEAR_Z = 4.0
_LEVEL = 0.05  # the chance that noise makes any other perturbation seem to move a gene
_MOSTLY_MEASURED = 0.5  # of the targets; in a screen of enhancers, a target's one gene is the finding
_SMALL_OWN_CHANGE = 0.1  # the quantile of the measured targets' changes, below which none looks like theirs
_OTHERS_SHARE = 0.1  # of an effect; a gene that other perturbations move as far is regulated


def check_edges(effects: Effects, sources: Sequence[str], targets: Sequence[str]) -> pd.DataFrame:
    """Return a row for each pair of a perturbation and a gene, in the order given.

    - `guides`: how many the perturbation has, where that is known.
    - `guides_agreeing`: how many of them move the gene that way by two of their own standard errors.
    - `z_without_best_guide`: the evidence of the others together, so that several weak ones can vouch for it.
    - `one_guide`: whether the effect rests on one guide, the only one or the best, and so may be off target.
    - `suspect`: why the pair is probably no edge at all, or "".
    """
    rows, columns = effects.values.index.get_indexer(sources), effects.values.columns.get_indexer(targets)
    known = (rows >= 0) & (columns >= 0)
    support, is_own = np.full((len(rows), 3), np.nan), np.zeros(len(rows), dtype=bool)
    guides_of, own_genes = _guides_by_perturbation(effects), _likely_own_genes(effects, rows[known])
    n_guides = effects.perturbations.get("guides", pd.Series(0, effects.values.index)).to_numpy(float)
    for row, some in pd.Series(np.flatnonzero(known)).groupby(rows[known]):
        name, pairs = effects.values.index[row], some.to_numpy()
        is_own[pairs] = columns[pairs] == own_genes.get(row, -1)
        is_own[pairs] |= [_is_second_name(gene, name) for gene in effects.values.columns[columns[pairs]]]
        if name in guides_of:
            support[pairs] = _guide_support(effects, row, guides_of[name], columns[pairs])
        elif n_guides[row] > 0:
            support[pairs, 0] = n_guides[row]
    table = pd.DataFrame(support, columns=["guides", "guides_agreeing", "z_without_best_guide"])
    return table.astype(dict.fromkeys(["guides", "guides_agreeing"], "Int64")).assign(
        one_guide=(table["guides"] == 1) | (table["z_without_best_guide"] < _OTHER_GUIDES_Z),
        suspect=np.where(is_own, OWN_CHANGE, ""),
    )


def _guides_by_perturbation(effects: Effects) -> dict[str, np.ndarray]:
    if effects.guides is None or effects.guide_values is None or effects.guide_errors is None:
        return {}
    owners = effects.guides["perturbation"].reindex(effects.guide_values.index)
    return owners.groupby(owners.to_numpy()).indices


def _guide_support(effects: Effects, row: int, guides: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return genes × (guides, guides that agree, z without the best)."""
    assert effects.guide_values is not None and effects.guide_errors is not None
    values, errors = (
        frame.to_numpy()[np.ix_(guides, columns)] for frame in (effects.guide_values, effects.guide_errors)
    )
    known = np.isfinite(values) & np.isfinite(errors) & (errors > 0)
    inverse = 1 / np.where(known, errors, np.inf)
    z = np.where(known, values, 0) * inverse * np.sign(effects.values.to_numpy()[row, columns])
    inverse[z.argmax(axis=0), np.arange(len(columns))] = 0
    norm = np.linalg.norm(inverse, axis=0)
    rest = (z * inverse).sum(axis=0) / np.where(norm > 0, norm, np.nan)
    return np.column_stack([known.sum(axis=0), (z >= MOVED_Z).sum(axis=0), rest])


def _is_second_name(gene: str, target: str) -> bool:
    """Return whether a gene has the target's name, but for punctuation or a duplicate's suffix."""
    is_misspelt = gene != target and heading_key(gene) == heading_key(target) != ""
    return is_misspelt or gene.startswith(target) and bool(re.fullmatch(r" \(.*\)", gene[len(target) :]))


def _likely_own_genes(effects: Effects, rows: np.ndarray) -> dict[int, int]:
    """Return for those of these rows whose target is not measured the gene that looks like it, if one does.

    That gene moves the screen's way, more clearly than any other and as far as measured targets do, and no
    other perturbation moves it.
    """
    is_measured = effects.target_columns >= 0
    table = effects.perturbations[is_measured]
    own = table.loc[table["worked"].eq(True), "target_effect"].abs()
    if effects.direction is None or own.empty or is_measured[effects.is_single].mean() < _MOSTLY_MEASURED:
        return {}
    values, errors, found = effects.values.to_numpy(), effects.errors.to_numpy(), {}
    sign, least = 1 if effects.direction == "up" else -1, own.quantile(_SMALL_OWN_CHANGE)
    beyond_luck = -ndtri(_LEVEL / 2 / len(values))
    for row in np.unique(rows[~is_measured[rows] & effects.is_single[rows]]).tolist():
        gene = int((sign * z_scores(values[row], errors[row])).argmax())
        change, z = np.abs(values[:, gene]), z_scores(values[:, gene], errors[:, gene])
        movers = np.flatnonzero((np.abs(z) > beyond_luck) & (change > _OTHERS_SHARE * change[row]))
        is_alone = all(effects.values.index[row] in effects.parts[mover] for mover in movers)
        is_as_far = change[row] + MOVED_Z * errors[row, gene] > least
        if is_alone and is_as_far and sign * z[row] > _CLEAR_Z:
            found[row] = gene
    return found

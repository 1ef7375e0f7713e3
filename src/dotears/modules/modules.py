"""`find_modules` and its result."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from dotears._support.wording import counted
from dotears.core.effects.effects import ERRORS_ESTIMATED, Effects, as_effects
from dotears.core.effects.statistics import control_variance
from dotears.evidence.gene_sets import NONE, GeneSets, GivenSets, gene_sets_for
from dotears.modules.enrichment import enrichment_of
from dotears.modules.structure import denoised_effects, similarities, structure_of


@dataclass(frozen=True, eq=False, repr=False)
class Modules:
    """Which perturbations act together, and what they do. `find_modules` gives one.

    Args:
        effects: The raw effects, which are not changed.
        gene_sets: The sets for `enrichment`, or None until the public ones are needed.

    Example:
        >>> import dotears
        >>> modules = dotears.find_modules(dotears.estimate_effects(dotears.example_screen()))
        >>> modules.denoised
        <effects of 30 perturbations on 200 genes (simulated data)>
    """

    effects: Effects
    gene_sets: GeneSets | None = None

    @property
    def groups(self) -> dict[str, list[str]]:
        """The two or more perturbations of each group, the strongest first, by the group's name."""
        return {name: list(members) for name, members in structure_of(self.effects).groups.items()}

    @property
    def opposites(self) -> pd.DataFrame:
        """The pairs that act in opposite ways: `first`, `second` and `similarity`."""
        return structure_of(self.effects).opposites.copy()

    @cached_property
    def similarity(self) -> pd.DataFrame:
        """The cosine of two true responses without the general programmes, perturbation × perturbation."""
        names = self.effects.values.index
        return pd.DataFrame(similarities(self.effects), names, names, copy=False)

    @property
    def loadings(self) -> pd.DataFrame:
        """Each gene's effect at a score of 1, programme × gene."""
        return structure_of(self.effects).loadings.copy()

    @property
    def scores(self) -> pd.DataFrame:
        """How far each perturbation sets off each programme, where the strongest has 1."""
        return structure_of(self.effects).scores.copy()

    @cached_property
    def denoised(self) -> Effects:
        """An `Effects` of the posterior means and standard deviations."""
        raw = self.effects
        values, errors = (pd.DataFrame(each, *raw.values.axes, copy=False) for each in denoised_effects(raw))
        details = {name: value for name, value in raw.details.items() if name != ERRORS_ESTIMATED}
        return replace(
            raw,
            values=values,
            errors=errors,
            details=details | {"denoised": True},
            guide_values=None,
            guide_errors=None,
            residual_sample=None,
        )

    @cached_property
    def enrichment(self) -> pd.DataFrame:
        """A row for each programme or group (`module`) and each gene set that shares a gene with it."""
        genes = self.effects.values.columns.tolist()
        sets = self.gene_sets or gene_sets_for(genes, NONE if self.effects.simulated else None)
        z_scores = pd.concat(
            [group_responses(self.effects)[1], structure_of(self.effects).loading_z.astype(float)]
        )
        return enrichment_of(z_scores, sets.sets)

    def __repr__(self) -> str:
        found = f"{counted(len(self.groups), 'group')} and {counted(len(self.loadings), 'programme')}"
        return f"<{found}{' (simulated data)' * self.effects.simulated}>"


def find_modules(effects: Effects | pd.DataFrame, *, gene_sets: GivenSets = None) -> Modules:
    """Denoise the effects, and find the perturbations that act together and the programmes that they drive.

    Args:
        effects: An `Effects`, or a DataFrame with a row for each perturbation.
        gene_sets: The path of a GMT file, or a dict of lists of genes. By default, MSigDB's hallmark sets are
            downloaded once, when `enrichment` is first read.

    Returns:
        The `Modules`.

    Example:
        >>> import dotears
        >>> modules = dotears.find_modules(dotears.estimate_effects(dotears.example_screen()))
        >>> modules.similarity.shape
        (30, 30)
    """
    effects = as_effects(effects)
    sets = None if gene_sets is None else gene_sets_for(effects.values.columns.tolist(), gene_sets)
    structure_of(effects)
    return Modules(effects, sets)


def group_responses(effects: Effects) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the members' weighted mean effect and its z-score, group × gene, without their own targets."""
    groups, shared = structure_of(effects).groups, control_variance(effects)
    means, z_scores = np.zeros((2, len(groups), effects.values.shape[1]))
    for place, members in enumerate(groups.values()):
        rows = effects.values.index.get_indexer(members)
        variances = effects.errors.to_numpy()[rows].astype(float) ** 2
        weights = 1 / np.maximum(variances - shared, variances / 2)
        own = np.flatnonzero(effects.target_columns[rows] >= 0)
        weights[own, effects.target_columns[rows][own]] = 0
        total = np.maximum(weights.sum(axis=0), 1e-30)
        means[place] = (weights * np.nan_to_num(effects.values.to_numpy()[rows])).sum(axis=0) / total
        z_scores[place] = means[place] / np.sqrt(1 / total + shared)
    axes = pd.Index(list(groups), dtype=object), effects.values.columns
    return pd.DataFrame(means, *axes), pd.DataFrame(z_scores, *axes)

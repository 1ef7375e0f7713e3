"""GIES (Hauser and Bühlmann 2012), by the `gies` package."""

from dataclasses import dataclass

import numpy as np

from dotears._support.options import (
    PositiveNumber,
    option,
)
from dotears.core.square import CONTROL, SquareScreen
from dotears.methods.baselines.inputs import cells_of, check_independent, knockdowns_with, on_varying_genes
from dotears.methods.estimate import Estimate
from dotears.methods.record import Method, MethodOptions, read_options
from dotears.methods.settings import FitSettings


@dataclass(frozen=True)
class GiesOptions(MethodOptions):
    """The options of GIES."""

    penalty: PositiveNumber = option(1.0, "The penalty for each edge, as a multiple of BIC's.")


@on_varying_genes
def fit(screen: SquareScreen, settings: FitSettings) -> Estimate:
    """Return the interventional essential graph. An edge that cannot be oriented has both entries."""
    options = read_options(GiesOptions, settings, "gies")
    from gies.scores import GaussIntL0Pen

    from dotears.methods.baselines.gies_search import search

    targets = knockdowns_with(screen, 2, "gies")
    groups = {target: cells_of(screen, target) for target in (CONTROL, *targets)}
    score = GaussIntL0Pen(list(groups.values()), [[], *([target] for target in targets)])
    score.part_sample_cov += _between_groups(groups)
    score.lmbda *= options.penalty
    for covariance in score.part_sample_cov:
        check_independent(covariance, screen, "gies")
    graph, total = search(score)
    return Estimate((graph != 0).astype(np.float64), {"score": total})


def _between_groups(groups: dict[int, np.ndarray]) -> np.ndarray:
    """Return, for each gene, the covariance of the means of the groups that do not knock it down.

    The package centres each group, which drops this evidence. In GIES's model a gene has one intercept.
    """
    means = np.array([cells.mean(axis=0) for cells in groups.values()])
    sizes = np.array([len(cells) for cells in groups.values()])
    kept = np.arange(means.shape[1])[:, None] != list(groups)
    return np.array([np.cov(means, rowvar=False, bias=True, fweights=sizes * row) for row in kept])


METHODS = (
    Method(
        name="gies",
        summary="searches greedily among interventional equivalence classes by BIC",
        role="baseline",
        fit_cells=fit,
        options=GiesOptions,
        weighted=False,
        package="gies",
        cost="slow",
        citation="Hauser and Bühlmann (2012). Characterization and greedy learning of interventional "
        "Markov equivalence classes of directed acyclic graphs. Journal of Machine Learning "
        "Research 13, 2409.",
    ),
)

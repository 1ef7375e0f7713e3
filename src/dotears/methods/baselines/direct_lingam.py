"""DirectLiNGAM (Shimizu et al. 2011), by the `lingam` package."""

import warnings

import numpy as np

from dotears.core.square import SquareScreen
from dotears.methods.baselines.inputs import on_varying_genes, regular_controls
from dotears.methods.estimate import Estimate
from dotears.methods.record import Method
from dotears.methods.settings import FitSettings


@on_varying_genes
def fit(screen: SquareScreen, settings: FitSettings) -> Estimate:
    """Fit DirectLiNGAM to the controls."""
    controls = regular_controls(screen, "direct-lingam")
    with warnings.catch_warnings(action="ignore"):  # its dependencies use what NumPy has deprecated
        from lingam import DirectLiNGAM

    model = DirectLiNGAM(random_state=settings.seed)
    # The package's search spends its time on Python calls, pair by pair. This one makes the same choice.
    model._search_causal_order = lambda values, unplaced: unplaced[_most_exogenous(values[:, unplaced])]
    model.fit(controls)
    return Estimate(model.adjacency_matrix_.T.copy())


def _most_exogenous(values: np.ndarray) -> int:
    """Return the column least contradicted as a cause, by Hyvärinen and Smith's likelihood ratios."""
    standard = np.ascontiguousarray(((values - values.mean(axis=0)) / values.std(axis=0)).T)
    correlation = standard @ standard.T / len(values)
    np.fill_diagonal(correlation, 0)
    entropy = np.empty_like(correlation)  # of a cause, and of an effect's residual
    for cause, r in enumerate(correlation[:, :, None]):
        residuals = (standard - r * standard[cause]) / np.sqrt(1 - r**2)
        entropy[cause] = _entropy(standard[cause]) + _entropy(residuals)
    return int((np.minimum(entropy.T - entropy, 0) ** 2).sum(axis=1).argmin())


def _entropy(standard: np.ndarray) -> np.ndarray:
    """Return Hyvärinen's approximate entropy along the last axis, less that of a standard normal."""
    size = np.abs(standard)
    tails = (size + np.log(1 + np.exp(-2 * size))).mean(axis=-1) - np.log(2)  # log cosh, without overflow
    skew = (standard * np.exp(-0.5 * size**2)).mean(axis=-1)
    return -79.047 * (tails - 0.37457) ** 2 - 7.4129 * skew**2


METHODS = (
    Method(
        name="direct-lingam",
        summary="orders the genes by the independence of non-Gaussian residuals",
        role="baseline",
        fit_cells=fit,
        observational=True,
        settings=("seed",),
        package="lingam",
        cost="slow",
        citation="Shimizu et al. (2011). DirectLiNGAM: a direct method for learning a linear non-"
        "Gaussian structural equation model. Journal of Machine Learning Research 12, 1225.",
    ),
)

"""NO TEARS (Zheng et al. 2018): least squares under the smooth constraint of acyclicity."""

from dataclasses import replace

from dotears.core.square import CONTROL, SquareScreen
from dotears.methods.baselines.cycles import without_cycles
from dotears.methods.baselines.inputs import on_varying_genes
from dotears.methods.dotears import fit_least_squares
from dotears.methods.estimate import Estimate
from dotears.methods.record import Method
from dotears.methods.settings import FitSettings
from dotears.methods.solvers.moments import Pooling


@on_varying_genes
def fit(screen: SquareScreen, settings: FitSettings) -> Estimate:
    """Fit NO TEARS to the controls."""
    return _solve(screen.take(screen.rows_of(CONTROL)), settings, "observational")


@on_varying_genes
def fit_interventional(screen: SquareScreen, settings: FitSettings) -> Estimate:
    """Minimise the loss of dotears, with every gene's noise variance taken to be one."""
    return _solve(screen, settings, "all")


def _solve(screen: SquareScreen, settings: FitSettings, pooling: Pooling) -> Estimate:
    found = fit_least_squares(screen, replace(settings, solver="lagrangian"), pooling, unit_variances=True)
    return Estimate(without_cycles(found.weights), found.details)


_CITATION = (
    "Zheng, Aragam, Ravikumar and Xing (2018). DAGs with NO TEARS: continuous optimization "
    "for structure learning. NeurIPS."
)
METHODS = (
    Method(
        name="notears",
        summary="fits least squares to the controls under a smooth constraint of acyclicity",
        role="baseline",
        fit_cells=fit,
        observational=True,
        settings=("l1", "seed"),
        cost="slow",
        citation=_CITATION,
    ),
    Method(
        name="notears-interventional",
        summary="fits the loss of dotears with every gene weighted alike",
        role="baseline",
        fit_cells=fit_interventional,
        settings=("l1", "seed"),
        cost="slow",
        citation=_CITATION,
    ),
)

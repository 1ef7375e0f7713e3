"""sortnregress (Reisach, Seiler and Weichwald 2021): order by variance, then regress on the predecessors."""

import numpy as np

from dotears.core.square import SquareScreen
from dotears.methods.baselines.inputs import on_varying_genes, regular_controls
from dotears.methods.estimate import Estimate
from dotears.methods.record import Method
from dotears.methods.settings import FitSettings


@on_varying_genes
def fit(screen: SquareScreen, settings: FitSettings) -> Estimate:
    """Regress each gene on those of lower variance, by an adaptive lasso whose penalty BIC chooses."""
    from sklearn.linear_model import LassoLarsIC

    controls = regular_controls(screen, "sortnregress")
    centred = controls - controls.mean(axis=0)
    order = np.argsort(centred.var(axis=0), kind="stable")
    # One triangular factor holds every gene's least-squares regression on its predecessors.
    factor = np.asarray(np.linalg.qr(centred[:, order], mode="r"))
    weights = np.zeros((len(order), len(order)))
    for place, gene in enumerate(order[1:], start=1):
        sizes = np.abs(np.linalg.solve(factor[:place, :place], factor[:place, place]))
        noise = factor[place, place] ** 2 / (len(centred) - place - 1)
        lasso = LassoLarsIC(criterion="bic", noise_variance=noise, max_iter=max(500, 10 * place))
        lasso.fit(centred[:, order[:place]] * sizes, centred[:, gene])
        weights[order[:place], gene] = lasso.coef_ * sizes
    return Estimate(weights)


METHODS = (
    Method(
        name="sortnregress",
        summary="orders the genes by variance and regresses each on those before it",
        role="baseline",
        fit_cells=fit,
        observational=True,
        package="sklearn",
        cost="slow",
        citation="Reisach, Seiler and Weichwald (2021). Beware of the simulated DAG! Causal discovery "
        "benchmarks may be easy to game. NeurIPS.",
    ),
)

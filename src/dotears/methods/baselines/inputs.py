"""The cells that a baseline sees, checked for what its mathematics cannot take."""

import logging
from collections.abc import Callable
from functools import wraps

import numpy as np

from dotears._support.errors import InputError
from dotears.core.square import CONTROL, SquareScreen
from dotears.methods.estimate import Estimate
from dotears.methods.settings import FitSettings

log = logging.getLogger(__name__)

_Fit = Callable[[SquareScreen, FitSettings], Estimate]


def on_varying_genes(fit: _Fit) -> _Fit:
    """Fit without the genes that are constant in the controls. They come back with no edges."""

    @wraps(fit)
    def fit_varying(screen: SquareScreen, settings: FitSettings) -> Estimate:
        rows = screen.rows_of(CONTROL)
        if len(rows) < 2:
            raise InputError(f"A baseline needs 2 or more control cells, not {len(rows)}. Check `control`.")
        varies = np.ptp(screen.values[rows], axis=0) > 0
        names = np.array(screen.genes, dtype=object)
        if varies.sum() < 2:
            raise InputError("Fewer than two genes vary in the controls. Choose other `genes`.")
        if varies.all():
            return fit(screen, settings)
        constant = names[~varies].tolist()
        log.warning(
            "No edges are sought for genes that are constant in the controls: %s", ", ".join(constant)
        )
        estimate = fit(screen.only(names[varies].tolist()), settings)
        weights = np.zeros((len(names), len(names)))
        weights[np.ix_(varies, varies)] = estimate.weights
        return Estimate(weights, {**estimate.details, "constant_genes": constant})

    return fit_varying


def cells_of(screen: SquareScreen, target: int) -> np.ndarray:
    """Return one knockdown's values, or the controls', in double precision."""
    return screen.values[screen.rows_of(target)].astype(np.float64, copy=False)


def knockdowns_with(screen: SquareScreen, least: int, method: str) -> list[int]:
    """Return the genes whose knockdown has at least so many cells."""
    sizes = screen.knockdown_sizes
    small = [screen.genes[gene] for gene in np.flatnonzero((sizes > 0) & (sizes < least))]
    if small:
        log.warning("%s leaves out knockdowns of under %d cells: %s", method, least, ", ".join(small))
    return np.flatnonzero(sizes >= least).tolist()


def regular_controls(screen: SquareScreen, method: str) -> np.ndarray:
    """Return the controls, for a method that regresses one gene on all the others without a penalty."""
    controls = cells_of(screen, CONTROL)
    cells, n_genes = controls.shape
    if cells < n_genes + 2:
        raise InputError(
            f"The method {method!r} needs {n_genes + 2} or more control cells for {n_genes} genes, "
            f"and there are {cells}. Choose fewer `genes`."
        )
    check_independent(np.cov(controls, rowvar=False), screen, method)
    return controls


def check_independent(covariance: np.ndarray, screen: SquareScreen, method: str) -> None:
    """Refuse genes of which one is a linear function of the others."""
    sd = np.sqrt(np.diag(covariance))
    eigenvalues, vectors = np.linalg.eigh(covariance / np.outer(sd, sd))
    if eigenvalues[0] < 1e-13:
        gene = screen.genes[np.abs(vectors[:, 0]).argmax()]
        raise InputError(
            f"The method {method!r} cannot take {gene}, which in these cells is a linear function of other "
            "genes. Leave it out of `genes`, or give more cells."
        )

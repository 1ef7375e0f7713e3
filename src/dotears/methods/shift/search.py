"""The likelihood search on how knockdowns move the genes' means.

If `x = x W + noise`, then under any knockdown but its own a gene's shift is its parents' shifts times
their weights. So each knockdown is one row, over its standard error, and each gene is regressed on its
parents without its own row. Use it where knockdowns lower their genes, as in any real screen.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtri, ndtri

from dotears._support.options import option
from dotears.core.square import SquareScreen
from dotears.methods.estimate import Estimate
from dotears.methods.likelihood import search_likelihood
from dotears.methods.record import Method, MethodOptions, read_options
from dotears.methods.settings import FitSettings
from dotears.methods.shift.moments import CLEAR, Shifts, shrink
from dotears.methods.shift.offsets import clean_shifts
from dotears.methods.shift.penalty import covariance_tiers, first_penalty, tiered_penalty
from dotears.methods.solvers.order.grams import leave_own_out

_SHRINKAGE_Z = 1.5  # standard errors: a shift of this size is halved, and supports no edge of its knockdown
_SHRINKAGE_CHOICES = np.linspace(_SHRINKAGE_Z, 4.0, 51)  # a large screen needs one of the later ones
_NORMAL_SIZES = ndtri(np.linspace(0.5005, 0.9995, 500))  # evenly spread quantiles of |z| under noise
_MOST_NOISE = 60.0  # a gene's sum of squared z-scores that noise may keep, over all knockdowns
_NOISE_ROWS = 200  # how many rows' worth of trust the cells' own estimate of the noise gets
_NOISE_ROUNDS = 10  # the most, in which the extra variance is raised
_SETTLED = 0.03  # a rise in the noise's variance that is not worth another round
_RIDGE = 10.0  # a prior of about 0.3 on a weight's size, which only a weak knockdown feels
_UNTESTED_SOURCE = 2.0  # added penalty: where they explain alike, the gene that was knocked down wins
_FALSE_ACTIVITY = 0.05  # the chance that noise makes any failed knockdown look active
_MEDIAN_ERROR = 2.33  # over sqrt(n): the relative standard error of the median of n squared normals
_MEDIAN_SLACK = 1.2  # such errors by which the median residual may be too large before noise is added


@dataclass(frozen=True)
class ShiftOptions(MethodOptions):
    """The options of shift."""

    inactive_sources: bool = option(
        False,
        "Let a gene without an active knockdown be a source where another knockdown moves both genes. "
        "The direction of such an edge is a guess.",
    )


@dataclass(frozen=True, eq=False)
class _Rows:
    scores: np.ndarray  # knockdown × gene, in standard errors, with the activity on the diagonal
    activity: np.ndarray  # each gene's change under its own knockdown, in standard deviations
    active: np.ndarray  # which knockdowns did anything
    inferred: np.ndarray  # whose activity is not its measured change
    tested: np.ndarray  # knockdown × other gene
    variance_inflation: np.ndarray


def fit(screen: SquareScreen, settings: FitSettings) -> Estimate:
    """Return an acyclic network, gene × gene.

    A first search learns the noise and how many edges there are. The second has penalties to match.
    """
    options = read_options(ShiftOptions, settings, "shift")
    shifts, how_measured = clean_shifts(screen)
    if len(screen.genes) == 1:
        return Estimate(np.zeros((1, 1)))
    spread = np.sqrt(np.diag(shifts.covariance))
    spread[spread == 0] = 1.0
    shifts = replace(
        shifts, means=shifts.means / spread, covariance=shifts.covariance / np.outer(spread, spread)
    )
    rows, weights, extra = _first_fit(shifts, options)
    penalty = tiered_penalty(covariance_tiers(shifts.covariance), weights != 0)
    estimate = _search(rows, penalty, options, settings)

    genes, present = np.array(screen.genes), shifts.sizes > 0
    details = {
        **how_measured,
        "extra_noise": float(np.sqrt(extra)),
        "inactive_knockdowns": genes[present & ~rows.active].tolist(),
        "inferred_activity": genes[rows.inferred].tolist(),
    }
    return Estimate(
        estimate.weights * spread / spread[:, None],
        estimate.details | details,
        knockdown_shifts=np.where(present, rows.activity * spread, np.nan),
    )


def _first_fit(shifts: Shifts, options: ShiftOptions) -> tuple[_Rows, np.ndarray, float]:
    """Return the rows, a network and the extra variance, which rises in rounds: false edges hide some."""
    extra = 0.0
    for _ in range(_NOISE_ROUNDS):
        sampling = shifts.sampling + extra
        noisier = replace(shifts, sampling=sampling)
        rows = _rows(noisier)
        weights = _search(rows, first_penalty(rows.scores[rows.tested]), options, FitSettings()).weights
        more = _extra_variance(noisier, rows, weights)
        if more <= _SETTLED * np.median(sampling[shifts.sizes > 0]):
            return rows, weights, extra
        extra += more
    return _rows(replace(shifts, sampling=shifts.sampling + extra)), weights, extra


def _rows(shifts: Shifts) -> _Rows:
    """Return the shifts as z-scores, with each knockdown's activity in place of its own gene's shift.

    A knockout can remove the protein and leave the mRNA. So where another gene clearly moves further than the
    target, the target is taken to have moved as far; and, if it did not move at all, at least as far as the
    median knockdown's.
    """
    errors, moved = np.sqrt(shifts.sampling), shifts.target_moved
    tested = (shifts.sizes > 0)[:, None] & ~np.eye(len(errors), dtype=bool)
    scores = shifts.means / errors[:, None]
    beyond_doubt = tested & (
        scores**2 > shifts.variance_inflation * chdtri(1, _FALSE_ACTIVITY / tested.sum())
    )
    largest, own = np.abs(shifts.means * beyond_doubt).max(axis=1), np.diag(shifts.means)
    inferred = largest > np.abs(own)
    typical = np.median(np.abs(own[moved])) if moved.any() else 0.0
    activity = np.where(inferred, shifts.direction * np.maximum(largest, typical * ~moved), own)
    np.fill_diagonal(scores, activity / errors)
    return _Rows(scores, activity, moved | inferred, inferred, tested, shifts.variance_inflation)


def _search(
    rows: _Rows, penalty: float | np.ndarray, options: ShiftOptions, settings: FitSettings
) -> Estimate:
    n_genes, others = len(rows.scores), rows.tested.sum(axis=0)
    shrinkage_z, noise_kept = _shrinkage(others.max())
    clear = np.abs(rows.scores) > max(CLEAR, shrinkage_z)
    # A gene's own knockdown must bear its edges out.
    moved_together = clear.T.astype(float) @ clear > 0 if options.inactive_sources else False
    allowed = np.where(rows.active[:, None], np.abs(rows.scores) > shrinkage_z, moved_together)
    # A few outlying cells move a mean and widen its variance alike.
    penalty = np.where(
        allowed, penalty * rows.variance_inflation + _UNTESTED_SOURCE * ~rows.active[:, None], np.inf
    )

    start = _start_order(np.abs(rows.scores) * (clear & rows.tested), rows.active)
    # Most shifts are noise, correlated by cell state. Left whole, many would outweigh the few real ones.
    shrunk = shrink(rows.scores, rows.scores, shrinkage_z)
    grams = leave_own_out(_RIDGE * np.eye(n_genes), [1] * n_genes, shrunk[:, None, None, :])
    prior = _NOISE_ROWS - _RIDGE + others * (1 - noise_kept)
    return search_likelihood(grams, others + _NOISE_ROWS, penalty, start, settings, prior)


def _start_order(effects: np.ndarray, active: np.ndarray) -> np.ndarray:
    """Return the genes in the order of their incoming less their outgoing effects.

    A gene without an active knockdown has no outgoing effects to show, yet may pass others' on. It goes
    just after the last gene that moves it, and before the genes that move less.
    """
    balance = effects.sum(axis=0) - effects.sum(axis=1)
    place = np.searchsorted(np.sort(balance), balance)
    tie_break = 1 / (2 + effects.max(axis=0))  # between two places, and smaller for a larger effect
    after = np.where(effects > 0, place[:, None], -1).max(axis=0) + tie_break
    return np.argsort(np.where(active, place, after), kind="stable")


def _shrinkage(n_knockdowns: int) -> tuple[float, float]:
    """Return the z-score to halve, which grows with the screen, and the share of noise that this leaves."""
    kept = np.mean(shrink(_NORMAL_SIZES, _NORMAL_SIZES, _SHRINKAGE_CHOICES[:, None]) ** 2, axis=1)
    choice = np.count_nonzero(kept[:-1] * n_knockdowns > _MOST_NOISE)
    return _SHRINKAGE_CHOICES[choice], kept[choice]


def _extra_variance(shifts: Shifts, rows: _Rows, weights: np.ndarray) -> float:
    """Return the variance of a shift that more cells would not lessen, as from clones and off-target effects.

    It is the least that brings the median residual within chance of a chi-square's.
    """
    unexplained = np.eye(len(weights)) - weights
    variances = np.sum(unexplained * (shifts.covariance @ unexplained), axis=0)
    knockdown, gene = np.nonzero(rows.tested & (weights == 0) & (variances > 0))
    if not len(gene):
        return 0.0
    sampling = shifts.sampling[knockdown]
    squares = (rows.scores @ unexplained)[knockdown, gene] ** 2 * sampling / variances[gene]
    chi_square_median = chdtri(1, 0.5)
    limit = chi_square_median * (1 + _MEDIAN_SLACK * _MEDIAN_ERROR / np.sqrt(len(gene)))
    return max(float(np.median(squares / limit - sampling)), 0.0)


METHODS = (
    Method(
        name="shift",
        summary="searches orders of the genes for the acyclic linear model that best explains how the "
        "knockdowns move the genes' means",
        role="ours",
        fit_cells=fit,
        settings=("restarts", "time_budget", "seed"),
        options=ShiftOptions,
    ),
)

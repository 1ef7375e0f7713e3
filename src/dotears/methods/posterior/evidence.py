"""What one estimate of a weight says of its edge, in closed form.

Without an edge the estimate is noise, with heavy tails. With one it is from the slab: a normal distribution
of weights, and a Cauchy distribution for the few that are far stronger than the rest. That tail outlasts the
noise's, so a very large estimate is never put down to noise.
"""

import math
from dataclasses import dataclass

import numpy as np

OUTLIER_VARIANCES = (3.0, 9.0)  # a few estimates have these multiples of their stated variance
CAUCHY_WIDTH = 2.0  # its squared scale, over the normal slab's variance with the estimate's added
_VAGUE = 3.0  # an estimate's error, in standard deviations of the slab
_LARGEST_EXPONENT = 50.0  # beyond it float32 overflows, or turns denormal and slow


@dataclass(frozen=True)
class Tails:
    """How heavy the tails are."""

    outliers: tuple[float, ...]  # the share of the estimates with each of OUTLIER_VARIANCES
    strong: float  # the share of the edges that come from the Cauchy distribution


@dataclass(frozen=True, eq=False)
class WeightEvidence:
    """One value for each estimate."""

    log_bayes_factor: np.ndarray
    density: np.ndarray  # of the estimate given an edge, over that of normal noise at 0
    outliers: tuple[np.ndarray, ...]  # the chance of each kind of outlier, given no edge
    strong: np.ndarray  # the chance that the edge, if there is one, is one of the few strong ones
    size: np.ndarray  # the weight's posterior mean, given an edge
    posterior_variance: np.ndarray  # and its variance
    usual_size: np.ndarray  # its posterior mean, given an edge from the normal distribution
    usual_variance: np.ndarray


def weigh(
    mean: np.ndarray, variance: np.ndarray, centre: np.ndarray | float, slab: np.ndarray, tails: Tails
) -> WeightEvidence:
    """Return the evidence in estimates of weights, under a slab with this `centre` and variance `slab`."""
    # The noise is taken relative to its widest part, which cannot underflow.
    half_square, (mild, wild) = mean * mean / 2, OUTLIER_VARIANCES
    chi = half_square / variance
    as_mild = bounded_exp(chi * (1 / wild - 1 / mild)) * (tails.outliers[0] / mild**0.5)
    as_wild = tails.outliers[1] / wild**0.5
    null = bounded_exp(chi * (1 / wild - 1)) * (1 - sum(tails.outliers)) + as_mild + as_wild

    total, off_centre = slab + variance, mean - centre
    shrinkage = variance / total
    as_usual = np.sqrt(shrinkage) * bounded_exp(off_centre * off_centre / (-2 * total))
    strong_shrinkage = variance / (total * (CAUCHY_WIDTH / 2) + half_square)  # by Tweedie's formula
    # The Cauchy's scale grows with the noise. A vague estimate gives it less say, or would get a huge weight.
    wide = tails.strong * np.minimum(_VAGUE * np.sqrt(slab / total), 1)
    as_strong = strong_shrinkage / np.sqrt(shrinkage) * (wide * math.sqrt(CAUCHY_WIDTH / math.tau))
    density = as_usual * (1 - wide) + as_strong
    log_bayes_factor = np.log(density / null) + chi / wild

    strong, usual_size = as_strong / density, mean - off_centre * shrinkage
    gap, usual = mean * (1 - strong_shrinkage) - usual_size, 1 - strong
    usual_variance = slab * shrinkage
    posterior_variance = usual * usual_variance + strong * (
        variance * (1 - strong_shrinkage) + usual * gap * gap
    )
    outliers = as_mild / null, as_wild / null
    return WeightEvidence(
        log_bayes_factor,
        density,
        outliers,
        strong,
        usual_size + strong * gap,
        posterior_variance,
        usual_size,
        usual_variance,
    )


def bounded_exp(exponent: np.ndarray) -> np.ndarray:
    """Return the exponential, kept within the range where float32 is quick."""
    return np.exp(exponent.clip(-_LARGEST_EXPONENT, _LARGEST_EXPONENT))

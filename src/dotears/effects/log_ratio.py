"""The log ratio of an observed count to an expected one, and its standard error.

The arithmetic is compiled, so that it takes one pass. Logarithms and exponentials are left to NumPy, which
takes many at once. Constants are float32, since any other would make the arithmetic double.
"""

from functools import partial

import numpy as np

from dotears._support.compiling import compiled

_kernel = partial(compiled, error_model="numpy")
_ONE, _HALF, _THREE = np.float32(1), np.float32(0.5), np.float32(3)
_PRIOR_COUNT = np.float32(0.5)  # of the log-F(1, 1) prior on a fold change, which keeps a zero count's finite
_TESTED_Z = np.float32(3)  # up to here, an error must serve a test against no effect
_LONGEST_WAY = np.float32(1.3)  # standard errors, from a rise towards no effect
_LN2 = float(np.log(2))

_Terms = tuple[np.ndarray, ...]  # `expected`, `scale`, `counting` and `rest`


def log2_ratio(
    observed: np.ndarray, expected: np.ndarray, scale: np.ndarray, counting: np.ndarray, rest: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the log2 of observed over expected counts, and its error. All arrays have one shape.

    The log of m counts has the variance `counting / m + rest`, and `scale` weighs the prior.

    With few counts the likelihood is skewed. The error is taken a third of the way towards no effect, where
    the estimate over its error comes close to the signed root of the likelihood-ratio statistic.
    """
    terms = tuple(
        np.ravel(each).astype(observed.dtype, copy=False) for each in (expected, scale, counting, rest)
    )
    value, work = np.empty_like(terms[0]), np.empty_like(terms[0])
    _posterior_mode(np.ravel(observed), terms, work)
    _towards_no_effect(np.log(work, out=value), terms, work)
    _errors(terms, np.exp(work, out=work))
    value /= _LN2
    work /= _LN2
    return value.reshape(observed.shape), work.reshape(observed.shape)


@_kernel
def _posterior_mode(observed: np.ndarray, terms: _Terms, fold: np.ndarray) -> None:
    """Write the fold changes. Each solves a quadratic, and each form of its root is exact on one side."""
    expected, scale = terms[0], terms[1]
    for at in range(len(fold)):
        prior = _PRIOR_COUNT * scale[at]
        middle, padded = _HALF * (expected[at] - observed[at] + prior), observed[at] + prior
        root = abs(middle) + np.sqrt(middle * middle + expected[at] * padded)
        fold[at] = (padded if middle > 0 else root) / (root if middle > 0 else expected[at])


@_kernel
def _towards_no_effect(values: np.ndarray, terms: _Terms, folds: np.ndarray) -> None:
    """Replace each fold change, whose log is in `values`, by the log at which its error is taken.

    Far beyond doubt an error serves only the interval, so the way is shortened. A rise from next to nothing
    needs the longer one.
    """
    expected, scale, counting, rest = terms
    for at in range(len(folds)):
        value, error = values[at], _error(folds[at], expected[at], scale[at], counting[at], rest[at])
        share = _TESTED_Z * error / max(-value, _TESTED_Z * error)
        rise, fall = min(value / _THREE, _LONGEST_WAY * error), value / _THREE * share * share
        folds[at] = value - (rise if value > 0 else fall)


@_kernel
def _errors(terms: _Terms, folds: np.ndarray) -> None:
    """Replace each fold change by the standard error of its log."""
    expected, scale, counting, rest = terms
    for at in range(len(folds)):
        folds[at] = _error(folds[at], expected[at], scale[at], counting[at], rest[at])


@partial(_kernel, inline="always")
def _error(fold: float, expected: float, scale: float, counting: float, rest: float) -> float:
    from_prior = _PRIOR_COUNT * scale / (_HALF * (_ONE + fold) * (_ONE + fold))
    return np.sqrt(counting / (fold * (expected + from_prior)) + rest)

"""The shift that a perturbation gives to every gene's share, when it changes the total that they share."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dotears.effects.design import Design

_FEWEST_AGREEING = 3  # genes, for their common value to be taken as no change
_LN2 = float(np.log(2))
_UNCHANGED_SD = 0.03  # in log2: how much genes that count as unchanged may still differ
_RESPONDER_DENSITY = 0.15  # per log2, of the genes that respond, over the share of those that do not
_PRECISE = 0.35  # the largest error, in log2, of a gene that helps to choose between clusters
_CLEAR_SHIFT = 2.0  # standard errors; a smaller shift is taken as none
_SAME_DEPTH_BONUS = (
    2.0  # a cluster whose counts per cell did not change wins against one up to twice its size
)
_PLAIN_SHARE = 0.75  # of the precise genes; if so many are at zero, no other cluster is looked for
_QUANTILES = (0.15, 0.5, 0.85)  # from which clusters are looked for
_ROUNDS = 8


@dataclass(frozen=True, eq=False)
class Shift:
    """A log2 shift for each row, and its variance."""

    size: np.ndarray
    variance: np.ndarray


def shift_at_same_depth(design: Design, sizes: np.ndarray, marks: sparse.csr_array) -> Shift:
    """Return the shift that each group of `marks` has if its cells were sequenced as deeply as the others."""
    used, batch = sizes > 0, design.batch
    compared = used if design.is_joint else used & design.is_control
    n_compared = np.bincount(batch, compared)
    usual = (np.bincount(batch, sizes * compared) + sizes[compared].mean()) / (n_compared + 1)
    relative = sizes / usual[batch]
    if (controls := used & design.is_control).any():
        relative /= relative[controls].mean()
    n_cells = np.maximum(used @ marks, 1)
    variance = relative[used].var() * (1 / n_cells + 1 / (controls.sum() or used.sum()))
    return Shift(-np.log2(np.where(used @ marks > 0, relative @ marks / n_cells, 1)), variance / _LN2**2)


def common_shift(values: np.ndarray, errors: np.ndarray, same_depth: Shift, is_tiny_panel: bool) -> Shift:
    """Return each row's shift: the value at which the largest cluster of genes agrees within its errors.

    `values` and `errors` are rows × reference genes. The median gene would do where few genes respond, but
    on a targeted panel most may. Where no cluster exists the shift is none, or on a tiny panel, whose total
    says more of its genes than of depth, that of cells of the same depth.
    """
    known = np.isfinite(values) & np.isfinite(errors)
    values = np.where(known, values, 0).astype(np.float32)
    precision = np.where(known, 1 / (errors**2 + _UNCHANGED_SD**2), 0).astype(np.float32)
    is_precise = precision > _PRECISE**-2
    size, variance, members = _climb(values, precision, is_precise, np.zeros(len(values)), rounds=1)
    is_plain = (size**2 < _CLEAR_SHIFT**2 * variance) & (members > _PLAIN_SHARE * is_precise.sum(axis=1))
    size, variance = np.zeros(len(values)), np.zeros(len(values))
    if len(rows := np.flatnonzero(~is_plain & is_precise.any(axis=1))):
        expected = Shift(same_depth.size[rows], same_depth.variance[rows])
        found = _largest_cluster(values[rows], precision[rows], is_precise[rows], expected, is_tiny_panel)
        # A shift within its error is dropped, so that most rows gain no noise from this step.
        kept = np.maximum(1 - _CLEAR_SHIFT**2 * found.variance / np.maximum(found.size**2, 1e-12), 0)
        size[rows], variance[rows] = kept * found.size, np.sqrt(kept) * found.variance
    return Shift(size, variance)


def _largest_cluster(
    values: np.ndarray, precision: np.ndarray, is_precise: np.ndarray, same_depth: Shift, is_tiny_panel: bool
) -> Shift:
    ranked, n_precise = np.sort(np.where(is_precise, values, np.inf), axis=1), is_precise.sum(axis=1)
    rows = np.arange(len(values))
    starts = [same_depth.size, *(ranked[rows, (share * n_precise).astype(int)] for share in _QUANTILES)]
    size, variance, members = np.stack(
        [_climb(values, precision, is_precise, start, _ROUNDS) for start in starts], axis=1
    )
    agrees = (size - same_depth.size) ** 2 < _CLEAR_SHIFT**2 * (variance + same_depth.variance)
    best = (members * np.where(agrees, _SAME_DEPTH_BONUS, 1)).argmax(axis=0), rows
    found = members[best] > _FEWEST_AGREEING - 1
    return Shift(
        np.where(found, size[best], same_depth.size * is_tiny_panel),
        np.where(found, variance[best], same_depth.variance * is_tiny_panel),
    )


def _climb(
    values: np.ndarray, precision: np.ndarray, is_precise: np.ndarray, start: np.ndarray, rounds: int
) -> np.ndarray:
    """Return the nearest cluster's centre, that centre's variance and its number of precise genes: 3 × rows.

    This is expectation-maximisation for a mixture of unchanged genes and a flat background of responders.
    """
    centre, height = start.astype(np.float32), np.sqrt(precision / np.float32(2 * np.pi))
    for _ in range(rounds):
        distance = values - centre[:, None]
        density = height * np.exp(np.maximum(-0.5 * precision * distance**2, -30))
        membership = density / (density + np.float32(_RESPONDER_DENSITY))
        weight = membership * precision
        information = np.maximum(weight.sum(axis=1), 1e-12)
        centre = centre + (weight * distance).sum(axis=1) / information
    return np.stack([centre, 1 / information, (membership * is_precise).sum(axis=1)])

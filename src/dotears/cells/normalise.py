"""From raw counts to the values that are fitted."""

import numpy as np

from dotears._support.errors import InputError
from dotears.core.square import CONTROL

FEW_CONTROLS = 10

_BLOCK_VALUES = 2**21


def normalise(
    counts: np.ndarray, totals: np.ndarray, target: np.ndarray, batch: np.ndarray | None
) -> np.ndarray:
    """Scale each cell to the median total, take log1p, and z-score against each batch's controls."""
    has_counts = totals > 0
    scale = np.zeros(len(totals), dtype=np.float32)
    if has_counts.any():
        scale[has_counts] = np.median(totals[has_counts]) / totals[has_counts]
    values = np.multiply(counts, scale[:, None], dtype=np.float32)
    return zscore_in_place(np.log1p(values, out=values), target, batch)


def zscore_in_place(values: np.ndarray, target: np.ndarray, batch: np.ndarray | None) -> np.ndarray:
    """Z-score against each batch's controls, and return the same array."""
    codes = (
        np.zeros(len(target), dtype=np.intp) if batch is None else np.unique(batch, return_inverse=True)[1]
    )
    centres, spreads = _control_moments(values, np.flatnonzero(target == CONTROL), codes)
    step = max(1, _BLOCK_VALUES // max(1, values.shape[1]))
    for start in range(0, len(values), step):
        rows = slice(start, start + step)
        values[rows] = (values[rows] - centres[codes[rows]]) / spreads[codes[rows]]
    return values


def _control_moments(
    values: np.ndarray, controls: np.ndarray, codes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return batch × gene means and standard deviations. A batch with few controls borrows from all."""
    if len(controls) < 2:
        raise InputError(f"Normalising needs at least 2 control cells, and there are {len(controls)}.")
    sizes = np.bincount(codes[controls], minlength=codes.max() + 1)
    means = np.zeros((len(sizes), values.shape[1]))
    squares = np.zeros_like(means)
    by_batch = np.split(controls[np.argsort(codes[controls], kind="stable")], np.cumsum(sizes)[:-1])
    for code in np.flatnonzero(sizes):
        cells = values[by_batch[code]]
        first = cells[0].copy()
        cells -= first  # makes a constant gene's variance exactly zero
        offset = cells.mean(axis=0, dtype=np.float64)
        means[code] = first + offset
        squares[code] = np.einsum("ij,ij->j", cells, cells, dtype=np.float64) - len(cells) * offset**2

    cells_of, batches = sizes[:, None], int(np.count_nonzero(sizes))
    grand = sizes @ means / len(controls)
    between = sizes @ (means - grand) ** 2
    within = squares.sum(axis=0) / max(1, len(controls) - batches)
    pooled = np.where(within > 0, within, between / (len(controls) - 1))
    pooled[pooled <= np.finfo(float).eps * grand**2] = 1.0
    # One-way random effects: a small batch's mean counts for as much as batches are seen to differ.
    weight = max(1.0, len(controls) - (sizes**2).sum() / len(controls))
    batch_variance = np.maximum(0, between - (batches - 1) * pooled) / weight
    own_share = cells_of * batch_variance / (cells_of * batch_variance + pooled)

    enough = cells_of >= FEW_CONTROLS
    centres = np.where(enough, means, grand + own_share * (means - grand))
    return centres, np.sqrt(np.where(enough & (squares > 0), squares / np.maximum(1, cells_of - 1), pooled))

"""Denoised effects: each perturbation's programmes, plus its own response after shrinkage."""

from typing import NamedTuple

import numpy as np

from dotears._support import parallel
from dotears.modules.noise import Standardised, find_cell_states, row_blocks
from dotears.modules.programmes import Programmes
from dotears.modules.shrinkage import error_levels, shrink

_LARGEST_LEVERAGE = 0.75


class Denoised(NamedTuple):
    """The posterior of the true effects, row × gene, in the units of the standardised table."""

    mean: np.ndarray
    variance: np.ndarray
    own_variance: np.ndarray  # of each row's own response, summed over the genes that it moves


def denoise(table: Standardised, programmes: Programmes) -> Denoised:
    """Return the posterior of every effect.

    An entry has pulled the programmes towards itself, by its leverage. So their prediction of it is first
    taken as if it had been left out, and the own response is what the entry adds to that prediction.
    """
    scores, loadings = programmes.scores.T, programmes.loadings
    expected_squares = loadings**2 + programmes.loading_variances
    states = find_cell_states(table)
    shared, residuals = scores @ loadings, np.empty_like(table.z)
    for block in row_blocks(residuals):
        controls = programmes.control_error[table.batch[block]] / table.row_error[block, None]
        residuals[block] = (table.z[block] - controls - shared[block]) * (table.precision[block] > 0)
    spread = np.sqrt(programmes.residual_variance)[:, None]
    chance = states.chance_part(residuals * np.minimum(table.precision, 1) / spread)
    chance *= programmes.noise_variance[:, None] / spread
    residuals -= chance
    del chance

    own_variance = np.empty(len(scores), dtype=np.float32)

    def shrink_rows(block: slice) -> None:
        precision, total = table.precision[block], programmes.residual_variance[block, None]
        known = precision > 0
        noise = programmes.noise_variance[block, None] * states.share_left / np.where(known, precision, 1)
        doubt = scores[block] ** 2 @ programmes.loading_variances
        doubt += programmes.score_variances.T[block] @ expected_squares
        leverage = np.minimum(doubt * np.minimum(precision, 1) / total, _LARGEST_LEVERAGE)
        doubt /= 1 - leverage
        left_out = residuals[block] / (1 - leverage)
        error = np.sqrt(noise + doubt)
        own = shrink(left_out / error, error_levels(table.gene_error), known)
        noise_share = noise / (noise + doubt)
        shared[block] += residuals[block] - noise_share * (left_out - own.mean * error)
        own_doubt = own.variance * noise * noise_share
        own_variance[block] = np.sum(own_doubt * known * (np.abs(shared[block]) > 1), axis=1)
        residuals[block] = own_doubt + doubt * noise_share

    parallel.in_threads(shrink_rows, row_blocks(residuals))
    return Denoised(shared, residuals, own_variance)

"""What follows from a table of effects alone: errors where it has none, its direction, and what worked."""

from typing import Literal

import numpy as np
import pandas as pd
from scipy.special import log_ndtr, ndtr, ndtri

Direction = Literal["down", "up"]
Entries = tuple[np.ndarray, np.ndarray]  # rows and columns

RESPONSE_FDR = 0.05
MOVED_Z = 2.0  # standard errors by which a target must move
FEWEST_RESPONDERS = 3  # one or two responders are too often chance to show that a perturbation worked
WORKED, FAILED, TOO_FEW_TO_TELL = "worked", "failed", "too few cells to tell"

_MODEST_LOG2_CHANGE = 0.5
_RESPONDER_Z = 4.0  # about what one responder among many genes needs
_HALVED, _MANY_RESPONDERS = -1.0, 10
_MEDIAN_TO_SD = 1 / ndtri(0.75)
_VARIANCE_OF_LOG_MEDIAN = 1.36  # times 1/n, for the median size of n normal values
_TIED_SHARE = 0.25  # of a gene's effects; if more are equal, the gene counts as rare
_BLOCK = 256  # rows or columns at a time, which bounds the temporary arrays


def z_scores(values: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Return the effects over their errors, with 0 where nothing is known."""
    return np.nan_to_num(values / errors, copy=False)


def p_values(z: np.ndarray) -> np.ndarray:
    """Return the two-sided p-values of z-scores, in double precision."""
    return 2 * ndtr(-np.abs(z, dtype=np.float64))


def log10_p_values(z: np.ndarray) -> np.ndarray:
    """Return the logarithms of those p-values, which stay finite where the p-values round to 0."""
    return (log_ndtr(-np.abs(z)) + np.log(2)) / np.log(10)


def errors_from_spread(values: np.ndarray, own: Entries) -> np.ndarray:
    """Return a standard error for each gene (column), from the median size of its effects.

    Most perturbations leave a gene alone, so its median effect is noise. The size is taken from zero, so
    that an error of the controls, which shifts a whole column, counts too. A median of few values is noisy
    itself, and is drawn towards the other genes' as far as that noise explains their differences.

    A rare gene has one and the same effect wherever it got no counts, so its median hides its noise, and a
    single count would pass for a response. Such a gene's error is at least the typical gene's.
    """
    is_rare = np.zeros(values.shape[1], dtype=bool)
    n_tied = max(2, int(_TIED_SHARE * len(values)))
    spread, n_known = np.zeros(values.shape[1]), np.zeros(values.shape[1], dtype=int)
    for start in range(0, values.shape[1], _BLOCK):
        block = slice(start, start + _BLOCK)
        sizes = np.abs(values[:, block].T, order="C")
        inside = (own[1] >= start) & (own[1] < block.stop)
        sizes[own[1][inside] - start, own[0][inside]] = np.nan
        sizes.sort()  # NaN comes last
        is_rare[block] = (sizes[:, n_tied:] == sizes[:, :-n_tied]).any(axis=1)
        n_known[block] = count = np.count_nonzero(~np.isnan(sizes), axis=1)
        middle = np.take_along_axis(sizes, np.column_stack([(count - 1) // 2, count // 2]), axis=1).mean(1)
        # A column that is mostly exact zeros has no median size to go by.
        root_mean_square = np.sqrt(np.nansum(sizes**2, axis=1) / np.maximum(count, 1))
        spread[block] = np.where(middle > 0, _MEDIAN_TO_SD * middle, root_mean_square)
    if len(common := spread[~is_rare & (spread > 0)]):
        spread = np.where(is_rare & (spread > 0), np.maximum(spread, np.median(common)), spread)
    errors = np.full(len(spread), np.inf)
    if (varies := spread > 0).any():
        logs, noise = np.log(spread[varies]), _VARIANCE_OF_LOG_MEDIAN / n_known[varies]
        centre, between = np.median(logs), max(logs.var() - noise.mean(), 0)
        errors[varies] = np.exp(centre + (logs - centre) * between / (between + noise))
        errors[n_known == 0] = np.exp(centre)
    return errors


def direction_of(own_z: np.ndarray) -> Direction | None:
    """Return the way that most targets moved, from their own z-scores; None if that is not clear."""
    balance = np.sign(own_z[np.abs(own_z) > MOVED_Z]).sum()
    return None if balance == 0 else "up" if balance > 0 else "down"


def responder_cutoffs(sizes: np.ndarray, tested: np.ndarray) -> np.ndarray:
    """Return each row's smallest |z| that passes Benjamini and Hochberg's test at `RESPONSE_FDR`, or inf.

    `sizes` are |z|, rows × genes, and `tested` marks the entries that count.
    """
    ranked = np.sort(np.where(tested, sizes, 0), axis=1)[:, ::-1]
    n_candidates = np.count_nonzero(p_values(ranked.max(axis=0)) <= RESPONSE_FDR)
    ranked = ranked[:, :n_candidates]
    allowed = RESPONSE_FDR * np.arange(1, n_candidates + 1) / np.maximum(tested.sum(1, keepdims=True), 1)
    return np.where(p_values(ranked) <= allowed, ranked, np.inf).min(axis=1, initial=np.inf)


def responses(values: np.ndarray, errors: np.ndarray, own: Entries) -> np.ndarray:
    """Return the mask, perturbations × genes, of the genes that respond. A row's own targets do not count."""
    responds = np.isfinite(errors)
    responds[own] = False
    for start in range(0, len(values), _BLOCK):
        block = slice(start, start + _BLOCK)
        sizes = np.abs(z_scores(values[block], errors[block]))
        responds[block] &= sizes >= responder_cutoffs(sizes, responds[block])[:, None]
    return responds


def worked(table: pd.DataFrame, direction: Direction | None) -> pd.Series:
    """Return whether each perturbation moved its target the screen's way, or moved several other genes.

    The second covers a target that is not measured, and a knockout that keeps its mRNA.
    """
    moved_target = _pushed(table, direction) > MOVED_Z * table["target_error"]
    return (table["responders"] >= FEWEST_RESPONDERS) | moved_target


def outcomes(
    table: pd.DataFrame, errors: np.ndarray, direction: Direction | None, in_log2: bool
) -> np.ndarray:
    """Return WORKED, FAILED or TOO_FEW_TO_TELL for each perturbation.

    One that did not work has failed only if a modest change would have shown: in its target, or, if that is
    not measured, in the best measured tenth of the genes.
    """
    has_worked, pushed = table["worked"].eq(True).to_numpy(bool), _pushed(table, direction)
    modest = _MODEST_LOG2_CHANGE if in_log2 else pushed[has_worked].abs().median() / 2
    is_excluded = (pushed + MOVED_Z * table["target_error"] < modest).to_numpy(bool, copy=True)
    unmeasured, tenth = np.flatnonzero(~has_worked & pushed.isna()), errors.shape[1] // 10
    for rows in np.array_split(unmeasured, 1 + len(unmeasured) // _BLOCK):
        is_excluded[rows] = _RESPONDER_Z * np.partition(errors[rows], tenth, axis=1)[:, tenth] < modest
    return np.select([has_worked, is_excluded], [WORKED, FAILED], TOO_FEW_TO_TELL).astype(object)


def kind_of_loss(table: pd.DataFrame) -> str:
    """Return "knockout" if perturbations act while their mRNA stays, as its log2 fold change shows."""
    own = table.loc[table["worked"].eq(True), ["target_effect", "responders"]].dropna()
    keeps_mrna = own["target_effect"] > _HALVED
    acts_all_the_same = keeps_mrna & (own["responders"] >= _MANY_RESPONDERS)
    return "knockout" if keeps_mrna.mean() > 0.5 and acts_all_the_same.any() else "knockdown"


def _pushed(table: pd.DataFrame, direction: Direction | None) -> pd.Series:
    own = table["target_effect"].astype(float)
    return own.abs() if direction is None else own if direction == "up" else -own

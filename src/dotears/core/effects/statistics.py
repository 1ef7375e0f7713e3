"""What follows from a table of effects alone: errors where it has none, its direction, and what worked."""

from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
from scipy.special import log_ndtr, ndtr, ndtri

if TYPE_CHECKING:
    from dotears.core.effects.effects import Effects

Direction = Literal["down", "up"]
Entries = tuple[np.ndarray, np.ndarray]  # rows and columns

RESPONSE_FDR = 0.05
MOVED_Z = 2.0  # standard errors by which a target must move
FEWEST_RESPONDERS = 3  # one or two responders are too often chance to show that a perturbation worked
WORKED, FAILED, TOO_FEW_TO_TELL = "worked", "failed", "too few cells to tell"

_MODEST_LOG2_CHANGE = 0.5
_RESPONDER_Z = 4.0  # about what one responder among many genes needs
_HALVED, _MANY_RESPONDERS = -1.0, 10
_BLOCK = 64  # rows or columns at a time, which bounds the temporary arrays


def z_scores(values: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Return the effects over their errors, with 0 where nothing is known."""
    return np.nan_to_num(values / errors, copy=False)


def p_values(z: np.ndarray) -> np.ndarray:
    """Return the two-sided p-values of z-scores, in double precision."""
    return 2 * ndtr(-np.abs(z, dtype=np.float64))


def log10_p_values(z: np.ndarray) -> np.ndarray:
    """Return the logarithms of those p-values, which stay finite where the p-values round to 0."""
    return (log_ndtr(-np.abs(z)) + np.log(2)) / np.log(10)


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
    ranked, (n_tests, kind) = ranked[:, :n_candidates], np.unique(tested.sum(axis=1), return_inverse=True)
    needed = -ndtri(RESPONSE_FDR / 2 * np.arange(1, n_candidates + 1) / np.maximum(n_tests, 1)[:, None])
    return np.where(ranked >= needed[kind], ranked, np.inf).min(axis=1, initial=np.inf)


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
    modest = _MODEST_LOG2_CHANGE if in_log2 else pushed[has_worked].dropna().abs().median() / 2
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


def control_variance(effects: "Effects") -> np.ndarray:
    """Return each gene's part of the squared errors that all rows share, because they share the controls."""
    n_controls = effects.details.get("controls")
    if not n_controls or "cells" not in effects.perturbations:
        return np.zeros(effects.values.shape[1])
    largest = np.argmax(cells := effects.perturbations["cells"].to_numpy())
    variance = effects.errors.to_numpy()[largest] ** 2 * (cells[largest] / (cells[largest] + n_controls))
    return np.where(np.isfinite(variance), variance, 0)


def in_responding_cells(log2_change: np.ndarray, escaped: np.ndarray) -> np.ndarray:
    """Return the log2 fold change in the cells that responded, from that in all cells.

    The share of escaping cells is too uncertain to tell a near-total loss from a total one, so the result is
    at most two units below the change in all cells.
    """
    fold = 2.0**log2_change
    return np.log2(np.maximum(1 + (fold - 1) / (1 - np.minimum(escaped, 0.9)), fold / 4))

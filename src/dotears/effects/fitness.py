"""Perturbations whose cells are depleted, where days or the library's counts show it."""

import numpy as np
import pandas as pd

from dotears.core.screen import Screen, one_hot

_CLEAR_Z, _LEAST_LOSS = 3.0, -0.5  # standard errors, and log2
_MEDIAN_TO_SD = 1.4826


def abundance_changes(screen: Screen) -> pd.DataFrame:
    """Return `abundance_change` in log2 and `depleted`, by perturbation, or no columns if nothing shows them.

    The change is that of the share of all cells from the first day to the last, along its trend. Without
    days, it is from the share of the library to that of the cells, beside the median perturbation.
    """
    table = pd.DataFrame(index=pd.Index(screen.perturbations))
    days = np.zeros(0) if screen.time is None else np.unique(screen.time[screen.is_used].dropna())
    if screen.holds_samples:
        return table
    if len(days) > 1:
        on_day = one_hot(pd.Index(days).get_indexer(screen.time), len(days)).astype(int)
        counts = (screen.assignment.T.astype(int) @ on_day).toarray() + 0.5
        logs = np.log2(counts / (screen.is_used @ on_day))
        time = (days - days[0]) / np.ptp(days)
        centred = time - (counts @ time / counts.sum(axis=1))[:, None]
        information = (counts * centred**2).sum(axis=1)
        change, error = (counts * centred * logs).sum(axis=1) / information, information**-0.5 / np.log(2)
    elif screen.guides is not None and screen.guides.library_counts is not None:
        guides, in_library = screen.guides, screen.guides.library_counts
        known = (guides.perturbation >= 0) & (in_library > 0)
        reads, cells = (
            np.bincount(guides.perturbation[known], each[known], len(table))
            for each in (in_library, guides.assignment[screen.is_used].sum(axis=0))
        )
        if not reads.any():
            return table
        change = np.log2((cells + 0.5) / np.where(reads > 0, reads, np.nan))
        change -= np.nanmedian(change)
        error = np.sqrt(1 / (cells + 0.5) + 1 / (reads + 0.5)) / np.log(2)
        # Cloning and infection scatter beyond counting noise. Losses are not noise, so the gains show how
        # far.
        error = np.hypot(error, _MEDIAN_TO_SD * np.median(change[change >= 0]))
    else:
        return table
    return table.assign(
        abundance_change=change, depleted=(change < _LEAST_LOSS) & (change < -_CLEAR_Z * error)
    )

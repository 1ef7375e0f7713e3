"""What a screen that gave no shortlist lacks most: guides, cells or genes."""

import numpy as np

from dotears._support.wording import counted, format_names
from dotears.analyses.grid import RESPONDING_Z
from dotears.core.effects.effects import LOG2_FOLD_CHANGE, Effects

_MODEST_LOG2_CHANGE = 0.3  # about a fifth; a screen that cannot see this in half of its cells is too small


def what_would_help(effects: Effects) -> tuple[str, str]:
    """Return "guides", "cells" or "genes", and a clause that says why."""
    perturbations, errors = effects.perturbations, effects.errors.to_numpy()
    error = np.median(errors[np.isfinite(errors)]) if np.isfinite(errors).any() else np.inf
    visible = RESPONDING_Z * error * 2**0.5
    if effects.unit == LOG2_FOLD_CHANGE and visible > _MODEST_LOG2_CHANGE:
        change = f"{2 ** min(visible, 10):.1f}-fold"
        return (
            "cells",
            f"more cells would help most, as a typical gene must change {change} to show in a half",
        )
    idle = perturbations.index[~perturbations["worked"].eq(True)]
    if 2 * len(idle) > len(perturbations):
        share = f"{len(idle):,} of the {counted(len(perturbations), 'perturbation')}"
        return "guides", f"better guides would help most, as {share} did nothing ({format_names(idle, 3)})"
    if effects.guides is not None and "flag" in effects.guides:
        flagged = effects.guides[effects.guides["flag"].fillna("").astype(bool)]["perturbation"]
        doubtful = perturbations.index[perturbations.index.isin(flagged)]
        if 2 * len(doubtful) > len(perturbations):
            return (
                "guides",
                f"more guides would help most, as those for {format_names(doubtful, 3)} are in doubt",
            )
    worked = format_names(perturbations.index.difference(idle, sort=False), 3)
    return "genes", (
        f"more genes, measured or perturbed, would help most, as the perturbations worked ({worked}) "
        f"but barely move the {counted(effects.values.shape[1], 'gene')} at hand"
    )

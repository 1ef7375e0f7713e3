"""One plain sentence for each shortlisted edge."""

from typing import Any

import pandas as pd

from dotears._support.wording import counted, format_names
from dotears.analyses.findings import units_of
from dotears.core.effects.effects import LOG2_FOLD_CHANGE, Effects

_CAUSES = {"down": "Loss of", "up": "Activation of", None: "Perturbation of"}


def summary(edge: Any, effects: Effects, own_effect: float) -> str:
    """Return the sentence for a row of the shortlist. `own_effect` is the source's on itself, or NaN."""
    direction = effects.direction
    verb = "raises" if edge.effect > 0 else "lowers"
    claim = f"{_CAUSES[direction]} {edge.source} {verb} {edge.target} {_size(edge.effect, edge.unit)}"
    claim += (
        f", in both halves of the {units_of(effects)}s" if edge.held_out else ", untested on held-out data"
    )
    clauses = [claim]
    if isinstance(edge.acts_with, str) and edge.acts_with:
        clauses.append(f"the source could as well be {format_names(edge.acts_with.split(', '), 4)}")
    if (direction == "down" and own_effect >= 0) or (direction == "up" and own_effect <= 0):
        clauses.append(f"{edge.source}'s own mRNA did not {'fall' if direction == 'down' else 'rise'}")
    if edge.one_guide:
        clauses.append("it rests on a single guide")
    elif pd.notna(edge.guides_agreeing):
        agreeing = f"{edge.guides_agreeing} of {counted(edge.guides, 'guide')}"
        shows = "shows it on its own" if edge.guides_agreeing == 1 else "show it on their own"
        clauses.append(f"{agreeing} {shows}")
    if pd.notna(edge.feedback) and edge.feedback:
        clauses.append(f"{edge.target} also moves {edge.source}")
    if pd.notna(edge.middle_gene):
        clauses.append(f"it could run through {edge.middle_gene}")
    return "; ".join(clauses) + (" (simulated data)." if edge.simulated else ".")


def _size(effect: float, unit: str) -> str:
    if unit != LOG2_FOLD_CHANGE:
        return f"by {abs(effect):.2g}"
    return f"{2**effect:.1f}-fold" if effect >= 1 else f"by {abs(2**effect - 1):.0%}"

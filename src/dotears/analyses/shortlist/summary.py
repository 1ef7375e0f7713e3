"""One plain sentence for each shortlisted edge."""

from typing import Any

import pandas as pd

from dotears._support.wording import counted
from dotears.core.effects.effects import LOG2_FOLD_CHANGE

_CAUSES = {"down": "Loss of", "up": "Activation of", None: "Perturbation of"}


def summary(edge: Any, direction: str | None, own_effect: float) -> str:
    """Return the sentence for a row of the shortlist. `own_effect` is the source's on itself, or NaN."""
    verb = "raises" if edge.effect > 0 else "lowers"
    claim = f"{_CAUSES[direction]} {edge.source} {verb} {edge.target} {_size(edge.effect, edge.unit)}"
    claim += ", in both halves of the cells" if edge.held_out else ", untested on held-out cells"
    clauses = [claim]
    if (direction == "down" and own_effect >= 0) or (direction == "up" and own_effect <= 0):
        clauses.append(f"{edge.source}'s own mRNA did not {'fall' if direction == 'down' else 'rise'}")
    if pd.notna(edge.guides):
        lone = edge.guides == 1
        agreeing = f"{edge.guides_agreeing} of {counted(edge.guides, 'guide')}"
        shows = "shows it on its own" if edge.guides_agreeing == 1 else "show it on their own"
        clauses.append("it rests on a single guide" if lone else f"{agreeing} {shows}")
    if pd.notna(edge.feedback) and edge.feedback:
        clauses.append(f"{edge.target} also moves {edge.source}")
    if pd.notna(edge.middle_gene):
        clauses.append(f"it could run through {edge.middle_gene}")
    if pd.notna(edge.neighbour) and edge.neighbour:
        clauses.append("the two are neighbours on the chromosome, so the guides may hit both")
    return "; ".join(clauses) + (" (simulated data)." if edge.simulated else ".")


def _size(effect: float, unit: str) -> str:
    if unit != LOG2_FOLD_CHANGE:
        return f"by {abs(effect):.2g}"
    return f"{2**effect:.1f}-fold" if effect >= 1 else f"by {abs(2**effect - 1):.0%}"

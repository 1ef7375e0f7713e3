"""The faults that were found in a screen, each with a sentence for the verdict. See docs/faults.md."""

from typing import Any

import numpy as np
from scipy import special

from dotears._support.wording import format_names
from dotears.cells.halves import has_replicate_samples
from dotears.core.screen import Screen
from dotears.effects.controls import ControlCheck
from dotears.effects.corrections import ContrastTable
from dotears.effects.design import Design

_LEVEL = 0.01  # for all perturbations together
_MANY_DYING, _MOST_DYING = 0.1, 0.7  # shares of a perturbation's cells
_NOTABLE_Z = 4.0


def faults_of(
    screen: Screen, design: Design, table: ContrastTable, dying: np.ndarray, left_out_controls: list[str]
) -> list[dict[str, Any]]:
    """Return the entries of `Effects.faults`. Edges of a fault's `perturbations` are never shortlisted."""
    faults, names = [], np.array(design.perturbations, dtype=object)

    def add(kind: str, sentence: str, perturbations: Any = (), blocks_verdict: bool = False) -> None:
        entry = {"perturbations": list(perturbations), "blocks_verdict": blocks_verdict}
        faults.append({"kind": kind, "sentence": sentence, **entry})

    if left_out_controls:
        add(
            "controls",
            "These controls are not idle, and were left out: "
            f"{format_names(map(repr, left_out_controls), 4)}.",
        )
    if undecided := table.faults.get("controls", ControlCheck()).undecided:
        add(
            "controls",
            f"The controls {format_names(map(repr, undecided), 4)} differ, and it cannot be told which are "
            "idle. Name the right ones with `control`, or remove the others.",
            blocks_verdict=True,
        )
    if spread := table.faults.get("samples"):
        assert screen.sample is not None
        differ = (
            f"The groups of {screen.sample.name!r} have no controls of their own, and differ by {spread:.2g}"
        )
        if has_replicate_samples(screen):
            add("samples", f"{differ} in the typical gene, which the errors allow for.")
        else:
            cause = "A target has only one, so target and sample cannot be told apart; repeat it in another."
            add("samples", f"{differ} in the typical gene. {cause}", blocks_verdict=True)
    n_cells, n_dying = design.groups.sum(axis=0), dying @ design.groups
    usual, share = max(n_dying[-1], 1) / max(n_cells[-1], 1), n_dying[:-1] / n_cells[:-1]
    is_clear = special.bdtrc(n_dying[:-1] - 1, n_cells[:-1].astype(int), min(usual, 1)) * len(names) < _LEVEL
    if (killing := is_clear & (share > usual + _MANY_DYING)).any():
        sentence = f"Many cells of {format_names(names[killing], 4)} are dying, and were left out."
        add("most of its cells are dying", sentence, names[killing & (share > _MOST_DYING)])
    if len(resized := names[table.faults.get("depth", np.zeros(len(names) + 1))[:-1] > _NOTABLE_Z]):
        add(
            "cell size",
            f"The cells of {format_names(resized, 4)} differ in size from the controls. Changes that size "
            "alone explains, as by ambient RNA, were not counted.",
        )
    if screen.unadjusted:
        add(
            "columns",
            f"The controls differ between the groups of {format_names(map(repr, screen.unadjusted), 3)}, "
            "which may follow from the perturbations and was not adjusted for. If it is a batch, set "
            "`batch_key`.",
        )
    return faults

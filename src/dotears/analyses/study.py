"""The whole evaluation of a screen in one call, without Kedro, caches or time limits."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from dotears._support.errors import InputError
from dotears.analyses.evidence import Evidence
from dotears.analyses.held_out.fits import NoFit
from dotears.analyses.held_out.table import held_out_scores
from dotears.analyses.options import TrustOptions
from dotears.analyses.shortlist.selection import shortlist
from dotears.analyses.verdict import reach_verdict
from dotears.cells.prepared import PreparedScreen
from dotears.core.effects.effects import Effects
from dotears.core.network.network import Network
from dotears.core.screen import Screen
from dotears.core.square import SquareScreen
from dotears.effects import effects_with_halves
from dotears.evidence.de.table import differential_expression
from dotears.io.options import ScreenOptions
from dotears.methods.fitting import fit_method
from dotears.methods.registry import METHODS, OURS, RIVALS
from dotears.methods.settings import FitSettings


@dataclass(frozen=True, eq=False)
class Evaluation:
    """What a study finds out about a screen."""

    effects: Effects
    networks: dict[str, Network]
    scores: pd.DataFrame
    shortlist: pd.DataFrame
    verdict: dict[str, Any]


def evaluate(
    data: Screen | Effects,
    square: PreparedScreen | None = None,
    methods: Sequence[str] = OURS + RIVALS,
    options: TrustOptions | None = None,
) -> Evaluation:
    """Fit the methods to all cells and to each half, and judge them.

    Args:
        data: The cells, or a table of effects.
        square: The square view of the same cells. Without it, the methods that need cells are left out.
        methods: The methods to compare, with their default settings. The first that fits is the chosen one.
        options: How hard they are tested.
    """
    options = options or TrustOptions()
    effects, halves = (
        (data, None) if isinstance(data, Effects) else effects_with_halves(data, ScreenOptions())
    )
    folds = [square.fold(half) for half in (0, 1)] if square and halves else []
    networks, fits = {}, {}
    for name in methods:
        if square and METHODS[name].fit_cells:
            whole, *fits[name] = (
                _fit(part, name) for part in [square.screen(), *(fold[0] for fold in folds)]
            )
        elif METHODS[name].fit_effects:
            whole, *fits[name] = (_fit(part, name) for part in [effects, *(halves or ())])
        else:
            continue
        if isinstance(whole, Network):
            networks[name] = whole
    test_cells = [(test, differential_expression(test)) for _, test in folds]
    scores = held_out_scores(fits, effects, halves, options, test_cells)
    edges = shortlist(scores, networks, fits, effects, halves, Evidence(), options)
    verdict = reach_verdict(scores, edges, next(iter(networks.values())), effects)
    return Evaluation(effects, networks, scores, edges, verdict)


def _fit(data: SquareScreen | Effects, name: str) -> Network | NoFit:
    try:
        return fit_method(data, name, FitSettings())
    except InputError as error:
        return NoFit(str(error))

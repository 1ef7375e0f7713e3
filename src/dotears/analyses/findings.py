"""Everything that a study found, from which its page and its files are made."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from dotears.core.effects.effects import LOG2_FOLD_CHANGE, Effects
from dotears.core.network.network import Network
from dotears.core.square import SquareScreen
from dotears.evidence.links import Links

_UNITS = {LOG2_FOLD_CHANGE: "log₂ fold", "as given": "input's units"}


def units_of(effects: Effects) -> str:
    """Return what the effects were estimated from, in the singular: "cell" or "sample"."""
    return effects.details.get("units", "cells").removesuffix("s")


@dataclass(frozen=True, eq=False, kw_only=True)
class Findings:
    """The results of a study's steps and of its analyses, as their producers return them."""

    name: str  # of the screen
    effects: Effects  # of all the cells
    network: Network  # the chosen method's
    networks: Mapping[str, Network] = field(default_factory=dict)  # of every compared method that gave one
    results: Mapping[str, Any] = field(default_factory=dict)  # of each analysis, by its name
    threshold: float = 0.1  # the |weight| above which an edge is shown at first

    # By the name of each condition's folder. Its effects have its own name in `details["condition"]`.
    condition_effects: Mapping[str, Effects] = field(default_factory=dict)
    condition_networks: Mapping[str, Network] = field(default_factory=dict)

    # The paper's study, which needs cells and a square view of them.
    screen: SquareScreen | None = None
    summary: Mapping[str, Any] = field(default_factory=dict)  # of how that view was made
    selection: pd.DataFrame = field(default_factory=pd.DataFrame)
    de: pd.DataFrame = field(default_factory=pd.DataFrame)
    network_without_controls: Network | None = None

    string: Links | None = None
    references: Sequence[Links] = ()
    failures: Mapping[str, str] = field(default_factory=dict)  # method or step → why it gave no result
    parameters: Mapping[str, Any] = field(default_factory=dict)  # nested JSON values

    @property
    def simulated(self) -> bool:
        """Whether the data are simulated."""
        return any(part.simulated for part in (self.screen, self.effects, self.network) if part is not None)

    @property
    def noun(self) -> str:
        """What a perturbation is called in this screen. A loss may be a knockout or a knockdown."""
        return self.effects.kind

    @property
    def units(self) -> str:
        """What was sequenced, in the singular: "cell" or "sample"."""
        return units_of(self.effects)

    @property
    def unit(self) -> str:
        """The effects' unit, short enough for a table's header."""
        return _UNITS.get(self.effects.unit, self.effects.unit)

    @property
    def conditions(self) -> dict[str, str]:
        """Each condition's name, by that of its folder."""
        return {folder: str(own.details["condition"]) for folder, own in self.condition_effects.items()}

    @property
    def verdict(self) -> Mapping[str, Any]:
        """The verdict, or nothing if none was reached."""
        return self.results.get("verdict", {})

    @property
    def best_method(self) -> str | None:
        """The method that gave the shortlist, or else held up best. None if none held up."""
        return self.verdict.get("shortlist_method") or self.verdict.get("best")

    @property
    def networks_best_first(self) -> list[Network]:
        """Every network: the best method's, the others that held up, the chosen method's, and the rest."""
        networks = {**self.networks, self.network.method: self.network}
        order = [self.best_method, *self.verdict.get("held_up", []), self.network.method, *networks]
        return [networks[method] for method in dict.fromkeys(order) if method in networks]

    def labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return the table as its file has it, so that rows taken from the page stay marked as simulated."""
        return table.assign(data="simulated") if self.simulated else table

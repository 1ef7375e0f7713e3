"""The record that stands beside each method's code, and says all that other parts may know of it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from importlib.util import find_spec
from typing import Any, Literal, TypeVar

import numpy as np

from dotears._support.errors import InputError
from dotears._support.options import Options
from dotears.core.effects.effects import Effects
from dotears.core.square import SquareScreen
from dotears.methods.estimate import Estimate
from dotears.methods.settings import FitSettings

PAPER_L1 = 0.1

# Mean squared errors (environment × gene, controls first), the weights and the training cells → a loss.
HeldOutLoss = Callable[[np.ndarray, np.ndarray, SquareScreen], float]


@dataclass(frozen=True)
class MethodOptions(Options):
    """A method's own options, which users give in `fit.options`. This base class has none."""

    label = "The option `{}`"


@dataclass(frozen=True)
class SecondPenalty:
    """An option that the simulation studies tune together with λ."""

    name: str
    usual: float
    candidates: tuple[float, ...]


@dataclass(frozen=True)
class Tuning:
    """How the simulation studies set a method up, following the method's own paper."""

    usual_l1: float = PAPER_L1
    second_penalty: SecondPenalty | None = None
    loss: HeldOutLoss = lambda errors, weights, train: float(errors.sum())
    on_linear_data: Mapping[str, Any] = field(default_factory=dict)  # options
    for_warming_up: Mapping[str, Any] = field(default_factory=dict)  # options that end a fit at once


@dataclass(frozen=True, kw_only=True)
class Method:
    """One method: what it takes, what it gives, what it costs and whom to cite."""

    name: str
    summary: str  # completes "The method NAME ...", without a full stop
    # ours and rival: in every study. variant and baseline: only when asked for.
    role: Literal["ours", "rival", "variant", "baseline"]

    # What it takes. With both functions, cells go to the first and a table of effects to the second.
    fit_cells: Callable[[SquareScreen, FitSettings], Estimate] | None = None
    fit_effects: Callable[[Effects, FitSettings], Estimate] | None = None
    needs_knockdowns: bool = False  # of every gene
    observational: bool = False  # ignores which gene was knocked down
    settings: tuple[str, ...] = ()  # the fields of `FitSettings` that can change its result
    own_l1: Callable[[int], float] | None = None  # genes → the default λ, if its scale is not dotears's
    cross_validates: bool = False  # a study hands it `l1="cv"`, even if it is not the chosen method
    options: type[MethodOptions] = MethodOptions

    # What it gives.
    allows_loops: bool = False
    weighted: bool = True  # False: its edges are 0 or 1
    direct: bool = True  # False: total effects or associations
    sparse: bool = True  # False: it ranks every pair, so only its strongest count as edges

    cost: Literal["quick", "slow"] | Callable[[FitSettings], Literal["quick", "slow"]] = "quick"
    citation: str | None = None
    package: str | None = None  # an optional package that it imports
    tuning: Tuning = Tuning()

    @property
    def uses_l1(self) -> bool:
        """Whether λ changes the result."""
        return "l1" in self.settings

    @property
    def module(self) -> str:
        """The module with the method's code."""
        return (self.fit_cells or self.fit_effects).__module__

    def is_quick(self, settings: FitSettings) -> bool:
        """Return whether dozens of refits are affordable with these settings."""
        return (self.cost(settings) if callable(self.cost) else self.cost) == "quick"

    def with_default_l1(self, settings: FitSettings, n_genes: int) -> FitSettings:
        """Return the settings with this method's own λ, unless they give one."""
        if settings.l1 is not None:
            return settings
        return replace(settings, l1=self.own_l1(n_genes) if self.own_l1 else PAPER_L1)

    def settings_used(self, settings: FitSettings) -> dict[str, Any]:
        """Return the settings that can change this method's result, by name."""
        if settings.l1 is None and not self.own_l1:
            settings = replace(settings, l1=PAPER_L1)
        return {name: getattr(settings, name) for name in self.settings} | dict(settings.options)

    def check(self, settings: FitSettings) -> None:
        """Refuse options that the method does not have, before any data are read."""
        read_options(self.options, settings, self.name)

    def require_package(self) -> None:
        """Refuse to go on without the method's package. Nothing is imported, so a run can ask early."""
        if self.package and find_spec(self.package) is None:
            raise InputError(
                f"The method {self.name!r} needs the package {self.package}, which is not installed. "
                'In the checkout, run: pip install ".[baselines]"'
            )


_Options = TypeVar("_Options", bound=MethodOptions)


def read_options(kind: type[_Options], settings: FitSettings, method: str) -> _Options:
    """Return `settings.options` as the method's class of options."""
    known = [declared.name for declared in fields(kind)]
    for name in settings.options:
        if name not in known:
            cure = f"Choose from: {', '.join(known)}." if known else "It takes none."
            raise InputError(f"The method {method!r} has no option {name!r}. {cure}")
    return kind(**settings.options)


def fixed_l1(settings: FitSettings, method: str) -> float:
    """Return λ for a method that cannot choose it."""
    if settings.l1 is None or settings.l1 == "cv":
        raise InputError(f"The method {method!r} cannot choose `l1` by cross-validation. Give it a number.")
    return float(settings.l1)

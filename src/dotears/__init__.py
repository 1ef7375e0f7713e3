"""Causal gene networks from Perturb-seq screens, with the evidence for how far to trust them."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dotears._support.errors import InputError
    from dotears.analyses.conditions import compare
    from dotears.analyses.interactions import find_interactions
    from dotears.analyses.planning import plan
    from dotears.analyses.power import power
    from dotears.analyses.prediction import predict
    from dotears.api import estimate_effects, fit
    from dotears.core.effects.effects import Effects
    from dotears.core.network.network import Network
    from dotears.io.effect_tables import read_effects
    from dotears.modules.modules import Modules, find_modules
    from dotears.simulation.generators.example import example_screen
    from dotears.validation import validate

__version__ = "0.2.0"
__all__ = [
    "Effects",
    "InputError",
    "Modules",
    "Network",
    "compare",
    "find_interactions",
    "find_modules",
    "plan",
    "power",
    "predict",
    "estimate_effects",
    "example_screen",
    "fit",
    "read_effects",
    "validate",
]

_HOMES = {
    "fit": "api",
    "find_modules": "modules.modules",
    "find_interactions": "analyses.interactions",
    "predict": "analyses.prediction",
    "compare": "analyses.conditions",
    "power": "analyses.power",
    "plan": "analyses.planning",
    "Modules": "modules.modules",
    "validate": "validation",
    "estimate_effects": "api",
    "read_effects": "io.effect_tables",
    "Effects": "core.effects.effects",
    "InputError": "_support.errors",
    "Network": "core.network.network",
    "example_screen": "simulation.generators.example",
}


def __getattr__(name: str) -> Any:
    # Loading on first use keeps `dotears --help` from waiting for pandas.
    if name not in _HOMES:
        raise AttributeError(f"module 'dotears' has no attribute {name!r}")
    return getattr(import_module(f"dotears.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

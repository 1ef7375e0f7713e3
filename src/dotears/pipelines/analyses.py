"""A node for each analysis of the registry."""

import inspect
from collections.abc import Callable
from typing import Any

from kedro.pipeline import Node

from dotears.analyses.record import Analysis
from dotears.analyses.registry import ANALYSES
from dotears.core.effects.effects import Effects
from dotears.study.cached_data import CachedScreen

# By the name of a parameter of `compute`: its dataset, and what is taken from that.
_INPUTS: dict[str, tuple[str, Callable[[Any], Any]]] = {
    "effects": ("effects", lambda cached: cached.whole),
    "halves": ("effects", lambda cached: cached.halves),
    "condition_effects": (
        "effects",
        lambda cached: {name: Effects.load(path) for name, path in cached.condition_paths.items()},
    ),
    "screen": ("cells", lambda cells: cells.screen if isinstance(cells, CachedScreen) else None),
    "prepared": ("cells", lambda cells: cells.prepared if isinstance(cells, CachedScreen) else None),
    "network_without_controls": ("network_without_controls", lambda fits: next(iter(fits.values()), None)),
}
_DATASETS = {
    "networks": "compared_networks",
    "string": "string_links",
    "references": "reference_links",
    "trust": "params:trust",
} | {name: dataset for name, (dataset, _) in _INPUTS.items()}


def analysis_nodes(pipeline: str) -> list[Node]:
    """Return the nodes of the analyses that belong to a pipeline."""
    return [_node(analysis) for analysis in ANALYSES if analysis.compute and analysis.pipeline == pipeline]


def _node(analysis: type[Analysis]) -> Node:
    def compute(**inputs: Any) -> Any:
        return analysis.compute(
            **{name: _INPUTS[name][1](value) if name in _INPUTS else value for name, value in inputs.items()}
        )

    inputs = {name: _DATASETS.get(name, name) for name in inspect.signature(analysis.compute).parameters}
    return Node(compute, inputs, analysis.name, name=analysis.name)

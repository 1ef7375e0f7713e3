"""A node for each analysis of the registry, and the refits behind each edge's confidence."""

import functools
import inspect
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import pandas as pd
from kedro.pipeline import Node, Pipeline

from dotears.analyses import stability
from dotears.analyses.options import TrustOptions
from dotears.analyses.record import Analysis
from dotears.analyses.registry import ANALYSES
from dotears.methods.settings import FitSettings
from dotears.study.data import SelectedCells, StudyEffects
from dotears.study.fits import FitData, StudyNetworks, source_for
from dotears.study.options import StudyOptions
from dotears.study.parameters import GROUPS
from dotears.study.run import current_run, step

# What an analysis can ask for, by the name of a parameter of `compute`: a dataset, and the part of it if any.
# It can also name another analysis, a parameter of the study such as `threshold`, or a group such as `trust`.
INPUTS: dict[str, tuple[str, str | None]] = {
    "effects": ("effects", "whole"),
    "halves": ("effects", "halves"),
    "condition_effects": ("effects", "conditions"),
    "screen": ("cells", "screen"),
    "prepared": ("cells", "prepared"),
    "summary": ("cells", "summary"),
    "selection": ("cells", "selection"),
    "network": ("networks", "chosen"),
    "networks": ("networks", "compared"),
    "half_fits": ("networks", "half_fits"),
    "condition_networks": ("networks", "conditions"),
    "network_without_controls": ("networks", "without_controls"),
    "de": ("de", None),
    "annotation": ("annotation", None),
    "gene_sets": ("gene_sets", None),
    "string": ("string", None),
    "references": ("references", None),
    "confidence": ("confidence", None),
}
_PARAMETERS = {*GROUPS, *(declared.name for declared in fields(StudyOptions))}


def create_pipeline() -> Pipeline:
    """Return the nodes of the pipelines `score`, `trust` and `analyses`."""
    computed = [analysis for analysis in ANALYSES if analysis.compute]
    results = {analysis.name: dataset_of(analysis.name) for analysis in computed}
    refits = ["cells", "effects", "networks", "params:fit", "params:trust"]
    return Pipeline(
        [
            *map(_node, computed),
            step(
                resample_edges,
                refits,
                "confidence",
                name="analyses.resample_edges",
                pipeline="trust",
                reuse=False,
            ),
            step(collect_results, results, "findings", name="analyses.collect_results", pipeline="report"),
        ]
    )


def dataset_of(name: str) -> str:
    """Return the dataset behind a parameter of `compute`."""
    if name in INPUTS:
        return INPUTS[name][0]
    is_analysis = any(name == analysis.name for analysis in ANALYSES)
    return f"params:{name}" if name in _PARAMETERS and not is_analysis else f"analyses.{name}"


def parts_of(datasets: Mapping[str, Any]) -> dict[str, Any]:
    """Return, for each name, the part of its dataset that it stands for."""
    parts = {name: INPUTS.get(name, ("", None))[1] for name in datasets}
    return {name: getattr(datasets[name], part) if part else datasets[name] for name, part in parts.items()}


def resample_edges(
    cells: SelectedCells,
    effects: StudyEffects,
    networks: StudyNetworks,
    settings: FitSettings,
    options: TrustOptions,
) -> pd.DataFrame:
    """Fit the chosen method again and again to half as much data, and count how often each edge returns."""
    store, network = current_run().store, networks.chosen
    data = FitData(source_for(network.method, cells, effects))
    # Kept like a fit, so that a change to another method does not repeat it.
    key = data.key(network.method, settings, options, code=[stability.__name__])
    if not (stored := store.find(key)):
        halves = networks.half_fits[network.method]
        stored = store.put(key, stability.edge_confidence(data.load(), network, settings, options, halves))
    return stored.load()


def collect_results(**results: Any) -> dict[str, Any]:
    """Collect the result of every analysis, for the report."""
    return results


def _node(analysis: type[Analysis]) -> Node:
    names = list(inspect.signature(analysis.compute).parameters)
    datasets = list(dict.fromkeys(map(dataset_of, names)))

    @functools.wraps(analysis.compute, assigned=("__module__", "__name__", "__doc__"))
    def compute(*values: Any) -> Any:
        return analysis.compute(
            **parts_of({name: values[datasets.index(dataset_of(name))] for name in names})
        )

    compute.__signature__ = inspect.signature(lambda *values: None)  # type: ignore[attr-defined]
    name = f"analyses.{analysis.name}"
    return step(compute, datasets, name, name=name, pipeline=analysis.pipeline, reuse=analysis.reusable)

"""The pipelines, by the names that `kedro run --pipelines` takes."""

import pkgutil
from importlib import import_module

from kedro.pipeline import Pipeline

from dotears import pipelines
from dotears.pipelines import analyses, de, effects, fit, ingest, report, select, simulation, string

_STUDY = (ingest, select, effects, fit, de, string, analyses, report)


def study_pipeline() -> Pipeline:
    """Return the whole study. Each node's tag names the part that it belongs to."""
    return Pipeline([module.create_pipeline() for module in _STUDY])


def register_pipelines() -> dict[str, Pipeline]:
    """Return every pipeline by its name. The default is the study, with any that a lab has added."""
    study = study_pipeline()
    parts = {tag: study.only_nodes_with_tags(tag) for node in study.nodes for tag in node.tags}
    found = [
        import_module(f"dotears.pipelines.{one.name}") for one in pkgutil.iter_modules(pipelines.__path__)
    ]
    added = {
        module.__name__.rpartition(".")[2]: module.create_pipeline()
        for module in found
        if module not in (*_STUDY, simulation) and hasattr(module, "create_pipeline")
    }
    named = {"validation": study, **parts, "simulation": simulation.create_pipeline(), **added}
    return {"__default__": Pipeline([study, *added.values()]), **named}

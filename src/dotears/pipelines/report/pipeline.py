"""The wiring of the pipeline `report`."""

from kedro.pipeline import Node, Pipeline

from dotears.analyses.registry import ANALYSES
from dotears.pipelines.report.nodes import gather_findings, summarise, write_results

_FINDINGS = {
    "files": "screen_files",
    "cells": "cells",
    "effects": "effects",
    "network": "network",
    "networks": "compared_networks",
    "condition_networks": "condition_networks",
    "parameters": "parameters",
    "de": "de",
    "without_controls": "network_without_controls",
    "selection": "gene_selection",
    "string": "string_links",
    "references": "reference_links",
    "failures": "failed_fits",
} | {analysis.name: analysis.name for analysis in ANALYSES if analysis.compute}


def create_pipeline() -> Pipeline:
    """Return the pipeline `report`."""
    return Pipeline(
        [
            Node(gather_findings, _FINDINGS, "findings", name="gather_findings"),
            Node(summarise, "findings", "metrics", name="summarise"),
            Node(
                write_results,
                ["findings", "metrics", "effects"],
                "results",
                name="write_results",
            ),
        ]
    )

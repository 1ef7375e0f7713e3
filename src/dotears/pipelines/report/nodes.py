"""The nodes of the pipeline `report`."""

import json
from pathlib import Path
from typing import Any

from dotears.analyses.findings import Findings
from dotears.analyses.registry import ANALYSES
from dotears.core.effects.effects import Effects
from dotears.core.network.network import Network
from dotears.report.results import metrics_of, result_files
from dotears.study.cached_data import CachedEffects, CachedScreen, Cells


def gather_findings(
    files: dict[str, Any],
    cells: Cells,
    effects: CachedEffects,
    network: Network,
    failures: dict[str, str],
    parameters: dict[str, Any],
    without_controls: dict[str, Network],
    **results: Any,
) -> Findings:
    """Put everything that the report shows in one place."""
    used = {name: value for name, value in parameters.items() if name != "simulation"}
    used |= {"method": network.method, "fingerprints": files["fingerprints"]}
    if isinstance(cells, CachedScreen):
        results |= {"screen": cells.screen, "summary": cells.prepared.summary}
    elif cells.cause:
        failures = failures | {"square view": cells.cause}
        results |= {"summary": cells.summary}
    of_analyses = {analysis.name: results.pop(analysis.name) for analysis in ANALYSES if analysis.compute}
    return Findings(
        results=of_analyses,
        network_without_controls=next(iter(without_controls.values()), None),
        name=files["name"],
        effects=effects.whole,
        condition_effects={name: Effects.load(path) for name, path in effects.condition_paths.items()},
        network=network,
        failures=failures,
        threshold=parameters["threshold"],
        parameters=json.loads(json.dumps(used, default=vars)),
        **results,
    )


def summarise(findings: Findings) -> dict[str, Any]:
    """Return the study's numbers, for metrics.json and MLflow."""
    return metrics_of(findings)


def write_results(findings: Findings, metrics: dict[str, Any], effects: CachedEffects) -> dict[str, Any]:
    """Return the files of the results folder: the report, the shortlist, the networks, tables and figures."""
    stored: dict[str, Path] = {f"conditions/{n}/effects.h5ad": p for n, p in effects.condition_paths.items()}
    return result_files(findings, metrics) | stored | {"effects.h5ad": effects.path}

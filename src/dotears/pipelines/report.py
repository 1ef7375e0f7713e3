"""The folder of results, and the run in MLflow."""

import json
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from kedro.pipeline import Pipeline

from dotears.analyses.findings import Findings
from dotears.methods.record import PAPER_L1
from dotears.pipelines.analyses import INPUTS, parts_of
from dotears.report.results import metrics_of, result_files, tracked_metrics
from dotears.study.parameters import as_text, changed_parameters, deciding_parameters
from dotears.study.results_folder import Content
from dotears.study.run import step
from dotears.study.tracking import LoggedRun

SHOWN = (
    "screen_files",
    "cells",
    "effects",
    "networks",
    "de",
    "string",
    "references",
    "findings",
    "parameters",
)
# The effects do not depend on how the network is fitted, and are most of the folder's size.
_NOT_COPIED_TO_MLFLOW = (".h5ad", ".svg")


def create_pipeline() -> Pipeline:
    """Return the nodes that write the results and log the run."""
    shown, outputs = {name: name for name in SHOWN}, ["results", "metrics"]
    logged = ["results", "metrics", "parameters"]
    return Pipeline(
        [
            step(write_report, shown, outputs, name="report.write_report", pipeline="report", reuse=False),
            step(log_to_mlflow, logged, "mlflow_run", name="report.MLflow", pipeline="report", reuse=False),
        ]
    )


def write_report(**datasets: Any) -> tuple[dict[str, Content], dict[str, Any]]:
    """Make the files of the results folder: the page, the shortlist, the networks, tables and figures."""
    findings = findings_of(datasets)
    metrics = metrics_of(findings)
    tracked = {name: metrics[name] for name in ("screen", "simulated", "headline")}
    tracked |= {"numbers": tracked_metrics(findings), "fingerprints": datasets["screen_files"].fingerprints}
    return result_files(findings, metrics), tracked


def log_to_mlflow(files: dict[str, Path], metrics: dict[str, Any], parameters: dict[str, Any]) -> LoggedRun:
    """Log the parameters that decide the result, the metrics with the headlines first, and the files."""
    deciding = deciding_parameters(parameters)
    if "dotears_with_controls" in str(list(metrics["numbers"])):
        deciding.setdefault("fit.l1", PAPER_L1)
    changed = {name: value for name, value in changed_parameters(parameters).items() if "." in name}
    return LoggedRun(
        "validation",
        " ".join([Path(metrics["screen"]).stem, parameters["method"], *as_text(changed)]),
        deciding | {"fingerprint": metrics["fingerprints"]},
        metrics["numbers"],
        metrics["headline"],
        {name: path for name, path in files.items() if path.suffix not in _NOT_COPIED_TO_MLFLOW},
        metrics["simulated"],
    )


def findings_of(datasets: Mapping[str, Any]) -> Findings:
    """Return everything that the report shows, from the datasets in `SHOWN`."""
    names = [declared.name for declared in fields(Findings) if declared.name in INPUTS]
    parts = parts_of({name: datasets[INPUTS[name][0]] for name in names})
    source, cells, parameters = datasets["screen_files"], datasets["cells"], datasets["parameters"]
    ours = {name: value for name, value in parameters.items() if name != "simulation"}
    network = parts["network"]
    parts["networks"] = {
        name: network if name == network.method else parts["networks"][name] for name in parts["networks"]
    }
    parts["condition_networks"] = dict(parts["condition_networks"])
    return Findings(
        name=source.name,
        results=datasets["findings"],
        failures=datasets["networks"].failures | ({"square view": cells.cause} if cells.cause else {}),
        threshold=parameters["threshold"],
        parameters=json.loads(json.dumps(ours | {"fingerprints": source.fingerprints}, default=vars)),
        **parts,
    )

"""The results folder, metrics.json and the numbers for MLflow, gathered from the analyses."""

import json
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from dotears import __version__
from dotears.analyses.findings import Findings
from dotears.analyses.record import Content
from dotears.analyses.registry import analyses_of
from dotears.core.network.conversion import labelled_csv
from dotears.report import page

FORMAT_VERSION = 2  # of metrics.json


def result_files(findings: Findings, metrics: Mapping[str, Any]) -> dict[str, Content]:
    """Return every file of the results folder by its path: its bytes, or the function that writes it."""
    files: dict[str, Content] = {"metrics.json": json.dumps(metrics, indent=1, allow_nan=False).encode()}
    for analysis in analyses_of(findings):
        tables = {path: table for path, table in analysis.tables().items() if table.shape[1]}
        files |= {path: labelled_csv(table, findings.simulated) for path, table in tables.items()}
        files |= analysis.files()
    return files | page.render(findings)


def metrics_of(findings: Findings) -> dict[str, Any]:
    """Return the content of metrics.json. What is unknown is None."""
    analyses = analyses_of(findings)
    opening = {
        "format_version": FORMAT_VERSION,
        "dotears_version": __version__,
        "headline": _merged(analysis.headline() for analysis in page.conclusions_first(analyses)),
        "summary": [sentence for analysis in analyses for sentence in analysis.summary()],
        "cautions": [sentence for analysis in analyses for sentence in analysis.cautions()],
    }
    return _as_json(_merged([opening, *(analysis.metrics() for analysis in analyses)]))


def tracked_metrics(findings: Findings) -> dict[str, Any]:
    """Return the nested values whose numbers MLflow logs, after the `headline` of metrics.json."""
    return _as_json(_merged(analysis.tracked() for analysis in analyses_of(findings)))


def _merged(parts: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    merged: dict[str, Any] = {}
    for part in parts:
        for name, value in part.items():
            merged[name] = _merged([merged[name], value]) if name in merged else value
    return merged


def _as_json(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(name): _as_json(member) for name, member in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_as_json(member) for member in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if value is pd.NA or (isinstance(value, float) and not math.isfinite(value)) else value

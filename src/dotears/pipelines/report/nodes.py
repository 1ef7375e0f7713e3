"""The nodes of the pipeline `report`."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from dotears.core.effects.effects import Effects
from dotears.core.network import conversion, storage
from dotears.core.network.network import Network
from dotears.methods.registry import EFFECTS_METHOD
from dotears.report.findings import Findings
from dotears.report.metrics import metrics_of
from dotears.study.cached_data import CachedEffects, CachedScreen, Cells

# The tables of `Findings` that are also saved by themselves.
_TABLES = {
    "held_out_scores": "held_out",
    "same_cell_scores": "paper_table",
    "curves": "curves",
    "areas": "areas",
    "checks": "checks",
    "knockdowns": "knockdowns",
    "gene_selection": "selection",
}


def gather_findings(
    files: dict[str, Any],
    cells: Cells,
    effects: CachedEffects,
    network: Network,
    failures: dict[str, str],
    parameters: dict[str, Any],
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
    return Findings(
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


def write_results(
    findings: Findings,
    metrics: dict[str, Any],
    de: pd.DataFrame,
    effects: CachedEffects,
) -> dict[str, bytes | Path]:
    """Return the files of the results folder: the report, the shortlist, the networks, tables and figures."""
    from dotears.report.page import render

    network, simulated, verdict = findings.network, findings.simulated, findings.verdict
    conditions = findings.condition_networks
    tables: dict[str, pd.DataFrame] = {
        "shortlist.csv": findings.shortlist,
        "edges.csv": findings.edges,
        "tables/differential_expression.csv": de,
        **{f"tables/{name}.csv": getattr(findings, field) for name, field in _TABLES.items()},
        **_tables_of(effects.whole),
        **{f"conditions/{name}/edges.csv": fit.edges() for name, fit in conditions.items()},
    }
    kept = {EFFECTS_METHOD, verdict["best"], verdict["shortlist_method"]}
    networks = {
        "network.npz": network,
        **{f"networks/{name}.npz": fit for name, fit in findings.networks.items() if name in kept},
        **{f"conditions/{name}/network.npz": fit for name, fit in conditions.items()},
    }
    shown = findings.edges[findings.edges["weight"].abs() > findings.threshold]
    graph = conversion.graph(network.genes, shown, method=network.method, simulated=simulated)
    return {
        # A table without columns is of a step that this study does not have.
        **{
            name: conversion.labelled_csv(table, simulated)
            for name, table in tables.items()
            if table.shape[1]
        },
        **{name: storage.encode(vars(fit)) for name, fit in networks.items()},
        "effects.h5ad": effects.path,
        **{f"conditions/{name}/effects.h5ad": path for name, path in effects.condition_paths.items()},
        "metrics.json": json.dumps(metrics, indent=1, allow_nan=False).encode(),
        "network.graphml": conversion.graphml(graph),
        **render(findings),
    }


def _tables_of(effects: Effects) -> dict[str, pd.DataFrame]:
    named = {"perturbation": effects.perturbations, "guide": effects.guides}
    return {
        f"tables/{name}s.csv": table.rename_axis(name).reset_index()
        for name, table in named.items()
        if table is not None
    }

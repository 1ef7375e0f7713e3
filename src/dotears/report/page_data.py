"""The data behind the page's scripts, cut to a size that can be mailed."""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from dotears.analyses.edge_table import READINGS, edge_table
from dotears.analyses.same_cells.paper_scores import Evidence
from dotears.core.effects.effects import LOG2_FOLD_CHANGE, Effects
from dotears.core.network.edges import LIKELY, count_edges
from dotears.core.network.network import Network
from dotears.methods.registry import METHODS
from dotears.report import listings
from dotears.report.cells import packed_cells
from dotears.report.findings import Findings
from dotears.report.omissions import names_left_out, unselected_genes
from dotears.report.packed_effects import packed_effects, packed_pairs

MOST_EDGES = 3000  # of the best method, and of the chosen one
MOST_EDGES_OF_OTHERS = 500
_UNITS = {LOG2_FOLD_CHANGE: "log₂ fold", "as given": "input's units"}


@dataclass(frozen=True, eq=False)
class _Choice:
    """A network in the page's switch."""

    name: str
    network: Network
    edges: pd.DataFrame  # those that the page holds
    file: str | None = None  # that has them all


def page_data(findings: Findings) -> dict[str, Any]:
    """Return the JSON values that assets/scripts/study.js reads."""
    effects, noun, unit = findings.effects, findings.noun, _unit(findings)
    choices, shortlist = list(_choices(findings)), _labelled(findings.shortlist, findings)
    tables = [shortlist, *(choice.edges for choice in choices)]
    pairs = list(dict.fromkeys(pair for table in tables for pair in _pairs(table)))
    axes = [*effects.values.axes, *(axis for choice in choices for axis in choice.network.weights.axes)]
    names = axes[0].append(axes[1:]).unique()
    data = {
        "simulated": findings.simulated,
        "noun": noun,
        "unit": unit,
        "cell_unit": _cell_unit(findings),
        "names": names.tolist(),
        "first_gene": pairs[0][0] if pairs else names[0],
        "left_out": list(names_left_out(findings).items()),
        "unselected": list(unselected_genes(findings).items()),
        "supporting": READINGS[:2],
        "shortlist": listings.listing(shortlist, listings.shortlist_columns(shortlist, unit, noun)),
        "networks": [_network(findings, choice, names) for choice in choices],
        "without_network": _without_network(findings),
        "perturbations": listings.listing(_perturbations(effects), listings.perturbation_columns(unit, noun)),
        "guides": listings.listing(_guides(effects), listings.GUIDE_COLUMNS),
        "conditions": [
            {"name": name, "effects": packed_pairs(findings.condition_effects[folder], pairs)}
            for folder, name in findings.conditions.items()
        ],
        "cells": [] if findings.screen is None else packed_cells(findings.screen, pairs),
        **packed_effects(effects, choices[0].network, pairs),
    }
    # The browser keeps ticks under this key, so other results at the same path do not inherit them.
    return data | {"key": hashlib.sha256(json.dumps(data).encode()).hexdigest()[:16]}


def _unit(findings: Findings) -> str:
    return _UNITS.get(findings.effects.unit, findings.effects.unit)


def _cell_unit(findings: Findings) -> str:
    scaled = findings.summary.get("values") in ("normalised", "z-scored")
    return "standard deviations of the controls" if scaled else "the input's units"


def _pairs(edges: pd.DataFrame) -> Iterator[tuple[str, str]]:
    return zip(edges.get("source", []), edges.get("target", []), strict=True)


def _labelled(table: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    """Return the table as its file has it, so that rows that are taken out stay labelled as simulated."""
    return table.assign(data="simulated") if findings.simulated else table


def _choices(findings: Findings) -> Iterator[_Choice]:
    def first_edges(network: Network, effects: Effects, most: int) -> pd.DataFrame:
        evidence = Evidence(None, findings.string, findings.references)
        edges = edge_table(network.edges(top=most), network, effects, evidence)
        return edges.drop(columns=edges.filter(regex="^de_").columns)

    for network in findings.networks_best_first:
        if network is findings.network:
            yield _Choice(network.method, network, findings.edges.head(MOST_EDGES), "edges.csv")
        else:
            most = MOST_EDGES if network.method == findings.best_method else MOST_EDGES_OF_OTHERS
            yield _Choice(network.method, network, first_edges(network, findings.effects, most))
    for folder, name in findings.conditions.items():
        if own := findings.condition_networks.get(folder):
            edges = first_edges(own, findings.condition_effects[folder], MOST_EDGES_OF_OTHERS)
            yield _Choice(f"{own.method} in {name}", own, edges, f"conditions/{folder}/edges.csv")


def _network(findings: Findings, choice: _Choice, names: pd.Index) -> dict[str, Any]:
    network, edges = choice.network, choice.edges
    chosen, by_probability = choice.name == findings.network.method, network.log_odds is not None
    best = choice.name == findings.best_method and findings.verdict.get("held_out", False)
    roles = ", ".join(role for role, applies in (("held up best", best), ("edges.csv", chosen)) if applies)
    # Total effects and associations are on scales of their own, for which the threshold was not chosen.
    thresholded = (chosen or network.direct) and (edges["weight"].abs() > findings.threshold).any()
    weight_unit = ("target per source" if network.direct else "method's score") if network.weighted else None
    columns = listings.edge_columns(edges, _unit(findings), findings.noun, weight_unit=weight_unit)
    return {
        "name": choice.name,
        "title": f"{choice.name} ({roles})" if roles else choice.name,
        "file": choice.file,
        "weighted": network.weighted,
        "direct": network.direct,
        "sparse": METHODS[network.method].sparse,
        "by_probability": by_probability,
        "threshold": LIKELY if by_probability else findings.threshold if thresholded else 0,
        "total": count_edges(network.weights, network.log_odds),
        "genes": names.get_indexer(pd.Index(network.sources).union(network.genes)).tolist(),
        "listing": listings.listing(_labelled(edges, findings), columns),
    }


def _without_network(findings: Findings) -> list[str]:
    timed_out = findings.verdict.get("timed_out", [])
    return [
        f"{method} ({'reached its time limit' if method in timed_out else 'no result'})"
        for method in findings.failures
        if method in METHODS and method not in findings.networks
    ]


def _perturbations(effects: Effects) -> pd.DataFrame:
    table = pd.DataFrame(effects.perturbations).sort_values("responders", ascending=False, kind="stable")
    return table.assign(perturbation=table.index, **({"guides": None} if effects.guides is None else {}))


def _guides(effects: Effects) -> pd.DataFrame:
    guides = pd.DataFrame(effects.guides).reindex(columns=["perturbation", "cells", "agreement", "flag"])
    return guides.assign(guide=guides.index, flag=guides["flag"].mask(guides["flag"] == ""))

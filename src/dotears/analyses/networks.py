"""Every method's network: its files, its paragraph of methods, and the page's switch between them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from dotears._support.wording import counted, listed
from dotears.analyses.blocks import Block, View, listing
from dotears.analyses.edges import READINGS, edge_columns, edge_table
from dotears.analyses.evidence import Evidence
from dotears.analyses.findings import Findings
from dotears.analyses.record import Analysis, Cite, Content, Omission
from dotears.core.effects.effects import Effects
from dotears.core.network import storage
from dotears.core.network.edges import LIKELY
from dotears.core.network.network import Network
from dotears.evidence.links import Links
from dotears.methods.registry import DEFAULT_METHOD, METHODS, PAPER_METHOD

MOST_EDGES = 3000  # that the page holds of the chosen method
MOST_EDGES_OF_OTHERS = 500
_SOLVERS = {"order": "a search over orders of the genes", "lagrangian": "an augmented Lagrangian"}


@dataclass(frozen=True, eq=False)
class ShownNetwork:
    """A network in the page's switch."""

    name: str
    network: Network
    edges: pd.DataFrame  # those that the page holds
    file: str | None = None  # that has them all


def shown_networks(findings: Findings) -> Iterator[ShownNetwork]:
    """Yield the networks of all cells, best first, and then those of the conditions."""
    first_edges = findings.results.get(ComparedEdges.name, {})
    for network in findings.networks_best_first:
        if network is findings.network:
            edges = findings.results["edges"].head(MOST_EDGES)
            yield ShownNetwork(network.method, network, edges, "edges.csv")
        else:
            yield ShownNetwork(network.method, network, first_edges[network.method])
    for folder, own in findings.condition_networks.items():
        name, path = f"{own.method} in {findings.conditions[folder]}", f"conditions/{folder}"
        yield ShownNetwork(name, own, first_edges[path], f"{path}/edges.csv")


class ComparedEdges(Analysis):
    """The first edges of the other methods and of each condition, with their evidence."""

    name = "compared_edges"
    title = "Network"
    pipeline = "trust"

    @staticmethod
    def compute(
        network: Network,
        networks: Mapping[str, Network],
        effects: Effects,
        condition_networks: Mapping[str, Network],
        condition_effects: Mapping[str, Effects],
        string: Links | None,
        references: Sequence[Links],
    ) -> dict[str, pd.DataFrame]:
        """Add the evidence to the first edges of each other network, by its method or its folder."""
        fits = {name: (fit, effects) for name, fit in networks.items() if name != network.method}
        fits |= {
            f"conditions/{name}": (fit, condition_effects[name]) for name, fit in condition_networks.items()
        }
        tables = {
            name: edge_table(
                fit.edges(top=MOST_EDGES_OF_OTHERS), fit, own, Evidence(None, string, references)
            )
            for name, (fit, own) in fits.items()
        }
        return {
            name: table.drop(columns=table.filter(regex="^de_").columns) for name, table in tables.items()
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        fits = self.findings.condition_networks
        return {f"conditions/{name}/edges.csv": fit.edges() for name, fit in fits.items()}

    def files(self) -> dict[str, Content]:
        findings = self.findings
        kept = {DEFAULT_METHOD, PAPER_METHOD, findings.verdict.get("best"), findings.best_method}
        fits = [fit for name, fit in findings.networks.items() if name in kept]
        fits += filter(None, [findings.network_without_controls])
        networks = {f"networks/{fit.method}.npz": fit for fit in fits}
        networks |= {
            f"conditions/{name}/network.npz": fit for name, fit in findings.condition_networks.items()
        }
        return {path: storage.encode(vars(fit)) for path, fit in networks.items()}

    def metrics(self) -> dict[str, Any]:
        return {"failures": self.findings.failures}

    def page(self) -> Iterator[Block]:
        yield View("networksView")

    def page_data(self) -> dict[str, Any]:
        findings, shown = self.findings, list(shown_networks(self.findings))
        axes = [*findings.effects.values.axes, *(axis for one in shown for axis in one.network.weights.axes)]
        names = axes[0].append(axes[1:]).unique()
        timed_out = findings.verdict.get("timed_out", [])
        return {
            "names": names.tolist(),
            "supporting": READINGS[:2],
            "networks": [self._packed(one, names) for one in shown],
            "without_network": [
                f"{method} ({'reached its time limit' if method in timed_out else 'no result'})"
                for method in findings.failures
                if method in METHODS and method not in findings.networks
            ],
        }

    def _packed(self, shown: ShownNetwork, names: pd.Index) -> dict[str, Any]:
        findings, network, edges = self.findings, shown.network, shown.edges
        chosen, by_probability = network is findings.network, network.log_odds is not None
        listed_from = shown.name == findings.verdict.get("shortlist_method")
        roles = ", ".join(
            role for role, applies in (("shortlist", listed_from), ("edges.csv", chosen)) if applies
        )
        # Total effects and associations are on scales of their own, for which the threshold was not chosen.
        thresholded = (chosen or network.direct) and (edges["weight"].abs() > findings.threshold).any()
        return {
            "name": shown.name,
            "title": f"{shown.name} ({roles})" if roles else shown.name,
            "file": shown.file,
            "weighted": network.weighted,
            "direct": network.direct,
            "sparse": METHODS[network.method].sparse,
            "by_probability": by_probability,
            "threshold": LIKELY if by_probability else findings.threshold if thresholded else 0,
            "total": network.count_edges(),
            "genes": names.get_indexer(pd.Index(network.sources).union(network.genes)).tolist(),
            "listing": listing(findings.labelled(edges), edge_columns(edges, network, findings)),
        }

    def methods(self, cite: Cite) -> Iterator[str]:
        findings, networks = self.findings, self.findings.networks_best_first
        leading = (findings.network.method, findings.best_method, PAPER_METHOD)
        for network in networks:
            if network.method in leading:
                yield from self._fit(network, cite)
        if others := [METHODS[network.method] for network in networks if network.method not in leading]:
            yield f"The comparison also had {listed([one.name + cite(one.citation) for one in others])}."

    def _fit(self, network: Network, cite: Cite) -> Iterator[str]:
        method, settings = METHODS[network.method], network.parameters
        data = "the cells" if method.fit_cells and self.findings.screen is not None else "the effects"
        purpose = method.summary.replace("knockdown", self.findings.noun)
        yield f"The method {method.name}{cite(method.citation)}, which {purpose}, was fitted to {data}."
        if method.uses_l1 and "l1" in settings:
            if settings["l1"] == "cv":
                yield f"Cross-validation chose the penalty λ = {network.details['l1']:.3g}."
            else:
                yield f"The penalty was λ = {settings['l1']:g}."
        if "solver" in method.settings and "solver" in settings:
            yield f"The solver was {_SOLVERS[settings['solver']]}."
        if restarts := network.details.get("restarts"):
            yield f"The search was restarted {counted(restarts, 'time')}."
        if "hints" in method.settings and settings.get("hints"):
            yield "A list of edges served as a hint, and was trusted as far as the screen bore it out."
        if network.details.get("converged") is False:
            yield "The fit did not converge."

    def omissions(self) -> Iterator[Omission]:
        findings = self.findings
        yield from (Omission(name, cause) for name, cause in findings.failures.items() if name in METHODS)
        if findings.screen is not None and (lost := set(findings.screen.genes) - set(findings.network.genes)):
            what = f"{counted(len(lost), 'gene')}, from {findings.network.method}"
            yield Omission(what, f"it needs each gene's own {findings.noun}", sorted(lost))

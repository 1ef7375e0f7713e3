"""A fitted network."""

import html
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import expit

from dotears._support.atomic import write_bytes
from dotears._support.errors import InputError
from dotears._support.wording import suggestion
from dotears.core.effects.names import JOINER, split_names
from dotears.core.network import conversion, prediction, storage
from dotears.core.network.edges import (
    LIKELY,
    check_cuts,
    check_size,
    check_threshold,
    count_edges,
    may_be_undirected,
    ranked_for_the_bench,
    strongest_first,
    within_fdr,
)

if TYPE_CHECKING:
    import networkx as nx
    from anndata import AnnData
    from matplotlib.axes import Axes

SHOWN_ABOVE = 0.1  # the middle one of the paper's three thresholds


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """Direct effects of perturbed genes on measured ones: `weights.loc[a, b]` is the effect of a on b.

    `dotears.fit` and `Network.load` give one. The methods that fit effects have a row for each perturbation,
    measured or not, and a column for each gene. The others have the same genes on both axes.

    Args:
        weights: The weights, source × target, in the units of the fitted values.
        knockdown_shifts: How far each source moved when it was perturbed; NaN if it never was.
        method: The method that was fitted.
        weighted: False if the entries are only 0 and 1. An undirected edge then has both entries.
        direct: False if the weights are total effects or associations.
        simulated: Whether the data were simulated.
        parameters: The settings of the fit.
        details: What the method reports, such as its objective.
        log_odds: The log odds of each edge, under the names of `weights`, from a method that gives them.
        effects: The measured effect of each source's perturbation on each gene, under the same names.
        groups: The members of each group that the fit could not tell apart, the likeliest direct source
            first. Members with the same log odds have one edge together, and those are the
            odds that at least one of them is a parent.
        shares: How much of a change in each source's mRNA reaches its activity; by default all of it.
        programme_scores: How far each source's perturbation sets off each programme, source × programme.
        programme_loadings: Each gene's change at a score of 1, programme × gene.

    Example:
        >>> import dotears, pandas as pd
        >>> weights = pd.DataFrame({"STAT1": [0.5, 0.0], "PSMB9": [0.01, 0.8]}, index=["JAK2", "STAT1"])
        >>> log_odds = pd.DataFrame({"STAT1": [2.0, -9.0], "PSMB9": [-3.0, 6.0]}, index=weights.index)
        >>> shifts = pd.Series({"JAK2": -1.0, "STAT1": -2.0})
        >>> network = dotears.Network(weights, shifts, method="posterior", log_odds=log_odds)
        >>> network
        <posterior network of 2 perturbations and 2 genes: 2 edges that are more likely than not>
    """

    weights: pd.DataFrame
    knockdown_shifts: pd.Series
    method: str = "dotears"
    weighted: bool = True
    direct: bool = True
    simulated: bool = False
    parameters: dict[str, Any] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)
    log_odds: pd.DataFrame | None = None
    effects: pd.DataFrame | None = None
    groups: dict[str, list[str]] = field(default_factory=dict)
    shares: pd.Series | None = None
    programme_scores: pd.DataFrame | None = None
    programme_loadings: pd.DataFrame | None = None

    def __post_init__(self) -> None:
        for name, table in (("log_odds", self.log_odds), ("effects", self.effects)):
            if table is not None and not all(map(pd.Index.equals, table.axes, self.weights.axes)):
                raise InputError(f"`{name}` must have the rows and columns of `weights`, in the same order.")
        members = [member for group in self.groups.values() for member in group]
        if len(self.weights.index.intersection(members)) < len(members):
            raise InputError("Each member of `groups` must be a row of `weights`, and in one group only.")
        if (self.programme_scores is None) != (self.programme_loadings is None):
            raise InputError("Give both `programme_scores` and `programme_loadings`, or neither.")
        if not self.knockdown_shifts.index.equals(self.weights.index):
            vars(self)["knockdown_shifts"] = self.knockdown_shifts.reindex(self.weights.index)

    @property
    def genes(self) -> list[str]:
        """The measured genes, which are the columns of `weights`."""
        return list(self.weights.columns)

    @property
    def sources(self) -> list[str]:
        """What an edge can start from, which are the rows of `weights`."""
        return list(self.weights.index)

    @cached_property
    def probabilities(self) -> pd.DataFrame | None:
        """The probability of each edge, source × target; None from a method that gives none."""
        if self.log_odds is None:
            return None
        return pd.DataFrame(expit(self.log_odds.to_numpy()), *self.log_odds.axes, copy=False)

    def edges(
        self,
        threshold: float = 0.0,
        *,
        fdr: float | None = None,
        min_probability: float = LIKELY,
        top: int | None = None,
    ) -> pd.DataFrame:
        """List the edges, those most worth an experiment first.

        Edges with a probability of 0.9 or more lead. They are ranked by their direct effect, times their
        share of all the direct effects on the target. The others follow by probability. A group's edge
        takes one row. Without probabilities, the largest weight comes first.

        Args:
            threshold: Keep the edges whose weight is larger than this in size.
            fdr: Keep the most probable edges, as long as the expected share of false ones is at most
                this. It needs probabilities, and is as true as they are.
            min_probability: Where there are probabilities, keep the edges above this one.
            top: Keep at most this many.

        Returns:
            A table of `source`, `target` and `weight`. With probabilities it also has `probability`, the
            measured `effect` of the source's perturbation on the target (from counts, the log2 fold
            change), and `acts_with`: the other members of a group that could as well be the source.

        Example:
            >>> network.edges()[["source", "target", "weight", "probability"]].round(3)
              source target  weight  probability
            0  STAT1  PSMB9     0.8        0.998
            1   JAK2  STAT1     0.5        0.881
            >>> len(network.edges(fdr=0.05))
            1
        """
        check_cuts(self.log_odds is not None, fdr, min_probability, top)
        if self.log_odds is None:
            return strongest_first(self.weights, threshold, top)
        edges = self._ranked(threshold, min_probability).query("leads")
        return self._listed((edges if fdr is None else within_fdr(edges, fdr))[:top])

    def count_edges(self, threshold: float = 0.0) -> int:
        """Count the rows of `edges`, without making them.

        Args:
            threshold: As in `edges`.

        Returns:
            The number of edges.

        Example:
            >>> network.count_edges()
            2
        """
        return count_edges(self.weights, self.log_odds, threshold, self.groups)

    def regulators(
        self, gene: str, threshold: float = 0.0, *, min_probability: float = LIKELY
    ) -> pd.DataFrame:
        """List the edges that end at a gene. Only `sources` can show among its regulators.

        Args:
            gene: A measured gene.
            threshold: As in `edges`.
            min_probability: As in `edges`.

        Returns:
            Those rows of `edges`.

        Example:
            >>> network.regulators("PSMB9")["source"].tolist()
            ['STAT1']
        """
        self._require(gene, self.weights.columns, "was not measured, so its regulators are unknown")
        if self.log_odds is None:
            return strongest_first(self.weights[[gene]], threshold)
        edges = self._ranked(threshold, min_probability)
        return self._listed(edges[edges["leads"] & (edges["target"] == gene)])

    def targets(self, gene: str, threshold: float = 0.0, *, min_probability: float = LIKELY) -> pd.DataFrame:
        """List the edges that start from a gene, those of its group included.

        Args:
            gene: One of `sources`.
            threshold: As in `edges`.
            min_probability: As in `edges`.

        Returns:
            Those rows of `edges`, with this gene as their source.

        Example:
            >>> network.targets("JAK2")["target"].tolist()
            ['STAT1']
        """
        self._require_source(gene)
        if self.log_odds is None:
            return strongest_first(self.weights.loc[[gene]], threshold)
        edges = self._ranked(threshold, min_probability)
        return self._listed(edges[edges["source"] == gene])

    def predict(
        self, gene: str | Iterable[str], change: float | Iterable[float] | Mapping[str, float] | None = None
    ) -> pd.Series:
        """Predict how every gene changes when one or several are perturbed, along all paths and loops.

        The programmes that the perturbations set off are added, in proportion to `change`.

        Args:
            gene: One of `sources`, or several to perturb together, as a list or as "A+B".
            change: How far they move: one number for all, a list, or a dict by name. By default each moves
                as it did in the screen or, if it was not perturbed, as the median one did.

        Returns:
            The expected change of each of `genes`, in the units of the fitted values.

        Example:
            >>> network.predict("JAK2").round(2).to_dict()
            {'STAT1': -0.5, 'PSMB9': -0.41}
            >>> network.predict(["JAK2", "STAT1"], change=[-1, 0]).round(2).to_dict()
            {'STAT1': 0.0, 'PSMB9': -0.01}
        """
        if isinstance(gene, str):
            gene = split_names([gene], self.weights.index)[0]
        genes = list(gene) if isinstance(gene, Iterable) else [gene]
        for name in genes:
            self._require_source(name)
        if not self.weighted:
            raise InputError(
                f"{self.method} gives edges without weights, so it cannot predict. "
                "Fit a weighted method, such as dotears or shift."
            )
        if isinstance(gene, Mapping) and change is None:
            change = gene
        changes = prediction.changes_by_source(genes, change, self.knockdown_shifts)
        return prediction.predicted(self, changes).rename(JOINER.join(map(str, genes)))

    def save(self, path: str | Path) -> None:
        """Write the network and its parameters as a versioned `.npz`.

        Of more than four million pairs with probabilities, those below 0.001 are stored as 0, with weight 0
        and no measured effect.

        Args:
            path: The file. An earlier one is replaced only when the new one is whole.

        Example:
            >>> network.save("network.npz")
        """
        write_bytes(Path(path).expanduser(), storage.encode(vars(self)))

    @classmethod
    def load(cls, path: str | Path) -> "Network":
        """Read what `save` wrote, in this release or an earlier one.

        Args:
            path: The `.npz` file.

        Returns:
            The network.

        Example:
            >>> dotears.Network.load("network.npz").sources
            ['JAK2', 'STAT1']
        """
        return cls(**storage.read(Path(path).expanduser()))

    def to_networkx(self, threshold: float = 0.0) -> "nx.DiGraph":
        """Make a directed graph of `edges`. Genes without an edge are left out.

        Args:
            threshold: As in `edges`.

        Returns:
            The graph, whose edges have the further columns of `edges` as their attributes.

        Example:
            >>> list(network.to_networkx().successors("JAK2"))
            ['STAT1']
        """
        check_size(self.weights, self.log_odds, threshold, conversion.MOST_GRAPH_EDGES)
        return conversion.graph(self.edges(threshold), method=self.method, simulated=self.simulated)

    def to_graphml(self, path: str | Path, threshold: float = 0.0) -> None:
        """Write the graph of `to_networkx` for Cytoscape.

        Args:
            path: The file.
            threshold: As in `edges`.

        Example:
            >>> network.to_graphml("network.graphml")
        """
        write_bytes(Path(path).expanduser(), conversion.graphml(self.to_networkx(threshold)))

    def to_varp(self, adata: "AnnData", key: str = "dotears", threshold: float = 0.0) -> None:
        """Store the edges in `adata.varp`, sparse, row → column, in the order of `adata.var`.

        A source that `adata` does not measure has no row there, and is left out with a warning. A group's
        edge stands in the row of each member.

        Args:
            adata: An AnnData with the network's genes.
            key: The key of the weights. Probabilities and measured effects go under this key with
                `_probabilities` and `_effects` added.
            threshold: As in `edges`.

        Example:
            >>> import anndata
            >>> adata = anndata.AnnData(var=pd.DataFrame(index=["JAK2", "STAT1", "PSMB9"]))
            >>> network.to_varp(adata)
            >>> list(adata.varp)
            ['dotears', 'dotears_probabilities']
        """
        edges = (
            self.edges(threshold) if self.log_odds is None else self._listed(self._ranked(threshold, LIKELY))
        )
        endings = {"weight": "", "probability": "_probabilities", "effect": "_effects"}
        edges = edges.drop(columns="acts_with", errors="ignore")
        for name, matrix in conversion.over_variables(adata.var, self.genes, edges).items():
            adata.varp[key + endings[name]] = matrix

    def plot(self, threshold: float = SHOWN_ABOVE, ax: "Axes | None" = None) -> "Axes":
        """Draw the first of `edges`, as many as stay readable. The title says how many there are.

        Args:
            threshold: As in `edges`. A network without weights ignores it.
            ax: The matplotlib axes to draw on; by default those of a new figure.

        Returns:
            The axes.

        Example:
            >>> network.plot().figure.savefig("network.png")
        """
        from dotears.core.network.drawing import MOST_EDGES, draw_network

        threshold = threshold if self.weighted else 0
        edges = self.edges(threshold, top=None if may_be_undirected(self) else MOST_EDGES)
        return draw_network(self, edges, self.count_edges(threshold), threshold, ax)

    def _ranked(self, threshold: float, min_probability: float) -> pd.DataFrame:
        assert self.log_odds is not None
        check_threshold(threshold)
        check_cuts(True, None, min_probability, None)
        edges = ranked_for_the_bench(
            self.weights, self.log_odds, self.knockdown_shifts, self.groups, min_probability
        )
        return edges[edges["weight"].abs() > threshold]

    def _listed(self, edges: pd.DataFrame) -> pd.DataFrame:
        if self.effects is not None:
            edges = edges.assign(effect=self.effects.to_numpy()[edges["row"], edges["column"]])
        columns = ["source", "target", "weight", "probability", "effect", "acts_with"]
        return edges.filter(columns).reset_index(drop=True)

    def _require_source(self, gene: str) -> None:
        self._require(gene, self.weights.index, "was not perturbed, so its targets are unknown")

    def _require(self, gene: str, axis: pd.Index, cause: str) -> None:
        if np.isscalar(gene) and gene in axis:
            return
        listing = f"`Network.{'genes' if axis.equals(self.weights.columns) else 'sources'}` lists those that"
        if np.isscalar(gene) and (gene in self.weights.index or gene in self.weights.columns):
            raise InputError(f"{gene} {cause}. {listing} were.")
        raise InputError(f"{gene!r} is not in the network.{suggestion(str(gene), axis)} {listing} are.")

    def _summary(self) -> str:
        size = f"{len(self.genes)} genes"
        if self.sources != self.genes:
            size = f"{len(self.sources)} perturbations and {size}"
        edges = f"{self.count_edges()} edges"
        if self.log_odds is None:
            edges += f", {self.count_edges(SHOWN_ABOVE)} of them above {SHOWN_ABOVE}"
        else:
            edges += " that are more likely than not"
        return f"{self.method} network of {size}: {edges}" + (" (simulated data)" if self.simulated else "")

    def __repr__(self) -> str:
        return f"<{self._summary()}>"

    def _repr_html_(self) -> str:
        first = self.edges(top=5).to_html(index=False, float_format="{:.3f}".format)
        best = "strongest" if self.log_odds is None else "highest ranked"
        return f"<p>{html.escape(self._summary())}. The {best}:</p>{first}"

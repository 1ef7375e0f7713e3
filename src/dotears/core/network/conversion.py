"""A network's edges in the forms that other tools read."""

import io
import logging
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse

from dotears._support.errors import InputError
from dotears._support.spreadsheet import to_csv
from dotears._support.wording import format_names

if TYPE_CHECKING:
    import networkx as nx

log = logging.getLogger(__name__)

MOST_GRAPH_EDGES = 5_000_000  # an edge takes about a kilobyte on its way to GraphML


def graph(edges: pd.DataFrame, **attributes: object) -> "nx.DiGraph":
    """Return the graph of the edges.

    Every further column of `edges` becomes an attribute of the edges where it has a value.
    """
    import networkx as nx

    result = nx.DiGraph(**attributes)
    # Cytoscape labels a node by its `name`.
    result.add_nodes_from((gene, {"name": gene}) for gene in pd.unique(edges[["source", "target"]].stack()))
    for edge in edges.to_dict("records"):
        ends = edge.pop("source"), edge.pop("target")
        given = {name: value for name, value in edge.items() if pd.notna(value) and value != ""}
        result.add_edges_from([(*ends, given)])
    return result


def graphml(network: "nx.DiGraph") -> bytes:
    """Return the graph as GraphML."""
    import networkx as nx

    content = io.BytesIO()
    nx.write_graphml_xml(network, content, named_key_ids=True)
    # XML cannot hold most control characters, even escaped.
    return re.sub(
        rb"[\x00-\x08\x0b\x0c\x0e-\x1f]", lambda found: b"\\x%02x" % found[0][0], content.getvalue()
    )


def labelled_csv(table: pd.DataFrame, simulated: bool) -> bytes:
    """Return the table as CSV. A simulated one says so in every row, which survives being cut and pasted."""
    return to_csv(table.assign(data="simulated") if simulated else table)


def over_variables(
    var: pd.DataFrame, genes: Sequence[str], edges: pd.DataFrame
) -> dict[str, sparse.csr_matrix]:
    """Return each column of numbers in `edges` as a matrix over the rows of `var`, source × target.

    The genes may be the index of `var` or a column. A source that is not in `var` is left out.
    """
    row_of = _rows(var, genes, edges["source"].unique())
    placed = edges["source"].isin(row_of.index)
    if not placed.all():
        absent = format_names(edges["source"][~placed].unique())
        log.warning("varp has no place for the edges of %s, which the AnnData does not measure.", absent)
    edges = edges[placed]
    places = (row_of[edges["source"]].to_numpy(), row_of[edges["target"]].to_numpy())
    return {
        name: sparse.csr_matrix((edges[name].to_numpy(), places), shape=(len(var), len(var)))
        for name in edges.columns.drop(["source", "target"])
    }


def _rows(var: pd.DataFrame, genes: Sequence[str], sources: Sequence[str]) -> pd.Series:
    namings = [pd.Index(names).astype(str).str.strip() for names in (var.index, *(var[c] for c in var))]
    names = max(namings, key=lambda naming: pd.Index(genes).isin(naming).sum())
    rows = pd.Series(np.arange(len(var)), index=names)[names.isin([*genes, *sources])]
    if missing := [gene for gene in genes if gene not in rows.index]:
        raise InputError(f"The AnnData lacks {', '.join(missing[:5])}. Give the one that was fitted.")
    if rows.index.has_duplicates:
        repeated = rows.index[rows.index.duplicated()][0]
        raise InputError(f"The AnnData has more than one {repeated}. Keep the one that was fitted.")
    return rows

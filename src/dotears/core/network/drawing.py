"""A network as a still picture. matplotlib loads only when something is drawn."""

from typing import TYPE_CHECKING

import networkx as nx
import numpy as np
import pandas as pd

from dotears._support.wording import counted
from dotears.core.network.edges import merge_undirected
from dotears.core.pictures import LOWERS, RAISES, UNSIGNED, axes_or_new, legible

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from dotears.core.network.network import Network

# Past these, names become too small to read.
MOST_EDGES = 100
_MOST_GENES = 70
# Lengths are in ems of the labels' font, whose size is then chosen so that the picture fits.
_LABEL_HEIGHT = 1.7
_LARGEST_FONT = 11.0
_CLEARANCE = 0.5  # between a gene and the others' edges, where genes are 1 apart


def draw_network(
    network: "Network", edges: pd.DataFrame, n_edges: int, threshold: float, ax: "Axes | None" = None
) -> "Axes":
    """Draw the first `edges`, as many as stay readable. There are `n_edges` above `threshold`."""
    ax, weighted = axes_or_new(ax, (8, 6)), network.weighted
    merged = merge_undirected(edges, network)
    drawn, n_edges = (
        _readable_part(merged[["source", "target", "weight", "undirected"]]),
        n_edges - len(edges) + len(merged),
    )
    count = counted(n_edges, "edge") if n_edges else "no edges"
    if len(drawn) < n_edges:
        best = "strongest" if network.log_odds is None else "highest ranked"
        count = f"the {len(drawn)} {best} of {count}" if weighted else f"{len(drawn)} of {count}"
    above = f" with |weight| > {threshold:g}" if weighted and threshold else ""
    title = f"{network.method}: {count}{above}" + " (simulated data)" * network.simulated
    ax.set_title(title, loc="left", parse_math=False)
    ax.set_axis_off()
    if len(drawn):
        _draw(ax, drawn, weighted)
    return ax


def _readable_part(edges: pd.DataFrame) -> pd.DataFrame:
    edges = edges.head(MOST_EDGES)
    is_new = ~pd.Series(edges[["source", "target"]].to_numpy().ravel()).duplicated()
    return edges[is_new.cumsum().to_numpy()[1::2] <= _MOST_GENES]


def _draw(ax: "Axes", edges: pd.DataFrame, weighted: bool) -> None:
    from matplotlib.lines import Line2D
    from matplotlib.patches import FancyArrowPatch

    graph = nx.from_pandas_edgelist(edges)
    room = np.array(ax.get_window_extent().size) * 72 / ax.figure.dpi  # points
    place = _layout(graph, aspect=room[0] / room[1])
    corners = np.array([place[gene] + side * _label_size(gene) for gene in graph for side in (-0.6, 0.6)])
    low, high = corners.min(axis=0), corners.max(axis=0)
    em = min(_LARGEST_FONT, *(room / (high - low)))
    left, bottom = (low + high - room / em) / 2
    ax.set(xlim=(left, left + room[0] / em), ylim=(bottom, bottom + room[1] / em), aspect="equal")

    box = {"boxstyle": "round,pad=0.3,rounding_size=0.6", "facecolor": "#F1F4F6", "edgecolor": "#B4BDC5"}
    for gene, (x, y) in place.items():
        label = ax.text(x, y, legible(gene), size=em, ha="center", va="center", bbox=box, parse_math=False)
        label.set_in_layout(False)

    pairs = set(zip(edges["source"], edges["target"], strict=True))
    strongest = edges["weight"].abs().max()
    for source, target, weight, undirected in edges.itertuples(index=False):
        head = "-|>,head_length=0.6,head_width=0.25" if weight > 0 else "-[,widthB=0.4,lengthB=0"
        along = place[target] - place[source]
        arrow = FancyArrowPatch(
            tuple(place[source] + along * _share_inside(source, along)),
            tuple(place[target] - along * _share_inside(target, along)),
            arrowstyle="-" if undirected else head,
            connectionstyle=f"arc3,rad={0.25 if (target, source) in pairs else 0}",
            mutation_scale=em,
            shrinkA=0,
            shrinkB=1,
            linewidth=em * (0.07 + 0.18 * abs(weight) / strongest if weighted else 0.12),
            color=(RAISES if weight > 0 else LOWERS) if weighted else UNSIGNED,
            in_layout=False,
        )
        ax.add_artist(arrow)
    if weighted:
        names = ("rise together", "move apart") if edges["undirected"].all() else ("→ raises", "⊣ lowers")
        keys = [Line2D([], [], color=colour, linewidth=2) for colour in (RAISES, LOWERS)]
        ax.legend(keys, names, loc="upper left", bbox_to_anchor=(0, 0), ncols=2, frameon=False)


def _label_size(gene: str) -> np.ndarray:
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    width = text_to_path.get_text_width_height_descent(legible(gene), FontProperties(size=1), ismath=False)[0]
    return np.array([width + 0.7, _LABEL_HEIGHT])


def _share_inside(gene: str, along: np.ndarray) -> float:
    """Return how much of a line that leaves the middle of a label lies under the label."""
    return min(0.45, 1 / np.max(np.abs(along) / (_label_size(gene) / 2 + 0.15)))


def _layout(graph: nx.Graph, aspect: float) -> dict[str, np.ndarray]:
    """Lay out each connected part by itself, then set the parts in rows, largest first."""
    spacing = np.max([_label_size(gene) for gene in graph], axis=0) + (2.6, 2.8)
    components = sorted(nx.connected_components(graph), key=len, reverse=True)
    parts = [[gene for gene in graph if gene in component] for component in components]
    points = [_part_layout(graph, genes) * spacing for genes in parts]
    sizes = np.array([part.max(axis=0) + spacing * (0.85, 1) for part in points])
    width = max(sizes[:, 0].max(), np.sqrt(1.2 * aspect * sizes.prod(axis=1).sum()))

    place: dict[str, np.ndarray] = {}
    x = top = row_height = 0.0
    for genes, part, size in zip(parts, points, sizes, strict=True):
        if x + size[0] > width:
            x, top, row_height = 0.0, top - row_height, 0.0
        place.update(zip(genes, part * (1, -1) + (x, top), strict=True))
        x, row_height = x + size[0], max(row_height, size[1])
    return place


def _part_layout(graph: nx.Graph, genes: list[str]) -> np.ndarray:
    """Return positions from zero up, at least about one apart."""
    joined = nx.from_numpy_array(nx.to_numpy_array(graph, nodelist=genes))
    points = np.array(list(nx.kamada_kawai_layout(joined).values()))
    points /= np.median([np.linalg.norm(points[a] - points[b]) for a, b in joined.edges])
    # The long side lies level, as the picture's does.
    points = points @ np.linalg.svd(points, full_matrices=False)[2].T
    points += np.random.default_rng(0).normal(0, 1e-3, points.shape)  # parts twins that share a spot
    for _ in range(200):
        apart = points[:, None] - points
        distance = np.linalg.norm(apart, axis=2) + np.eye(len(points))
        points += 0.25 * (apart * (np.maximum(1 - distance, 0) / distance)[:, :, None]).sum(axis=1)
        points += 0.25 * _off_the_lines(points, np.array(joined.edges))
    return points - points.min(axis=0)


def _off_the_lines(points: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Return a push for each gene that an edge passes under, where it would seem to be the edge's end."""
    start, along = points[edges[:, 0]], points[edges[:, 1]] - points[edges[:, 0]]
    offset = points[:, None] - start
    share = (offset * along).sum(axis=2) / (along**2).sum(axis=1)
    across = offset - share[:, :, None] * along
    distance = np.maximum(np.linalg.norm(across, axis=2), 1e-9)
    depth = np.maximum(_CLEARANCE - distance, 0) * (np.abs(share - 0.5) < 0.45)
    return (across * (depth / distance)[:, :, None]).sum(axis=1)

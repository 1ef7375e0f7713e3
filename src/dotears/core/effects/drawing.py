"""Effects as a clustered heat map and as a volcano plot. matplotlib loads only when something is drawn."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.cluster import hierarchy
from scipy.spatial.distance import pdist

from dotears.core.effects import statistics
from dotears.core.pictures import axes_or_new, effect_colours, legible

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_UNKNOWN, _UNCHANGED = "#D9DDE1", "#A9B1B9"
_COLOURED_SHARE = 0.99  # of the entries; the rest take the strongest colours
_LARGEST_FONT, _FONT_PER_CELL = 9.0, 0.8
_INCHES_PER_CELL, _MARGIN_INCHES = 0.16, 2.4
_MOST_LABELS = 20
_BLOCK = 256  # rows at a time


def heatmap_table(
    values: pd.DataFrame, errors: pd.DataFrame, own: statistics.Entries, n_perturbations: int, n_genes: int
) -> pd.DataFrame:
    """Return the part of `values` that says most, at most `n_perturbations` × `n_genes`, in clustered order.

    The rows are those that move other genes most clearly. They take turns to name their clearest genes, so
    that one hub does not choose all the columns. Noisy entries count less in the clustering.
    """
    array, spread = values.to_numpy(), errors.to_numpy()

    def sizes_of(rows: np.ndarray) -> np.ndarray:
        sizes = np.abs(statistics.z_scores(array[rows], spread[rows]))
        places = pd.Index(rows).get_indexer(own[0])
        sizes[places[places >= 0], own[1][places >= 0]] = 0
        return sizes

    noise = np.sqrt(2 * np.log(array.shape[1]))  # about the largest |z| in a row of noise
    blocks = np.array_split(np.arange(len(array)), -(-len(array) // _BLOCK))
    signal = np.concatenate([np.sqrt(np.maximum(sizes_of(rows) - noise, 0)).sum(axis=1) for rows in blocks])
    rows = np.argsort(-signal, kind="stable")[:n_perturbations]
    sizes = sizes_of(rows)
    turn = np.where(sizes > noise, (-sizes).argsort(axis=1).argsort(axis=1), np.inf).min(axis=0)
    columns = np.lexsort([-sizes.max(axis=0), turn])[:n_genes]
    trusted = np.nan_to_num(array[np.ix_(rows, columns)]) * (1 - 1 / (1 + sizes[:, columns] ** 2))
    return values.iloc[rows[_clustered(trusted)], columns[_clustered(trusted.T)]]


def draw_heatmap(
    table: pd.DataFrame,
    own: statistics.Entries,
    direction: str | None,
    unit: str,
    title: str,
    ax: "Axes | None",
) -> "Axes":
    """Draw a table as it is ordered, with a dot where a perturbation meets its own target."""
    from matplotlib.colors import LinearSegmentedColormap

    n_rows, n_columns = table.shape
    inches = np.maximum(np.array([n_columns, n_rows]) * _INCHES_PER_CELL + _MARGIN_INCHES, (7, 3.5))
    ax = axes_or_new(ax, (inches[0], inches[1]))
    others = np.abs(np.nan_to_num(table.to_numpy()))
    others[own] = 0
    limit = float(np.quantile(others, _COLOURED_SHARE)) or float(others.max()) or 1.0
    falls, rises = effect_colours(direction)
    colours = LinearSegmentedColormap.from_list("effects", [falls, "white", rises]).with_extremes(
        bad=_UNKNOWN
    )
    image = ax.imshow(table, cmap=colours, vmin=-limit, vmax=limit, aspect="auto", interpolation="nearest")
    ax.scatter(own[1], own[0], s=12, color="black", edgecolors="white", linewidths=0.5)
    room = np.array(ax.get_window_extent().size) * 72 / ax.figure.dpi  # points
    font = min(_LARGEST_FONT, *(_FONT_PER_CELL * room / (n_columns, n_rows)))
    ax.set_xticks(range(n_columns), map(legible, table.columns), size=font, rotation=90, parse_math=False)
    ax.set_yticks(range(n_rows), map(legible, table.index), size=font, parse_math=False)
    ax.tick_params(length=0)
    ax.grid(visible=False)
    ax.spines[:].set_visible(False)
    ax.set(
        xlabel="gene" + (" (• the perturbation's own target)" if len(own[0]) else ""), ylabel="perturbation"
    )
    ax.set_title(title, loc="left", parse_math=False)
    bar = ax.figure.colorbar(image, ax=ax, extend="both", shrink=0.6, pad=0.015, fraction=0.04)
    bar.set_label(unit, parse_math=False)
    return ax


def draw_volcano(
    values: pd.Series,
    errors: pd.Series,
    targets: tuple[str, ...],
    direction: str | None,
    unit: str,
    title: str,
    ax: "Axes | None",
) -> "Axes":
    """Draw one perturbation's effects against their p-values, and name its targets and clearest genes."""
    ax = axes_or_new(ax, (7, 5.5))
    values = values[np.isfinite(errors)]
    sizes = (values / errors[values.index]).abs()
    heights = pd.Series(-statistics.log10_p_values(sizes.to_numpy()), sizes.index)
    is_target = values.index.isin(targets)
    cutoff = statistics.responder_cutoffs(sizes.to_numpy()[None], ~is_target[None])[0]
    responds = (sizes >= cutoff) & ~is_target
    falls, rises = effect_colours(direction)
    for kept, colour, name in (
        (~responds & ~is_target, _UNCHANGED, "no clear change"),
        (responds & (values < 0), falls, "lowered"),
        (responds & (values > 0), rises, "raised"),
    ):
        label = f"{kept.sum():,} {name}"
        ax.scatter(
            values[kept], heights[kept], s=12, color=colour, linewidths=0, label=label, rasterized=True
        )
    if is_target.any():
        ax.scatter(values[is_target], heights[is_target], s=28, color="black", marker="D", label="own target")
    # A few very small p-values would press all other genes onto the axis.
    ax.set_yscale("function", functions=(lambda y: np.sign(y) * np.sqrt(np.abs(y)), lambda y: y * np.abs(y)))
    top, reach = max([3, *heights]) * 1.15, (max([0, *values.abs()]) or 1) * 1.15
    ticks = [0, *(step * 10**power for power in range(12) for step in (1, 3))]
    ax.set_yticks([tick for tick in ticks if not tick or top / 400 < tick <= top])
    ax.set(xlim=(-reach, reach), ylim=(0, top), ylabel="−log10 p (square-root scale)")
    ax.set_xlabel(unit, parse_math=False)
    ax.set_title(title, loc="left", parse_math=False)
    ax.spines[["top", "right"]].set_visible(False)
    key = f"at a false discovery rate of {statistics.RESPONSE_FDR:.0%}"
    ax.legend(
        title=key,
        loc="upper center",
        bbox_to_anchor=(0.5, -0.12),
        ncols=4,
        frameon=False,
        fontsize=9,
        title_fontsize=9,
        columnspacing=1,
        handletextpad=0.1,
    )
    named = [*values.index[is_target], *sizes[responds].nlargest(_MOST_LABELS).index]
    _name_points(ax, {gene: (values[gene], heights[gene]) for gene in named})
    return ax


def _clustered(rows: np.ndarray) -> np.ndarray:
    """Return the order of the rows by average linkage of their directions."""
    if len(rows) < 3:
        return np.arange(len(rows))
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    distances = pdist(rows / np.where(lengths > 0, lengths, 1))
    return hierarchy.leaves_list(hierarchy.linkage(distances, "average", optimal_ordering=True))


def _name_points(ax: "Axes", points: dict[str, tuple[float, float]]) -> None:
    """Write each name beside its point, in order, unless it would cover another name or named point."""
    from matplotlib.patheffects import withStroke

    ax.figure.canvas.figure.draw_without_rendering()  # settles the layout
    taken: list = []
    places = ax.transData.transform(np.reshape(list(points.values()), (-1, 2)))
    for name, point in points.items():
        for side in np.array([1, -1]) * (1 if point[0] > 0 else -1):
            label = ax.annotate(
                legible(name),
                point,
                xytext=(5 * side, 0),
                textcoords="offset points",
                ha="left" if side > 0 else "right",
                va="center",
                size=8,
                parse_math=False,
                in_layout=False,
                path_effects=[withStroke(linewidth=2, foreground="white")],
            )
            box = label.get_window_extent()
            inside = ax.bbox.containsx(box.x0) and ax.bbox.containsx(box.x1)
            if inside and not box.count_overlaps(taken) and not box.count_contains(places):
                taken.append(box)
                break
            label.remove()

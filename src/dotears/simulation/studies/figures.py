"""The studies' figures. A fit that did not finish is counted where its mark would have been."""

import math

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator, PercentFormatter, StrMethodFormatter

from dotears._support.worker import FINISHED
from dotears.analyses import style
from dotears.methods.registry import METHODS, OURS
from dotears.simulation.studies.catalogue import STUDIES

_LABELS = {
    "shd": "SHD (lower is better)",
    "l1_distance": "ℓ1 distance",
    "precision": "Precision",
    "recall": "Recall",
    "seconds": "CPU seconds",
    "memory_mb": "Peak memory added, MB",
    "area": "Area under the directed precision-recall curve",
}
_SHARES = ("precision", "recall", "area")
_COLUMNS = 4


@style.house_style()
def study_figures(study: str, fits: pd.DataFrame) -> dict[str, Figure]:
    """Return the figures by file name, from one study's rows of the table of fits."""
    title = STUDIES[study].title
    if fits["weight"].notna().all():
        shapes = dict(list(fits.groupby("variant", sort=False)))
        if len(shapes) == 1:
            return {study: _turning(title, fits)}
        return {f"{study}-{shape}": _turning(f"{title}, {shape}", rows) for shape, rows in shapes.items()}
    if STUDIES[study].sweep:
        return {study: _lines(title, fits, fits["threshold"], "Threshold")}
    if study.startswith("soft-knockdowns"):
        share = fits["variant"].str.removeprefix("π = ").astype(float)
        main = _lines(title, fits, share, "π, which is 0 for a hard knockdown")
    else:
        main = _by_setting(title, fits, STUDIES[study].score)
    return {study: main, f"{study}-metrics": _by_metric(title, fits)}


def _turning(title: str, fits: pd.DataFrame) -> Figure:
    methods = dict(list(fits.groupby("method", sort=False)))
    figure, axes = _panels(len(methods), 1.55)
    weights, ratios = np.unique(fits["weight"]), np.unique(fits["ratio"])
    colours = ScalarMappable(Normalize(0, 1), colormaps["Blues"].with_extremes(bad=style.MUTED))
    half_step = np.diff(weights).mean() / 2 if len(weights) > 1 else 0.05
    extent = (weights[0] - half_step, weights[-1] + half_step, -0.5, len(ratios) - 0.5)
    for ax, (method, rows) in zip(axes, methods.items(), strict=True):
        right = (rows["shd"] == 0).astype(float).where(rows["status"] == FINISHED)
        shares = right.groupby([rows["ratio"], rows["weight"]]).mean().unstack().to_numpy()
        ax.imshow(shares, colours.cmap, vmin=0, vmax=1, aspect="auto", origin="lower", extent=extent)
        steps = np.arange(len(ratios) + 1) - 0.5
        turns = np.sqrt(1 - 1 / ratios)
        ax.stairs(turns, steps, orientation="horizontal", baseline=None, color=style.ORANGE, linewidth=1.8)
        ax.set(xlim=extent[:2], yticks=range(len(ratios)), yticklabels=[f"{ratio:g}" for ratio in ratios])
        ax.set_title(f"{method}\n{_account(rows, separator=chr(10))}", fontsize=8.5)
    figure.colorbar(colours, ax=axes, format=PercentFormatter(1), label="Exactly right", aspect=35)
    _caption(figure, title, "Weight w. Orange: sqrt(1 − 1/γ). Grey: no fit finished", "Noise ratio γ")
    return figure


def _lines(title: str, fits: pd.DataFrame, along: pd.Series, label: str) -> Figure:
    settings = dict(list(fits.groupby("setting", sort=False)))
    figure, axes = _panels(len(settings), 2.3, extra=0.9)
    looks = style.method_styles(list(fits["method"].unique()))
    # A sweep lists each fit once for every threshold.
    once = fits[fits["threshold_share"].fillna(0) == 0]
    accounts = {method: _account(rows) for method, rows in once.groupby("method")}
    for ax, (setting, rows) in zip(axes, settings.items(), strict=True):
        for method, own in rows.groupby("method", sort=False):
            means = own["shd"].groupby(along).mean()
            ax.plot(means.index, means, markersize=3, label=f"{method}: {accounts[method]}", **looks[method])
        _scale(ax, "y", "shd", fits["shd"])
        ax.set_title(setting, fontsize=9.5)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, fontsize=8)
    for ax in axes[-_COLUMNS:]:
        ax.set_xlabel(label.split(",")[0])
    _caption(figure, f"{title}, by {label[0].lower()}{label[1:]}", "", "Mean SHD (lower is better)")
    return figure


def _by_setting(title: str, fits: pd.DataFrame, score: str) -> Figure:
    settings = dict(list(fits.groupby(["variant", "setting"], sort=False)))
    methods = _ranked(fits, score)
    figure, axes = _panels(len(settings), 0.7 + 0.19 * len(methods))
    for place, (ax, (names, rows)) in enumerate(zip(axes, settings.items(), strict=True)):
        _strips(ax, rows, methods, score, fits[score])
        ax.set_title("\n".join(name for name in dict.fromkeys(names) if name != "all"), fontsize=9.5)
        ax.tick_params(labelleft=place % _COLUMNS == 0)
    _caption(figure, title, f"{_LABELS[score]}. A dot is a draw and a bar is their mean", "")
    return figure


def _by_metric(title: str, fits: pd.DataFrame) -> Figure:
    methods = _ranked(fits, "shd")
    figure, axes = _panels(6, 0.8 + 0.19 * len(methods), columns=3)
    for place, (ax, score) in enumerate(zip(axes, _LABELS, strict=False)):
        _strips(ax, fits, methods, score, fits[score])
        ax.set_title(_LABELS[score], fontsize=9.5)
        ax.tick_params(labelleft=place % 3 == 0)
    _caption(figure, f"{title}, all settings", "A dot is a fit and a bar is their mean", "")
    return figure


def _strips(ax: Axes, fits: pd.DataFrame, methods: list[str], score: str, all_values: pd.Series) -> None:
    looks = style.method_styles(OURS)
    for place, method in enumerate(methods):
        rows = fits[fits["method"] == method]
        values = rows[score].dropna()
        colour = looks[method]["color"] if method in OURS else style.MUTED
        spread = np.linspace(-0.22, 0.22, len(values) + 2)[1:-1]
        ax.plot(values, place + spread, "o", markersize=2.6, color=colour, alpha=0.55, markeredgewidth=0)
        note = _unfinished(rows, ", ")
        if len(values):
            ax.plot(values.mean(), place, "|", markersize=10, markeredgewidth=1.8, color=colour)
        elif not note:
            note = "no weights" if not METHODS[method].weighted and score == "l1_distance" else "not defined"
        if note:
            left = values.empty or values.mean() > all_values.median()
            x, side = (0.02, "left") if left else (0.98, "right")
            ax.text(x, place, note, transform=ax.get_yaxis_transform(), size=6.5, ha=side, va="center")
    ax.set(yticks=range(len(methods)), yticklabels=methods, ylim=(len(methods) - 0.5, -0.5))
    _scale(ax, "x", score, all_values)


def _scale(ax: Axes, axis: str, score: str, values: pd.Series) -> None:
    """Give every panel the same scale: logarithmic but for a linear stretch around zero."""
    if score in _SHARES:
        ax.set(**{f"{axis}lim": (-0.04, 1.04)})
        return
    unit = 0.01 if score == "seconds" else 1.0
    getattr(ax, f"set_{axis}scale")("symlog", linthresh=unit, linscale=0.5)
    ax.set(**{f"{axis}lim": (-0.3 * unit, 1.5 * max([10 * unit, *values.dropna()]))})
    getattr(ax, f"{axis}axis").set(major_formatter=StrMethodFormatter("{x:g}"), minor_locator=NullLocator())


def _ranked(fits: pd.DataFrame, score: str) -> list[str]:
    return list(fits.groupby("method")[score].mean().sort_values(ascending=score == "shd").index)


def _account(fits: pd.DataFrame, separator: str = ", ") -> str:
    finished = f"{(fits['status'] == FINISHED).sum():,} fits"
    return separator.join(filter(None, [finished, _unfinished(fits, separator)]))


def _unfinished(fits: pd.DataFrame, separator: str) -> str:
    counts = fits.loc[fits["status"] != FINISHED, "status"].value_counts()
    return separator.join(f"{count:,} {status}" for status, count in counts.items())


def _panels(
    count: int, height: float, columns: int = _COLUMNS, extra: float = 0
) -> tuple[Figure, list[Axes]]:
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = style.new_figure(
        max(6.5, 1.4 + 2.15 * columns + 2.15 * (columns == 3)), 0.7 + extra + height * rows
    )
    return figure, [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def _caption(figure: Figure, title: str, below: str, beside: str) -> None:
    figure.suptitle(title, x=0.01, ha="left", fontsize=12)
    if below:
        figure.supxlabel(below, fontsize=9.5)
    if beside:
        figure.supylabel(beside, fontsize=9.5)

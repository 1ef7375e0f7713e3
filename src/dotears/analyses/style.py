"""How every figure looks, and how it becomes files."""

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import cycle
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from dotears.methods.registry import OURS, RIVALS

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
BLUE, VERMILION, GREEN, ORANGE, SKY, PURPLE = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#56B4E9", "#CC79A7"
INK, MUTED, GREY, FAINT = "#1C2530", "#55606B", "#8A949E", "#C9D0D6"
PALETTE = (BLUE, VERMILION, GREEN, ORANGE, SKY, PURPLE, INK)
CHANCE: dict[str, Any] = {"color": MUTED, "linestyle": (0, (4, 3)), "linewidth": 1.1}
SIMULATED = "Simulated data"

_MARKERS = "osD^vPX"
_LINES = ("-", (0, (1, 1.2)), (0, (5, 1.5, 1, 1.5)))
_SETTINGS: dict[str, Any] = {
    "font.size": 9.5,
    "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],
    "text.color": INK,
    "axes.titlesize": 10.5,
    "axes.titlelocation": "left",
    "axes.labelcolor": INK,
    "axes.edgecolor": MUTED,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": cycler(color=list(PALETTE)),
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "ytick.labelcolor": INK,
    "xtick.labelcolor": INK,
    "legend.frameon": False,
    "savefig.dpi": 160,
    "svg.fonttype": "none",  # labels can be edited and searched
    "svg.hashsalt": "dotears",  # the same figure gives the same bytes
}


@contextmanager
def house_style() -> Iterator[None]:
    """Use our settings in place of the user's until the block ends. Also a decorator: `@house_style()`."""
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        # A name in another script draws as boxes in the PNG, and whole in the SVG.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def new_figure(width: float, height: float) -> Figure:
    """Return a figure of this many inches that pyplot does not know of. Call it inside `house_style`."""
    return Figure(figsize=(width, height), layout="constrained")


def plain(text: object) -> str:
    """Return text that matplotlib prints as it is, where a pair of dollar signs would start a formula."""
    return str(text).replace("$", r"\$")


def method_styles(methods: Sequence[str]) -> dict[str, dict[str, Any]]:
    """Return `color`, `linestyle` and `marker` by method. Ours and their rivals always look the same."""
    ordered = list(dict.fromkeys([*OURS, *RIVALS, *methods]))
    lines = (line for line in cycle(_LINES) for _ in PALETTE)
    # A colour that comes round again gets another marker too: a legend's short line hardly shows its dashes.
    markers = (_MARKERS[(place + place // len(PALETTE)) % len(_MARKERS)] for place in range(len(ordered)))
    looks = zip(ordered, cycle(PALETTE), lines, markers)
    styles = {name: {"color": c, "linestyle": line, "marker": marker} for name, c, line, marker in looks}
    return {name: styles[name] for name in methods}


def say_instead(ax: Axes, text: str) -> None:
    """Fill a panel with the reason that it has nothing to show."""
    ax.text(0.5, 0.5, plain(text), transform=ax.transAxes, ha="center", va="center", color=MUTED)
    ax.set(xticks=[], yticks=[])
    ax.spines[:].set(visible=True, color=FAINT)


@house_style()
def figure_files(figure: Figure, name: str, *, simulated: bool) -> dict[str, bytes]:
    """Return `NAME.png` and `NAME.svg`. A figure of simulated data gets a strip on top that says so."""
    if simulated:
        _label_as_simulated(figure)
    files = {}
    for kind, metadata in (("png", {"Software": None}), ("svg", {"Date": None, "Creator": None})):
        buffer = io.BytesIO()
        figure.savefig(buffer, format=kind, metadata=metadata)
        files[f"{name}.{kind}"] = buffer.getvalue()
        figure.set_layout_engine("none")  # laying out is half the cost, and is done
    return files


def _label_as_simulated(figure: Figure) -> None:
    """Put the label above the canvas's old top, so that it covers nothing."""
    width, height = figure.get_size_inches()
    strip = 0.24
    figure.set_size_inches(width, height + strip)
    if engine := figure.get_layout_engine():
        engine.set(rect=(0, 0, 1, height / (height + strip)))  # type: ignore[call-arg]
    box = {"boxstyle": "round,pad=0.25", "facecolor": "#FCEFD0", "edgecolor": "none"}
    top = 1 - 0.06 / (height + strip)
    figure.text(1 - 0.08 / width, top, SIMULATED, ha="right", va="top", size=8.5, color="#6B4700", bbox=box)

"""What the pictures of networks and of effects share. matplotlib loads only when something is drawn."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes

RAISES, LOWERS, UNSIGNED = "#0072B2", "#D55E00", "#55606B"
_MOST_LETTERS = 32


def legible(name: object) -> str:
    """Return a name cut to fit a figure, without the control characters that an SVG may not hold."""
    text = "".join(letter if letter.isprintable() else "\N{REPLACEMENT CHARACTER}" for letter in str(name))
    return text if len(text) <= _MOST_LETTERS else f"{text[: _MOST_LETTERS - 1]}…"


def effect_colours(direction: str | None) -> tuple[str, str]:
    """Return the colours of a fall and of a rise: those of the edges that would explain them."""
    return (LOWERS, RAISES) if direction == "up" else (RAISES, LOWERS)


def axes_or_new(ax: "Axes | None", inches: tuple[float, float]) -> "Axes":
    """Return these axes, or those of a new figure of this size."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=inches, layout="constrained")[1]

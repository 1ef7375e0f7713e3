"""What `kedro viz` shows of a dataset: a picture or a table, under a line that names the run."""

import base64
import html
import io
import textwrap
from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd
from kedro_datasets._typing import HTMLPreview, ImagePreview
from matplotlib.figure import Figure

from dotears.analyses.held_out.fits import NoFit
from dotears.analyses.record import NotApplicable
from dotears.analyses.registry import ANALYSES
from dotears.analyses.style import house_style, new_figure
from dotears.evidence.links import Links
from dotears.study.data import SelectedCells, StudyEffects
from dotears.study.fits import MethodFits, StudyNetworks

_ROWS, _COLUMNS, _CHARACTERS = 20, 12, 200


def of_value(dataset: str, value: Any, caption: str) -> Callable[[], Any]:
    """Return the function that gives a value's preview. `kedro viz` reads its kind from the annotation."""
    with house_style():
        shown = _shown(dataset, value)
    if isinstance(shown, Figure):
        figure = shown

        def picture() -> ImagePreview:
            return _picture(figure, caption)

        return picture
    if isinstance(shown, Mapping):
        shown = pd.DataFrame(
            {"name": list(shown), "value": [str(one)[:_CHARACTERS] for one in shown.values()]}
        )
    table = shown.iloc[:_ROWS, :_COLUMNS].to_html(
        index=False, na_rep="", float_format="{:.3g}".format, border=0
    )
    return of_text(caption, table)


def of_text(text: str, markup: str = "") -> Callable[[], HTMLPreview]:
    """Return the function that gives a sentence as a preview, with any markup after it."""

    def page() -> HTMLPreview:
        return HTMLPreview(f"<p>{html.escape(text)}</p>{markup}")

    return page


def _shown(dataset: str, value: Any) -> Figure | pd.DataFrame | Mapping[str, Any]:
    analysis = next((one for one in ANALYSES if dataset == f"analyses.{one.name}"), None)
    match value:
        case NotApplicable():
            return {"left out": value.cause or "This screen lacks the data for it."}
        case _ if analysis:
            return analysis.preview(value)
        case StudyEffects():
            return _drawn(value.whole.plot_heatmap)
        case StudyNetworks():
            return _drawn(value.chosen.plot)
        case SelectedCells():
            return value.summary
        case Links():
            return {"unavailable": value.unavailable} if value.unavailable else value.pairs
        case dict() if all(isinstance(fits, MethodFits) for fits in value.values()):
            whole = {name: fits.whole for name, fits in value.items()}
            fitted = {name: fit if isinstance(fit, NoFit) else fit.load() for name, fit in whole.items()}
            networks = [fit for fit in fitted.values() if not isinstance(fit, NoFit)]
            return _drawn(networks[0].plot) if len(networks) == len(fitted) == 1 else fitted
        case pd.DataFrame() | Mapping():
            return value
    return getattr(value, "__dict__", None) or {"value": value}


def _drawn(plot: Callable[..., object]) -> Figure:
    figure = new_figure(7, 7)
    plot(ax=figure.add_subplot())
    return figure


@house_style()
def _picture(figure: Figure, caption: str) -> ImagePreview:
    lines = textwrap.fill(caption, int(14 * figure.get_figwidth()))
    figure.text(0.01, 1.01, lines, fontsize=9, va="bottom", parse_math=False)
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=130, bbox_inches="tight")
    return ImagePreview(base64.b64encode(picture.getvalue()).decode())

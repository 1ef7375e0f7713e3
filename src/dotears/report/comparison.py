"""The page of `dotears compare`."""

import base64

from dotears._support.wording import listed
from dotears.analyses.comparison import Comparison
from dotears.analyses.conditions import comparison_blocks, comparison_figures
from dotears.analyses.style import figure_files, house_style
from dotears.report.page import render_page


def comparison_title(comparison: Comparison) -> str:
    """Return a title such as "Comparison of day 2 and day 5"."""
    return f"Comparison of {listed(list(comparison.names.values()))}"


@house_style()
def comparison_page(comparison: Comparison) -> bytes:
    """Return the page, which holds its figures and has no scripts."""
    drawn = {
        name: figure_files(figure, name, simulated=comparison.simulated)[f"{name}.svg"]
        for name, figure in comparison_figures(comparison).items()
    }
    return render_page(
        "comparison.html",
        title=comparison_title(comparison),
        simulated=comparison.simulated,
        parts=list(comparison_blocks(comparison)),
        pictures={
            name: f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}" for name, svg in drawn.items()
        },
    )

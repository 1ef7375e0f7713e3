"""What `kedro viz` shows of a dataset."""

import base64
import io
import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
from kedro_datasets._typing import ImagePreview, TablePreview

__all__ = ["ImagePreview", "TablePreview", "figures_preview", "picture_preview", "table_preview"]

_ROWS = 20
_INCHES, _PIXELS = 8, 960  # the width of a picture


def table_preview(data: pd.DataFrame | Mapping[str, Any] | list[Any]) -> TablePreview:
    """Return the first rows of a table, or the first entries of a mapping or a list."""
    if isinstance(data, Mapping):
        data = pd.DataFrame({"name": list(data), "value": [str(value)[:200] for value in data.values()]})
    return TablePreview(
        json.loads(pd.DataFrame(data).head(_ROWS).to_json(orient="split", double_precision=4))
    )


def picture_preview(draw: Callable[[Any], object]) -> ImagePreview:
    """Return the picture that a function draws on matplotlib's axes."""
    from matplotlib.figure import Figure

    figure, picture = Figure(figsize=(_INCHES, _INCHES), layout="constrained"), io.BytesIO()
    draw(figure.add_subplot())
    figure.savefig(picture, format="png", dpi=_PIXELS / _INCHES)
    return _encoded(picture)


def figures_preview(files: list[Path]) -> ImagePreview:
    """Return the pictures in these files, one below the other."""
    from PIL import Image, ImageOps

    panels = [ImageOps.contain(Image.open(file), (_PIXELS, _PIXELS)) for file in files]
    sheet = Image.new("RGB", (_PIXELS, max(1, sum(panel.height for panel in panels))), "white")
    top, picture = 0, io.BytesIO()
    for panel in panels:
        sheet.paste(panel, (0, top))
        top += panel.height
    sheet.save(picture, "png", compress_level=1)
    return _encoded(picture)


def _encoded(picture: io.BytesIO) -> ImagePreview:
    return ImagePreview(base64.b64encode(picture.getvalue()).decode())

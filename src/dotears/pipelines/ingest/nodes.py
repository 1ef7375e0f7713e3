"""The nodes of the pipeline `ingest`."""

from typing import Any

from dotears.study.input_files import EffectsTable, ScreenFiles


def locate_screen(screen: ScreenFiles | None, table: EffectsTable | None) -> dict[str, Any]:
    """Return the name, the files and the fingerprints of the screen, or of the table in its place."""
    return vars(screen or table)

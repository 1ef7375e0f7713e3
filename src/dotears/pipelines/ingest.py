"""Finds the screen: the user's file, a download, or the simulated example."""

import filecmp
import logging
import os
import tempfile
from dataclasses import replace
from pathlib import Path

from kedro.pipeline import Pipeline

from dotears._support.atomic import write_all
from dotears._support.errors import InputError
from dotears._support.fingerprint import content_fingerprint, digest, file_state
from dotears.study.data import ScreenSource
from dotears.study.run import step

log = logging.getLogger(__name__)


def create_pipeline() -> Pipeline:
    """Return the pipeline `ingest`."""
    inputs = ["screen", "params:raw_folder", "params:cache"]
    return Pipeline(
        [step(ingest, inputs, "screen_files", name="read.ingest", pipeline="ingest", reuse=False)]
    )


def ingest(screen: ScreenSource, raw_folder: str, cache: str) -> ScreenSource:
    """Find the input files, download or simulate them if need be, and fingerprint them."""
    if named := screen.file or screen.effects:
        first, *others = named if isinstance(named, list) else [named]
        screen = replace(screen, name=Path(str(first)).name + f" and {len(others)} more" * bool(others))
    elif screen.download:
        from dotears.io.download.replogle import fetch_screen

        file, normalised = map(str, fetch_screen(screen.download, Path(raw_folder), Path(cache)))
        screen = replace(screen, name=screen.download, file=file, normalised_file=normalised)
    else:
        log.info("No file was named, so this is the SIMULATED example: its genes are made up")
        file = str(_write_example(Path(raw_folder) / "simulated.h5ad"))
        screen = replace(screen, name="Simulated example", file=file)
    fingerprints: dict[str, str] = {}
    states: list[object] = []
    for role, paths in screen.paths().items():
        for path in paths:
            if not os.path.exists(path):  # noqa: PTH110 (Path's raises on a name that is too long)
                raise InputError(f"There is no file {path}. Check the path.")
        each = [content_fingerprint(path) for path in paths]
        fingerprints[role] = each[0] if len(each) == 1 else digest(*each)
        states += map(file_state, paths)
    return replace(screen, fingerprints=fingerprints, state=digest(states))


def _write_example(path: Path) -> Path:
    """Write the example, but leave a file that is up to date, so that what was made from it still holds."""
    from dotears.simulation.generators.example import example_screen

    with tempfile.TemporaryDirectory() as folder:
        fresh = Path(folder) / path.name
        example_screen(extended=True).write_h5ad(fresh)
        if not (path.exists() and filecmp.cmp(fresh, path, shallow=False)):
            write_all({path: fresh})
    return path

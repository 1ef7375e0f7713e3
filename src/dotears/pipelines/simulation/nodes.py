"""The nodes of the pipeline `simulation`. Every run loads them, so they import the studies late."""

from typing import Any

import pandas as pd

from dotears.simulation.studies.options import SimulationOptions
from dotears.study.cache import Cache


def run_studies(options: SimulationOptions, cache: Cache) -> pd.DataFrame:
    """Fit each method to each simulated screen, and score it against the truth."""
    from dotears.simulation.studies.grid import run_grid

    return run_grid(options, cache.folder / "simulation")


def summarise_studies(fits: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Return the mean scores of each method in each setting, and the numbers for MLflow."""
    from dotears.simulation.studies.summary import headline_metrics, summarise

    summary = summarise(fits)
    return summary, headline_metrics(summary)


def write_studies(fits: pd.DataFrame, summary: pd.DataFrame) -> dict[str, bytes]:
    """Return the studies' tables and figures as files."""
    from dotears.simulation.studies.results import result_files

    return result_files(fits, summary)

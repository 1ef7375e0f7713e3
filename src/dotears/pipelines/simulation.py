"""The simulation studies. Every run loads this module, so it imports them late."""

from collections.abc import Callable
from pathlib import Path

import pandas as pd
from kedro.pipeline import Pipeline

from dotears.simulation.studies.options import SimulationOptions
from dotears.study.run import step
from dotears.study.tracking import LoggedRun


def create_pipeline() -> Pipeline:
    """Return the pipeline `simulation`."""
    nodes: list[tuple[Callable, list[str], str]] = [
        (run_studies, ["params:simulation", "params:cache"], "simulation_fits"),
        (summarise_studies, ["simulation_fits"], "simulation_summary"),
        (write_studies, ["simulation_fits", "simulation_summary"], "simulation_results"),
        (log_studies, ["simulation_results", "simulation_summary", "params:simulation"], "simulation_run"),
    ]
    return Pipeline(
        [step(*node, name=node[0].__name__, pipeline="simulation", reuse=False) for node in nodes]
    )


def run_studies(options: SimulationOptions, cache: str) -> pd.DataFrame:
    """Fit each method to each simulated screen, and score it against the truth."""
    from dotears.simulation.studies.grid import run_grid

    return run_grid(options, Path(cache) / "simulation")


def summarise_studies(fits: pd.DataFrame) -> pd.DataFrame:
    """Return the mean scores of each method in each setting."""
    from dotears.simulation.studies.summary import summarise

    return summarise(fits)


def write_studies(fits: pd.DataFrame, summary: pd.DataFrame) -> dict[str, bytes]:
    """Make the studies' tables and figures."""
    from dotears.simulation.studies.results import result_files

    return result_files(fits, summary)


def log_studies(files: dict[str, Path], summary: pd.DataFrame, options: SimulationOptions) -> LoggedRun:
    """Log the parameters, each method's scores and the files to MLflow."""
    from dotears.simulation.studies.summary import headline_metrics

    parameters, metrics = {"simulation": vars(options)}, headline_metrics(summary)
    return LoggedRun("simulation", "simulation studies", parameters, metrics, files=files, simulated=True)

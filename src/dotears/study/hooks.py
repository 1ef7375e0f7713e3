"""What happens around a `kedro run`."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click
from kedro.framework.hooks import hook_impl
from kedro.framework.project import pipelines
from kedro.io import CatalogProtocol
from kedro.pipeline import Pipeline

from dotears._support.errors import InputError
from dotears.study.context import StudyContext
from dotears.study.last_words import last_words, short_path
from dotears.study.run import Run, running, store_in


class StudyHooks:
    """Begins and ends the `Run` that the nodes and datasets share."""

    def __init__(self) -> None:
        self._held = ExitStack()

    @hook_impl
    def after_context_created(self, context: StudyContext) -> None:
        """Keep the completed parameters."""
        self._parameters = context.parameters

    @hook_impl
    def before_pipeline_run(
        self, run_params: dict[str, Any], pipeline: Pipeline, catalog: CatalogProtocol
    ) -> None:
        """Begin the run."""
        if any(name in run_params["runner"] for name in ("ThreadRunner", "ParallelRunner")):
            raise InputError(
                "The study needs Kedro's SequentialRunner, since its steps use every core themselves. Leave "
                "--runner out, and name a Dask `scheduler` for more machines."
            )
        self._held.close()  # Kedro calls no hook on Ctrl-C
        graph = Pipeline(list({node for each in pipelines.values() for node in each.nodes}))
        run = Run(self._parameters, graph, catalog, store_in(self._parameters["cache"]), leaves_notes=True)
        self._held.enter_context(running(run, pipeline))

    @hook_impl
    def after_pipeline_run(self, pipeline: Pipeline, catalog: CatalogProtocol) -> None:
        """End the run, and print the verdict if it made one."""
        with self._held:
            if "results" in pipeline.all_outputs():
                closing = last_words(Path(self._parameters["results"]))
            elif "simulation_results" in pipeline.all_outputs():
                closing = f"Where to look:\n  {short_path(catalog['simulation_results'].filepath)}"
            else:
                closing = "This was a part of the study, which leaves the results and MLflow as they were."
        click.echo(closing)

    @hook_impl
    def on_pipeline_error(self) -> None:
        """End the run."""
        self._held.close()

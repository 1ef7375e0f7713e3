"""What a run holds from start to end: its screen's folders, and the Dask client if there is one."""

import logging
import os
from contextlib import ExitStack
from typing import Any

from kedro.framework.hooks import hook_impl
from kedro.io import CatalogProtocol
from kedro.pipeline import Pipeline

from dotears._support import parallel
from dotears._support.atomic import PARTIAL
from dotears._support.fingerprint import digest
from dotears._support.locks import holding
from dotears.study.context import ScreenContext
from dotears.study.datasets.results import FolderDataset


class _Once(logging.Filter):
    """Lets each of our own messages pass once, and those of other libraries always."""

    def __init__(self) -> None:
        super().__init__("dotears")
        self._said: set[str] = set()

    def filter(self, record: logging.LogRecord) -> bool:
        message = record.getMessage()
        is_new = message not in self._said
        self._said.add(message)
        return is_new or not super().filter(record)


class ResourceHooks:
    """Takes the resources before a run, and gives them back however it ends."""

    def __init__(self) -> None:
        self._held = ExitStack()

    @hook_impl
    def after_context_created(self, context: ScreenContext) -> None:
        """Keep the context, which names the folders and the scheduler."""
        self._context = context

    @hook_impl
    def before_pipeline_run(
        self, run_params: dict[str, Any], pipeline: Pipeline, catalog: CatalogProtocol
    ) -> None:
        """Lock the screen's folders, shield the inputs from the results, and connect to the scheduler."""
        self._held.close()
        self._say_things_once()
        # The simulation studies touch no screen's folders.
        if run_params["pipeline_names"] != ["simulation"]:
            self._hold_folders()
        for dataset in map(catalog.get, pipeline.all_outputs()):
            if isinstance(dataset, FolderDataset):
                dataset.spare(self._context.input_files)
        self._held.enter_context(parallel.on(self._context.parameters["scheduler"]))

    @hook_impl
    def after_pipeline_run(self) -> None:
        """Give everything back."""
        self._held.close()

    @hook_impl
    def on_pipeline_error(self) -> None:
        """Give everything back."""
        self._held.close()

    def _say_things_once(self) -> None:
        """Drop repeated lines. Several steps read the screen, and each half repeats a method's warnings."""
        for handler in logging.getLogger().handlers:
            once = _Once()
            handler.addFilter(once)
            self._held.callback(handler.removeFilter, once)

    def _hold_folders(self) -> None:
        """Lock out other runs on this screen or into these results, whose files would mix with this one's."""
        context = self._context
        self._held.enter_context(holding(context.work_folder / ".lock", "using this screen"))
        results = digest(os.path.realpath(context.parameters["results"]))
        lock = context.work_folder.with_name(f".results-{results}.lock")
        self._held.enter_context(holding(lock, "writing to the same results"))
        for folder in (context.project_path / "data").glob(f"0[2-7]_*/{context.screen_name}"):
            for left_by_a_killed_run in folder.rglob(f"{PARTIAL}*"):
                left_by_a_killed_run.unlink()

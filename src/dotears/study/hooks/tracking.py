"""One MLflow run for each Kedro run, in a SQLite file at the project's root."""

import atexit
from pathlib import Path
from typing import Any

from kedro.framework.hooks import hook_impl
from kedro.io import CatalogProtocol

from dotears.methods.registry import find_method
from dotears.methods.settings import FitSettings
from dotears.study.cache import Cache
from dotears.study.context import EXAMPLE, ScreenContext
from dotears.study.datasets.results import FolderDataset
from dotears.study.tracking.runs import TrackedRun

# The study's own datasets. Any other can ask with `metadata: {mlflow: metrics}` in the catalog.
_LOGGED_AS = {
    "metrics": "metrics",
    "simulation_metrics": "metrics",
    "screen_files": "fingerprints",
    "network": "method",
}


class TrackingHooks:
    """Logs the parameters, each `FolderDataset`, and the numbers in the datasets that hold metrics."""

    @hook_impl
    def after_context_created(self, context: ScreenContext) -> None:
        """Keep the context, which has the completed parameters."""
        self._context = context

    @hook_impl
    def before_pipeline_run(self, run_params: dict[str, Any], catalog: CatalogProtocol) -> None:
        """Begin the run, and log its parameters."""
        context, parameters = self._context, self._context.parameters
        names = [name for name in run_params["pipeline_names"] or [] if name != "__default__"]
        is_simulation = names == ["simulation"]
        self._catalog = catalog
        self._run = TrackedRun(
            context.project_path,
            "simulation" if is_simulation else "validation",
            "simulation studies" if is_simulation else self._name(parameters["method"]),
            Cache(Path(parameters["cache"])),
        )
        atexit.register(self._end, "KILLED")  # Kedro calls no hook on Ctrl-C
        self._run.tag("pipelines", ",".join(names) or "validation")
        if is_simulation or context.screen_name == EXAMPLE:
            self._run.tag("data", "simulated")
        logged = {
            name: value for name, value in parameters.items() if (name == "simulation") == is_simulation
        }
        if parameters["method"] is None:  # it depends on the screen, and MLflow lets no parameter change
            logged.pop("method", None)
        self._run.log_parameters(logged)

    @hook_impl
    def after_dataset_saved(self, dataset_name: str, data: Any) -> None:
        """Log what MLflow takes from this dataset, if anything."""
        dataset = self._catalog.get(dataset_name)
        match (getattr(dataset, "metadata", None) or {}).get("mlflow", _LOGGED_AS.get(dataset_name)):
            case "metrics":
                self._run.log_metrics(data)
            case "fingerprints":
                self._run.log_parameters({"fingerprint": data["fingerprints"]})
            case "method":
                self._run.log_parameters({"method": data.method})
                self._run.rename(self._name(data.method))
        if isinstance(dataset, FolderDataset):
            self._run.log_files(dataset.path, data)

    @hook_impl
    def after_pipeline_run(self) -> None:
        """End the run."""
        self._end("FINISHED")

    @hook_impl
    def on_pipeline_error(self, error: Exception) -> None:
        """End the run with its error."""
        self._run.tag("error", str(error))
        self._end("FAILED")

    def _end(self, status: str) -> None:
        atexit.unregister(self._end)
        self._run.end(status)

    def _name(self, method: str | None) -> str:
        """Return the screen, the method, its λ if it has one, and its settings that are not the defaults."""
        if method is None:
            return self._context.screen_name
        usual = vars(FitSettings())
        used = find_method(method).settings_used(FitSettings(**self._context.parameters["fit"]))
        shown = [
            f"{name}={Path(value).name if isinstance(value, str) else value}"
            for name, value in used.items()
            if name == "l1" or value != usual.get(name)
        ]
        return " ".join([self._context.screen_name, method, *shown])

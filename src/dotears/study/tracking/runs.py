"""One run in the MLflow log. A log that fails costs the user a warning, and never the results."""

import logging
import math
import re
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from numbers import Real
from pathlib import Path
from typing import Any

from dotears import __version__
from dotears._support.errors import InputError
from dotears._support.fingerprint import digest
from dotears.study.cache import Cache
from dotears.study.tracking.database import ARTEFACTS, DATABASE, open_client

log = logging.getLogger(__name__)

_LONGEST_KEY, _LONGEST_VALUE = 250, 6000  # MLflow's limits
_LARGEST_COPY_BYTES = 10**8  # a genome-wide table of effects would otherwise be copied by every run
_OPEN_ON_THE_RUNS = {"mlflow.experimentKind": "custom_model_development"}  # not on the pages for chatbots


def log_run(
    folder: Path,
    experiment: str,
    name: str,
    parameters: Mapping[str, Any],
    metrics: Mapping[str, Any],
    files: Iterable[str] = (),
) -> None:
    """Log a finished run to the folder's mlflow.db. Mappings may be nested; `files` are in the folder."""
    run = TrackedRun(folder, experiment, name)
    run.log_parameters(parameters)
    run.log_metrics(metrics)
    run.log_files(folder, files)
    run.end("FINISHED")


class TrackedRun:
    """A run that has begun. After the log's first failure, its methods do nothing."""

    def __init__(self, folder: Path, experiment: str, name: str, cache: Cache | None = None) -> None:
        self._folder, self._failed = folder, False
        with self._guarded():
            self._client = open_client(folder, cache)
            tags = {"dotears_version": __version__}
            run = self._client.create_run(self._experiment(experiment), tags=tags, run_name=_value(name))
            self._id = run.info.run_id

    def log_parameters(self, parameters: Mapping[str, Any]) -> None:
        """Log nested parameters under dotted names."""
        if not self._failed:
            from mlflow.entities import Param

            with self._guarded():
                values = [Param(key, _value(value)) for key, value in _flat(parameters).items()]
                self._client.log_batch(self._id, params=values)

    def log_metrics(self, metrics: Mapping[str, Any]) -> None:
        """Log the finite numbers among nested values, and mark the run if they say `simulated`."""
        if not self._failed:
            from mlflow.entities import Metric

            with self._guarded():
                now = int(time.time() * 1000)
                values = [
                    Metric(key, float(value), now, 0)
                    for key, value in _flat(metrics).items()
                    if isinstance(value, Real) and math.isfinite(value) and key != "format_version"
                ]
                self._client.log_batch(self._id, metrics=values)
        if metrics.get("simulated"):
            self.tag("data", "simulated")

    def log_files(self, folder: Path, names: Iterable[str]) -> None:
        """Copy these files of a folder to the run's artefacts, but for very large ones."""
        if not self._failed:
            with self._guarded():
                for name in names:
                    if (folder / name).stat().st_size <= _LARGEST_COPY_BYTES:
                        self._client.log_artifact(self._id, folder / name, name.rpartition("/")[0] or None)

    def tag(self, name: str, value: str) -> None:
        """Set one of the run's tags."""
        if not self._failed:
            with self._guarded():
                self._client.set_tag(self._id, name, _value(value))

    def rename(self, name: str) -> None:
        """Give the run another name."""
        self.tag("mlflow.runName", name)

    def end(self, status: str) -> None:
        """End the run as FINISHED, FAILED or KILLED."""
        if not self._failed:
            with self._guarded():
                self._client.set_terminated(self._id, status)

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # SQLite's, SQLAlchemy's, Alembic's, MLflow's or the disk's
            self._failed = True
            cause = f"{self._folder / DATABASE} failed: {(str(error).splitlines() or [repr(error)])[0]}"
            log.warning(
                "This run is not logged to MLflow. %s", error if isinstance(error, InputError) else cause
            )

    def _experiment(self, name: str) -> str:
        from mlflow.exceptions import MlflowException

        found = self._client.get_experiment_by_name(name)
        if found is None:
            try:
                place = (self._folder.resolve() / ARTEFACTS).as_uri()
                return self._client.create_experiment(name, place, _OPEN_ON_THE_RUNS)
            except MlflowException:
                if (found := self._client.get_experiment_by_name(name)) is None:
                    raise  # otherwise another run made it in the same moment
        if found.lifecycle_stage == "deleted":
            self._client.restore_experiment(found.experiment_id)
        return found.experiment_id


def _flat(nested: Mapping[str, Any]) -> dict[str, Any]:
    """Return the leaves under dotted keys that MLflow accepts. Names that become alike get a digest."""
    flat: dict[str, Any] = {}
    for path, value in _leaves(nested, ()):
        key = re.sub(r"[^\w.-]+", "_", ".".join(path)).lstrip(".")
        if key in flat or not 0 < len(key) <= _LONGEST_KEY:
            kept = _LONGEST_KEY // 2 - 5  # at each end, around the digest
            key = f"{key[:kept]}_{digest(path)[:8]}_{key[kept:][-kept:]}"
        flat[key] = value
    return flat


def _leaves(nested: Mapping[str, Any], above: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
    for name, value in nested.items():
        if isinstance(value, Mapping):
            yield from _leaves(value, (*above, str(name)))
        else:
            yield (*above, str(name)), value


def _value(value: Any) -> str:
    return str(value).encode(errors="backslashreplace").decode()[:_LONGEST_VALUE]

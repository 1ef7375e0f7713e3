"""The log of runs in MLflow: a file mlflow.db, with copies of the results beside it.

kedro-mlflow 2.0.3 would let a damaged log end the run, and leave a moved folder's files at their old path.
"""

import json
import logging
import math
import os
import re
import shlex
import sqlite3
import stat
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote, urlparse
from urllib.request import url2pathname

from dotears import __version__
from dotears._support.atomic import PARTIAL, write_bytes
from dotears._support.errors import InputError
from dotears._support.fingerprint import digest
from dotears._support.locks import holding
from dotears.study.store import Store

if TYPE_CHECKING:
    from mlflow import MlflowClient

log = logging.getLogger(__name__)

DATABASE = "mlflow.db"
ARTEFACTS = "data/09_tracking"
HEADLINE_VIEW = "headline"  # the view of the table of runs that `dotears mlflow` links to
_BUSY_SECONDS = 30  # how long to wait for another run's write
_LONGEST_KEY, _LONGEST_VALUE = 250, 6000  # MLflow's limits
_LARGEST_COPY_BYTES = 10**8
_OPEN_ON_THE_RUNS = {"mlflow.experimentKind": "custom_model_development"}  # not on the pages for chatbots


@dataclass(frozen=True)
class LoggedRun:
    """What MLflow keeps of a finished run. The mappings may be nested."""

    experiment: str
    name: str
    parameters: Mapping[str, Any]
    metrics: Mapping[str, Any]
    headline: Mapping[str, Any] = field(default_factory=dict)  # the metrics that are shown first
    files: Mapping[str, Path] = field(default_factory=dict)  # to copy, by their paths in the run
    simulated: bool = False
    started: float | None = None  # in seconds, as `time.time` gives them


def log_run(folder: Path, run: LoggedRun, store: Store | None = None) -> bool:
    """Log a run to the folder's mlflow.db, and return whether that worked. A failure costs only a warning."""
    try:
        _log(open_client(folder, store), folder, run)
    except Exception as error:  # SQLite's, SQLAlchemy's, Alembic's, MLflow's or the disk's
        cause = f"{folder / DATABASE} failed: {(str(error).splitlines() or [repr(error)])[0]}"
        log.warning("This run is not logged to MLflow. %s", error if isinstance(error, InputError) else cause)
        return False
    return True


def open_client(folder: Path, store: Store | None = None) -> "MlflowClient":
    """Return a client that can write to the folder's log, which is made if there is none."""
    database = folder / DATABASE
    with holding(folder / ARTEFACTS / ".lock", "opening the MLflow log"):
        if not database.exists():
            _create(database, store)
        if not _is_writable(database):
            raise InputError(f"{database} is read-only. Allow writing to it, or move it away.")
        return _checked_client(folder)


def experiments_in(folder: Path) -> dict[str, int]:
    """Return the numbers of the log's experiments that have runs, the last used first."""
    database = folder / DATABASE
    if not database.is_file():
        raise InputError(f"There is no {database}. Run a study first, or name the folder of its results.")
    _checked_client(folder)
    used = "experiments JOIN runs USING (experiment_id) WHERE experiments.lifecycle_stage = 'active'"
    found = _query(database, f"SELECT experiments.name, experiment_id FROM {used} ORDER BY start_time DESC")
    if not found:
        raise InputError(f"{database} holds no runs. Run a study first.")
    return dict(found)


def uri_of(database: Path) -> str:
    """Return the address under which MLflow opens this file."""
    return f"sqlite:///{quote(database.absolute().as_posix(), safe='/: ')}"


def _log(client: "MlflowClient", folder: Path, run: LoggedRun) -> None:
    from mlflow.entities import Metric, Param

    experiment, now = _experiment(client, folder, run.experiment), int(time.time() * 1000)
    tags = {"dotears_version": __version__} | ({"data": "simulated"} if run.simulated else {})
    started = int(run.started * 1000) if run.started else None
    run_id = client.create_run(experiment, started, tags, _text(run.name)).info.run_id
    # MLflow sorts metrics by name, and digits come first.
    headline = {f"{place}_{name}": value for place, (name, value) in enumerate(run.headline.items(), 1)}
    metrics = [
        Metric(key, float(value), now, 0)
        for key, value in _flat({**headline, **run.metrics}).items()
        if isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    ]
    client.log_batch(
        run_id, metrics, [Param(key, _text(value)) for key, value in _flat(run.parameters).items()]
    )
    for name, path in run.files.items():
        if path.stat().st_size <= _LARGEST_COPY_BYTES:
            client.log_artifact(run_id, path, name.rpartition("/")[0] or None)
    columns = [f"metrics.`{key}`" for key in _flat(headline) or [metric.key for metric in metrics[:6]]]
    view = json.dumps({"selectedColumns": columns, "orderByKey": "attributes.start_time"})
    client.set_experiment_tag(experiment, f"mlflow.sharedViewState.{HEADLINE_VIEW}", view)
    client.set_terminated(run_id)


def _experiment(client: "MlflowClient", folder: Path, name: str) -> str:
    with holding(folder / ARTEFACTS / ".lock", "opening the MLflow log"):
        found = client.get_experiment_by_name(name)
        if found is None:
            return client.create_experiment(name, (folder.resolve() / ARTEFACTS).as_uri(), _OPEN_ON_THE_RUNS)
        if found.lifecycle_stage == "deleted":
            client.restore_experiment(found.experiment_id)
        return found.experiment_id


def _import_mlflow() -> Any:
    os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"  # read when MLflow is imported
    os.environ.setdefault("MLFLOW_CONFIGURE_LOGGING", "false")
    import mlflow

    return mlflow


def _checked_client(folder: Path) -> "MlflowClient":
    """Return a client of a log that is sound and of this MLflow's version. Any other is left as it is."""
    mlflow, database = _import_mlflow(), folder / DATABASE
    if _query(database, "PRAGMA quick_check(1)") != [("ok",)]:
        raise _unusable(database, "it is damaged")
    ((revision,),) = _query(database, "SELECT max(version_num) FROM alembic_version")
    migrations = Path(mlflow.__file__).parent / "store" / "db_migrations" / "versions"
    if not any(file.name.startswith(f"{revision}_") for file in migrations.iterdir()):
        raise InputError(
            f"{database} was written by a newer MLflow than this one, which is {mlflow.__version__}. Run "
            "`pip install --upgrade mlflow`, or move the file away to begin a new log."
        )
    from mlflow.store.db.utils import _get_latest_schema_revision

    if revision != _get_latest_schema_revision():
        raise InputError(
            f"{database} was written by an older MLflow. Keep a copy of it, and run "
            f"`mlflow db upgrade {shlex.quote(uri_of(database))}`."
        )
    if _is_writable(database):
        _relocate(folder)
    return mlflow.MlflowClient(uri_of(database))


def _is_writable(database: Path) -> bool:
    """Return whether the file may be written. Its mode counts for the administrator too."""
    return os.access(database, os.W_OK) and bool(database.stat().st_mode & (stat.S_IWUSR | stat.S_IWGRP))


def _query(database: Path, statement: str, *values: object) -> list[tuple]:
    try:
        with closing(sqlite3.connect(database, timeout=_BUSY_SECONDS)) as connection, connection:
            return connection.execute(statement, values).fetchall()
    except (sqlite3.Error, UnicodeError) as error:
        raise _unusable(database, str(error)) from None


def _unusable(database: Path, cause: str) -> InputError:
    return InputError(
        f"{database} cannot be used ({cause}), and is left as it is. Move it away to begin a new log."
    )


def _relocate(folder: Path) -> None:
    """Point the log at the artefacts in its own folder. A move breaks the whole paths that MLflow stores."""

    def exists(uri: str) -> bool:
        return os.path.exists(url2pathname(urlparse(uri).path))  # noqa: PTH110 (the path may be forbidden)

    database, here = folder / DATABASE, (folder.resolve() / ARTEFACTS).as_uri()
    for table, column in (("experiments", "artifact_location"), ("runs", "artifact_uri")):
        for (old,) in _query(database, f"SELECT DISTINCT {column} FROM {table}"):
            _, found, rest = str(old).rpartition(f"/{ARTEFACTS}")
            new = here + rest
            stayed_behind = table == "runs" and exists(str(old)) and not exists(new)
            if found and old.startswith("file:") and new != old and not stayed_behind:
                _query(database, f"UPDATE {table} SET {column} = ? WHERE {column} = ?", new, old)


def _create(database: Path, store: Store | None) -> None:
    """Put a whole, empty log in place. MLflow builds one in many slow steps, and cannot go on midway."""
    for left_by_a_killed_run in database.parent.glob(f"{PARTIAL}*.db"):
        left_by_a_killed_run.unlink()
    key = digest("an empty log of MLflow", _import_mlflow().__version__)
    if store and (stored := store.find(key)):
        write_bytes(database, stored.load())
        return
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    with tempfile.TemporaryDirectory() as scratch:
        SqlAlchemyStore(uri_of(Path(scratch) / DATABASE), f"file:///{ARTEFACTS}").engine.dispose()
        empty = (Path(scratch) / DATABASE).read_bytes()
    if store:
        store.put(key, empty)
    write_bytes(database, empty)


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


def _text(value: Any) -> str:
    return str(value).encode(errors="backslashreplace").decode()[:_LONGEST_VALUE]

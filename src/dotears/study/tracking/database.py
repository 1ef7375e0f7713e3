"""A folder's mlflow.db: made in one step, checked before use, and kept pointing at its own folder."""

import logging
import os
import sqlite3
import stat
import tempfile
import time
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import quote, urlparse
from urllib.request import url2pathname

from dotears._support.atomic import PARTIAL, write_all
from dotears._support.errors import InputError
from dotears._support.locks import holding
from dotears._support.provenance import key_of
from dotears.study.cache import Cache

if TYPE_CHECKING:
    from mlflow import MlflowClient

log = logging.getLogger(__name__)

DATABASE = "mlflow.db"
ARTEFACTS = "data/09_tracking"
_BUSY_SECONDS = 30  # how long to wait for another run's write


def open_client(folder: Path, cache: Cache | None = None) -> "MlflowClient":
    """Return a client of the folder's log, which is made if there is none.

    Raises:
        InputError: If the log is damaged or read-only. It is then left as it is.
    """
    os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"  # read when MLflow is imported
    os.environ.setdefault("MLFLOW_CONFIGURE_LOGGING", "false")
    from mlflow import MlflowClient

    database = folder / DATABASE
    with holding(folder / ARTEFACTS / ".lock", "opening the MLflow log"):
        if database.exists():
            if not is_writable(database):
                raise InputError(f"{database} is read-only. Allow writing to it, or move it away.")
            _set_aside_if_unfinished(database)
        if not database.exists():
            _create(database, cache)
        relocate(folder)
    return MlflowClient(uri_of(database))


def experiments_in(folder: Path) -> dict[str, int]:
    """Return the numbers of the log's experiments that have runs, the last used first, and relocate it."""
    database = folder / DATABASE
    if not database.is_file():
        raise InputError(f"There is no {database}. Run a study first, or name the folder of its results.")
    if is_writable(database):
        relocate(folder)
    used = "experiments JOIN runs USING (experiment_id) WHERE experiments.lifecycle_stage = 'active'"
    found = query(database, f"SELECT experiments.name, experiment_id FROM {used} ORDER BY start_time DESC")
    if not found:
        raise InputError(f"{database} holds no runs. Run a study first.")
    return dict(found)


def uri_of(database: Path) -> str:
    """Return the address under which MLflow opens this file."""
    return f"sqlite:///{quote(database.absolute().as_posix(), safe='/: ')}"


def is_writable(database: Path) -> bool:
    """Return whether the file may be written. Its mode counts for the administrator too."""
    return os.access(database, os.W_OK) and bool(database.stat().st_mode & (stat.S_IWUSR | stat.S_IWGRP))


def query(database: Path, statement: str, *values: object) -> list[tuple]:
    """Return the rows of one SQL statement, or refuse a log that SQLite cannot use."""
    try:
        with closing(sqlite3.connect(database, timeout=_BUSY_SECONDS)) as connection, connection:
            return connection.execute(statement, values).fetchall()
    except (sqlite3.Error, UnicodeError) as error:
        raise _unusable(database, str(error)) from None


def relocate(folder: Path) -> None:
    """Point the log at the artefacts in its own folder. A move breaks the whole paths that MLflow stores."""
    database, here = folder / DATABASE, (folder.resolve() / ARTEFACTS).as_uri()
    for table, column in (("experiments", "artifact_location"), ("runs", "artifact_uri")):
        for (old,) in query(database, f"SELECT DISTINCT {column} FROM {table}"):
            _, found, rest = str(old).rpartition(f"/{ARTEFACTS}")
            new = here + rest
            stayed_behind = table == "runs" and _exists(str(old)) and not _exists(new)
            if found and old.startswith("file:") and new != old and not stayed_behind:
                query(database, f"UPDATE {table} SET {column} = ? WHERE {column} = ?", new, old)


def _exists(uri: str) -> bool:
    return os.path.exists(url2pathname(urlparse(uri).path))  # noqa: PTH110 (the path may be forbidden)


def _unusable(database: Path, cause: str) -> InputError:
    return InputError(
        f"{database} cannot be used ({cause}), and is left as it is. Move it away to begin a new log."
    )


def _set_aside_if_unfinished(database: Path) -> None:
    """Make way for a new log if this one's making was cut short, as it could be in the first release."""
    if query(database, "PRAGMA quick_check(1)") != [("ok",)]:
        raise _unusable(database, "it is damaged")
    tables = {name for (name,) in query(database, "SELECT name FROM sqlite_master")}
    # The last step in making a log is its first experiment.
    if "experiments" not in tables or not query(database, "SELECT 1 FROM experiments LIMIT 1"):
        aside = database.replace(database.with_name(f"{DATABASE}.unfinished-{time.time_ns()}"))
        log.warning("%s holds no log. It is kept as %s, and a new one is begun.", database, aside.name)


def _create(database: Path, cache: Cache | None) -> None:
    """Put a whole, empty log in place. MLflow builds one in many steps, and cannot go on from the middle."""
    for left_by_a_killed_run in database.parent.glob(f"{PARTIAL}*.db"):
        left_by_a_killed_run.unlink()
    if cache is None:
        with tempfile.TemporaryDirectory() as scratch:
            _build(Path(scratch) / DATABASE)
            write_all({database: Path(scratch) / DATABASE})
    else:
        key = key_of("an empty MLflow log", [__name__])
        write_all({database: cache.find(key) or cache.store(key, _build)})


def _build(path: Path) -> None:
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    with tempfile.TemporaryDirectory() as scratch:  # SQLite's journal would be left beside `path` by a kill
        built = Path(scratch) / DATABASE
        SqlAlchemyStore(uri_of(built), f"file:///{ARTEFACTS}").engine.dispose()
        path.write_bytes(built.read_bytes())

"""The types of the catalog: the screen, what nodes hand on, the folder of results, and the run in MLflow."""

import json
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from dotears._support.atomic import write_bytes
from dotears._support.errors import InputError
from dotears._support.fingerprint import digest, with_file_states
from dotears.study import previews
from dotears.study.data import ScreenSource
from dotears.study.parameters import as_text, changed_parameters
from dotears.study.results_folder import Content, ResultsFolder
from dotears.study.run import KeyedDataset
from dotears.study.store import Stored
from dotears.study.tracking import LoggedRun, log_run

# Those that a study always writes. They are checked before the work, and the others when they are known.
_USUAL_RESULTS = (
    *("report.html", "shortlist.csv", "edges.csv", "metrics.json"),
    *("effects.h5ad", "network.npz", "network.graphml"),
)


class ScreenDataset(KeyedDataset):
    """The user's screen or table, by its paths. With none, the study simulates its example."""

    def __init__(self, filepath: str | list[str] | None = None, metadata: Any = None, **others: Any) -> None:
        self.metadata, self._source = metadata, ScreenSource(filepath, **others)

    def load(self) -> ScreenSource:
        """Return the paths."""
        return self._source

    def save(self, data: Any) -> None:
        """Refuse, since an input is never written."""
        raise InputError("The screen is an input, and no node may write it.")

    def state(self) -> str:
        """Return a key that changes with any write to the files."""
        return digest(self._source.download, with_file_states(self._source.paths()))

    def _describe(self) -> dict[str, Any]:
        return {"filepath": str(self._source.file or self._source.effects or "")}


class StoredDataset(KeyedDataset):
    """Any value that one node hands to the next. It lies in the store, under the key of what made it.

    `filepath` is a note of where the last `kedro run` left the value, so that it also loads outside a run.
    """

    def __init__(self, filepath: str, metadata: Any = None) -> None:
        self.metadata, self._note = metadata, Path(filepath)
        self._stored: Stored | None = None
        self._held: list[Any] = []  # the value, while nodes still need it

    def load(self) -> Any:
        """Return the value of this run, or outside a run that of the last one."""
        if not self._held:
            if self.run is None:
                return Stored(Path(self._noted()["stored"])).load()
            self.run.state(self.name)
            assert self._stored, "A run checks its inputs before it begins."
            self._held = [self._stored.load()]
        return self._held[0]

    def save(self, data: Any) -> None:
        """Put the value in the store, unless it has just come from there."""
        if (run := self.run) is None:
            raise InputError("Only a run of the study can save this dataset, since it knows what made it.")
        if not (self._stored and self._held and self._held[0] is data):
            # Read back from the store, a value takes memory only for the arrays that are in use.
            self._stored, self._held = run.store.put(str(run.key(self.name)), data), []
        run.changed(self.name, self._stored.checksum)
        if run.leaves_notes:
            note = {"stored": str(self._stored.path), "run": _run_in_words(run.started, run.parameters)}
            write_bytes(self._note, json.dumps(note).encode())

    def state(self) -> str | None:
        """Return the checksum of the value that the store has for this run."""
        assert self.run
        key, self._held = self.run.key(self.name), []
        self._stored = self.run.store.find(key) if key else None
        return self._stored.checksum if self._stored else None

    @property
    def preview(self) -> Callable[[], Any]:
        """The function that `kedro viz` calls. Its type says whether it gives a picture or a table."""
        if not self._note.exists():
            return previews.of_text("No `kedro run` has made this dataset yet.")
        try:
            value = self.load()
        except Exception:  # the cache was emptied, or the classes have changed since
            return previews.of_text("What the last `kedro run` made is no longer in the cache.")
        return previews.of_value(self._note.stem, value, self._noted()["run"])

    def _noted(self) -> dict[str, str]:
        return json.loads(self._note.read_bytes())

    def _release(self) -> None:
        self._held = []

    def _describe(self) -> dict[str, Any]:
        return {"filepath": str(self._note)}


class FolderDataset(KeyedDataset):
    """A folder of results. It saves `{path: bytes or a function that writes it}`, and loads the paths."""

    def __init__(self, filepath: str, inputs: Sequence[str] = (), metadata: Any = None) -> None:
        self.metadata, self.filepath = metadata, filepath
        self._folder = ResultsFolder(Path(filepath), inputs)

    def begin(self, held: ExitStack) -> None:
        """Keep other runs out of the folder, and refuse one in which the user's files are in the way."""
        self._folder.refuse_to_overwrite(_USUAL_RESULTS)
        held.enter_context(self._folder.lock())

    def load(self) -> dict[str, Path]:
        """Return the files by their paths in the folder."""
        return self._folder.files()

    def save(self, data: Mapping[str, Content]) -> None:
        """Replace the last run's files."""
        key = self.run.key(self.name) if self.run else None
        self._folder.write(data, key)
        if self.run and key:
            self.run.changed(self.name, key)

    def state(self) -> str | None:
        """Return this run's key, if the folder holds the results of that key."""
        assert self.run
        key = self.run.key(self.name)
        return key if key and key == self._folder.key() else None

    def _describe(self) -> dict[str, Any]:
        return {"filepath": self.filepath}


class MlflowRunDataset(KeyedDataset):
    """A run in the log of MLflow at `filepath`. A log that fails costs a warning, and never the results."""

    def __init__(self, filepath: str, metadata: Any = None) -> None:
        self.metadata, self._database = metadata, Path(filepath)

    def load(self) -> Any:
        """Refuse, since MLflow's own client reads the log."""
        raise InputError(f"Read {self._database} with MLflow's client, or with `dotears mlflow`.")

    def save(self, data: LoggedRun) -> None:
        """Log the run."""
        assert self.run
        if log_run(self._database.parent, replace(data, started=self.run.started), self.run.store):
            self.run.store.put(self._key(), None)

    def state(self) -> str | None:
        """Return a key if these results have been logged here."""
        assert self.run
        return self._key() if self._database.exists() and self.run.store.find(self._key()) else None

    def _key(self) -> str:
        assert self.run
        return digest(self.run.key(self.name), str(self._database))

    def _describe(self) -> dict[str, Any]:
        return {"filepath": str(self._database)}


def _run_in_words(started: float, parameters: Mapping[str, Any]) -> str:
    changed = ", ".join(as_text(changed_parameters(parameters))) or "the default parameters"
    data = (
        ""
        if any(parameters[name] for name in ("file", "effects", "download"))
        else " of the SIMULATED example"
    )
    return (
        f"From the run{data} of {time.strftime('%Y-%m-%d %H:%M', time.localtime(started))}, with {changed}."
    )

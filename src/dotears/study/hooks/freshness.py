"""Refuses to run one pipeline on what another left under different files, parameters or code."""

import json
from pathlib import Path
from typing import Any

from kedro.framework.hooks import hook_impl
from kedro.framework.project import pipelines
from kedro.io import CatalogProtocol, MemoryDataset
from kedro.pipeline import Pipeline

from dotears._support.atomic import write_bytes
from dotears._support.errors import InputError
from dotears._support.fingerprint import checksum
from dotears._support.provenance import key_of
from dotears.study.context import ScreenContext
from dotears.study.datasets.results import FolderDataset
from dotears.study.datasets.working import LocalDataset
from dotears.study.hooks.command import COMMAND


class FreshnessHooks:
    """Stamps each dataset with the key of everything upstream of it, and with its file's checksum."""

    @hook_impl
    def after_context_created(self, context: ScreenContext) -> None:
        """Note where the stamps are kept."""
        self._file: Path = context.work_folder / "stamps.json"

    @hook_impl
    def before_pipeline_run(self, pipeline: Pipeline, catalog: CatalogProtocol) -> None:
        """Work out what each dataset's key should be, and refuse inputs that have another."""
        self._catalog = catalog
        self._keys: dict[str, str] = {}
        study = pipelines["validation"]
        if pipeline.datasets() & study.all_outputs():
            for node in study.nodes:  # in the order of their dependencies
                inputs = [node.name, *(self._state(name) for name in node.inputs if name != COMMAND)]
                self._keys |= dict.fromkeys(node.outputs, key_of(inputs, [node.func.__module__]))
        recorded = self._recorded()
        for name in sorted(pipeline.inputs() & self._keys.keys()):
            if name not in recorded or not catalog.exists(name):
                state = "is not there yet"
            elif not str(recorded[name]).startswith(self._keys[name]):
                state = "was made from other files or parameters, or by other code"
            elif recorded[name] != self._stamp(name):
                state = "is damaged"
            else:
                continue
            raise InputError(
                f"This run needs `{name}`, which {state}. Run the pipeline `validation` with the same "
                "parameters: it reuses the slow steps wherever they still hold."
            )

    @hook_impl
    def after_dataset_saved(self, dataset_name: str) -> None:
        """Record the stamp. If a run dies before that, the old stamp fails on the new file's checksum."""
        if dataset_name in self._keys:
            stamps = self._recorded() | {dataset_name: self._stamp(dataset_name)}
            write_bytes(self._file, json.dumps(stamps, indent=1).encode())

    def _state(self, name: str) -> Any:
        if name in self._keys:
            return self._keys[name]
        dataset = self._catalog.get(name)
        if not isinstance(dataset, MemoryDataset):
            return dataset._describe()  # type: ignore[union-attr]
        # As text, since the whole of `parameters` names the cache and the results, which every run changes.
        return str(dataset.load()) if name == "parameters" else dataset.load()

    def _stamp(self, name: str) -> str:
        dataset = self._catalog.get(name)
        is_working_file = isinstance(dataset, LocalDataset) and not isinstance(dataset, FolderDataset)
        return f"{self._keys[name]}-{checksum(dataset.path) if is_working_file else ''}"  # type: ignore[union-attr]

    def _recorded(self) -> dict[str, str]:
        try:
            return dict(json.loads(self._file.read_bytes()))
        except (OSError, ValueError, TypeError):  # none yet, or damaged
            return {}

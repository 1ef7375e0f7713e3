"""One run of the study's graph: the key of each dataset, the reuse of steps, and what the run holds."""

import functools
import hashlib
import logging
import os
import pickle
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

from kedro.io import AbstractDataset, CatalogProtocol
from kedro.pipeline import Node, Pipeline

from dotears._support import parallel
from dotears._support.errors import InputError
from dotears._support.fingerprint import digest, with_file_states
from dotears._support.provenance import key_of
from dotears.io.download.transfer import OFFLINE
from dotears.study.store import Store

log = logging.getLogger(__name__)

# These name folders that every run changes, so their text counts and their content does not.
_NAMING_FOLDERS = ("parameters", "params:cache", "params:raw_folder", "params:results")
_current: ContextVar["Run"] = ContextVar("the run of the study")


class KeyedDataset(AbstractDataset):
    """A dataset that exists only if it was made from this run's files, parameters and code."""

    run: "Run | None" = None
    name: str = ""

    def state(self) -> str | None:
        """Return a checksum of the content that belongs to this run, or None if there is none yet."""
        raise NotImplementedError

    def begin(self, held: ExitStack) -> None:
        """Refuse now what would fail when this run saves the dataset, and take what it must hold."""

    def _exists(self) -> bool:
        return self.run is not None and self.run.state(self.name) is not None


class Run:
    """What the nodes and datasets of a run share.

    A dataset's key covers its node's code and the content of the node's inputs. So a changed parameter, file
    or module retires exactly the results that it can have changed.
    """

    def __init__(
        self,
        parameters: Mapping[str, Any],
        graph: Pipeline,
        catalog: CatalogProtocol,
        store: Store,
        *,
        leaves_notes: bool = False,
    ) -> None:
        self.leaves_notes = leaves_notes  # of where each dataset lies, for `kedro viz` and `kedro ipython`
        self.parameters, self.catalog, self.store = parameters, catalog, store
        self.started = time.time()
        self.reused: list[str] = []
        self.states: dict[str, str] = {}  # what `state` has found
        self._graph = graph
        self._made_by = {name: node for node in graph.nodes for name in node.outputs}
        self._code = functools.cache(lambda module: key_of(None, [module]))
        for name in graph.datasets():
            if isinstance(dataset := catalog.get(name), KeyedDataset):
                dataset.run, dataset.name = self, name

    def key(self, name: str) -> str | None:
        """Return the key of a node's output, or None if one of the node's inputs is not there."""
        node = self._made_by[name]
        states = [self.state(source) for source in node.inputs]
        code = self._code(getattr(node.func, "func", node.func).__module__)
        return None if None in states else digest(name, code, states)

    def state(self, name: str) -> str | None:
        """Return what stands for a dataset's content in a key, or None if it is not there."""
        if name in self.states:
            return self.states[name]
        dataset = self.catalog.get(name)
        if isinstance(dataset, KeyedDataset):
            state = dataset.state()
        elif dataset is None or not dataset.exists():
            return None
        elif name in _NAMING_FOLDERS:
            state = digest(dataset.load())
        elif name.startswith("params:"):
            state = digest(with_file_states(dataset.load()))
        else:  # a lab's own dataset, which one of its nodes may write at any time
            return hashlib.sha256(pickle.dumps(dataset.load())).hexdigest()
        if state is not None:
            self.states[name] = state
        return state

    def changed(self, name: str, state: str) -> None:
        """Note a dataset's new content. If that differs, as STRING's can, what follows is looked up anew."""
        if self.states.get(name, state) != state:
            for later in (
                self._graph.from_inputs(name).all_outputs() if name in self._graph.all_inputs() else ()
            ):
                self.states.pop(later, None)
        self.states[name] = state

    def require_inputs(self, pipeline: Pipeline) -> None:
        """Refuse to run a part of the study whose inputs were not made for these files and parameters."""
        for name in sorted(pipeline.inputs() & self._made_by.keys()):
            if self.state(name) is None:
                raise InputError(
                    f"This run needs `{name}`, which has not been made from these files, parameters and "
                    "code. Run the pipeline `validation` with the same parameters: it reuses what still "
                    "holds."
                )

    def reuse_or_call(self, name: str, outputs: Sequence[str], call: Callable[[], Any]) -> Any:
        """Return a node's stored outputs and repeat its warnings, or else call it."""
        key = digest("the warnings of", self.key(outputs[0]))
        are_stored = all(isinstance(self.catalog.get(output), KeyedDataset) for output in outputs)
        if are_stored and all(map(self.state, outputs)) and (warned := self.store.find(key)):
            self.reused.append(name)
            for warning in warned.load():
                log.warning("%s", warning)
            values = [self.catalog.load(output) for output in outputs]
            return values if len(values) > 1 else values[0]
        with kept_warnings() as warnings:
            values = call()
        self.store.put(key, warnings)
        return values


def current_run() -> Run:
    """Return the run whose node is calling."""
    return _current.get()


def step(
    function: Callable[..., Any],
    inputs: Sequence[str] | Mapping[str, str],
    outputs: str | list[str],
    *,
    name: str,
    pipeline: str,
    reuse: bool = True,
) -> Node:
    """Return a node whose function is not called where the store has its outputs.

    Args:
        function: What the node does.
        inputs: Its datasets, in order or by the names of its parameters.
        outputs: Its dataset, or a list of several.
        name: Its group in the graph and its own name, such as "fit.posterior".
        pipeline: The pipeline that holds it, which is also its tag.
        reuse: False if it reads or writes anything but its datasets, as a download does.
    """

    @functools.wraps(function)
    def reusing(*arguments: Any, **keywords: Any) -> Any:
        call = functools.partial(function, *arguments, **keywords)
        return current_run().reuse_or_call(own_name, [outputs] if isinstance(outputs, str) else outputs, call)

    group, _, own_name = name.rpartition(".")
    given = dict(inputs) if isinstance(inputs, Mapping) else list(inputs)
    return Node(reusing if reuse else function, given, outputs, name=own_name, namespace=group, tags=pipeline)


@contextmanager
def running(run: Run, pipeline: Pipeline) -> Iterator[None]:
    """Check that this part of the graph can run, and hold what it needs until the block ends."""
    run.require_inputs(pipeline)
    with ExitStack() as held:
        held.callback(_current.reset, _current.set(run))
        if run.parameters["offline"]:
            held.enter_context(_offline())
        for handler in logging.getLogger().handlers:
            handler.addFilter(once := _SaidOnce())
            held.callback(handler.removeFilter, once)
        for name in sorted(pipeline.all_outputs()):
            if isinstance(dataset := run.catalog.get(name), KeyedDataset):
                dataset.begin(held)
        held.enter_context(parallel.on(run.parameters["scheduler"]))
        run.store.make_room()
        yield
        if run.reused:
            log.info("Reused from an earlier run: %s.", ", ".join(run.reused))


def store_in(cache: str | Path) -> Store:
    """Return the store of a cache folder, which also holds downloads."""
    return Store(Path(cache) / "steps")


@contextmanager
def kept_warnings() -> Iterator[list[str]]:
    """Yield a list that holds, after the block, the warnings that dotears logged in it."""
    logger, handler = logging.getLogger("dotears"), BufferingHandler(sys.maxsize)
    warnings: list[str] = []
    handler.setLevel(logging.WARNING)
    # With a handler of any kind, Python no longer prints warnings by itself.
    handlers = [handler] if logger.hasHandlers() else [handler, logging.lastResort or handler]
    logger.handlers += handlers
    try:
        yield warnings
    finally:
        warnings += dict.fromkeys(record.getMessage() for record in handler.buffer)
        logger.handlers = [other for other in logger.handlers if other not in handlers]


@contextmanager
def _offline() -> Iterator[None]:
    before, os.environ[OFFLINE] = os.environ.get(OFFLINE, ""), "1"
    try:
        yield
    finally:
        os.environ[OFFLINE] = before


class _SaidOnce(logging.Filter):
    """Lets each of our messages pass once. Several steps read the screen, and each half repeats a warning."""

    def __init__(self) -> None:
        super().__init__("dotears")
        self._said: set[str] = set()

    def filter(self, record: logging.LogRecord) -> bool:
        message = record.getMessage()
        is_new = message not in self._said
        self._said.add(message)
        return is_new or not super().filter(record)

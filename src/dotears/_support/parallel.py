"""The seam for repeated work: on this machine by default, on Dask inside `with on(scheduler)`."""

import os
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from dotears._support import cluster
from dotears._support.progress import inside_task, track

T = TypeVar("T")
_Collect = Callable[[Iterable[Any], int], Iterator[Any]]  # futures, and how many to hold → their results

_client: ContextVar[Any] = ContextVar("dask client", default=None)


def cores() -> int:
    """Return the threads that the caller may use: one in a parallel task, whose siblings have the rest."""
    if inside_task.get():
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def n_workers() -> int:
    """Return how many processes share the work of `map`: the cluster's workers, or this one alone."""
    return 1 if (client := _client.get()) is None else max(1, len(client.nthreads()))


@contextmanager
def on(scheduler: str | None) -> Iterator[None]:
    """Send the work of every `map` in the block to a Dask scheduler. None changes nothing."""
    if not scheduler:
        yield
        return
    client = cluster.connect(scheduler)
    token = _client.set(client)
    try:
        yield
    finally:
        _client.reset(token)
        client.close()


def map(
    function: Callable[..., T], items: Sequence[Any], *shared: Any, label: str, threads: int | None = 1
) -> Iterator[T]:
    """Yield `function(item, *shared)` for every item, in order, with few results held at a time.

    `function` must be importable and free of side effects, since a lost task is run again. On this
    machine it runs on `threads` threads (None: every core), which pays only if it releases the GIL.
    """
    threads = min(threads or cores(), cores(), len(items))
    return track(_run(function, items, shared, threads, _in_order), label, len(items))


def map_unordered(function: Callable[..., T], items: Iterable[Any], *shared: Any) -> Iterator[T]:
    """Yield the results of `map` on every core as they end, so that a slow task keeps no core waiting.

    An item is taken only when there is room for it.
    """
    return _run(function, items, shared, cores(), _first_come)


def in_threads(function: Callable[[Any], object], items: Iterable[Any]) -> None:
    """Call `function` on every item, on this machine's cores, for what it writes to arrays."""
    items = list(items)
    if (threads := min(cores(), len(items))) > 1:
        deque(_on_threads(threads, function, items, (), _in_order), maxlen=0)
        return
    for item in items:
        function(item)


def _run(
    function: Callable[..., T], items: Iterable[Any], shared: tuple, threads: int, collect: _Collect
) -> Iterator[T]:
    if (client := _client.get()) is not None:
        return _on_cluster(client, function, items, shared, collect)
    if threads > 1:
        return _on_threads(threads, function, items, shared, collect)
    return (function(item, *shared) for item in items)


def _on_threads(
    threads: int, function: Callable[..., T], items: Iterable[Any], shared: tuple, collect: _Collect
) -> Iterator[T]:
    pool = ThreadPoolExecutor(threads)
    try:
        with threadpool_limits(1, "blas"):  # or every task would start as many threads again
            yield from collect((pool.submit(_task, function, item, shared) for item in items), 2 * threads)
    finally:
        pool.shutdown(cancel_futures=True)


def _on_cluster(
    client: Any, function: Callable[..., T], items: Iterable[Any], shared: tuple, collect: _Collect
) -> Iterator[T]:
    # Scattered data dies with its worker; the result of a task is made again. So ship it as a task.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        shipped = client.submit(_Parcel(shared), pure=False)
    task = partial(_checked_task, cluster.code_checksum())
    futures = (
        client.submit(task, function, client.submit(_Parcel(item), pure=False), shipped, pure=False)
        for item in items
    )
    yield from collect(futures, max(16, 4 * sum(client.nthreads().values())))


def _checked_task(checksum: str, *task: Any) -> Any:
    cluster.require_code(checksum)
    return _task(*task)


def _waiting_for(get: Callable[..., T]) -> T:
    """Return what `get(timeout=...)` gives. On a cluster, give up when no worker comes for long."""
    had_workers = True
    while (client := _client.get()) is not None:
        try:
            return get(timeout=cluster.WORKER_SECONDS)
        except (TimeoutError, Empty):
            has_workers = bool(client.nthreads())
            if not (had_workers or has_workers):
                raise cluster.no_worker() from None
            had_workers = has_workers
    return get()


class _Parcel:
    """Hides a value from Dask, which would look for tasks inside tuples and dataclasses."""

    def __init__(self, content: Any) -> None:
        self.content = content

    def __call__(self) -> Any:
        return self.content


def _task(function: Callable[..., T], item: Any, shared: tuple) -> T:
    token = inside_task.set(True)
    try:
        return function(item, *shared)
    finally:
        inside_task.reset(token)


def _in_order(futures: Iterable[Any], ahead: int) -> Iterator[Any]:
    waiting: deque[Any] = deque()
    for future in futures:
        waiting.append(future)
        if len(waiting) >= ahead:
            yield _waiting_for(waiting.popleft().result)
    while waiting:
        yield _waiting_for(waiting.popleft().result)


def _first_come(futures: Iterable[Any], ahead: int) -> Iterator[Any]:
    ended: SimpleQueue[Any] = SimpleQueue()
    waiting = 0
    for future in futures:
        future.add_done_callback(ended.put)
        waiting += 1
        if waiting >= ahead:
            waiting -= 1
            yield _waiting_for(ended.get).result()
    for _ in range(waiting):
        yield _waiting_for(ended.get).result()

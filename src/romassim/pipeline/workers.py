"""Independent tasks on joblib workers, with the large object that they share sent to each worker once."""

from __future__ import annotations

import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

import joblib
from threadpoolctl import ThreadpoolController

from romassim.core.errors import InputError

_received: dict[str, Any] = {}  # on a worker: the shared objects, by token
_KEPT = 2
_WORTH_WORKERS = 5.0  # seconds of work; starting them takes about one


class _Unknown:
    """A worker's answer when it has not got the shared object yet."""


@cache
def _thread_pools() -> list[Any]:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)

    return ThreadpoolController().lib_controllers


@contextmanager
def one_thread() -> Iterator[None]:
    """A context in which BLAS uses one thread, so that workers do not fight and sums keep their order."""
    # threadpoolctl's own `limit` takes a tenth of a reduced cycle.
    limited = [(pool, count) for pool in _thread_pools() if (count := pool.get_num_threads()) != 1]
    for pool, _ in limited:
        pool.set_num_threads(1)
    try:
        yield
    finally:
        for pool, count in limited:
            pool.set_num_threads(count)


def worker_count(jobs: int | None, seconds: float, worthwhile: float) -> int:
    """The number of workers to use. Without `jobs`: all cores for work of `worthwhile` seconds or more, else one."""
    if jobs is None:
        return joblib.cpu_count() if seconds >= worthwhile else 1
    if jobs == 0:
        raise InputError("jobs cannot be 0. Give a number of workers, or -1 for one on every core.")
    return joblib.effective_n_jobs(jobs)


class Workers:
    """Calls `function(shared, task)` for many tasks, in order, with results that do not depend on `count`."""

    def __init__(self, shared: Any, count: int) -> None:
        self.shared = shared
        self.count = count
        self._token = uuid.uuid4().hex
        self._sent = False

    def map(self, function: Callable[[Any, Any], Any], tasks: Sequence[Any]) -> Iterator[Any]:
        if self.count == 1:
            yield from (function(self.shared, task) for task in tasks)
            return
        # The first tasks carry the shared object. A worker that missed them, or is new, asks for it.
        carriers, self._sent = 0 if self._sent else self.count, True
        calls = [
            joblib.delayed(_call)(function, self._token, (self.shared,) if index < carriers else (), task)
            for index, task in enumerate(tasks)
        ]
        for task, result in zip(tasks, self._parallel()(calls), strict=True):
            if isinstance(result, _Unknown):
                (result,) = self._parallel()([joblib.delayed(_call)(function, self._token, (self.shared,), task)])
            yield result

    def _parallel(self) -> joblib.Parallel:
        return joblib.Parallel(self.count, return_as="generator", batch_size=1, max_nbytes=None)


def spread_tasks(
    shared: Any, function: Callable[[Any, Any], Any], tasks: Sequence[Any], jobs: int | None
) -> Iterator[Any]:
    """`Workers.map` for tasks of about equal length. Without `jobs`, the first one's time decides on workers."""
    count = worker_count(jobs, 0, _WORTH_WORKERS)
    if tasks and count == 1:
        began = time.perf_counter()
        result = function(shared, tasks[0])
        count, tasks = worker_count(jobs, (time.perf_counter() - began) * (len(tasks) - 1), _WORTH_WORKERS), tasks[1:]
        yield result
    yield from Workers(shared, count if len(tasks) > 1 else 1).map(function, tasks)


def _call(function: Callable[[Any, Any], Any], token: str, parcel: tuple[Any, ...], task: Any) -> Any:
    if parcel and token not in _received:
        while len(_received) >= _KEPT:
            del _received[next(iter(_received))]
        _received[token] = parcel[0]
    if token not in _received:
        return _Unknown()
    with one_thread():
        return function(_received[token], task)

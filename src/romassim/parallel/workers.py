"""Independent tasks on joblib workers, with the large object that they share sent to each worker once.

There are at most 16 workers, or four for each core if that is more. The shared object passes through the temporary
folder. If that is full, the work stays in this process, or is refused if workers were asked for.
"""

import hashlib
import os
import pickle
import tempfile
import threading
import time
import uuid
import warnings
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any

from threadpoolctl import ThreadpoolController

from romassim.core.errors import CAUSE, InputError, RomassimError, refusing
from romassim.parallel.orphans import end_with_parent

Fetch = Callable[[], bytes]  # called on a worker, to get the pickle of a shared object

_CACHED_OBJECTS = 2  # shared objects that a worker keeps
_LEAST_SECONDS = 5.0  # of work, for workers to be started; starting them takes about one second
_LOADING_SECONDS = 2.0  # a first task that took less may only have been loading code, so the second is timed
_TOKEN = uuid.uuid4().hex[:8]  # with the process id, it names the files that this process publishes
_UNSENDABLE = f"The model cannot be sent to workers ({CAUSE}). Run it with jobs=1."
_MAKE_ROOM = "Set TMPDIR to a folder with room, or run it with jobs=1."
_worker = threading.local()
_blas_lock = threading.Lock()
_blas_users = 0
_blas_threads: dict[Any, int] = {}  # what to restore


@cache
def _thread_pools() -> list[Any]:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)

    return ThreadpoolController().lib_controllers


@contextmanager
def one_thread() -> Iterator[None]:
    """A context in which BLAS uses one thread, so that workers do not compete for cores and sums keep their order."""
    global _blas_users
    # threadpoolctl's own `limit` takes a tenth of a reduced cycle, and ends when the first of several threads leaves.
    with _blas_lock:
        for pool in _thread_pools():
            if (count := pool.get_num_threads()) != 1:
                _blas_threads.setdefault(pool, count)
                pool.set_num_threads(1)
        _blas_users += 1
    try:
        yield
    finally:
        with _blas_lock:
            _blas_users -= 1
            while _blas_threads and not _blas_users:
                pool, count = _blas_threads.popitem()
                pool.set_num_threads(count)


class Backend:
    """Where tasks run: this machine, unless `cluster` has put another backend in its place."""

    started = False  # whether the workers run already, so that even short work is worth sending

    def slots(self) -> int:
        """How many tasks can run at a time."""
        import joblib  # slow to import, and short work needs no workers

        return joblib.cpu_count()

    def publish(self, digest: str, pickled: bytes) -> Fetch:
        """Store a pickle for the workers. Returns the function that fetches it; the file lives as long as that does."""
        handle, name = tempfile.mkstemp(prefix=_file_prefix())
        fetch = partial(_read, Path(name))
        weakref.finalize(fetch, Path(name).unlink, missing_ok=True)
        with os.fdopen(handle, "wb") as file:
            file.write(pickled)
        return fetch

    def run(self, calls: Sequence[Callable[[], Any]], count: int) -> Iterator[Any]:
        """The calls' results in order, from `count` workers."""
        return in_parallel(calls, count)


BACKEND = ContextVar("backend", default=Backend())  # noqa: B039  (it has no state)


def worker_count(jobs: int | None, seconds: float, worthwhile: float) -> int:
    """The number of workers to use, where 1 means none.

    Without `jobs`: all of a cluster's, or all cores for work of `worthwhile` seconds or more.
    Inside a task it is 1.
    """
    if jobs == 0:
        raise InputError("jobs cannot be 0. Give a number of workers, or -1 for one on every core.")
    backend = BACKEND.get()
    if getattr(_worker, "busy", False) or (jobs is None and seconds < worthwhile and not backend.started):
        return 1
    if jobs == 1:
        return 1
    if jobs is not None and jobs > 0:
        # Far more local workers than cores would only fill the memory.
        return jobs if backend.started else min(jobs, max(4 * backend.slots(), 16))
    return max(backend.slots() + 1 + (jobs or -1), 2 if backend.started else 1)


class Workers:
    """Calls `function(shared, task)` for many tasks, in order, with results that do not depend on `count`.

    If the workers were not `asked` for, an object that cannot be sent to them is worked on in this process.
    """

    def __init__(self, shared: Any, count: int, asked: bool = True) -> None:
        self.shared = shared
        self.count = count
        self.backend = BACKEND.get()
        self._asked = asked or self.backend.started

    def map(self, function: Callable[[Any, Any], Any], tasks: Sequence[Any]) -> Iterator[Any]:
        if self.count > 1 and self._published:
            calls = [partial(_call, function, *self._published, task) for task in tasks]
            yield from self.backend.run(calls, self.count)
        else:
            yield from (function(self.shared, task) for task in tasks)

    @cached_property
    def _published(self) -> tuple[str, Fetch] | None:
        """The shared object's name, and how a worker fetches it; None if it cannot be sent."""
        import joblib

        try:
            with refusing((pickle.PicklingError, TypeError, ValueError, RuntimeError), _UNSENDABLE):
                pickled = pickle.dumps(joblib.wrap_non_picklable_objects([self.shared], keep_wrapper=False))
            # Named by its contents, so that a later call finds it on the workers unless it has changed.
            digest = hashlib.sha256(pickled).hexdigest()
            with refusing(OSError, f"Cannot write the workers' copy of the model: {CAUSE}. {_MAKE_ROOM}"):
                return digest, self.backend.publish(digest, pickled)
        except InputError:
            if self._asked:
                raise
            return None


def spread_tasks(
    shared: Any, function: Callable[[Any, Any], Any], tasks: Sequence[Any], jobs: int | None
) -> Iterator[Any]:
    """`Workers.map` for tasks of about equal length. Without `jobs`, the time of one decides on workers."""
    count = worker_count(jobs, 0, _LEAST_SECONDS)
    for is_first in (True, False) if count == 1 else ():
        if not tasks:
            return
        began = time.perf_counter()
        result = function(shared, tasks[0])
        seconds, tasks = time.perf_counter() - began, tasks[1:]
        yield result
        if not is_first or seconds > _LOADING_SECONDS:
            count = worker_count(jobs, seconds * len(tasks), _LEAST_SECONDS)
            break
    yield from Workers(shared, count if len(tasks) > 1 else 1, jobs is not None).map(function, tasks)


def in_parallel(calls: Sequence[Callable[[], Any]], count: int, kind: str | None = None) -> Iterator[Any]:
    """The calls' results in order, each as soon as it is there. `kind` names one of joblib's back ends."""
    import joblib
    from joblib.externals.loky.process_executor import BrokenProcessPool

    # loky replaces a worker whose memory has grown, as a large model's does, and no task is lost by that.
    warnings.filterwarnings("ignore", "A worker stopped while some jobs were given to the executor", UserWarning)
    # Tasks are given up on purpose, at a signal or an error.
    warnings.filterwarnings("ignore", r"\d+ tasks .* adjusting the input task iterator", UserWarning)
    leftovers = Path(tempfile.gettempdir(), f"{_file_prefix()}*")
    parallel = joblib.Parallel(
        count,
        kind,
        return_as="generator",
        pre_dispatch="2 * n_jobs",  # with more than its queue holds, loky prints a traceback when work is given up
        batch_size=1,
        max_nbytes=None,
        initializer=end_with_parent,
        initargs=(os.getpid(), leftovers),
    )
    try:
        yield from parallel(joblib.delayed(call)() for call in calls)
    except BrokenProcessPool as error:
        raise RomassimError(_why_broken(error)) from error


def _why_broken(error: Exception) -> str:
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    if not isinstance(error, TerminatedWorkerError):
        return f"The workers failed: {str(error).rstrip('.')}. Run it with jobs=1."
    return (
        "A worker was killed or has crashed, most often for lack of memory. Try fewer jobs. "
        "With a checkpoint, the same command goes on from where it stopped."
    )


def _file_prefix() -> str:
    return f"romassim-{os.getpid()}-{_TOKEN}-"


def _read(path: Path) -> bytes:
    with refusing(FileNotFoundError, "A worker cannot see this machine's files. Reach other machines with ra.cluster."):
        return path.read_bytes()


def _call(function: Callable[[Any, Any], Any], digest: str, fetch: Fetch, task: Any) -> Any:
    # Each thread has a copy of its own, since a model need not be safe to share.
    copies = vars(_worker).setdefault("copies", {})
    copies[digest] = copies.pop(digest) if digest in copies else pickle.loads(fetch())[0]
    while len(copies) > _CACHED_OBJECTS:
        del copies[next(iter(copies))]
    _worker.busy = True
    try:
        with one_thread():
            return function(copies[digest], task)
    finally:
        _worker.busy = False

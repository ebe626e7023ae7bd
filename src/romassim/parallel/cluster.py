"""`cluster`: the workers of a dask.distributed scheduler in place of this machine's cores.

Each of a worker's threads unpacks its own copy of the model, which therefore need not be thread-safe. A scheduler or a
worker with another version of romassim is refused before any work. The run fails if one task kills several workers, if
none is left for a minute, or if the scheduler is lost.
"""

import pkgutil
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import lru_cache, partial
from typing import Any

from romassim.core.errors import InputError, RomassimError, refusing
from romassim.core.version import __version__
from romassim.parallel.workers import BACKEND, Backend, Fetch, in_parallel

_NO_WORKER_TIMEOUT = 60.0  # seconds without any worker before a run gives up; a restart takes less
_VERSION = "romassim:__version__"

_download_lock = threading.Lock()


@contextmanager
def cluster(address: str | None, *, timeout: float = 3.0) -> Iterator[None]:
    """Returns a context in which snapshots, full-order forecasts and `compare`'s repeats run on a dask cluster.

    address: the scheduler's, as in "tcp://HOST:PORT". None changes nothing.
    timeout: the seconds to wait for the scheduler, and then for its first worker.
    """
    if address is None:
        yield
        return
    with _connect(address, timeout) as client:
        _check_workers(client, address, timeout)
        backend = _Cluster(client, address)
        previous = BACKEND.set(backend)
        try:
            yield
        finally:
            BACKEND.reset(previous)
            backend.delete_published()


def _connect(address: str, timeout: float) -> Any:
    with refusing(ImportError, 'A scheduler needs the cluster extra: pip install "romassim[cluster]".'):
        from distributed import Client
    if not isinstance(address, str) or not address.rpartition(":")[2].isdecimal():
        raise InputError(f"A scheduler's address looks like tcp://HOST:PORT, not {address!r}.")
    try:
        return Client(address, timeout=timeout, set_as_default=False)
    except OSError as error:
        raise InputError(
            f"No scheduler answered at {address} within {timeout:g} s. Check the address that `dask scheduler` printed."
        ) from error
    except (ValueError, TypeError, OverflowError, RuntimeError) as error:
        raise InputError(f"The scheduler's address {address!r} cannot be used: {error}") from error


def _check_workers(client: Any, address: str, timeout: float) -> None:
    idle = f"The scheduler at {address} has no workers. Start some with `dask worker {address}`."
    with refusing(TimeoutError, idle):
        client.wait_for_workers(1, timeout=timeout)
    # Send a function from the standard library: a worker without romassim could not unpickle one of ours.
    for worker, version in client.run(pkgutil.resolve_name, _VERSION, on_error="return").items():
        if not isinstance(version, OSError):  # a worker that is just leaving
            _check_version(f"The worker at {worker}", version, __version__)
    try:
        version = client.run_on_scheduler(pkgutil.resolve_name, _VERSION)
    except (ImportError, AttributeError) as error:
        version = error
    _check_version(f"The scheduler at {address}", version, __version__)


def _check_version(who: str, found: str | Exception, wanted: str) -> None:
    if found != wanted:
        has = f"has romassim {found}" if isinstance(found, str) else f"cannot import romassim ({found})"
        raise InputError(f"{who} {has}. Install romassim {wanted} there, and start it again.")


class _Cluster(Backend):
    """Each of joblib's threads submits one task to the cluster at a time, and waits for it.

    joblib's own dask back end ignores the number of jobs, and waits for ever once dask gives a task up.
    """

    started = True

    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self._variables: dict[str, Any] = {}

    def slots(self) -> int:
        with self._reporting_loss():
            return sum(self._client.nthreads().values())

    def publish(self, digest: str, pickled: bytes) -> Fetch:
        """Store a pickle on the scheduler, where it outlives any worker and serves those that join later."""
        from distributed import Variable

        if digest not in self._variables:
            variable = Variable(f"romassim-{uuid.uuid4().hex}", self._client)
            with self._reporting_loss():
                variable.set(pickled)
            self._variables[digest] = variable
        return partial(_fetch, self._variables[digest].name)

    def delete_published(self) -> None:
        """Free the scheduler's memory, if it is still there."""
        with suppress(OSError, RuntimeError):
            for variable in self._variables.values() if self._client.status == "running" else ():
                variable.delete()

    def run(self, calls: Sequence[Callable[[], Any]], count: int) -> Iterator[Any]:
        return in_parallel([partial(self._result, call) for call in calls], min(count, len(calls)), "threading")

    def _result(self, call: Callable[[], Any]) -> Any:
        from distributed import KilledWorker

        finished, last_seen = threading.Event(), time.monotonic()
        with self._reporting_loss():
            future = self._client.submit(_work, __version__, call, key=f"romassim-{uuid.uuid4().hex}")
            future.add_done_callback(lambda _: finished.set())
        while not finished.wait(1):
            if self.slots():
                last_seen = time.monotonic()
            elif time.monotonic() - last_seen > _NO_WORKER_TIMEOUT:
                raise RomassimError(f"The scheduler at {self._address} has had no worker for {_NO_WORKER_TIMEOUT:g} s.")
        try:
            return future.result()
        except KilledWorker as error:
            raise RomassimError("One task has killed several workers in turn. They may lack memory.") from error
        except CancelledError as error:
            raise self._lost() from error

    @contextmanager
    def _reporting_loss(self) -> Iterator[None]:
        if self._client.status != "running":
            raise self._lost()
        try:
            yield
        except (OSError, CancelledError) as error:
            raise self._lost() from error

    def _lost(self) -> RomassimError:
        return RomassimError(f"The connection to the scheduler at {self._address} was lost.")


def _work(version: str, call: Callable[[], Any]) -> Any:
    _check_version("A worker that joined during the run", __version__, version)
    return call()


def _fetch(name: str) -> bytes:
    with _download_lock:  # a worker's threads all ask at once
        return _download(name)


@lru_cache(maxsize=2)
def _download(name: str) -> bytes:
    from distributed import Variable, get_client

    return Variable(name, get_client()).get(timeout=_NO_WORKER_TIMEOUT)

"""Member forecasts in chunks, on joblib workers when that is asked for or saves time."""

import copy
import time

import numpy as np

from romassim.core.arrays import Array
from romassim.core.errors import ForecastError
from romassim.core.statespace import Interval, StateSpace
from romassim.parallel.workers import BACKEND, Workers, worker_count

_SLOW_FORECAST = 0.1  # seconds; beside that, dispatching a forecast costs little
_DISPATCHES_BEFORE_TRIAL = 20
_START_AFTER = 3.0  # seconds of slow forecasts before workers are started, which takes about half as long


def with_workers(system: StateSpace, jobs: int | None) -> StateSpace:
    """A copy of the system whose `step` shares the members out among workers."""
    shared = copy.copy(system)
    shared.step = _ParallelStep(system, jobs)  # type: ignore[method-assign]
    return shared


class _ParallelStep:
    """Times the forecasts and adjusts the number of workers. How members are split never changes a result."""

    def __init__(self, system: StateSpace, jobs: int | None) -> None:
        self._system, self._jobs = system, jobs
        self._start()

    def _start(self) -> None:
        jobs, system = self._jobs, self._system
        # A cluster gets a chunked, full-order forecast at once. Any other has to prove slow first.
        waits = jobs is None and system.members_per_chunk(2) is None
        self._workers = Workers(system, 1 if waits else worker_count(jobs, 0, _START_AFTER), jobs is not None)
        self._slow_seconds = 0.0
        self._dispatches: list[float] = []

    def __call__(self, members: Array, interval: Interval) -> Array:
        if self._workers.backend is not BACKEND.get():  # a tracker may outlive its cluster
            self._start()
        # Time one forecast in this process, to see whether dispatching costs more than the forecast itself.
        trial = len(self._dispatches) == _DISPATCHES_BEFORE_TRIAL and min(self._dispatches) < _SLOW_FORECAST
        began = time.perf_counter()
        advanced = self._advance(members, interval, Workers(self._system, 1) if trial else self._workers)
        seconds = time.perf_counter() - began
        if trial and seconds < min(self._dispatches) / 2:
            self._workers.count = 1
        if trial or (self._workers.count > 1 and len(self._dispatches) < _DISPATCHES_BEFORE_TRIAL):
            self._dispatches.append(seconds)
        elif self._jobs is None and self._workers.count == 1 and seconds > _SLOW_FORECAST:
            self._slow_seconds += seconds
            self._workers.count = worker_count(None, self._slow_seconds, _START_AFTER)
        return advanced

    def _advance(self, members: Array, interval: Interval, workers: Workers) -> Array:
        count = len(members)
        size = self._system.members_per_chunk(count) or -(-count // workers.count)
        if size >= count:
            return _step(self._system, (0, members, interval))
        tasks = [(first, members[first : first + size], interval) for first in range(0, count, size)]
        return np.concatenate(list(workers.map(_step, tasks)))


def _step(system: StateSpace, task: tuple[int, Array, Interval]) -> Array:
    first, members, interval = task
    try:
        return system.step(members, interval)
    except ForecastError as error:
        member = None if error.member is None else first + error.member
        raise ForecastError(error.cause, member, interval.end) from error.__cause__

"""Member forecasts in chunks, on joblib workers when that is asked for or pays."""

from __future__ import annotations

import copy
import time

import numpy as np

from romassim.core.arrays import Array
from romassim.core.errors import ForecastError
from romassim.core.statespace import Interval, StateSpace
from romassim.pipeline.workers import Workers, worker_count

_SLOW_FORECAST = 0.1  # seconds; dispatching a forecast costs a tenth of that
_PATIENCE = 3.0  # seconds of slow forecasts before workers are started, which takes about half as long


def with_workers(system: StateSpace, jobs: int | None) -> StateSpace:
    """A copy of the system whose `advance` spreads the members."""
    spreading = copy.copy(system)
    spreading.spread = _Spreader(system, jobs)
    return spreading


class _Spreader:
    def __init__(self, system: StateSpace, jobs: int | None) -> None:
        self._workers = Workers(system, worker_count(jobs, 0, _PATIENCE))
        self._automatic = jobs is None
        self._slow_seconds = 0.0

    def __call__(self, members: Array, interval: Interval) -> Array:
        system, count = self._workers.shared, len(members)
        size = system.members_per_chunk(count) or -(-count // self._workers.count)
        began = time.perf_counter()
        if size >= count:
            advanced = _step(system, (0, members, interval))
        else:
            tasks = [(first, members[first : first + size], interval) for first in range(0, count, size)]
            advanced = np.concatenate(list(self._workers.map(_step, tasks)))
        if self._automatic and (seconds := time.perf_counter() - began) > _SLOW_FORECAST:
            self._slow_seconds += seconds
            self._workers.count = worker_count(None, self._slow_seconds, _PATIENCE)
        return advanced


def _step(system: StateSpace, task: tuple[int, Array, Interval]) -> Array:
    first, members, interval = task
    try:
        return system.step(members, interval)
    except ForecastError as error:
        member = None if error.member is None else first + error.member
        raise ForecastError(error.cause, member, interval.end) from error.__cause__

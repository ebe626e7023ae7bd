"""A second tracker, on its own copy of the model, for all that clients ask and the filter should not wait for."""

import copy
import gc
import math
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Generic, TypeVar

import pandas as pd

from romassim.core.errors import RomassimError
from romassim.io.stored.runs import findings_of
from romassim.model.model import Model
from romassim.online.tracker import Tracker
from romassim.service.board import Snapshot
from romassim.service.picture import FieldPicture
from romassim.service.plan_answers import answer_to

# Each kind of work for the page gets a share of the time that the service leaves unused, or else a little of all time.
_SHARE_OF_SPARE, _LEAST_SHARE = 0.15, 0.02
Result = TypeVar("Result")


class Mirror:
    """Its methods may be called from any thread. It does one thing at a time."""

    def __init__(self, model: Model, tracker: Tracker) -> None:
        self.model = copy.deepcopy(model)  # models keep caches, which two threads must not share
        self._tracker = Tracker(self.model, copy.deepcopy(tracker.method), jobs=1, **tracker.identity.model_settings)
        self._lock = threading.Lock()
        self._field = FieldPicture(self.model)
        self.has_picture = self._field.body is not None
        self._pictures = {is_narrow: _Rationed[bytes](1.0) for is_narrow in (False, True)}
        self._findings = _Rationed[list[dict[str, str]]](5.0)

    def forecast(self, snapshot: Snapshot, plan: pd.DataFrame) -> dict[str, Any]:
        with self._lock:
            return answer_to(self._at(snapshot), plan)

    def picture(self, snapshot: Snapshot, is_narrow: bool) -> bytes | None:
        """The field as a PNG, now or a short while ago."""

        def draw() -> bytes:
            tracker = self._at(snapshot)
            return self._field.png(tracker.forecast(tracker.time), is_narrow)

        return self._pictures[is_narrow].result(snapshot, draw, self._lock)

    def findings(self, snapshot: Snapshot) -> list[dict[str, str]] | None:
        """The warnings on the recent readings, now or a short while ago."""

        def check() -> list[dict[str, str]]:
            try:
                return findings_of(self._at(snapshot).run())
            except RomassimError as error:
                return [{"code": "other", "text": f"The run could not be checked: {error}", "remedy": ""}]

        return self._findings.result(snapshot, check, self._lock)

    def _at(self, snapshot: Snapshot) -> Tracker:
        self._tracker.restore(replace(snapshot.saved, totals=copy.deepcopy(snapshot.saved.totals), notes=[]))
        return self._tracker


class _Rationed(Generic[Result]):
    """Work whose last result is given again, however many ask, until a `pause` is over and it has earned its time."""

    def __init__(self, pause: float) -> None:
        self._pause, self._cost = pause, 0.0
        self._ended, self._used_then = -math.inf, 0.0  # on the monotonic clock, and on the process's
        self._snapshot: Snapshot | None = None
        self._result: Result | None = None

    def result(self, snapshot: Snapshot, work: Callable[[], Result], lock: threading.Lock) -> Result | None:
        if self._is_due(snapshot) and lock.acquire(timeout=2):
            try:
                if self._is_due(snapshot):
                    began, is_first = time.thread_time(), self._result is None  # the first has much to prepare
                    self._result, self._snapshot = work(), snapshot
                    gc.collect()  # a figure's pixels hang in cycles, which would otherwise pile up for long
                    self._cost = 0.0 if is_first else time.thread_time() - began
                    self._ended, self._used_then = time.monotonic(), time.process_time()
            finally:
                lock.release()
        return self._result

    def _is_due(self, snapshot: Snapshot) -> bool:
        waited = time.monotonic() - self._ended
        spare = waited - (time.process_time() - self._used_then)
        is_earned = self._cost <= max(_SHARE_OF_SPARE * spare, _LEAST_SHARE * waited)
        return snapshot is not self._snapshot and waited >= self._pause and is_earned

"""Runs that can be stopped between any two cycles: over a finished log, or over one that is still being written."""

import time as timer
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Self

import pandas as pd
import xarray as xr

from romassim.core.errors import InputError
from romassim.core.interface.input_delays import refuse_delays
from romassim.core.observations import Observations
from romassim.core.progress import Progress, silent
from romassim.io.files import PathLike
from romassim.model.log_columns import notes_for
from romassim.model.logged_signals import Unconvertible, refuse
from romassim.online import readings
from romassim.online.checkpoint.replay import Replay
from romassim.online.checkpoint.store import Checkpoint, TemporaryHistory
from romassim.online.estimate import Estimate
from romassim.online.inputs import can_start
from romassim.online.tracker import Tracker
from romassim.parallel.workers import one_thread

SAVE_INTERVAL = 0.5  # seconds
_BURST = 64  # cycles whose estimates are worked out together, when rows are waiting
_BURST_SECONDS = 0.1  # the longest that those cycles' estimates are held back


class LiveRun:
    """Feeds a tracker, with its history in a `checkpoint`, or else in a temporary file `beside` a path.

    `stop` is called between cycles, and ends the run by returning true. `tell` shows the user a warning at once.
    """

    def __init__(
        self,
        tracker: Tracker,
        checkpoint: PathLike | None = None,
        beside: Path | None = None,
        stop: Callable[[], bool] = lambda: False,
        tell: Callable[[str], None] = warnings.warn,
    ) -> None:
        self.tracker, self._stop, self._tell = tracker, stop, tell
        self.stopped = False  # whether it ended before its log did
        self._unconvertible: set[str] = set()
        self._store: TemporaryHistory | None = None
        if checkpoint is not None:
            self._store = Checkpoint(tracker, Path(checkpoint), tell)
        elif beside is not None:
            self._store = TemporaryHistory(tracker, beside)
        self._saved_at, self._saved_until = timer.monotonic(), tracker.time
        self._resumed_at, self._replay = tracker.time, None
        if self._store and tracker.time is not None:
            history = chain(self._store.segments(), list(tracker.recorder.history or ()))
            first, names = next(history), tracker.loop.channels.names
            self._began = first["time"][0]
            self._replay = Replay(chain([first], history), tracker.time, names, str(checkpoint))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._store:
            self._store.close()

    @property
    def advanced(self) -> bool:
        """Whether any row has been assimilated since it started or resumed."""
        return self.tracker.time != self._resumed_at

    def feed(self, log: pd.DataFrame | Observations, progress: Progress = silent) -> None:
        """Assimilate a finished log, looking ahead across the gaps in its inputs."""
        table = self._new_rows(log)
        self.tracker.check_window(log)
        with one_thread(), self._stoppable():
            for _ in self.tracker.cycles(table, True, progress):
                if self._stop() and self.tracker.time != table.times[-1]:
                    self.stopped = True
                    break
                self._save(SAVE_INTERVAL)

    def follow(self, frames: Iterable[pd.DataFrame]) -> Iterator[Estimate]:
        """Assimilate rows as they come, with an estimate for each. An empty frame means that none is waiting.

        No cycle depends on a later row, so the results do not depend on how the rows arrived.
        """
        refuse_delays(self.tracker.loop.channels.inputs)
        with self._stoppable():
            for frame in frames:
                notes = notes_for(self.tracker.loop.channels, frame)
                for note in notes:
                    self._tell(note)
                if len(frame):
                    yield from self._estimates(self._startable(self._new_rows(frame, self._note_unconvertible)))
                else:
                    self.tracker.note(notes)
                    self._save(0)
                if self._stop():
                    self.stopped = True
                    break

    def run(self) -> xr.Dataset:
        return self.tracker.run_after(self._store.segments() if self._store else ())

    @contextmanager
    def _stoppable(self) -> Iterator[None]:
        """Save at the end, but not after a cycle that failed: it may have drawn random numbers."""
        try:
            yield
        except (Exception, KeyboardInterrupt) as error:
            if isinstance(error, InputError) or not self._stop():
                raise
            self.stopped = True  # a long cycle was given up, or a signal to the process group has ended the workers
        else:
            self._save(0)

    def _estimates(self, table: Observations) -> Iterator[Estimate]:
        cycles, left = self.tracker.cycles(table, False), len(table)
        while left and not self._stop():
            burst, until = [], timer.monotonic() + _BURST_SECONDS
            try:
                with one_thread():
                    for batch in cycles:
                        burst.append(self.tracker.estimate(batch))
                        if len(burst) == _BURST or timer.monotonic() > until or self._stop():
                            break
            except (Exception, KeyboardInterrupt):
                yield from burst
                raise
            left -= len(burst)
            # Shown first and saved second: after a kill a cycle may be shown twice, but none is left out.
            yield from burst
            self._save(SAVE_INTERVAL)

    def _note_unconvertible(self, name: str, fault: str) -> None:
        """One bad reading must not end a live run. Only each channel's first is told."""
        if name not in self._unconvertible:
            self._unconvertible.add(name)
            self.tracker.note([note := f"{fault} Such readings count as missing."])
            self._tell(note)

    def _new_rows(self, log: pd.DataFrame | Observations, unconvertible: Unconvertible = refuse) -> Observations:
        if self._replay and isinstance(log, pd.DataFrame):
            times = log["time"] if "time" in log.columns and isinstance(log.index, pd.RangeIndex) else log.index
            if (times.dtype.kind == "M" or "zero" in log.attrs) != (self.tracker.clock.origin is not None):
                raise InputError(
                    "Of the log and the checkpoint, only one has dates. To start anew, use another folder."
                )
        self.tracker.note(notes_for(self.tracker.loop.channels, log))
        table = readings.table(self.tracker.loop.channels, log, self.tracker.clock, unconvertible)
        if not self._replay:
            return table
        if len(table) and table.times[0] < self._began:  # perhaps the rows that `_startable` left out
            kept = can_start(self.tracker.loop.channels, table.values) | (table.times >= self._began)
            table = Observations(table.times[kept], table.values[kept])
        return self._replay.new_rows(table)

    def _startable(self, table: Observations) -> Observations:
        """Without the rows that come before the first with every input."""
        if self.tracker.time is not None:
            return table
        ready = can_start(self.tracker.loop.channels, table.values)
        if not (first := int(ready.argmax()) if ready.any() else len(table)):
            return table
        if (note := "Left out the rows before the first with a value of every input.") not in self.tracker.notes:
            self.tracker.note([note])
            self._tell(note)
        return Observations(table.times[first:], table.values[first:])

    def _save(self, interval: float) -> None:
        if self._store and timer.monotonic() - self._saved_at >= interval and self.tracker.time != self._saved_until:
            self._store.save()
            self._saved_at, self._saved_until = timer.monotonic(), self.tracker.time

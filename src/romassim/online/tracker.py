"""`Tracker`: one run's loop, with its clock and its record."""

from __future__ import annotations

import copy
import time as timer
from collections import deque
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from romassim.budget.reduction_check import ReductionCheck
from romassim.budget.window_checks import window_findings
from romassim.core.arrays import Array
from romassim.core.errors import InputError
from romassim.core.interface.input_delays import refuse_delays
from romassim.core.observations import Observations
from romassim.core.own_model.independence import CheckedMethod
from romassim.core.own_model.system import System
from romassim.core.progress import Progress, silent
from romassim.core.statespace import StateSpace
from romassim.core.version import __version__
from romassim.diagnostics.innovations import InnovationTests
from romassim.diagnostics.moments import batch_moments
from romassim.diagnostics.quality import following_readings
from romassim.io.files import PathLike, replacing
from romassim.io.logs.time.clock import Clock
from romassim.io.stored.fingerprint import fingerprint
from romassim.io.stored.records import pack, read_file
from romassim.methods.base import Method
from romassim.methods.registry import make_method
from romassim.model.gaps import check_gaps
from romassim.model.log_columns import notes_for
from romassim.model.logged_signals import refuse, sparing
from romassim.model.model import Model, system_of
from romassim.online import readings as ordering
from romassim.online.assembly import assemble_run
from romassim.online.checkpoint.identity import RunIdentity
from romassim.online.checkpoint.rebuilt import COMPUTED_PARTS, gives_same_readings
from romassim.online.checkpoint.state import SavedTracker
from romassim.online.checkpoint.tracker_tags import tracker_tags
from romassim.online.estimate import Estimate
from romassim.online.inputs import assumed_inputs, next_readings
from romassim.online.loop import Loop
from romassim.online.recorder import Batch, Block, Recorder, block_rows
from romassim.online.rivals import favours_update
from romassim.parallel.forecasts import with_workers
from romassim.parallel.workers import one_thread
from romassim.results.columns import Columns, estimates, joined

# So few queued cycles do not set off Python's garbage collector, whose full pass takes hundreds of updates' time.
_MOST_QUEUED = 32
_MOST_NOTES = 200  # a stream that runs for months must not fill the memory with them


class Tracker:
    """Assimilates readings as they come.

    model: a `Model` from `build` or `load_model`, or a `System`.
    method: an estimator such as `ETKF()`, or its name. By default it is the case's, or else the ETKF.
    seed: a number or a NumPy generator, for every random draw.
    jobs: the number of workers for member forecasts. By default they start only once forecasts prove slow.
    full_order: run a heat model on its mesh, not in reduced coordinates.
    history: keep every cycle for `run`. Without it, memory stays flat.
    settings: a heat model's `[assimilation]` keys, such as `model_noise`, in place of the case's.

    Its attribute `time` is that of the last reading, in seconds from the prior's, or None before the first.
    """

    def __init__(
        self,
        model: Model | StateSpace,
        method: Method | str | None = None,
        *,
        seed: int | np.random.Generator | None = 0,
        jobs: int | None = None,
        full_order: bool = False,
        history: bool = False,
        **settings: Any,
    ) -> None:
        self.model, self.method = model, _method_for(model, method)
        system = system_of(model, self.method.space, full_order, **settings)
        system = with_workers(system.offers.with_compiled_step(), jobs)
        _check_own_methods(system)
        self.loop = Loop(system, self.method, np.random.default_rng(seed))
        self.recorder = Recorder(system, self.method.figure_names, history)
        self.reduction_check = ReductionCheck(model)
        self.clock = Clock()
        self.notes: list[str] = []
        self.in_cycle = False  # while true, a KeyboardInterrupt leaves the tracker at its last reading
        self._seconds = 0.0
        self._full_order = full_order
        self._seed = seed if seed is None or isinstance(seed, int | np.integer) else self.loop.rng.bit_generator.state

    @property
    def system(self) -> StateSpace:
        """The model as the method sees it now."""
        return self.loop.system

    @property
    def time(self) -> float | None:
        """The time of the last reading, in seconds from the prior's; None before the first."""
        return None if self.loop.state is None else self.loop.state.time

    def update(self, t: Any, readings: Any) -> Estimate:
        """Forecast to a time and assimilate the readings there. Returns the `Estimate` after them.

        t: seconds, or a date.
        readings: a mapping from sensors and inputs, by name or by column, to values; or the sensors' values and then
            the inputs'. NaN, a mask or no entry marks what is missing.
        """
        if self.time is None:
            self.clock = Clock()  # a first reading that was refused must not set the origin
        with one_thread():
            time, channels = self.clock.second(t), self.loop.channels
            is_unused = (channels.skip or channels.exclude) and channels.is_unused(np.array(time))
            values = ordering.row(channels, readings, sparing(channels.sensors) if is_unused else refuse)
            if self.recorder.queued >= _MOST_QUEUED:
                self.flush()
            return self.estimate(self._advance(np.array([time], float), values[None]))

    def feed(self, log: pd.DataFrame | Observations, progress: Progress = silent) -> None:
        """Assimilate many readings. Unlike `update`, this looks ahead to bridge an input's gaps and find its spikes.

        log: a DataFrame from `read_log`, or `Observations`, later than the readings so far.
        progress: wraps the loop over the rows, as `progress(items, label, total)`.
        """
        if self.time is None:
            self.clock = Clock()
        else:
            refuse_delays(self.loop.channels.inputs)
        with one_thread():
            for _ in self.cycles(self.table(log), True, progress):
                pass

    def forecast(self, t: Any, inputs: Any = None) -> Estimate:
        """Returns the `Estimate` at a later time, with its band. The tracker stays where it is.

        t: seconds, or a date.
        inputs: a mapping from inputs to their planned values at `t`, which they reach along a straight line; one
            with `between = "hold"` takes its value at once. Those not given stay, with growing uncertainty.
        """
        system, time = self.system, copy.copy(self.clock).second(t)
        planned = ordering.planned(self.loop.channels, inputs)
        self.flush()
        tests = self.recorder.totals.tests or InnovationTests.none(len(system.sensor_names), len(system.parameters))
        with one_thread():
            belief = self.loop.preview(time, planned, favours_update(self.recorder.totals.last))
            moments = batch_moments(system, [belief], [time])
            columns = {"time": np.array([time]), **estimates(system, moments, tests, self.recorder.totals.shift)}
        return Estimate(self.loop, belief, Batch([], columns), self.clock.origin, self.flush)

    def run(self) -> xr.Dataset:
        """Returns the run so far: every cycle if the tracker keeps its history, else the last one."""
        return self.run_after(())

    def save(self, path: PathLike) -> None:
        """Write all that `load` needs to go on bit for bit, except the model.

        path: the file. It is replaced in one step, so no partial file is left.
        """
        try:
            packed = pack("tracker", self.saved(), tracker_tags(self.method))
        except TypeError as error:
            raise InputError(f"A method's state must consist of arrays, numbers and dataclasses. {error}") from error
        with replacing(path) as temporary:
            temporary.write_bytes(packed)

    @classmethod
    def load(
        cls, path: PathLike, model: Model | StateSpace, method: Method | None = None, *, jobs: int | None = None
    ) -> Tracker:
        """Returns a tracker that goes on from where `save` was called.

        path: the saved file.
        model: the model that was tracked.
        method: needed only if it is your own, or has a function among its settings.
        jobs: as for a new tracker.
        """
        if not isinstance(model, StateSpace | Model):
            raise InputError(f"Tracker.load needs the model that was tracked, not {type(model).__name__}.")
        if (record := read_file(Path(path))).kind != "tracker":
            raise InputError(f"{path} is part of a checkpoint, not a saved tracker.")
        saved = record.value(tracker_tags(method))
        identity = saved.identity
        if isinstance(model, StateSpace) == bool(identity.model_settings):
            raise InputError(f"{path} belongs to another run: only one of the two models is a heat model.")
        method = method or identity.make_method()
        tracker = cls(model, method, jobs=jobs, full_order=identity.full_order, **identity.model_settings)
        tracker._seed = identity.seed
        tracker.check_saved(saved, str(path))
        tracker.restore(saved)
        return tracker

    # The rest is for live runs and checkpoints, and is not public.

    def table(self, log: pd.DataFrame | Observations) -> Observations:
        """Returns the rows of `log` in the model's order. The log's notes become the run's."""
        self.note(notes_for(self.loop.channels, log))
        table = ordering.table(self.loop.channels, log, self.clock)
        self.check_window(log)
        return table

    def check_window(self, log: pd.DataFrame | Observations) -> None:
        """Keep with the notes what the window of a finished `log` hides, which the run will warn of."""
        self.note(map(str, window_findings(self.loop.channels, log, self.clock)))

    def note(self, notes: Iterable[str]) -> None:
        """Add those of the `notes` that are new to the run's."""
        for note in notes:
            if note not in self.notes and len(self.notes) <= _MOST_NOTES:
                self.notes.append(note if len(self.notes) < _MOST_NOTES else "Further notes were left out.")

    def cycles(self, table: Observations, look_ahead: bool, progress: Progress = silent) -> Iterator[Batch]:
        """Make a cycle for each row of `table`, and yield the batch that ends with it. The caller may stop after any.

        With `look_ahead`, later rows bridge an input's gaps, and a gap too long to cross is refused before the first
        cycle; and rows that the method takes in one call share a batch. `progress` is as for `feed`.
        """
        times, channels, ahead, following = table.times, self.loop.channels, None, None
        longest = block_rows(self.system) if self.loop.takes_blocks else 0
        if look_ahead or self.time is None:
            check_gaps(times if look_ahead else times[:1], channels.step, channels.duration, self.time or 0.0)
        if look_ahead and channels.inputs:
            track = self.loop.state.inputs if self.loop.state else None
            ahead = next_readings(channels, track, table.times, table.values[:, len(channels.sensors) :])
        if look_ahead and channels.screened:
            following = following_readings(table.values[:, : len(channels.sensors)])
        rows = iter(progress(range(len(times)), "Assimilating", len(times)))
        for k in rows:
            most = (longest or self.loop.stretch_rows) if look_ahead else 1
            some = slice(k, k + most)
            later = None if ahead is None else ahead[some], None if following is None else following[some]
            yield self._advance(times[some], table.values[some], *later)
            if most > 1:  # pass over the block's other rows
                deque(islice(rows, int(times.searchsorted(cast(float, self.time))) - k), maxlen=0)

    def estimate(self, batch: Batch) -> Estimate:
        """Returns the estimate of the cycle that has just been added to `batch`."""
        last = batch.cycles[-1]
        return Estimate(self.loop, last.analysis, batch, self.clock.origin, self.flush, last.rival)

    def flush(self) -> None:
        """Compute the columns of the queued cycles."""
        began = timer.perf_counter()
        with one_thread():
            self.recorder.flush()
        self._seconds += timer.perf_counter() - began

    def run_after(self, earlier: Iterable[Columns]) -> xr.Dataset:
        """Returns the run, with the `earlier` part of its history that was moved out of memory."""
        self.flush()
        if self.loop.state is None:
            raise InputError("There is no run yet: no reading has been assimilated.")
        recorder = self.recorder
        columns = joined([recorder.totals.last] if recorder.history is None else [*earlier, *recorder.history])
        with one_thread():
            return assemble_run(
                self.loop, recorder, columns, self.clock.origin, self._seconds, self.notes, self.reduction_check
            )

    def saved(self) -> SavedTracker:
        """Returns all that `restore` needs."""
        self.flush()
        recorder = self.recorder
        return SavedTracker(
            identity=self.identity,
            random=dict(self.loop.rng.bit_generator.state),
            loop=self.loop.state,
            totals=recorder.totals,
            history=None if recorder.history is None else joined(recorder.history),
            frames=recorder.frames,
            origin=self.clock.origin,
            seconds=self._seconds,
            notes=self.notes,
            version=__version__,
        )

    def differing_parts(self, saved: SavedTracker) -> list[str]:
        """Returns those in which the model differs from the one of the run that was `saved`."""
        parts = saved.identity.differing_parts(self.identity)
        is_rounding = parts and COMPUTED_PARTS.issuperset(parts)
        return [] if is_rounding and gives_same_readings(self.system, saved.totals.last) else parts

    def check_saved(self, saved: SavedTracker, name: str) -> None:
        """Refuse what was `saved` with another model or other settings. The message calls it `name`."""
        if differences := saved.identity.differences(self.identity, self.method, self.differing_parts(saved)):
            raise InputError(f"{name} belongs to another run: {'; '.join(differences)}.")

    def restore(self, saved: SavedTracker) -> None:
        """Go on from what was `saved`."""
        self.loop.rng = saved.generator()
        self.loop.resume(saved.loop)
        self.recorder.system = self.system
        self.recorder.totals, self.recorder.frames = saved.totals, saved.frames
        self.recorder.history = None if saved.history is None else [saved.history] if saved.history else []
        self.clock, self._seconds, self.notes = Clock(saved.origin), saved.seconds, saved.notes

    def _advance(
        self, times: Array, values: Array, ahead: Array | None = None, following: Array | None = None
    ) -> Batch:
        """Take the first of these rows, and the next ones if they can go with it. The caller limits BLAS's threads."""
        began, time, count = timer.perf_counter(), times.item(0), len(self.system.sensor_names)
        inputs = values[0, count:] if self.system.input_names else None
        loop, before = self.loop, self.loop.state
        hints, next_values = None if ahead is None else ahead[0].tolist(), None if following is None else following[0]
        try:
            self.in_cycle = True
            made = (
                loop.block(times, values)
                or loop.stretch(times, values, ahead, following)
                or [loop.cycle(time, values[0, :count], inputs, hints, next_values)]
            )
            self.in_cycle = False
        except BaseException:
            self.in_cycle = False
            self.loop.resume(before)
            raise
        self.recorder.system = self.system
        batch = self.recorder.add_block(made) if isinstance(made, Block) else [*map(self.recorder.add, made)][-1]
        if before is None and inputs is not None:
            self.note(assumed_inputs(self.loop.channels, time, inputs, hints))
        self._seconds += timer.perf_counter() - began
        return batch

    @cached_property
    def identity(self) -> RunIdentity:
        """Returns what a saved run must share with this one."""
        seed: Any = fingerprint(self._seed) if isinstance(self._seed, dict) else self._seed
        return RunIdentity.of(self.system, self.method, self._full_order, seed)


def _check_own_methods(system: StateSpace) -> None:
    """Have a subclass's `step` and `observe` checked at their first call, as a `System` has its functions."""
    for name in ("step", "observe") if system.offers.has_users_code else ():
        if getattr(type(system), name) is not getattr(System, name):
            setattr(system, name, CheckedMethod(getattr(system, name), f"{type(system).__name__}.{name}"))


def _method_for(model: Model | StateSpace, method: Method | str | None) -> Method:
    if method is not None and not isinstance(method, Method | str):
        raise InputError(f"The method must be an estimator such as ETKF(), or its name, not {method!r}.")
    if not isinstance(model, Model | StateSpace):
        raise InputError(f"The model must come from build or load_model, or be a System, not {type(model).__name__}.")
    if isinstance(method, Method):
        return method
    return make_method(method or "etkf") if isinstance(model, StateSpace) else model.default_method(method)

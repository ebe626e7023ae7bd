"""One run's loop, record and clock. `Tracker`, checkpoints and live runs all drive it."""

from __future__ import annotations

import copy
import time as timer
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from romassim.core.arrays import Array
from romassim.core.errors import InputError
from romassim.core.observations import Observations
from romassim.core.progress import Progress, silent
from romassim.core.statespace import StateSpace
from romassim.core.version import __version__
from romassim.methods.base import Method
from romassim.online import readings
from romassim.online.assembly import assemble_run
from romassim.online.checkpoint.identity import Identity, fingerprint
from romassim.online.checkpoint.state import Saved
from romassim.online.estimate import Estimate
from romassim.online.inputs import Upcoming, upcoming
from romassim.online.loop import Loop
from romassim.online.recorder import Batch, Columns, Recorder
from romassim.parallel.forecasts import with_workers
from romassim.parallel.workers import one_thread

if TYPE_CHECKING:
    from romassim.model.model import Model

_MOST_NOTES = 200


class Engine:
    def __init__(
        self,
        model: Model | StateSpace,
        method: Method | str | None,
        seed: int | np.random.Generator | None,
        jobs: int | None,
        full_order: bool,
        history: bool,
        settings: dict[str, Any],
    ) -> None:
        system, self.method = _pair(model, method, full_order, settings)
        self.system = with_workers(system, jobs)
        self.loop = Loop(self.system, self.method, np.random.default_rng(seed))
        self.recorder = Recorder(self.system, self.method.figure_names, history)
        self.clock = readings.Clock()
        self.seconds = 0.0
        self.notes: list[str] = []
        self._full_order = full_order
        self._seed = seed if seed is None or isinstance(seed, int | np.integer) else self.loop.rng.bit_generator.state

    @property
    def time(self) -> float | None:
        return None if self.loop.position is None else self.loop.position.time

    @cached_property
    def identity(self) -> Identity:
        seed: Any = self._seed
        seed = fingerprint(seed) if isinstance(seed, dict) else seed
        return Identity.of(self.system, self.method, self._full_order, seed)

    def table(self, log: pd.DataFrame | Observations) -> Observations:
        """The log's rows in the model's order. Its notes become the run's."""
        self.note(getattr(log, "attrs", {}).get("notes", ()))
        return readings.table(self.system, log, self.clock)

    def note(self, notes: Iterable[str]) -> None:
        for note in notes:
            if note not in self.notes and len(self.notes) <= _MOST_NOTES:
                self.notes.append(note if len(self.notes) < _MOST_NOTES else "Further notes were left out.")

    def cycle(self, time: float, values: Array, ahead: Upcoming | None = None) -> Batch:
        """One cycle, which is the last of the batch that is returned. The caller limits BLAS to one thread."""
        began, count = timer.perf_counter(), len(self.system.sensor_names)
        if self.system.input_names:
            batch = self.recorder.add(self.loop.cycle(time, values[:count], values[count:], ahead))
        else:
            batch = self.recorder.add(self.loop.cycle(time, values))
        self.seconds += timer.perf_counter() - began
        return batch

    def cycles(self, table: Observations, look_ahead: bool, progress: Progress = silent) -> Iterator[Batch]:
        """`cycle` for each row. The caller may stop after any of them."""
        times, ahead, position = table.times.tolist(), None, self.loop.position
        if look_ahead and self.system.input_names:
            inputs = table.values[:, len(self.system.sensor_names) :]
            ahead = upcoming(self.system, position.inputs if position else None, table.times, inputs)
        for k in progress(range(len(times)), "Assimilating", len(times)):
            yield self.cycle(times[k], table.values[k], None if ahead is None else ahead[k].tolist())

    def estimate(self, batch: Batch) -> Estimate:
        """That of the cycle which has just returned this batch."""
        return Estimate(self.system, batch.cycles[-1].analysis, batch, self.clock.origin, self.flush)

    def flush(self) -> None:
        began = timer.perf_counter()
        with one_thread():
            self.recorder.flush()
        self.seconds += timer.perf_counter() - began

    def run(self, earlier: Iterable[Columns] = ()) -> xr.Dataset:
        """The results so far. `earlier` is the part of the history that was moved out of memory."""
        self.flush()
        if self.loop.position is None:
            raise InputError("There is no run yet: no reading has been assimilated.")
        recorder = copy.copy(self.recorder)
        if recorder.history is not None:
            recorder.history = completed([*earlier, *recorder.history])
        with one_thread():
            return assemble_run(self.loop, recorder, self.clock, self.seconds, self.notes)

    def saved(self) -> Saved:
        self.flush()
        loop, recorder = self.loop, self.recorder
        history = None if recorder.history is None else joined(recorder.history)
        state, origin = dict(loop.rng.bit_generator.state), self.clock.origin
        parts = (loop.position, recorder.ledger, history, recorder.frames, origin, self.seconds, self.notes)
        return Saved(self.identity, state, *parts, __version__)

    def check(self, saved: Saved, name: str, any_seed: bool = False) -> None:
        """Refuse what another model or other settings have saved."""
        own = replace(self.identity, seed=saved.identity.seed) if any_seed else self.identity
        if differences := saved.identity.differences(own, self.system, self.method):
            raise InputError(f"{name} belongs to another run: {'; '.join(differences)}.")

    def restore(self, saved: Saved) -> None:
        self.identity = replace(self.identity, seed=saved.identity.seed)
        self.loop.rng, self.loop.position = saved.generator(), saved.position
        self.recorder.ledger, self.recorder.frames = saved.ledger, saved.frames
        self.recorder.history = None if saved.history is None else [saved.history] if saved.history else []
        self.clock, self.seconds, self.notes = readings.Clock(saved.origin), saved.seconds, saved.notes


def completed(batches: list[Columns]) -> list[Columns]:
    """The batches, all with the last one's columns. Those that an earlier release did not record are NaN, or 0."""

    def blank(like: Array, rows: int) -> Array:
        return np.full((rows, *like.shape[1:]), np.nan if like.dtype.kind == "f" else 0, like.dtype)

    return [
        batch | {name: blank(batches[-1][name], len(batch["time"])) for name in batches[-1].keys() - batch.keys()}
        for batch in batches
    ]


def joined(batches: list[Columns]) -> Columns:
    batches = completed(batches)
    return {name: np.concatenate([batch[name] for batch in batches]) for name in batches[-1]} if batches else {}


def _pair(
    model: Model | StateSpace, method: Method | str | None, full_order: bool, settings: dict[str, Any]
) -> tuple[StateSpace, Method]:
    """The method, and the model in the form that the method needs."""
    from romassim.methods.registry import make_method

    if method is not None and not isinstance(method, Method | str):
        raise InputError(f"The method must be an estimator such as ETKF(), or its name, not {method!r}.")
    if isinstance(model, StateSpace):
        if full_order or settings:
            raise InputError(f"{next(iter(settings), 'full_order')!r} is an option for heat models, not for a System.")
        return model, method if isinstance(method, Method) else make_method(method or "etkf")
    if not hasattr(model, "state_space"):
        raise InputError(f"The model must come from build or load_model, or be a System, not {type(model).__name__}.")
    method = method if isinstance(method, Method) else model.default_method(method)
    return model.state_space(method.space, full_order, **settings), method

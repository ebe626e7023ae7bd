"""`Tracker` and `assimilate`: the loop a reading at a time, and over a whole log."""

from __future__ import annotations

import time as timer
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from romassim.core.arrays import Array
from romassim.core.errors import ForecastError, InputError
from romassim.core.observations import Observations
from romassim.core.progress import Progress, silent
from romassim.core.statespace import StateSpace
from romassim.diagnostics.innovations import Evidence
from romassim.diagnostics.summary import summarise
from romassim.methods.base import Method
from romassim.pipeline import readings as ordering
from romassim.pipeline.estimate import Estimate
from romassim.pipeline.forecasts import with_workers
from romassim.pipeline.inputs import Upcoming, upcoming
from romassim.pipeline.loop import Loop
from romassim.pipeline.recorder import Batch, Recorder, estimates
from romassim.pipeline.results import assemble_run
from romassim.pipeline.workers import one_thread

if TYPE_CHECKING:
    from romassim.pipeline.model import Model


class Tracker:
    """Assimilates readings as they come.

    Without a `method`, a heat model uses that of its case. `jobs` is the number of workers for member forecasts; by
    default they start only once forecasts prove slow. `full_order` runs a heat model on its mesh. With `history`,
    every cycle is kept for `run`; without it, memory stays flat. Other keywords override the case's `[assimilation]`
    settings of the model, such as `model_noise`.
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
        system, self.method = _pair(model, method, full_order, settings)
        self.system = with_workers(system, jobs)
        self._loop = Loop(self.system, self.method, np.random.default_rng(seed))
        self._recorder = Recorder(self.system, self.method.figure_names, history)
        self._clock = ordering.Clock()
        self._seconds = 0.0
        self._notes: list[str] = []

    @property
    def time(self) -> float | None:
        """The time of the last reading, in seconds from the prior's."""
        return None if self._loop.position is None else self._loop.position.time

    def update(self, t: Any, readings: Any) -> Estimate:
        """Forecast to `t`, in seconds or as a date, and assimilate the readings there.

        `readings` maps sensors and inputs, by name or by column, to values; or it lists the sensors' values and
        then the inputs'. NaN, or no entry, marks what is missing.
        """
        began = timer.perf_counter()
        batch = self._cycle(self._clock.second(t), ordering.row(self.system, readings), None)
        self._seconds += timer.perf_counter() - began
        return Estimate(self.system, batch, len(batch.cycles) - 1, self._recorder.flush)

    def feed(self, log: pd.DataFrame | Observations, progress: Progress = silent) -> None:
        """Assimilate many readings. Unlike `update`, this can bridge an input's gap by looking ahead."""
        table = ordering.table(self.system, log, self._clock)
        table, set_aside = ordering.screened_inputs(self.system, table)
        self._notes += [
            note for note in (*getattr(log, "attrs", {}).get("notes", ()), *set_aside) if note not in self._notes
        ]
        inputs = table.values[:, len(self.system.sensor_names) :]
        has_gap, ahead = np.isnan(inputs).any(axis=1).tolist(), upcoming(table.times, inputs)
        times = table.times.tolist()
        with one_thread():
            began = timer.perf_counter()
            try:
                for k in progress(range(len(times)), "Assimilating", len(times)):
                    gap = Upcoming(ahead.time[k], ahead.value[k]) if has_gap[k] else None
                    self._cycle(times[k], table.values[k], gap)
                self._recorder.flush()
            finally:
                self._seconds += timer.perf_counter() - began

    def forecast(self, t: Any, inputs: Any = None) -> Estimate:
        """The estimate at a later time, with its band. The tracker stays where it is.

        `inputs` maps inputs to their planned values at `t`; those not given are held, with growing uncertainty.
        """
        time, count = self._clock.second(t), len(self.system.sensor_names)
        planned = ordering.row(self.system, inputs)[count:] if self.system.input_names else None
        summary = summarise(self.system, [self._loop.preview(time, planned)], [time])
        self._recorder.flush()
        evidence = self._recorder.ledger.evidence or Evidence.none(count, len(self.system.parameters))
        columns = {"time": np.array([time]), **estimates(self.system, summary, evidence)}
        return Estimate(self.system, Batch([], columns), 0, self._recorder.flush)

    def run(self) -> xr.Dataset:
        """The results so far: every cycle if the tracker keeps its history, else the last one."""
        self._recorder.flush()
        if self._loop.position is None:
            raise InputError("There is no run yet: the tracker has had no reading.")
        with one_thread():
            return assemble_run(self._loop, self._recorder, self._clock, self._seconds, self._notes)

    def _cycle(self, time: float, values: Array, ahead: Upcoming | None) -> Batch:
        if not self.system.input_names:
            return self._recorder.add(self._loop.cycle(time, values))
        count = len(self.system.sensor_names)
        return self._recorder.add(self._loop.cycle(time, values[:count], values[count:], ahead))


def assimilate(
    model: Model | StateSpace,
    log: pd.DataFrame | Observations,
    method: Method | str | None = None,
    *,
    seed: int | np.random.Generator | None = 0,
    jobs: int | None = None,
    full_order: bool = False,
    progress: Progress = silent,
    **settings: Any,
) -> xr.Dataset:
    """Run a method over a whole log. The options are those of `Tracker`.

    If the model fails on the way, the ForecastError carries the results up to there as `run`.
    """
    tracker = Tracker(model, method, seed=seed, jobs=jobs, full_order=full_order, history=True, **settings)
    try:
        tracker.feed(log, progress)
    except ForecastError as error:
        error.run = None if tracker.time is None else tracker.run()
        raise
    return tracker.run()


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

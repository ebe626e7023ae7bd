"""The one forecast-analysis loop."""

from __future__ import annotations

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from romassim.core.arrays import Array
from romassim.core.beliefs import Belief
from romassim.core.covariance import Covariance
from romassim.core.errors import InputError
from romassim.core.statespace import Interval, Reading, StateSpace
from romassim.methods.base import Method
from romassim.pipeline.inputs import InputTrack, Upcoming
from romassim.pipeline.recorder import Cycle

# Shares of a steady reading's information. Small first, so that each linear update stays near its solves.
_TEMPERING = np.geomspace(1e-7, 1, 22) / np.geomspace(1e-7, 1, 22).sum()


@dataclass(frozen=True)
class Position:
    """Where a run stands between two cycles."""

    time: float
    state: Any
    inputs: InputTrack | None


class Loop:
    """Advances a method on a system. A cycle that fails leaves the position as it was."""

    def __init__(self, system: StateSpace, method: Method, rng: np.random.Generator) -> None:
        method.check(system)
        self.system = system
        self.method = method
        self.rng = rng
        self.position: Position | None = None
        self._any_held_out = bool(system.held_out.any())

    def cycle(self, time: float, values: Array, inputs: Array | None = None, ahead: Upcoming | None = None) -> Cycle:
        """Forecast to `time` and assimilate `values`, in which NaN marks a missing reading."""
        system, method = self.system, self.method
        if self.position is not None and not time > self.position.time:
            raise InputError(f"Readings must come in time order, but time {time:g} follows {self.position.time:g}.")
        interval, state, track = self._forecast(time, inputs, ahead, self.rng)
        forecast = method.belief(state)
        noise = system.sensor_noise(interval, lambda: forecast.mean)
        analysis = forecast
        if (reading := self._reading(time, values, noise)) is not None:
            if system.steady and method.tempers and not system.linear:
                state = self._temper(state, interval, reading)
            else:
                state = method.analyse(state, system, reading, self.rng)
            analysis = method.belief(state)
        self.position = Position(time, state, track)
        return Cycle(time, values, None, noise, forecast, analysis)

    def preview(self, time: float, inputs: Array | None) -> Belief:
        """The belief at a later time. The run, its random state included, stays as it is."""
        return self.method.belief(self._forecast(time, inputs, None, copy.deepcopy(self.rng))[1])

    def _forecast(
        self, time: float, inputs: Array | None, ahead: Upcoming | None, rng: np.random.Generator
    ) -> tuple[Interval, Any, InputTrack | None]:
        system, position = self.system, self.position or self._begin(inputs, ahead, rng)
        if not time >= position.time:
            raise InputError(f"Time {time:g} lies before {position.time:g}, where the estimate stands.")
        drive, track = None, position.inputs
        if track is not None and inputs is not None:
            drive, track = track.drive(position.time, time, inputs, ahead)
        interval = Interval(position.time, time, drive)
        if time > position.time or system.steady:
            return interval, self.method.forecast(position.state, system, interval, rng), track
        return interval, position.state, track

    def _begin(self, inputs: Array | None, ahead: Upcoming | None, rng: np.random.Generator) -> Position:
        drive = track = None
        if inputs is not None:
            track = InputTrack.begin(self.system.input_names, 0.0, inputs, ahead)
            drive, _ = track.drive(0.0, 0.0, track.value, None)
        return Position(0.0, self.method.start(self.system, self.system.prior(Interval(0.0, 0.0, drive)), rng), track)

    def _reading(self, time: float, values: Array, noise: Covariance) -> Reading | None:
        if not self._any_held_out and values.dot(values) >= 0:  # the quickest test for NaN
            return Reading(time, values, noise)
        sensors = np.flatnonzero(~(np.isnan(values) | self.system.held_out))
        return Reading(time, values[sensors], noise.select(sensors), sensors) if len(sensors) else None

    def _temper(self, state: Any, interval: Interval, reading: Reading) -> Any:
        """A steady reading holds all its information at once, too much for one linear update of the parameters."""
        again = Interval(interval.end, interval.end, interval.drive)
        for share in _TEMPERING:
            noise = self.system.sensor_noise(interval, lambda state=state: self.method.belief(state).mean)  # type: ignore[misc]
            noise = noise if reading.sensors is None else noise.select(reading.sensors)
            part = Reading(reading.time, reading.values, noise.scaled(1 / share), reading.sensors)
            state = self.method.analyse(state, self.system, part, self.rng)
            state = self.method.forecast(state, self.system, again, self.rng)
        return state

"""The one forecast-analysis loop."""

import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from romassim.core.arrays import Array
from romassim.core.beliefs import Belief
from romassim.core.covariance import Covariance
from romassim.core.errors import InputError
from romassim.core.statespace import InputRamp, Interval, Reading, StateSpace
from romassim.diagnostics.moments import batch_moments
from romassim.diagnostics.quality import SensorScreen
from romassim.methods.base import Method
from romassim.online.channels import Channels
from romassim.online.inputs import InputTrack, NextReadings
from romassim.online.recorder import Cycle

# Shares of a steady reading's information. Small first, so that each linear update stays within the members' range.
_TEMPERING = np.geomspace(1e-7, 1, 22) / np.geomspace(1e-7, 1, 22).sum()


@dataclass(frozen=True)
class LoopState:
    """What a run carries from one cycle to the next."""

    time: float
    method_state: Any
    inputs: InputTrack | None
    screen: SensorScreen | None = None
    cycles: int = 0


class Loop:
    """Advances a method on a system. A cycle that fails leaves the state as it was."""

    def __init__(self, system: StateSpace, method: Method, rng: np.random.Generator) -> None:
        method.check(system)
        self.system = system
        self.method = method
        self.rng = rng
        self.channels = Channels.of(system)
        self._quantities = [sensor.quantity for sensor in self.channels.sensors]
        self.state: LoopState | None = None
        self._any_held_out = bool(system.held_out.any())

    def cycle(
        self, time: float, values: Array, inputs: Array | None = None, ahead: NextReadings | None = None
    ) -> Cycle:
        """Forecast to `time` and assimilate `values`, in which NaN marks a missing reading."""
        system, method = self.system, self.method
        if self.state is not None and not time > self.state.time:
            raise InputError(f"Readings must come in time order, but time {time:g} follows {self.state.time:g}.")
        interval, state, track = self._forecast(time, inputs, ahead, self.rng)
        forecast = method.belief(state)
        usable, flags, screen = values, None, None
        if self.channels.screened:
            mean = forecast.mean
            noise = system.sensor_noise(interval, lambda: mean)
            flags, screen = self._screen(time, values, forecast, mean, noise)
            usable = values if flags is None else np.where(flags, np.nan, values)
        else:
            noise = system.sensor_noise(interval, lambda: forecast.mean)
        analysis = forecast
        if (reading := self._reading(time, usable, noise)) is not None:
            if system.steady and method.tempers and not system.linear:
                state = self._temper(state, interval, reading)
            else:
                state = method.analyse(state, system, reading, self.rng)
            analysis = method.belief(state)
        self.state = LoopState(time, state, track, screen, interval.earlier + 1)
        return Cycle(time, values, flags, noise, forecast, analysis, inputs, track, method.figures(state))

    def preview(self, time: float, inputs: Array | None) -> Belief:
        """The belief at a later time. The run, its random state included, stays as it is."""
        trial = copy.copy(self)
        if self.state and self.state.inputs:  # planned inputs skip the spike test
            trial.state = replace(self.state, inputs=self.state.inputs.unscreened())
        return self.method.belief(trial._forecast(time, inputs, None, copy.deepcopy(self.rng))[1])

    def _forecast(
        self, time: float, inputs: Array | None, ahead: NextReadings | None, rng: np.random.Generator
    ) -> tuple[Interval, Any, InputTrack | None]:
        system, before = self.system, self.state or self._begin(inputs, ahead, rng)
        if not time >= before.time:
            raise InputError(f"Time {time:g} lies before {before.time:g}, where the estimate stands.")
        ramp, track = None, before.inputs
        if track is not None and inputs is not None:
            ramp, track = track.ramp(before.time, time, inputs, ahead)
        interval = Interval(before.time, time, ramp, before.cycles)
        if time > before.time or system.steady:
            return interval, self.method.forecast(before.method_state, system, interval, rng), track
        return interval, before.method_state, track

    def _begin(self, inputs: Array | None, ahead: NextReadings | None, rng: np.random.Generator) -> LoopState:
        ramp = track = None
        if inputs is not None:
            track = InputTrack.begin(self.channels, inputs, ahead)
            ramp = track.constant_ramp()
        return LoopState(0.0, self.method.start(self.system, self.system.prior(Interval(0.0, 0.0, ramp)), rng), track)

    def _screen(
        self, time: float, values: Array, forecast: Belief, mean: Array, noise: Covariance
    ) -> tuple[Array | None, SensorScreen]:
        system, screen = self.system, (self.state and self.state.screen) or SensorScreen.begin(len(values))

        def spread() -> Array:
            # A steady model's forecast is far from Gaussian until it has had a reading.
            if system.steady and self.state is None:
                return np.full(len(values), np.inf)
            return batch_moments(system, [forecast], [time]).sensor_variance[0]

        return screen.judge(values, system.observe(mean[None], time)[0], noise.diagonal, spread, self._quantities)

    def _reading(self, time: float, values: Array, noise: Covariance) -> Reading | None:
        if not self._any_held_out and not np.count_nonzero(np.isnan(values)):
            return Reading(time, values, noise)
        sensors = np.flatnonzero(~(np.isnan(values) | self.system.held_out))
        return Reading(time, values[sensors], noise.select(sensors), sensors) if len(sensors) else None

    def _temper(self, state: Any, interval: Interval, reading: Reading) -> Any:
        """Assimilate a steady reading in parts, with a solve between them: one linear update would be too large."""
        system, method, ramp = self.system, self.method, interval.drive
        held = ramp and InputRamp(ramp.end, ramp.end, np.ones_like(ramp.carry), np.zeros_like(ramp.carry))
        instant = Interval(interval.end, interval.end, held, interval.earlier)
        for index, share in enumerate(_TEMPERING):
            if index:
                state = method.forecast(state, system, instant, self.rng)
            noise = system.sensor_noise(interval, partial(getattr, method.belief(state), "mean"))
            noise = noise if reading.sensors is None else noise.select(reading.sensors)
            state = method.analyse(state, system, replace(reading, noise=noise.scaled(1 / share)), self.rng)
        return state

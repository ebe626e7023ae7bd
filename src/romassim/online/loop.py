"""The one forecast-analysis loop. All that it does beside the method's own steps is a `Stage`."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from romassim.core.arrays import Array
from romassim.core.beliefs import Belief
from romassim.core.covariance import Covariance
from romassim.core.errors import InputError
from romassim.core.intervals import InputRamp, Record
from romassim.core.statespace import Interval, Reading, StateSpace
from romassim.diagnostics.quality import SensorScreen
from romassim.histories.tracking import HistoryTrack
from romassim.methods.base import Method
from romassim.online.inputs import InputTrack, NextReadings
from romassim.online.recorder import Block, Cycle
from romassim.online.stages.last_readings import LastReadings, RememberingReadings
from romassim.online.stages.noise_learning import NoiseEstimate, NoiseLearning
from romassim.online.stages.restarts import Restarts, WindowRows
from romassim.online.stages.screening import Excluding, Screening, Skipping
from romassim.online.stages.stage import OpenCycle, Stage
from romassim.online.stages.unknown_inputs import FollowingHistories

# Each hook is called in this order.
STAGES: tuple[type[Stage], ...] = (
    Restarts,
    Excluding,
    Skipping,
    NoiseLearning,
    Screening,
    RememberingReadings,
    FollowingHistories,
)
# Shares of a steady reading's information. Small first, so that each linear update stays within the members' range.
_TEMPERING = np.geomspace(1e-7, 1, 22) / np.geomspace(1e-7, 1, 22).sum()
_LONGEST_STRETCH = 64  # rows; more would be no quicker


@dataclass
class LoopState:
    """What a run carries from one cycle to the next. A cycle fills in a copy, which then never changes."""

    time: float
    method_state: Any
    inputs: InputTrack | None
    cycles: int = 0
    # The stages' memories. Each is None where its stage does not apply.
    screen: SensorScreen | None = None
    window: WindowRows | None = None
    noise: NoiseEstimate | None = None
    histories: HistoryTrack | None = None
    readings: LastReadings | None = None

    def copy(self) -> "LoopState":
        """`dataclasses.replace` would slow a short cycle."""
        return LoopState(*vars(self).values())


class Loop:
    """Advances a method on a system. A cycle that fails leaves the state as it was."""

    def __init__(self, system: StateSpace, method: Method, rng: np.random.Generator) -> None:
        method.check(system)
        self.system = system
        self.method = method
        self.rng = rng
        self.channels = system.offers.channels
        self.state: LoopState | None = None
        self._stages = [stage for kind in STAGES if (stage := kind(system, method, self.channels)).applies()]
        self._any_held_out = bool(system.held_out.any())
        # Inputs, stages and a method's own figures each need a decision at every row.
        is_plain = system.stationary and not (system.input_names or self._stages or method.figure_names)
        self._block_filter = method.block_filter(system) if is_plain else None
        self._random_block_filter = method.random_block_filter(system) if is_plain else None
        self._compiled = system.offers.compiled_cycles(method)
        self._stretch_rows = _LONGEST_STRETCH

    @property
    def takes_blocks(self) -> bool:
        return bool(self._block_filter or self._random_block_filter)

    @property
    def stretch_rows(self) -> int:
        """How many rows to offer to `stretch`. They are fewer after one was cut short, to waste little work."""
        return 1 if self._compiled is None else min(self._stretch_rows, self._compiled.most_rows)

    def stretch(
        self, times: Array, values: Array, ahead: Array | None = None, following: Array | None = None
    ) -> list[Cycle]:
        """The cycles of the leading rows that are ordinary, made in compiled code. The inputs follow the sensors.

        Whether a row is ordinary depends only on it and on the state before it, so no result depends on how many rows
        are offered. The first that is not is left to `cycle`.
        """
        before = self.state
        if self._compiled is None or before is None or not times[0] > before.time:
            return []
        count = len(times)
        for stage in self._stages:
            count = min(count, stage.quiet_rows(getattr(before, stage.field, None), times))
        if not count:
            return []
        sensors = len(self.system.sensor_names)
        inputs, drive = values[:count, sensors:], None
        tracks: Sequence[InputTrack | None] = [None] * count
        if before.inputs is not None:
            drive, tracks = before.inputs.until_gap(before.time, times, inputs, ahead)
        record = Record(before.time, times[: len(tracks)], values[: len(tracks), :sensors], drive, before.cycles)
        stretch = self._compiled(self.system, before.method_state, record) if tracks else None
        after = before.copy()
        if stretch is not None:
            stretch.following = following
            self._run_stages("screen_stretch", after, stretch)
        taken = 0 if stretch is None else stretch.count
        self._stretch_rows = min(2 * self._stretch_rows, _LONGEST_STRETCH) if taken == count else taken + 1
        if stretch is None or not taken:
            return []

        self._run_stages("after_stretch", after, stretch)
        after.time, after.method_state = times.item(taken - 1), stretch.state_after(taken - 1)
        after.inputs, after.cycles = tracks[taken - 1], before.cycles + taken
        self.state = after
        flags = None if drive is None else [0] * inputs.shape[1]
        made = times[:taken].tolist(), record.values, stretch.noises, stretch.forecasts, stretch.analyses, inputs
        return [
            Cycle(time, observed, None, noise, forecast, analysis, None if drive is None else read, flags)
            for time, observed, noise, forecast, analysis, read in zip(*made, strict=False)
        ]

    def block(self, times: Array, values: Array) -> Block | None:
        """The cycles of as many of these rows as the method takes in one call. None leaves the first to `cycle`."""
        before = self.state
        random = self._random_block_filter
        block_filter = partial(random, rng=self.rng) if random else self._block_filter
        if block_filter is None or before is None or not times[0] > before.time:
            return None
        usable = np.where(self.system.held_out, np.nan, values) if self._any_held_out else values
        if (filtered := block_filter(before.method_state, times, usable)) is None:
            return None
        state, forecasts, analyses = filtered
        count, first = len(analyses), Interval(before.time, float(times[0]), None, before.cycles)
        noise = self.system.sensor_noise(first, lambda: forecasts.means[0])
        self.state = LoopState(float(times[count - 1]), state, None, before.cycles + count)
        return Block(values[:count], noise, forecasts, analyses)

    def cycle(
        self,
        time: float,
        values: Array,
        inputs: Array | None = None,
        ahead: NextReadings | None = None,
        following: Array | None = None,
    ) -> Cycle:
        """Forecast to `time` and assimilate `values`, in which NaN marks a missing reading.

        In a finished log, `ahead` and `following` tell what the inputs and the sensors read next.
        """
        method = self.method
        if self.state is not None and not time > self.state.time:
            raise InputError(f"Readings must come in time order, but time {time:g} follows {self.state.time:g}.")
        after = (self.state or self._begin(inputs, ahead, self.rng)).copy()
        cycle = OpenCycle(self.system, after.time, time, after.cycles, after.method_state, values, following)
        if self._stages:
            self._run_stages("before_forecast", after, cycle, self.rng)
            cycle.system, after.method_state = self._system_for(after), cycle.method_state

        system = cycle.system
        interval, state, track = self._forecast(system, after, time, inputs, ahead, self.rng)
        forecast, model_forecast = method.rival_belief(state) or method.belief(state), method.model_belief(state)
        noise = system.sensor_noise(interval, lambda: forecast.mean)
        cycle.interval, cycle.forecast, cycle.noise = interval, forecast, noise
        self._run_stages("before_analysis", after, cycle)
        system, noise = cycle.system, cycle.noise

        cycle.reading = self._reading(time, cycle.usable, noise)
        if cycle.reading is not None:
            state = self._analyse(system, state, interval, cycle.reading)
        rival = method.rival_belief(state)
        analysis = forecast if cycle.reading is None and rival is None else method.belief(state)
        cycle.method_state = state
        self._run_stages("after_analysis", after, cycle)

        after.time, after.method_state, after.inputs, after.cycles = time, state, track, after.cycles + 1
        self.state, self.system = after, system
        input_flags = None if track is None else track.flags
        return Cycle(
            time,
            values,
            cycle.flags,
            noise,
            forecast,
            analysis,
            inputs,
            input_flags,
            method.figures(state),
            model_forecast,
            cycle.revision,
            cycle.released,
            rival,
        )

    def resume(self, state: LoopState | None) -> None:
        """Go on from a saved state."""
        self.state = state
        if state is not None:
            self.system = self._system_for(state)

    def preview(self, time: float, inputs: Array | None, rival: bool = False) -> Belief:
        """The belief at a later time, or its `rival`. The run, its random state included, stays as it is."""
        rng = copy.deepcopy(self.rng)
        before = self.state or self._begin(inputs, None, rng)
        if self.state and before.inputs:
            before = replace(before, inputs=before.inputs.planning(inputs))
        state = self._forecast(self.system, before, time, inputs, None, rng)[1]
        return (self.method.rival_belief(state) if rival else None) or self.method.belief(state)

    def _begin(self, inputs: Array | None, ahead: NextReadings | None, rng: np.random.Generator) -> LoopState:
        track = None if inputs is None else InputTrack.begin(self.channels, inputs, ahead)
        opening = Interval(0.0, 0.0, None if track is None else track.constant_ramp())
        prior = self.system.prior(opening)
        memories = {stage.field: stage.begin(prior, opening) for stage in self._stages if stage.field}
        return LoopState(0.0, self.method.start(self.system, prior, rng), track, **memories)

    def _run_stages(self, hook: str, state: LoopState, *arguments: Any) -> None:
        """Call that hook of each stage, and keep their memories in the `state`, which must be a new one."""
        for stage in self._stages:
            memory = getattr(stage, hook)(getattr(state, stage.field, None), *arguments)
            if stage.field:
                setattr(state, stage.field, memory)

    def _system_for(self, state: LoopState) -> StateSpace:
        system = self.system
        for stage in self._stages:
            system = stage.system_for(getattr(state, stage.field, None), system)
        return system

    def _forecast(
        self,
        system: StateSpace,
        before: LoopState,
        time: float,
        inputs: Array | None,
        ahead: NextReadings | None,
        rng: np.random.Generator,
    ) -> tuple[Interval, Any, InputTrack | None]:
        if not time >= before.time:
            raise InputError(f"Time {time:g} lies before {before.time:g}, where the estimate stands.")
        ramp, track = None, before.inputs
        if track is not None and inputs is not None:
            ramp, track = track.ramp(before.time, time, inputs, ahead)
        interval = Interval(before.time, time, ramp, before.cycles)
        for stage in self._stages:
            interval = stage.interval_for(getattr(before, stage.field, None), interval)
        if system.moves_in(interval):
            return interval, self.method.forecast(before.method_state, system, interval, rng), track
        return interval, before.method_state, track

    def _reading(self, time: float, values: Array, noise: Covariance) -> Reading | None:
        if not self._any_held_out and not np.count_nonzero(np.isnan(values)):
            return Reading(time, values, noise)
        sensors = (~(np.isnan(values) | self.system.held_out)).nonzero()[0]
        return Reading(time, values[sensors], noise.select(sensors), sensors) if len(sensors) else None

    def _analyse(self, system: StateSpace, state: Any, interval: Interval, reading: Reading) -> Any:
        """A steady reading is assimilated in parts, with a solve between them: one linear update would be too large."""
        method, ramp = self.method, interval.drive
        if not system.steady or not method.tempers or system.linear:
            return method.analyse(state, system, reading, self.rng)
        constant = ramp and InputRamp(ramp.end, ramp.end, np.ones_like(ramp.carry), np.zeros_like(ramp.carry))
        instant = replace(interval, start=interval.end, drive=constant)
        if interval.start_readings is not None:  # the first step has used them
            instant = replace(instant, start_readings=np.full_like(interval.start_readings, np.nan))
        for index, share in enumerate(_TEMPERING):
            if index:
                state = method.forecast(state, system, instant, self.rng)
            noise = system.sensor_noise(interval, partial(getattr, method.belief(state), "mean"))
            noise = noise if reading.sensors is None else noise.select(reading.sensors)
            state = method.analyse(state, system, replace(reading, noise=noise.scaled(1 / share)), self.rng)
        return state

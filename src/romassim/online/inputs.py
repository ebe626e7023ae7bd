"""Measured inputs from one reading to the next, screened and with their gaps bridged."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, TypeAlias

import numpy as np

from romassim.core.arrays import Array
from romassim.core.errors import InputError, listing
from romassim.core.interface.channels import Channels
from romassim.core.intervals import InputRamp, Interval, Record
from romassim.core.text.formatting import series
from romassim.diagnostics.quality import InputScreen, next_of
from romassim.online.input_history import InputHistory
from romassim.sensors.quantities import TEMPERATURE

# For each input: its following reading, then the time and value of its next good one. NaN where none is known.
NextReadings: TypeAlias = Sequence[Sequence[float]]

_UNKNOWN = (math.nan,) * 3
_LARGEST_STEP_STD = 100.0  # K; members that far apart could leave the range in which a material is defined


@dataclass
class InputState:
    """One input. It is never changed in place.

    In a gap it follows the straight line to its next reading or, when that is not known yet, keeps its value. Its error
    is then a Brownian bridge or a random walk, damped so that it grows no larger than the signal's own changes.
    An input that `is_held` has no gaps: its last value stands, with the error that it had.
    """

    value: float
    history: InputHistory
    screen: InputScreen | None
    variance: float = 0.0  # of the value's error
    flag: int = 0
    is_held: bool = False

    def advanced(
        self, start: float, end: float, value: float, ahead: Sequence[float]
    ) -> tuple[InputState, float, float]:
        """The state at `end`, where `value` was read, and the `carry` and `variance` of its `InputRamp`."""
        flag, screen = 0, self.screen
        if screen is not None and not math.isnan(value):
            flag, screen = screen.judge(end, value, ahead[0])
        if not (flag or math.isnan(value)):
            return InputState(value, self.history.after(end, value), screen, is_held=self.is_held), 0.0, 0.0
        if end == start or self.is_held:
            return InputState(self.value, self.history, screen, self.variance, flag, self.is_held), 1.0, 0.0
        if math.isnan(ahead[1]):
            value, carry, variance, rate = self._held(end, screen.doubt if screen and flag else 0.0)
        else:
            value, carry, variance, rate = self._bridged(start, end, *ahead[1:])
        added = min(variance, max(rate * (end - start) * carry, variance - carry**2 * self.variance))
        if self.variance:
            carry = min(carry, math.sqrt((variance - added) / self.variance))
        return InputState(value, self.history, screen, variance, flag), carry, added

    def _held(self, end: float, spike: float) -> tuple[float, float, float, float]:
        variance, rate = self.history.hold_error(end - (self.history.tiers[0][-2] if self.history.count else 0.0))
        # A spike may be the start of a real step. An error of its size lets the sensors correct the input if so.
        return self.value, 1.0, max(variance, self.variance, min(abs(spike), _LARGEST_STEP_STD) ** 2), rate

    def _bridged(self, start: float, end: float, until: float, target: float) -> tuple[float, float, float, float]:
        carry = (until - end) / (until - start)
        if not self.history.count:
            variance, rate = self.history.hold_error(until)
            return target, carry, variance * (until - end) / until, rate
        since, last = self.history.tiers[0][-2:]
        gap = until - since
        variance, rate = self.history.line_error(gap)
        # A change that is large for this input's history may have been a step, at any time in the gap.
        step_rate = max((target - last) ** 2 - 9 * self.history.hold_error(gap)[0], 0.0) / gap
        share = (end - since) * (until - end) / gap
        variance = min(variance, rate * share) + step_rate * share
        return target + carry * (self.value - target), carry, variance, rate + step_rate


@dataclass
class InputTrack:
    """The current values and states of all the inputs."""

    value: Array
    states: tuple[InputState, ...]

    @classmethod
    def begin(cls, channels: Channels, values: Array, ahead: NextReadings | None) -> InputTrack:
        """The track at the prior's time, given the first row. An input that starts late takes its first good value."""
        states, lacking = [], []
        for k, (value, screen) in enumerate(zip(values.tolist(), _screens(channels), strict=True)):
            history, variance = InputHistory(channels.inputs[k].swing, channels.duration), 0.0
            if math.isnan(value) or (screen and screen.judge(0.0, value, math.nan)[0]):
                _, until, value = ahead[k] if ahead else _UNKNOWN
                if math.isnan(value):
                    lacking.append(channels.inputs[k].name)
                    continue
                variance = history.hold_error(until)[0]
            states.append(InputState(value, history, screen, variance, is_held=channels.inputs[k].held))
        if lacking:
            raise InputError(
                f"The model cannot start without a possible value of each input, and has none for {listing(lacking)}."
            )
        return cls(np.array([state.value for state in states]), tuple(states))

    @property
    def flags(self) -> list[int]:
        return [state.flag for state in self.states]

    def constant_ramp(self) -> InputRamp:
        """The ramp of inputs that keep their values, with the variance of their errors."""
        variance = np.array([state.variance for state in self.states])
        return InputRamp(self.value, self.value, _zeros(len(variance)), variance)

    def planning(self, values: Array | None) -> InputTrack:
        """The track from which a forecast goes on to planned values: none is a spike, and a held one applies now."""
        states = [replace(state, screen=None, flag=0) for state in self.states]
        for state, value in zip(states, [] if values is None else values.tolist(), strict=False):
            if state.is_held and not math.isnan(value):
                state.value = value
        return InputTrack(np.array([state.value for state in states]), tuple(states))

    def ramp(self, start: float, end: float, values: Array, ahead: NextReadings | None) -> tuple[InputRamp, InputTrack]:
        """The ramp from `start` to `end`, given the values read at `end`, and the track after it."""
        rows = zip(self.states, values.tolist(), ahead or (_UNKNOWN,) * len(values), strict=True)
        states, carry, variance = zip(*[c.advanced(start, end, value, hint) for c, value, hint in rows], strict=True)
        reached = np.array([state.value for state in states])
        errors = np.array([carry, variance]) if any(carry) or any(variance) else (_zeros(len(values)),) * 2
        return InputRamp(self.value, reached, *errors), InputTrack(reached, states)

    def until_gap(
        self, start: float, times: Array, values: Array, ahead: Array | None
    ) -> tuple[InputRamp, list[InputTrack]]:
        """The ramps of the leading rows in which every input has a good reading, and the track after each."""
        states, tracks = self.states, []
        hints = [(_UNKNOWN,) * len(states)] * len(values) if ahead is None else ahead[: len(values)].tolist()
        for row, (end, read, hint) in enumerate(zip(times.tolist(), values.tolist(), hints, strict=False)):
            if any(map(math.isnan, read)):
                break
            states = tuple([each.advanced(start, end, read[k], hint[k])[0] for k, each in enumerate(states)])
            if any(each.flag for each in states):
                break
            start = end
            tracks.append(InputTrack(values[row], states))
        reached = np.concatenate([self.value[None], values[: len(tracks)]])
        no_error = np.zeros((len(tracks), len(states)))
        return InputRamp(reached[:-1], reached[1:], no_error, no_error), tracks


def next_readings(channels: Channels, track: InputTrack | None, times: Array, values: Array) -> Array:
    """`NextReadings` for every row of a log that goes on from `track`, as an array (rows, inputs, 3)."""
    screens = [state.screen for state in track.states] if track else _screens(channels)
    ahead = np.full((*values.shape, 3), np.nan)
    for k, screen in enumerate(screens):
        ahead[:, k] = _looked_ahead(screen, times, values[:, k])[0]
    return ahead


def _looked_ahead(screen: InputScreen | None, times: Array, column: Array) -> tuple[Array, dict[int, Any]]:
    """One input's `NextReadings`, (rows, 3); and for each row without a good reading, the screen before it."""
    good, following = ~np.isnan(column), np.full(len(column), np.nan)
    if screen is None:
        screens: dict[int, Any] = dict.fromkeys(np.flatnonzero(~good).tolist())
    else:
        good &= ~_impossible(column)
        following, screens = next_of(column, good), {}
        # Run the loop's spike test in advance, so that no gap is bridged to a spike.
        for row, (time, value, later) in enumerate(np.c_[times, column, following].tolist()):
            flag, after = screen.judge(time, value, later)  # a missing reading counts as impossible
            if flag:
                screens[row], good[row] = screen, False
            screen = after
    return np.c_[following, next_of(times, good), next_of(column, good)], screens


def can_start(channels: Channels, readings: Array) -> Array:
    """Whether each row has all the inputs that a first cycle needs, without looking ahead."""
    values = readings[:, len(channels.sensors) :]
    screened = np.array([screen is not None for screen in _screens(channels)], bool)
    return ~(np.isnan(values) | (screened & _impossible(values))).any(axis=1)


def _screens(channels: Channels) -> list[InputScreen | None]:
    """Only temperatures are screened. A held one, or one of a steady problem, may take a step of any size."""
    return [
        InputScreen.begin(math.inf if channels.steady or channel.held else channel.swing)
        if channels.screened and channel.quantity is TEMPERATURE
        else None
        for channel in channels.inputs
    ]


def _impossible(temperatures: Array) -> Array:
    return (temperatures < TEMPERATURE.lowest) | (temperatures > TEMPERATURE.highest)


@cache
def _zeros(count: int) -> Array:
    return np.zeros(count)


def record_of(channels: Channels, times: Array, values: Array, inputs: Array) -> tuple[Record, Interval, Array]:
    """A finished log with its inputs' gaps bridged; the interval of no length at time 0; and the inputs' flags.

    The inputs are as an `InputTrack` would follow them row by row.
    """
    if times[0] < 0:
        raise InputError(f"Time {times[0]:g} lies before 0, where the model starts.")
    flags = np.zeros(inputs.shape, np.int8)
    if not channels.inputs:
        return Record(0.0, times, values), Interval(0.0, 0.0), flags
    looks = [_looked_ahead(screen, times, inputs[:, k]) for k, screen in enumerate(_screens(channels))]
    first_ahead = [ahead[0].tolist() for ahead, _ in looks]
    track, starts = InputTrack.begin(channels, inputs[0], first_ahead), np.r_[0.0, times[:-1]]
    ends, carry, variance = np.array(inputs, float), np.zeros(inputs.shape), np.zeros(inputs.shape)
    for k, (state, (ahead, screens)) in enumerate(zip(track.states, looks, strict=True)):
        done = 0
        for row, screen in screens.items():
            if row > done:  # good readings leave nothing but themselves and their history
                history = state.history.after_all(times[done:row], inputs[done:row, k])
                state = InputState(float(inputs[row - 1, k]), history, screen, is_held=state.is_held)
            reading = float(starts[row]), float(times[row]), float(inputs[row, k]), ahead[row].tolist()
            state, carry[row, k], variance[row, k] = state.advanced(*reading)
            ends[row, k], flags[row, k], done = state.value, state.flag, row + 1
    ramp = InputRamp(np.vstack([track.value, ends[:-1]]), ends, carry, variance)
    return Record(0.0, times, values, ramp), Interval(0.0, 0.0, track.constant_ramp()), flags


def assumed_inputs(channels: Channels, time: float, inputs: Array, ahead: NextReadings | None) -> list[str]:
    """Notes on the inputs whose first reading comes after the model's start, given the log's first row."""
    late = []
    for k, (channel, value) in enumerate(zip(channels.inputs, inputs.tolist(), strict=True)):
        since, value = (time, value) if not math.isnan(value) else (ahead[k] if ahead else _UNKNOWN)[1:]
        if since > channels.step and not channels.steady and channel.stand_in is None:
            late.append((f"{channel.name!r} is first read at {since:g} s", f"{value:.6g}"))
    if not late:
        return []
    firsts, values = zip(*late, strict=True)
    assumed = (
        f"it was assumed to be {values[0]}, as it is"
        if len(late) == 1
        else f"they were assumed to be {series(values)}, as they are"
    )
    return [f"The model starts at time 0, but the input {series(firsts)}. Until then {assumed} there."]

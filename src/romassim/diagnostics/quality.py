"""Quality control: set aside spikes, impossible values and stuck channels, and follow real changes.

The classes here are never changed in place. They are not frozen only because that slows the cycle which builds them.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import median_high, median_low
from typing import Any

import numpy as np

from romassim.core.arrays import Array
from romassim.core.kernels.compiling import kernel
from romassim.sensors.quantities import TEMPERATURE, Quantity

SPIKE, IMPOSSIBLE, STUCK = 1, 2, 3
REASONS = {SPIKE: "spike", IMPOSSIBLE: "impossible", STUCK: "stuck"}
SKIPPED = -1  # a reading that was not judged or used: `skip` or `exclude` names it, or its noise is not yet known

SPIKE_LIMIT = 6.0  # standard deviations, for a spike
STUCK_LIMIT = 4.0  # standard deviations by which the forecast must move away from a repeated reading
_INPUT_LIMIT = 10.0  # the spike limit of an input, in root mean square steps
_CONFIRMATIONS = 2  # readings on one side that are set aside before the change counts as real
_ROWS_AHEAD = np.array([3, 5])  # how far off the next two readings may be, if rows are missing
NEWEST_WEIGHT = 0.05  # the weight of the newest squared jump in its running mean
COARSEST = 60.0  # no sensor's resolution is taken to be more than this many times its stated noise
TOO_LONG, TOO_LONG_PER_REST = 10, 5  # repeats that are suspect: so many, and so many times the longest rest so far
_COMPILED_FROM = 200  # rows; fewer are not worth loading a kernel
_ROUND_STEPS = (1.0, 0.5, 0.25, 0.2, 0.125, 0.1, 0.0625, 0.05, 0.03125, 0.02, 0.01, 0.001)


@dataclass
class SensorStatus:
    """A sensor's recent spikes and repeated readings."""

    doubts: int = 0  # consecutive spikes, signed by their side
    repeats: int = 0  # readings in a row that equal the one before
    longest: int = 0  # the most repeats that ended with a small move, as those of a coarse sensor do
    resolution: float = 0.0  # the smallest of those moves; 0 until there is one
    stuck: bool = False
    last_good: float = 0.0  # the reading before the latest spikes

    def after(self, change: float, coarsest: float) -> SensorStatus:
        if change == 0:
            return SensorStatus(
                self.doubts, self.repeats + 1, self.longest, self.resolution, self.stuck, self.last_good
            )
        if not self.repeats:
            return self
        if change > coarsest > 0:
            return replace(self, repeats=0, stuck=False)
        return SensorStatus(self.doubts, 0, max(self.longest, self.repeats), min(self.resolution or change, change))

    @property
    def repeats_too_long(self) -> bool:
        return self.repeats >= TOO_LONG + TOO_LONG_PER_REST * self.longest


@dataclass
class SensorScreen:
    """The state of quality control for all sensors.

    A *miss* is a reading less its forecast, and a *jump* is a miss less the sensor's recent misses. A reading counts as
    a spike only if both are large, so that a biased model, or a sensor with an offset, passes.
    """

    value: Array  # the last reading
    level: Array  # a running mean of the accepted misses
    usual: Array  # a running mean of the squared jumps
    statuses: tuple[SensorStatus, ...]
    watched: tuple[int, ...] = ()  # the sensors whose last reading was a spike or a repeat
    recent: tuple[Array, ...] = ()  # the last two rows, gaps included

    @classmethod
    def begin(cls, count: int) -> SensorScreen:
        return cls(np.full(count, np.nan), np.zeros(count), np.zeros(count), (SensorStatus(),) * count)

    def judge(
        self,
        values: Array,
        forecast: Array,
        noise: Array,
        spread: Callable[[], Array],
        quantities: Sequence[Quantity],
        following: Array | None = None,
    ) -> tuple[Array | None, SensorScreen]:
        """Each reading's flag (None if all pass) and the screen after it. `noise` and `spread()` are the variances
        of the readings and of their forecasts. `following` holds each sensor's next two readings, where known."""
        jump = values - forecast - self.level
        square = jump * jump
        ordinary = (square < SPIKE_LIMIT**2 * np.maximum(self.usual, noise)) & (values != self.value)
        after = SensorScreen(
            values,
            self.level + 0.5 * jump,
            self.usual + NEWEST_WEIGHT * (square - self.usual),
            self.statuses,
            recent=(*self.recent[-1:], values),
        )
        if not self.watched and np.count_nonzero(ordinary) == len(values):
            return None, after

        absent = np.isnan(values)
        after.value = np.where(absent, self.value, values)
        np.copyto(after.level, self.level, where=absent)
        np.copyto(after.usual, self.usual, where=absent)
        check = _DetailedCheck(self, values, forecast, noise, spread, quantities, following)
        flags, statuses, watched = np.zeros(len(values), np.int8), list(self.statuses), []
        for k in sorted({*(~(ordinary | absent)).nonzero()[0].tolist(), *self.watched}):
            if not absent[k]:
                flags[k], statuses[k], after.level[k], after.usual[k] = check.examine(k)
            if statuses[k].doubts or statuses[k].repeats:
                watched.append(k)
        after.statuses, after.watched = tuple(statuses), tuple(watched)
        return flags if np.count_nonzero(flags) else None, after

    def skim(self, values: Array, forecasts: Array, noises: Array) -> tuple[int, SensorScreen]:
        """How many of these rows of possible readings pass without a doubt, and the screen after those."""
        if any(status.doubts or status.stuck for status in self.statuses):
            return 0, self
        if (pass_plain_rows := kernel("romassim.diagnostics.quality_kernel", "pass_plain_rows")) is None:
            return 0, self
        rests = [(status.repeats, status.longest, status.resolution) for status in self.statuses]
        state = np.ascontiguousarray(np.vstack([self.value, self.level, self.usual, np.transpose(rests)]))
        if not (count := pass_plain_rows(values, forecasts, noises, state)):
            return 0, self
        statuses = tuple(SensorStatus(0, int(now), int(most), step) for now, most, step in state[3:].T.tolist())
        watched = tuple(k for k, status in enumerate(statuses) if status.repeats)
        recent = (*self.recent, *values[max(count - 2, 0) : count])[-2:]
        return count, SensorScreen(state[0], state[1], state[2], statuses, watched, recent)


def flags_of_record(
    values: Array, forecasts: Array, noises: Array, spread: Array, quantities: Sequence[Quantity]
) -> Array:
    """The flags of all rows of possible readings, with hindsight. The arguments are as for `SensorScreen.judge`."""
    values, forecasts, noises = map(np.ascontiguousarray, (values, forecasts, noises))
    screen, flags, row = SensorScreen.begin(values.shape[1]), np.zeros(values.shape, np.int8), 0
    following = following_readings(values)
    while row < len(values):
        found, screen = screen.judge(values[row], forecasts[row], noises[row], spread.copy, quantities, following[row])
        flags[row], row = 0 if found is None else found, row + 1
        if len(values) >= _COMPILED_FROM:
            passed, screen = screen.skim(values[row:], forecasts[row:], noises[row:])
            row += passed
    # A filter needs some repeats to know that a sensor is stuck. With hindsight, those are stuck too.
    repeated = np.diff(values, axis=0, prepend=np.nan) == 0
    for row, k in np.argwhere((flags[1:] == STUCK) & (flags[:-1] != STUCK)).tolist():
        while repeated[row, k] and repeated[row + 1, k]:
            flags[row, k], row = STUCK, row - 1
    return flags


def following_readings(values: Array) -> Array:
    """For each row of `values` (rows, sensors), each sensor's next two readings, (rows, 2, sensors)."""
    following = np.empty((len(values), 2, values.shape[1]))
    for k, column in enumerate(values.T):
        following[:, 0, k] = next_of(column, present := ~np.isnan(column))
        following[:, 1, k] = next_of(following[:, 0, k], present)
    return following


def next_of(values: Array, chosen: Array) -> Array:
    """For each row, the value in the first chosen row after it."""
    return np.append(values[chosen], np.nan)[np.cumsum(chosen)]


@dataclass
class _DetailedCheck:
    """One cycle's check of the sensors that repeat or jump. The forecast's spread is computed only if needed."""

    before: SensorScreen
    values: Array
    forecast: Array
    noise: Array
    spread: Callable[[], Array]
    quantities: Sequence[Quantity]
    following: Array | None

    @cached_property
    def variance(self) -> Array:
        return self.noise + self.spread() + (1e-9 * self.forecast) ** 2

    @cached_property
    def common_resolution(self) -> float:
        return median_high(status.resolution for status in self.before.statuses)

    @cached_property
    def common_round_step(self) -> float:
        return median_low(_round_step(value) for value in self.values.tolist() if not math.isnan(value))

    def examine(self, k: int) -> tuple[int, SensorStatus, float, float]:
        """The flag of sensor `k`, and its status, `level` and `usual` afterwards."""
        value, forecast, noise = self.values.item(k), self.forecast.item(k), self.noise.item(k)
        last, level, usual = self.before.value.item(k), self.before.level.item(k), self.before.usual.item(k)
        status = self.before.statuses[k].after(abs(value - last), COARSEST * math.sqrt(noise))
        if not self.quantities[k].is_possible(value) and self.quantities[k].is_possible(forecast):
            return IMPOSSIBLE, replace(status, repeats=0), level, usual
        miss = value - forecast
        jump = miss - level
        if status.repeats and (status.stuck or self._is_stuck(k, status, miss, jump)):
            return STUCK, replace(status, stuck=True, doubts=0), level, usual

        expected, accepted = max(usual, noise), replace(status, doubts=0) if status.doubts else status
        if jump * jump <= SPIKE_LIMIT**2 * expected or abs(jump) <= 1.5 * self._rounding(k, status):
            if status.repeats:  # keep the level, so that a slow drift of the forecast from the reading adds up
                return 0, accepted, level, usual
            return 0, accepted, level + 0.5 * jump, usual + NEWEST_WEIGHT * (jump * jump - usual)
        variance = self.variance.item(k)
        if miss * miss <= SPIKE_LIMIT**2 * variance:
            # The miss is within the forecast's spread. The analysis removes most of it, so it is not carried on.
            return 0, accepted, level * noise / (variance or 1), usual + NEWEST_WEIGHT * (4 * expected - usual)
        side = 1 if jump > 0 else -1
        if status.doubts * side < _CONFIRMATIONS and not self._is_real(k, status, expected):
            doubts, last_good = max(status.doubts * side, 0) * side + side, status.last_good if status.doubts else last
            return SPIKE, replace(status, doubts=doubts, last_good=last_good), level, usual
        # A confirmed change. Allow further jumps of this size, unless the reading has already stopped moving.
        return 0, accepted, miss, usual if status.repeats else max(usual, jump * jump / 9)

    def _is_real(self, k: int, status: SensorStatus, expected: float) -> bool:
        """Whether a reading that misses its forecast keeps its own course, or starts one that later readings keep."""
        value, last, recent = self.values.item(k), self.before.value.item(k), self.before.recent
        bend = math.nan if len(recent) < 2 or status.doubts else value - 2 * recent[1].item(k) + recent[0].item(k)
        if bend * bend <= SPIKE_LIMIT**2 * expected:
            return True  # it is the forecast that has jumped, as when a heater switches sooner in the model
        if self.following is None:
            return False
        # The later readings must stay beyond the old course, even if gaps have let that run on for longer.
        course = self.forecast.item(k) + self.before.level.item(k)
        since, later, side = status.last_good if status.doubts else last, self.following[:, k], np.sign(value - course)
        slope = 0.0 if math.isnan(since) else max(side * (course - since), 0)
        stays = side * (later - course) - slope * _ROWS_AHEAD > 0.5 * abs(value - course)
        return bool(stays.all() and (later != value).any())  # a logger that has died keeps it to the last digit

    def _is_stuck(self, k: int, status: SensorStatus, miss: float, jump: float) -> bool:
        """Whether a sensor repeats although it used to be noisy, or although its forecast has moved away."""
        before, noise = self.before, self.noise.item(k)
        if not status.doubts and (status.repeats <= status.longest or self.quantities[k].may_rest_at(self.values[k])):
            return False  # it came here without a jump, and either has rested as long before or may be freezing
        moved = abs(jump) - STUCK_LIMIT * math.sqrt(max(before.usual.item(k), noise))
        if moved <= 0 and not status.repeats_too_long:
            return False
        rounding = self._rounding(k, status)
        noisy = (before.usual > 0.1 * noise) & (rounding**2 < noise and status.longest < 2)
        moves = self.values != before.value
        if status.repeats_too_long and (noisy[k] or self._most_others(k, noisy & moves)):
            return True
        if moved <= rounding or abs(miss) <= rounding + 3 * math.sqrt(self.variance.item(k)):
            return False
        if status.doubts and self._most_others(k, self.values == self.values[k]):  # most sensors jumped to one value
            return True
        # A reading that may well be steady counts as stuck only if the model is doing better at the other sensors.
        better = np.abs(self.values - self.forecast - before.level) < abs(jump) / 3
        return bool(noisy[k]) or self._most_others(k, better)

    def _most_others(self, k: int, condition: Array) -> bool:
        others = ~np.isnan(self.values)
        others[k] = False
        return bool(2 * np.count_nonzero(others & condition) > np.count_nonzero(others))

    def _rounding(self, k: int, status: SensorStatus) -> float:
        """The step of a coarse sensor: as seen at it or at most others, or else the largest round one that fits."""
        value, last = self.values.item(k), status.last_good if status.doubts else self.before.value.item(k)
        last = value if math.isnan(last) else last
        seen = status.resolution if status.longest >= 2 else self.common_resolution
        if seen and abs(math.remainder(value - last, seen)) < 0.05 * seen:
            return seen
        own = min(_round_step(value), _round_step(last))
        return own and min(own, self.common_round_step, COARSEST * math.sqrt(self.noise.item(k)))


def _round_step(value: float) -> float:
    return next((step for step in _ROUND_STEPS if abs(math.remainder(value, step)) < 1e-9), 0.0)


@dataclass
class InputScreen:
    """Quality control for a measured temperature that drives the model, and so has no forecast to compare with."""

    usual: float  # a running mean of the squared steps
    time: float = math.nan  # of the last accepted reading, as are the next three
    value: float = math.nan
    step: float = 0.0
    elapsed: float = math.inf
    finest: float = 0.0  # the smallest step other than 0, as an estimate of the sensor's resolution
    count: int = 0
    doubt: float = 0.0  # the step to the reading that was just set aside

    @classmethod
    def begin(cls, largest_step: float) -> InputScreen:
        return cls((largest_step / _INPUT_LIMIT) ** 2)

    def judge(self, time: float, value: float, following: float) -> tuple[int, InputScreen]:
        """The reading's flag and the screen after it. A sudden reading is a spike if the `following` one falls back.
        Where that is not known, and NaN, it is set aside, and a second one like it is accepted."""
        if not TEMPERATURE.is_possible(value):
            return IMPOSSIBLE, self
        if not self.count:
            return 0, InputScreen(self.usual, time, value, count=1)
        step, elapsed = value - self.value, time - self.time
        size, allowed = abs(step), _INPUT_LIMIT * math.sqrt(self.usual)
        if size > allowed and size > 2 * max(abs(self.step), self.finest):
            # Allow a larger step after a gap. One row that was set aside does not count as a gap.
            sudden = size > allowed * math.sqrt(max(elapsed / self.elapsed - 1, 1))
            confirmed = self.doubt and step / self.doubt > 0.5
            if sudden and not ((following - self.value) / step > 0.5 or (math.isnan(following) and confirmed)):
                return SPIKE, replace(self, doubt=step)
            size = max(allowed, self.finest, 1e-6 * size)
        weight = NEWEST_WEIGHT if self.count > 1 / NEWEST_WEIGHT else 1 / (self.count + 1)
        usual = (1 - weight) * self.usual + weight * size * size
        finest = abs(step) if step and not 0 < self.finest < abs(step) else self.finest
        return 0, InputScreen(usual, time, value, step, elapsed, finest, self.count + 1)


def left_out_by(settings: dict[str, Any]) -> str:
    """The clause that blames `skip`, `exclude` or both for a run without readings."""
    causes = [f"skip = {settings['skip']:g}"] if settings.get("skip") else []
    if windows := settings.get("exclude"):
        causes.append(f"exclude = [{', '.join(f'[{start:g}, {end:g}]' for start, end in windows)}]")
    return f"all are left out by {' and '.join(causes)}"

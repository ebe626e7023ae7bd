"""Quality control: set aside spikes, impossible values and stuck channels, and follow real changes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from romassim.core.arrays import Array

SPIKE, IMPOSSIBLE, STUCK = 1, 2, 3
REASONS = {SPIKE: "spike", IMPOSSIBLE: "impossible", STUCK: "stuck"}
POSSIBLE = (-273.15, 5000.0)  # °C

_LIMIT = 6.0  # standard deviations
_CONFIRMATIONS = 2  # readings on one side that are set aside before the change counts as real
_MEMORY = 0.1  # the weight of the newest jump in a sensor's usual jump
_FROZEN = 20  # repeats that mark a sensor as stuck even in a steady field, if it is not known to repeat


@dataclass(frozen=True)
class Screen:
    """What each sensor has done so far. A *miss* is a reading less its forecast; a *jump* is a change in the miss.

    Judging jumps instead of misses lets a biased model, or a sensor with an offset, pass.
    """

    value: Array  # the last reading
    miss: Array  # of the last accepted reading that was not a repeat
    jump: Array  # the usual squared jump
    doubts: Array  # consecutive spikes, signed by their side
    repeats: Array  # consecutive equal readings
    plateaus: Array  # how often it has repeated and then moved on, as a coarse sensor does
    resolution: Array  # its smallest move off a plateau
    stuck: Array
    calm: bool = True  # no doubts and no repeats

    @classmethod
    def begin(cls, count: int) -> Screen:
        zeros = np.zeros(count)
        return cls(np.full(count, np.nan), zeros, zeros, zeros, zeros, zeros, np.full(count, np.inf), zeros > 0)

    def judge(
        self, values: Array, forecast: Array, noise: Array, spread: Callable[[], Array], celsius: bool
    ) -> tuple[Array | None, Screen]:
        """Each reading's flag (None if all pass) and the screen after it. `noise` and `spread()` are the variances
        of the readings and of their forecasts."""
        miss = values - forecast
        jump = np.square(miss - self.miss)
        usual = np.maximum(self.jump, 2 * noise)
        if self.calm and ((jump < _LIMIT**2 * usual) & (values != self.value)).all():
            learnt = self.jump + _MEMORY * (jump - self.jump)
            return None, Screen(
                values, miss, learnt, self.doubts, self.repeats, self.plateaus, self.resolution, self.stuck
            )

        present, repeated = ~np.isnan(values), values == self.value
        moved_on = present & ~repeated & (self.repeats > 0)
        repeats = np.where(present, (self.repeats + 1) * repeated, self.repeats)
        plateaus = self.plateaus + moved_on
        resolution = np.where(moved_on, np.fmin(self.resolution, np.abs(values - self.value)), self.resolution)
        coarse = plateaus >= 2
        rounding = np.where(coarse, resolution, 0) ** 2
        variance = noise + spread() + (1e-9 * forecast) ** 2

        left_behind = (repeats >= 2) & (jump > np.maximum(4**2 * 2 * noise, 3**2 * rounding)) & (miss**2 > noise)
        frozen = (repeats >= _FROZEN) & ~coarse & (self.jump > 0.1 * noise) & (noise > 0)
        stuck = np.where(present, repeated & (self.stuck | left_behind | frozen), self.stuck)
        low, high = POSSIBLE
        impossible = celsius & ((values < low) | (values > high)) & (low < forecast) & (forecast < high)
        usual = np.maximum(usual, np.maximum(variance, rounding))
        sudden = (jump > _LIMIT**2 * usual) & (miss**2 > _LIMIT**2 * variance)
        side = np.sign(miss - self.miss)
        spike = sudden & (self.doubts * side < _CONFIRMATIONS)

        flags = np.select([impossible, stuck & present, spike], [IMPOSSIBLE, STUCK, SPIKE], 0).astype(np.int8)
        accepted = present & (flags == 0)
        doubts = np.where(flags == SPIKE, np.maximum(self.doubts * side, 0) * side + side, self.doubts * ~accepted)
        # A confirmed change teaches at once how far this sensor can jump.
        learnt = np.where(
            sudden, jump / _LIMIT**2, self.jump + _MEMORY * (np.minimum(jump, _LIMIT**2 * usual) - self.jump)
        )
        news = accepted & (~repeated | sudden)
        screen = Screen(
            np.where(present, values, self.value),
            np.where(news, miss, self.miss),
            np.where(news, learnt, self.jump),
            *(doubts, repeats, plateaus, resolution, stuck),
            calm=not (doubts.any() or repeats.any()),
        )
        return flags, screen


def input_flags(values: Array) -> Array:
    """Flags for a measured temperature that drives a model, and so has no forecast to be judged by.

    A spike is a lone reading far from both its neighbours, which agree with each other. A step is never one.
    """
    flags = np.where((values < POSSIBLE[0]) | (values > POSSIBLE[1]), IMPOSSIBLE, 0).astype(np.int8)
    rows = np.flatnonzero(~np.isnan(values) & (flags == 0))
    if len(rows) >= 20:
        steps = np.diff(values[rows])
        height = np.minimum(np.abs(steps[:-1]), np.abs(steps[1:]))
        usual = max(np.quantile(np.abs(steps), 0.9), np.abs(steps[steps != 0]).min(initial=np.inf) / 2)
        flags[rows[1:-1][(height > 10 * usual) & (np.abs(steps[:-1] + steps[1:]) < height / 2)]] = SPIKE
    return flags

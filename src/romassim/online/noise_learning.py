"""The noise of sensors for which the case gives none, from the scatter of their first readings."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from romassim.core.arrays import Array
from romassim.sensors.table import Sensors

FEWEST_READINGS = 10  # with fewer, an estimate is often off by more than a factor of two
_ENOUGH_ROWS = 160  # which give the noise to about a tenth
_ORDERS = (2, 3, 4)  # of the differences: a higher one removes more of a signal that bends from row to row
_OUTLYING = 4.0  # standard deviations beyond which a difference is taken to be a spike or a real step


def white_noise(readings: Array) -> float:
    """The standard deviation of one sensor's scatter about a smooth signal; NaN if its readings cannot tell."""
    readings = readings[~np.isnan(readings)]
    if len(readings) < FEWEST_READINGS or not (steps := np.abs(np.diff(readings))).any():
        return math.nan
    estimates = []
    for order in _ORDERS:
        sizes = np.abs(np.diff(readings, order)) / math.sqrt(math.comb(2 * order, order))
        typical = np.median(sizes) / 0.6745 or np.inf  # 0 for a coarse sensor that mostly repeats
        estimates.append(math.sqrt(np.mean(sizes[sizes <= _OUTLYING * typical] ** 2)))
    rounding = steps[steps > 0].min() / math.sqrt(12) if not steps.all() else 0.0
    return max(min(estimates), rounding, 1e-9 * steps.max())


@dataclass(frozen=True)
class NoiseEstimate:
    """What a filter knows of its sensors' noise. It is revised each time the rows double, until they are enough."""

    std: Array  # NaN until it is known
    rows: Array | None  # the readings so far, while it is still being revised

    @classmethod
    def begin(cls, sensors: Sensors) -> NoiseEstimate | None:
        unknown = sensors.each("noise_unknown")
        return (
            cls(np.where(unknown, np.nan, sensors.each("noise")), np.empty((0, len(sensors))))
            if unknown.any()
            else None
        )

    def after(self, values: Array, sensors: Sensors) -> NoiseEstimate:
        if self.rows is None:
            return self
        rows = np.vstack([self.rows[1 - _ENOUGH_ROWS :], values])
        doubled = len(rows) < _ENOUGH_ROWS or len(self.rows) < _ENOUGH_ROWS
        doubled &= math.log2(len(rows) / FEWEST_READINGS).is_integer()
        std = self.std.copy()
        for k in np.flatnonzero(sensors.each("noise_unknown") & (np.isnan(std) | doubled)):
            std[k] = found if (found := white_noise(rows[:, k])) > 0 else std[k]
        finished = len(rows) == _ENOUGH_ROWS and not np.isnan(std).any()
        return NoiseEstimate(self.std if np.array_equal(std, self.std, True) else std, None if finished else rows)

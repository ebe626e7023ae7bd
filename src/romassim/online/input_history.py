"""Estimate an input's error in a gap from how much the input has changed over such times before."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from romassim.core.arrays import Array

_TIER_LENGTH = 48  # readings in a tier


@dataclass
class InputHistory:
    """An input's readings, thinned with age so that months of them stay small. It is never changed in place.

    Tier k holds the latest of every 2ᵏ-th reading, as time, value, time, value, …
    """

    swing: float  # with no readings to go by, it is taken to wander this far in `duration`
    duration: float
    count: int = 0
    tiers: tuple[tuple[float, ...], ...] = ()
    _scales: list[tuple[float, float, float]] = field(default_factory=list, init=False, repr=False, compare=False)

    def after(self, time: float, value: float) -> InputHistory:
        count, reading = self.count + 1, (time, value)
        due = (count & -count).bit_length()
        tiers = [tier[2 - 2 * _TIER_LENGTH :] + reading for tier in self.tiers[:due]]
        if due > len(self.tiers):  # every tier starts at the first reading
            tiers.append(self.tiers[-1][:2] + reading if self.tiers else reading)
        return InputHistory(self.swing, self.duration, count, (*tiers, *self.tiers[due:]))

    def after_all(self, times: Array, values: Array) -> InputHistory:
        """The same as `after` for each of these readings."""
        if not self.count:
            return self.after(float(times[0]), float(values[0])).after_all(times[1:], values[1:])
        count, readings, tiers = self.count + len(times), np.column_stack([times, values]), []
        for k in range(count.bit_length()):
            earlier = self.tiers[k] if k < len(self.tiers) else self.tiers[-1][:2]
            due = readings[-(self.count + 1) % 2**k :: 2**k][-_TIER_LENGTH:]
            tiers.append((*earlier, *due.ravel().tolist())[-2 * _TIER_LENGTH :])
        return InputHistory(self.swing, self.duration, count, tuple(tiers))

    def hold_error(self, elapsed: float) -> tuple[float, float]:
        """For a value that is held so long: the variance of its error, and the rate of a random walk that covers it."""
        return self._error(elapsed, 1)

    def line_error(self, gap: float) -> tuple[float, float]:
        """The same in the middle of a straight line across a gap, with the rate of a Brownian bridge."""
        variance, rate = self._error(gap / 2, 2)
        return variance, 2 * rate

    def _error(self, span: float, order: int) -> tuple[float, float]:
        """The largest mean squared difference of that order over times up to `span`, and its largest ratio to time."""
        variance = rate = shorter = 0.0
        growth = 1.0
        for tier in range(len(self.tiers)):
            if (scale := self._scale(tier)) is None:
                break
            time, square = scale[0], scale[order]
            if time <= shorter:
                continue
            # As a power of time: 0 for a signal that keeps within bounds, 1 for a random walk, 2 for a ramp.
            growth = (
                np.log(square / variance) / np.log(time / shorter) if square > variance > 0 else float(not variance)
            )
            if time >= span:
                square, time = square * (span / time) ** growth, span
            variance, shorter = max(variance, square), time
            rate = max(rate, variance / time)
            if time >= span:
                break
        if 0 < shorter < span:
            variance *= (span / shorter) ** min(max(growth, 1), 2)
        age = self.tiers[0][-2] - self.tiers[-1][0] if self.tiers else 0.0
        guess = self.swing**2 * min(span / self.duration, 4) * (span / (span + age)) ** 2 / order
        return float(variance + guess), float(max(rate, variance / span) + guess / span)

    def _scale(self, tier: int) -> tuple[float, float, float] | None:
        """A tier's spacing, its mean squared step, and the mean squared miss of the line between two neighbours."""
        if tier == len(self._scales):
            if len(self.tiers[tier]) < 6:
                return None
            self._scales.append(_differences(*np.array(self.tiers[tier]).reshape(-1, 2).T))
        return self._scales[tier]


def _differences(times: Array, values: Array) -> tuple[float, float, float]:
    spans, steps = times[1:] - times[:-1], values[1:] - values[:-1]
    span = float(np.sort(spans)[len(spans) // 2])
    steps = steps * np.minimum(1.5 * span / spans, 1)  # a step across an earlier gap counts by its slope
    misses = (steps[1:] * spans[:-1] - steps[:-1] * spans[1:]) / (spans[1:] + spans[:-1])
    margin = 1 + 3 / len(steps)  # a mean square of few samples is more often too small than too large
    return span, margin * steps.dot(steps) / len(steps), margin * misses.dot(misses) / len(misses)

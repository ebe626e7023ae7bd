"""Measured inputs from one reading to the next, with their gaps bridged."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from romassim.core.arrays import Array
from romassim.core.errors import InputError, listing
from romassim.core.statespace import Drive


@dataclass(frozen=True)
class Upcoming:
    """For each input, the time and value of its next valid reading; NaN where none is known."""

    time: Array
    value: Array


def upcoming(times: Array, values: Array) -> Upcoming:
    """`Upcoming` for every row of a log, as arrays with one row each."""
    rows = np.where(np.isnan(values), len(times), np.arange(len(times))[:, None])
    rows = np.minimum.accumulate(rows[::-1], axis=0)[::-1]
    padded = np.vstack([values, np.full(values.shape[1], np.nan)])
    return Upcoming(np.append(times, np.nan)[rows], np.take_along_axis(padded, rows, axis=0))


@dataclass
class InputTrack:
    """The inputs' latest values, and how fast they have been seen to move.

    In a gap an input follows the straight line to its next reading or, when that is not known yet, keeps its value.
    Its error is then a Brownian bridge or a random walk, as large as the signal's own changes over such a time.
    """

    value: Array
    seen_at: Array  # the time of each input's last valid reading
    seen: Array
    origin: Array  # the first value, about which `sums` are taken
    sums: Array  # of 1, (change / time)², value and value², over the valid readings

    @classmethod
    def begin(cls, names: tuple[str, ...], time: float, values: Array, ahead: Upcoming | None) -> InputTrack:
        first = values if ahead is None else np.where(np.isnan(values), ahead.value, values)
        if np.isnan(first).any():
            missing = listing(np.array(names)[np.isnan(first)])
            raise InputError(f"The model cannot start without a value of each input, and there is none for {missing}.")
        return cls(first, np.full(len(first), time), first, first, np.zeros((4, len(first))))

    def drive(self, start: float, end: float, values: Array, ahead: Upcoming | None) -> tuple[Drive, InputTrack]:
        """The drive from `start` to `end`, given the values read at `end`, and the track after it."""
        valid = ~np.isnan(values)
        carry = variance = np.zeros(len(values))
        reached = values
        if not valid.all():
            bridged, carry, variance = self._bridge(start, end, ahead)
            reached, carry, variance = np.where(valid, values, bridged), carry * ~valid, variance * ~valid
        elapsed = end - self.seen_at
        counted = valid & (elapsed > 0)
        slope, level = (reached - self.seen) / np.where(counted, elapsed, 1), reached - self.origin
        sums = self.sums + counted * np.array([counted, slope**2, level, level**2])
        seen_at, seen = np.where(valid, end, self.seen_at), np.where(valid, values, self.seen)
        return Drive(self.value, reached, carry, variance), InputTrack(reached, seen_at, seen, self.origin, sums)

    def _bridge(self, start: float, end: float, ahead: Upcoming | None) -> tuple[Array, Array, Array]:
        held = self._change(end - self.seen_at) - self._change(start - self.seen_at)
        if ahead is None:
            return self.value, np.ones(len(held)), held
        with np.errstate(invalid="ignore", divide="ignore"):
            carry, gap = (ahead.time - end) / (ahead.time - start), ahead.time - self.seen_at
            line = ahead.value + carry * (self.value - ahead.value)
            variance = self._change(gap) / gap * (end - start) * carry
        known = np.isfinite(variance)
        return np.where(known, line, self.value), np.where(known, carry, 1), np.where(known, variance, held)

    def _change(self, duration: Array) -> Array:
        """The mean squared change over a duration: by the usual slope at first, at last by the signal's variance."""
        _, slope, level, square = self.sums / np.maximum(self.sums[0], 1)
        return np.minimum(slope * duration**2, 2 * np.maximum(square - level**2, 0))

"""Counters of time that overflow and start again, as a microcontroller's `micros()` does after 72 minutes."""

import numpy as np

from romassim.core.arrays import Array

# Binary counters, a 32-bit one that is printed in larger units, and the seconds of a day.
_PERIODS = (2**16, 2**24, 2**30, 2**31, 2**32, 2**32 / 1e3, 2**32 / 1e6, 86_400)
_RECENT = 8  # steps before a wrap that tell the usual step
_LONGEST_LOSS = 1e-3  # of the period: rows may be lost at a wrap, but a restart seldom comes so near to it


class Unwrapper:
    """Adds a period after each step back that is an ordinary step forward on a counter of that period."""

    def __init__(self, title: str, notes: list[str]) -> None:
        self._title, self._notes = title, notes
        self._recent = np.empty(0)
        self._offset = 0.0
        self.period: float | None = None

    def unwrap(self, values: Array) -> Array:
        is_known = ~np.isnan(values)
        known = np.concatenate([self._recent, values[is_known]])
        is_reversed = not len(self._recent) and np.sign(np.diff(known[:1000])).sum() < 0
        known = known[::-1] if is_reversed else known
        steps, added = np.diff(known), np.zeros(len(known))
        first = max(len(self._recent) - 1, 0)
        for place in first + np.flatnonzero(steps[first:] < -min(_PERIODS) / 2):
            before = steps[max(place - _RECENT, 0) : place]
            if period := self._period_at(known[place], known[place + 1], before):
                added[place + 1] = self.period = period
        offsets = self._offset + np.cumsum(added)[len(self._recent) :]
        self._recent = known[-_RECENT - 1 :].copy()
        if self.period is None or not len(offsets):
            return values
        self._notes.append(f"The time {self._title!r} wraps around at {self.period:,.12g}, and was unwrapped.")
        self._offset, values = offsets[-1], values.copy()
        values[is_known] += offsets[::-1] if is_reversed else offsets
        return values

    def _period_at(self, last: float, following: float, before: Array) -> float | None:
        if self.period is None and (before < 0).any():  # rows in disorder may fit a period by chance
            return None
        usual = np.median(before[before > 0]) if (before > 0).any() else 0.0
        for period in [self.period] if self.period else _PERIODS:
            step = following + period - last
            is_ordinary = abs(step - usual) <= max(usual / 2, _LONGEST_LOSS * period) or period == self.period
            if last < period and 0 < step < period / 4 and is_ordinary:
                return period
        return None

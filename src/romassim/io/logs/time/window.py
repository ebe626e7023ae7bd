"""The part of a log that `[log] start`, `end` and `zero` keep, and its block means by `every` or `per_decade`.

A number is seconds on the log's own axis, or from the first stamp of a dated log. A date alone means its midnight, and
one without a zone is in the log's. Both ends are kept. `zero` may lie before the first row.

Blocks of `every` count from `start`, or else from the first row. Those of `per_decade` = n have their edges at 10^(k/n)
s after time 0. If `skip` or `exclude` covers any reading of a block, the model leaves out its whole mean. A held input
starts with the value that was standing when the window opened.
"""

from typing import Any

import numpy as np
import pandas as pd

from romassim.case.log import LogSettings
from romassim.core.arrays import Array
from romassim.core.errors import InputError, naming
from romassim.io.logs.time.ordering import seconds_of
from romassim.io.logs.time.source_rows import SourceRows
from romassim.io.logs.time.stamps import parse_dates

FROM_ZERO = "Times count from [log] zero."
_ROUNDING = 1e-9  # of a block or a second, so that a row at 0.3 s lies on the edge at 3 × 0.1 s


class Window:
    """Takes rows in order of time, whole or in batches. The result does not depend on where the batches end."""

    def __init__(self, settings: LogSettings, notes: list[str]) -> None:
        self._settings, self._notes = settings, notes
        self._first: Any = None
        self._last: Any = None
        # In seconds on the log's own axis, which for dates starts at the first stamp.
        self._start, self._end, self._zero = -np.inf, np.inf, 0.0
        self._first_kept: float | None = None
        self._waiting: pd.DataFrame | None = None
        self._earlier: dict[str, float] = {}
        self._has_delivered = False
        self.is_over = False
        """Whether a row after the end has been seen."""
        self.attrs: dict[str, Any] = {}
        """What a model needs to know of the latest selection."""

    def select(self, frame: pd.DataFrame, date_order: str | None, final: bool) -> pd.DataFrame:
        """The rows or the blocks that `frame` completes. The last block waits for a later row, unless `final`."""
        if not self._span() and not self._settings.has_blocks:
            return frame
        self.attrs = {}
        if len(frame):
            frame = self._within(frame, date_order)
        final |= self.is_over
        if final and self._first is not None and self._first_kept is None:
            raise InputError(f"No row lies {self._span()}; the log runs from {self._first} to {self._last}.")
        if self._waiting is not None:
            frame = pd.concat([self._waiting, frame]) if len(frame) else self._waiting
        if not len(frame):
            return frame
        starts_block = self._block_starts(frame.index)
        if self._settings.has_blocks:
            complete = len(frame) if final else np.flatnonzero(starts_block)[-1]
            frame, self._waiting = frame.iloc[:complete], None if final else frame.iloc[complete:]
        return self._delivered(frame, starts_block[: len(frame)]) if len(frame) else frame

    def _within(self, frame: pd.DataFrame, date_order: str | None) -> pd.DataFrame:
        if self._first is None:
            self.begin(frame.index[:1], date_order)
        self._last, seconds = frame.index[-1], seconds_of(frame.index, self._first)
        self.is_over = bool(seconds[-1] > self._end + _ROUNDING)
        is_early = seconds < self._start - _ROUNDING
        self._earlier = self._earlier | _last_readings(frame[is_early])
        is_kept = ~is_early & (seconds <= self._end + _ROUNDING)
        if self._first_kept is None and is_kept.any():
            self._first_kept = float(seconds[is_kept][0])
        return frame[is_kept]

    def begin(self, first: pd.Index, date_order: str | None) -> None:
        """Take the `first` stamp as that from which a dated log's seconds count. By default it is the first row's."""
        self._first, settings = first[0], self._settings
        if settings.start is not None:
            self._start = self._bound("start", settings.start, first, date_order)
        if settings.end is not None:
            self._end = self._bound("end", settings.end, first, date_order)
        if span := self._span():
            self._notes.append(f"Kept only the rows {span}.")
        if settings.zero is not None:
            self._zero = self._bound("zero", settings.zero, first, date_order)
            self._start = max(self._start, self._zero)
            self._notes.append(FROM_ZERO)
        if settings.every is not None:
            self._notes.append(f"The rows are means over blocks of {settings.every:g} s ([log] every).")
        if settings.per_decade is not None:
            self._notes.append(f"The rows are block means, {settings.per_decade} to a decade ([log] per_decade).")

    def _span(self) -> str:
        settings = self._settings
        bounds = (("from", "zero", settings.zero), ("from", "start", settings.start), ("up to", "end", settings.end))
        return " ".join(
            f"{word} [log] {key} = {bound if isinstance(bound, str) else f'{bound:.12g} s'}"
            for word, key, bound in bounds
            if bound is not None
        )

    def _bound(self, key: str, bound: float | str, first: pd.Index, date_order: str | None) -> float:
        if not isinstance(bound, str):
            return bound
        given = f"[log] {key} = {bound!r}"
        if not isinstance(first, pd.DatetimeIndex):
            raise InputError(f"{given} is not a number, and the log has no dates. Give it in seconds.")
        with naming(f"[log] {key}"):
            stamp, _ = parse_dates(np.array([bound], object), date_order, None, self._notes)
        if stamp.hasnans:
            raise InputError(f'{given} is neither seconds nor a date such as "2024-01-31 13:05".')
        if stamp.tz is not None and first.tz is None:
            raise InputError(f"{given} has a zone, and the log's stamps have none. Remove it, or set [log] time_zone.")
        if stamp.tz is None and first.tz is not None:
            stamp = stamp.tz_localize(first.tz, ambiguous="NaT", nonexistent="NaT")
            if stamp.hasnans:
                raise InputError(f'{given} is in the hour when clocks change. Add its offset, such as "+01:00".')
        return float(seconds_of(stamp.tz_convert(first.tz) if first.tz else stamp, self._first)[0])

    def _block_starts(self, index: pd.Index) -> Array:
        """Whether each row is the first of a block. Without block means, every row is."""
        assert self._first_kept is not None
        settings, seconds = self._settings, seconds_of(index, self._first)
        if settings.every is not None:
            edge = self._start if np.isfinite(self._start) else self._first_kept
            blocks = np.floor((seconds - edge) / settings.every + _ROUNDING)
        elif settings.per_decade is not None:
            has_own_zero = settings.zero is not None or not isinstance(index, pd.DatetimeIndex)
            elapsed = seconds - (self._zero if has_own_zero else self._first_kept)
            decades = np.log10(np.where(elapsed > 0, elapsed, np.nan))  # rows up to time 0 stay as they are
            blocks = np.floor(decades * settings.per_decade + _ROUNDING)
        else:
            return np.ones(len(index), bool)
        return np.diff(blocks, prepend=np.nan) != 0

    def _delivered(self, rows: pd.DataFrame, starts_block: Array) -> pd.DataFrame:
        opening = rows.index[:0]
        if self._earlier and not self._has_delivered:
            opening = min(self._stamp(self._start), rows.index[0])
            opening = pd.Index([opening], dtype=rows.index.dtype, name="time")
        if self._settings.zero is not None:
            if isinstance(rows.index, pd.DatetimeIndex):
                self.attrs["zero"] = self.zero.isoformat()
            rows, opening = rows.set_axis(self._from_zero(rows.index)), self._from_zero(opening)
        blocks = np.cumsum(starts_block) - 1
        frame = _block_means(rows, blocks) if self._settings.has_blocks else rows
        if self._settings.has_blocks or self._earlier:
            key = "every" if self._settings.every else "per_decade" if self._settings.per_decade else ""
            self.attrs["source_rows"] = {
                column: SourceRows(rows[column], blocks, frame[column], self._earlier.get(column, np.nan), opening, key)
                for column in rows
            }
            self._earlier = self._earlier | _last_readings(rows)
        self._has_delivered = True
        return frame

    @property
    def zero(self) -> Any:
        """Its time or date on the log's own clock, once the window has begun."""
        return self._stamp(self._zero)

    def _stamp(self, seconds: float) -> Any:
        if isinstance(self._first, pd.Timestamp):
            return self._first + pd.Timedelta(round(seconds * 1e6), "us")
        return seconds

    def _from_zero(self, index: pd.Index) -> pd.Index:
        seconds = seconds_of(index, self._first) if len(index) else np.zeros(0)
        return pd.Index(np.maximum(seconds - self._zero, 0), name="time")


def _last_readings(rows: pd.DataFrame) -> dict[str, float]:
    return dict(rows.ffill().iloc[-1].dropna()) if len(rows) else {}


def _block_means(rows: pd.DataFrame, blocks: Array) -> pd.DataFrame:
    """Each is stamped at the mean time of its rows."""
    firsts = rows.index[np.unique(blocks, return_index=True)[1]]
    delays = rows.index - firsts[blocks]
    is_dated = isinstance(firsts, pd.DatetimeIndex)
    means = pd.Series(delays / pd.Timedelta(1, "s") if is_dated else delays).groupby(blocks).mean().to_numpy()
    if is_dated:
        means = np.round(means * 1e6).astype("timedelta64[us]")
    return rows.groupby(blocks).mean().set_axis((firsts + means).rename("time"))

"""From the time columns to an index: seconds, or dates.

A clock such as `36:00:00` or `1:05 PM` gives seconds from 0:00:00. A number may also be a Unix time, a spreadsheet's
day under `Date`, or a MATLAB datenum. Datenums of whole days could be seconds, and are read so with a note, unless
`[log] time_origin` is set. A log without years, as EnergyPlus writes, starts in 2001, or so that its 29 February falls
in 2000.
"""

import re
from datetime import UTC, tzinfo

import numpy as np
import pandas as pd

from romassim.case.log import LogSettings
from romassim.core.arrays import Array
from romassim.core.errors import InputError
from romassim.core.text.cell_kinds import Kind, plain, whole_days, with_year
from romassim.core.text.names import SECONDS, folded, time_unit
from romassim.io.logs.table.layout import Layout
from romassim.io.logs.time.packed import looks_packed
from romassim.io.logs.time.stamps import DAY, parse_dates, parse_iso, parse_with_format, split_clocks
from romassim.io.logs.time.time_columns import find_time_columns, stated_unit
from romassim.io.logs.time.wrapping import Unwrapper
from romassim.io.logs.time.zones import check_clock_changes, given_zone, localise, zone_in_name
from romassim.io.logs.values.numbers import NumberReader
from romassim.io.logs.wording import excerpt

_ORIGINS = {"unix": "1970-01-01", "excel": "1899-12-30", "labview": "1904-01-01", "matlab": "-0001-12-31"}
_LEAP_YEAR = 2000
_LEAP_DAY = re.compile(r"(?i)\W*(0?2[-/.]29|29[-/.]0?2|feb\w*\W+29|29\W+feb)")
UNIX_RANGE = (9e8, 4.2e9)  # 1998 to 2103; as elapsed time, three decades and more
_EXCEL_RANGE = (32_874, 73_051)  # 1990 to 2100
_MATLAB_RANGE = (719_529, 767_011)  # 1970 to 2100


class Timeline:
    """Reads the time of one log, whole or in batches. The unit and date order of the first batch apply to all."""

    def __init__(self, layout: Layout, numbers: NumberReader, settings: LogSettings, notes: list[str]) -> None:
        self.columns, self.form, self.fraction, pattern = find_time_columns(layout, settings, notes)
        self._pattern = pattern or settings.date_format
        self._year: int | None = None  # made up, for dates that have none
        self.date_order: str | None = settings.date_order
        self.unit: str | None = settings.time_unit
        self.origin: str | None = settings.time_origin
        self._layout, self._numbers, self._settings, self._notes = layout, numbers, settings, notes
        self._title = " ".join(layout.title(column) for column in self.columns)
        self._zone: tzinfo | None = given_zone(settings.time_zone) if settings.time_zone else zone_in_name(self._title)
        self._shown_zone = self._zone if settings.time_zone else None
        self._recent: pd.DatetimeIndex | None = None
        self._last_clock, self._clock_offset = np.nan, 0
        self._last_day = np.nan
        self._is_scaled = False
        self._counter = Unwrapper(self._title, notes)

    def read(self, cells: pd.DataFrame) -> pd.Index:
        """The time of each row, NaN or NaT where it has none."""
        times = self._whole_times(cells)
        if self.fraction is None:
            return times
        name, values = self._layout.names[self.fraction], self._numbers.read(cells[self.fraction], self.fraction).values
        seconds = np.where(times.isna(), np.nan, values) / round(1 / SECONDS[time_unit(name) or "ms"])
        if (wrong := (seconds < 0) | (seconds >= 1)).any():
            raise InputError(
                f"{name!r} was taken for the fraction of each stamp's second, but line {cells.index[wrong][0]} has "
                f"{values[wrong][0]:g}. Name the time alone in [log] time_column."
            )
        self._notes.append(f"{name!r} was added to the time as the fraction of its second ([log] time_column).")
        if isinstance(times, pd.DatetimeIndex):
            return times + pd.to_timedelta(np.round(seconds * 1e6), "us").as_unit("us")
        return times + seconds

    def _whole_times(self, cells: pd.DataFrame) -> pd.Index:
        if self.form == "number":
            return self._from_numbers(cells)
        if self.form == "clock":
            return pd.Index(self._from_clocks(self._joined(cells)))
        return self._in_zone(self._from_stamps(self._joined(cells)))

    def _joined(self, cells: pd.DataFrame) -> Array:
        if len(self.columns) == 1 and self.form != "compact":
            return cells[self.columns[0]].to_numpy(object)
        parts = [cells[column].fillna("").to_numpy(object) for column in self.columns]
        if self.form == "calendar":
            padding = ("0",) * (6 - len(parts))
            return np.array(["{}-{}-{} {}:{}:{}".format(*row, *padding) for row in zip(*parts, strict=True)], object)
        if not self._pattern and self.form != "clock":
            parts[0] = np.array([_date_part(cell, alone=len(parts) == 1) for cell in parts[0]], object)
        # A row with a date but no time of day gets no stamp, rather than midnight.
        return np.array([" ".join(row) if all(row[:2]) else None for row in zip(*parts, strict=True)], object)

    def _from_stamps(self, cells: Array) -> pd.DatetimeIndex:
        if self._pattern:
            return parse_with_format(cells, self._pattern)
        first = plain(self._layout.sample[0][self.columns[0]])
        if with_year(first, _LEAP_YEAR) != first:
            return self._from_yearless(cells)
        is_iso = re.match(r"\d{4}-\d\d-\d\d", self._layout.sample[0][self.columns[0]])
        if is_iso and (stamps := parse_iso(cells)) is not None:
            return stamps
        return self._from_dates(cells)

    def _from_dates(self, cells: Array) -> pd.DatetimeIndex:
        order = self.date_order or _order_in_name(self._title)
        stamps, self.date_order = parse_dates(cells, order, self._zone, self._notes)
        return stamps

    def _from_yearless(self, cells: Array) -> pd.DatetimeIndex:
        """The year goes up at each New Year, and is a leap year only where there is a 29 February."""

        def dated(years: Array) -> pd.DatetimeIndex:
            texts = [
                with_year(plain(cell), year) if isinstance(cell, str) else None
                for cell, year in zip(cells, years, strict=True)
            ]
            return self._from_dates(np.array(texts, object))

        days = pd.Series(dated(np.full(len(cells), _LEAP_YEAR)).to_julian_date()).ffill().bfill()
        turns = np.cumsum(np.diff(days, prepend=self._last_day) < -300)
        leap_days = [turn for turn, cell in zip(turns, cells, strict=True) if _LEAP_DAY.match(str(cell))]
        if self._year is None:
            self._year = _LEAP_YEAR - leap_days[0] if leap_days else _LEAP_YEAR + 1
            self._notes.append(
                f"The dates in {self._title!r} have no year, so they were made to start in {self._year}."
            )
        if any((self._year + turn) % 4 for turn in leap_days):
            raise InputError(
                "A 29 February has come, but the dates have no year and were not given a leap year. Start a new run."
            )
        years = self._year + turns
        if days.notna().any():
            self._year, self._last_day = int(years[-1]), days.iloc[-1]
        return dated(years)

    def _in_zone(self, stamps: pd.DatetimeIndex) -> pd.DatetimeIndex:
        stamps = stamps.as_unit("us")
        if not stamps.notna().any():
            return stamps
        if stamps.tz is None and self._zone is not None:
            stamps = localise(stamps, self._zone, self._recent)
        if self._recent is not None and (self._recent.tz is None) != (stamps.tz is None):
            raise InputError("Only some of the stamps state a zone. Set [log] time_zone.")
        if stamps.tz is not None:
            self._shown_zone = self._shown_zone or stamps.tz
            stamps = stamps.tz_convert(self._shown_zone)
        known = stamps.dropna() if self._recent is None else self._recent.append(stamps.dropna())
        if stamps.tz is None and self._year is None:
            check_clock_changes(known, self._notes, strict=self._settings.repeated_stamps is None)
        self._recent = known[-8:].copy(deep=True)
        return stamps

    def _from_clocks(self, cells: Array) -> Array:
        clocks = split_clocks(cells, elapsed=True)
        codes, texts = pd.factorize(clocks.dates)
        seconds = clocks.seconds + DAY * np.array([whole_days(text) for text in texts], float)[codes]
        is_short = (clocks.fields == 2) & ~np.isnan(seconds)
        if is_short.any() and self._leading_unit(cells[is_short][0], clocks.fields) == "min":
            seconds = np.where(is_short, seconds / 60, seconds)
        is_known = ~np.isnan(seconds)
        if is_known.any():
            has_hours = self.unit == "h" or not re.fullmatch(r"\d+:[\d.,]+", cells[is_known][0].strip())
            seconds[is_known] = self._unwrapped(seconds[is_known], DAY if has_hours else 3600)
        self._notes.append(f"The times in {self._title!r} have no date, and were read as seconds from 0:00:00.")
        return seconds

    def _unwrapped(self, seconds: Array, period: int) -> Array:
        """Let a time of day run on past midnight, and minutes and seconds past the hour."""
        steps = np.diff(seconds, prepend=self._last_clock)
        is_round = max(seconds.max(), np.nan_to_num(self._last_clock)) <= period
        # A step back over midnight comes from rows that are newest first, or a little out of order.
        turns = ((steps < -0.75 * period).astype(int) - (steps > 0.95 * period)) * is_round
        offsets = self._clock_offset + period * np.cumsum(turns)
        if turns.any():
            self._notes.append(f"The clock starts again from zero; {period:,} s were added to the times after it.")
            offsets -= min(offsets.min(), 0) if np.isnan(self._last_clock) else 0
        self._last_clock, self._clock_offset = seconds[-1], int(offsets[-1])
        return seconds + offsets

    def _leading_unit(self, example: str, fields: Array) -> str:
        title = folded(self._title)
        if self.unit is None:
            if re.search(r"h:m+(?![m:])", title):
                self.unit = "h"
            elif re.search(r"(?<![h:])\bm+(in)?:s", title) or (fields == 3).any():
                self.unit = "min"
        if self.unit not in ("h", "min"):
            raise InputError(
                f"The time {excerpt(example)} may be hours and minutes, or minutes and seconds. "
                'Set [log] time_unit to "h" or "min".'
            )
        return self.unit

    def _from_numbers(self, cells: pd.DataFrame) -> pd.Index:
        column = self.columns[0]
        numbers = self._numbers.read(cells[column], column)
        values = np.where((np.abs(numbers.values) < 1e30) & (numbers.values != -9999), numbers.values, np.nan)
        if self.origin in (None, "elapsed"):
            values = self._counter.unwrap(values)
            self.origin = "elapsed" if self._counter.period else self.origin
        if not self._is_scaled and not np.isnan(values).all():
            written = None if numbers.units is None else time_unit(max(numbers.units, key=len))
            self.unit = self.unit or written or stated_unit(self._layout, column)
            self._settle_scale(values[~np.isnan(values)])
            self._is_scaled = True
        scale = SECONDS[self.unit or "s"]
        seconds = values * scale if scale >= 1 else values / round(1 / scale)
        if self.origin in (None, "elapsed"):
            return pd.Index(seconds)
        origin = np.datetime64(_ORIGINS[self.origin or "unix"], "us")
        if self.origin == "matlab":  # too far back for microseconds to be exact
            origin, seconds = np.datetime64(_ORIGINS["unix"], "us"), seconds - _MATLAB_RANGE[0] * DAY
        # Days in double precision resolve no finer than a microsecond, and are often saved with fewer digits.
        micros = np.round(seconds * 1e3) * 1e3 if self.unit == "d" else np.round(seconds * 1e6)
        offsets = np.where(np.abs(micros) < 8e15, micros, np.nan).astype("timedelta64[us]")
        stamps = pd.DatetimeIndex(origin + offsets)
        if self.origin in ("excel", "matlab"):
            return self._in_zone(stamps)
        return stamps.tz_localize(UTC).tz_convert(self._zone) if self._zone else stamps

    def _settle_scale(self, values: Array) -> None:
        middle, step = float(np.median(values[:1000])), np.diff(values[:1000])
        usual = float(np.median(np.abs(step))) if len(step) else 0.0
        if self.origin is None and self.unit is None and (looks_packed(values) or "hhmm" in folded(self._title)):
            raise InputError(
                f"The time {self._title!r} looks like the digits of a clock or a date, in which 100 follows 59 or 23. "
                'Give their pattern in [log] date_format, such as "%H%M%S" or "%y%m%d%H"; or, if it is a plain number, '
                "set [log] time_unit."
            )
        if self.origin in (None, "unix"):
            for unit in [self.unit] if self.unit else ["s", "ms", "us", "ns"]:
                if UNIX_RANGE[0] < middle * SECONDS[unit] < UNIX_RANGE[1]:
                    self.origin, self.unit = "unix", unit
        if self.origin is None and self.unit in (None, "d") and _EXCEL_RANGE[0] < values.min() < _EXCEL_RANGE[1]:
            if re.search(r"dat[eu]|excel|serial", folded(self._title)):
                self.origin = "excel"
            elif self.unit is None and usual <= 1:
                doubt = f"The time {values[0]} may be seconds, or a spreadsheet's date"
                if _is_whole(usual * DAY, 0.02) and not _is_whole(usual * 1e3, 1e-4):
                    raise InputError(f'{doubt}. Set [log] time_origin to "elapsed" or "excel".')
                self._notes.append(f"{doubt}; it was read as seconds ([log] time_origin).")
        if self.origin is None and self.unit in (None, "d") and _MATLAB_RANGE[0] < middle < _MATLAB_RANGE[1]:
            is_named = re.search(r"dat[eu]|matlab|serial", folded(self._title))
            is_odd_as_seconds = 0 < usual < 1e-3 or (usual < 1 and not _is_whole(usual * 1e3, 1e-5))
            if is_named or self.unit == "d" or is_odd_as_seconds:
                self.origin = "matlab"
            else:
                self._notes.append(
                    f"The time {values[0]} may be seconds, or a MATLAB datenum; it was read as seconds "
                    '([log] time_origin = "matlab" reads it as a date).'
                )
        if self.origin not in (None, "elapsed"):
            self.unit = self.unit or ("d" if self.origin in ("excel", "matlab") else "s")
            since = "the year 0, a MATLAB datenum" if self.origin == "matlab" else _ORIGINS[self.origin or "unix"]
            self._notes.append(
                f"The time {self._title!r} was read as {self.unit} since {since} ([log] time_origin and time_unit)."
            )
        elif self.unit not in (None, "s"):
            self._notes.append(f"The time {self._title!r} was converted from {self.unit} to seconds.")
        elif self.unit is None and usual >= 100 and usual % 60 and self._layout.sample[0][self.columns[0]].isdecimal():
            doubt = f"The time {self._title!r} has no unit, and its steps of {usual:g} may be seconds or milliseconds"
            if self._layout.header_line is None and not self._settings.time_column:
                raise InputError(f"{doubt}. Set [log] time_unit.")
            self._notes.append(f"{doubt}; they were read as seconds ([log] time_unit).")

    @property
    def text_columns(self) -> list[int]:
        """The columns that must reach `read` as they were written."""
        is_text = self.form != "number" or self._layout.kinds[self.columns[0]] is not Kind.NUMBER
        return self.columns if is_text else []


def _is_whole(value: float, tolerance: float) -> bool:
    return abs(value - round(value)) < tolerance


def _date_part(cell: str, alone: bool) -> str:
    """A date from a workbook without its midnight, or compact digits spelt out."""
    cell = re.sub(r"^(\d+)\.0$", r"\1", plain(cell))  # as pandas saves whole numbers beside gaps
    if match := re.fullmatch(r"(\d{4})(\d\d)(\d\d)(?:(\d\d)(?:(\d\d)(?:(\d\d)(?:\.(\d+)|(\d{3}))?)?)?)?", cell):
        year, month, day, hour, minute, second, *fractions = match.groups("")
        clock = f" {hour}:{minute or '00'}:{second or '00'}.{''.join(fractions) or 0}" if hour else ""
        return f"{year}-{month}-{day}{clock}"
    return cell if alone else cell.removesuffix("00:00:00").rstrip("T ")


def _order_in_name(name: str) -> str | None:
    """The order that a header states, as in 'Date (dd/mm/yyyy)'."""
    match = re.search(r"\b([dmy])\1{0,3}[-/.]([dmy])\2{0,3}[-/.]([dmy])\3{0,3}\b", folded(name))
    order = "".join(match.groups()) if match else None
    return order if order in ("dmy", "mdy", "ymd") else None

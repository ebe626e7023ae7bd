"""A message's time, as a cell that the log reader cannot take in two ways."""

import math
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

from romassim.case.log import LogSettings
from romassim.core.errors import InputError
from romassim.core.text.names import SECONDS
from romassim.io.logs.time.timeline import UNIX_RANGE
from romassim.io.logs.time.zones import given_zone

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_YEARS = range(1700, 2200)  # pandas holds no others to the nanosecond
ELAPSED, LOCAL, ZONED = "a number of seconds", "a date without a zone", "a date with a zone"


class Stamp(NamedTuple):
    kind: str
    seconds: float  # for a date, since 1970
    cell: str

    @classmethod
    def of(cls, time: float | datetime) -> "Stamp":
        if not isinstance(time, datetime):
            return cls(ELAPSED, time, repr(time))
        seconds = (time.replace(tzinfo=time.tzinfo or UTC) - _EPOCH).total_seconds()
        return cls(ZONED if time.tzinfo else LOCAL, seconds, time.isoformat(timespec="microseconds"))

    @classmethod
    def of_cell(cls, cell: str) -> "Stamp":
        return cls.of(datetime.fromisoformat(cell) if "T" in cell else float(cell))


class MessageTimes:
    """Applies `[log] time_unit`, `time_origin`, `time_zone` and `date_format`, to each message on its own."""

    def __init__(self, settings: LogSettings) -> None:
        if settings.time_origin not in (None, "elapsed", "unix"):
            raise InputError(
                f"[log] time_origin = {settings.time_origin!r} is not for messages, whose time is elapsed, since 1970 "
                "or a date. Say which with --set log.time_origin=elapsed or unix."
            )
        self._settings = settings
        self._zone = given_zone(settings.time_zone) if settings.time_zone else None

    def stamp(self, value: Any) -> Stamp:
        """Raises a ValueError, with a clause that says why, if the `value` is no time."""
        time = self._from_text(value) if isinstance(value, str) else self._from_number(value)
        if isinstance(time, datetime):
            if time.year not in _YEARS:
                raise ValueError("its date is centuries away")
            if (time.utcoffset() or timedelta()) % timedelta(minutes=1):
                raise ValueError("its zone is no whole number of minutes")
        return Stamp.of(time)

    def _from_number(self, value: Any) -> float | datetime:
        if not isinstance(value, float) or not math.isfinite(value):
            raise ValueError("its time is neither a number nor a date")
        unit: str | None = self._settings.time_unit
        origin = self._settings.time_origin
        if origin != "elapsed":
            for each in [unit] if unit else ["s", "ms", "us", "ns"]:
                if UNIX_RANGE[0] < value * SECONDS[each] < UNIX_RANGE[1]:
                    unit, origin = each, "unix"
        scale = SECONDS[unit or "s"]
        seconds = value * scale if scale >= 1 else value / round(1 / scale)
        if abs(seconds) > 2 * UNIX_RANGE[1]:
            raise ValueError("its time is centuries away")
        if origin != "unix":
            return seconds
        date = _EPOCH + timedelta(microseconds=round(seconds * 1e6))
        return date.astimezone(self._zone) if self._zone else date.replace(tzinfo=None)

    def _from_text(self, text: str) -> float | datetime:
        pattern, text = self._settings.date_format, text.strip()
        if pattern:
            with suppress(ValueError):
                return self._in_zone(datetime.strptime(text, pattern))
        try:
            number = float(text)
        except ValueError:
            pass
        else:
            return self._from_number(number)
        try:
            date = datetime.fromisoformat(text)
        except ValueError:
            raise ValueError("its time is no date such as 2024-01-31T13:05:00Z, or as in [log] date_format") from None
        return self._in_zone(date)

    def _in_zone(self, date: datetime) -> datetime:
        if date.tzinfo or not self._zone:
            return date
        date = date.replace(tzinfo=self._zone)
        if date.utcoffset() != date.replace(fold=1).utcoffset():
            raise ValueError("its date is in the hour when clocks change, and has no offset such as +01:00")
        return date

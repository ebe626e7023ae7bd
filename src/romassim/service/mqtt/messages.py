"""Turn messages into the lines of a log, so that the one log reader applies the case's `[log]` keys to them.

A line is kept for good, so whatever the reader or the filter would refuse is dropped here.
"""

import csv
import io
import json
import math
from collections import OrderedDict
from collections.abc import Callable, Iterable
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from romassim.case.log import LogSettings
from romassim.core.errors import InputError, listing, naming, refusing, suggestion
from romassim.core.interface.channels import Channels
from romassim.core.text.cell_kinds import is_missing
from romassim.core.text.names import find_column, folded
from romassim.io.logs.wording import excerpt
from romassim.model.gaps import check_gaps
from romassim.service.mqtt.message_times import ELAPSED, MessageTimes, Stamp

LARGEST_MESSAGE = 2**18  # bytes
_REMEMBERED = 10_000  # lines, to tell a repeated message from a late one
_MOST_NOTES = 40
_READER_KEYS = ("time_zone", "date_order", "start", "end", "zero", "every", "per_decade", "missing", "not_missing")


class Dropped(Exception):
    """A message that is "late", "repeated" or "malformed". The `cause` is the same for all of its sort."""

    def __init__(self, kind: str, cause: str, payload: bytes, detail: str = "") -> None:
        shown = excerpt(payload[:200].decode(errors="replace"))
        super().__init__(f"Dropped a {kind} message, as {cause}: {shown}. {detail}Others like it are only counted.")
        self.kind, self.cause = kind, cause


class MessageRows:
    """`header` and each `line` make a log, which is to be read with `settings`."""

    def __init__(self, channels: Channels, settings: LogSettings, tell: Callable[[str], None]) -> None:
        self._channels = channels = channels.measured or channels
        self._times, self._tell = MessageTimes(settings), tell
        every = channels.sensors + channels.inputs
        self._columns = list(dict.fromkeys(column for channel in every for column in channel.columns))
        # A channel with one column may go by its own name too.
        self._places = {each.name: self._columns.index(each.columns[0]) for each in every if len(each.columns) == 1}
        self._places |= {column: place for place, column in enumerate(self._columns)}
        self._time_keys = ["time", *([settings.time_column] if isinstance(settings.time_column, str) else [])]
        self._missing = {folded(marker) for marker in settings.missing if isinstance(marker, str)}
        self._told: set[str] = set()
        self._recent: OrderedDict[int, None] = OrderedDict()
        self._latest: Stamp | None = None

        names = ("time", *self._columns)
        csv.writer(text := io.StringIO(), lineterminator="\n").writerow(" ".join(name.split()) for name in names)
        self.header = text.getvalue().encode()
        for column in settings.units:
            with naming("[log] units"):
                find_column(self._columns, column)
        layout = {"encoding": "utf-8", "separator": ",", "decimal": ".", "header_line": 1, "column_names": names}
        timing = {"time_column": 1, "time_unit": "s", "time_origin": "elapsed", "repeated_stamps": "first"}
        kept = {key: getattr(settings, key) for key in (*_READER_KEYS, "units")}
        self.settings = LogSettings.model_validate(layout | timing | kept)

    def resume(self, lines: Iterable[bytes], time: float | None, origin: str | None) -> None:
        """Go on after the last `lines` of an earlier run; or without any, after a tracker's `time` since `origin`."""
        if time is not None:
            zero = self.settings.zero if isinstance(self.settings.zero, float) else 0.0
            self._latest = Stamp.of(datetime.fromisoformat(origin) + timedelta(seconds=time) if origin else time + zero)
        for line in list(lines)[-_REMEMBERED:]:
            with refusing(ValueError, f"The kept messages are damaged at {excerpt(line.decode(errors='replace'))}."):
                self._remember(Stamp.of_cell(line.partition(b",")[0].decode()), line)

    def line(self, payload: bytes) -> bytes:
        """Raises `Dropped` unless the message is the next row."""
        try:
            fields = _fields(payload)
            if (key := next((key for key in self._time_keys if key in fields), None)) is None:
                raise ValueError('it has no "time"')
            stamp = self._times.stamp(fields[key])
            line = ",".join([stamp.cell, *self._cells(fields)]).encode() + b"\n"
            self._check_kind(stamp)
        except ValueError as error:
            raise Dropped("malformed", str(error), payload) from None
        if self._latest and stamp.seconds <= self._latest.seconds:
            if hash(line) in self._recent:
                raise Dropped("repeated", "it has come before", payload)
            if stamp.seconds == self._latest.seconds:
                raise Dropped("late", "its time is that of the last", payload, "Send one message for each time. ")
            raise Dropped("late", "a later one has been taken", payload)
        try:
            self._check_reach(stamp)
        except InputError as error:
            raise Dropped("malformed", "the model cannot reach its time", payload, f"{error} ") from None
        self._remember(stamp, line)
        return line

    def tell_once(self, subject: str, note: str) -> None:
        if subject not in self._told and len(self._told) < _MOST_NOTES:
            self._told.add(subject)
            self._tell(note)

    def _cells(self, fields: dict[str, Any]) -> list[str]:
        cells: dict[int, str] = {}
        for key, value in fields.items():
            if (place := self._places.get(key)) in cells:
                raise ValueError(f"it gives {self._columns[self._places[key]]!r} under two names")
            if place is not None:
                cells[place] = self._cell(key, value)
        if not cells:
            raise ValueError(f"it has none of the columns {listing(self._columns, 8)}")
        absent = [column for place, column in enumerate(self._columns) if place not in cells]
        for key in fields.keys() - self._places.keys() - {*self._time_keys} - self._told if absent else ():
            if len(self._told) < _MOST_NOTES // 2:
                note = f"A message lacks {listing(absent, 4)}, and has {excerpt(key)}, which the model does not read."
                self.tell_once(key, note + suggestion(key[:100], absent))
        return [cells.get(place, "") for place in range(len(self._columns))]

    def _cell(self, key: str, value: Any) -> str:
        if value is None or (isinstance(value, str) and (is_missing(value) or folded(value) in self._missing)):
            return ""
        try:
            number = float(value)
        except (TypeError, ValueError):
            number = math.inf
        if math.isinf(number):
            raise ValueError(f"its {key!r} is no finite number")
        return "" if math.isnan(number) else repr(number)

    def _check_kind(self, stamp: Stamp) -> None:
        if self._latest and stamp.kind != self._latest.kind:
            raise ValueError(f"its time is {stamp.kind}, and the earlier ones' is {self._latest.kind}")
        bounds = (self.settings.zero, self.settings.start, self.settings.end)
        if stamp.kind == ELAPSED and any(isinstance(bound, str) for bound in bounds):
            raise ValueError("its time is no date, as the bounds in [log] are")

    def _check_reach(self, stamp: Stamp) -> None:
        """Refuse a time before the model's start, or beyond a gap that it cannot cross."""
        step, duration, settings = self._channels.step, self._channels.duration, self.settings
        last = self._latest.seconds if self._latest else -math.inf
        if stamp.kind == ELAPSED:
            opening = max((b for b in (settings.zero, settings.start) if isinstance(b, float)), default=-math.inf)
            if stamp.seconds < opening:  # the reader will leave it out
                return
            if last < opening or not self._latest:
                time = stamp.seconds - (settings.zero if isinstance(settings.zero, float) else 0.0)
                if time < 0:
                    raise InputError("The model starts at time 0. Give an earlier start as [log] zero.")
                check_gaps(np.array([time]), step, duration)
                return
        if self._latest and stamp.seconds - last > step:
            check_gaps(np.array([last, stamp.seconds]), step, duration, start=last or -step)

    def _remember(self, stamp: Stamp, line: bytes) -> None:
        self._latest, self._recent[hash(line)] = stamp, None
        if len(self._recent) > _REMEMBERED:
            self._recent.popitem(last=False)


def _fields(payload: bytes) -> dict[str, Any]:
    if len(payload) > LARGEST_MESSAGE:
        raise ValueError(f"it has over {LARGEST_MESSAGE:,} bytes")
    try:
        fields = json.loads(payload, parse_int=float, object_pairs_hook=tuple)
    except (ValueError, RecursionError):
        raise ValueError("it is not JSON") from None
    if not isinstance(fields, tuple):
        raise ValueError("it is no JSON object")
    if len(named := dict(fields)) < len(fields):
        raise ValueError("it has a key twice")
    return named

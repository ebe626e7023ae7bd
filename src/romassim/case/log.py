"""The `[log]` table of a case file."""

import codecs
import math
from contextlib import suppress
from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, PositiveInt, model_validator

from romassim.core.errors import refusing

_SEPARATOR_NAMES = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " ", "whitespace": " "}


def _seconds_or_date(bound: Any) -> float | str:
    """A date is kept as text, which is the same after a trip through JSON."""
    if isinstance(bound, date):
        return bound.isoformat()
    with suppress(TypeError, ValueError, OverflowError):
        if not isinstance(bound, bool) and math.isfinite(float(bound)):
            return float(bound)
    if isinstance(bound, str) and any(map(str.isdigit, bound)):
        return bound
    raise ValueError('must be seconds, or a date such as "2024-01-31 13:05"')


def _one_character(separator: str) -> str:
    separator = _SEPARATOR_NAMES.get(separator.lower(), separator)
    if len(separator) != 1 or not separator.isascii() or separator.isalnum() or separator in '"\r\n\0':
        raise ValueError('must be one punctuation mark, or "comma", "semicolon", "tab" or "space"')
    return separator


def _known_encoding(encoding: str) -> str:
    with refusing(LookupError, f'{encoding!r} is not a text encoding; examples are "utf-8" and "cp1252"'):
        "a".encode(encoding)
    return codecs.lookup(encoding).name


def _without_degree_signs(units: Any) -> Any:
    if not isinstance(units, dict):
        return units
    return {name: str(unit).removeprefix("°").removeprefix("deg").strip().upper() for name, unit in units.items()}


_Duration = Annotated[float, Field(ge=1e-9, le=1e12, allow_inf_nan=False)]
_Bound = Annotated[float | str, BeforeValidator(_seconds_or_date)]
_ANY_CASE = BeforeValidator(lambda word: word.lower() if isinstance(word, str) else word)
_ONE_OR_MANY = BeforeValidator(lambda markers: (markers,) if isinstance(markers, str | int | float) else markers)


class LogSettings(BaseModel):
    """How to read the [logger's files](docs/how-to/logs.md). The reader works out from a file whatever you leave unset,
    and names the key that it needs if the file can be read in two ways.

    ```toml
    [log]
    date_order = "dmy"
    zero = "2026-03-14 10:00"
    every = 60
    ```

    Lines, columns and sheets count from 1. On the command line, `--set log.KEY=VALUE` overrides a key. In Python, pass
    the table to the reader, as in `ra.read_log(path, case.log)`. It does not apply to a DataFrame that you made
    yourself, or to the readings that you give a `Tracker`.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    time_column: str | PositiveInt | tuple[str | PositiveInt, ...] | None = None
    """The name or the number of the time's column, or a list of those that make up one stamp, such as `["Date",
    "Time"]`."""
    time_unit: Literal["ns", "us", "ms", "s", "min", "h", "d"] | None = None
    """The unit of a time that is a number: `"ns"`, `"us"`, `"ms"`, `"s"`, `"min"`, `"h"` or `"d"`. For a time such
    as `12:30`, it is the unit of the first field."""
    time_origin: Literal["elapsed", "unix", "excel", "labview", "matlab"] | None = None
    """What such a number counts from: `"elapsed"` for the start of the experiment, `"unix"` for 1970, `"excel"` for
    1900, `"labview"` for 1904 or `"matlab"` for the year 0."""
    time_zone: str | None = None
    """The zone of the logger's clock. Give a name such as `"Europe/Oslo"` if it follows daylight saving, and an
    offset such as `"+01:00"` if it does not."""
    date_order: Annotated[Literal["dmy", "mdy", "ymd"], _ANY_CASE] | None = None
    """The order of day, month and year: `"dmy"`, `"mdy"` or `"ymd"`."""
    date_format: str | None = None
    """A `strptime` pattern for the whole stamp. Several columns are joined by a space, as in `"%Y %j %H%M"`. Lost
    leading zeros are put back, so `100` is 01:00."""
    repeated_stamps: Literal["mean", "first", "last"] | None = None
    """How rows that share a stamp become one: `"mean"`, `"first"` or `"last"`. By default they are averaged, but a
    clock that starts again, and files that disagree about a reading, are refused or kept apart. Setting this key
    merges those too."""
    step: _Duration | None = None
    """The seconds between the rows of a file that has no times. Its first row is at time 0."""

    start: _Bound | None = None
    """Rows before this are left out. Give a date, or seconds on the log's own clock, which for a dated log count
    from its first stamp. A date alone means its midnight. The remaining rows keep their times."""
    end: _Bound | None = None
    """Rows after this are left out. It is given as `start` is."""
    zero: _Bound | None = None
    """The time or the date at which the experiment began, which becomes time 0. It is given as `start` is, and may
    lie before the first row. Earlier rows are left out. The case's other times, such as `t` and `skip`, count from
    here, but `start` and `end` stay on the file's own clock."""
    every: _Duration | None = None
    """Replaces the rows by their means over blocks of this many seconds. Each block is stamped at the mean time of
    its rows. A sensor's `noise` is then that of a block's mean."""
    per_decade: Annotated[int, Field(gt=0, le=10**6, strict=True)] | None = None
    """In place of `every`: takes means over blocks that grow with the time, this many to each decade of it. That
    suits a cooling curve from microseconds to minutes."""

    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = None
    """The name of a Python codec, such as `"cp1250"`. A byte-order mark in the file outranks it."""
    separator: Annotated[str, AfterValidator(_one_character)] | None = None
    """What stands between the cells: one character, or `"comma"`, `"semicolon"`, `"tab"` or `"space"`. The last
    means any run of blanks."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, `"."` or `","`. The other of the two may group thousands."""
    header_line: Annotated[int, Field(ge=0)] | None = None
    """The number of the line that holds the columns' names, or 0 if there is none."""
    column_names: tuple[str, ...] | None = None
    """A name for every column, the time included, in place of the file's own."""
    sheet: str | PositiveInt | None = None
    """The name or the number of a workbook's sheet. By default it is the first that holds a log."""
    variables: Annotated[tuple[str, ...], _ONE_OR_MANY, Field(min_length=1)] | None = None
    """The names of the arrays or structs to read from a MATLAB file."""

    missing: Annotated[tuple[float | str, ...], _ONE_OR_MANY] = ()
    """Values that mean "no reading", beside the usual ones, such as `[-200, "BAD"]`."""
    not_missing: Annotated[tuple[float, ...], _ONE_OR_MANY] = ()
    """Usual markers of a missing reading that are real readings in this log, such as `[-9999]`."""
    units: Annotated[dict[str, Literal["C", "F", "K"]], BeforeValidator(_without_degree_signs)] = {}
    """The units of temperatures by column, in place of the header's, as in `{ probe = "F" }`. Each is `"C"`, `"F"`
    or `"K"`, and `"C"` leaves a column as it is."""

    @property
    def has_blocks(self) -> bool:
        return self.every is not None or self.per_decade is not None

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        for key, first in (("start", self.start), ("zero", self.zero)):
            if isinstance(first, float) and isinstance(self.end, float) and first > self.end:
                raise ValueError(f"{key} ({first:g}) is after end ({self.end:g}); both are on the log's own clock")
        if self.every is not None and self.per_decade is not None:
            raise ValueError("every and per_decade are two ways to take block means, so give only one")
        for key in ("time_column", "time_unit", "time_origin", "date_format"):
            if self.step is not None and getattr(self, key) is not None:
                raise ValueError(f"step is the seconds between rows that have no time, so it cannot go with {key}")
        return self

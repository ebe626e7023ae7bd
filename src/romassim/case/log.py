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
    """Overrides for the log reader, which works out from the file whatever is left unset.

    Lines, columns and sheets are numbered from 1.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    time_column: str | PositiveInt | tuple[str | PositiveInt, ...] | None = None
    """The time column's name or number, or several that together make a stamp, such as a date and a time."""
    time_unit: Literal["ns", "us", "ms", "s", "min", "h", "d"] | None = None
    """The unit of a numeric time, or of the first field of a time such as 12:30."""
    time_origin: Literal["elapsed", "unix", "excel", "labview", "matlab"] | None = None
    """What a numeric time counts from: the start of the experiment, 1970, 1900, 1904 or the year 0."""
    time_zone: str | None = None
    """The zone of the logger's clock: a name such as "Europe/Oslo", or an offset such as "+01:00"."""
    date_order: Annotated[Literal["dmy", "mdy", "ymd"], _ANY_CASE] | None = None
    """The order of day, month and year."""
    date_format: str | None = None
    """A `strptime` pattern for the whole stamp, such as "%Y-%j %H%M"."""
    repeated_stamps: Literal["mean", "first", "last"] | None = None
    """How rows that share a stamp are merged. Unset, they are averaged unless they look like a fault of the clock."""
    step: _Duration | None = None
    """The seconds between the rows of a file without times. Its first row is at time 0."""

    start: _Bound | None = None
    """Earlier rows are left out: a date, or seconds on the log's own axis (from the first stamp, if it has dates)."""
    end: _Bound | None = None
    """Later rows are left out. It is given like `start`."""
    zero: _Bound | None = None
    """The time or date that becomes time 0, given like `start`. Earlier rows are left out."""
    every: _Duration | None = None
    """The rows are replaced by their means over blocks of this many seconds."""
    per_decade: Annotated[int, Field(gt=0, le=10**6, strict=True)] | None = None
    """The rows are replaced by their means over blocks that grow with the time, so many to a decade of it."""

    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = None
    """A Python codec name, such as "cp1250"."""
    separator: Annotated[str, AfterValidator(_one_character)] | None = None
    """One character, or "comma", "semicolon", "tab" or "space" (any run of blanks)."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. The other of the two may group thousands."""
    header_line: Annotated[int, Field(ge=0)] | None = None
    """The line that holds the column names, or 0 if there is none."""
    column_names: tuple[str, ...] | None = None
    """A name for every column, in place of the file's own."""
    sheet: str | PositiveInt | None = None
    """The name or number of a workbook's sheet."""
    variables: Annotated[tuple[str, ...], _ONE_OR_MANY, Field(min_length=1)] | None = None
    """The arrays or structs of a MATLAB file to read."""

    missing: Annotated[tuple[float | str, ...], _ONE_OR_MANY] = ()
    """Values that mean "no reading", beside the usual ones."""
    not_missing: Annotated[tuple[float, ...], _ONE_OR_MANY] = ()
    """Usual markers, such as -9999, that are real readings in this log."""
    units: Annotated[dict[str, Literal["C", "F", "K"]], BeforeValidator(_without_degree_signs)] = {}
    """Temperature units by column, in place of the header's. "C" leaves a column as it is."""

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

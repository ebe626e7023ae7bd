"""The `[log]` table of a case file."""

import codecs
import math
from contextlib import suppress
from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, NonNegativeInt, PositiveInt, field_validator, model_validator

_SEPARATOR_NAMES = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " ", "whitespace": " "}
_Duration = Annotated[float, Field(ge=1e-9, le=1e12, allow_inf_nan=False)]


class LogSettings(BaseModel):
    """Overrides for the log reader, which works out from the file whatever is left unset.

    Lines, columns and sheets are numbered from 1.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True)

    time_column: str | PositiveInt | tuple[str | PositiveInt, ...] | None = None
    """The time column's name or number, or several that together make a stamp, such as a date and a time."""
    time_unit: Literal["ns", "us", "ms", "s", "min", "h", "d"] | None = None
    """The unit of a numeric time, or of the first field of a time such as 12:30."""
    time_origin: Literal["elapsed", "unix", "excel", "labview", "matlab"] | None = None
    """What a numeric time counts from: the start of the experiment, 1970, 1900, 1904 or the year 0."""
    time_zone: str | None = None
    """The zone of the logger's clock: a name such as "Europe/Oslo", or an offset such as "+01:00"."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """The order of day, month and year."""
    date_format: str | None = None
    """A `strptime` pattern for the whole stamp, such as "%Y-%j %H%M"."""
    repeated_stamps: Literal["mean", "first", "last"] | None = None
    """How rows that share a stamp are merged. Unset, they are averaged unless they look like a fault of the clock."""
    step: _Duration | None = None
    """The seconds between the rows of a file without times. Its first row is at time 0."""

    start: float | str | None = None
    """Earlier rows are left out: a date, or seconds on the log's own axis (from the first stamp, if it has dates)."""
    end: float | str | None = None
    """Later rows are left out. It is given like `start`."""
    every: _Duration | None = None
    """The rows are replaced by their means over blocks of this many seconds."""

    encoding: str | None = None
    """A Python codec name, such as "cp1250"."""
    separator: str | None = None
    """One character, or "comma", "semicolon", "tab" or "space" (any run of blanks)."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. The other of the two may group thousands."""
    header_line: NonNegativeInt | None = None
    """The line that holds the column names, or 0 if there is none."""
    column_names: tuple[str, ...] | None = None
    """A name for every column, in place of the file's own."""
    sheet: str | PositiveInt | None = None
    """The name or number of a workbook's sheet."""

    missing: tuple[float | str, ...] = ()
    """Values that mean "no reading", beside the usual ones."""
    not_missing: tuple[float, ...] = ()
    """Usual markers, such as -9999, that are real readings in this log."""
    units: dict[str, Literal["C", "F", "K"]] = {}
    """Temperature units by column, in place of the header's. "C" leaves a column as it is."""

    @field_validator("start", "end", mode="before")
    @classmethod
    def _seconds_or_date(cls, bound: Any) -> Any:
        """A date is kept as text, which is the same after a trip through JSON."""
        if bound is None or isinstance(bound, date):
            return bound and bound.isoformat()
        with suppress(TypeError, ValueError, OverflowError):
            if not isinstance(bound, bool) and math.isfinite(float(bound)):
                return float(bound)
        if isinstance(bound, str) and any(map(str.isdigit, bound)):
            return bound
        raise ValueError('must be seconds, or a date such as "2024-01-31 13:05"')

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if isinstance(self.start, float) and isinstance(self.end, float) and self.start > self.end:
            raise ValueError(f"start ({self.start:g}) is after end ({self.end:g})")
        for key in ("time_column", "time_unit", "time_origin", "date_format"):
            if self.step is not None and getattr(self, key) is not None:
                raise ValueError(f"step is the seconds between rows that have no time, so it cannot go with {key}")
        return self

    @field_validator("separator")
    @classmethod
    def _one_character(cls, separator: str | None) -> str | None:
        if separator is None:
            return None
        separator = _SEPARATOR_NAMES.get(separator.lower(), separator)
        if len(separator) != 1 or not separator.isascii() or separator.isalnum() or separator in '"\r\n\0':
            raise ValueError('must be one punctuation mark, or "comma", "semicolon", "tab" or "space"')
        return separator

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, encoding: str | None) -> str | None:
        if encoding is None:
            return None
        try:
            "a".encode(encoding)
        except LookupError:
            raise ValueError(f'{encoding!r} is not a text encoding; examples are "utf-8" and "cp1252"') from None
        return codecs.lookup(encoding).name

    @field_validator("missing", "not_missing", mode="before")
    @classmethod
    def _one_or_many(cls, markers: Any) -> Any:
        return (markers,) if isinstance(markers, str | int | float) else markers

    @field_validator("date_order", mode="before")
    @classmethod
    def _any_case(cls, order: Any) -> Any:
        """Accept "DMY" as well as "dmy"."""
        return order.lower() if isinstance(order, str) else order

    @field_validator("units", mode="before")
    @classmethod
    def _without_degree_signs(cls, units: Any) -> Any:
        if not isinstance(units, dict):
            return units
        return {name: str(unit).removeprefix("°").removeprefix("deg").strip().upper() for name, unit in units.items()}

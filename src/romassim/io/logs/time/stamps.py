"""Dates and times of day that are written as text.

The order of day, month and year comes from the header, or else from the whole column. It is the one order that gives
valid dates; failing that, the one that keeps the usual step through midnight; and failing that, the one that keeps the
rows in sequence. A single day such as 01/02/2024 stays ambiguous.
"""

import re
import warnings
from datetime import UTC, date, tzinfo
from typing import NamedTuple

import numpy as np
import pandas as pd

from romassim.core.arrays import Array
from romassim.core.errors import CAUSE, InputError, refusing
from romassim.core.text.cell_kinds import MONTH_BY_NAME, DateFields, Kind, date_fields, kind_of, plain, split_stamp
from romassim.io.logs.time.zones import fixed_zone
from romassim.io.logs.wording import AmbiguousDates, excerpt

DAY = 86_400
_DIGITS = {"Y": 4, "j": 3} | dict.fromkeys("ymdHMS", 2)
_PACKED = re.compile(r"(%[YjymdHMS]){2,}")
_ISO_ZONE = re.compile(r"[-+Z]")


class Clocks(NamedTuple):
    """Stamps split into their date, their time of day and their zone."""

    dates: Array
    """The text beside the clock."""
    seconds: Array
    """From midnight, with two fields read as hours and minutes; NaN where a clock cannot be."""
    fields: Array
    """0 without a clock, 2 for the ambiguous 12:30, and otherwise 3."""
    zones: Array


def split_clocks(cells: Array, elapsed: bool = False) -> Clocks:
    rows = [_split_clock(plain(cell), elapsed) if isinstance(cell, str) else ("", np.nan, 0, "") for cell in cells]
    dates, seconds, fields, zones = zip(*rows, strict=True) if rows else ((),) * 4
    return Clocks(np.array(dates, object), np.array(seconds, float), np.array(fields, int), np.array(zones, object))


def _split_clock(cell: str, elapsed: bool) -> tuple[str, float, int, str]:
    rest, clock = split_stamp(cell)
    if clock is None:
        return rest, np.nan if elapsed else 0.0, 0, ""
    first, second, third, fraction, half, zone = clock.groups()
    hours, minutes, seconds = int(first), int(second), int(third or 0)
    is_valid = minutes < 60 and seconds <= 60 and (hours <= 12 if half else elapsed or hours <= 24)
    if half:
        hours = hours % 12 + (12 if half in "Pp" else 0)
    whole = hours * 60 + minutes if fraction and third is None else hours * 3600 + minutes * 60 + seconds
    total = float(f"{whole}.{fraction}") if fraction else whole
    return rest, total if is_valid else np.nan, 3 if third or fraction or half else 2, zone or ""


def parse_with_format(cells: Array, pattern: str) -> pd.DatetimeIndex:
    cells = np.array([plain(cell) if isinstance(cell, str) else None for cell in cells], object)
    stamps = _strptime(_zero_padded(cells, pattern), pattern)
    if "%H" in pattern and stamps.hasnans:  # 24:00 ends a day
        late = _strptime(_zero_padded(np.where(stamps.isna(), cells, ""), pattern), pattern.replace("%H", "24"))
        stamps = stamps.as_unit("us").where(late.isna(), late.as_unit("us") + pd.Timedelta(days=1))
    return stamps


def _strptime(cells: Array, pattern: str) -> pd.DatetimeIndex:
    has_zone = "%z" in pattern.lower()
    # Not only ValueError: a repeated directive raises re.error.
    with refusing(Exception, f"[log] date_format {pattern!r} is not a valid pattern: {CAUSE}"):
        return pd.DatetimeIndex(pd.to_datetime(cells, format=pattern, errors="coerce", utc=has_zone))


def _zero_padded(cells: Array, pattern: str) -> Array:
    """Give fields that run together the zeros that a number loses. Without them, 100 as %H%M would be 10:00."""
    words = pattern.split()
    widths = [sum(_DIGITS[letter] for letter in word[1::2]) if _PACKED.fullmatch(word) else 0 for word in words]
    if not any(widths):
        return cells

    def padded(cell: str) -> str:
        parts = cell.split()
        if len(parts) != len(widths):
            return cell
        return " ".join(part.zfill(width) for part, width in zip(parts, widths, strict=True))

    return np.array([cell and padded(cell) for cell in cells], object)


def parse_iso(cells: Array) -> pd.DatetimeIndex | None:
    """Parse ISO 8601 stamps quickly with pandas. None if they need `parse_dates`."""
    try:
        with warnings.catch_warnings(action="error"):
            stamps = pd.DatetimeIndex(pd.to_datetime(cells, format="ISO8601", errors="coerce", cache=False))
    except (ValueError, TypeError, Warning):  # offsets that change
        return None
    if stamps.tz is not None and not all(_ISO_ZONE.search(cell, 11) for cell in cells[stamps.notna()]):
        return None  # pandas 2 gives a stamp without a zone that of its neighbours
    # pandas reads "2024" and "now" as stamps, which a log never means.
    values = stamps.tz_localize(None).to_numpy()
    is_midnight = values.view(np.int64) % (np.timedelta64(1, "D") // np.timedelta64(1, stamps.unit)) == 0
    suspects = np.flatnonzero(stamps.isna() | is_midnight | (cells == "now") | (cells == "today"))
    is_dated = np.array([kind_of(str(cell)) in (Kind.STAMP, Kind.DATE) for cell in cells[suspects]], bool)
    if stamps[suspects[is_dated]].hasnans:
        return None
    return stamps.where(~np.isin(np.arange(len(cells)), suspects[~is_dated])) if not is_dated.all() else stamps


def parse_dates(
    cells: Array, order: str | None, zone: tzinfo | None, notes: list[str]
) -> tuple[pd.DatetimeIndex, str | None]:
    """Stamps in any form, NaT where there is none, and the order of day, month and year if the column settled one."""
    clocks = split_clocks(cells)
    codes, texts = pd.factorize(clocks.dates)
    fields = [date_fields(text) for text in texts]
    ambiguous_orders = [field.orders for field in fields if field and len(field.orders) > 1]
    candidates = [order] if order else sorted(set().union(*ambiguous_orders)) or ["ymd"]
    times = np.round(clocks.seconds * 1e6).astype("timedelta64[us]")
    readings = {
        candidate: np.array([_day(field, candidate) for field in fields], "datetime64[D]")[codes] + times
        for candidate in candidates
    }
    chosen = _choose_order(readings, cells, "dmy" if set(ambiguous_orders) == {MONTH_BY_NAME} else None, notes)
    is_impossible = np.isnat(readings[chosen]) & np.array([field is not None for field in fields], bool)[codes]
    if is_impossible.sum() > max(1, len(cells) / 100):
        raise InputError(
            f"{excerpt(cells[is_impossible][0])} is not a date in the order {chosen!r}, which "
            f"{'is set' if order else 'fits the most stamps'}. Check [log] date_order, and that the file keeps to one."
        )
    stamps = _with_zones(pd.DatetimeIndex(readings[chosen]), clocks.zones, zone, notes)
    is_settled = sum(np.array_equal(other, readings[chosen], equal_nan=True) for other in readings.values()) == 1
    return stamps, chosen if ambiguous_orders and is_settled else order


def _day(fields: DateFields | None, order: str) -> date | None:
    if fields is None:
        return None
    if order not in fields.orders and len(fields.orders) > 1 and fields.orders != MONTH_BY_NAME:
        return None
    parts = dict(zip(order if order in fields.orders else fields.orders[0], fields.numbers, strict=True))
    year = parts["y"] if parts["y"] > 99 else parts["y"] + (2000 if parts["y"] < 69 else 1900)
    try:
        return date(year, parts["m"], parts["d"]) if 1700 < year < 2250 else None
    except ValueError:
        return None


def _choose_order(readings: dict[str, Array], cells: Array, customary: str | None, notes: list[str]) -> str:
    """Choose the order of day, month and year. Each test keeps the orders that do best, until one is left."""
    tests = (
        (lambda stamps: np.count_nonzero(~np.isnat(stamps)), "gives valid dates"),
        (_midnights_crossed, "runs on through midnight"),
        (_is_monotonic, "keeps the rows in order"),
    )
    if len(readings) == 1:
        return next(iter(readings))
    for test, reason in tests:
        scores = {order: test(stamps) for order, stamps in readings.items()}
        readings = {order: readings[order] for order, score in scores.items() if score == max(scores.values())}
        (order, stamps), *others = readings.items()
        if all(np.array_equal(stamps, other, equal_nan=True) for _, other in others):
            if not others:
                notes.append(f"Dates were read in the order {order!r}, the one that {reason} ([log] date_order).")
            return order
    if customary:
        notes.append(f"Dates were read in the customary order {customary!r} ([log] date_order).")
        return customary
    row = np.flatnonzero(np.any([stamps.view(np.int64) != other.view(np.int64) for _, other in others], axis=0))[0]
    choices = " or ".join(f'{str(stamps[row])[:10]} ("{order}")' for order, stamps in readings.items())
    raise AmbiguousDates(f"The dates are ambiguous: {excerpt(cells[row])} may be {choices}. Set [log] date_order.")


def _midnights_crossed(stamps: Array) -> int:
    stamps = np.unique(stamps[~np.isnat(stamps)])
    steps, is_new_day = np.diff(stamps), np.diff(stamps.astype("datetime64[D]")) > np.timedelta64(0, "D")
    if is_new_day.all():
        return 0
    # A row at 24:00 crosses midnight in any order, so it is the step after it that counts.
    is_on_midnight = stamps == stamps.astype("datetime64[D]")
    is_crossing = is_new_day | is_on_midnight[:-1]
    return int(np.count_nonzero(steps[is_crossing] <= 3 * np.median(steps[~is_new_day])))


def _is_monotonic(stamps: Array) -> int:
    steps = np.diff(stamps[~np.isnat(stamps)].astype("datetime64[D]").view(np.int64))
    return int((steps >= 0).all() or (steps <= 0).all())


def _with_zones(stamps: pd.DatetimeIndex, names: Array, given: tzinfo | None, notes: list[str]) -> pd.DatetimeIndex:
    """Apply the zone written in each stamp. The result is in the first stamp's zone."""
    written = pd.unique(names[stamps.notna()])
    zones = {name: fixed_zone(name) for name in written}
    if all(zones.values()) and zones:
        offsets = pd.Series(names).map({name: zone.utcoffset(None) for name, zone in zones.items() if zone})
        return (stamps - pd.TimedeltaIndex(offsets)).tz_localize(UTC).tz_convert(zones[written[0]])
    if given is None and len(zones) > 1:
        unknown = next(name for name, zone in zones.items() if zone is None)
        cause = f"the zone {unknown!r} has several meanings" if unknown else "only some state a zone"
        raise InputError(f"The stamps cannot be put in one zone: {cause}. Set [log] time_zone.")
    if given is None and any(written):
        notes.append(f"The zone {written[0]!r} has several meanings and was ignored ([log] time_zone).")
    return stamps

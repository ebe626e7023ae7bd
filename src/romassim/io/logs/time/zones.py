"""Time zones, and the hour that daylight saving repeats or skips.

A zone comes from the stamps, the header or `[log] time_zone`. Without one, a clock that goes back an hour on a Sunday
night in spring or autumn is refused, and one that skips an hour is noted.
"""

import re
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from romassim.core.arrays import Array
from romassim.core.errors import InputError, refusing

_OFFSET = re.compile(r"(?:UTC|GMT)? ?([-+])(\d\d?)(?::?(\d\d))?", re.IGNORECASE)
# CST, IST and BST each stand for several zones, and are left out.
_HOURS = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "JST": 9}
_HOURS |= {"AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "HST": -10, "AKST": -9, "AKDT": -8}
_HOURS |= {"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_PAIRS = {
    frozenset(("EST", "EDT")): "America/New_York",
    frozenset(("CST", "CDT")): "America/Chicago",
    frozenset(("MST", "MDT")): "America/Denver",
    frozenset(("PST", "PDT")): "America/Los_Angeles",
    frozenset(("CET", "CEST")): "Europe/Berlin",
    frozenset(("GMT", "BST")): "Europe/London",
}
_HOUR = np.timedelta64(1, "h")


def fixed_zone(text: str) -> timezone | None:
    """The zone of an offset such as '+01:00', or of an abbreviation that has one meaning."""
    if text.upper() in _HOURS:
        hours = _HOURS[text.upper()]
        return timezone(timedelta(hours=hours)) if hours else UTC
    match = _OFFSET.fullmatch(text.strip())
    if not match or int(match[2]) > 14:
        return None
    return timezone(timedelta(hours=int(match[2]), minutes=int(match[3] or 0)) * (-1 if match[1] == "-" else 1))


def given_zone(name: str) -> tzinfo:
    advice = 'Give a name such as "Europe/Oslo" or an offset such as "+01:00".'
    with refusing((KeyError, ValueError, OSError), f"[log] time_zone {name!r} is not known. {advice}"):
        return fixed_zone(name) or ZoneInfo(name)


def zone_in_name(name: str) -> tzinfo | None:
    """The zone that a header states, as in 'Date Time, GMT-08:00'."""
    if match := re.search(r"(?i:UTC|GMT) ?[-+]\d\d?(?::?\d\d)?|[-+]\d\d:?\d\d\b", name.replace("−", "-")):
        return fixed_zone(match[0])
    words = re.findall(r"(?<![A-Za-z])(?:[A-Z]{3,4}|utc)(?![A-Za-z])", name)
    for pair, place in _PAIRS.items():
        if pair <= set(words):
            return ZoneInfo(place)
    return next(filter(None, map(fixed_zone, words)), None)


def localise(stamps: pd.DatetimeIndex, zone: tzinfo, earlier: pd.DatetimeIndex | None) -> pd.DatetimeIndex:
    """Place wall-clock stamps in a zone. In the repeated hour, the order of the rows tells the two passes apart.

    `earlier` holds the last stamps of the previous batch.
    """
    local = stamps.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    unclear = np.flatnonzero(local.isna() & stamps.notna())
    if not len(unclear):
        return local
    if earlier is None and _is_newest_first(stamps.dropna()):
        return localise(stamps[::-1], zone, None)[::-1]
    passes = [stamps[unclear].tz_localize(zone, np.full(len(unclear), first), "NaT") for first in (True, False)]
    if passes[0].hasnans:
        raise InputError(
            f"The stamp {stamps[unclear][passes[0].isna()][0]} does not exist in {zone}, where clocks skip that hour. "
            'If the logger ignores daylight saving, set [log] time_zone to its offset, such as "+01:00".'
        )
    lead = _instants(earlier) if earlier is not None else _instants(local[:0])
    instants = np.concatenate([lead, _instants(local)])
    for row, one, other in zip(unclear + len(lead), *map(_instants, passes), strict=True):
        first, second = min(one, other), max(one, other)
        before = instants[max(row - 20, 0) : row]
        before = before[~np.isnat(before)]
        went_back = len(before) > 0 and before[-1] - first > (second - first) / 10
        if len(before) and not went_back and before[-1] >= first:  # a repeat, unless the steps are as long as the shift
            step = before[-1] - before[-2] if len(before) > 1 else second - first
            went_back = second - before[-1] <= step * 1.5
        instants[row] = second if went_back else first
    return pd.DatetimeIndex(instants[len(lead) :]).tz_localize(UTC).tz_convert(zone)


def _is_newest_first(stamps: pd.DatetimeIndex) -> bool:
    return bool(np.sign(np.diff(stamps[:1000].asi8)).sum() < 0)


def _instants(stamps: pd.DatetimeIndex) -> Array:
    return stamps.tz_convert(None).to_numpy("datetime64[us]")


def check_clock_changes(stamps: pd.DatetimeIndex, notes: list[str], strict: bool) -> None:
    """Look in stamps without a zone for a jump of one hour on a night when clocks are changed."""
    stamps = stamps[::-1] if _is_newest_first(stamps) else stamps
    steps = np.diff(stamps.to_numpy())
    if len(steps) < 2:
        return
    usual = np.median(steps[:1000])
    if not np.timedelta64(0, "s") < usual <= _HOUR:
        return
    tolerance = min(usual / 2, np.timedelta64(5, "m"))
    for row in np.flatnonzero(np.abs(np.abs(steps - usual) - _HOUR) <= tolerance)[:1000]:
        before, after = stamps[row], stamps[row + 1]
        if after.weekday() != 6 or after.month not in (3, 4, 9, 10, 11) or not 1 <= after.hour <= 4:
            continue
        advice = 'Set [log] time_zone to the logger\'s zone, such as "Europe/Oslo"'
        if after > before:
            notes.append(f"The stamps skip an hour at {before}, as when daylight saving starts. {advice}, if it did.")
        elif strict:
            raise InputError(
                f"The clock goes back from {before} to {after}, as when daylight saving ends. {advice}, "
                'or to "UTC" if its clock was not changed.'
            )

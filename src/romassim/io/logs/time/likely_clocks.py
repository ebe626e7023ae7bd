"""Columns such as `t2`, `t_amb` and `tout`: a temperature may have such a name, so their values decide.

One that always rises and differs from the main time is a second clock. If its steps are even, the readings that share
its label (`T2`, `T_amb`, `yout`) take its times. If they are uneven, or the pairing or the unit is unclear, it stays a
column and a note says so. A unit in its name or in `[log] units` keeps it a temperature. A live log has no second
clock.
"""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from romassim.core.text.names import SECONDS, folded, is_time_unit, names_time, time_unit
from romassim.io.logs.time.ordering import OWN_TIMES, seconds_of, side_by_side

# Only a small t: T2 is a temperature.
_NAME = re.compile(
    r"(?:.+\.)?(?:t[_ ](?P<after>\w+)|(?P<before>\w+)_t|t(?P<number>\d+)|t(?!emp|heta|c\d*\b)(?P<joined>[A-Za-z]\w*))"
    r"(?: ?[(\[](?P<unit>[^)\]]*)[)\]])?"
)
_DATED = 7e5  # from here on, a number may be a datenum or Unix time


class _Clock(NamedTuple):
    label: str
    seconds: pd.Series
    is_certain: bool
    """Whether its steps are even, as a temperature's hardly are, and its unit and origin are beyond doubt."""


def on_likely_clocks(
    frame: pd.DataFrame, titles: dict[str, str], main: str, main_unit: str | None, notes: list[str]
) -> pd.DataFrame:
    """Give readings the times of a second clock that shares their label; if that is unclear, note the clock.

    titles: the columns that may be clocks, each with its name and unit as one text.
    """
    found = {name: _clock(frame[name], title, main_unit) for name, title in titles.items()}
    clocks = {name: clock for name, clock in found.items() if clock}
    if not clocks:
        return frame
    readings = [name for name in frame if name not in clocks]
    own = {name: [one for one in readings if _is_labelled(one, clock.label)] for name, clock in clocks.items()}
    rest = [one for one in readings if not any(one in columns for columns in own.values())]
    is_parted = len(rest) + sum(map(len, own.values())) == len(readings)
    is_clear = all(_is_paired(frame, clock, own[name], rest) for name, clock in clocks.items())
    if not (is_parted and is_clear) or any(OWN_TIMES in note for note in notes):
        notes += [
            f"{name!r} rises like a second clock, but no reading takes its times from it. If some should, put each "
            "time before its own readings and number them, as in time1, T1, time2, T2."
            for name in clocks
        ]
        return frame
    frames = {main: frame[rest].dropna(how="all")}
    for name, clock in clocks.items():
        frames[name] = frame.loc[clock.seconds.index, own[name]].set_axis(pd.Index(clock.seconds, name="time"))
    return side_by_side(frames, notes)


def _clock(column: pd.Series, title: str, main_unit: str | None) -> _Clock | None:
    """The column as a clock, if it is named like one, always rises, and differs from the main time."""
    name = _NAME.fullmatch(title)
    if not name or names_time(title) or (name["unit"] and not is_time_unit(name["unit"])):
        return None
    label = name["after"] or name["before"] or name["number"] or name["joined"]
    unit = time_unit(name["unit"] or label)
    seconds = column.dropna() * SECONDS[unit or "s"]
    steps = np.diff(seconds)
    if len(steps) < 2 or not np.all(steps > 0):
        return None
    is_even = np.mean(np.abs(steps / np.median(steps) - 1) < 0.02) > 0.9
    if name["joined"] and not is_even and seconds.iloc[0] != 0:  # an ordinary word, such as tank
        return None
    has_dates = isinstance(column.index, pd.DatetimeIndex)
    main = seconds_of(seconds.index) if has_dates else seconds.index.to_numpy()
    gaps = seconds.to_numpy() - main
    if np.max(np.abs(gaps - gaps[0] if has_dates else gaps)) < 0.1 * np.median(steps):
        return None
    has_unit = bool(unit) or main_unit in (None, "s")
    return _Clock(folded(label), seconds, bool(is_even and has_unit and not has_dates and column.min() < _DATED))


def _is_labelled(name: str, label: str) -> bool:
    """As T_amb, Tamb and ambT are with 'amb', and T2 but not T12 with '2'."""
    parts = re.findall(r"[^\W\d_]+|\d+", folded(re.sub(r"[(\[].*|(?<=[a-z])(?=[A-Z])", " ", name)))
    runs = {"".join(parts[start:end]) for end in range(len(parts) + 1) for start in range(end)}
    is_after_symbol = not label.isdigit() and "".join(parts)[1:] == label
    return label.replace("_", "") in runs or is_after_symbol


def _is_paired(frame: pd.DataFrame, clock: _Clock, own: list[str], rest: list[str]) -> bool:
    if not (clock.is_certain and own and rest) or frame[own].drop(clock.seconds.index).notna().any(axis=None):
        return False
    # Beside T3 or U, the 2 of T2 may number a sensor and not a run.
    first_run = {name.replace(clock.label, number).strip("_ ") for name in own for number in ("", "1")}
    return not clock.label.isdigit() or first_run.issuperset(rest)

"""Tables with several time columns, as when runs are saved side by side: which readings go with which.

The result is on the union of the times. Those that agree within a tenth of a step make one row; with `[log]
time_column`, so do those within a whole step. If no rule pairs a reading with a clock, the file is refused.
"""

import re
from itertools import pairwise

import numpy as np
import pandas as pd

from romassim.case.log import LogSettings
from romassim.core.errors import InputError, listing
from romassim.core.text.cell_kinds import Kind
from romassim.core.text.names import folded, is_time_unit, names_counter, names_setting, names_time, words_of
from romassim.io.logs.table.layout import Layout
from romassim.io.logs.time.ordering import seconds_of
from romassim.io.logs.time.timeline import Timeline
from romassim.io.logs.values.numbers import NumberReader

_COPY_NUMBER = re.compile(r" \(column \d+\)$|\.\d+$")  # as the reader and pandas tell like names apart
_LETTERED_TIME = re.compile(r"(t\d+|t_\w|[Tt]ime\w)\b")  # t1 and t2, but not T2
_SCAN = 0.1  # of a step: a logger that scans its channels stamps each a little later, and they still make one row


class OwnTimes:
    """The time columns that are named like the main one, and the readings of each."""

    def __init__(self, layout: Layout, numbers: NumberReader, main: Timeline, settings: LogSettings) -> None:
        self._layout, self._is_told = layout, settings.time_column is not None
        clocks = _like_clocks(layout, main.columns) if main.columns else []
        self.names = [layout.names[clock[-1]] for clock in clocks]
        labels = [_label(name) for name in self.names]
        # Unlike a start and an end, local time and UTC, or seconds and minutes.
        stems = {" ".join(word for word in words_of(name) if len(word) > 1) for name in self.names}
        self._are_numbered = len(stems) == 1
        self._lacks_label = not self._are_numbered and not all(labels)
        self.readings = _readings_by_clock(layout, clocks, labels) if len(clocks) > 1 else []
        self._has_labels = any(map(_has_label, (layout.names[own[0]] for own in self.readings), labels))
        self._timelines: list[Timeline | None] = []
        if self.readings or (self._are_numbered and len(set(labels)) > 1 and not self._is_told):
            for clock in clocks:
                own = settings.model_copy(update={"time_column": tuple(column + 1 for column in clock)})
                self._timelines.append(None if clock == main.columns else Timeline(layout, numbers, own, []))
        self._last: list[pd.Index] = []

    @property
    def text_columns(self) -> list[int]:
        return [column for timeline in self._timelines if timeline for column in timeline.text_columns]

    def own_times(self, cells: pd.DataFrame, main: pd.Index) -> list[pd.Index]:
        """Each clock's time for each row; nothing if the `main` times serve all the readings."""
        times = [timeline.read(cells) if timeline else main for timeline in self._timelines]
        recent = [last.append(own) for last, own in zip(self._last, times, strict=True)] if self._last else times
        self._last = [own[-1:] for own in recent]
        if not times or not self._differ(recent, main):
            return []
        if self._lacks_label and self._is_told:
            return []
        if not self.readings or self._lacks_label:
            raise InputError(
                f"The times in {listing(self.names)} differ, and it is not clear which readings go with which. Put "
                "each before its own readings and number them, as in time1, T1, time2, T2; or, if one is the time of "
                "all, name it in [log] time_column."
            )
        return times

    def _differ(self, times: list[pd.Index], main: pd.Index) -> bool:
        if len({own.dtype.kind for own in times}) > 1:
            return self._are_numbered
        seconds = pd.DataFrame([seconds_of(own, pd.Timestamp(0, tz=getattr(own, "tz", None))) for own in times]).T
        steps = [np.diff(seconds[clock].dropna()) for clock in seconds]
        # What stands still is no clock, but a reading such as the time for which a heater has been on.
        if not self._are_numbered and any(np.any(own == 0) for own in steps):
            return False
        if not np.concatenate(steps).any():
            return False
        if not self._are_numbered and not self._has_labels:  # perhaps one clock, counted from two origins
            seconds -= seconds.bfill().iloc[0]
        share = _SCAN if self._are_numbered and not self._is_told else 1
        tolerance = share * min(np.median(np.abs(own[own != 0])) for own in steps if own.any())
        outlasts_main = (main.isna() & seconds.notna().any(axis=1).iloc[-len(main) :]).any()
        return bool((seconds.max(axis=1) - seconds.min(axis=1) >= tolerance).any() or outlasts_main)


def _like_clocks(layout: Layout, main: list[int]) -> list[list[int]]:
    shifts = range(-min(main), len(layout.names) - max(main))
    candidates = ([column + shift for column in main] for shift in shifts)
    return [clock for clock in candidates if all(_are_alike(layout, *pair) for pair in zip(main, clock, strict=True))]


def _readings_by_clock(layout: Layout, clocks: list[list[int]], labels: list[str]) -> list[list[int]]:
    """Each clock's columns: those after it, those that share its label, or those before it, if that is clear."""
    timing = {column for clock in clocks for column in clock}
    others = [column for column in range(len(layout.names)) if column not in timing]
    numeric = {one for one in others if layout.kinds[one] is Kind.NUMBER and not names_counter(layout.names[one])}
    starts = [min(clock) for clock in clocks]
    after = [[one for one in others if left < one < right] for left, right in pairwise([-1, *starts[1:], np.inf])]
    before = [[one for one in others if left < one < right] for left, right in pairwise([-1, *starts])]
    labelled = [[one for one in others if _has_label(layout.names[one], label)] for label in labels]
    for groups in (after, labelled, before):
        is_whole = sorted(column for group in groups for column in group if column in numeric) == sorted(numeric)
        if is_whole and all(numeric.intersection(group) for group in groups):
            return groups
    return []


def _are_alike(layout: Layout, first: int, other: int) -> bool:
    if first == other:
        return True
    if layout.kinds[first] is not layout.kinds[other]:
        return False
    one, another = (_COPY_NUMBER.sub("", layout.names[column]) for column in (first, other))
    if one == f"column {first + 1}":  # without names, only stamps show
        return layout.kinds[first] is not Kind.NUMBER
    if names_time(one) and names_time(another) and not names_setting(another):
        own, others = ([word for word in words_of(name) if not is_time_unit(word)] for name in (one, another))
        return bool(set(own) & set(others)) and (len(own) == len(others) or _label(one) == "")
    return one == another or all(_LETTERED_TIME.match(name) for name in (one, another))


def _label(name: str) -> str:
    """What a clock's name has beside its word for time and its unit: the 2 of 'time2 (s)'."""
    parts = re.findall(r"[^\W\d_]+|\d+", re.sub(r"\(column \d+\)|[(\[]s[)\]]|(?<=[a-z])(?=[A-Z])", " ", name))
    return "".join(
        folded(part) for part in parts if not names_time(part) and not (len(part) > 1 and is_time_unit(part))
    )


def _has_label(name: str, label: str) -> bool:
    letters = re.sub(r"[(\[].*|[\W_]", "", folded(name))
    return bool(label and re.search(rf"^{label}(?!\d)|(?<!\d){label}$", letters))

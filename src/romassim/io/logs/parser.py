"""Text to a frame in the order of the file: the steps that `read_log` and `follow_log` share."""

import re
from typing import Any

import numpy as np
import pandas as pd

from romassim.case.log import LogSettings
from romassim.core.errors import InputError, listing
from romassim.core.text.cell_kinds import Kind, kind_of
from romassim.core.text.names import folded, names_setting, names_time
from romassim.io.logs.table.events import EventFilter
from romassim.io.logs.table.layout import find_layout
from romassim.io.logs.table.table_rows import read_cells
from romassim.io.logs.time.counting import RowCounter
from romassim.io.logs.time.ordering import Lasts, in_order, seconds_of, side_by_side
from romassim.io.logs.time.own_times import OwnTimes
from romassim.io.logs.time.timeline import Timeline
from romassim.io.logs.values.conversion import Readings
from romassim.io.logs.values.long_tables import LongTable
from romassim.io.logs.values.numbers import NumberReader
from romassim.io.logs.wording import CannotFollow, counted, excerpt, on_lines

_RECENT_ROWS = 100  # of a live log, in which to look for sensors that take turns


class Parser:
    """Works out a log's structure from the start of its text, and then reads any number of batches of its lines."""

    def __init__(self, text: bytes, settings: LogSettings, notes: list[str], is_live: bool = False) -> None:
        self.layout = find_layout(text, settings, notes)
        self._numbers = NumberReader(self.layout, settings.decimal, notes)
        self.timeline = Timeline(self.layout, self._numbers, settings, notes)
        self.readings = Readings(self.layout, self._numbers, settings, notes)
        self.counter = RowCounter(settings.step, self.layout, settings, notes) if settings.step else None
        self._settings, self._notes = settings, notes
        timing = (*self.timeline.columns, self.timeline.fraction)
        self._columns = [column for column in range(len(self.layout.names)) if column not in timing]
        self._clocks = OwnTimes(self.layout, self._numbers, self.timeline, settings)
        self._events = EventFilter(self.layout.names, self.layout.separator, notes)
        self._long = LongTable(self.layout, self._columns)
        self._is_live = is_live
        self._recent: tuple[pd.DataFrame, pd.Index] | None = None
        self.is_pivoted = False
        self.unread_lines = 0  # those dropped for their number of cells, or for want of a time
        self.lasts: Lasts = []
        self.sensor_names: dict[str, str] = {}
        """For a long table with one sensor only, the names that its columns would have among several."""
        self.start = 0
        """The byte at which the first row starts."""
        for _ in range(self.layout.first_line - 1):
            self.start = text.index(b"\n", self.start) + 1

    def parse(self, text: bytes, start: int, first_line: int, lenient: bool = False) -> pd.DataFrame:
        """The rows from byte `start` on, which is where line `first_line` begins.

        Many bad lines mean that the structure was misjudged. In a live log that has read well so far they are a burst
        of noise, which `lenient` drops with a note.
        """
        as_text = {*self.timeline.text_columns, *self._numbers.text_columns, *self._long.named}
        as_text |= set(self._clocks.text_columns)
        cells, misfits = read_cells(text, start, first_line, self.layout, self._numbers.decimal, as_text, self._notes)
        has_words = any(cells[one].dtype.kind == "O" for one in self.layout.columns_of(Kind.NUMBER))
        if not self.counter and (has_words or misfits or self._is_live):
            events = set(self._events.lines_of_events(text[start:], first_line))
            cells = cells[~cells.index.isin(events)] if events else cells
            misfits = {number: line for number, line in misfits.items() if number not in events}
        allowed = np.inf if lenient else max(3, len(cells) / 5)
        if misfits:
            self._report_misfits(misfits, allowed)
        times = self.counter.read(text[start:], first_line, cells) if self.counter else self.timeline.read(cells)
        if own_times := self._clocks.own_times(cells, times):
            return self._on_own_clocks(cells, own_times, allowed)
        if times.hasnans:
            self._report_untimed(cells[times.isna()], allowed)
            cells, times = cells[times.notna()], times.dropna()
        times = times.rename("time")
        if self._long.labels and len(cells):
            if self._is_live:
                self._refuse_long_table(cells, times)
            elif keys := self._long.keys(cells, seconds_of(times)):
                return self._pivoted(cells, times, keys)
            elif self._long.named:
                names = self._long.layout_for(cells.iloc[0], self._long.named[:1]).names
                self.sensor_names = dict(zip(self.layout.names, names, strict=True))
        return pd.DataFrame(self.readings.convert(cells, self._columns), index=times, copy=False)

    def dialect(self) -> dict[str, Any]:
        layout, timeline = self.layout, self.timeline
        return {
            "separator": layout.separator,
            "decimal": self._numbers.decimal,
            "header_line": layout.header_line,
            "time_column": [layout.names[column] for column in timeline.columns],
            "time_unit": timeline.unit,
            "time_origin": timeline.origin,
            "date_order": timeline.date_order,
        }

    def attrs(self, file: str) -> dict[str, Any]:
        """What a log's `attrs` say of its columns: their units, and their numbers in the `file`."""
        is_read = [] if self.is_pivoted else [self.readings.is_kept(k) for k in range(len(self.layout.names))]
        return {
            "units": dict(self.readings.units),
            "written": dict(self.readings.written),
            "numbers": {file: [self.layout.names[k] if is_kept else None for k, is_kept in enumerate(is_read)]},
        }

    def _report_misfits(self, misfits: dict[int, str], allowed: float) -> None:
        fault = (
            f"{counted(len(misfits), 'line')} without the table's {len(self.layout.names)} cells "
            f"({on_lines(misfits)}), such as {excerpt(next(iter(misfits.values())))}"
        )
        if len(misfits) > allowed:
            raise InputError(
                f"There are {fault}. Check [log] separator and [log] decimal, or split the file where it changes."
            )
        self.unread_lines += len(misfits)
        self._notes.append(f"Dropped {fault}.")

    def _report_untimed(self, cells: pd.DataFrame, allowed: float) -> None:
        column = min(self.timeline.columns[:1], default=0)
        stamps = cells[column].astype(object).fillna("").astype(str).str.strip()
        if not self._settings.column_names:
            # Under another name for the time, only a full line of words is a header. Others may be settings.
            named = cells[stamps.isin([one for one in stamps.unique() if names_time(one) and not names_setting(one)])]
            worded = named.index[named.map(lambda cell: kind_of(str(cell)) is Kind.TEXT).all(axis=1)]
            self._refuse_new_header(cells[(stamps == self.layout.names[column]) | cells.index.isin(worded)])
        if self.counter:  # which has reported them
            return
        # Remarks, totals and repeated headers start with a word; a stamp that was not understood does not.
        damaged = stamps[~stamps.str.match(r"[^\w]*[^\W\d]|[-#*=/]") & (cells.notna().sum(axis=1) > 1)]
        if len(damaged) > allowed:
            raise InputError(
                f"{counted(len(damaged), 'row')} have no readable time in {self.layout.names[column]!r}; "
                f"line {damaged.index[0]} has {excerpt(damaged.iloc[0])}. "
                "Check [log] time_column and [log] date_format."
            )
        self.unread_lines += len(cells)
        example = " ".join(str(cell) for cell in cells.iloc[0].dropna())
        self._notes.append(
            f"Dropped {counted(len(cells), 'line')} without a readable time ({on_lines(cells.index)}), "
            f"such as {excerpt(example)}."
        )

    def _refuse_new_header(self, headers: pd.DataFrame) -> None:
        for line, *names in headers.drop_duplicates().itertuples():
            for name, known, unit in zip(names, self.layout.names, self.layout.units, strict=True):
                is_name = isinstance(name, str) and kind_of(name) is Kind.TEXT and name != unit
                if is_name and folded(name) != folded(re.sub(r" ?\(?column \d+\)?$", "", known)):
                    raise InputError(
                        f"Line {line} starts another table, with {name!r} in place of {known!r}. "
                        "Split the file there and give both parts."
                    )

    def _on_own_clocks(self, cells: pd.DataFrame, times: list[pd.Index], allowed: float) -> pd.DataFrame:
        if self._is_live:
            raise CannotFollow(
                f"The times in {listing(self._clocks.names)} differ. A log with several clocks can be read when it is "
                "finished, but not followed. If they differ by less than a step, name one in [log] time_column."
            )
        if (is_untimed := np.all([own.isna() for own in times], axis=0)).any():
            self._report_untimed(cells[is_untimed], allowed)
        frames = {}
        for name, own, columns in zip(self._clocks.names, times, self._clocks.readings, strict=True):
            readings = self.readings.convert(cells[own.notna()], columns)
            if readings and own.notna().any():
                frame = pd.DataFrame(readings, index=own.dropna().rename("time"))
                frames[name] = in_order(frame, self._settings.repeated_stamps, self._notes, self.lasts)
        # The note that one clock was preferred to the others no longer holds.
        self._notes[:] = [note for note in self._notes if not re.match(r"The time is .*, not ", note)]
        return side_by_side(frames, self._notes)

    def _pivoted(self, cells: pd.DataFrame, times: pd.Index, keys: list[int]) -> pd.DataFrame:
        """A column for each sensor of a long table, on the union of their stamps."""
        frames, without_numbers = [], []
        for rows, layout, columns in self._long.sensors(cells, keys, times.nunique()):
            notes: list[str] = []
            readings = self.readings.for_sensor(layout, notes)
            frame = pd.DataFrame(readings.convert(cells.iloc[rows], columns), index=times[rows])
            if frame.empty:
                without_numbers += [layout.names[column] for column in columns]
                continue
            self._notes += notes
            order_notes: list[str] = []
            frames.append(in_order(frame, self._settings.repeated_stamps, order_notes, self.lasts))
            self._notes += [f"Column {frame.columns[0]!r}: {note}" for note in order_notes]
        if without_numbers:
            self._notes.append(
                f"Left out {counted(len(without_numbers), 'sensor')} of text: {listing(without_numbers)}."
            )
        if not frames:
            return pd.DataFrame(index=times)
        if rule := self._settings.repeated_stamps:  # the key asks for the merged rows too
            merged = self.readings.convert(cells, self._long.value_columns(keys))
            frames.append(in_order(pd.DataFrame(merged, index=times), rule, [], []))
            self._notes += [f"Column {name!r} mixes all the sensors ([log] repeated_stamps)." for name in merged]
        frame = pd.concat(frames, axis=1, sort=True).sort_index()
        labels = " and ".join(repr(self.layout.names[key]) for key in keys)
        if len(repeated := frame.columns[frame.columns.duplicated()]):
            raise InputError(f"Two sensors in {labels} are both named {repeated[0]!r}.")
        self._notes.append(f"The rows belong to several sensors, named in {labels}; each became a column of its own.")
        self.is_pivoted = True
        return frame

    def _refuse_long_table(self, cells: pd.DataFrame, times: pd.Index) -> None:
        """A live log's sensors are not known at its start, and rows with one stamp may arrive apart."""
        if self._recent is not None:
            cells, times = pd.concat([self._recent[0], cells]), self._recent[1].append(times)
        self._recent = cells.iloc[-_RECENT_ROWS:], times[-_RECENT_ROWS:]
        for key in self._long.keys(cells, seconds_of(times))[:1]:
            raise CannotFollow(
                f"The log has a row for each sensor, named in {self.layout.names[key]!r}. Such a log can be read when "
                "it is finished, but not followed. Have the logger write a column for each sensor."
            )

"""Text to a frame in the order of the file: the steps that `read_log` and `follow_log` share."""

import re
from typing import Any

import numpy as np
import pandas as pd

from romassim.case.log import LogSettings
from romassim.core.errors import InputError
from romassim.io.logs.table.cells import Kind, kind_of
from romassim.io.logs.table.layout import find_layout
from romassim.io.logs.table.names import folded
from romassim.io.logs.table.rows import read_cells
from romassim.io.logs.time.counting import RowCounter
from romassim.io.logs.time.timeline import Timeline
from romassim.io.logs.values.numbers import NumberReader
from romassim.io.logs.values.readings import Readings
from romassim.io.logs.wording import counted, excerpt, on_lines


class Parser:
    """Works out a log's structure from the start of its text, and then reads any number of batches of its lines."""

    def __init__(self, text: bytes, settings: LogSettings, notes: list[str]) -> None:
        self.layout = find_layout(text, settings, notes)
        self._numbers = NumberReader(self.layout, settings.decimal, notes)
        self.timeline = Timeline(self.layout, self._numbers, settings, notes)
        self.readings = Readings(self.layout, self._numbers, settings, notes)
        self.counter = RowCounter(settings.step, self.layout, settings, notes) if settings.step else None
        self._settings, self._notes = settings, notes
        self._columns = [column for column in range(len(self.layout.names)) if column not in self.timeline.columns]
        self.start = 0
        """The byte at which the first row starts."""
        for _ in range(self.layout.first_line - 1):
            self.start = text.index(b"\n", self.start) + 1

    def parse(self, text: bytes, start: int, first_line: int, lenient: bool = False) -> pd.DataFrame:
        """The rows from byte `start` on, which is where line `first_line` begins.

        Many bad lines mean that the structure was misjudged. In a live log that has read well so far they are a burst
        of noise, which `lenient` drops with a note.
        """
        as_text = {*self.timeline.text_columns, *self._numbers.text_columns}
        cells, misfits = read_cells(text, start, first_line, self.layout, self._numbers.decimal, as_text, self._notes)
        allowed = np.inf if lenient else max(3, len(cells) / 5)
        if misfits:
            self._report_misfits(misfits, allowed)
        times = self.counter.read(text[start:], first_line, cells) if self.counter else self.timeline.read(cells)
        if times.hasnans:
            self._report_untimed(cells[times.isna()], allowed)
            cells, times = cells[times.notna()], times.dropna()
        if self._settings.repeated_stamps is None:
            self._refuse_long_format(cells, times)
        return pd.DataFrame(self.readings.convert(cells, self._columns), index=times.rename("time"), copy=False)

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

    def _report_misfits(self, misfits: dict[int, str], allowed: float) -> None:
        fault = (
            f"{counted(len(misfits), 'line')} without the table's {len(self.layout.names)} cells "
            f"({on_lines(misfits)}), such as {excerpt(next(iter(misfits.values())))}"
        )
        if len(misfits) > allowed:
            raise InputError(
                f"There are {fault}. Check [log] separator and [log] decimal, or split the file where it changes."
            )
        self._notes.append(f"Dropped {fault}.")

    def _report_untimed(self, cells: pd.DataFrame, allowed: float) -> None:
        column = min(self.timeline.columns[:1], default=0)
        stamps = cells[column].astype(object).fillna("").astype(str).str.strip()
        if not self._settings.column_names:
            self._refuse_new_header(cells[stamps == self.layout.names[column]])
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
        example = " ".join(str(cell) for cell in cells.iloc[0].dropna())
        self._notes.append(
            f"Dropped {counted(len(cells), 'line')} without a readable time ({on_lines(cells.index)}), "
            f"such as {excerpt(example)}."
        )

    def _refuse_new_header(self, headers: pd.DataFrame) -> None:
        for line, *names in headers.drop_duplicates().itertuples():
            for name, known in zip(names, self.layout.names, strict=True):
                is_name = isinstance(name, str) and kind_of(name) is Kind.TEXT
                if is_name and folded(name) != folded(re.sub(r" ?\(?column \d+\)?$", "", known)):
                    raise InputError(
                        f"Line {line} starts another table, with {name!r} in place of {known!r}. "
                        "Split the file there and give both parts."
                    )

    def _refuse_long_format(self, cells: pd.DataFrame, times: pd.Index) -> None:
        """Refuse a log with one row for each stamp and sensor, since merging its rows would average the sensors."""
        cells, times = cells.iloc[:1000], times[:1000]
        if len(times) < 4 or times.nunique() > 0.6 * len(times):
            return
        for column in self._columns:
            name, labels = self.layout.names[column], cells[column]
            is_label = self.layout.kinds[column] is Kind.TEXT or re.fullmatch(
                r"(sensor|channel|ch|probe|node|device)[ _]?(id|no)?|id|depth", folded(name)
            )
            is_cyclic = 1 < labels.nunique() <= len(labels) / 2
            if is_label and is_cyclic and not np.any(pd.MultiIndex.from_arrays([times, labels]).duplicated()):
                raise InputError(
                    f"Each stamp has one row for each value of {name!r}. Give every sensor a column of its own "
                    "(pandas.DataFrame.pivot does that), or set [log] repeated_stamps to merge the rows."
                )

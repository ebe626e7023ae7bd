"""Long tables, which have a row for each sensor and stamp: telling them from wide ones, and naming their sensors.

A column names the sensors if its header says so (`sensor`, `entity_id`, `_field`, `location`), if its labels cover the
same time, or if they take turns. Several such columns are joined, as in `temp north`. Further columns of numbers become
`inside RH`, and numbered sensors `channel 1`. With `[log] repeated_stamps`, the column that mixes all sensors is kept
too.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from romassim.core import limits
from romassim.core.arrays import Array
from romassim.core.errors import InputError
from romassim.core.text.cell_kinds import TIME_KINDS, Kind, plain
from romassim.core.text.names import flux_unit, folded, names_counter, names_remark, signal_unit, temperature_unit
from romassim.io.logs.table.layout import Layout

_VALUE_NAMES = ("value", "_value", "state", "reading", "val", "wert", "messwert", "valeur", "valor")
_OVERLAP = 0.2  # of the rows must cover the same time again; fewer are slips of the clock
_INTERLEAVED = 0.4  # of the rows must have another label than the row before; a state changes less often
_JUMP = 5  # how much more the readings must differ between labels than within one


class LongTable:
    """The columns of a table that may say which sensor a row belongs to, and those that hold its readings."""

    def __init__(self, layout: Layout, columns: list[int]) -> None:
        self._layout = layout
        names, kinds = layout.names, layout.kinds
        self.named = [column for column in layout.sensor_columns if column in columns]
        texts = [one for one in columns if kinds[one] is Kind.TEXT and folded(names[one]) not in _VALUE_NAMES]
        places = [one for one in columns if one in layout.place_columns]
        self.labels = list(dict.fromkeys([*self.named, *texts, *places]))
        self._others = [one for one in columns if one not in (*texts, *self.named) and kinds[one] not in TIME_KINDS]

    def keys(self, cells: pd.DataFrame, seconds: Array) -> list[int]:
        """The columns that tell sensors apart, by their name or the pattern of the rows; a wide table has none."""
        codes = {column: pd.factorize(cells[column])[0] + 1 for column in self.labels}
        most = max(0.8 * len(cells), 3)  # labels that hardly repeat are serial numbers or remarks
        varying = [one for one, code in codes.items() if 1 < code.max(initial=0) <= most and np.mean(code > 0) > 0.8]
        if not varying:
            return []
        if np.sign(np.diff(seconds)).sum() < 0:
            seconds = -seconds

        def series(columns: list[int]) -> Array:
            combined = np.zeros(len(cells), int)
            for column in columns:
                combined = pd.factorize(combined * (codes[column].max() + 1) + codes[column])[0]
            return combined

        keys = [column for column in varying if column in self.named]
        likely = [column for column in varying if not names_remark(self._layout.names[column])]
        keys = _resolving(keys, likely, lambda columns: _rows_not_later(series(columns), seconds), len(cells))
        keys = _resolving(keys, varying, lambda columns: _rows_at_the_same_time(series(columns), seconds), len(cells))
        for column in (column for column in likely if column not in keys):
            readings = [_numbers(cells[other]) for other in self.value_columns([column])[:20]]
            keys += [column] if _is_interleaved(series(keys), codes[column], readings) else []
        for column in keys[::-1]:  # such as a sensor's number beside its name
            fewer = [key for key in keys if key != column]
            keys = fewer if series(fewer).max() == series(keys).max() else keys
        return keys if self.value_columns(keys) and series(keys).max() < most else []

    def value_columns(self, keys: list[int]) -> list[int]:
        names = self._layout.names
        return [
            one for one in self._others if one not in keys and not names_counter(names[one]) and names[one] != "table"
        ]

    def sensors(self, cells: pd.DataFrame, keys: list[int], stamps: int) -> Iterator[tuple[Array, Layout, list[int]]]:
        """Each sensor's rows, the layout with its name and unit on its columns, and those columns."""
        groups = cells.groupby(keys, sort=False, dropna=False).ngroup().to_numpy()
        count, values = groups.max() + 1, self.value_columns(keys)
        if count * len(values) > min(limits.LOG_COLUMNS, limits.LOG_BYTES / 8 / stamps):
            raise InputError(f"The rows belong to {count:,} sensors, which is too many. Export only those you need.")
        for rows in np.split(np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups))[:-1]):
            # A sensor has only the columns that it fills, since the others are there for other sensors.
            filled = [column for column in values if cells[column].iloc[rows].notna().any()]
            yield rows, self.layout_for(cells.iloc[rows[0]], keys), filled

    def layout_for(self, row: pd.Series, keys: list[int]) -> Layout:
        layout, values = self._layout, self.value_columns(keys)
        label = " ".join(self._label(row[key], key) for key in keys)
        numeric = [one for one in values if layout.kinds[one] is Kind.NUMBER]
        main = next((one for one in values if folded(layout.names[one]) in _VALUE_NAMES or numeric == [one]), None)
        written = (row[one] for one, name in enumerate(layout.names) if folded(name).startswith(("unit", "einheit")))
        own_unit = next((plain(unit) for unit in written if isinstance(unit, str)), "")
        names, units = list(layout.names), list(layout.units)
        for column in values:
            names[column] = label if column == main else f"{label} {layout.names[column]}"
            degrees = temperature_unit(layout.names[column], layout.names)
            stated = units[column] or flux_unit(layout.names[column]) or (degrees and f"°{degrees}")
            stated = stated or signal_unit(layout.names[column]) or ""
            units[column] = own_unit if column == main and own_unit else stated
        return replace(layout, names=names, units=units)

    def _label(self, cell: object, column: int) -> str:
        name = self._layout.names[column]
        if pd.isna(cell):
            return f"no {name}"
        text = plain(cell) if isinstance(cell, str) else f"{cell:.15g}"
        return f"{name} {text}" if self._layout.kinds[column] is Kind.NUMBER else text


def _rows_not_later(series: Array, seconds: Array) -> int:
    latest = pd.Series(seconds).groupby(series).cummax().groupby(series).shift()
    return int((seconds <= latest).sum())


def _rows_at_the_same_time(series: Array, seconds: Array) -> int:
    return int(pd.DataFrame({"series": series, "seconds": seconds}).duplicated().sum())


def _resolving(keys: list[int], labels: list[int], clashes: Callable[[list[int]], int], rows: int) -> list[int]:
    """The keys, and the fewest further labels under which the rows no longer clash, if there are such."""
    extra = [label for label in labels if label not in keys]
    if not extra or (before := clashes(keys)) < max(2, _OVERLAP * rows):
        return keys
    if (least := clashes(keys + extra)) > before / 10:
        return keys
    for label in extra[::-1]:
        fewer = [other for other in extra if other != label]
        extra = fewer if clashes(keys + fewer) <= least else extra
    return keys + extra


def _numbers(cells: pd.Series) -> Array:
    cells = cells.astype(str).str.replace(",", ".") if cells.dtype.kind == "O" else cells
    return pd.to_numeric(cells, errors="coerce").to_numpy(float)


def _is_interleaved(series: Array, labels: Array, readings: list[Array]) -> bool:
    """Whether the labels take turns in a fixed order, or the readings leap to and fro with them."""
    order = np.argsort(series, kind="stable")
    series, labels = series[order], labels[order]
    is_same_series, count = np.diff(series) == 0, len(np.unique(labels))
    changes = is_same_series & (np.diff(labels) != 0)
    if len(labels) < 3 * count or changes.sum() <= _INTERLEAVED * is_same_series.sum():
        return False
    if np.mean(labels[count:] == labels[:-count]) > 0.9:
        return True
    leaps = []
    for values in (pd.Series(values[order]).replace([np.inf, -np.inf], np.nan) for values in readings):
        between, within = values.diff()[1:][changes].abs(), values.groupby([series, labels]).diff().abs()
        if between.count() and within.count():
            leaps.append(between.median() > _JUMP * within.median())
    return sum(leaps) > len(leaps) / 2

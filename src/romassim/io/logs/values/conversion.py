"""From cells to readings: missing markers become NaN, and temperatures °C.

The unit may stand in the column's name, its row of units, its cells or a `Unit` column beside it. Differences and
uncertainties, such as `dT (K)`, are scaled and not offset. `Type K`, `probe_F` and `k (W/m/K)` are left alone. A flux
or a raw signal keeps its values as written, and only its unit is recorded.
"""

import re

import numpy as np
import pandas as pd

from romassim.case.log import LogSettings
from romassim.core.arrays import Array
from romassim.core.errors import InputError, listing
from romassim.core.text.cell_kinds import Kind, is_missing, plain
from romassim.core.text.names import (
    find_column,
    flux_unit,
    folded,
    names_counter,
    names_difference,
    signal_unit,
    temperature_unit,
)
from romassim.io.logs.table.layout import Layout
from romassim.io.logs.values.numbers import NumberReader
from romassim.io.logs.wording import counted, excerpt

_MARKERS = (-9999, -9999.9, -9999.99, -9999.999, -99999, -999999, -11111)
_OVERLOAD = 1e30  # values of this size or more count as missing
# These mean "no reading" on some instruments, but could also be real readings of a flux or a pressure.
_DOUBTFUL_MARKERS = (
    *(-99, -99.9, -99.99, -127, -888.88, -888.9, -999, -999.9, -999.99, -999.25, -6999, -7999, -8888, -32767, -32768),
    *(999, 999.9, 999.99, 6999, 7999, 9999, 9999.9, 9999.99, 32767, 65535, 99999, 999999),
)
_FLUX_UNITS = ("W/m²", "kW/m²", "W/cm²", "mW/m²")
_UNIT_COLUMN = re.compile(r"units?\b|einheit")
_WITHIN_REACH = 0.7  # a doubtful marker counts as a reading once earlier readings have reached this share of it
# By the unit in which a column was written: its zero and its size of a kelvin.
_SCALES = {"°F": (32, 1.8), "K": (273.15, 1), "°F as a difference": (0, 1.8), "K as a difference": (0, 1)}
MIXED = "several units"


def as_written(values: Array, unit: str | None, column: str) -> Array:
    """The file's own numbers of a column, given the `unit` from which the reader converted them, if it did."""
    if unit is None:
        return values
    if unit == MIXED:
        raise InputError(f"Column {column!r} is in {MIXED}, so no one formula can convert it.")
    zero, scale = _SCALES[unit]
    return (values * scale + zero).round(10)


class Readings:
    """Converts the columns of one log, whole or a batch of rows at a time."""

    def __init__(self, layout: Layout, numbers: NumberReader, settings: LogSettings, notes: list[str]) -> None:
        self._layout, self._numbers, self._settings, self._notes = layout, numbers, settings, notes
        self._given_words = {folded(marker) for marker in settings.missing if isinstance(marker, str)}
        given = [number for marker in settings.missing if (number := _as_number(marker)) is not None]
        self._markers = [*given, *(marker for marker in _MARKERS if marker not in settings.not_missing)]
        self._doubtful = [marker for marker in _DOUBTFUL_MARKERS if marker not in (*given, *settings.not_missing)]
        self._extremes: dict[int, tuple[float, float]] = {}
        self._kept: set[int] = set()
        self._unit_columns = {one for one, name in enumerate(layout.names) if _UNIT_COLUMN.match(folded(name))}
        self._given_units: dict[str, str] = {}
        self.units: dict[str, str] = {}
        """What the file states for its temperatures, after conversion, its heat fluxes and its raw signals."""
        self.written: dict[str, str] = {}
        """The units from which columns were converted to °C, unless `[log] units` asked for that."""
        self.unmatched_units: dict[str, InputError] = {}
        for wanted, unit in settings.units.items():
            try:
                self._given_units[find_column(layout.names, wanted)] = unit
            except InputError as error:  # another file of the log may have the column
                self.unmatched_units[wanted] = InputError(f"[log] units: {error}")

    def for_sensor(self, layout: Layout, notes: list[str]) -> "Readings":
        """The converter for one sensor of a long table. It reports its units through this one."""
        readings = Readings(layout, self._numbers, self._settings, notes)
        readings.units, readings.written = self.units, self.written
        for name, unit in self._given_units.items():  # given for the column that all sensors share
            readings._given_units.setdefault(layout.names[self._layout.names.index(name)], unit)
        self.unmatched_units = {
            name: error for name, error in self.unmatched_units.items() if name in readings.unmatched_units
        }
        return readings

    def is_kept(self, column: int) -> bool:
        """Whether the column has been found to hold readings."""
        return column in self._kept

    def convert(self, cells: pd.DataFrame, columns: list[int]) -> dict[str, Array]:
        """The readings by name, without the columns that hold only text."""
        readings, left_out = {}, []
        for column in columns:
            name = self._layout.names[column]
            numbers = self._numbers.read(cells[column], column)
            unknown = [word for word in numbers.words if not is_missing(word) and folded(word) not in self._given_words]
            may_be_text = column not in self._kept and (unknown or self._layout.is_unnamed(column))
            if may_be_text and np.isnan(numbers.values).all():
                left_out += [name] if unknown else []
                continue
            self._kept.add(column)
            if numbers.words:
                self._notes.append(
                    f"Column {name!r}: {counted(sum(numbers.words.values()), 'cell')} with text became missing, "
                    f"such as {excerpt(next(iter(unknown or numbers.words)))}."
                )
            values = self._without_markers(numbers.values, column)
            written = numbers.units if numbers.units is not None else self._unit_column(cells, column)
            distinct = [] if written is None else [str(unit) for unit in pd.unique(written)]
            if not self._is_flux(distinct, column):
                values = self._in_celsius(values, self._temperature_units(written, column), name)
                self._record_signal(distinct, column)
            readings[name] = values
        if left_out:
            self._notes.append(f"Left out {counted(len(left_out), 'column')} of text: {listing(left_out)}.")
        return readings

    def _without_markers(self, values: Array, column: int) -> Array:
        if not len(values):
            return values
        name = self._layout.names[column]
        low, high = np.fmin.reduce(values), np.fmax.reduce(values)
        certain = [marker for marker in self._markers if low <= marker <= high]
        doubtful = [marker for marker in self._doubtful if low <= marker <= high and not names_counter(name)]
        earlier = self._extremes.get(column, (np.nan, np.nan))
        if certain or doubtful or max(-low, high) >= _OVERLOAD:
            is_marker = np.isin(values, certain) | (np.abs(values) >= _OVERLOAD)
            is_doubtful = np.isin(values, doubtful)
            ordinary = np.where(is_marker | is_doubtful, np.nan, values)
            low, high = np.fmin.reduce(ordinary), np.fmax.reduce(ordinary)
            if is_doubtful.any():
                is_marker |= is_doubtful & _out_of_reach(values, ordinary, earlier)
            if is_marker.any():
                self._notes.append(
                    f"Column {name!r}: {_values(values[is_marker])} became missing; [log] not_missing keeps real ones."
                )
            if (kept := is_doubtful & ~is_marker).any():
                self._notes.append(
                    f"Column {name!r}: kept {_values(values[kept])}; list markers of no reading in [log] missing."
                )
            values = np.where(is_marker, np.nan, values)
        self._extremes[column] = np.fmin(earlier[0], low), np.fmax(earlier[1], high)
        return values

    def _is_flux(self, written: list[str], column: int) -> bool:
        name = self._layout.names[column]
        texts = [self._layout.title(column), *written, self.units.get(name, "")]
        units = sorted(set(filter(None, map(flux_unit, texts))))
        if len(units) > 1:
            raise InputError(f"Column {name!r} is partly in {units[0]} and partly in {units[1]}. Give it one unit.")
        if units and self._given_units.get(name, "C") != "C":
            raise InputError(f"[log] units: {name!r} is a heat flux in {units[0]}, not a temperature.")
        if units and units[0] in _FLUX_UNITS:
            self.units[name] = units[0]
        elif units:
            self._notes.append(f"Column {name!r} is in {units[0]}, and was not converted to W/m².")
        return bool(units)

    def _record_signal(self, written: list[str], column: int) -> None:
        """Keep a unit such as mV, so that the column is not taken for a temperature."""
        name = self._layout.names[column]
        units = [self._layout.units[column], *written]
        texts = [name, *(f"current ({unit.strip('()[] ')})" for unit in units)]  # there, an A is no label
        for unit in filter(None, map(signal_unit, texts)):
            self.units.setdefault(name, unit)

    def _temperature_units(self, written: Array | None, column: int) -> Array:
        """The temperature unit of a column, or of each of its cells."""
        layout, name = self._layout, self._layout.names[column]
        if name in self._given_units:
            return np.array(self._given_units[name])
        stated = temperature_unit(f"({layout.units[column].strip('()[] ')})") or temperature_unit(name, layout.names)
        if written is not None:
            codes, distinct = pd.factorize(written)
            units = [temperature_unit(f"({plain(str(unit))})") for unit in distinct]
            usual = stated or next(filter(None, units), "")
            return np.array([unit or usual for unit in [*units, None]])[codes]
        if stated is None and re.search(r"[ _][FK]$", name):
            self._notes.append(f"Column {name!r} was not converted; if {name[-1]} is its unit, set [log] units.")
        return np.array(stated or "")

    def _unit_column(self, cells: pd.DataFrame, column: int) -> Array | None:
        """The cells of a neighbouring column that is headed 'Unit'."""
        # A unit belongs to the value before it, if there is one.
        if column + 1 in self._unit_columns:
            return cells[column + 1].to_numpy(object)
        is_taken = column - 2 in self._kept and self._layout.kinds[column - 2] is Kind.NUMBER
        if column - 1 in self._unit_columns and not is_taken:
            return cells[column - 1].to_numpy(object)
        return None

    def _in_celsius(self, values: Array, units: Array, name: str) -> Array:
        is_difference = names_difference(name) and name not in self._given_units
        if np.any(units != ""):
            self.units[name] = "°C"
        for unit, label in (("F", "°F"), ("K", "K")):
            if not np.any(units == unit):
                continue
            written = f"{label} as a difference" if is_difference else label
            zero, scale = _SCALES[written]
            values = np.where(units == unit, (values - zero) / scale, values)
            if name not in self._given_units:
                is_uniform = np.all((units == unit) | np.isnan(values)) and self.written.get(name, written) == written
                self.written[name] = written if is_uniform else MIXED
            target = "°C as a difference" if is_difference else "°C"
            note = f"Column {name!r} was converted from {label} to {target}."
            if is_difference or (unit == "K" and np.any(values < -200)):
                note += " If that is wrong, set [log] units."
            self._notes.append(note)
        return values


def _as_number(marker: float | str) -> float | None:
    try:
        return float(str(marker).replace(",", "."))
    except ValueError:
        return None


def _out_of_reach(values: Array, ordinary: Array, earlier: tuple[float, float]) -> Array:
    """Whether each value lies far beyond the readings before it. Later ones do not count: a live log has none."""
    known = ordinary[~np.isnan(ordinary)]
    if np.isnan(earlier[0]):
        if not len(known):
            return values < 0
        earlier = known[0], known[0]
    lowest = np.fmin(np.fmin.accumulate(ordinary), earlier[0])
    highest = np.fmax(np.fmax.accumulate(ordinary), earlier[1])
    return np.where(values < 0, lowest > _WITHIN_REACH * values, highest < _WITHIN_REACH * values)


def _values(values: Array) -> str:
    distinct = ", ".join(f"{value:.10g}" for value in np.unique(values)[:5])
    return f"{counted(len(values), 'value')} of {distinct}"

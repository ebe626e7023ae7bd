"""Put a channel's logged numbers through its `convert`, before any mean is taken of them."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd

from romassim.case.conversions import calibration_of
from romassim.core.arrays import Array
from romassim.core.errors import InputError, naming
from romassim.core.interface.channels import Channel, Channels
from romassim.fem.terms import MeasuredInput
from romassim.io.logs.time.clock import Clock
from romassim.io.logs.time.source_rows import SourceRows
from romassim.io.logs.values.conversion import as_written

# Is told a channel's name, and which of its readings cannot be converted. If it returns, those count as missing.
Unconvertible: TypeAlias = Callable[[str, str], None]
# Says at which of a log's stamps `skip` or `exclude` leaves out the sensors' readings.
IsUnused: TypeAlias = Callable[[pd.Index], Array]


def refuse(name: str, fault: str) -> None:
    raise InputError(
        f"{fault} Check its convert. If the logger writes that value for no reading, list it in [log] missing; if "
        "readings may stray past the range, limit them with clip(value, low, high)."
    )


def unused_rows(channels: Channels, clock: Clock) -> IsUnused | None:
    """None if all readings are used. The `clock` must see the log's first stamp before any other."""
    if not channels.skip and not channels.exclude:
        return None
    return lambda stamps: channels.is_unused(clock.seconds(stamps) if len(stamps) else np.zeros(0))


def sparing(sensors: Sequence[Channel]) -> Unconvertible:
    """Refuses only what an input cannot convert."""
    names = {sensor.name for sensor in sensors}
    return lambda name, fault: None if name in names else refuse(name, fault)


def input_channel(name: str, signal: MeasuredInput) -> Channel:
    return Channel(name, (signal.column,), held=signal.held, convert=calibration_of(signal.convert), delay=signal.delay)


def converted(
    channel: Channel, column: pd.Series, unconvertible: Unconvertible = refuse, is_unused: IsUnused | None = None
) -> Array:
    """A log's column in the channel's unit. Where it holds block means, they are taken anew of the converted rows."""
    convert = partial(_converted_rows, channel, column, unconvertible, is_unused=is_unused)
    source = column.attrs.get("source_rows", {}).get(column.name)
    return convert(column) if source is None else source.means(column, convert)


def has_unused_readings(column: pd.Series, is_unused: IsUnused) -> Array:
    """Whether each row is a mean that takes in a reading which is left out, though its own stamp is not."""
    readings, rows = SourceRows.of(column).behind(column)
    return np.isin(np.arange(len(column)), rows[is_unused(readings.index)]) & ~is_unused(column.index)


def converted_where_possible(channel: Channel, column: pd.Series, rows: pd.Series) -> Array:
    """Some `rows` that belong to the log's `column`, with NaN for those that cannot be converted."""
    return _converted_rows(channel, column, lambda *_: None, rows)


def held_changes(
    channel: Channel, column: pd.Series, unconvertible: Unconvertible = refuse
) -> tuple[float, pd.Series] | None:
    """A held input as it was before the log's window and block means: its value before the rows, and its changes."""
    source = (column.attrs.get("source_rows", {}) | column.attrs.get("held_rows", {})).get(column.name)
    if source is None or (found := source.changes(column)) is None:
        return None
    standing, changes = found
    # An earlier value that matters is among the changes, or was reported with an earlier part of the log.
    before = converted_where_possible(channel, column, pd.Series([standing]))
    values = _converted_rows(channel, column, unconvertible, changes)
    return before[0], pd.Series(values, changes.index).dropna()


def in_our_units(
    channels: Sequence[Channel],
    values: Array,
    times: pd.Index | None,
    unconvertible: Unconvertible = refuse,
    is_unused: IsUnused | None = None,
) -> Array:
    """Logged `values`, with a row for each of the `times` and a column for each channel."""
    if not any(channel.convert for channel in channels):
        return values
    values = values.copy()
    for k, channel in enumerate(channels):
        values[:, k] = _checked(channel, values[:, k], times, unconvertible, is_unused)
    return values


def _converted_rows(
    channel: Channel,
    column: pd.Series,
    unconvertible: Unconvertible,
    rows: pd.Series,
    is_unused: IsUnused | None = None,
) -> Array:
    """Some `rows` that belong to the log's `column`."""
    if channel.convert is None:
        return rows.to_numpy(float)
    with naming(repr(channel.name)):
        logged = as_written(rows.to_numpy(float), column.attrs.get("written", {}).get(column.name), column.name)
    return _checked(channel, logged, rows.index, unconvertible, is_unused)


def _checked(
    channel: Channel, logged: Array, times: pd.Index | None, unconvertible: Unconvertible, is_unused: IsUnused | None
) -> Array:
    if channel.convert is None:
        return logged
    result = channel.convert(logged)
    failed = np.flatnonzero(np.isnan(result) & ~np.isnan(logged))
    if is_unused is not None and times is not None:
        failed = failed[~is_unused(times[failed])]
    if len(failed):
        value, where = float(logged[failed[0]]), ""
        if times is not None:
            time = times[failed[0]]
            where = f" in the row at {time:.10g} s" if times.dtype.kind in "fiu" else f" in the row at {time}"
        others = f" It fails in {len(failed):,} of {len(logged):,} rows." if len(failed) > 1 else ""
        fault = f"The convert of {channel.name!r} gives no number for the value {value:.10g}{where}"
        unconvertible(channel.name, f"{fault}: {channel.convert.fault(value)}.{others}")
    return result

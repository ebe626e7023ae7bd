"""Bring logs, observations and single readings into the order of a model's sensors and inputs."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from romassim.core.arrays import Array, masked_as_nan
from romassim.core.errors import InputError, listing, suggestion
from romassim.core.interface.channels import Channels
from romassim.core.interface.input_delays import refuse_delays, with_delays
from romassim.core.observations import Observations
from romassim.core.text.names import find_column
from romassim.io.logs.time.clock import Clock
from romassim.io.logs.values.conversion import as_written
from romassim.model.log_columns import check_has_time, matched, table_of
from romassim.model.logged_signals import Unconvertible, in_our_units, refuse, unused_rows


def table(
    channels: Channels, data: pd.DataFrame | Observations, clock: Clock, unconvertible: Unconvertible = refuse
) -> Observations:
    """All readings in our units, with one column for every sensor and then one for every input."""
    if channels.measured is not None:
        read = table(channels.measured, data, clock, unconvertible)
        return Observations(read.times, channels.completed(read.values))
    width = len(channels.columns)
    if isinstance(data, pd.DataFrame):
        if "time" in data.columns and isinstance(data.index, pd.RangeIndex):
            data = data.set_index("time")
        if len(data) == 0:
            raise InputError("The log has no rows.")
        if not channels.steady:
            check_has_time(data)
        if channels.in_order and data.shape[1] == width and not set(map(str, data)) & set(channels.names):
            return Observations(clock.seconds(data.index), data.to_numpy())
    elif not isinstance(data, Observations):
        raise InputError(f"Readings must be a DataFrame from read_log, or Observations, not {type(data).__name__}.")
    elif data.values.shape[1] != width:
        raise InputError(f"The observations have {data.values.shape[1]} values a time, but {_expected(channels)}.")
    read = table_of(channels.sensors, channels.inputs, data, clock, unconvertible, unused_rows(channels, clock))
    return with_delays(channels.inputs, read)


def row(channels: Channels, readings: Any, unconvertible: Unconvertible = refuse) -> Array:
    """One time's readings in our units, from logged ones: in the model's order, or by name or by column."""
    if channels.measured is not None:
        return channels.completed(row(channels.measured, readings, unconvertible))
    refuse_delays(channels.inputs)
    names = channels.names
    if readings is None:
        return np.full(len(names), np.nan)
    if not isinstance(readings, np.ndarray) and isinstance(readings, Mapping | pd.Series):
        return _by_name(channels, readings, unconvertible)
    return in_our_units(channels.sensors + channels.inputs, _in_order(channels, readings)[None], None, unconvertible)[0]


def _in_order(channels: Channels, readings: Any) -> Array:
    if (values := _numbers(readings)).shape != (len(channels.names),):
        raise InputError(f"The reading has shape {values.shape}, but {_expected(channels)}.")
    return values


def _numbers(readings: Any) -> Array:
    try:
        values = np.array(masked_as_nan(readings), dtype=float, ndmin=1)
    except (TypeError, ValueError) as error:
        raise InputError(f"Readings must be numbers: {error}") from error
    if np.count_nonzero(np.isinf(values)):
        raise InputError("The reading holds infinity. Mark a missing value with NaN.")
    return values


def planned(channels: Channels, inputs: Any) -> Array | None:
    """The inputs of a forecast, from a mapping by name or by column; NaN for those without a plan.

    A plan is in our units, since no logger wrote it.
    """
    if channels.measured is not None:
        plans = planned(channels.measured, inputs)
        return channels.completed(np.zeros(0) if plans is None else plans)
    count = len(channels.sensors)
    names = channels.names[count:]
    if inputs is None:
        return np.full(len(names), np.nan) if names else None
    if not isinstance(inputs, Mapping | pd.Series):
        raise InputError(f"Planned inputs must map names to values, not be a {type(inputs).__name__}.")
    known = dict(zip(channels.columns[count:], names, strict=True)) | dict(zip(names, names, strict=True))
    for name in dict(inputs).keys() - known.keys():
        raise InputError(f"No input {name!r}; there are: {listing(names)}.{suggestion(str(name), known)}")
    named = {known[key]: value for key, value in inputs.items()}
    return _in_order(channels, [named.get(name, np.nan) for name in channels.names])[count:] if names else None


def _by_name(channels: Channels, readings: Mapping[Any, Any] | pd.Series, unconvertible: Unconvertible) -> Array:
    given: dict[Any, Any] = dict(readings)
    every = channels.sensors + channels.inputs
    keys = [(channel.name,) if channel.name in given else channel.columns for channel in every]
    attrs = getattr(readings, "attrs", {})  # a row of a log has the log's
    if attrs.get("numbers") or attrs.get("positions"):
        keys = _as_in_log(channels, readings, keys)
    labels = _labels(given, [key for own in keys for key in own])
    written: dict[str, str] = attrs.get("written", {})
    values = []
    for channel, own in zip(every, keys, strict=True):
        parts = [given.get(labels[key], np.nan) for key in own]
        if channel.convert:
            pairs = zip(parts, (labels[key] for key in own), strict=True)
            logged = [as_written(_numbers(part), written.get(label), label) for part, label in pairs]
            parts = list(in_our_units([channel], np.concatenate(logged)[:, None], None, unconvertible)[:, 0])
        values.append(parts[0] if len(parts) == 1 else _numbers(parts).mean())
    return _in_order(channels, values)


def _as_in_log(channels: Channels, row: pd.Series, keys: list[tuple[str, ...]]) -> list[tuple[str, ...]]:
    """The keys, with the row's own names for columns that are given by their number or their position."""
    if all(key in row.index for own in keys for key in own):
        return keys
    log = pd.DataFrame(columns=row.index)
    log.attrs = row.attrs
    with suppress(InputError):  # a row may lack some readings
        return [tuple(own) for own in matched(channels.sensors, channels.inputs, log)]
    return keys


def _labels(given: dict[Any, Any], keys: list[str]) -> dict[str, Any]:
    """What the reading calls each key.

    Unknown labels are allowed, as a log's row has other columns. But if a key is absent, one may be its misspelling.
    """
    found: dict[str, Any] = {key: key for key in keys}
    if not (unknown := given.keys() - found.keys()):
        return found
    labels = {str(label): label for label in given}
    for key in (key for key in keys if key not in given):
        try:
            found[key] = labels[find_column(list(labels), key)]
        except InputError:
            raise InputError(
                f"The reading lacks {key!r} and has {listing(unknown)}, which the model does not know. "
                "Correct the name, or give NaN for what is missing."
            ) from None
    return found


def _expected(channels: Channels) -> str:
    count, names = len(channels.sensors), channels.names
    inputs = f" and then the inputs {listing(names[count:])}" if channels.inputs else ""
    return f"the model has {count} sensors ({listing(names[:count], 8)}){inputs}"

"""Bring logs, observations and single readings into the order of a model's sensors and inputs."""

from __future__ import annotations

import datetime
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from romassim.core.arrays import Array
from romassim.core.errors import InputError, listing, suggestion
from romassim.core.observations import Observations
from romassim.core.statespace import StateSpace
from romassim.io.logs import find_column

_SECOND = np.timedelta64(1, "s")
_DATES, _DURATIONS = (datetime.datetime, np.datetime64), (datetime.timedelta, np.timedelta64)


@dataclass
class Clock:
    """Seconds from the prior's time: 0, or the first stamp of a dated log."""

    origin: str | None = None  # that stamp, in ISO form

    def seconds(self, times: pd.Index) -> Array:
        if isinstance(times, pd.TimedeltaIndex):
            return times.to_numpy() / _SECOND
        if not isinstance(times, pd.DatetimeIndex):
            try:
                return times.to_numpy(dtype=float)
            except (TypeError, ValueError) as error:
                raise InputError("Time must be given in seconds or as dates, in the log's index.") from error
        if times.hasnans:
            raise InputError("A row of the log has no date.")
        return (times - self._origin(times[0])).to_numpy() / _SECOND

    def second(self, time: Any) -> float:
        try:
            if isinstance(time, _DATES) and (stamp := pd.Timestamp(time)) is not pd.NaT:
                seconds = float((stamp - self._origin(stamp)).to_numpy() / _SECOND)
            else:
                seconds = float(pd.Timedelta(time).to_numpy() / _SECOND if isinstance(time, _DURATIONS) else time)
        except InputError:
            raise
        except (TypeError, ValueError):
            seconds = np.nan
        if not abs(seconds) < np.inf:
            raise InputError(f"Time must be a number of seconds or a date, not {time!r}.")
        return seconds

    def _origin(self, stamp: pd.Timestamp) -> pd.Timestamp:
        self.origin = self.origin or stamp.isoformat()
        origin = pd.Timestamp(self.origin)
        if (origin.tz is None) != (stamp.tz is None):
            raise InputError("Stamps with a time zone and stamps without one cannot be mixed in a run.")
        return origin


def column_names(system: StateSpace) -> tuple[str, ...]:
    """The log's column for every sensor, then for every input."""
    return system.columns or (*system.sensor_names, *system.input_names)


def match_columns(sensors: Mapping[str, str], inputs: Mapping[str, str], available: pd.Index) -> dict[str, str]:
    """The log's column for each sensor and input, given the column that each asks for."""
    matched, labels = {}, [str(label) for label in available]
    for name, column in {**sensors, **inputs}.items():
        try:
            matched[name] = find_column(labels, column)
        except InputError as error:
            raise InputError(f"{'Sensor' if name in sensors else 'Input'} {name!r}: {error}") from None
    return matched


def table(system: StateSpace, data: pd.DataFrame | Observations, clock: Clock) -> Observations:
    """All readings, with one column for every sensor and then one for every input."""
    width = len(column_names(system))
    if isinstance(data, pd.DataFrame):
        if "time" in data.columns and isinstance(data.index, pd.RangeIndex):
            data = data.set_index("time")
        if len(data) == 0:
            raise InputError("The log has no rows.")
        if system.positional and data.shape[1] == width and not set(map(str, data)) & set(system.sensor_names):
            return Observations(clock.seconds(data.index), data.to_numpy())
        wanted = iter(column_names(system))
        sensors, inputs = (
            {name: next(wanted) for name in names} for names in (system.sensor_names, system.input_names)
        )
        columns = list(match_columns(sensors, inputs, data.columns).values())
        return Observations(clock.seconds(data.index), data.rename(columns=str)[columns].to_numpy())
    if not isinstance(data, Observations):
        raise InputError(f"Readings must be a DataFrame from read_log, or Observations, not {type(data).__name__}.")
    if data.values.shape[1] != width:
        raise InputError(f"The observations have {data.values.shape[1]} values a time, but {_expected(system)}.")
    return data


def row(system: StateSpace, readings: Any) -> Array:
    """One time's readings, from a sequence in the model's order or from a mapping by name or by column."""
    names = (*system.sensor_names, *system.input_names)
    if readings is None:
        return np.full(len(names), np.nan)
    if not isinstance(readings, np.ndarray) and isinstance(readings, Mapping | pd.Series):
        readings = _by_name(system, dict(readings))
    try:
        values = np.array(readings, dtype=float, ndmin=1)
    except (TypeError, ValueError) as error:
        raise InputError(f"Readings must be numbers: {error}") from error
    if values.shape != (len(names),):
        raise InputError(f"The reading has shape {values.shape}, but {_expected(system)}.")
    if np.count_nonzero(np.isinf(values)):
        raise InputError("The reading holds infinity. Mark a missing value with NaN.")
    return values


def planned(system: StateSpace, inputs: Any) -> Array | None:
    """The inputs of a forecast, from a mapping by name or by column; NaN for those without a plan."""
    names, count = system.input_names, len(system.sensor_names)
    if inputs is None:
        return np.full(len(names), np.nan) if names else None
    if not isinstance(inputs, Mapping | pd.Series):
        raise InputError(f"Planned inputs must map names to values, not be a {type(inputs).__name__}.")
    known = dict(zip(column_names(system)[count:], names, strict=True)) | dict(zip(names, names, strict=True))
    for name in dict(inputs).keys() - known.keys():
        raise InputError(f"No input {name!r}; there are: {listing(names)}.{suggestion(str(name), known)}")
    return row(system, {known[key]: value for key, value in inputs.items()})[count:] if names else None


def _by_name(system: StateSpace, given: dict[Any, Any]) -> list[Any]:
    names = (*system.sensor_names, *system.input_names)
    keys = [name if name in given else column for name, column in zip(names, column_names(system), strict=True)]
    # Other columns of a log's row may come along, but with a sensor absent they may be its misspelt name.
    if given.keys() - set(keys) and set(keys) - given.keys():
        labels = {str(label): label for label in given}
        for index, key in enumerate(keys):
            if key not in given:
                try:
                    keys[index] = labels[find_column(list(labels), key)]
                except InputError:
                    unknown = listing(given.keys() - set(keys))
                    raise InputError(
                        f"The reading lacks {key!r} and has {unknown}, which the model does not know. "
                        "Correct the name, or give NaN for what is missing."
                    ) from None
    return [given.get(key, np.nan) for key in keys]


def _expected(system: StateSpace) -> str:
    inputs = f" and then the inputs {listing(system.input_names)}" if system.input_names else ""
    return f"the model has {len(system.sensor_names)} sensors ({listing(system.sensor_names, 8)}){inputs}"

"""Read a table of planned inputs: its times, and each input's values and their uncertainty."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from romassim.core.arrays import Array
from romassim.core.errors import InputError, listing, refusing, suggestion
from romassim.core.findings import Finding
from romassim.core.interface.channels import Channel, Channels
from romassim.core.text.names import find_column
from romassim.io.logs.time.clock import Clock
from romassim.model.log_columns import check_has_time
from romassim.model.logged_signals import converted


@dataclass(frozen=True)
class PlannedInput:
    """At the rows in which the plan gives it."""

    times: Array
    values: Array
    std: Array


@dataclass(frozen=True)
class Plan:
    times: Array  # from now on
    inputs: dict[str, PlannedInput]
    warnings: tuple[Finding, ...] = ()
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, table: Any, channels: Channels, now: float, origin: str | None) -> Plan:
        if not isinstance(table, pd.DataFrame):
            kind = type(table).__name__
            raise InputError(f"A plan is a DataFrame of inputs, with the times to come as its index, not a {kind}.")
        if "time" in table.columns and isinstance(table.index, pd.RangeIndex):
            table = table.set_index("time")
        times = _times(table, now, origin)
        labels = {str(label): label for label in table.columns}
        if len(labels) < table.shape[1]:
            raise InputError("Two columns of the plan have the same name.")
        inputs, used, notes = {}, set[str](), []
        for channel in channels.inputs:
            if (label := _label_of(channel, list(labels))) is None:
                continue
            std_label = next((each for each in labels if _std_of(each) in (_plain(label), _plain(channel.name))), None)
            used |= {label, std_label or label}
            std = None if std_label is None else table[labels[std_label]]
            if len((planned := _planned(channel, times, table[labels[label]], std)).times):
                inputs[channel.name] = planned
            if 0 < len(planned.times) < len(times):
                missing = len(times) - len(planned.times)
                notes.append(f"The plan has no number for {label!r} in {missing} of its rows, which were bridged.")
        _check_unused(channels, labels.keys() - used, inputs)
        warnings = []
        if times[0] < now:
            text = (
                f"The plan starts at {times[0]:g} s, but the estimate stands at {now:g} s, so its earlier rows were "
                "not used. A plan's times are on the same clock as the readings."
            )
            warnings.append(Finding("plan_starts_earlier", text))
        return cls(times[times >= now], inputs, tuple(warnings), tuple(notes))


def _times(table: pd.DataFrame, now: float, origin: str | None) -> Array:
    if not len(table):
        raise InputError("The plan has no rows.")
    check_has_time(table)
    if isinstance(table.index, pd.DatetimeIndex) and origin is None:
        raise InputError("The plan has dates, but the readings came in seconds. Give its times in seconds too.")
    times = Clock(origin).seconds(table.index)
    if not np.isfinite(times).all():
        raise InputError("A row of the plan has no time.")
    if len(early := np.flatnonzero(np.diff(times) <= 0)):
        raise InputError(
            f"The plan's times must increase, but {times[early[0] + 1]:g} s follows {times[early[0]]:g} s. For a step, "
            'give two rows a moment apart, or give that input between = "hold".'
        )
    if times[-1] <= now:
        raise InputError(
            f"The plan ends at {times[-1]:g} s, but the estimate stands at {now:g} s already. Its times are on the "
            "same clock as the readings, and do not count from now."
        )
    return times


def _label_of(channel: Channel, labels: list[str]) -> str | None:
    names = (*channel.columns, channel.name)
    for wanted in sorted(names, key=lambda name: name not in labels):  # an exact match first
        with suppress(InputError):
            return find_column(labels, wanted)
    return None


def _plain(label: str) -> str:
    """Without its case, its blanks and any unit in brackets."""
    return re.sub(r"[(\[].*|[\W_]", "", label.lower())


def _std_of(label: str) -> str | None:
    """The input whose uncertainty a column holds, as `_plain` spells it."""
    return _plain(label).removesuffix("std") if _plain(label).endswith("std") else None


def _planned(channel: Channel, times: Array, column: pd.Series, std: pd.Series | None) -> PlannedInput:
    """Under the logger's heading, a column is as the logger writes it. Under another name it is in our units."""
    column = _numbers(column)
    is_as_logged = str(column.name) != channel.name or channel.name in channel.columns
    values = converted(channel, column) if is_as_logged else column.to_numpy()
    is_given = ~np.isnan(values)
    if not all(map(channel.quantity.is_possible, values[is_given])):
        raise InputError(f"The plan gives {channel.name!r} a value that no temperature in °C can have.")
    spread = np.zeros(len(times))
    if std is not None:
        std = _numbers(std)
        if (std < 0).any() or std[is_given].isna().any():
            raise InputError(f"The plan's {std.name!r} must be 0 or more in every row that gives {column.name!r}.")
        spread = std.to_numpy()
        if is_as_logged and channel.convert is not None:
            spread = np.abs(converted(channel, (column + std).rename(column.name)) - values)
    return PlannedInput(times[is_given], values[is_given], spread[is_given])


def _numbers(column: pd.Series) -> pd.Series:
    with refusing((TypeError, ValueError), f"The plan's column {column.name!r} must hold numbers."):
        column = column.astype(float)
    if np.isinf(column).any():
        raise InputError(f"The plan's column {column.name!r} holds infinity.")
    return column


def _check_unused(channels: Channels, unused: set[str], planned: dict[str, PlannedInput]) -> None:
    """Part of a log may serve as a plan, so other columns are allowed. But one may misspell a missing input."""
    unused -= {name for channel in channels.sensors for name in (channel.name, *channel.columns)}
    names = [channel.name for channel in channels.inputs]
    for label in sorted(unused):
        if (owner := _std_of(label)) and suggestion(owner, [*map(_plain, names)]):
            raise InputError(f"The plan's {label!r} is the uncertainty of no input that it gives: {listing(planned)}.")
    lacking = [each.name for each in channels.inputs if each.name not in planned and each.stand_in is None]
    if lacking and unused:
        raise InputError(
            f"The plan lacks {listing(lacking)} and has {listing(sorted(unused))}, which the model does not know. "
            "Correct the name, or remove that column."
        )

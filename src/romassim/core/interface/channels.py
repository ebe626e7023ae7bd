"""A model's sensors and inputs as a log holds them: their columns, and how their readings are checked."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from romassim.core.arrays import Array

_ROUNDING = 1e-12


@dataclass(frozen=True)
class Quantity:
    """Quality control sets aside as impossible a reading outside `lowest` to `highest`."""

    unit: str
    lowest: float = -math.inf
    highest: float = math.inf
    plateau: tuple[float, float] | None = None  # a range in which it can truly stay constant for days

    def may_rest_at(self, value: float) -> bool:
        return self.plateau is not None and self.plateau[0] <= value <= self.plateau[1]

    def is_possible(self, value: float) -> bool:
        return self.lowest <= value <= self.highest


UNKNOWN = Quantity("")  # read from a user's own model or matrices


class Conversion(Protocol):
    """From logged numbers to a channel's quantity, with NaN for those that it cannot take."""

    def __call__(self, logged: Array) -> Array: ...

    def fault(self, logged: float) -> str:
        """Why it cannot take this number."""


@dataclass(frozen=True)
class Channel:
    """A sensor or an input. It reads the mean of its `columns`, after each has gone through `convert`."""

    name: str
    columns: tuple[str, ...]
    quantity: Quantity = UNKNOWN
    swing: float = 1.0  # how far an input is expected to move over the training time, before it has a history
    stand_in: float | None = None  # for an unknown input: the constant from which its estimate is the departure
    is_converted: bool = False  # for an input: whether the case puts it through a formula, as one in volts needs
    held: bool = False  # for an input: whether a value stands until the next one
    convert: Conversion | None = None
    at: tuple[float, ...] = ()  # for a sensor: its position, by which it is found in a steady profile
    noise: float = 0.0  # for a sensor: its standard deviation, or 0 if that is not stated
    sets_start: bool = False  # for an input: whether a steady start is at its first value
    delay: float = 0.0  # for an input: it acts so many seconds later than its column says


def within(windows: Iterable[tuple[float, float]], times: Array | float) -> Array:
    is_within = np.zeros(np.shape(times), bool)
    for start, end in windows:
        # A time such as 3 × 0.1 must not fall out of its window by rounding.
        is_within |= (start - _ROUNDING * abs(start) <= times) & (times <= end + _ROUNDING * abs(end))
    return is_within


@dataclass(frozen=True)
class Channels:
    sensors: tuple[Channel, ...]
    inputs: tuple[Channel, ...]
    duration: float = 1.0
    step: float = math.inf  # the model's time step
    screened: bool = False  # whether readings pass through quality control
    skip: float = 0.0  # readings before this time are not used
    steady: bool = False  # whether rows are separate steady states, which need not resemble each other
    in_order: bool = False  # whether a table's columns may stand for the sensors by their order alone
    exclude: tuple[tuple[float, float], ...] = ()  # windows of time whose readings are not used

    def is_unused(self, times: Array) -> Array:
        """Whether `skip` or `exclude` leaves out the sensors' readings at each time."""
        return within(self.exclude, times) | ((times < self.skip) & (self.skip > 0))

    @cached_property
    def measured(self) -> Channels | None:
        """Without the unknown inputs, which no log holds; None if there are none."""
        inputs = tuple(channel for channel in self.inputs if channel.stand_in is None)
        return replace(self, inputs=inputs) if len(inputs) < len(self.inputs) else None

    def completed(self, values: Array) -> Array:
        """Readings that end with the `measured` inputs, with the stand-ins of the unknown ones put among those."""
        first = values.shape[-1] - sum(channel.stand_in is None for channel in self.inputs)
        for place, channel in enumerate(self.inputs, first):
            values = values if channel.stand_in is None else np.insert(values, place, channel.stand_in, axis=-1)
        return values

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Of the sensors and then the inputs, which is the order of a row of readings."""
        return tuple(channel.name for channel in self.sensors + self.inputs)

    @cached_property
    def columns(self) -> tuple[str, ...]:
        return tuple(" & ".join(channel.columns) for channel in self.sensors + self.inputs)

"""The conditions of one run, from the parameters and inputs that a user gives."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from romassim.case.expressions import Expression
from romassim.core.arrays import Array
from romassim.core.errors import InputError, listing, suggestion
from romassim.core.interface.channels import Channel
from romassim.core.maps import Maps
from romassim.core.parameters import Parameters
from romassim.fem.terms import Conditions, MeasuredInput, Stepping, held_means
from romassim.io.logs import find_column
from romassim.io.logs.numbering import numbered_columns
from romassim.io.logs.time.clock import Clock
from romassim.model.logged_signals import converted, held_changes, input_channel
from romassim.reduction.runs.snapshots import Scenario
from romassim.reduction.runs.training import Sampler

_MOST_STEPS = 100_000
_DECADES = 6  # before the end, at which logarithmic times begin
_STEPS_PER_DECADE = 20, 1000  # fewer would be inaccurate


@dataclass(frozen=True)
class StatedMap:
    """A map's value as a function of x, y and z, for a single member."""

    function: Callable[[Array, Array, Array], Any]

    @classmethod
    def of(cls, name: str, given: Any) -> "StatedMap":
        if callable(given):
            return cls(given)
        if not isinstance(given, str) or (expression := Expression.parse(given)).names - set("xyz"):
            raise InputError(f"The map {name!r} must be a number, or an expression or a function of x, y and z.")
        return cls(lambda x, y, z: expression({"x": x, "y": y, "z": z}))

    def at(self, points: Array) -> Array:
        return np.broadcast_to(np.asarray(self.function(*points.T), float), (1, len(points)))

    def __getitem__(self, members: Any) -> "StatedMap":
        return self


def scenario_of(
    priors: Parameters,
    signals: Mapping[str, MeasuredInput],
    stepping: Stepping,
    parameters: Mapping[str, Any] | None,
    inputs: Any,
    maps: Maps,
    per_decade: int | None = None,
) -> Scenario:
    """One member, from the initial mean. With `per_decade`, the early times are spaced logarithmically."""
    parameters = parameters or {}
    stated = {name: value for name, value in parameters.items() if name in maps.items and not isinstance(value, Real)}
    every = Parameters(priors.priors | {name: each.prior for name, each in maps.items.items()})
    numbers = every.complete({name: value for name, value in parameters.items() if name not in stated})
    values: dict[str, Any] = {name: np.array([value]) for name, value in numbers.items()}
    values |= {name: StatedMap.of(name, value) for name, value in stated.items()}
    if isinstance(inputs, pd.DataFrame):
        inputs = logged_inputs({name: None if each.unknown else each.column for name, each in signals.items()}, inputs)
    logged = [given for given in (inputs or {}).values() if isinstance(given, pd.Series) and len(given) > 1]
    if logged and stepping.step and stepping.input_step:  # a chosen step must not pass over a log's rows
        spacing = min(np.median(np.diff(Clock().seconds(given.index))) for given in logged)
        stepping = replace(stepping, step=min(stepping.step, max(spacing, stepping.end / _MOST_STEPS)))
    made_up = Sampler(priors, signals, stepping, 0).scenario(values, 1, np.random.default_rng(20_260_103))
    conditions = made_up.conditions
    if per_decade and not stepping.steady:
        conditions = _with_early_times(conditions, per_decade)
    series = dict(conditions.inputs)
    for name, given in (inputs or {}).items():
        if name not in signals:
            raise InputError(f"No input {name!r}; there are: {listing(signals)}.{suggestion(name, signals)}")
        channel = replace(input_channel(name, signals[name]), held=name in conditions.held)
        series[name] = _series(channel, given, conditions.times)[:, None]
    return Scenario(replace(conditions, parameters=values, inputs=series), made_up.draws)


def logged_inputs(columns: Mapping[str, str | None], log: pd.DataFrame) -> dict[str, pd.Series]:
    """The log's column of each input. An unknown one, with None, follows the column of its name if there is one."""
    wanted = {name: column or name for name, column in columns.items() if column or name in log}
    _, numbered = numbered_columns((), list(wanted.values()), set(map(str, log)), log.attrs.get("numbers", {}))
    return {name: log[numbered.get(column) or find_column(list(log), column)] for name, column in wanted.items()}


def _with_early_times(conditions: Conditions, per_decade: int) -> Conditions:
    """With times that grow by a constant factor, up to where their steps reach those of the `conditions`."""
    growth = 10 ** (1 / int(np.clip(per_decade, *_STEPS_PER_DECADE))) - 1
    join = min(math.ceil(1 / growth), conditions.steps)  # the first of the even times that is kept
    count = math.ceil(math.log(join / conditions.steps * 10**_DECADES, 1 + growth))
    early = join / (1 + growth) ** np.arange(count, 0, -1)
    return replace(conditions.at(np.r_[0, early, join : conditions.steps + 1]), even=False)


def _logged(channel: Channel, column: pd.Series, times: Array) -> Array:
    """A log's column at the `times`. A held input's last value stands to the end."""
    clock = Clock()
    known, values = clock.seconds(column.index), converted(channel, column.astype(float))
    if channel.held and (found := held_changes(channel, column)) and len(found[1]):
        known, values = clock.seconds(found[1].index), found[1].to_numpy()
    known, values = known[~np.isnan(values)], values[~np.isnan(values)]
    if not len(known) or (not channel.held and known[-1] < times[-1] * (1 - 1e-9)):
        raise InputError(f"The log of input {channel.name!r} ends before the case's end, {times[-1]:g} s.")
    known = known + channel.delay
    return held_means(times, known, values) if channel.held else np.interp(times, known, values)


def _series(channel: Channel, given: Any, times: Array) -> Array:
    if isinstance(given, pd.Series):
        values = _logged(channel, given, times)
    else:
        values = np.array([given(time) if callable(given) else given for time in times], dtype=float)
    if values.shape != times.shape or not np.isfinite(values).all():
        raise InputError(f"The input {channel.name!r} must be one finite number at every time.")
    return held_means(times, times, values) if channel.held and not isinstance(given, pd.Series) else values

"""A plan at the model's own steps, with the uncertainty of every input."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from romassim.core import limits
from romassim.core.arrays import Array
from romassim.core.errors import InputError, listing
from romassim.core.findings import Finding
from romassim.core.interface.channels import Channel
from romassim.fem.terms import SAME_LENGTH, Conditions
from romassim.forecasting.outset import Outset
from romassim.forecasting.plan_table import Plan, PlannedInput

_GROWTH_TIMES = 24  # at which the error of an input that is not planned is worked out


@dataclass(frozen=True)
class Schedule:
    """Its arrays run over (times, inputs), and start now. A held input's value stands until the next time."""

    outset: Outset
    times: Array
    values: Array
    std: Array
    is_planned: Array  # by input. Any other goes on with the error that it has in each member
    first_row: int  # of the run: 0 if the plan has a row for now, and else 1
    warnings: tuple[Finding, ...]

    @classmethod
    def of(cls, outset: Outset, plan: Plan) -> Schedule:
        channels = outset.system.offers.channels.inputs
        planned = {each.name: _delayed(plan.inputs[each.name], each) for each in channels if each.name in plan.inputs}
        rows = np.unique(np.concatenate([[outset.time], plan.times, *(each.times for each in planned.values())]))
        times = _steps(outset, rows[(rows >= outset.time) & (rows <= plan.times[-1])])
        values, std = np.empty((2, len(times), len(channels)))
        for k, channel in enumerate(channels):
            values[:, k], std[:, k] = _course(outset, k, channel, planned.get(channel.name), times)
        is_planned, warnings = np.array([each.name in planned for each in channels], bool), list(plan.warnings)
        if lacking := [each.name for each in channels if each.name not in planned]:
            text = f"The plan does not give {listing(lacking)}. It keeps its last value, with a growing uncertainty."
            warnings.append(Finding("input_not_planned", text))
        return cls(outset, times, values, std, is_planned, int(plan.times[0] > outset.time), tuple(warnings))

    def conditions(self, members: Array, draws: Array, steps: range) -> Conditions:
        """Over those steps. Each member has a draw for each input, so an error of the plan lasts."""
        system, rows = self.outset.system, np.arange(steps.start, steps.stop + 1)
        errors, inputs = members[:, system.blocks.input_errors] * ~self.is_planned, {}
        for k, name in enumerate(system.input_names):
            own = np.maximum(rows - 1, 0) if system.is_held[k] else rows
            inputs[name] = self.values[own, k, None]
            if errors[:, k].any() or self.std[own, k].any():
                inputs[name] = inputs[name] + errors[:, k] + np.outer(self.std[own, k], draws[:, k])
            inputs[name] = np.broadcast_to(inputs[name], (len(rows), len(members)))
        lengths = np.diff(times := self.times[rows])
        is_even = lengths.max() <= SAME_LENGTH * lengths.min()
        return Conditions(times, system.parameter_values(members), inputs, bool(is_even), system.held_inputs)


def _delayed(planned: PlannedInput, channel: Channel) -> PlannedInput:
    return PlannedInput(planned.times + channel.delay, planned.values, planned.std)


def _steps(outset: Outset, rows: Array) -> Array:
    """The rows, with as many equal steps between them as the model needs."""
    stepping = outset.system.model.stepping
    if stepping.step is None:
        return rows
    if (needed := (rows[-1] - rows[0]) / stepping.step + len(rows)) > limits.FORECAST_STEPS:
        raise InputError(
            f"The plan runs from {rows[0]:g} to {rows[-1]:g} s, which takes {needed:.3g} steps, and the limit is "
            f"{limits.FORECAST_STEPS:,}. Check its times and their unit, or build the model with a longer step."
        )
    places = np.r_[0, np.cumsum(stepping.counts(np.diff(rows)))]
    return np.interp(np.arange(places[-1] + 1), places, rows)


def _course(
    outset: Outset,
    k: int,
    channel: Channel,
    planned: PlannedInput | None,
    times: Array,
) -> tuple[Array, Array]:
    """The values of input k and their standard deviations. It goes from its last value to the plan's first."""
    known, values, std = np.array([outset.time]), outset.inputs[[k]], np.zeros(1)
    if planned is not None:
        before = slice(int(planned.times[0] > outset.time))
        error = outset.belief.realise(np.zeros((1, outset.belief.rank)))[0, outset.system.blocks.input_errors][k]
        known, std = np.r_[known[before], planned.times], np.r_[std[before], planned.std]
        values = np.r_[values[before] + error, planned.values]
    if not channel.held:
        drift = _drift(outset, k, channel, np.maximum(times - known[-1], 0))
        return np.interp(times, known, values), np.hypot(np.interp(times, known, std), drift)
    standing = np.searchsorted(known, times, "right") - 1
    return values[standing], std[standing] if planned else _drift(outset, k, channel, times - outset.time)


def _drift(outset: Outset, k: int, channel: Channel, elapsed: Array) -> Array:
    """How far an input may have moved, so long after its last value."""
    if not elapsed[-1]:
        return elapsed
    if channel.stand_in is not None:  # no history of readings tells, so it is as unknown at last as it was at first
        signal = outset.system.data.inputs[channel.name]
        return (signal.high - signal.low) / 3 * np.sqrt(np.minimum(elapsed / outset.system.offers.channels.duration, 1))
    spans = elapsed[-1] * np.linspace(0, 1, _GROWTH_TIMES) ** 2
    variances = [outset.histories[k].hold_error(span)[0] for span in spans[1:].tolist()]
    return np.sqrt(np.interp(elapsed, spans, [0, *variances]))

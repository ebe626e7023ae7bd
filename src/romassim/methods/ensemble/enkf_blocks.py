"""Take a block of rows through the EnKF's steps without the loop, for a system of constant matrices."""

from typing import Any

import numpy as np
from numpy.random import Generator

from romassim.core.arrays import Array
from romassim.core.intervals import Interval
from romassim.core.statespace import Reading, StateSpace
from romassim.methods.blocks import FilteredBlock, MomentSeries
from romassim.methods.ensemble.common import EnsembleFilter, InflatedEnsemble

_ANY_INTERVAL = Interval(0.0, 1.0)  # the system is the same in all


def filtered_block(
    method: EnsembleFilter, system: StateSpace, F: Array, state: Any, times: Array, values: Array, rng: Generator
) -> FilteredBlock | None:
    """The rows up to the first whose forecast is not finite. It makes the same draws as single cycles would."""
    noise, transposed = system.sensor_noise(_ANY_INTERVAL, lambda: state.mean), np.ascontiguousarray(F.T)
    is_present = ~np.isnan(values)
    members, taken = np.empty((2, len(times), *state.members.shape)), 0
    for row, (time, count) in enumerate(zip(times.tolist(), is_present.sum(axis=1).tolist(), strict=True)):
        advanced = state.members.dot(transposed)
        if not np.isfinite(advanced).all():
            break
        members[0, row] = forecast = method.perturb(advanced, state.members, system, _ANY_INTERVAL, rng)
        state = InflatedEnsemble(forecast, None, state.inflation)
        if count == values.shape[1]:
            state = method.analyse(state, system, Reading(time, values[row], noise), rng)
        elif count:
            sensors = is_present[row].nonzero()[0]
            state = method.analyse(
                state, system, Reading(time, values[row, sensors], noise.select(sensors), sensors), rng
            )
        members[1, row], taken = state.members, taken + 1
    if not taken:
        return None
    return FilteredBlock(state, *(_moments(times[:taken], each[:taken]) for each in members))


def _moments(times: Array, members: Array) -> MomentSeries:
    """It overwrites the `members`, (rows, members, size)."""
    count = members.shape[1]
    means = np.full((1, count), 1 / count) @ members
    members -= means
    return MomentSeries(times, means[:, 0], members.mT @ members / (count - 1))

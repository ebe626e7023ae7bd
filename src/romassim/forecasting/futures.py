"""Many possible futures under a plan: each has its own parameters, state, inputs and errors of the model."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from romassim.core.arrays import Array
from romassim.core.beliefs import Prior
from romassim.core.errors import ForecastError
from romassim.forecasting.beyond_training import Extrapolation
from romassim.forecasting.schedule import Schedule
from romassim.model.heat_system import HeatSystem
from romassim.results.watched.watch_bands import model_errors

_MEMBERS, _COSTLY_MEMBERS, _FULL_ORDER_MEMBERS = 400, 160, 48
_NUMBERS_AT_ONCE = 3_000_000


@dataclass(frozen=True)
class Futures:
    """Some successive times of all members."""

    vectors: Array  # (times, members, size)
    watches: Array  # (times, members, watches)


def futures(schedule: Schedule, extrapolation: Extrapolation, seed: int | None) -> Iterator[Futures]:
    """Now, and then after every step."""
    outset, system, rng = schedule.outset, schedule.outset.system, np.random.default_rng(seed)
    count = (_COSTLY_MEMBERS if system.costly else _MEMBERS) if system.is_reduced else _FULL_ORDER_MEMBERS
    # All draws come from one sample, so that none is correlated with another by chance.
    sizes = [len(system.input_names), 1, outset.belief.rank]
    draws = Prior(sum(sizes), lambda each: each).ensemble(count, rng).members
    of_inputs, of_errors, of_belief = np.hsplit(draws, np.cumsum(sizes[:-1]))

    def with_watches(vectors: Array, first: int) -> Futures:
        if not np.isfinite(vectors).all():
            raise ForecastError("it became NaN or infinite under the plan", None, schedule.times[first])
        if not system.data.watches:
            return Futures(vectors, vectors[..., :0])
        errors = model_errors(system, vectors.mean(axis=1), outset.last["misfit"])
        errors = np.hypot(errors, extrapolation.of_watches[first : first + len(vectors)])
        return Futures(vectors, watch_values(system, vectors) + errors[:, None] * of_errors)

    members, noise = outset.belief.realise(of_belief), system.diffusion
    yield with_watches(members[None], 0)
    steps = range(len(schedule.times) - 1)
    length = 1 if len(noise) else max(_NUMBERS_AT_ONCE // members.size, 1)
    for first in steps[::length]:
        conditions = schedule.conditions(members, of_inputs, steps[first : first + length])
        vectors = system.vectors_under(members, conditions)
        if len(noise):
            vectors += np.sqrt(conditions.duration) * rng.standard_normal((count, len(noise))) @ noise
        members = vectors[-1]
        yield with_watches(vectors, first + 1)


def watch_values(system: HeatSystem, vectors: Array) -> Array:
    """(times, members, watches), from `vectors` (times, members, size)."""
    values = np.empty((*vectors.shape[:2], len(system.data.watches)))
    for row, members in zip(values, vectors, strict=True):
        for k, (watch, places) in enumerate(zip(system.data.watches, system.watched(members), strict=True)):
            row[:, k] = places.min(axis=1) if watch.sign < 0 else places.max(axis=1)
    return values

"""Many possible futures under a plan: each has its own parameters, state, inputs and errors of the model."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from romassim.core.arrays import Array
from romassim.core.errors import ForecastError
from romassim.forecasting.beyond_training import Extrapolation
from romassim.forecasting.schedule import Schedule
from romassim.model.heat_system import HeatSystem
from romassim.results.watched.watch_bands import model_errors

_MEMBERS, _COSTLY_MEMBERS, _FULL_ORDER_MEMBERS = 256, 128, 48
_NUMBERS_AT_ONCE = 1_500_000
_TIMES_AT_ONCE, _SCOUTS = 16, 24
_OUT_OF_REACH = 6.0  # standard deviations, as the scouts show them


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
    draws = _even_draws(count, sum(sizes), rng)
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
    march = None if system.parameters.z_drift.any() else system.march_of(members, len(steps))
    for first in steps[::length]:
        conditions = schedule.conditions(members, of_inputs, steps[first : first + length])
        vectors = system.vectors_under(members, conditions, march=march)
        if len(noise):
            vectors += np.sqrt(conditions.duration) * rng.standard_normal((count, len(noise))) @ noise
        members = vectors[-1]
        yield with_watches(vectors, first + 1)


def _even_draws(count: int, size: int, rng: np.random.Generator) -> Array:
    """Each column holds the normal's own quantiles, shuffled. As many as the members allow are made uncorrelated."""
    quantiles = ndtri((np.arange(count) + 0.5) / count)
    draws, exact = rng.permuted(np.tile(quantiles, (size, 1)), axis=1).T, min(size, count - 1)
    orthonormal, triangle = np.linalg.qr(draws[:, :exact])
    draws[:, :exact] = orthonormal * np.sign(triangle.diagonal()) * np.sqrt(count - 1)
    return draws


def watch_values(system: HeatSystem, vectors: Array) -> Array:
    """(times, members, watches), from `vectors` (times, members, size)."""
    values = np.empty((*vectors.shape[:2], len(system.data.watches)))
    for first in range(0, len(vectors), _TIMES_AT_ONCE):
        some = vectors[first : first + _TIMES_AT_ONCE]
        for k, (watch, scouted) in enumerate(zip(system.data.watches, system.watched(some[:, :_SCOUTS]), strict=True)):
            places = system.watched.at(k, some, _contenders(watch.sign * scouted))
            values[first : first + len(some), :, k] = watch.sign * (watch.sign * places).max(axis=2)
    return values


def _contenders(values: Array) -> Array:
    """The places that may be the highest at some time in some member, judged from a few, (times, members, places)."""
    leader = values.mean(axis=1, keepdims=True).argmax(axis=2, keepdims=True)
    gaps = np.take_along_axis(values, leader, axis=2) - values
    return np.flatnonzero((gaps.mean(axis=1) <= _OUT_OF_REACH * gaps.std(axis=1)).any(axis=0))

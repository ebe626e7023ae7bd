"""The multifidelity ensemble filter, after Popov, Mou, Sandu and Iliescu (2021)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from romassim.core import limits
from romassim.core.arrays import Array
from romassim.core.beliefs import Belief, Ensemble, Prior
from romassim.core.covariance import Covariance
from romassim.core.errors import InputError
from romassim.core.statespace import Interval, Reading, StateSpace, Surrogate
from romassim.methods import checks
from romassim.methods.base import Method
from romassim.methods.ensemble import departures, members_of
from romassim.methods.inflation import inflated_root
from romassim.methods.sampling import with_noise
from romassim.methods.transform import Transform


@dataclass(frozen=True)
class Levels:
    reduced: Array  # every member; the first ones are the controls of the full-order members
    errors: Array  # each full-order member's state less its control's
    interval: Interval
    combined: Ensemble


@dataclass(frozen=True)
class MFEnKF(Method):
    """A few full-order members steer many reduced ones.

    Each full-order member X has a reduced control U with the same parameters and the same increments, so X − U is the
    reduced model's error. Its mean corrects every reduced member, as a control variate. The large reduced ensemble
    gives the gain. What the mean misses of the error grows with the spread of the parameters, and is added to R.

    members: the reduced ones. full_members: the full-order ones.
    """

    name: ClassVar[str] = "mfenkf"
    space = "both"
    members: int = 64
    inflation: float = 1.0
    full_members: int = 5

    def __post_init__(self) -> None:
        checks.whole_number(self, "members", 3, limits.MEMBERS)
        checks.whole_number(self, "full_members", 1, self.members)
        checks.positive(self, "inflation")

    def check(self, system: StateSpace) -> None:
        if system.surrogate is None:
            raise InputError("mfenkf needs a full-order model and its reduced twin, and a System is only one model.")

    def start(self, system: StateSpace, prior: Prior, rng: Generator) -> Levels:
        twin, at = _twin(system), prior.interval or Interval(0.0, 0.0)
        reduced = twin.system.prior(at).ensemble(self.members, rng).members
        return self._levels(system, reduced, np.zeros((self.full_members, system.state_size)), at)

    def forecast(self, state: Levels, system: StateSpace, interval: Interval, rng: Generator) -> Levels:
        twin, size, few = _twin(system), system.state_size, self.full_members
        # The controls stand around the ensemble's mean, so that the mean of their errors is the error there.
        controls = state.reduced[:few] - state.reduced[:few].mean(axis=0) + state.reduced.mean(axis=0)
        full = _lifted(twin, controls)
        full[:, :size] += state.errors
        advanced = twin.system.advance(np.vstack([controls, state.reduced]), interval)
        errors = (system.advance(full, interval) - _lifted(twin, advanced[:few]))[:, :size]
        Q = twin.system.model_noise(interval, state.reduced.mean(axis=0))
        return self._levels(system, with_noise(advanced[few:], Q, twin.system, rng), errors, interval)

    def analyse(self, state: Levels, system: StateSpace, reading: Reading, rng: Generator) -> Levels:
        cheap = _twin(system).system
        seen = system.predict(np.pad(state.errors, ((0, 0), (0, system.size - system.state_size))), reading)
        corrected = Reading(
            reading.time, reading.values - seen.mean(axis=0), self._noise(state, system, reading, seen), reading.sensors
        )
        mean, X, Y, d, _ = departures(state.reduced, cheap, corrected)
        transform = Transform(Y)
        reduced = members_of(mean + transform.weights(d) @ X, inflated_root(transform.shrink(X), self.inflation, cheap))
        return self._levels(system, reduced, state.errors, state.interval)

    def belief(self, state: Levels) -> Belief:
        return state.combined

    def _noise(self, state: Levels, system: StateSpace, reading: Reading, seen: Array) -> Covariance:
        """R, with the reduced model's measured error shrunk by as much as the parameters' variance has shrunk."""
        cheap, mean = _twin(system).system, partial(np.mean, state.reduced, axis=0)
        measured = cheap.sensor_noise(state.interval, mean).matrix - system.sensor_noise(state.interval, mean).matrix
        if reading.sensors is not None:
            measured = measured[np.ix_(reading.sensors, reading.sensors)]
        unlearnt = min(state.reduced[:, cheap.parameter_slice].var(axis=0).max(initial=0), 1)
        scatter = seen - seen.mean(axis=0)
        return Covariance("matrix", reading.noise.matrix + unlearnt * measured + scatter.T @ scatter / len(seen))

    def _levels(self, system: StateSpace, reduced: Array, errors: Array, interval: Interval) -> Levels:
        combined, mean = _lifted(_twin(system), reduced), errors.mean(axis=0)
        combined[:, : system.state_size] += mean
        return Levels(reduced, errors, interval, Ensemble(combined))


def _twin(system: StateSpace) -> Surrogate:
    assert system.surrogate is not None
    return system.surrogate


def _lifted(twin: Surrogate, members: Array) -> Array:
    return np.hstack([members[:, : len(twin.fields)] @ twin.fields, members[:, len(twin.fields) :]])

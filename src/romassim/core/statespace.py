"""The one interface through which every estimator meets every model."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from romassim.core.arrays import Array
from romassim.core.beliefs import Prior
from romassim.core.covariance import Covariance
from romassim.core.errors import ForecastError
from romassim.core.parameters import Parameters
from romassim.core.recovery import Recovery


@dataclass(frozen=True)
class InputRamp:
    """Measured inputs at both ends of an interval. Their error e becomes `carry` e + N(0, `variance`) over it."""

    start: Array
    end: Array
    carry: Array
    variance: Array


@dataclass(frozen=True)
class Interval:
    """The time from one reading to the next."""

    start: float
    end: float
    drive: InputRamp | None = None
    earlier: int = 0  # how many cycles came before


@dataclass(frozen=True)
class Reading:
    """The values to assimilate at one time. `sensors` indexes those present, or is None when all are."""

    time: float
    values: Array
    noise: Covariance
    sensors: Array | None = None


class StateSpace(ABC):
    """A model as estimators see it.

    They estimate one vector of length `size`: the model's state, then the parameters' z-scores, then any nuisance
    quantities such as sensor offsets. Arrays of such vectors have one member a row.
    """

    size: int
    state_size: int
    parameters: Parameters
    sensor_names: tuple[str, ...]
    held_out: Array  # true for sensors that are predicted and never assimilated

    input_names: tuple[str, ...] = ()  # measured signals that drive the model; `Interval.drive` has their values
    steady: bool = False  # `step` solves for the state from the parameters alone
    linear: bool = False  # `step` and `observe` are affine in the whole vector
    stationary: bool = False  # linear, with the same F, Q, H and R at every cycle
    fixed_observation: Array | None = None  # H, dense or sparse, when `observe` is one matrix at all times
    compiled: bool = False  # the model is so quick that a method's compiled analysis pays

    @abstractmethod
    def prior(self, at: Interval) -> Prior:
        """The prior at `at.start`."""

    @abstractmethod
    def step(self, members: Array, interval: Interval) -> Array:
        """The members at the end of the interval, without noise. Estimators call `advance`.

        A member that fails is reported by a ForecastError with its row.
        """

    @abstractmethod
    def model_noise(self, interval: Interval, mean: Array) -> Covariance | None:
        """Q for the interval, given the mean at its start."""

    @abstractmethod
    def observe(self, members: Array, time: float) -> Array:
        """What every sensor would read, without noise."""

    @abstractmethod
    def sensor_noise(self, interval: Interval, mean: Callable[[], Array]) -> Covariance:
        """R for every sensor at the end of the interval. `mean()` gives the forecast's mean, if R depends on it."""

    @cached_property
    def memo(self) -> dict[Any, Any]:
        """Where a method keeps what it derives from this system alone and could derive again, such as a taper."""
        return {}

    @property
    def parameter_slice(self) -> slice:
        return slice(self.state_size, self.state_size + len(self.parameters))

    def advance(self, members: Array, interval: Interval) -> Array:
        """`step`, with the result checked."""
        advanced = self.step(members, interval)
        if not np.isfinite(advanced).all():
            member = int(np.argmin(np.isfinite(advanced).all(axis=1)))
            raise ForecastError("it became NaN or infinite", member, interval.end)
        return advanced

    def linearise(self, vector: Array, interval: Interval) -> tuple[Array, Array]:
        """The forecast of one vector, and the Jacobian of that forecast."""
        return differentiate(lambda members: self.advance(members, interval), vector)

    def adjoint(self, vector: Array, interval: Interval, gradient: Array) -> Array:
        """The transposed Jacobian of the forecast from `vector`, applied to `gradient`."""
        return gradient @ self.linearise(vector, interval)[1]

    def observation_matrix(self, vector: Array, time: float) -> Array:
        """The dense Jacobian of `observe` at one vector."""
        if (H := self.fixed_observation) is not None:
            return H if isinstance(H, np.ndarray) else H.toarray()
        return differentiate(lambda members: self.observe(members, time), vector)[1]

    def predict(self, members: Array, reading: Reading) -> Array:
        """`observe`, for the sensors of one reading."""
        predicted = self.observe(members, reading.time)
        return predicted if reading.sensors is None else predicted[:, reading.sensors]

    def sensitivity(self, vector: Array, reading: Reading) -> Array:
        """`observation_matrix`, for the sensors of one reading."""
        H = self.observation_matrix(vector, reading.time)
        return H if reading.sensors is None else H[reading.sensors]

    def members_per_chunk(self, members: int) -> int | None:
        """How many members must be stepped in one call; None if every split gives the same result."""
        return None

    def layout(self) -> Layout | None:
        """Where state components and sensors lie, or None if they have no position."""
        return None


class ExtendedStateSpace(StateSpace):
    """A reduced model whose state goes on into the span of the sensors' Riesz representers, as PBDW needs."""

    recovery: Recovery


class PairedStateSpace(StateSpace):
    """A costly model with a cheap twin, for estimators that use both."""

    surrogate: Surrogate


@dataclass(frozen=True)
class Surrogate:
    """A cheap system with the same parameters and sensors. Its states times `fields` are states of the costly one."""

    system: StateSpace
    fields: Array


@dataclass(frozen=True)
class Layout:
    """Positions for localisation, one row each. `period` holds each axis's length on a periodic grid."""

    states: Array
    sensors: Array
    period: Array | None = None


def differentiate(function: Callable[[Array], Array], vector: Array, scale: Array | float = 1.0) -> tuple[Array, Array]:
    """The value and, by central differences in one call, the Jacobian of a function of rows."""
    size = len(vector)
    steps = 1e-5 * np.maximum(np.abs(vector), scale)
    values = function(vector + np.vstack([np.zeros(size), np.diag(steps), -np.diag(steps)]))
    return values[0], (values[1 : size + 1] - values[size + 1 :]).T / (2 * steps)

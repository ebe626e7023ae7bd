"""The interface between estimators and models."""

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
from romassim.core.interface.offers import Offers
from romassim.core.intervals import Interval, Record
from romassim.core.parameters import Parameters
from romassim.core.recovery import Recovery


@dataclass(frozen=True)
class Reading:
    """The values to assimilate at one time. `sensors` indexes those present, or is None when all are."""

    time: float
    values: Array
    noise: Covariance
    sensors: Array | None = None


class StateSpace(ABC):
    """A model as estimators see it. Subclass it for a model that `System` cannot express.

    Estimators work on one vector: the model's state, then the parameters' z-scores, then any nuisance quantities such
    as sensor offsets. An array of such vectors has one member a row.

    A subclass implements `prior`, `step`, `model_noise`, `observe` and `sensor_noise`, and must set these attributes:

    size: the length of the whole vector.
    state_size: the length of the model's state.
    parameters: the priors as a `Parameters`, which may be empty.
    sensor_names: a name for each column that `observe` returns.
    held_out: booleans (sensors,), true for sensors that are predicted and never assimilated.

    The other attributes have safe defaults. `linear`, `stationary`, `fixed_observation` and `compiled` allow shortcuts,
    so set them only where they hold exactly.
    """

    size: int
    state_size: int
    parameters: Parameters
    sensor_names: tuple[str, ...]
    held_out: Array

    input_names: tuple[str, ...] = ()  # measured signals that drive the model; `Interval.drive` has their values
    steady: bool = False  # `step` solves for the state from the parameters alone
    linear: bool = False  # `step` and `observe` are affine in the whole vector
    stationary: bool = False  # linear, with the same F, Q, H and R at every cycle
    fixed_observation: Array | None = None  # H, dense or sparse, when `observe` is one matrix at all times
    map_size: int = 0  # the coefficients of parameters that vary in space, which follow the z-scores in the vector
    costly: bool = False  # a Jacobian takes so long that a fit of a long record reuses it while little changes
    diagonal_noise: bool = False  # R is always diagonal, so that many sensors cost only in proportion
    compiled: bool = False  # H is fixed and dense, and `step` is so fast that a compiled analysis saves time

    @abstractmethod
    def prior(self, at: Interval) -> Prior:
        """Returns the prior of the whole vector.

        at: an interval that starts at the prior's time, with the inputs' values there.
        """

    @abstractmethod
    def step(self, members: Array, interval: Interval) -> Array:
        """Returns the members at the end of the interval, without noise, (members, size).

        members: (members, size). They must not be changed in place.
        interval: the start and end times, with the measured inputs between them.

        Report a member that fails by a `ForecastError` with its row. Estimators call this through `advance`.
        """

    @abstractmethod
    def model_noise(self, interval: Interval, mean: Array) -> Covariance | None:
        """Returns Q, the covariance (size, size) that the interval adds, or None if it adds none.

        interval: the start and end times, with the measured inputs between them.
        mean: the estimate at the interval's start, (size,).
        """

    @abstractmethod
    def observe(self, members: Array, time: float) -> Array:
        """Returns what every sensor would read, without noise, (members, sensors).

        members: (members, size). They must not be changed in place.
        time: the time of the reading.
        """

    @abstractmethod
    def sensor_noise(self, interval: Interval, mean: Callable[[], Array]) -> Covariance:
        """Returns R, the covariance (sensors, sensors) of every sensor's noise.

        interval: the one that ends at the reading.
        mean: a function that returns the forecast's mean, (size,). Call it only if R depends on the mean.
        """

    @cached_property
    def memo(self) -> dict[Any, Any]:
        """A cache for what a method derives from this system alone, such as a taper. It is not saved."""
        return {}

    @property
    def offers(self) -> Offers:
        """What else this model can do, and how its vector is laid out."""
        return Offers(self)

    @property
    def without_expected_noise(self) -> StateSpace:
        """The model whose `observe` gives the signal alone, where this one's adds the noise that it expects."""
        return self

    @cached_property
    def parameter_slice(self) -> slice:
        """Where the parameters' z-scores lie in the vector."""
        return self.offers.blocks.parameters

    @cached_property
    def shared_slice(self) -> slice:
        """Where the z-scores and the maps' coefficients lie: what all experiments on one part share."""
        return self.offers.blocks.shared

    def advance(self, members: Array, interval: Interval) -> Array:
        """Returns `step(members, interval)`, or raises a `ForecastError` if a member becomes NaN or infinite."""
        advanced = self.step(members, interval)
        if not np.isfinite(advanced).all():
            member = int(np.argmin(np.isfinite(advanced).all(axis=1)))
            raise ForecastError("it became NaN or infinite", member, interval.end)
        return advanced

    def linearise(self, vector: Array, interval: Interval) -> tuple[Array, Array]:
        """Returns the forecast of one vector, (size,), and its Jacobian, (size, size); by default from differences.

        vector: the point of linearisation, (size,).
        interval: the start and end times, with the measured inputs between them.
        """
        return differentiate(lambda members: self.advance(members, interval), vector)

    def linearise_each(self, vectors: Array, interval: Interval) -> tuple[Array, Array]:
        """Returns `linearise` of each of the `vectors` (count, size) over the `interval`, stacked."""
        means, jacobians = zip(*(self.linearise(vector, interval) for vector in vectors), strict=True)
        return np.array(means), np.array(jacobians)

    def adjoint(self, vector: Array, interval: Interval, gradient: Array) -> Array:
        """Returns the forecast's transposed Jacobian times a gradient, (size,).

        vector: the point of linearisation, (size,).
        interval: the start and end times, with the measured inputs between them.
        gradient: with respect to the vector at the interval's end, (size,).
        """
        return gradient @ self.linearise(vector, interval)[1]

    def observation_matrix(self, vector: Array, time: float) -> Array:
        """Returns the dense Jacobian of `observe`, (sensors, size).

        vector: the point of linearisation, (size,).
        time: the time of the reading.
        """
        if (H := self.fixed_observation) is not None:
            return H if isinstance(H, np.ndarray) else H.toarray()
        return differentiate(lambda members: self.observe(members, time), vector)[1]

    def predict(self, members: Array, reading: Reading) -> Array:
        """Returns `observe` of the `members`, for the sensors present in `reading`, (members, present)."""
        predicted = self.observe(members, reading.time)
        return predicted if reading.sensors is None else predicted[:, reading.sensors]

    def sensitivity(self, vector: Array, reading: Reading) -> Array:
        """Returns `observation_matrix` at `vector`, for the sensors present in `reading`, (present, size)."""
        H = self.observation_matrix(vector, reading.time)
        return H if reading.sensors is None else H[reading.sensors]

    def trajectory(self, members: Array, record: Record) -> Array:
        """Returns the `members` at each time of the `record`, without noise, (rows, members, size)."""
        path = np.empty((len(record), *members.shape))
        for row in range(len(record)):
            interval = record.interval(row)
            path[row] = members = self.advance(members, interval) if self.moves_in(interval) else members
        return path

    def sensor_noises(self, record: Record, means: Array) -> Array:
        """Returns R at each time of the `record`, (rows, sensors, sensors), given the `means` there, (rows, size)."""
        return np.array([self.sensor_noise(record.interval(row), mean.copy).matrix for row, mean in enumerate(means)])

    def moves_in(self, interval: Interval) -> bool:
        """Returns whether `interval` needs a step. One of no length needs none, unless the model is steady."""
        return interval.end > interval.start or self.steady

    def may_have_noise(self, record: Record) -> bool:
        """Returns false only if `model_noise` is None throughout the `record`, which saves asking at every row."""
        return True

    def members_per_chunk(self, members: int) -> int | None:
        """Returns how many members one call of `step` must get, or None if every split gives the same result.

        members: the number of members that are to be shared among workers.
        """
        return None

    def layout(self) -> Layout | None:
        """Returns the positions of the state components and the sensors, or None if they have none."""
        return None


class ExtendedStateSpace(StateSpace):
    """A reduced model whose basis is extended by the sensors' Riesz representers, as PBDW needs."""

    recovery: Recovery


class PairedStateSpace(StateSpace):
    """A costly model with a cheap surrogate, for estimators that use both."""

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

"""What the ensemble Kalman filters share: the forecast, the departures, inflation and rotation."""

import math
from abc import abstractmethod
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.random import Generator

from romassim.core.arrays import Array
from romassim.core.beliefs import Ensemble, Prior, average
from romassim.core.covariance import Covariance
from romassim.core.errors import InputError
from romassim.core.statespace import Interval, Reading, StateSpace
from romassim.methods import checks
from romassim.methods.base import Method
from romassim.methods.ensemble.sampling import rotated, with_noise
from romassim.methods.inflation import adapted, inflated_root
from romassim.methods.noise import resisting, whiten, whitener
from romassim.methods.settings import Flag, Members, Positive


class Departures(NamedTuple):
    """An ensemble as an analysis sees it. X and Y have one row a member and are divided by √(N − 1)."""

    mean: Array
    X: Array  # anomalies: P = Xᵀ X
    Y: Array  # anomalies of the predicted readings, whitened so that R = I
    d: Array  # the innovation, whitened
    W: Array  # the whitener


def centred(members: Array) -> tuple[Array, Array]:
    """The mean, and the anomalies divided by √(N − 1)."""
    mean = average(members)
    X = members - mean
    X *= 1 / math.sqrt(len(members) - 1)
    return mean, X


def members_of(mean: Array, X: Array) -> Array:
    return mean + math.sqrt(len(X) - 1) * X


def departures(
    members: Array, system: StateSpace, reading: Reading, outliers: float | None = None, local: bool = False
) -> Departures:
    predicted, Y = centred(system.predict(members, reading))
    innovation, variance = reading.values - predicted, np.vecdot(Y.T, Y.T)
    R = reading.noise if outliers is None else resisting(reading.noise, innovation, variance, outliers)
    W = whitener(R, variance, reading.values, symmetric=local)
    return Departures(*centred(members), whiten(Y, W), whiten(innovation, W), W)


@dataclass(frozen=True)
class InflatedEnsemble(Ensemble):
    """An ensemble with its inflation factor, which may have been learnt."""

    inflation: float = 1.0


@dataclass(frozen=True)
class EnsembleMethod(Method):
    """The settings and the forecast of an ensemble Kalman method.

    inflation: multiplies the anomalies at each analysis. "adaptive" learns the factor from the innovations.
    inflate: "analysis" or "forecast", the anomalies that it multiplies.
    additive: a variance, or a vector of variances, added to the state at each forecast.
    rotate: mix the members by a random rotation after each analysis, which keeps their mean and covariance.
    outliers: readings further off than this many standard deviations pull no more than one at that distance.
    """

    members: Members = 64
    inflation: Positive | str = 1.0
    _: KW_ONLY
    inflate: Literal["analysis", "forecast"] = "analysis"
    additive: Any = None
    rotate: Flag = False
    outliers: Positive | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.inflation, str) and self.inflation != "adaptive":
            raise InputError(f"{self.name}: inflation must be a number or 'adaptive', not {self.inflation!r}.")
        if self.inflation == "adaptive" and self.inflate != "analysis":
            raise InputError(f"{self.name}: adaptive inflation acts on the analysis, so inflate must be 'analysis'.")

    @property
    def localised(self) -> bool:
        return False

    def check(self, system: StateSpace) -> None:
        self._additive(system)
        if self.localised:
            checks.has_positions(self, system)

    def start(self, system: StateSpace, prior: Prior, rng: Generator) -> Any:
        inflation = 1.0 if isinstance(self.inflation, str) else float(self.inflation)
        return InflatedEnsemble(prior.ensemble(self.members, rng).members, None, inflation)

    def forecast(self, state: Any, system: StateSpace, interval: Interval, rng: Generator) -> Any:
        advanced = system.advance(state.members, interval)
        return InflatedEnsemble(self.perturb(advanced, state.members, system, interval, rng), None, state.inflation)

    def perturb(self, advanced: Array, start: Array, system: StateSpace, interval: Interval, rng: Generator) -> Array:
        """The advanced members with the model's noise and the additive inflation."""
        advanced = with_noise(advanced, system.model_noise(interval, average(start)), system, rng)
        return advanced if self.additive is None else with_noise(advanced, self._additive(system), system, rng)

    def before(self, members: Array, inflation: float, system: StateSpace) -> Array:
        """The members as an analysis should get them."""
        if self.inflate != "forecast":
            return members
        mean, X = centred(members)
        return members_of(mean, inflated_root(X, inflation, system))

    def learn(self, inflation: float, forecast: Departures) -> tuple[float, float]:
        """The factor to keep for the next cycle, and the one for this analysis."""
        return adapted(inflation, forecast.Y, forecast.d) if self.inflation == "adaptive" else (inflation, inflation)

    def after(self, X: Array, inflation: float, system: StateSpace, rng: Generator) -> Array:
        """An analysis's anomalies as the next forecast should get them."""
        if self.inflate == "analysis":
            X = inflated_root(X, inflation, system)
        return rotated(X, rng) if self.rotate else X

    def _additive(self, system: StateSpace) -> Covariance | None:
        if self.additive is None:
            return None
        added = Covariance.of(self.additive, system.state_size, f"{self.name}: additive")
        if added.form != "diagonal":
            raise InputError(
                f"{self.name}: additive must be a variance or a vector of variances; a matrix belongs in Q."
            )
        return Covariance("diagonal", np.r_[added.values, np.zeros(system.size - system.state_size)])


@dataclass(frozen=True)
class EnsembleFilter(EnsembleMethod):
    """A filter that differs from the others only in `update`."""

    def analyse(self, state: Any, system: StateSpace, reading: Reading, rng: Generator) -> Any:
        members = self.before(state.members, state.inflation, system)
        forecast = departures(members, system, reading, self.outliers, self.localised)
        mean, X = self.update(forecast, system, reading, rng)
        inflation, now = self.learn(state.inflation, forecast)
        return InflatedEnsemble(members_of(mean, self.after(X, now, system, rng)), None, inflation)

    @abstractmethod
    def update(self, forecast: Departures, system: StateSpace, reading: Reading, rng: Generator) -> tuple[Array, Array]:
        """The analysis's mean and anomalies."""


@dataclass(frozen=True, kw_only=True)
class LocalFilter(EnsembleFilter):
    """A filter whose analysis a `radius` can localise."""

    radius: Positive | None = None

    @property
    def localised(self) -> bool:
        return self.radius is not None

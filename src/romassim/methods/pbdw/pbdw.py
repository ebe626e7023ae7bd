"""Time-dependent PBDW, and the two hybrids that change its background or add sensors to it."""

from dataclasses import dataclass, replace
from typing import ClassVar, Literal, TypeAlias

import numpy as np
from numpy.random import Generator

from romassim.core.arrays import Array
from romassim.core.beliefs import Belief, Moments, Prior
from romassim.core.covariance import Covariance
from romassim.core.errors import InputError
from romassim.core.recovery import Recovery
from romassim.core.statespace import ExtendedStateSpace, Interval, Reading, StateSpace
from romassim.methods.base import Method
from romassim.methods.kalman.recursions import joseph, propagated
from romassim.methods.pbdw.reconstruction import Reconstruction, reconstruction
from romassim.methods.settings import CountOrZero, Flag, PositiveOrZero, Share

_FIGURES = ("pbdw_beta", "pbdw_bound", "pbdw_distance", "pbdw_dimension", "pbdw_regularisation")
_CACHE_SIZE = 512  # reconstructions, each for a window and a set of sensors

# The step from the background to the estimate, its error's covariance, and the figures to record.
Correction: TypeAlias = tuple[Array, Array, tuple[float, ...]]


class ExtendedMethod(Method):
    """A method that needs the basis extended by PBDW's update space."""

    space = "extended"

    def check(self, system: StateSpace) -> None:
        if not isinstance(system, ExtendedStateSpace):
            raise InputError(
                f"{self.name} needs the background spaces and inner product of a built model, which a System lacks."
            )


def recovery_of(system: StateSpace) -> Recovery:
    assert isinstance(system, ExtendedStateSpace)  # see ExtendedMethod.check
    return system.recovery


def sensors_of(reading: Reading) -> Array:
    return np.arange(len(reading.values)) if reading.sensors is None else reading.sensors


@dataclass(frozen=True)
class PBDWState:
    fit: Moments  # the reduced model, fitted to the reconstructions so far
    field: Moments | None = None  # this time's reconstruction, with the fit's parameters
    figures: tuple[float, ...] = (np.nan,) * 5
    background: Array | None = None  # pbdw-rom's forecast


@dataclass(frozen=True, kw_only=True)
class PBDW(ExtendedMethod):
    """The parametrised-background data-weak method: one solve per reading, in the background space of its time window.

    The parameters come from fitting the reduced model to the background coefficients z, by recursive Gauss-Newton
    steps. That fit also gives the boundary values, and the field at a time without readings. When sensors drop out,
    the background space shrinks to what the others can see.

    A run records `pbdw_dimension`, `pbdw_regularisation`, `pbdw_beta`, `pbdw_distance` and `pbdw_bound`. The last
    bounds the field's error in the energy norm. With G the gain, which takes the readings to the field, it is

        ‖I − G H‖ · distance + ‖G R^½‖ · √χ²(0.999),   where ‖I − G H‖ = 1/β for ξ = 0.

    It assumes that the truth lies within `pbdw_distance` of the background space, as all training and validation states
    did; that the noise is normal and within its 99.9% quantile; and that boundary values and offsets are known. It is
    NaN where `box` was active, and where the field is larger than any in training.

    dimension: that of the background space. By default it is chosen from the noise, for each window and set of sensors.
    regularisation: ξ, the penalty on the update term. By default it is chosen likewise; 0 matches the readings exactly.
    windows: False for static PBDW, with one background space for all times.
    box: keep the background coefficients z within their range in training.
    """

    name = "pbdw"
    figure_names: ClassVar[tuple[str, ...]] = _FIGURES
    dimension: CountOrZero | None = None
    regularisation: PositiveOrZero | Literal[False] | None = None
    windows: Flag = True
    box: Flag = False

    @property
    def restarts(self) -> bool:
        return True

    def check(self, system: StateSpace) -> None:
        super().check(system)
        count = np.count_nonzero(~system.held_out)
        if (self.dimension or 0) > count:
            raise InputError(
                f"{self.name}: {count} sensors cannot determine a background of dimension {self.dimension}."
            )

    def start(self, system: StateSpace, prior: Prior, rng: Generator) -> PBDWState:
        return PBDWState(prior.moments())

    def forecast(self, state: PBDWState, system: StateSpace, interval: Interval, rng: Generator) -> PBDWState:
        mean, F = system.linearise(state.fit.mean, interval)
        Q = system.model_noise(interval, state.fit.mean)
        return PBDWState(Moments(mean, propagated(state.fit.covariance, F, Q)))

    def analyse(self, state: PBDWState, system: StateSpace, reading: Reading, rng: Generator) -> PBDWState:
        sensors, size = sensors_of(reading), system.state_size
        H = system.sensitivity(state.fit.mean, reading)
        solve = self.solver(system, reading.time, sensors)
        fit = _fitted(state.fit, H, reading, solve)

        free = np.flatnonzero(recovery_of(system).free)
        mean = fit.mean.copy()
        mean[free] = (solve.background.mean if state.background is None else state.background)[free]
        increment, covariance, figures = self.correct(solve, reading.values - H @ mean, system, reading)
        mean[:size] += increment

        # Boundary values and offsets come from the fit. Their uncertainty reaches the field through the gain.
        given = np.eye(system.size)
        given[:size] -= solve.gain @ H[: len(solve.H)]
        given[:, free] = 0
        P = given @ fit.covariance @ given.T
        P[:size, :size] += covariance
        # A field larger than any in training, as under a stronger input, has a larger error too, and no bound.
        departure = np.linalg.norm((mean[:size] - solve.background.mean)[free])
        if departure > solve.background.distance[0] > 0 and (usual := np.trace(solve.background.spread)) > 0:
            P[:size, :size] += departure**2 / usual * solve.model_covariance
            figures = _without_bound(figures)
        return PBDWState(fit, Moments(mean, P), figures)

    def correct(self, solve: Reconstruction, innovation: Array, system: StateSpace, reading: Reading) -> Correction:
        increment = solve.increment(innovation, bool(self.box))
        constrained = self.box and not np.array_equal(increment, solve.gain @ innovation)
        distance = solve.background.distance[solve.dimension]
        figures = (solve.beta, np.nan if constrained else solve.bound, distance, solve.dimension, solve.regularisation)
        return increment, solve.model_covariance + solve.noise_covariance, figures

    def solver(self, system: StateSpace, time: float, sensors: Array) -> Reconstruction:
        recovery = recovery_of(system)
        assert system.fixed_observation is not None
        window = recovery.window(time) if self.windows else -1
        cache, key = system.memo.setdefault(self, {}), (window, sensors.tobytes())
        if key not in cache:
            if len(cache) >= _CACHE_SIZE:
                cache.clear()
            H, background = system.fixed_observation[sensors, : system.state_size], recovery.backgrounds[window]
            cache[key] = reconstruction(
                recovery, background, H, recovery.noise[sensors], self.dimension, self.regularisation
            )
        return cache[key]

    def belief(self, state: PBDWState) -> Belief:
        return state.field or state.fit

    def figures(self, state: PBDWState) -> tuple[float, ...]:
        return state.figures


def _without_bound(figures: tuple[float, ...]) -> tuple[float, ...]:
    return tuple(np.nan if name == "pbdw_bound" else figure for name, figure in zip(_FIGURES, figures, strict=False))


def _fitted(fit: Moments, H: Array, reading: Reading, solve: Reconstruction) -> Moments:
    """A Kalman analysis of the background coefficients, which are linear in the readings, and of any other sensors."""
    count, first = solve.coefficients.shape
    readers = np.eye(len(H))[first - count :]
    readers[:count, :first] = solve.readers
    if not len(readers):
        return fit
    H, values = readers @ H, readers @ reading.values
    R = Covariance("matrix", readers @ reading.noise.matrix @ readers.T)
    K, P = joseph(fit.covariance, H, R, values)
    return Moments(fit.mean + K @ (values - H @ fit.mean), P)


@dataclass(frozen=True, kw_only=True)
class PBDWBLUE(PBDW):
    """PBDW on the first sensors gives the background and its error covariance B. A Kalman analysis adds the others.

    dimension: that of the background space. By default it is chosen from the noise, for each window and set of sensors.
    regularisation: ξ, the penalty on the update term. By default it is chosen likewise; 0 matches the readings exactly.
    windows: False for static PBDW, with one background space for all times.
    box: keep the background coefficients z within their range in training.
    share: the part of the sensors, in their order, that goes to PBDW.
    """

    name = "pbdw-blue"
    share: Share = 2 / 3

    def solver(self, system: StateSpace, time: float, sensors: Array) -> Reconstruction:
        return super().solver(system, time, sensors[: int(np.ceil(self.share * len(sensors) - 1e-9))])

    def correct(self, solve: Reconstruction, innovation: Array, system: StateSpace, reading: Reading) -> Correction:
        first = len(solve.H)
        increment, B, figures = super().correct(solve, innovation[:first], system, reading)
        if len(others := sensors_of(reading)[first:]):
            assert system.fixed_observation is not None
            H, R = system.fixed_observation[others, : len(B)], Covariance("diagonal", recovery_of(system).noise[others])
            K, B = joseph(B, H, R, reading.values[first:])
            increment = increment + K @ (innovation[first:] - H @ increment)
        return increment, B, _without_bound(figures)


@dataclass(frozen=True, kw_only=True)
class PBDWROM(PBDW):
    """PBDW whose background u_bg is the reduced forecast from the last reconstruction, with the fitted parameters.

    Its band is plain PBDW's. It has no bound, since that forecast's distance from the truth is not known offline.

    dimension: that of the background space. By default it is chosen from the noise, for each window and set of sensors.
    regularisation: ξ, the penalty on the update term. By default it is chosen likewise; 0 matches the readings exactly.
    windows: False for static PBDW, with one background space for all times.
    box: must be False.
    """

    name = "pbdw-rom"

    box: Literal[False] = False

    def forecast(self, state: PBDWState, system: StateSpace, interval: Interval, rng: Generator) -> PBDWState:
        background = system.advance(self.belief(state).mean[None], interval)[0]
        return replace(super().forecast(state, system, interval, rng), background=background)

    def figures(self, state: PBDWState) -> tuple[float, ...]:
        beta, _, _, *choices = state.figures
        return (beta, np.nan, np.nan, *choices)

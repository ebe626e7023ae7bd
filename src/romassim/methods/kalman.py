"""The Kalman filter and the extended Kalman filter."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from romassim.core.arrays import Array
from romassim.core.beliefs import Moments, Prior
from romassim.core.covariance import Covariance
from romassim.core.statespace import Interval, Reading, StateSpace
from romassim.methods import blue, checks
from romassim.methods.base import Method
from romassim.methods.inflation import inflated_covariance, inflated_root
from romassim.methods.noise import resisting
from romassim.methods.transform import root_of


@dataclass(frozen=True)
class Factored(Moments):
    """Moments whose covariance is rootᵀ root."""

    root: Array

    @classmethod
    def of(cls, mean: Array, root: Array) -> Factored:
        return cls(mean, root.T @ root, root)


def linearised_reading(
    mean: Array, P: Array, system: StateSpace, reading: Reading, outliers: float | None = None
) -> tuple[Array, Covariance, Array]:
    """H, R and the innovation at `mean`."""
    H = system.sensitivity(mean, reading)
    predicted = H.dot(mean) if system.fixed_observation is not None else system.predict(mean[None], reading)[0]
    innovation = reading.values - predicted
    if outliers is None:
        return H, reading.noise, innovation
    return H, resisting(reading.noise, innovation, np.vecdot(H @ P, H), outliers), innovation


def propagated(P: Array, F: Array, Q: Covariance | None) -> Array:
    """F P Fᵀ + Q."""
    P = F.dot(P).dot(F.T)
    if Q is not None:
        P += Q.matrix
    return P


@dataclass(frozen=True, kw_only=True)
class KalmanFilter(Method):
    """The Kalman filter (Kalman 1960). A model that is not linear is linearised at the mean.

        forecast   x ← F x,            P ← F P Fᵀ + Q
        analysis   x ← x + K (y − H x),  P ← (I − K H) P,   K = P Hᵀ (H P Hᵀ + R)⁻¹

    form: "joseph", "information" or "square-root", which carries a root of P and so keeps twice the range of
        variances. "auto" takes Joseph's form, or the information form when sensors outnumber unknowns.
    inflation: multiplies the standard deviations before each forecast.
    outliers: readings further off than this many standard deviations pull no more than one at that distance.
    """

    name: ClassVar[str] = "kf"
    form: str = "auto"
    inflation: float = 1.0
    outliers: float | None = None

    def __post_init__(self) -> None:
        checks.one_of(self, "form", ("auto", "joseph", "information", "square-root"))
        checks.positive(self, "inflation")
        checks.positive(self, "outliers", optional=True)

    def check(self, system: StateSpace) -> None:
        checks.fits_dense(self, system)

    def start(self, system: StateSpace, prior: Prior, rng: Generator) -> Moments:
        moments = prior.moments()
        return Factored.of(moments.mean, root_of(moments.covariance)) if self.form == "square-root" else moments

    def forecast(self, state: Moments, system: StateSpace, interval: Interval, rng: Generator) -> Moments:
        mean, F = system.linearise(state.mean, interval)
        Q = system.model_noise(interval, state.mean)
        if isinstance(state, Factored):
            root = inflated_root(state.root, self.inflation, system) @ F.T
            return Factored.of(mean, root if Q is None else np.linalg.qr(np.vstack([root, Q.root]), mode="r"))
        return Moments(mean, propagated(inflated_covariance(state.covariance, self.inflation, system), F, Q))

    def analyse(self, state: Moments, system: StateSpace, reading: Reading, rng: Generator) -> Moments:
        H, R, innovation = linearised_reading(state.mean, state.covariance, system, reading, self.outliers)
        if isinstance(state, Factored):
            increment, root = blue.root_update(state.root, H, R, reading.values, innovation)
            return Factored.of(state.mean + increment, root)
        increment, P = blue.update(state.covariance, H, R, reading.values, innovation, self.form)
        return Moments(state.mean + increment, P)


@dataclass(frozen=True, kw_only=True)
class EKF(KalmanFilter):
    """The extended Kalman filter: the mean goes through the model itself, and F and H are its Jacobians there.

    They are the system's own, or central differences. The settings are those of `KalmanFilter`.
    """

    name: ClassVar[str] = "ekf"

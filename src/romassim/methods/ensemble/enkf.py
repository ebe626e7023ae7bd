"""The stochastic ensemble Kalman filter."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.random import Generator
from scipy.linalg import lapack

from romassim.core.arrays import Array
from romassim.core.beliefs import average
from romassim.core.errors import InputError
from romassim.core.statespace import Reading, StateSpace
from romassim.methods import checks
from romassim.methods.ensemble.base import Departures, LocalFilter
from romassim.methods.ensemble.localisation import Taper
from romassim.methods.ensemble.sampling import protected, unrelated_draws
from romassim.methods.transform import STIFF, Transform


@dataclass(frozen=True, kw_only=True)
class EnKF(LocalFilter):
    """The ensemble Kalman filter with perturbed readings (Burgers, van Leeuwen and Evensen 1998).

        xᵢ ← xᵢ + K (y + εᵢ − H xᵢ),   K = Xᵀ Y (Yᵀ Y + I)⁻¹,   εᵢ ~ N(0, R)

    The εᵢ are centred, and uncorrelated with the parameters: chance correlations would shrink the parameters' variance.

    members: the size of the ensemble.
    inflation: multiplies the anomalies (members less their mean) at each analysis. "adaptive" learns the factor.
    inflate: whether inflation acts on the "analysis" or on the "forecast".
    additive: a variance, or variances (state,), added to the state at each forecast.
    rotate: mix the members by a random rotation after each analysis, which keeps their mean and covariance.
    outliers: a reading more than this many standard deviations off counts like one at that distance. Off by default.
    radius: tapers Xᵀ Y and Yᵀ Y over this length, in the unit of the positions. Off by default. Parameters have no
        position and keep the untapered gain.
    """

    name: ClassVar[str] = "enkf"

    def check(self, system: StateSpace) -> None:
        super().check(system)
        if self.localised and len(system.sensor_names) > checks.DENSE_LIMIT:
            raise InputError(f"enkf with a radius takes at most {checks.DENSE_LIMIT:,} sensors: use letkf or ensrf.")

    def update(self, forecast: Departures, system: StateSpace, reading: Reading, rng: Generator) -> tuple[Array, Array]:
        mean, X, Y, d, _ = forecast
        scale = math.sqrt(len(X) - 1)
        innovations = d + _perturbations(protected(X, system), len(d), rng) - scale * Y
        if self.radius is None:
            increments = _increments(innovations, Y, X)
        else:
            increments = _tapered_increments(innovations, Y, X, Taper.of(system, self.radius), reading)
            increments[:, system.state_size :] = _increments(innovations, Y, X[:, system.state_size :])
        shift = average(increments)
        increments -= shift
        return mean + shift, X + increments * (1 / scale)


def _perturbations(columns: Array, width: int, rng: Generator) -> Array:
    if columns.size:
        return unrelated_draws(columns, width, rng, exact=False)
    draws = rng.standard_normal((len(columns), width))
    return draws - average(draws)


def _increments(D: Array, Y: Array, X: Array) -> Array:
    """D (Yᵀ Y + I)⁻¹ Yᵀ X, solved among the sensors or among the members, whichever are fewer."""
    by_sensor = Y.shape[1] < Y.shape[0]
    C = Y.T @ Y if by_sensor else Y @ Y.T
    if C.trace() > STIFF:
        return Transform(Y).increments(D, X)
    C.ravel()[:: len(C) + 1] += 1
    # C⁻¹ = root rootᵀ
    root = lapack.dtrtri(lapack.dpotrf(C.T, lower=True, overwrite_a=True)[0], lower=True, overwrite_c=True)[0].T
    return D.dot(root).dot(Y.dot(root).T.dot(X)) if by_sensor else D.dot(Y.T).dot(root).dot(root.T).dot(X)


def _tapered_increments(D: Array, Y: Array, X: Array, taper: Taper, reading: Reading) -> Array:
    S = taper.among_sensors(reading) * (Y.T @ Y) + np.eye(Y.shape[1])
    solved = np.linalg.solve(S, D.T)  # not Cholesky: a taper that wraps round a periodic domain can be indefinite
    increments = np.zeros_like(X)
    for states, sensors, weights in taper.blocks(reading):
        covariance = weights * np.vecdot(Y.T[sensors], X.T[states, None])
        increments[:, states] = (covariance[:, None] @ solved[sensors])[:, 0].T
    return increments

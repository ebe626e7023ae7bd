"""The ensemble transform Kalman filter, and its finite-size form."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.random import Generator

from romassim.core.arrays import Array
from romassim.core.kernels.compiling import kernel
from romassim.core.statespace import Reading, StateSpace
from romassim.methods.ensemble.common import Departures, EnsembleFilter, InflatedEnsemble
from romassim.methods.fast_paths import c_array, keeps_steps
from romassim.methods.inflation import inflated_root
from romassim.methods.transform import STIFF, Transform


@cache
def load_kernel() -> Callable[..., Array] | None:
    """The compiled analysis, ready to run. The first call after an installation takes some seconds."""
    if fast := kernel("romassim.methods.ensemble.etkf_kernel", "etkf_members"):
        fast(np.eye(2), np.ones((1, 2)), np.eye(1), np.ones(1), STIFF)
    return fast


@dataclass(frozen=True)
class ETKF(EnsembleFilter):
    """The ensemble transform Kalman filter with the symmetric root (Hunt, Kostelich and Szunyogh 2007).

    With C = I + Y Yᵀ:   x ← x + Xᵀ C⁻¹ Y d,   X ← C^(-1/2) X.

    members: the size of the ensemble.
    inflation: multiplies the anomalies (members less their mean) at each analysis. "adaptive" learns the factor.
    inflate: whether inflation acts on the "analysis" or on the "forecast".
    additive: a variance, or variances (state,), added to the state at each forecast.
    rotate: mix the members by a random rotation after each analysis, which keeps their mean and covariance.
    outliers: a reading more than this many standard deviations off counts like one at that distance. Off by default.
    """

    name = "etkf"

    def check(self, system: StateSpace) -> None:
        super().check(system)
        if self.may_compile(system):
            load_kernel()

    def analyse(self, state: Any, system: StateSpace, reading: Reading, rng: Generator) -> Any:
        if self.may_compile(system) and len(reading.values) < self.members and (fast := load_kernel()):
            H, R = system.sensitivity(state.members[0], reading), reading.noise.matrix
            members = fast(*map(c_array, (state.members, H, R, reading.values)), STIFF)
            if len(members):
                return InflatedEnsemble(members, None, state.inflation)
        return super().analyse(state, system, reading, rng)

    def may_compile(self, system: StateSpace) -> bool:
        """Returns whether the compiled analysis gives what these settings ask for on `system`."""
        return system.compiled and self._has_plain_analysis and keeps_steps(type(self), ETKF)

    def update(self, forecast: Departures, system: StateSpace, reading: Reading, rng: Generator) -> tuple[Array, Array]:
        mean, X, Y, d, _ = forecast
        return Transform(Y).analysis(mean, X, d)


@dataclass(frozen=True)
class EnKFN(EnsembleFilter):
    """The finite-size filter (Bocquet, Raanes and Hannart 2015), which needs no tuned inflation.

    It allows for P being a sample of N members: an ETKF whose forecast covariance is β P, where β minimises

        dᵀ (I + β Yᵀ Y)⁻¹ d + (N − 1)(1 + 1/N) / β + (N + g) ln β,   g = max(N − n, 1).

    members: the size of the ensemble.
    inflation: multiplies the anomalies (members less their mean) at each analysis. "adaptive" learns the factor.
    inflate: whether inflation acts on the "analysis" or on the "forecast".
    additive: a variance, or variances (state,), added to the state at each forecast.
    rotate: mix the members by a random rotation after each analysis, which keeps their mean and covariance.
    outliers: a reading more than this many standard deviations off counts like one at that distance. Off by default.
    """

    name = "enkf-n"

    def update(self, forecast: Departures, system: StateSpace, reading: Reading, rng: Generator) -> tuple[Array, Array]:
        mean, X, Y, d, _ = forecast
        factor = math.sqrt(_likeliest_inflation(Transform(Y), d, *X.shape))
        return Transform(factor * Y).analysis(mean, inflated_root(X, factor, system), d)


def _likeliest_inflation(transform: Transform, d: Array, N: int, size: int) -> float:
    spectrum, energies = transform.spectrum, transform.energies(d)
    a, b = (N - 1) * (1 + 1 / N), N + max(N - size, 1)
    # The prior alone has its mode at a / b < 1. The less a reading tells, the nearer to 1 the mode is moved, or
    # a long run of weak readings would deflate the ensemble to nothing.
    unlearnt = 1 - np.sum(spectrum / (1 + spectrum)) / N
    shift = (a / b) ** (unlearnt / 2)
    a, b = a / shift, b * shift
    beta = 1.0
    for _ in range(100):  # the stationarity condition as a fixed point: b β = a + ‖weights‖²
        previous, beta = beta, (a + energies.dot((beta / (1 + beta * spectrum)) ** 2)) / b
        if abs(beta - previous) < 1e-6 * beta:
            break
    return beta

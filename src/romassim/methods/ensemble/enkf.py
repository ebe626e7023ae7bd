"""The stochastic ensemble Kalman filter."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.linalg import lapack

from romassim.core.arrays import Array
from romassim.core.beliefs import average
from romassim.core.errors import InputError
from romassim.core.kernels.compiling import kernel
from romassim.core.own_model.system import System, constant_matrices
from romassim.core.statespace import Interval, Reading, StateSpace
from romassim.methods import checks
from romassim.methods.blocks import FilteredBlock
from romassim.methods.ensemble.common import Departures, InflatedEnsemble, LocalFilter
from romassim.methods.ensemble.enkf_blocks import filtered_block
from romassim.methods.ensemble.localisation import Taper
from romassim.methods.ensemble.sampling import SPARE_DRAWS, protected, unrelated_draws, with_noise
from romassim.methods.fast_paths import c_array, keeps_steps
from romassim.methods.noise import whiten
from romassim.methods.transform import STIFF, Transform

# A smaller model's run is too short to repay loading the kernels, and a larger one's time goes to arithmetic.
_COMPILED_SIZES = range(10, 65)


def _kernel(name: str) -> Any:
    return kernel("romassim.methods.ensemble.enkf_kernel", name)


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

    name = "enkf"

    def check(self, system: StateSpace) -> None:
        super().check(system)
        if self.localised and len(system.sensor_names) > checks.DENSE_LIMIT:
            raise InputError(f"enkf with a radius takes at most {checks.DENSE_LIMIT:,} sensors: use letkf or ensrf.")
        if self._may_compile(system):  # now, since the first call after an installation takes some seconds
            _kernel("with_exact_noise")(np.eye(3, 1), np.ones((1, 1)), np.ones((1, 1)))
            _kernel("innovations_and_gain")(np.eye(3, 1), np.ones((1, 1)), np.ones(1), STIFF)

    def perturb(self, advanced: Array, start: Array, system: StateSpace, interval: Interval, rng: Generator) -> Array:
        if not self._may_compile(system) or self.additive is not None:
            return super().perturb(advanced, start, system, interval, rng)
        Q, free = system.model_noise(interval, average(start)), len(advanced) - system.size - 1
        if Q is None or not 0 < Q.rank <= free - SPARE_DRAWS:
            return with_noise(advanced, Q, system, rng)
        return _kernel("with_exact_noise")(c_array(advanced), rng.standard_normal((Q.rank, free)), c_array(Q.root))

    def analyse(self, state: Any, system: StateSpace, reading: Reading, rng: Generator) -> Any:
        if self._has_plain_analysis and self.radius is None and self._may_compile(system):
            members = _compiled_analysis(state.members, system, reading, rng)
            if members is not None:
                return InflatedEnsemble(members, None, state.inflation)
        return super().analyse(state, system, reading, rng)

    def random_block_filter(self, system: StateSpace) -> Callable[..., FilteredBlock | None] | None:
        # A run keeps a smaller ensemble's members in place of its moments.
        if not self._may_compile(system) or self.members <= 2 * system.size:
            return None
        matrices = constant_matrices(system)
        return None if matrices is None else partial(filtered_block, self, system, matrices.F)

    def _may_compile(self, system: StateSpace) -> bool:
        suits = isinstance(system, System) and system.size in _COMPILED_SIZES and self.members > system.size
        return suits and keeps_steps(type(self), EnKF) and _kernel("with_exact_noise") is not None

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


def _compiled_analysis(members: Array, system: StateSpace, reading: Reading, rng: Generator) -> Array | None:
    """The analysed members; None unless H is a matrix of fewer sensors than members, none of them nearly exact."""
    H, count = system.fixed_observation, len(reading.values)
    if not isinstance(H, np.ndarray) or count >= len(members) or (W := reading.noise.whitener) is None:
        return None
    H = H if reading.sensors is None else H[reading.sensors]
    H, y = c_array(whiten(H.T, W).T), whiten(reading.values, W)
    innovations, gain = _kernel("innovations_and_gain")(c_array(members), H, y, STIFF)
    if not len(gain):
        return None
    columns = protected(members, system)
    innovations += _perturbations(columns - average(columns) if columns.size else columns, count, rng)
    return members + innovations.dot(gain)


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

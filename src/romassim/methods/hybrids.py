"""Filters on the reduced model, with PBDW's update term taking up what that model cannot explain."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from romassim.core.arrays import Array
from romassim.core.beliefs import Belief, Ensemble, Moments, Prior
from romassim.core.statespace import Interval, Reading, StateSpace
from romassim.methods import checks
from romassim.methods.base import Method
from romassim.methods.etkf import ETKF
from romassim.methods.pbdw import check_recovery, sensors_of
from romassim.methods.second_order import predicted_together

# How large the update term may be, as a share of how much the field varies over the prior.
_DISTRUST = np.array([0.0, 0.003, 0.03, 0.3])
# Each filter's first odds, and the least that it is ever given, so that the verdict can change.
_FIRST_ODDS = np.log([1, 0.01, 0.01, 0.01])
_LEAST_ODDS = -30.0


@dataclass(frozen=True)
class Bank:
    """One Kalman filter for each level of distrust, on the vector [the system's own, the update term δ]."""

    means: Array
    covariances: Array
    odds: Array  # logarithms; the largest is 0
    state_size: int

    @property
    def weights(self) -> Array:
        return np.exp(self.odds) / np.exp(self.odds).sum()

    @cached_property
    def mixture(self) -> Moments:
        """The moments of state + δ over all the filters."""
        size = self.means.shape[1] - self.state_size
        add = np.hstack([np.eye(size), np.eye(size, self.state_size)])
        mean = self.weights @ self.means
        spread = (self.means - mean) * np.sqrt(self.weights)[:, None]
        return Moments(add @ mean, add @ (np.tensordot(self.weights, self.covariances, 1) + spread.T @ spread) @ add.T)


@dataclass(frozen=True, kw_only=True)
class PBDWKalman(Method):
    """The main hybrid: a Kalman filter carries the reduced coordinates, the parameters and an update term δ.

    The field is the reduced model's plus δ, which lives in PBDW's extended basis. A priori δ is the steady response to
    a random heat source, and it forgets over `memory` (by default the training time). How large it may be is not known,
    so filters that assume different sizes, from none upwards, run side by side and are weighted by the likelihood of
    their innovations. Each uses every reading once.
    """

    name: ClassVar[str] = "pbdw-kf"
    space = "extended"
    figure_names = ("model_trust", "update_size")
    memory: float | None = None

    def __post_init__(self) -> None:
        checks.positive(self, "memory", optional=True)

    def check(self, system: StateSpace) -> None:
        check_recovery(self, system)

    def start(self, system: StateSpace, prior: Prior, rng: Generator) -> Bank:
        moments, extra, count = prior.moments(), system.state_size, len(_DISTRUST)
        covariances = np.tile(np.pad(moments.covariance, (0, extra)), (count, 1, 1))
        if system.steady:
            covariances[:, -extra:, -extra:] = _update_covariances(system)
        return Bank(np.tile(np.pad(moments.mean, (0, extra)), (count, 1)), covariances, _FIRST_ODDS, extra)

    def forecast(self, state: Bank, system: StateSpace, interval: Interval, rng: Generator) -> Bank:
        assert system.recovery is not None
        size, memory = system.size, self.memory or system.recovery.duration or np.inf
        own, F, Q = predicted_together(state.means[:, :size], state.covariances[:, :size, :size], system, interval)
        kept = np.exp(-(interval.end - interval.start) / memory)
        P = state.covariances.copy()
        P[:, :size], P[:, size:] = F @ P[:, :size], kept * P[:, size:]
        P[:, :, :size], P[:, :, size:] = P[:, :, :size] @ F.mT, kept * P[:, :, size:]
        P[:, :size, :size] += Q
        P[:, size:, size:] += (1 - kept**2) * _update_covariances(system)
        return Bank(np.hstack([own, kept * state.means[:, size:]]), P, state.odds, state.state_size)

    def analyse(self, state: Bank, system: StateSpace, reading: Reading, rng: Generator) -> Bank:
        H = system.sensitivity(state.means[0, : system.size], reading)
        H = np.hstack([H, H[:, : system.state_size]])
        P, innovations = state.covariances, reading.values - state.means @ H.T
        HP = H @ P
        S = HP @ H.T + reading.noise.matrix
        R = reading.noise.matrix + np.diag(1e-12 * S[-1].diagonal() + (1e-10 * reading.values) ** 2 + 1e-100)
        S += R - reading.noise.matrix
        solved = np.linalg.solve(S, np.concatenate([HP, innovations[..., None]], axis=2))
        K = solved[..., :-1].mT
        rest = np.eye(len(H.T)) - K @ H
        P = rest @ P @ rest.mT + K @ R @ K.mT
        odds = state.odds - (np.vecdot(innovations, solved[..., -1]) + np.linalg.slogdet(S)[1]) / 2
        means = state.means + (K @ innovations[..., None])[..., 0]
        return Bank(means, (P + P.mT) / 2, np.maximum(odds - odds.max(), _LEAST_ODDS), state.state_size)

    def belief(self, state: Bank) -> Belief:
        return state.mixture

    def figures(self, state: Bank) -> tuple[float, ...]:
        return state.weights[0], state.weights @ _DISTRUST


def _update_covariances(system: StateSpace) -> Array:
    """δ's covariance at each level. In an energy-orthonormal basis, the response to white noise has the mass matrix
    as its covariance."""
    if "update" not in system.memo:
        recovery = system.recovery
        assert recovery is not None
        shape = recovery.mass * np.outer(recovery.free, recovery.free)
        shape *= recovery.variation**2 / np.sum(recovery.mass * shape)
        system.memo["update"] = _DISTRUST[:, None, None] ** 2 * shape
    return system.memo["update"]


@dataclass(frozen=True)
class Corrected:
    inner: Ensemble
    corrected: Ensemble | None = None


@dataclass(frozen=True)
class PBDWEnKF(Method):
    """A reduced ensemble filter whose members each get the smallest correction that matches their perturbed reading.

    The correction is X⁻¹ Lᵀ A⁻¹ (y + εᵢ − H xᵢ), smallest in the energy norm. It goes into the field and not into the
    next forecast, so the reading is not counted twice.
    """

    name: ClassVar[str] = "pbdw-enkf"
    space = "extended"
    members: int = 64
    inflation: float = 1.0

    def __post_init__(self) -> None:
        self._filter  # noqa: B018  (checks the settings)

    @cached_property
    def _filter(self) -> ETKF:
        return ETKF(self.members, self.inflation)

    def check(self, system: StateSpace) -> None:
        check_recovery(self, system)

    def start(self, system: StateSpace, prior: Prior, rng: Generator) -> Corrected:
        return Corrected(self._filter.start(system, prior, rng))

    def forecast(self, state: Corrected, system: StateSpace, interval: Interval, rng: Generator) -> Corrected:
        return Corrected(self._filter.forecast(state.inner, system, interval, rng))

    def analyse(self, state: Corrected, system: StateSpace, reading: Reading, rng: Generator) -> Corrected:
        assert system.recovery is not None
        inner = self._filter.analyse(state.inner, system, reading, rng)
        noise = rng.standard_normal((self.members, len(reading.values))) * np.sqrt(
            system.recovery.noise[sensors_of(reading)]
        )
        misfit = reading.values + noise - noise.mean(axis=0) - system.predict(inner.members, reading)
        representers = system.sensitivity(inner.mean, reading)[:, : system.state_size] * system.recovery.free
        members = inner.members.copy()
        members[:, : system.state_size] += np.linalg.lstsq(representers, misfit.T, rcond=1e-10)[0].T
        return Corrected(inner, Ensemble(members))

    def belief(self, state: Corrected) -> Belief:
        return state.corrected or state.inner

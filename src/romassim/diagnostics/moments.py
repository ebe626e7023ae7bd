"""Reduce a batch of beliefs to the numbers that a run records.

Every array has the cycle as its first axis. No operation mixes cycles, so the figures do not depend on the batching.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import lapack

from romassim.core.arrays import Array
from romassim.core.beliefs import Belief, Ensemble, Moments
from romassim.core.covariance import Covariance
from romassim.core.statespace import StateSpace
from romassim.methods.blocks import MomentSeries
from romassim.methods.kalman.roots import FactoredMoments

_MANY_SENSORS = 256
_JITTER = 1e-12  # keeps the innovations' correlation invertible for exact, duplicate sensors
_ROOT_JITTER = 1e-11


def batch_moments(
    system: StateSpace, beliefs: Sequence[Belief], times: Sequence[float], as_read: bool = False
) -> "BatchMoments":
    """The sensors' moments are of their signals. `as_read`, they include the part of their noise that is expected."""
    system = system if as_read else system.without_expected_noise
    if condenses(system, beliefs[0]):
        beliefs = [moments_of(belief) for belief in beliefs]
    if isinstance(beliefs[0], Ensemble):
        return _OfEnsembles(system, beliefs, times)
    summary = _OfGaussians(system, _series(beliefs, times))
    for k, belief in enumerate(beliefs):
        if isinstance(belief, FactoredMoments):  # under a wide prior, H P Hᵀ would be lost in rounding
            H = system.observation_matrix(belief.mean, times[k])
            summary.sensor_variance[k] = np.square(belief.root @ H.T).sum(axis=0)
    return summary


def series_moments(system: StateSpace, series: MomentSeries) -> "BatchMoments":
    return _OfGaussians(system.without_expected_noise, series)


def stacked_noise(noises: Sequence[Covariance]) -> Array:
    """(cycles, sensors, sensors), or (cycles, sensors) if all are diagonal; with a single cycle if they share it."""
    if all(R.form == "diagonal" for R in noises):
        return _stack([R.values for R in noises])
    return _stack([R.matrix for R in noises])


def _series(beliefs: Sequence[Any], times: Sequence[float]) -> MomentSeries:
    means, covariances = np.array([each.mean for each in beliefs]), np.array([each.covariance for each in beliefs])
    return MomentSeries(np.array(times), means, covariances)


def condenses(system: StateSpace, belief: Belief) -> bool:
    """Whether it is an ensemble whose two moments are fewer numbers, and give the same figures."""
    many = isinstance(belief, Ensemble) and len(belief.members) > 2 * system.size
    return many and isinstance(system.fixed_observation, np.ndarray)


def moments_of(ensemble: Any) -> Moments:
    mean, count = ensemble.mean, len(ensemble.members)
    X = ensemble.members - mean
    share = 1 / (count - 1) if ensemble.weights is None else ensemble.weights[:, None] * (count / (count - 1))
    return Moments(mean, (share * X).T.dot(X))


class BatchMoments:
    mean: Array
    variance: Array
    sensor_mean: Array
    sensor_variance: Array

    def covariance(self, part: slice, cycles: Array | slice = slice(None)) -> Array:
        """The covariance of some components of the state vector."""
        raise NotImplementedError

    def cross_covariance(self, part: slice) -> Array:
        """The covariance of those components with the sensors."""
        raise NotImplementedError

    @property
    def sensor_covariance(self) -> Array:
        raise NotImplementedError

    def root(self) -> Array:
        """Rows S with SᵀS the vector's covariance, (cycles, rows, size)."""
        raise NotImplementedError

    def nis(self, innovation: Array, scale: Array, noise: Array) -> Array:
        """dᵀ S⁻¹ d, from innovations times `scale`, which is 1/√Sᵢᵢ for the sensors in use and 0 for the others.

        `noise` is as from `stacked_noise`.
        """
        correlation = self.sensor_covariance + (noise if noise.ndim == 3 else noise[:, None] * np.eye(noise.shape[1]))
        correlation *= scale[:, :, None]
        correlation *= scale[:, None, :]
        np.einsum("kii->ki", correlation)[...] = 1 + _JITTER
        return _inverse_form(correlation, innovation)


class _OfGaussians(BatchMoments):
    def __init__(self, system: StateSpace, series: MomentSeries) -> None:
        self.mean, self._P, times = series.means, series.covariances, series.times.tolist()
        self.variance = np.maximum(np.einsum("kii->ki", self._P), 0)
        self.sensor_mean = _observe(system, self.mean[:, None], times)[:, 0]
        if system.fixed_observation is None:
            self._H = np.array([system.observation_matrix(*pair) for pair in zip(self.mean, times, strict=True)])
        else:
            self._H = np.ascontiguousarray(system.observation_matrix(self.mean[0], times[0]))[None]
        self._HP = self._H @ self._P
        self.sensor_variance = np.maximum(np.vecdot(self._HP, self._H), 0)

    def covariance(self, part: slice, cycles: Array | slice = slice(None)) -> Array:
        return self._P[cycles, part, part].copy()

    def cross_covariance(self, part: slice) -> Array:
        return self._HP[:, :, part].mT

    def root(self) -> Array:
        std = np.sqrt(self.variance)
        inverse = np.divide(1, std, out=np.zeros_like(std), where=std > 0)
        correlations = self._P * inverse[:, None] * inverse[..., None]
        np.einsum("kii->ki", correlations)[...] = 1 + _ROOT_JITTER
        roots = np.empty_like(correlations)
        for k, correlation in enumerate(correlations):
            roots[k], failed = lapack.dpotrf(correlation)
            if failed:  # rounding has left it indefinite
                variances, directions = np.linalg.eigh(np.nan_to_num(correlation))
                roots[k] = (directions * np.sqrt(np.maximum(variances, 0))).T
        return roots * std[:, None]

    @cached_property
    def sensor_covariance(self) -> Array:
        return self._HP @ np.ascontiguousarray(self._H.mT)

    def nis(self, innovation: Array, scale: Array, noise: Array) -> Array:
        if not _has_many_sensors(len(scale.T), max(self._P.shape[1], _MANY_SENSORS), noise):
            return super().nis(innovation, scale, noise)
        variances, directions = np.linalg.eigh(self._P)
        roots = (directions * np.sqrt(np.maximum(variances, 0))[:, None]).mT
        return _woodbury_nis(roots @ self._H.mT, innovation, scale, noise)


class _OfEnsembles(BatchMoments):
    def __init__(self, system: StateSpace, beliefs: Sequence[Any], times: Sequence[float]) -> None:
        members = np.array([belief.members for belief in beliefs])
        count = members.shape[1]
        equal = np.full(count, 1 / count)
        self._weights = _stack([equal if b.weights is None else b.weights for b in beliefs])[:, None]
        self._equal = all(belief.weights is None for belief in beliefs)
        self._share = self._weights * (count / (count - 1))
        self.sensor_mean, self._Y, self.sensor_variance = self._centre(_observe(system, members, times))
        self.mean, self._X, self.variance = self._centre(members)

    def _centre(self, members: Array) -> tuple[Array, Array, Array]:
        """The mean, anomalies and variance. It overwrites `members`, since allocating would cost more than the sums."""
        mean = self._weights @ members
        members -= mean
        if self._equal:
            return mean[:, 0], members, np.einsum("kij,kij->kj", members, members) * self._share[0, 0, 0]
        return mean[:, 0], members, (self._share @ np.square(members))[:, 0]

    def covariance(self, part: slice, cycles: Array | slice = slice(None)) -> Array:
        X = self._X[cycles, :, part]
        share = np.broadcast_to(self._share.mT, (*self._X.shape[:2], 1))[cycles]
        return (share * X).mT @ X

    def cross_covariance(self, part: slice) -> Array:
        return (self._share.mT * self._X[:, :, part]).mT @ self._Y

    def root(self) -> Array:
        return np.sqrt(self._share.mT) * self._X

    @cached_property
    def sensor_covariance(self) -> Array:
        return (self._share.mT * self._Y).mT @ self._Y

    def nis(self, innovation: Array, scale: Array, noise: Array) -> Array:
        members, sensors = self._Y.shape[1:]
        if not _has_many_sensors(sensors, members, noise):
            return super().nis(innovation, scale, noise)
        return _woodbury_nis(self._Y * np.sqrt(self._share.mT), innovation, scale, noise)


def _has_many_sensors(sensors: int, rank: int, noise: Array) -> bool:
    return sensors > rank and noise.ndim == 2


def _woodbury_nis(roots: Array, innovation: Array, scale: Array, noise: Array) -> Array:
    """From roots of the predicted readings' covariance, with no matrix larger than their number."""
    whiten = 1 / np.sqrt(np.maximum(noise * scale**2, _JITTER))
    Y, d = roots * (scale * whiten)[:, None], innovation * whiten
    return np.vecdot(d, d) - _inverse_form(Y @ Y.mT + np.eye(Y.shape[1]), (Y @ d[..., None])[..., 0])


def _observe(system: StateSpace, members: Array, times: Sequence[float]) -> Array:
    if isinstance(H := system.fixed_observation, np.ndarray):
        return members @ np.ascontiguousarray(H.T)
    return np.array([system.observe(rows, time) for rows, time in zip(members, times, strict=True)])


def _stack(arrays: list[Array]) -> Array:
    """One array a cycle, or a single one to broadcast when every cycle shares it."""
    return arrays[0][None] if all(array is arrays[0] for array in arrays) else np.array(arrays)


def _inverse_form(matrices: Array, vectors: Array) -> Array:
    """vᵀ A⁻¹ v. Past 16 rows, a Cholesky factor a cycle is quicker than NumPy's batched LU."""
    if vectors.shape[1] <= 16:
        return np.vecdot(vectors, np.linalg.solve(matrices, vectors[..., None])[..., 0])
    solved = np.empty_like(vectors)
    for k, (matrix, vector) in enumerate(zip(matrices, vectors, strict=True)):
        _, solution, failed = lapack.dposv(matrix.T, vector, lower=True)
        solved[k] = np.linalg.solve(matrix, vector) if failed else solution
    return np.vecdot(vectors, solved)

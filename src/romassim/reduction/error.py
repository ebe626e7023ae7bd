"""The reduced model's own error: measured on validation runs, and handed to the estimators as extra noise."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from romassim.core.arrays import Array, Sparse
from romassim.models.terms import Conditions
from romassim.reduction.pod import weigh
from romassim.reduction.products import Products
from romassim.reduction.snapshots import Trajectory


@dataclass(frozen=True, eq=False)
class ReductionError:
    """The error is taken to grow with the state's amplitude, its energy norm about the best uniform field.

    So figures measured on made-up inputs carry over to real ones of any size.
    """

    amplitude_rows: Array  # the amplitude is ‖state @ amplitude_rows‖
    sensor_covariance: Array  # for an amplitude of 1, as is the next
    field_std: Array
    correlation_time: float

    def amplitude(self, states: Array) -> Array:
        projected = (states[..., None, : len(self.amplitude_rows)] @ self.amplitude_rows)[..., 0, :]
        return np.sqrt(np.vecdot(projected, projected))

    def persistence(self, interval: float) -> float:
        """How many readings share one error. White noise with this many times its covariance has at least as much
        power at every frequency, so treating it as such cannot understate its effect."""
        return max(self.correlation_time / interval, 1.0)

    @classmethod
    def measure(
        cls, runs: Iterable[tuple[Trajectory, Array]], amplitude_rows: Array, rows: Sparse, dt: float
    ) -> ReductionError:
        """From each run's error and reduced states. `rows` are the sensors' functionals."""
        sensors, field_variance, count = [], np.zeros(rows.shape[1]), 0
        for error, states in runs:
            scale = np.linalg.norm(states @ amplitude_rows) or np.inf
            sensors.append(error.coefficients @ (rows @ error.modes.T).T / scale)
            field_variance += np.square(error.condensed() / scale).sum(axis=0)
            count += 1
        covariance = sum(errors.T @ errors for errors in sensors) / count
        # Few runs miss some of the error's directions: shrink towards the diagonal, by one run's worth.
        covariance = covariance + np.diag(np.diag(covariance)) / count
        return cls(amplitude_rows, covariance, np.sqrt(field_variance / count), dt * _persistence(sensors))


def _persistence(runs: list[Array]) -> float:
    """Σ |autocorrelation| over all lags, pooled over runs and sensors, in steps."""
    length = max(map(len, runs))
    power = sum((np.abs(np.fft.rfft(errors, 2 * length, axis=0)) ** 2).sum(axis=1) for errors in runs)
    covariance = np.fft.irfft(power, 2 * length)[:length]
    return float(2 * np.abs(covariance).sum() / covariance[0] - 1) if covariance[0] > 0 else 1.0


def amplitude_rows(basis: Array, energy: Sparse, level_is_exact: bool) -> Array:
    uniform = np.ones(basis.shape[1])
    if level_is_exact and (stored := uniform @ (energy @ uniform)) > 1e-13 * energy.diagonal().sum():
        basis = basis - (basis @ (energy @ uniform) / stored)[:, None]
    values, vectors = np.linalg.eigh(weigh(basis, energy) @ basis.T)
    return vectors * np.sqrt(np.where(values > 1e-14 * values[-1], values, 0))


def energy_error(products: Products, error: Trajectory, conditions: Conditions) -> Array:
    """At every time, the error in the norm that `ErrorBound` bounds. Terms that are not separable count at their
    reference values."""
    model, theta = products.model, products.model.stepping.implicitness
    middle = theta * error.coefficients[1:] + (1 - theta) * error.coefficients[:-1]

    def squares(role: str, coefficients: Array, fallback: Sparse) -> Array:
        terms = [term for term in model.terms if term.role == role]
        if any(term.points is not None for term in terms):
            return _squares(coefficients, error.modes, [fallback])[0]
        scope, count = conditions.scope(slice(None)), len(conditions.times)
        weights = np.array([np.broadcast_to(term.evaluate(scope), (count, 1, 1))[:, 0, 0] for term in terms])
        weights = weights if role == "mass" else theta * weights[:, 1:] + (1 - theta) * weights[:, :-1]
        return (weights * _squares(coefficients, error.modes, [term.part for term in terms])).sum(axis=0)

    dissipated = np.r_[0, np.cumsum(squares("stiffness", middle, products.energy))]
    if not model.stepping.steady:
        dissipated = conditions.duration * dissipated + squares("mass", error.coefficients, products.mass)
    return np.sqrt(np.maximum(dissipated, 0))


def _squares(coefficients: Array, modes: Array, matrices: list[Sparse]) -> Array:
    """eᵀ A e for every matrix and time. The error is formed first, because its two halves nearly cancel."""
    mixes, triangle = np.linalg.qr(coefficients)
    rows = triangle @ modes
    return np.array([np.vecdot(mixes @ (weigh(rows, matrix) @ rows.T), mixes) for matrix in matrices])

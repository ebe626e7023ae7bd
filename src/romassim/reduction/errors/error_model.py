"""The reduced model's own error: measured on validation runs, and handed to the estimators as extra noise.

They get R + max(c τ / Δt, 1) s² C, with C the error's covariance at the sensors, τ its correlation time and s its
scale. White noise that is τ / Δt times as large has at least the real error's power at every frequency, so c = 1 is
safe but wide. The calibration c makes the formula predict how far each validation run's error moves a least-squares
fit. The error is counted as white but is slow, so where it dominates, NIS lies below the number of sensors.

In a steady problem every row has the same error, so k rows together hold only the information (s² C + R/k)⁻¹.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from romassim.core.arrays import Array, Sparse
from romassim.reduction.bases.pod import weigh

MANY_SENSORS = 512  # with more, an error's covariance at the sensors is kept as a diagonal
_CALIBRATION_LIMITS = (0.1, 10.0)
_CALIBRATION_RUNS = 8  # with fewer validation runs, the growth is not fitted, nor as a rule the calibration


@dataclass(frozen=True, eq=False)
class StartError:
    """At time 0 the error is that of projecting the initial state, which may jump at a boundary. One step later,
    conduction has smoothed most of it away."""

    sensor_covariance: Array
    field_std: Array
    amplitude: float  # up to which the figures hold; beyond it they grow in proportion

    def scale(self, amplitude: Array) -> Array:
        return np.maximum(amplitude / self.amplitude, 1) if self.amplitude else np.ones_like(amplitude)


@dataclass(frozen=True, eq=False)
class ReductionError:
    """The error is a fixed random pattern times a scale. docs/explanation/uncertainty.md gives the reasons.

    The scale is the state's amplitude, so that figures measured on made-up inputs carry over to real ones of any size,
    times exp(`growth` ‖z-scores‖²), since a basis is best where the prior is densest.
    """

    amplitude_rows: Array  # the amplitude is ‖state @ amplitude_rows‖, the energy norm about the best uniform field
    growth: float
    reach: float  # the largest ‖z-scores‖² for which the growth is trusted
    sensor_covariance: Array  # at a scale of 1, as is `field_std`; only its diagonal for many sensors
    field_std: Array
    correlation_time: float  # 0 for a steady problem
    start: StartError
    calibration: float = 1.0
    sharing: float = 1.0  # how many of many sensors share one error. Each counts it so many times
    shortest_interval: float = 0.0  # in an uneven log, rows that are closer are too few to share an error more widely

    @property
    def sensor_variance(self) -> Array:
        return self.sensor_covariance if self.sensor_covariance.ndim == 1 else self.sensor_covariance.diagonal()

    def amplitude(self, states: Array) -> Array:
        projected = (states[..., None, : len(self.amplitude_rows)] @ self.amplitude_rows)[..., 0, :]
        return np.sqrt(np.vecdot(projected, projected))

    def scale(self, states: Array, z_scores: Array) -> Array:
        return self.amplitude(states) * np.exp(self.growth * np.minimum(np.vecdot(z_scores, z_scores), self.reach))

    def persistence(self, interval: Any) -> Any:
        """How many readings share one error. Estimators take it as white noise with that many times its covariance."""
        interval = np.maximum(interval, self.shortest_interval)
        return np.maximum(self.calibration * (self.correlation_time / interval if self.correlation_time else 1), 1.0)


@dataclass(frozen=True)
class ValidationRun:
    """One validation run, from its first step on."""

    z_scores: Array
    states: Array  # reduced
    sensor_errors: Array  # (times, sensors)
    field_variance: Array  # at each node, the mean over time
    field_errors: Array  # at the sampled times and nodes
    mean_square: float  # of the error, over the body
    sensitivities: Array  # of the readings to the z-scores, (times, parameters, sensors); may have no parameters


@dataclass(frozen=True)
class Sampling:
    """When and where the validation runs were looked at."""

    dt: float
    stride: int  # of the times of the sensitivities
    times: Array  # the indices of the field errors' times
    nodes: Array  # and of their nodes
    fewest_runs: int = _CALIBRATION_RUNS  # from which the calibration is fitted


def fit_error(
    runs: Sequence[ValidationRun], sampling: Sampling, rows: Array, noise: Array, used: Array, start: StartError
) -> ReductionError:
    """Fit the error model to validation runs.

    `noise` holds the sensors' variances, and `used` indexes the assimilated sensors.
    """
    z_squared = np.array([run.z_scores @ run.z_scores for run in runs])
    amplitudes = np.array([np.square(run.states @ rows).sum(axis=1).mean() for run in runs])
    ratios = np.array([run.mean_square for run in runs]) / np.where(amplitudes > 0, amplitudes, np.inf)
    growth = 0.0
    if len(runs) >= _CALIBRATION_RUNS and np.ptp(z_squared) > 0 and ratios.all():
        growth = max(float(np.polyfit(z_squared, np.log(ratios) / 2, 1)[0]), 0.0)
    squares = np.where(amplitudes > 0, amplitudes * np.exp(2 * growth * z_squared), np.inf)

    patterns = [run.sensor_errors / np.sqrt(square) for run, square in zip(runs, squares, strict=True)]
    moments = np.array([_second_moment(pattern) for pattern in patterns])
    field_std = np.sqrt(sum(run.field_variance / square for run, square in zip(runs, squares, strict=True)) / len(runs))
    dt, reach = sampling.dt, 1.25 * z_squared.max()
    error = ReductionError(rows, growth, reach, _pooled(moments), field_std, dt * _correlation_steps(patterns), start)
    error = replace(error, field_std=field_std * _band_factor(error, runs, sampling))
    if moments.ndim == 2:
        return replace(error, sharing=_sharing(patterns, error.sensor_variance))
    if len(runs) < sampling.fewest_runs or not runs[0].sensitivities.size or not moments[:, used, used].any():
        return error
    for _ in range(3):
        pairs = ((run, _pooled(np.delete(moments, k, axis=0))) for k, run in enumerate(runs) if run.sensitivities.size)
        ratio = np.mean([_shift_ratio(error, run, C, sampling, noise, used) for run, C in pairs])
        steps = error.correlation_time / dt if dt else 1
        error = replace(error, calibration=float(np.clip(error.persistence(dt) * ratio / steps, *_CALIBRATION_LIMITS)))
    return error


def fit_start(errors: Array, states: Array, rows: Array, sensors: Sparse) -> StartError:
    """Fit the error at time 0 to the runs' initial errors (runs, nodes) and reduced initial states (runs, size)."""
    seen = errors @ sensors.T
    amplitude = np.sqrt(np.square(states @ rows).sum(axis=1).mean())
    field_std = np.sqrt(np.square(errors).mean(axis=0))
    return StartError(_pooled(np.array([_second_moment(row[None]) for row in seen])), field_std, float(amplitude))


def _band_factor(error: ReductionError, runs: Sequence[ValidationRun], sampling: Sampling) -> float:
    """The errors are not normal, so their root mean square is raised until the 95% band holds 95% of them."""
    scales = np.array([error.scale(run.states[sampling.times], run.z_scores) for run in runs])
    std = scales[..., None] * error.field_std[sampling.nodes]
    judged = std > 1e-9 * std.max()
    if not judged.any():
        return 1.0
    ratios = np.abs([run.field_errors for run in runs])[judged] / std[judged]
    # The runs that set the pattern fit it better than a new one will.
    return max(float(np.quantile(ratios, 0.95)) / 1.96 * (1 + 1 / len(runs)), 1.0)


def _pooled(moments: Array) -> Array:
    """The runs' mean second moment. Few runs miss some directions, so 1 / runs of its diagonal is added."""
    mean = moments.mean(axis=0)
    return mean + (mean if mean.ndim == 1 else np.diag(mean.diagonal())) / len(moments)


def _second_moment(rows: Array) -> Array:
    return np.square(rows).mean(axis=0) if rows.shape[1] > MANY_SENSORS else rows.T @ rows / len(rows)


def _sharing(patterns: list[Array], variance: Array) -> float:
    """tr(C²) / tr(C) for the sensors' correlation matrix C. Products of different runs give it without bias."""
    rows = np.array([pattern[:: len(pattern) // 8 + 1] for pattern in patterns]) / np.sqrt(variance + 1e-300)
    squares = np.square(np.tensordot(rows, rows, (2, 2))).mean(axis=(1, 3))
    pairs = squares[~np.eye(len(rows), dtype=bool)] if len(rows) > 1 else squares
    return max(float(pairs.mean()) / len(variance), 1.0)


def _shift_ratio(error: ReductionError, run: ValidationRun, C: Array, at: Sampling, noise: Array, used: Array) -> float:
    """How much more this run's error shifts a least-squares fit of the z-scores than the error model predicts.

    It is the squared shift over the shift's variance if the error were white noise, as estimators assume. The
    covariance `C` comes from the other runs.
    """
    stride = at.stride
    J, misses = run.sensitivities[..., used], run.sensor_errors[::stride, used]
    scales = error.scale(run.states[::stride], run.z_scores)
    white = error.persistence(at.dt) * scales[:, None, None] ** 2 * C[np.ix_(used, used)]
    floor = 1e-9 * np.einsum("kii->k", white).max() + 1e-200
    weighted = np.linalg.solve(white + np.diag(noise[used] + floor), J.mT).mT
    P = np.linalg.inv(stride * (weighted @ J.mT).sum(axis=0) + np.eye(J.shape[1]))
    shift = P @ (stride * (weighted @ misses[..., None]).sum(axis=0)[:, 0])
    variance = (P @ (stride * (weighted @ white @ weighted.mT).sum(axis=0)) @ P).diagonal()
    return float(np.mean(shift**2 / np.maximum(variance, 1e-300)))


def _correlation_steps(runs: list[Array]) -> float:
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

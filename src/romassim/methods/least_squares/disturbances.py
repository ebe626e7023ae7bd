"""The model's own noise in a whole-record fit: uncertain inputs, `model_noise`, drift, or a System's Q.

That noise moves the state away from the noise-free trajectory, and so correlates the residuals in time. A Kalman filter
of the departure, linearised about one trajectory, turns them back into independent innovations.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from romassim.core.arrays import Array
from romassim.core.intervals import Interval, Record
from romassim.core.statespace import StateSpace
from romassim.methods.kalman.filter import propagated

_STRETCHES = 128  # of a long record's path, and of its time, that each share a Jacobian
_FADED = 1e-10  # a departure whose variance has fallen to this share of its peak is dropped


@dataclass(frozen=True)
class Disturbance:
    """The filter at one row. H and `precision` have zeros for the sensors without a reading."""

    F: Array
    forecast_covariance: Array
    H: Array
    precision: Array  # of the innovations

    @property
    def gain(self) -> Array:
        return self.forecast_covariance @ self.H.T @ self.precision

    @property
    def analysis_covariance(self) -> Array:
        P = self.forecast_covariance - self.gain @ self.H @ self.forecast_covariance
        return (P + P.T) / 2


def disturbances(system: StateSpace, record: Record, means: Array, noises: Iterable[Array]) -> dict[int, Disturbance]:
    """The filter at each row in which the state may have departed.

    `means` is the trajectory, from the prior's time on, and `noises` gives each row's R.
    """
    found: dict[int, Disturbance] = {}
    P, peak, jacobian = None, 0.0, _jacobians(system, record, means)
    for row, R in enumerate(noises):
        interval = record.interval(row)
        Q = system.model_noise(interval, means[row]) if system.moves_in(interval) else None
        if P is None and Q is None:
            continue
        F = np.zeros((system.size, system.size)) if P is None else jacobian(row, interval)
        forecast = propagated(F if P is None else P, F, Q)
        used = ~np.isnan(record.values[row])
        H = system.observation_matrix(means[row + 1], interval.end) * used[:, None]
        found[row] = Disturbance(F, forecast, H, np.linalg.inv(H @ forecast @ H.T + R) * used)
        P, peak = found[row].analysis_covariance, max(peak, np.trace(forecast))
        if np.trace(P) <= _FADED * peak:
            P, peak = None, 0.0
    return found


def _jacobians(system: StateSpace, record: Record, means: Array) -> Callable[[int, Interval], Array]:
    """The residuals come from the model itself, so a Jacobian that is a little off only changes their weights."""
    moves = np.cumsum(np.linalg.norm(np.diff(means[:, : system.state_size], axis=0), axis=1))
    stretches, known = (_STRETCHES * moves / (moves[-1] or 1)).astype(int), dict[Any, Array]()

    def jacobian(row: int, interval: Interval) -> Array:
        key: Any = row
        if system.costly and len(record) > 2 * _STRETCHES:
            carry = b"" if interval.drive is None else interval.drive.carry.tobytes()
            key = stretches[row], _STRETCHES * row // len(record), f"{interval.end - interval.start:.2e}", carry
        if key not in known:
            known[key] = system.linearise(means[row], interval)[1]
        return known[key]

    return jacobian


def filtered(
    steps: dict[int, Disturbance], rows: range, misses: Array, departures: Array
) -> Iterator[tuple[int, Array]]:
    """Turn the `misses` (rows, members, sensors) into innovations, in place. Yields each row's forecast departures.

    `departures` (members, size) is updated in place too, and carries the filter from one call to the next.
    """
    for place, row in enumerate(rows):
        if (step := steps.get(row)) is None:
            departures[:] = 0
            continue
        forecast = departures @ step.F.T
        misses[place] -= forecast @ step.H.T
        departures[:] = forecast + misses[place] @ step.gain.T
        yield row, forecast


def smoothed(
    steps: dict[int, Disturbance], forecasts: dict[int, Array], innovations: dict[int, Array]
) -> Iterator[tuple[int, Array, Array]]:
    """Each row's departures and their covariance, given all readings (Bryson and Frazier's backward pass)."""
    gradient = curvature = np.zeros(())
    for row in sorted(steps, reverse=True):
        step, later = steps[row], steps.get(row + 1)
        weighted = step.precision @ step.H
        if later is None:
            gradient, curvature = innovations[row] @ weighted, step.H.T @ weighted
        else:
            A = later.F - later.F @ step.gain @ step.H
            gradient, curvature = innovations[row] @ weighted + gradient @ A, step.H.T @ weighted + A.T @ curvature @ A
        P = step.forecast_covariance
        yield row, forecasts[row] + gradient @ P, P - P @ curvature @ P

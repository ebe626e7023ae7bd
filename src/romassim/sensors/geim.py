"""The generalised empirical interpolation method (Maday and Mula, 2013), in the coordinates of a basis."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from romassim.core.arrays import Array
from romassim.core.recovery import inf_sup

_EXHAUSTED = 1e-9


class _Residuals:
    """What interpolation at the sensors so far leaves of the snapshots."""

    def __init__(self, snapshots: Array, mass: Array) -> None:
        self.rows = snapshots.copy()
        self._mass = mass
        self._floor = _EXHAUSTED * self._norms().max()

    def _norms(self) -> Array:
        return np.sqrt(np.abs(np.vecdot(self.rows @ self._mass, self.rows)))

    def worst(self) -> Array | None:
        norms = self._norms()
        return self.rows[np.argmax(norms)].copy() if norms.max() > self._floor else None

    def interpolate(self, functional: Array, residual: Array | None = None) -> tuple[Array, Array] | None:
        """Add a sensor, with the given residual as its function, or else with the residual that it sees most of.
        Returns that function and the snapshots' coefficients of it, or None if the sensor sees nothing new."""
        seen = self.rows @ functional
        residual = self.rows[np.argmax(np.abs(seen))] if residual is None else residual
        if abs(residual @ functional) <= self._floor:
            return None
        function = residual / (residual @ functional)
        self.rows -= np.outer(seen, function)
        return function, seen


def select_geim(snapshots: Array, mass: Array, given: Array, candidates: Array, count: int) -> list[int]:
    """Take the snapshot that is worst interpolated, then the candidate that sees most of its residual."""
    residuals, chosen = _Residuals(snapshots, mass), list[int]()
    for functional in given:
        residuals.interpolate(functional)
    while len(chosen) < count and (worst := residuals.worst()) is not None:
        best = int(np.argmax(np.abs(candidates @ worst)))
        if residuals.interpolate(candidates[best], worst) is None:
            break
        chosen.append(best)
    return chosen


@dataclass(frozen=True, eq=False)
class Geim:
    """An interpolation function for each sensor that sees something new, and its coefficient's statistics."""

    functions: Array
    sensors: Array  # the index of each function's sensor
    mean: Array
    std: Array

    @classmethod
    def of(cls, snapshots: Array, mass: Array, H: Array, sensors: Array) -> Geim:
        residuals = _Residuals(snapshots, mass)
        found = {int(sensor): pair for sensor in sensors if (pair := residuals.interpolate(H[sensor])) is not None}
        functions = np.array([function for function, _ in found.values()]).reshape(len(found), len(mass))
        coefficients = np.array([seen for _, seen in found.values()]).reshape(len(found), len(snapshots))
        return cls(functions, np.array(list(found), int), coefficients.mean(axis=1), coefficients.std(axis=1))

    def lebesgue_constant(self, representers: Array) -> float:
        """The norm of the interpolation in the energy product, which is 1 / β."""
        beta = inf_sup(representers[self.sensors], np.linalg.qr(self.functions.T)[0].T)
        return 1 / beta if beta else np.inf

    def reconstruct(self, H: Array, readings: Array, noise: Array | None = None) -> Array:
        """Interpolate the readings. With their noise, Tikhonov's term holds each coefficient near its usual range."""
        present = np.flatnonzero(~np.isnan(readings))
        if noise is None:
            used = np.isin(self.sensors, present)
            functions, sensors = self.functions[used], self.sensors[used]
            return np.linalg.lstsq(H[sensors] @ functions.T, readings[sensors])[0] @ functions
        B = H[present] @ self.functions.T
        S = (B * self.std**2) @ B.T + np.diag(noise[present] ** 2)
        return (
            self.mean + self.std**2 * (np.linalg.lstsq(S, readings[present] - B @ self.mean)[0] @ B)
        ) @ self.functions

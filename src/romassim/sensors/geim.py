"""The generalised empirical interpolation method (Maday and Mula, 2013), in the coordinates of a basis."""

import numpy as np

from romassim.core.arrays import Array
from romassim.core.recovery import Interpolant, inf_sup
from romassim.sensors.spacing import ANYWHERE, Spacing

_NEGLIGIBLE = 1e-9  # a residual below this share of the largest snapshot counts as zero


class _Residuals:
    """The snapshots minus their interpolation at the sensors so far."""

    def __init__(self, snapshots: Array, mass: Array) -> None:
        self.rows = snapshots.copy()
        self._mass = mass
        self._floor = _NEGLIGIBLE * self._norms().max()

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


def select_geim(
    snapshots: Array, mass: Array, given: Array, candidates: Array, count: int, spacing: Spacing = ANYWHERE
) -> list[int]:
    """Take the snapshot that is worst interpolated, then the candidate that sees most of its residual."""
    residuals, chosen = _Residuals(snapshots, mass), list[int]()
    for functional in given:
        residuals.interpolate(functional)
    while len(chosen) < count and (worst := residuals.worst()) is not None:
        seen = np.abs(candidates @ worst)
        seen[spacing.too_near(chosen)] = -1
        best = int(np.argmax(seen))
        if seen[best] < 0 or residuals.interpolate(candidates[best], worst) is None:
            break
        chosen.append(best)
    return chosen


def interpolant(snapshots: Array, mass: Array, H: Array, sensors: Array) -> Interpolant:
    """GEIM's functions for these sensors, taken in their order."""
    residuals = _Residuals(snapshots, mass)
    found = {int(sensor): pair for sensor in sensors if (pair := residuals.interpolate(H[sensor])) is not None}
    functions = np.array([function for function, _ in found.values()]).reshape(len(found), len(mass))
    coefficients = np.array([seen for _, seen in found.values()]).reshape(len(found), len(snapshots))
    return Interpolant(functions, np.array(list(found), int), coefficients.mean(axis=1), coefficients.std(axis=1))


def lebesgue_constant(geim: Interpolant, representers: Array) -> float:
    """The norm of the interpolation in the energy product, which is 1 / β.

    A point value is unbounded in that norm in 2D and 3D. So both constants worsen slowly as the mesh is refined,
    unless the sensors have a radius.
    """
    beta = inf_sup(representers[geim.sensors], np.linalg.qr(geim.functions.T)[0].T)
    return 1 / beta if beta else np.inf

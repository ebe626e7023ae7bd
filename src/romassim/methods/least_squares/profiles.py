"""How far a function of the draws can go, with all else refitted, until the cost has risen by a given amount."""

from collections.abc import Callable

import numpy as np

from romassim.core.arrays import Array
from romassim.core.errors import ForecastError
from romassim.core.statespace import differentiate
from romassim.methods.least_squares.minimise import Objective, Point, minimise_from

Function = Callable[[Array], Array]  # from rows of draws to a value for each; only the parameters' draws count

_NORMAL = 0.05  # an end is found by refitting if a normal posterior would put it wrong by more than this share
_STEPS = 12
_STIFFNESS = 10.0  # of the spring that holds the function at a value, against the posterior's own


def extremes(objective: Objective, minimum: Point, function: Function, level: float) -> tuple[Array, Array]:
    """The draws at which the function is least and greatest, among those whose cost is within `level`² of a minimum."""
    P = minimum.covariance
    value, slopes = _linearised(function, minimum.z, objective.parameters)
    std = np.sqrt(slopes @ P @ slopes)
    if not level > 0 or not np.isfinite(value + std):
        return minimum.z, minimum.z
    # Where the function is flat, the search starts along the direction in which the parameters are least sure.
    direction = slopes if std > 0 else np.eye(len(P))[P.diagonal()[: objective.parameters].argmax()]
    step = level * P @ direction / np.sqrt(direction @ P @ direction)
    low, high = (_extreme(objective, minimum, function, side * step, side, level) for side in (-1, 1))
    return low, high


def _extreme(objective: Objective, minimum: Point, function: Function, step: Array, side: int, level: float) -> Array:
    """On one `side`, starting from the `step` that would be right for a normal posterior and a linear function."""
    guess = minimum.z + step
    centre, reached = function(np.array([minimum.z, guess]))
    if not np.isfinite(reached) or _is_extreme(objective, minimum, function, guess, side, level):
        return guess
    best, start = minimum.z, guess

    def level_at(length: float) -> float:
        nonlocal best, start
        point = minimise_from(_Held(objective, function, centre + side * length, length / (_STIFFNESS * level)), start)
        found = np.inf if point is None else _level(objective, minimum, point.z)
        if point is not None and found < level * (1 + _NORMAL / 4):
            best = start = point.z
        return found

    if reached != centre:
        profile_search(level_at, abs(reached - centre), level, _NORMAL / 4, _STEPS)
    return best


def profile_search(
    level_at: Callable[[float], float], length: float, wanted: float, tolerance: float, steps: int, most: float = np.inf
) -> float:
    """The length, up to `most`, at which the root of the cost's rise is as `wanted`, within the share `tolerance`.

    For a normal posterior that level grows in proportion to the length. Where this misleads, the search bisects.
    """
    inside, outside = 0.0, np.inf
    for _ in range(steps):
        level = level_at(length)
        if abs(level / wanted - 1) < tolerance:
            break
        inside, outside = (length, outside) if level < wanted else (inside, length)
        length = min(length * min(wanted / max(level, 1e-6), 3), most)
        if not inside < length < outside:
            length = (inside + outside) / 2 if outside < np.inf else inside
    return length


def _is_extreme(objective: Objective, minimum: Point, function: Function, z: Array, side: int, level: float) -> bool:
    """Whether the cost at z is as a normal posterior has it, and the function is steepest in the same direction."""
    slopes = _linearised(function, z, objective.parameters)[1]
    furthest = level * np.linalg.norm(minimum.root @ slopes)
    is_aligned = side * slopes @ (z - minimum.z) > (1 - _NORMAL / 2) * furthest
    return bool(is_aligned and abs(_level(objective, minimum, z) / level - 1) < _NORMAL)


def _level(objective: Objective, minimum: Point, z: Array) -> float:
    return float(np.sqrt(max(objective.costs(z[None])[0] - minimum.cost, 0)))


def _linearised(function: Function, z: Array, parameters: int) -> tuple[float, Array]:
    value, slopes = differentiate(lambda rows: function(rows)[:, None], z[:parameters])
    return float(value[0]), np.pad(slopes[0], (0, len(z) - parameters))


class _Held(Objective):
    """The objective with one more reading, of the function: `target`, with the standard deviation `std`."""

    def __init__(self, objective: Objective, function: Function, target: float, std: float) -> None:
        super().__init__(objective.experiments, objective.noise_scale)
        self._function, self._target, self._std = function, target, std

    def at(self, z: Array) -> Point:
        point = super().at(z)
        value, slopes = _linearised(self._function, z, self.parameters)
        if not np.isfinite(value + slopes.sum()):
            raise ForecastError("an output is NaN or infinite")
        miss = (self._target - value) / self._std
        return Point(z, np.vstack([point.slopes, slopes / self._std]), np.r_[point.residuals, miss])

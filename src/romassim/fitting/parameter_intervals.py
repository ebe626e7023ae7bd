"""A fit's 95% intervals, profiled where the posterior is far from normal. `tests` are of any misfit not yet counted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc

from romassim.core.arrays import Array
from romassim.diagnostics.innovations import Z95, InnovationTests, half_width
from romassim.methods.least_squares.minimise import Objective, Point, minimise_from
from romassim.methods.least_squares.profiles import profile_search
from romassim.reduction.runs.training import TRAINED_Z

_NORMAL = 0.1  # an end is profiled if the cost there is off by more than this share, on the scale of z
_PROFILE_STEPS = 6
_RIVAL = 1.5  # a minimum is named if it lies within so many times the level that bounds the interval
_DISAGREEMENT = 0.01  # the chance that experiments which agree are said not to


@dataclass(frozen=True)
class Intervals:
    """By parameter, as z-scores."""

    estimate: Array
    lower: Array
    upper: Array

    def covering(self, lower: Array, upper: Array) -> "Intervals":
        return replace(self, lower=np.minimum(self.lower, lower), upper=np.maximum(self.upper, upper))


def intervals(objective: Objective, best: Point, tests: InnovationTests) -> Intervals:
    count = objective.parameters
    std, covariance = best.std[:count], best.covariance[:count]
    margin = half_width(std, tests)[0]
    ends = np.array([-margin, margin])
    # Each end, with the other draws where a normal posterior would have them.
    lines = covariance / std[:, None] ** 2
    costs = (
        objective.costs(best.z + (ends[..., None] * lines).reshape(-1, len(best.z))).reshape(2, count)
        if count
        else ends
    )
    levels = np.sqrt(np.maximum(costs - best.cost, 0))
    for side, k in np.argwhere((np.abs(levels * std / margin - 1) > _NORMAL) & (margin < Z95 + (std > 0.5))):
        ends[side, k] = _profiled(objective, best, int(k), ends[side, k], lines[k])
    return Intervals(best.z[:count], *(best.z[:count] + ends))


def _profiled(objective: Objective, best: Point, k: int, end: float, line: Array) -> float:
    """How far parameter k can go towards `end`, with all else refitted, until the cost rises as it should there."""
    wanted, nearest, side = abs(end) / best.std[k], best, np.sign(end)

    def level_at(length: float) -> float:
        nonlocal nearest
        point = minimise_from(objective, nearest.z + (best.z[k] + side * length - nearest.z[k]) * line, fixed=[k])
        level = np.inf if point is None else np.sqrt(max(point.cost - best.cost, 1e-12))
        if point is not None and level < wanted:
            nearest = point
        return level

    return float(side * profile_search(level_at, abs(end), wanted, _NORMAL / 4, _PROFILE_STEPS, 2 * TRAINED_Z))


def rivals(
    best: Point, others: Sequence[Point], found: Intervals, tests: InnovationTests
) -> tuple[list[Point], list[Point], Intervals]:
    """The other minima that fit nearly as well; those that fit well enough; and the intervals stretched over these."""
    count, named, covered = len(found.estimate), [], []
    if not others:
        return [], [], found
    level, stretched = np.max(half_width(best.std[:count], tests)[0] / best.std[:count]), found
    for other in others:
        z, rise = other.z[:count], max(other.cost - best.cost, 0)
        if rise < (_RIVAL * level) ** 2 and ((z < found.lower) | (z > found.upper)).any():
            named.append(other)
        if rise < level**2:
            margin = np.minimum(other.std[:count] * np.sqrt(level**2 - rise), Z95)
            stretched = stretched.covering(z - margin, z + margin)
            covered.append(other)
    return named, covered, stretched


def with_scatter(joint: Intervals, own: Sequence[Intervals]) -> tuple[Array, Intervals]:
    """Which parameters the experiments disagree on, and the joint intervals widened by their scatter in those."""
    estimates = np.array([each.estimate for each in own])
    # Each one's standard deviation is taken on the side that faces the others.
    reaches = [np.where(joint.estimate > each.estimate, each.upper, each.lower) - each.estimate for each in own]
    weights, freedom = (Z95 / np.array(reaches)) ** 2, len(own) - 1
    mean = np.average(estimates, axis=0, weights=weights)
    squares = np.sum(weights * (estimates - mean) ** 2, axis=0)
    disagree = chdtrc(freedom, squares) < _DISAGREEMENT / max(len(mean), 1)
    margin = Z95 * np.sqrt(np.var(estimates, axis=0, ddof=1) / len(own))
    centre = estimates.mean(axis=0)
    return disagree, joint.covering(
        np.where(disagree, centre - margin, np.inf), np.where(disagree, centre + margin, -np.inf)
    )

"""Look for the minima of a fit from several starts. Nothing is random, so the result depends on no seed."""

import numpy as np
from scipy.special import ndtri

from romassim.core.arrays import Array
from romassim.methods.least_squares.minimise import Objective, Point, minimise

_CANDIDATES = 32  # for each parameter, up to four of them
_SPREAD = 1.6  # of the candidates, in prior standard deviations, so that they reach beyond a poor prior
_APART = 1.0  # the least distance between two starts, in the same unit
_SAME = 0.05  # a descent that comes this near to a known minimum will end in it


def minima(objective: Objective, first: Point, starts: int) -> list[Point]:
    """The distinct minima, the lowest first, that are found from the minimum `first` and from further starts."""
    found, count = [first], objective.parameters

    def known(point: Point) -> bool:
        return any(_is_near(point, other, count) and point.cost > other.cost - 1 for other in found)

    for z in _starts(objective, first, starts) if count and starts else ():
        if (start := objective.attempt(z)) and not known(point := minimise(objective, start, stop=known)):
            found = [other for other in found if not _is_near(point, other, count)] + [point]
    return sorted(found, key=lambda point: point.cost)


def _is_near(point: Point, minimum: Point, count: int) -> bool:
    return bool((np.abs(point.z - minimum.z) < np.maximum(minimum.std / 2, _SAME))[:count].all())


def _starts(objective: Objective, first: Point, most: int) -> list[Array]:
    """The best of an even spread of parameters that lie apart from `first` and from each other."""
    from scipy.stats import qmc

    count = objective.parameters
    draws = np.tile(first.z, (_CANDIDATES * min(count, 4), 1))
    spread = qmc.Halton(count, scramble=False).random(len(draws) + 1)[1:]
    draws[:, :count] = _SPREAD * ndtri(spread)
    costs, chosen = objective.costs(draws), [first.z]
    for row in np.argsort(costs)[: np.isfinite(costs).sum()]:
        if all(np.linalg.norm((draws[row] - z)[:count]) > _APART for z in chosen):
            chosen.append(draws[row])
    return chosen[1 : most + 1]

"""Look for the minima of a fit from several starts. Nothing is random, so the result depends on no seed."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from scipy.special import ndtri

from romassim.core.arrays import Array
from romassim.methods.least_squares.minimise import Objective, Point, minimise_from

_CANDIDATES = 32  # for each parameter, up to four of them
_SPREAD = 1.6  # of the candidates, in prior standard deviations, so that they reach beyond a poor prior
_APART = 1.0  # the least distance between two starts, in the same unit
_SAME = 0.05  # a descent that comes this near to a known minimum will end in it


# Calls function(shared, task) for each task, perhaps on workers.
Spread: TypeAlias = Callable[[Any, Callable[[Any, Any], Any], Sequence[Any]], Iterable[Any]]


def in_turn(shared: Any, function: Callable[[Any, Any], Any], tasks: Sequence[Any]) -> Iterable[Any]:
    return (function(shared, task) for task in tasks)


def minima(objective: Objective, first: Point, starts: int, spread: Spread = in_turn) -> list[Point]:
    """The distinct minima, the lowest first, that are found from the minimum `first` and from further starts."""
    if not (count := objective.parameters) or not starts:
        return [first]
    return distinct([first, *spread((objective, first), _descent, _starts(objective, first, starts))], count)


def distinct(points: Iterable[Point | None], count: int) -> list[Point]:
    """Those that differ in their first `count` draws, the lowest first."""
    found: list[Point] = []
    for point in points:
        if point is not None and not any(_ends_in(other, count, point) for other in found):
            found = [other for other in found if not _is_near(point, other, count)] + [point]
    return sorted(found, key=lambda point: point.cost)


def _descent(shared: tuple[Objective, Point], z: Array) -> Point | None:
    objective, first = shared
    return minimise_from(objective, z, stop=partial(_ends_in, first, objective.parameters))


def _ends_in(minimum: Point, count: int, point: Point) -> bool:
    return _is_near(point, minimum, count) and point.cost > minimum.cost - 1


def _is_near(point: Point, minimum: Point, count: int) -> bool:
    return bool((np.abs(point.z - minimum.z) < np.maximum(minimum.std / 2, _SAME))[:count].all())


def _starts(objective: Objective, first: Point, most: int) -> list[Array]:
    """The best of an even spread of parameters that lie apart from `first` and from each other."""
    count = objective.parameters
    draws = np.tile(first.z, (_CANDIDATES * min(count, 4), 1))
    draws[:, :count] = _SPREAD * ndtri(halton_points(len(draws), count))
    costs, chosen = objective.costs(draws), [first.z]
    for row in np.argsort(costs)[: np.isfinite(costs).sum()]:
        if all(np.linalg.norm((draws[row] - z)[:count]) > _APART for z in chosen):
            chosen.append(draws[row])
    return chosen[1 : most + 1]


def halton_points(count: int, dimension: int) -> Array:
    """Halton's sequence without its first point, a corner. SciPy's takes longer to import than a small fit to run."""
    primes = (number for number in itertools.count(2) if all(number % divisor for divisor in range(2, number)))
    bases = np.fromiter(primes, int, dimension)
    points, rest, unit = np.zeros((count, dimension)), np.arange(1, count + 1)[:, None], 1 / bases
    while rest.any():
        rest, digits = np.divmod(rest, bases)
        points, unit = points + digits * unit, unit / bases
    return points

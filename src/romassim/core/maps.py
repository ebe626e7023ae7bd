"""Parameters that vary in space. At each point a map has its prior, and its z-score is a Gaussian random field.

That field is a sum of Karhunen-Loève modes with standard normal coefficients. Each mode is a sum of bells about some
centres, so that it can be evaluated on any mesh.
"""

from __future__ import annotations

import weakref
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
from scipy.linalg import lapack, solve_triangular
from scipy.spatial.distance import cdist

from romassim.core.arrays import Array
from romassim.core.parameters import Distribution

_CANDIDATES, _MOST_CENTRES = 2500, 640
_MOST_ESTIMATED = 256
_UNRESOLVED = 1e-6  # the share of the variance that the centres may miss
_LEFT_OUT = 1e-4  # and the share that the estimated modes may miss
_BELLS_AT_ONCE = 25_000_000
_BELLS: dict[tuple[int, int], Array] = {}  # by the identities of the centres and the points, while both exist


@dataclass(frozen=True, eq=False)
class ParameterMap:
    """Estimators work on the leading `estimated` modes. The others serve to make truths."""

    prior: Distribution
    length: float
    centres: Array  # (centres, 3)
    weights: Array  # (modes, centres)
    estimated: int

    @classmethod
    def over(cls, points: Array, prior: Distribution, length: float) -> ParameterMap:
        """For these points, (k, 3), by a pivoted Cholesky factorisation of their correlation matrix."""
        points = points[np.random.default_rng(0).permutation(len(points))[:_CANDIDATES]]
        factor, order, rank, _ = lapack.dpstrf(_bells(points, points, length), tol=_UNRESOLVED)
        root = np.triu(factor[: (rank := min(rank, _MOST_CENTRES))])
        variances, turns = np.linalg.eigh(root @ root.T)
        weights = solve_triangular(root[:, :rank], turns[:, ::-1]).T
        # A mode's sign is arbitrary, and must not depend on the machine.
        weights *= np.sign(weights @ np.cos(np.arange(rank)))[:, None]
        estimated = int(np.count_nonzero(np.cumsum(variances) > _LEFT_OUT * len(points)))
        return cls(prior, length, points[order[:rank] - 1], weights, min(estimated, _MOST_ESTIMATED))

    def z_scores(self, coefficients: Array, points: Array) -> Array:
        """(k, points), from coefficients (k, modes) of the leading modes."""
        heights = coefficients @ self.weights[: coefficients.shape[1]]
        if (blocks := len(points) * len(self.centres) // _BELLS_AT_ONCE + 1) > 1:
            parts = np.array_split(points, blocks)
            return np.hstack([heights @ _bells(self.centres, part, self.length) for part in parts])
        if (key := (id(self.centres), id(points))) not in _BELLS:
            _BELLS[key] = _bells(self.centres, points, self.length)
            for owner in (self.centres, points):
                weakref.finalize(owner, _BELLS.pop, key, None)
        return heights @ _BELLS[key]

    def shapes(self, points: Array) -> Array:
        """The estimated modes, (modes, points). Their squares add up to 1, but for what is left out."""
        return self.z_scores(np.eye(self.estimated), points)


def _bells(centres: Array, points: Array, length: float) -> Array:
    exponents = cdist(centres, points, "sqeuclidean")
    exponents *= -0.5 / length**2
    return np.exp(np.maximum(exponents, -200, out=exponents), out=exponents)  # smaller numbers would be slow


class InSpace(Protocol):
    """Stands among the parameters' values for one that varies in space."""

    def at(self, points: Array) -> Array:
        """(members, points), for points (k, 3)."""

    def __getitem__(self, members: Any) -> InSpace: ...


@dataclass(frozen=True, eq=False)
class MapValues:
    of: ParameterMap
    coefficients: Array  # (members, modes)

    def at(self, points: Array) -> Array:
        return self.of.prior.value(self.of.z_scores(self.coefficients, points))

    def __getitem__(self, members: Any) -> MapValues:
        return replace(self, coefficients=self.coefficients[members])


def is_in_space(value: Any) -> bool:
    return hasattr(value, "at")


def at_points(scope: Mapping[str, Any], points: Array, names: Any) -> dict[str, Any]:
    """The variables of expressions at points (k, 3): the coordinates, and the maps among these `names`."""
    maps = {name: scope[name].at(points) for name in names if is_in_space(scope.get(name))}
    return {**scope, **maps, "x": points[:, 0], "y": points[:, 1], "z": points[:, 2]}


@dataclass(frozen=True)
class Maps:
    """All the maps of a model. Their estimated coefficients follow each other in one vector."""

    items: dict[str, ParameterMap] = field(default_factory=dict)

    def __len__(self) -> int:
        return sum(each.estimated for each in self.items.values())

    @property
    def places(self) -> dict[str, slice]:
        ends = np.cumsum([each.estimated for each in self.items.values()]).tolist()
        return {
            name: slice(end - each.estimated, end) for (name, each), end in zip(self.items.items(), ends, strict=True)
        }

    def named(self, coefficients: Array) -> dict[str, Any]:
        return {name: MapValues(self.items[name], coefficients[:, place]) for name, place in self.places.items()}

    def coefficients(self, values: Mapping[str, Any], members: int) -> Array:
        """The inverse of `named`."""
        return np.hstack([np.empty((members, 0)), *(values[name].coefficients for name in self.items)])

    def completed(self, values: Mapping[str, Any], rng: np.random.Generator) -> dict[str, Any]:
        """The same values, with random coefficients for the modes that are not estimated."""
        whole = dict(values)
        for name, each in self.items.items():
            leading = values[name].coefficients
            rest = rng.standard_normal((len(leading), len(each.weights) - leading.shape[1]))
            whole[name] = MapValues(each, np.hstack([leading, rest]))
        return whole

"""What an estimator believes about the state vector: two moments, or an ensemble."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from romassim.core.arrays import Array


@dataclass(frozen=True)
class Moments:
    mean: Array
    covariance: Array


@dataclass(frozen=True)
class Ensemble:
    """One member a row. Without `weights` they count equally; with them, the weights sum to 1."""

    members: Array
    weights: Array | None = None

    @property
    def mean(self) -> Array:
        return average(self.members) if self.weights is None else self.weights.dot(self.members)


def average(members: Array) -> Array:
    """The mean of the rows, in a fifth of the time that `mean` takes on a small ensemble."""
    return _equal_weights(len(members)).dot(members)


@lru_cache(maxsize=16)
def _equal_weights(count: int) -> Array:
    return np.full(count, 1 / count)


Belief: TypeAlias = Moments | Ensemble


@dataclass(frozen=True)
class Prior:
    """The initial state vector as a function of `rank` standard normal draws, the most important first."""

    rank: int
    realise: Callable[[Array], Array]

    @classmethod
    def normal(cls, mean: Array, root: Array, first: slice) -> Prior:
        """N(mean, rootᵀ root), with the components `first` set by the leading draws alone."""
        order = np.roll(np.arange(len(mean)), -first.start)
        triangle = np.empty((min(root.shape), len(mean)))
        triangle[:, order] = np.linalg.qr(root[:, order], mode="r")
        return cls(len(triangle), lambda draws: mean + draws @ triangle)

    def root(self) -> Array:
        """Exact where `realise` is linear; otherwise its secant over one standard deviation each way."""
        unit = np.eye(self.rank)
        return (self.realise(unit) - self.realise(-unit)) / 2

    def moments(self) -> Moments:
        root = self.root()
        return Moments(self.realise(np.zeros((1, self.rank)))[0], root.T @ root)

    def ensemble(self, members: int, rng: np.random.Generator) -> Ensemble:
        """A sample whose draws have exactly zero mean and, as far as the members allow, unit covariance."""
        draws = rng.standard_normal((members, self.rank))
        draws -= draws.mean(axis=0)
        exact = min(self.rank, members - 1)
        if exact:
            orthonormal, triangle = np.linalg.qr(draws[:, :exact])
            draws[:, :exact] = orthonormal * np.sign(triangle.diagonal()) * np.sqrt(members - 1)
        return Ensemble(self.realise(draws))

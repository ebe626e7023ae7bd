"""Interpolation over the parameters by kriging: a linear trend, products of the axes, and Gaussian bumps."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.linalg
from scipy.special import boxcox

from romassim.core.arrays import Array

_LENGTHS = (0.3, 30.0)  # the limits of a correlation length, where the runs span 2
_PRODUCTS = (1e-2, 1e4)  # the limits of their weight
_NUGGET = 1e-9
_WIDE_RATIO = 3.0
_CLEARLY = 4.0  # in the logarithm of the likelihood
_DOUBT = 1.0  # of a length's logarithm before any run is seen, about a length of 2


@dataclass(frozen=True, eq=False)
class Axis:
    """A parameter, or an input of a steady problem, raised to a `power` and scaled so that the runs span −1 to 1."""

    name: str
    low: float
    high: float
    power: int  # 1; or for positive values, 0 for the logarithm or −1, since steady temperatures go as 1 / k

    def __call__(self, values: Any) -> Array:
        low, high = self._raised(self.low), self._raised(self.high)
        return 2 * (self._raised(values) - low) / (high - low) - 1

    def _raised(self, values: Any) -> Any:
        return values if self.power == 1 else boxcox(np.maximum(values, 1e-3 * self.low), self.power)


@dataclass(frozen=True, eq=False)
class Kriging:
    """An interpolated value is its `features` times the weights that `fitted` gives."""

    axes: tuple[Axis, ...]
    centres: Array  # (runs, axes)
    lengths: Array
    products: float  # the weight of the axes' products beside the bumps. A load over a conductivity is such a product

    @classmethod
    def fitted(cls, points: Mapping[str, Array], values: Array, inputs: Collection[str] = ()) -> tuple[Kriging, Array]:
        """For the runs' `points` by name and their `values` (runs, count). It comes with its weights.

        The lengths are the likeliest ones. An axis that spans a wide ratio is logarithmic and any other linear,
        unless the runs speak clearly for another power. The `inputs` stay linear.
        """
        ends = {name: (float(each.min()), float(each.max())) for name, each in points.items() if np.ptp(each)}
        # Two values cannot tell one power from another.
        positive = [name for name in ends if ends[name][0] > 0 and name not in inputs and len(set(points[name])) > 2]
        wide = {name for name in positive if _WIDE_RATIO * ends[name][0] < ends[name][1]}
        axes = [Axis(name, low, high, 0 if name in wide else 1) for name, (low, high) in ends.items()]
        scaled = np.asarray(np.linalg.qr((values - values.mean(axis=0)).T, mode="r")).T
        cost, best = cls._likeliest(axes, points, scaled)
        changes = [dict.fromkeys(positive, -1), *({name: power} for name in positive for power in (-1, 0, 1))]
        for powers in changes:
            changed = [replace(axis, power=powers.get(axis.name, axis.power)) for axis in best.axes]
            if [axis.power for axis in changed] != [axis.power for axis in best.axes]:
                other_cost, other = cls._likeliest(changed, points, scaled)
                if other_cost < cost - _CLEARLY:
                    cost, best = other_cost, other
        return best, best._weights(values)[0]

    @classmethod
    def _likeliest(cls, axes: list[Axis], points: Mapping[str, Array], values: Array) -> tuple[float, Kriging]:
        centres = np.reshape([axis(points[axis.name]) for axis in axes], (len(axes), len(values))).T

        def kriging(logarithms: Array) -> Kriging:
            return cls(tuple(axes), centres, np.exp(logarithms[:-1]), float(np.exp(logarithms[-1])))

        def cost(logarithms: Array) -> float:
            doubt = np.sum(((logarithms[:-1] - np.log(2)) / _DOUBT) ** 2) / 2
            return kriging(logarithms)._weights(values)[1] + float(doubt)

        start, bounds = np.log([*[2] * len(axes), 10]), np.log([*[_LENGTHS] * len(axes), _PRODUCTS])
        found = scipy.optimize.minimize(cost, start, bounds=bounds, options={"eps": 1e-3, "ftol": 1e-3})
        return float(found.fun), kriging(found.x)

    def features(self, scope: Mapping[str, Any], shape: tuple[int, ...]) -> Array:
        """At values by name that broadcast to the `shape`."""
        points = np.zeros((*shape, len(self.axes)))
        for k, axis in enumerate(self.axes):
            points[..., k] = axis(scope[axis.name])
        return self._features(points)

    def _features(self, points: Array) -> Array:
        squares = np.square((points[..., None, :] - self.centres) / self.lengths).sum(axis=-1)
        products = self.products * np.prod((1 + points[..., None, :] * self.centres) / 2, axis=-1)
        return np.concatenate([np.exp(-squares / 2) + products, np.ones((*points.shape[:-1], 1)), points], axis=-1)

    def _weights(self, values: Array) -> tuple[Array, float]:
        """With the negative logarithm of the restricted likelihood, in which all the values share one variance."""
        count = len(self.centres)
        correlations, trend = np.hsplit(self._features(self.centres), [count])
        root = np.linalg.cholesky(correlations + _NUGGET * np.eye(count))
        trend, white = (scipy.linalg.solve_triangular(root, each, lower=True) for each in (trend, values))
        slopes, _, rank, sizes = np.linalg.lstsq(trend, white)
        rest = white - trend @ slopes
        weights = np.vstack([scipy.linalg.solve_triangular(root.T, rest), slopes])
        misfit = (count - rank) * np.log(np.square(rest).sum() + 1e-300) / 2
        return weights, float(misfit + np.log(root.diagonal()).sum() + np.log(sizes[:rank]).sum())

"""The unscented Kalman filter."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from romassim.core.arrays import Array
from romassim.core.beliefs import Moments, Prior
from romassim.core.statespace import Interval, Reading, StateSpace
from romassim.methods import checks
from romassim.methods.base import Method
from romassim.methods.inflation import inflated_covariance
from romassim.methods.noise import resisting, whiten, whitener
from romassim.methods.settings import Positive, Share
from romassim.methods.transform import Transform, root_of


@dataclass(frozen=True, kw_only=True)
class UKF(Method):
    """The scaled unscented Kalman filter (Julier 2002), with κ = 0 and β = 2.

    For P = Sᵀ S of rank r, the points x and x ± α √r Sᵢ go through the model. With δᵢ their images' differences from
    that of x and w = 1 / (2 α² r), the mean moves by δ = w Σ δᵢ and the covariance is w Σ δᵢ δᵢᵀ + (β − α²) δ δᵀ.
    In this form no weight is negative.

    alpha: α, above 0 and at most 1. By default it puts the points up to √3 standard deviations out, where a normal's
        fourth moment is matched.
    inflation: multiplies the standard deviations before each forecast.
    outliers: a reading more than this many standard deviations off counts like one at that distance. Off by default.
    """

    name: ClassVar[str] = "ukf"
    alpha: Share | None = None
    inflation: Positive = 1.0
    outliers: Positive | None = None

    @property
    def restarts(self) -> bool:
        return self.inflation == 1 and self.outliers is None

    def check(self, system: StateSpace) -> None:
        checks.fits_dense(self, system)

    def start(self, system: StateSpace, prior: Prior, rng: Generator) -> Moments:
        return prior.moments()

    def forecast(self, state: Moments, system: StateSpace, interval: Interval, rng: Generator) -> Moments:
        points, alpha = self._points(state.mean, inflated_covariance(state.covariance, self.inflation, system))
        mean, X = _moments(system.advance(points, interval), alpha)
        Q = system.model_noise(interval, state.mean)
        return Moments(mean, X.T @ X if Q is None else X.T @ X + Q.matrix)

    def analyse(self, state: Moments, system: StateSpace, reading: Reading, rng: Generator) -> Moments:
        points, alpha = self._points(state.mean, state.covariance)
        (_, X), (predicted, Y) = _moments(points, alpha), _moments(system.predict(points, reading), alpha)
        innovation, variance = reading.values - predicted, np.vecdot(Y.T, Y.T)
        R = reading.noise if self.outliers is None else resisting(reading.noise, innovation, variance, self.outliers)
        W = whitener(R, variance, reading.values)
        transform = Transform(whiten(Y, W))
        root = transform.shrink(X)
        return Moments(state.mean + transform.weights(whiten(innovation, W)) @ X, root.T @ root)

    def _points(self, mean: Array, P: Array) -> tuple[Array, float]:
        S = root_of(P)
        alpha = self.alpha or min(math.sqrt(3 / len(S)), 1)
        return mean + alpha * math.sqrt(len(S)) * np.vstack([np.zeros_like(mean), S, -S]), alpha


def _moments(images: Array, alpha: float) -> tuple[Array, Array]:
    """The mean of the points' images, and a root of their covariance."""
    weight = 1 / (alpha**2 * (len(images) - 1))
    differences = images[1:] - images[0]
    shift = weight * differences.sum(axis=0)
    return images[0] + shift, np.vstack([math.sqrt(weight) * differences, math.sqrt(2 - alpha**2) * shift])

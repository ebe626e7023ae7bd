"""Multiplicative inflation, fixed or learnt from the innovations."""

from __future__ import annotations

import math

import numpy as np

from romassim.core.arrays import Array
from romassim.core.statespace import StateSpace

_AGILITY = 0.02**2  # the variance granted to the logarithm of the factor at each cycle
_LARGEST = 2.0


def _factors(inflation: float, score_variance: Array, system: StateSpace, size: int) -> Array:
    """What multiplies each component's standard deviation.

    No dynamics pull a parameter back, so its spread is inflated only up to the prior's. Nuisance quantities have a
    known spread and get none.
    """
    scale = np.ones(size)
    scale[: system.state_size] = inflation
    scale[system.parameter_slice] = np.minimum(inflation, 1 / np.sqrt(np.clip(score_variance, 1e-300, 1)))
    return scale


def inflated_root(X: Array, inflation: float, system: StateSpace) -> Array:
    """For P = Xᵀ X. Columns beyond the system's vector stay as they are."""
    if inflation == 1:
        return X
    if X.shape[1] == system.state_size:
        return X * inflation
    scores = X[:, system.parameter_slice]
    return X * _factors(inflation, np.vecdot(scores.T, scores.T), system, X.shape[1])


def inflated_covariance(P: Array, inflation: float, system: StateSpace) -> Array:
    if inflation == 1:
        return P
    scale = _factors(inflation, P.diagonal()[system.parameter_slice], system, len(P))
    return P * scale * scale[:, None]


def adapted(inflation: float, Y: Array, d: Array) -> float:
    """The factor after one step up the likelihood of the whitened innovations, dⱼ ~ N(0, 1 + sⱼ).

    A scalar Kalman update of its logarithm with a fixed prior variance, after Miyoshi (2011). It never deflates.
    """
    spread = np.vecdot(Y.T, Y.T)
    share = spread / (1 + spread)
    score = share.dot(np.minimum(d * d / (1 + spread), 25) - 1)  # one wild reading must not set the factor
    step = _AGILITY * score / (1 + 2 * _AGILITY * share.dot(share))
    return min(max(inflation * math.exp(min(step, 1)), 1.0), _LARGEST)

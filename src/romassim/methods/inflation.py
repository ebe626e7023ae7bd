"""Multiplicative inflation, fixed or learnt from the innovations."""

import math

import numpy as np

from romassim.core.arrays import Array
from romassim.core.statespace import StateSpace

_SLOW, _FAST = 0.015**2, 0.18**2  # prior variances of the logarithms of the lasting factor and of this cycle's
_MARGIN = 0.3  # aim at this much more variance than fits best: too little spread costs far more than too much
_LARGEST = 2.0


def _factors(inflation: float, z_variance: Array, system: StateSpace, size: int) -> Array:
    """What multiplies each component's standard deviation.

    The forecast never reduces a parameter's spread, so it is inflated only up to the prior's. Nuisance quantities
    have a known spread and get no inflation.
    """
    scale = np.ones(size)
    scale[: system.state_size] = inflation
    scale[system.parameter_slice] = np.minimum(inflation, 1 / np.sqrt(np.clip(z_variance, 1e-300, 1)))
    return scale


def inflated_root(X: Array, inflation: float, system: StateSpace) -> Array:
    """For P = Xᵀ X. Columns beyond the system's vector stay as they are."""
    if inflation == 1:
        return X
    if X.shape[1] == system.state_size:
        return X * inflation
    z_scores = X[:, system.parameter_slice]
    return X * _factors(inflation, np.vecdot(z_scores.T, z_scores.T), system, X.shape[1])


def inflated_covariance(P: Array, inflation: float, system: StateSpace) -> Array:
    if inflation == 1:
        return P
    scale = _factors(inflation, P.diagonal()[system.parameter_slice], system, len(P))
    return P * scale * scale[:, None]


def adapted(lasting: float, Y: Array, d: Array) -> tuple[float, float]:
    """The lasting factor after this reading, and the factor to apply now. Neither ever deflates.

    Both step up the likelihood of the whitened innovations, dⱼ ~ N(0, 1 + sⱼ), by a scalar Kalman update of the
    factor's logarithm (after Miyoshi 2011). The spread accumulates the factors, so the lasting one alone would
    overshoot; the second, faster step damps it.
    """
    spread = np.vecdot(Y.T, Y.T)
    share = spread / (1 + spread)
    information = 2 * share.dot(share)
    # One wild reading must not set the factor.
    gradient = share.dot(np.minimum(d * d / (1 + spread), 25) - 1 + _MARGIN * share * (1 - share))

    def stepped(factor: float, variance: float) -> float:
        return min(max(factor * math.exp(min(variance * gradient / (1 + variance * information), 1)), 1.0), _LARGEST)

    lasting = stepped(lasting, _SLOW)
    return lasting, stepped(lasting, _FAST)

"""The most likely state within the span of a covariance's root, for readings that need not be linear in it."""

import numpy as np

from romassim.core.arrays import Array
from romassim.core.errors import ForecastError
from romassim.core.statespace import Reading, StateSpace
from romassim.methods.noise import resisting, whiten, whitener
from romassim.methods.transform import Transform

_DIFFERENCE_STEP = 1e-4  # of a row of the root, for central differences
_TOLERANCE = 1e-6  # the iteration stops at a step of fewer posterior standard deviations than this
_HALVINGS = 20


def slopes(state: Array, X: Array, system: StateSpace, reading: Reading) -> Array:
    """X Hᵀ, with H the Jacobian of the readings at `state`."""
    if (H := system.fixed_observation) is not None:
        return X @ (H if reading.sensors is None else H[reading.sensors]).T
    above, below = np.split(system.predict(state + _DIFFERENCE_STEP * np.vstack([X, -X]), reading), 2)
    return (above - below) / (2 * _DIFFERENCE_STEP)


def whitener_for(X: Array, mean: Array, system: StateSpace, reading: Reading, outliers: float | None) -> Array:
    """The whitener of the reading's noise, for the background N(mean, Xᵀ X)."""
    R, variance = reading.noise, np.square(slopes(mean, X, system, reading)).sum(axis=0)
    if outliers is not None:
        R = resisting(R, reading.values - system.predict(mean[None], reading)[0], variance, outliers)
    return whitener(R, variance, reading.values)


def most_likely(
    mean: Array, X: Array, system: StateSpace, reading: Reading, W: Array, iterations: int
) -> tuple[Array, Transform]:
    """Minimise J(w) = ½ ‖w‖² + ½ ‖y − H(mean + Xᵀ w)‖²_R by Gauss-Newton steps, halved until J falls.

    Returns the state at the minimum and the transform of the Hessian there.
    """

    def misfit(w: Array) -> Array:
        return whiten(reading.values - system.predict((mean + w @ X)[None], reading)[0], W)

    w = np.zeros(len(X))
    d = misfit(w)
    for remaining in range(iterations, -1, -1):
        Y = whiten(slopes(mean + w @ X, X, system, reading), W)
        transform = Transform(Y)
        step = transform.weights(d + w @ Y) - w
        if system.fixed_observation is not None or np.linalg.norm(transform.grow(step[:, None])) < _TOLERANCE:
            return mean + (w + step) @ X, transform
        for _ in range(_HALVINGS if remaining else 0):
            try:
                trial = misfit(w + step)
            except ForecastError:  # the step left H's domain
                trial = np.full_like(d, np.inf)
            if (w + step) @ (w + step) + trial @ trial < w @ w + d @ d:
                w, d = w + step, trial
                break
            step = step / 2
        else:
            break
    return mean + w @ X, transform

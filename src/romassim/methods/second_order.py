"""The Kalman forecast that the PBDW family shares."""

import numpy as np

from romassim.core.arrays import Array
from romassim.core.beliefs import Moments
from romassim.core.statespace import Interval, StateSpace


def predicted(belief: Moments, system: StateSpace, interval: Interval) -> Moments:
    (mean,), (F,), (Q,) = predicted_together(belief.mean[None], belief.covariance[None], system, interval)
    return Moments(mean, F @ belief.covariance @ F.T + Q)


def predicted_together(means: Array, P: Array, system: StateSpace, interval: Interval) -> tuple[Array, Array, Array]:
    pairs = [system.linearise(mean, interval) for mean in means]
    Q = system.model_noise(interval, means[0])
    return (
        np.array([m for m, _ in pairs]),
        np.array([F for _, F in pairs]),
        np.zeros_like(P) + (0 if Q is None else Q.matrix),
    )

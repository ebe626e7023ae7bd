"""FilterPy's filters in the loop of its documentation: predict, update, and keep the mean."""

from typing import Any

import numpy as np
from exchange import answer, fastest
from filterpy.kalman import EnsembleKalmanFilter, KalmanFilter
from numpy.typing import NDArray

Array = NDArray[np.float64]


def means_of(estimator: Any, Q: Array, R: Array, readings: Array) -> Array:
    estimator.Q, estimator.R, means = Q, R, []
    for reading in readings:
        estimator.predict()
        estimator.update(reading)
        means.append(estimator.x)
    return np.array(means)


def kalman(F: Array, H: Array, Q: Array, R: Array, readings: Array) -> dict[str, Any]:
    def run() -> Array:
        estimator = KalmanFilter(len(F), len(H))
        estimator.x, estimator.F, estimator.H = np.zeros(len(F)), F, H
        return means_of(estimator, Q, R, readings)

    seconds, means = fastest(run, 15)
    return {"seconds": seconds, "means": means}


def ensemble(F: Array, H: Array, Q: Array, R: Array, readings: Array, members: int) -> dict[str, Any]:
    def run() -> Array:
        np.random.seed(0)  # noqa: NPY002  (FilterPy draws from NumPy's global generator)
        size = len(F)
        estimator = EnsembleKalmanFilter(
            np.zeros(size), np.eye(size), len(H), 1.0, members, H.dot, lambda x, _: F.dot(x)
        )
        return means_of(estimator, Q, R, readings)

    seconds, means = fastest(run, 3)
    return {"seconds": seconds, "means": means}


if __name__ == "__main__":
    answer(kalman, ensemble)

"""The scalar recursions of `modes.py`, of a network's exact steps and of a sensor's lag, compiled."""

import numpy as np
from numba import njit

from romassim.core.arrays import Array


@njit(cache=True, nogil=True, error_model="numpy")
def advance_modes(
    y: Array,
    capacities: Array,
    conductances: Array,
    signals: Array,
    gains: Array,
    lengths: Array,
    thetas: Array,
    kept: Array,
) -> Array:
    """Advances y in place, and returns it after each step that is `kept`."""
    per_step, row = len(thetas) // len(kept), 0
    path = np.empty((kept.sum(), len(y)))
    for stage in range(len(thetas)):
        implicit = thetas[stage] * lengths[stage]
        explicit = lengths[stage] - implicit
        for j in range(len(y)):
            y[j] *= capacities[j] - explicit * conductances[j]
        for k in range(len(gains)):
            signal = signals[stage, k]
            if signal != 0:
                for j in range(len(y)):
                    y[j] += signal * gains[k, j]
        for j in range(len(y)):
            y[j] /= capacities[j] + implicit * conductances[j]
        if (stage + 1) % per_step == 0 and kept[stage // per_step]:
            for j in range(len(y)):
                path[row, j] = y[j]
            row += 1
    return path


@njit(cache=True, nogil=True)
def carry_on(decays: Array, path: Array) -> None:
    for row in range(len(decays)):
        for j in range(path.shape[1]):
            path[row + 1, j] += decays[row, j] * path[row, j]

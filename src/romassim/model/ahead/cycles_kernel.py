"""The compiled twin of the loop's forecast, `ReducedSystem.sensor_noise` and the ETKF's analysis, over many rows.

On a small model, nine tenths of a single cycle go to Python's calls.
"""

import math

import numpy as np

from romassim.core.arrays import Array
from romassim.methods.ensemble.etkf_kernel import etkf_members
from romassim.methods.kernel_parts import compiled, copy, helper, mean_and_anomalies
from romassim.model.ahead.compiled_cycles import Sensing
from romassim.model.ahead.compiled_step import Coefficients, Marching
from romassim.model.ahead.step_kernel import advanced


@compiled
def etkf_cycles(
    coefficients: Coefficients,
    marching: Marching,
    sensing: Sensing,
    rows: tuple[Array, Array, Array, Array, Array, Array],
    start: float,
    members: Array,
    variances: Array,
    most_steps: int,
    stiff: float,
) -> tuple[int, Array, Array, Array, Array, Array]:
    """Each of the `rows` has its time and readings, the inputs at both ends, its steps and the error's persistence.

    It stops before a row that has too many steps, is not finite, or is refused by `etkf_members`. Returns how many rows
    were taken; the members, their mean, covariance and mean readings, each over (forecast and analysis, rows); and R.
    """
    times, values, first_inputs, last_inputs, counts, persistence = rows
    (N, n), (total, m) = members.shape, values.shape
    ensembles, means, covariances = np.empty((2, total, N, n)), np.empty((2, total, n)), np.empty((2, total, n, n))
    readings, noises = np.empty((2, total, m)), np.empty((total, m, m))
    taken = 0
    for row in range(total):
        if not 0 < counts[row] <= most_steps:
            break
        ramp, span = (first_inputs[row], last_inputs[row]), (start, times[row])
        members = copy(ensembles[0, row], advanced(coefficients, marching, members, span, ramp, counts[row]))
        if not _summarise(members, sensing.H, means[0, row], covariances[0, row], readings[0, row]):
            break
        _noise(sensing, means[0, row], len(coefficients.priors), persistence[row], variances, noises[row])
        analysed = _analysed(members, sensing, noises[row], values[row], stiff)
        if not len(analysed):
            break
        members, start, taken = copy(ensembles[1, row], analysed), times[row], taken + 1
        _summarise(members, sensing.H, means[1, row], covariances[1, row], readings[1, row])
    return taken, ensembles, means, covariances, readings, noises


@helper
def _summarise(members: Array, H: Array, mean: Array, covariance: Array, readings: Array) -> bool:
    """Fills in the last three, and returns whether the members are finite."""
    centre, X = mean_and_anomalies(members)
    copy(readings, np.dot(H, copy(mean, centre)))
    products = np.dot(X.T, X)
    total, share = 0.0, 1 / (len(members) - 1)
    for i in range(len(mean)):
        total += products[i, i]
        for j in range(len(mean)):
            covariance[i, j] = share * products[i, j]
    return math.isfinite(total)


@helper
def _noise(sensing: Sensing, mean: Array, parameters: int, persistence: float, variances: Array, R: Array) -> None:
    size = len(sensing.amplitude_rows)
    projected, distance = np.dot(mean[:size], sensing.amplitude_rows), 0.0
    for k in range(size, size + parameters):
        distance += mean[k] ** 2
    weight = persistence * np.dot(projected, projected) * math.exp(2 * sensing.growth * min(distance, sensing.reach))
    for i in range(len(R)):
        for j in range(len(R)):
            R[i, j] = weight * sensing.error_covariance[i, j]
        R[i, i] += variances[i]


@helper
def _analysed(members: Array, sensing: Sensing, noise: Array, values: Array, stiff: float) -> Array:
    used, count = np.empty(len(values), np.int64), 0
    for k in range(len(values)):
        if not (sensing.held_out[k] or math.isnan(values[k])):
            used[count] = k
            count += 1
    if not count:
        return members
    H, R, y = np.empty((count, members.shape[1])), np.empty((count, count)), np.empty(count)
    for i in range(count):
        y[i] = values[used[i]]
        copy(H[i], sensing.H[used[i]])
        for j in range(count):
            R[i, j] = noise[used[i], used[j]]
    return etkf_members(members, H, R, y, stiff)

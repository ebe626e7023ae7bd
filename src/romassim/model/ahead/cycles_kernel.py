"""The compiled twin of the loop's forecast, `ReducedSystem.sensor_noise` and the ETKF's analysis, over many rows.

On a small model, nine tenths of a single cycle go to Python's calls.
"""

import math

import numpy as np

from romassim.core.arrays import Array
from romassim.fem.stepping.interpreter import run
from romassim.methods.ensemble.etkf_kernel import etkf_members
from romassim.methods.kernel_parts import compiled, copy, helper, mean_and_anomalies
from romassim.model.ahead.compiled_cycles import LOG_NORMAL, NORMAL, Coefficients, Marching, Sensing
from romassim.reduction.models.march_kernel import march_compiled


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
    matrices, masses, loads = marching.matrices, marching.masses, marching.loads
    taken = 0
    for row in range(total):
        if not 0 < counts[row] <= most_steps:
            break
        ramp, span = (first_inputs[row], last_inputs[row]), (start, times[row])
        weights, fixed, states, lengths, thetas = _steps(coefficients, marching, members, span, ramp, counts[row])
        path = march_compiled(matrices, masses, loads, weights, fixed, states, lengths, thetas, marching.varying)
        members = _moved(ensembles[0, row], members, path[-1], marching.first_error)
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
def _steps(
    coefficients: Coefficients,
    marching: Marching,
    members: Array,
    span: tuple[float, float],
    ramp: tuple[Array, Array],
    count: int,
) -> tuple[Array, Array, Array, Array, Array]:
    """The arguments of `march_compiled` for `count` equal steps."""
    free, size, _ = marching.matrices.shape
    N, parameters, inputs = len(members), len(coefficients.priors), len(marching.is_held)
    parts, driving = len(marching.thetas), len(coefficients.bounds) - 1 - (size - free)
    stages = count * parts
    variables, stack = np.empty((parameters + inputs + 1, N)), np.empty((coefficients.depth, N))
    for k in range(parameters):
        for i in range(N):
            variables[k, i] = _value(coefficients.priors[k], members[i, size + k])

    thetas, lengths, ends = np.empty(stages), np.empty(stages), np.zeros(stages + 1)
    for k in range(stages):
        share = marching.shares[k % parts] / count
        thetas[k], lengths[k], ends[k + 1] = marching.thetas[k % parts], share * (span[1] - span[0]), ends[k] + share
    ends[stages] = 1.0

    # A θ-step weighs each coefficient at both its ends. The start may be infinite at time 0, so θ = 1 leaves it out.
    weights, fixed = np.zeros((stages, N, driving)), np.empty((stages, N, size - free))
    for end in range(1 if thetas[0] == 1 else 0, stages + 1):
        for i in range(N):
            variables[parameters + inputs, i] = (1 - ends[end]) * span[0] + ends[end] * span[1]
            for k in range(inputs):
                share = 0.0 if marching.is_held[k] else ends[end]
                first = ramp[0][k] + members[i, marching.first_error + k]
                variables[parameters + k, i] = (1 - share) * first + share * ramp[1][k]
        for term in range(len(coefficients.bounds) - 1):
            steps = coefficients.steps[coefficients.bounds[term] : coefficients.bounds[term + 1]]
            run(steps, coefficients.slots, variables, coefficients.curve_starts, coefficients.curves, 0, N, stack)
            for i in range(N):
                if end and term >= driving:
                    fixed[end - 1, i, term - driving] = stack[0, i]
                if end and term < driving:
                    weights[end - 1, i, term] += thetas[end - 1] * stack[0, i]
                if end < stages and term < driving and thetas[end] < 1:
                    weights[end, i, term] = (1 - thetas[end]) * stack[0, i]

    states = np.empty((N, size))
    for i in range(N):
        for j in range(size):
            states[i, j] = members[i, j]
    return weights, fixed, states, lengths, thetas


@helper
def _moved(target: Array, members: Array, states: Array, first_error: int) -> Array:
    """An input's error lasts only until its next reading."""
    for i in range(len(members)):
        for j in range(members.shape[1]):
            target[i, j] = states[i, j] if j < states.shape[1] else members[i, j] if j < first_error else 0.0
    return target


@helper
def _value(prior: Array, z_score: float) -> float:
    if prior[0] == NORMAL:
        return prior[1] + prior[2] * z_score
    if prior[0] == LOG_NORMAL:
        return prior[1] * math.exp(prior[2] * z_score)
    return min(prior[1] + (prior[2] - prior[1]) * math.erfc(-z_score / math.sqrt(2)) / 2, prior[2])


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

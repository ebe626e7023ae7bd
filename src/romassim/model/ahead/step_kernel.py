"""The compiled twin of `HeatSystem.step`: the parameters' values, the terms' coefficients, and the march."""

import math

import numpy as np

from romassim.core.arrays import Array
from romassim.fem.stepping.interpreter import run
from romassim.methods.kernel_parts import compiled, helper
from romassim.model.ahead.compiled_step import LOG_NORMAL, NORMAL, Coefficients, Marching
from romassim.reduction.models.march_kernel import march_compiled


@compiled
def advanced(
    coefficients: Coefficients,
    marching: Marching,
    members: Array,
    span: tuple[float, float],
    ramp: tuple[Array, Array],
    count: int,
) -> Array:
    """The members after `count` equal steps. An input's error lasts only until its next reading."""
    free, size, _ = marching.matrices.shape
    N, parameters, inputs = len(members), len(coefficients.priors), len(marching.is_held)
    parts, driving = len(marching.thetas), len(coefficients.bounds) - 1 - (size - free)
    stages = count * parts
    variables, stack = np.empty((parameters + inputs + 1, N)), np.empty((coefficients.depth, N))
    for k in range(parameters):
        for i in range(N):
            variables[k, i] = _value(coefficients.priors[k], members[i, marching.first_parameter + k])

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
    path = march_compiled(
        marching.matrices, marching.masses, marching.loads, weights, fixed, states, lengths, thetas, marching.varying
    )
    result = np.zeros(members.shape)
    for i in range(N):
        for j in range(size):
            result[i, j] = path[stages - 1, i, j]
        for j in range(marching.first_parameter, marching.first_error):
            result[i, j] = members[i, j]
    return result


@helper
def _value(prior: Array, z_score: float) -> float:
    if prior[0] == NORMAL:
        return prior[1] + prior[2] * z_score
    if prior[0] == LOG_NORMAL:
        return prior[1] * math.exp(prior[2] * z_score)
    return min(prior[1] + (prior[2] - prior[1]) * math.erfc(-z_score / math.sqrt(2)) / 2, prior[2])

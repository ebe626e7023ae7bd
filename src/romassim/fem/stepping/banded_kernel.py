"""`newton.solved` for a small mesh, compiled: the terms are interpreted at their points, and the matrix is a band."""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from romassim.core.arrays import Array
from romassim.fem.stepping import newton
from romassim.fem.stepping.banded import LOAD, NEGATIVE, STIFFNESS, STORAGE, UNSETTLED, Rows, Tables
from romassim.fem.stepping.bands_kernel import combine, dot, factorise, hold_rows, row_times, substitute
from romassim.fem.stepping.interpreter import evaluate, inner
from romassim.fem.stepping.programs import Samples

_QUICK = 0.02  # a θ-step keeps its factors while each correction is at most this share of the one before


class Work(NamedTuple):
    """The arrays of one member's θ-step. Bands are flat."""

    old: Array
    new: Array
    start: Array  # of the line search
    step: Array
    middle: Array
    change: Array  # since the old state
    residual: Array
    mass: Array  # of the separable terms, as are the next two
    stiffness: Array
    load: Array
    conduction: Array  # the stiffness of all terms
    factors: Array  # of the Jacobian
    variables: Array  # (VARIABLES, points)
    values: Array  # (coefficient and uptake, points)
    stack: Array


@njit(cache=True, nogil=True, error_model="numpy")
def march(
    model: Tables, samples: Samples, weights: Array, fixed: Array, states: Array, lengths: Array, thetas: Array
) -> tuple[Array, Array, Array]:
    """The states after each θ-step; why, when, for whom and where it failed, or zeros; and the last correction."""
    (members, size), points = states.shape, model.code.xyz.shape[1]
    v, bands = np.zeros((8, size)), np.zeros((4, model.matrices.shape[1]))
    scratch = np.zeros((6, points)), np.zeros((2, points)), np.zeros((model.code.depth, points))
    work = Work(v[0], v[1], v[2], v[3], v[4], v[5], v[6], bands[0], bands[1], v[7], bands[2], bands[3], *scratch)
    for axis in range(3):
        _copy(model.code.xyz[axis], work.variables[3 + axis])
    result, failure = np.empty((len(lengths), members, size)), np.zeros(4, np.int64)
    for member in range(members):
        _copy(states[member], work.new)
        for stage in range(len(lengths)):
            _begin(model, work, weights[stage, member], fixed[stage, member])
            why, point = _solve(model, samples, work, stage, member, lengths[stage], thetas[stage])
            _copy(work.new, result[stage, member])
            if why:
                failure[0], failure[1], failure[2], failure[3] = why, stage, member, point
                return result, failure, work.step
    return result, failure, work.step


@inner
def _begin(model: Tables, work: Work, weights: Array, fixed: Array) -> None:
    _copy(work.new, work.old)
    for k in range(len(fixed)):
        work.new[model.fixed[k]] = fixed[k]
    count = len(model.matrices)
    combine(model.matrices[: model.masses], weights[: model.masses], work.mass)
    combine(model.matrices[model.masses :], weights[model.masses : count], work.stiffness)
    combine(model.loads, weights[count:], work.load)
    _probe(model.probe, work.old, work.variables[1])


@inner
def _solve(
    model: Tables, samples: Samples, work: Work, stage: int, member: int, dt: float, theta: float
) -> tuple[int, int]:
    _evaluate(model, samples, work, stage, member, dt, theta, False)
    previous, is_quick = np.inf, False
    for iteration in range(newton.NONLINEAR_ITERATIONS):
        _correct(model, work, dt * theta, is_quick)
        size, scale, below = 0.0, newton.SMALLEST_SCALE, dot(work.step, work.residual)
        for i in range(len(work.new)):
            size, scale = max(size, abs(work.step[i])), max(scale, abs(work.new[i]))
        if not math.isfinite(below):
            work.step[0] = np.nan
            break
        is_quick, previous = size < _QUICK * previous and not _has_storage(model), size
        _copy(work.new, work.start)
        if size <= newton.NONLINEAR_TOLERANCE * scale:
            _move(work, 1.0)
            return _check_signs(model, work)
        allowed = -newton.SEARCH_SHARE * below if below < 0 else np.inf
        low, high, length, above = 0.0, 1.0, 1.0, 0.0
        for attempt in range(newton.SEARCH_TRIES):
            _move(work, length)
            _evaluate(model, samples, work, stage, member, dt, theta, iteration >= newton.HOLD_AFTER)
            along = dot(work.step, work.residual)
            along = np.inf if math.isnan(along) else along
            if (abs(along) if attempt else along) < allowed:
                break
            if along > 0:
                high, above = length, along
            else:
                low, below = length, along
            length = low + (0.5 if attempt % 2 else min(max(below / (below - above), 0.02), 0.98)) * (high - low)
    return UNSETTLED, 0


@inner
def _evaluate(
    model: Tables, samples: Samples, work: Work, stage: int, member: int, dt: float, theta: float, hold: bool
) -> None:
    """The residual at `work.new`, with the values and the whole stiffness from which its Jacobian follows."""
    size, variables, values, residual, band = len(work.new), work.variables, work.values, work.residual, work.conduction
    _probe(model.probe, work.new, variables[2])
    _copy(work.stiffness, band)
    for i in range(size):
        work.middle[i], residual[i] = theta * work.new[i] + (1 - theta) * work.old[i], -dt * work.load[i]
        work.change[i] = work.new[i] - work.old[i]
    for index in range(len(model.terms)):
        kind, first, last = model.terms[index, 0], model.code.bounds[index, 0], model.code.bounds[index, 1]
        if not (hold and model.terms[index, 1]):
            share = 1.0 if kind == STORAGE else theta
            for p in range(first, last):
                variables[0, p] = share * variables[2, p] + (1 - share) * variables[1, p]
            for part in range(1 + (kind == STORAGE)):
                evaluate(model.code, samples, index, part, stage, member, variables, work.stack, values[part])
        if kind == STIFFNESS:
            _scatter(model.to_band, values[0], 1.0, first, last, band)
        else:
            _scatter(model.to_vector, values[int(kind == STORAGE)], -dt if kind == LOAD else 1.0, first, last, residual)
    for i in range(size):
        residual[i] += row_times(work.mass, i, work.change) + dt * row_times(band, i, work.middle)
    for i in model.fixed:
        residual[i] = 0.0


@inner
def _factorise(model: Tables, work: Work, span: float) -> None:
    band, values, size = work.factors, work.values, len(work.new)
    for k in range(len(band)):
        band[k] = work.mass[k] + span * work.conduction[k]
    for index in range(len(model.terms)):
        if model.terms[index, 0] == STORAGE:
            _scatter(model.to_band, values[0], 1.0, model.code.bounds[index, 0], model.code.bounds[index, 1], band)
    hold_rows(band, size, model.fixed)
    factorise(band, size)


@inner
def _has_storage(model: Tables) -> bool:
    """A heat capacity may peak within a step, so its Jacobian is never kept."""
    found = False
    for index in range(len(model.terms)):
        found |= model.terms[index, 0] == STORAGE
    return found


@inner
def _correct(model: Tables, work: Work, span: float, keeps_factors: bool) -> None:
    if not keeps_factors:
        _factorise(model, work, span)
    for i in range(len(work.step)):
        work.step[i] = -work.residual[i]
    substitute(work.factors, work.step)


@inner
def _check_signs(model: Tables, work: Work) -> tuple[int, int]:
    for index in range(len(model.terms)):
        for p in range(model.code.bounds[index, 0], model.code.bounds[index, 1] if model.terms[index, 2] else 0):
            if work.values[0, p] < 0:
                return NEGATIVE, p
    return 0, 0


@inner
def _probe(rows: Rows, state: Array, result: Array) -> None:
    for p in range(len(result)):
        total = 0.0
        for k in range(rows.starts[p], rows.starts[p + 1]):
            total += rows.values[k] * state[rows.columns[k]]
        result[p] = total


@inner
def _scatter(rows: Rows, values: Array, factor: float, first: int, last: int, result: Array) -> None:
    for p in range(first, last):
        if values[p] != 0:
            weight = factor * values[p]
            for k in range(rows.starts[p], rows.starts[p + 1]):
                result[rows.columns[k]] += weight * rows.values[k]


@inner
def _move(work: Work, length: float) -> None:
    for i in range(len(work.new)):
        work.new[i] = work.start[i] + length * work.step[i]


@inner
def _copy(source: Array, target: Array) -> None:
    for k in range(len(source)):
        target[k] = source[k]

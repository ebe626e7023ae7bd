"""`march_numpy` inside Picard's iteration, compiled, for one member after another.

Nearly all its work is sums of rows times weights, which `_combine` keeps in vector registers. A matrix is factorised
only if its weights differ from the last one's, so members that differ only in their states share the factors.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from romassim.core.arrays import Array
from romassim.fem.stepping import newton
from romassim.fem.stepping.bands_kernel import add, dot
from romassim.fem.stepping.interpreter import evaluate, inner
from romassim.fem.stepping.programs import Samples
from romassim.reduction.models.dense import SPARE, Layout, Stack
from romassim.reduction.models.lanes import WIDTH, load, splat, store
from romassim.reduction.models.march import SAME_STEP

assert SPARE >= WIDTH


class Work(NamedTuple):
    """The arrays of one member's θ-step, each with `SPARE` numbers at its end."""

    weights: Array  # those of the stiffnesses and the loads are times θ dt
    factored: Array  # the weights of the matrix that `factors` holds
    factors: Array
    pivots: Array
    stored: Array  # each mass part times the old state
    right: Array
    change: Array
    row: Array
    ratios: Array
    variables: Array  # (VARIABLES, points)
    values: Array
    stack: Array


@njit(cache=True, nogil=True, error_model="numpy")
def march(
    model: Layout,
    samples: Samples,
    weights: Array,
    fixed: Array,
    states: Array,
    lengths: Array,
    thetas: Array,
    varying: bool,
) -> tuple[Array, int, int, Array]:
    """The states after each θ-step; the θ-step and the member that did not settle, or −1; and its last change."""
    (members, size), steps, points = states.shape, len(lengths), len(model.found)
    count = len(model.given) + points
    v = np.zeros((7, max(count, size, points) + SPARE))
    factors, stored = np.zeros(model.matrices.length + SPARE), np.zeros(model.mass_columns.length + SPARE)
    variables, stack = np.zeros((6, points + SPARE)), np.zeros((model.code.depth, points))
    work = Work(v[0], v[1], factors, np.zeros(size, np.int64), stored, v[2], v[3], v[4], v[5], variables, v[6], stack)
    work.factored[0] = np.nan
    for axis in range(3):
        for p in range(points):
            variables[3 + axis, p] = model.code.xyz[axis, p]
    result, spans = np.empty((steps, members, size)), np.empty(steps)
    for k in range(steps):
        spans[k] = lengths[k] * thetas[k]
        if k and abs(spans[k] - spans[k - 1]) <= SAME_STEP * spans[k]:
            spans[k] = spans[k - 1]

    for index in range(steps * members):
        # Neighbours in this order are the likeliest to have the same matrix.
        stage, member = (index // members, index % members) if varying else (index % steps, index // steps)
        old, new = result[stage - 1, member] if stage else states[member], result[stage, member]
        _begin(model, work, old, new, weights[stage, member], spans[stage])
        if not _settle(
            model, samples, work, stage, member, old, new, fixed[stage, member], spans[stage], thetas[stage]
        ):
            return result, stage, member, work.change[:size]
    return result, -1, -1, work.change[:size]


@inner
def _begin(model: Layout, work: Work, old: Array, new: Array, given: Array, span: float) -> None:
    for i in range(len(old)):
        new[i] = old[i]
    _set_weights(model, work, model.given, given, span)
    _combine(model.mass_columns, old, work.stored)
    _combine(model.probe, old, work.variables[1])


@inner
def _settle(
    model: Layout,
    samples: Samples,
    work: Work,
    stage: int,
    member: int,
    old: Array,
    new: Array,
    fixed: Array,
    span: float,
    theta: float,
) -> bool:
    """As `ReducedModel._iterate`. Without terms in T, it takes a single solve."""
    if not len(model.found):
        _solve(model, work, old, fixed, theta, new)
        return True
    variables, change, previous, relaxation = work.variables, work.change, np.inf, 1.0
    for _ in range(newton.NONLINEAR_ITERATIONS):
        _combine(model.probe, new, variables[2])
        for p in range(len(model.found)):
            variables[0, p] = theta * variables[2, p] + (1 - theta) * variables[1, p]
        for term in range(len(model.code.bounds)):
            evaluate(model.code, samples, term, 0, stage, member, variables, work.stack, work.values)
        _set_weights(model, work, model.found, work.values, span)
        _solve(model, work, old, fixed, theta, change)
        size, scale, total = 0.0, 0.0, 0.0
        for i in range(len(new)):
            change[i] -= new[i]
            size, total = max(size, abs(change[i])), total + change[i]
        if size > 0.9 * previous:
            relaxation = max(relaxation / 2, 0.1)
        for i in range(len(new)):
            new[i] += relaxation * change[i]
            scale = max(scale, abs(new[i]))
        if size <= newton.NONLINEAR_TOLERANCE * scale or not math.isfinite(total):  # the caller looks for NaN
            return True
        previous = size
    return False


@inner
def _set_weights(model: Layout, work: Work, places: Array, values: Array, span: float) -> None:
    for k in range(len(places)):
        work.weights[places[k]] = values[k] if places[k] < model.masses else span * values[k]


@inner
def _solve(model: Layout, work: Work, old: Array, fixed: Array, theta: float, new: Array) -> None:
    """One θ-step with the present weights."""
    free, parts, right, offsets = len(model.offsets), len(model.matrices.starts), work.right, model.offsets
    is_same = True
    for q in range(parts):
        is_same &= work.weights[q] == work.factored[q]
        work.factored[q] = work.weights[q]
    if not is_same:
        _combine(model.matrices, work.weights, work.factors)
        if model.symmetric:
            _factorise_symmetric(offsets, work)
        else:
            _factorise(offsets, len(old), work)
    _combine(model.loads, work.weights[parts:], right)
    for q in range(model.masses):
        add(work.weights[q], work.stored[q * free : (q + 1) * free], right)
    if not model.symmetric:
        for i in range(free):
            right[i], right[work.pivots[i]] = right[work.pivots[i]], right[i]
    for j in range(len(fixed)):
        held, new[free + j] = theta * fixed[j] + (1 - theta) * old[free + j], fixed[j]
        for i in range(free):
            right[i] -= held * work.factors[offsets[i] + free + j]
    _substitute(offsets, model.symmetric, work.factors, right)
    for i in range(free):
        new[i] = (right[i] - (1 - theta) * old[i]) / theta


@inner
def _factorise_symmetric(offsets: Array, work: Work) -> None:
    """Into the rows of D Lᵀ, with 1 / D on the diagonal. The columns of the fixed coordinates stay as they are."""
    factors, free = work.factors, len(offsets)
    for i in range(free):
        for k in range(i):
            work.ratios[k] = factors[offsets[k] + i] * factors[offsets[k] + k]
        _combine(Stack(factors[i:], offsets[:i], free - i), work.ratios, work.row)
        add(-1.0, work.row[: free - i], factors[offsets[i] + i :])
        factors[offsets[i] + i] = 1 / factors[offsets[i] + i]


@inner
def _factorise(offsets: Array, size: int, work: Work) -> None:
    """Gauss's elimination with row exchanges, into L and U, with 1 / pivot on the diagonal."""
    factors, free = work.factors, len(offsets)
    for k in range(free):
        best = k
        for i in range(k + 1, free):
            if abs(factors[offsets[i] + k]) > abs(factors[offsets[best] + k]):
                best = i
        work.pivots[k], row, other = best, offsets[k], offsets[best]
        for j in range(size if best != k else 0):
            factors[row + j], factors[other + j] = factors[other + j], factors[row + j]
        factors[row + k] = 1 / factors[row + k]
        for i in range(k + 1, free):
            factors[offsets[i] + k] *= factors[row + k]
            add(-factors[offsets[i] + k], factors[row + k + 1 : row + free], factors[offsets[i] + k + 1 :])


@inner
def _substitute(offsets: Array, symmetric: bool, factors: Array, right: Array) -> None:
    free = len(offsets)
    for i in range(free):
        row = factors[offsets[i] :]
        if symmetric:
            add(-right[i] * row[i], row[i + 1 : free], right[i + 1 :])
        else:
            right[i] -= dot(row[:i], right)
    for i in range(free - 1, -1, -1):
        row = factors[offsets[i] :]
        right[i] = (right[i] - dot(row[i + 1 : free], right[i + 1 :])) * row[i]


@inner
def _combine(rows: Stack, weights: Array, result: Array) -> None:
    for first in range(0, rows.length, WIDTH):
        total = splat(0.0)
        for k in range(len(rows.starts)):
            total = total + splat(weights[k]) * load(rows.values[np.uint64(rows.starts[k] + first) :], 0)
        store(result[first:], 0, total)

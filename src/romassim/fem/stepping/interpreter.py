"""Run a `Program` at many points, compiled."""

import math

import numpy as np
from numba import njit

from romassim.core.arrays import Array
from romassim.fem.stepping.programs import (
    CURVE,
    FIRST_BINARY,
    FIRST_UNARY,
    INTEGRAL,
    SLOT,
    VARIABLE,
    WHERE,
    Code,
    Samples,
)

# These allocate nothing, so they need not count references to their arrays.
inner = njit(error_model="numpy", _nrt=False)  # type: ignore[call-overload]


@inner
def evaluate(
    code: Code,
    samples: Samples,
    term: int,
    part: int,
    stage: int,
    member: int,
    variables: Array,
    stack: Array,
    values: Array,
) -> None:
    """One term's coefficient (`part` 0) or uptake (1) in a member's θ-step, into that term's points of `values`."""
    first, last = code.bounds[term, 0], code.bounds[term, 1]
    steps, points = (
        code.steps[code.bounds[term, 2 + part] : code.bounds[term, 3 + part]],
        range(np.uint64(first), np.uint64(last)),
    )
    for p in points:
        values[p] = 0.0
    for sample in range(samples.starts[term, stage], samples.starts[term, stage + 1]):
        factor = samples.factors[sample]
        if factor != 0:
            run(steps, samples.slots[sample, member], variables, code.curve_starts, code.curves, first, last, stack)
            for p in points:
                values[p] += factor * stack[0, p]


@inner
def run(
    steps: Array, slots: Array, variables: Array, starts: Array, curves: Array, first: int, last: int, stack: Array
) -> None:
    """Leaves the values at the points `first` to `last` in the bottom row of the stack."""
    top, points = -1, range(np.uint64(first), np.uint64(last))
    for k in range(len(steps)):
        code, operand = steps[k, 0], steps[k, 1]
        if code in (VARIABLE, SLOT):
            top += 1
            for p in points:
                stack[top, p] = slots[operand] if code == SLOT else variables[operand, p]
        elif code in (CURVE, INTEGRAL):
            _look_up(curves, starts[operand], starts[operand + 1] - 1, code == INTEGRAL, stack[top, first:last])
        elif code == WHERE:
            top -= 2
            for p in points:
                stack[top, p] = stack[top + 1, p] if stack[top, p] != 0 else stack[top + 2, p]
        elif code < FIRST_UNARY:
            top -= 1
            _binary(code - FIRST_BINARY, stack[top, first:last], stack[top + 1, first:last])
        else:
            for p in points:
                stack[top, p] = _unary(code - FIRST_UNARY, stack[top, p])


@inner
def _look_up(curves: Array, first: int, last: int, integrate: bool, values: Array) -> None:
    x, y, areas = curves[0], curves[1], curves[2]
    low, slope = first, (y[first + 1] - y[first]) / (x[first + 1] - x[first])
    for p in range(len(values)):
        inside = min(max(values[p], x[first]), x[last])
        if not x[low] <= inside <= x[low + 1]:  # neighbouring points mostly share an interval
            low, high = first, last
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if x[middle] <= inside else (low, middle)
            slope = (y[low + 1] - y[low]) / (x[low + 1] - x[low])
        value = y[low] + slope * (inside - x[low])
        if integrate:
            value = areas[low] + (inside - x[low]) * (y[low] + value) / 2 + (values[p] - inside) * value
        values[p] = value


@inner
def _binary(code: int, left: Array, right: Array) -> None:
    """In the order of `programs.CODES`. The commonest have loops of their own, which the compiler vectorises."""
    if code < 2:
        for p in range(len(left)):
            left[p] += right[p] if code == 0 else -right[p]
    elif code < 4:
        for p in range(len(left)):
            left[p] = left[p] * right[p] if code == 2 else left[p] / right[p]
    elif code < 6:
        for p in range(len(left)):
            left[p] = min(left[p], right[p]) if code == 4 else max(left[p], right[p])
    else:
        for p in range(len(left)):
            left[p] = _rarer(code - 6, left[p], right[p])


@inner
def _rarer(code: int, a: float, b: float) -> float:
    if code < 2:
        return a % b if code else np.power(a, b)
    if code < 8:
        return 1.0 if (a < b, a <= b, a > b, a >= b, a != 0 and b != 0, a != 0 or b != 0)[code - 2] else 0.0
    return np.fmax(a, b) if code == 8 else math.atan2(a, b) if code == 9 else math.hypot(a, b)


@inner
def _unary(code: int, a: float) -> float:
    if code < 4:
        return abs(a) if code == 0 else np.exp(a) if code == 1 else np.log(a) if code == 2 else np.sqrt(a)
    if code < 8:
        return np.tanh(a) if code == 4 else np.sin(a) if code == 5 else np.cos(a) if code == 6 else np.tan(a)
    if code < 11:
        return np.arcsin(a) if code == 8 else np.arccos(a) if code == 9 else np.arctan(a)
    if code < 15:
        return np.sinh(a) if code == 11 else np.cosh(a) if code == 12 else np.log10(a) if code == 13 else np.sign(a)
    return np.floor(a) if code == 15 else np.ceil(a) if code == 16 else math.erf(a) if code == 17 else math.erfc(a)

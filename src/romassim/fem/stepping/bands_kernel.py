"""The θ-steps of a linear model on bands, compiled; and the sums on bands that `banded_kernel` shares."""

import numpy as np
from numba import njit

from romassim.core.arrays import Array
from romassim.fem.stepping.interpreter import inner

_SAME = 1e-11  # weights and steps that differ by a smaller share, as by rounding, share a factorisation


@njit(cache=True, nogil=True, error_model="numpy")
def march(
    matrices: Array,
    masses: int,
    weights: Array,
    loads: Array,
    places: Array,
    fixed: Array,
    states: Array,
    lengths: Array,
    thetas: Array,
) -> Array:
    """With S = M + θ dt A, a step solves S w = θ dt (f − A u) for w = θ (u_new − u).

    The first `masses` of the `matrices` make M. The unknowns at the `places` take the `fixed` values.
    """
    members, size = states.shape
    result, bands = np.empty((len(lengths), members, size)), np.zeros((2, matrices.shape[1]))
    stiffness, factors, change, factored = bands[0], bands[1], np.empty(size), np.empty(len(matrices) + 1)
    for member in range(members):
        for k in range(len(lengths)):
            weight, theta, span = weights[k, member], thetas[k], thetas[k] * lengths[k]
            is_same = k > 0 and abs(span - factored[-1]) <= _SAME * span
            for q in range(len(weight)):
                is_same &= abs(weight[q] - factored[q]) <= _SAME * abs(weight[q])
            if not is_same:
                for q in range(len(weight)):
                    factored[q] = weight[q]
                factored[-1] = span
                combine(matrices[masses:], weight[masses:], stiffness)
                combine(matrices[:masses], weight[:masses], factors)
                add(span, stiffness, factors)
                hold_rows(factors, size, places)
                factorise(factors, size)
            old, new = result[k - 1, member] if k else states[member], result[k, member]
            for i in range(size):
                change[i] = span * (loads[k, member, i] - row_times(stiffness, i, old))
            for j in range(len(places)):
                change[places[j]] = theta * (fixed[k, member, j] - old[places[j]])
            substitute(factors, change)
            for i in range(size):
                new[i] = old[i] + change[i] / theta
            for j in range(len(places)):
                new[places[j]] = fixed[k, member, j]
    return result


@inner
def combine(parts: Array, weights: Array, result: Array) -> None:
    for k in range(len(result)):
        result[k] = 0.0
    for q in range(len(weights)):
        add(weights[q], parts[q], result)


@inner
def hold_rows(band: Array, size: int, rows: Array) -> None:
    """Make these rows the identity's."""
    width = len(band) // size
    for i in rows:
        for j in range(width):
            band[width * i + j] = 1.0 if j == width // 2 else 0.0


@inner
def row_times(band: Array, i: int, vector: Array) -> float:
    half = len(band) // len(vector) // 2
    first, last = max(i - half, 0), min(i + half + 1, len(vector))
    return dot(vector[first:last], band[2 * half * i + half + first :])


@inner
def factorise(band: Array, size: int) -> None:
    """Gauss's elimination without pivoting, into L and U, with 1 / pivot on the diagonal."""
    half = len(band) // size // 2
    for i in range(size):
        row, last = 2 * half * i + half, min(i + half + 1, size)
        band[row + i] = 1 / band[row + i]
        for below in range(i + 1, last):
            other = 2 * half * below + half
            if band[other + i] != 0:  # most rows start well within the band
                band[other + i] *= band[row + i]
                add(-band[other + i], band[row + i + 1 : row + last], band[other + i + 1 :])


@inner
def substitute(factors: Array, right: Array) -> None:
    size = len(right)
    half = len(factors) // size // 2
    for i in range(size):
        first = max(i - half, 0)
        right[i] -= dot(right[first:i], factors[2 * half * i + half + first :])
    for i in range(size - 1, -1, -1):
        diagonal = (2 * half + 1) * i + half
        right[i] = (right[i] - dot(right[i + 1 : i + half + 1], factors[diagonal + 1 :])) * factors[diagonal]


@inner
def add(factor: float, values: Array, result: Array) -> None:
    for k in range(len(values)):
        result[k] += factor * values[k]


# The sum may be taken in any order, so that it runs in vector registers.
@njit(error_model="numpy", _nrt=False, fastmath={"reassoc"})  # type: ignore[call-overload]
def dot(one: Array, other: Array) -> float:
    total = 0.0
    for k in range(len(one)):
        total += one[k] * other[k]
    return total

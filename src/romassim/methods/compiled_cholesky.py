"""The step of Cholesky's method that the compiled filters share."""

import math

from numba.extending import register_jitable

from romassim.core.arrays import Array


@register_jitable(error_model="numpy")
def add_inverse_row(A: Array, W: Array, i: int) -> None:
    """Row i of W = L⁻¹ for A = L Lᵀ, from the rows above. It must be zero before.

    A's row is overwritten by L's, with the square of L's diagonal entry.
    """
    for j in range(i + 1):
        rest = A[i, j]
        for k in range(j):
            rest -= A[i, k] * A[j, k]
        A[i, j] = rest if j == i else rest * W[j, j]
    W[i, i] = 1 / math.sqrt(A[i, i])
    for k in range(i):
        share = A[i, k] * W[i, i]
        for j in range(k + 1):
            W[i, j] -= share * W[k, j]

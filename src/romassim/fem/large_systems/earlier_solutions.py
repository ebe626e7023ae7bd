"""A first guess for a linear solve, from the earlier ones with the same matrix."""

import numpy as np

from romassim.core.arrays import Array, Sparse


class EarlierSolutions:
    """The steps of a trajectory lie close to a small space, so after a few dozen the guess leaves little to solve."""

    def __init__(self, matrix: Sparse, most: int) -> None:
        self._matrix = matrix
        self._rows = np.empty((most, matrix.shape[0]))  # orthonormal in the matrix's inner product
        self._count = 0

    def guess(self, right: Array) -> tuple[Array, Array]:
        """The Galerkin solution in their span, and its residual."""
        earlier = self._rows[: self._count]
        start = (earlier @ right) @ earlier
        return start, right - self._matrix @ start

    def add(self, start: Array, new: Array) -> Array:
        """Remember what the guess lacked. Returns the whole solution."""
        solution = start + new
        if new.any():
            if self._count == len(self._rows):
                new, self._count = solution, 0
            earlier = self._rows[: self._count]
            new = new - (earlier @ (self._matrix @ new)) @ earlier
            self._rows[self._count] = new / np.sqrt(new @ (self._matrix @ new))
            self._count += 1
        return solution

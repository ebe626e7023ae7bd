"""Solve the steps of one trajectory with a factor in single precision, refined to the accuracy that each asks for."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from romassim.core.arrays import Array, Sparse
from romassim.core.errors import ForecastError
from romassim.fem.large_systems.cholesky import Cholesky
from romassim.fem.large_systems.earlier_solutions import EarlierSolutions

_KEPT_SOLUTIONS = 64
_MOST_REFINEMENTS = 6  # a matrix that needs more is too ill-conditioned for single precision
_DEFAULT_ACCURACY = 1e-9  # of the solution's size


class RefinedCholesky:
    """A right side needs no substitution at all once the earlier ones nearly span it."""

    def __init__(self, matrix: Sparse, rough: Cholesky) -> None:
        self._matrix, self._rough, self._has_failed = matrix, rough, False
        self._earlier = EarlierSolutions(matrix, _KEPT_SOLUTIONS)
        # From a residual to the largest error that it can leave, which it does if it has one sign everywhere.
        diagonal = matrix.diagonal()
        self._gains = np.abs(rough.solve(diagonal)).max() / diagonal

    @classmethod
    def of(cls, matrix: Sparse) -> RefinedCholesky | None:
        rough = Cholesky.of(matrix, rough=True)
        return None if rough is None else cls(matrix, rough)

    def solve(self, right: Array, accuracy: float | None = None) -> Array:
        if accuracy is None or right.size != len(right) or self._has_failed:
            return self._exact.solve(right)
        for _ in range(_MOST_REFINEMENTS):
            start, residual = self._earlier.guess(right.ravel())
            if not np.isfinite(error := np.abs(residual * self._gains).max()):
                break
            if error <= (accuracy or _DEFAULT_ACCURACY * np.abs(start).max()):
                return start.reshape(right.shape)
            scale = np.abs(residual).max()  # single precision has a narrow range
            self._earlier.add(start, scale * self._rough.solve(residual / scale))
        self._has_failed = True
        return self._exact.solve(right)

    def precondition(self, right: Array) -> Array:
        return self._rough.solve(right)

    @cached_property
    def _exact(self) -> Cholesky:
        if (found := Cholesky.of(self._matrix)) is None:
            raise ForecastError("the system of equations is singular")
        return found

"""Intel's PARDISO as a solver for pyMOR. On the heat sink it beats CHOLMOD, SuperLU and PyAMG."""

from typing import Any

import numpy as np
from pymor.bindings.scipy import ScipyLinearSolver
from pypardiso import PyPardisoSolver
from scipy.sparse import triu

_POSITIVE_DEFINITE = 2
_ORDER, _FACTORISE, _SOLVE = 11, 22, 33
_SETTINGS = {1: 1, 2: 2, 8: 0}  # not the defaults, but METIS's ordering and no iterative refinement


class Pardiso(ScipyLinearSolver):
    """Keeps the last matrix's Cholesky factor, and its ordering for as long as the pattern stays the same."""

    def __init__(self) -> None:
        super().__init__(check_finite=False)
        self._matrix = self._upper = None
        self._pardiso = PyPardisoSolver(mtype=_POSITIVE_DEFINITE)
        for index, value in _SETTINGS.items():
            self._pardiso.set_iparm(index, value)

    def _solve_impl(self, matrix: Any, V: Any, initial_guess: Any, promoted_type: Any) -> Any:
        if matrix is not self._matrix:
            earlier, self._matrix, self._upper = self._upper, matrix, triu(matrix, format="csr")
            self._upper.sort_indices()
            if earlier is None or not np.array_equal(earlier.indices, self._upper.indices):
                self._run(_ORDER, V)
            self._run(_FACTORISE, V)
        return self._run(_SOLVE, V)

    def _run(self, phase: int, V: Any) -> Any:
        # Its public `solve` would compare the whole matrix at every step, and order each new one afresh.
        self._pardiso.set_phase(phase)
        return self._pardiso._call_pardiso(self._upper, np.asfortranarray(V))

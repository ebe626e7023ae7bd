"""Sparse linear solvers, chosen by size and dimension."""

from collections.abc import Callable
from functools import partial
from typing import Protocol

import numpy as np
from scipy.sparse import csr_array, csr_matrix, eye_array
from scipy.sparse.linalg import splu

from romassim.core.arrays import Array, Sparse
from romassim.core.errors import ForecastError
from romassim.fem.large_systems.cholesky import Cholesky
from romassim.fem.large_systems.earlier_solutions import EarlierSolutions
from romassim.fem.large_systems.refined import RefinedCholesky

# Unknowns up to which SuperLU's factorisation beats multigrid, by dimension.
_DIRECT_SIZE = {1: np.inf, 2: 1_000_000, 3: 20_000}
_BRIEF_DIRECT_SIZE = 4000
_KEPT_SOLUTIONS = 40  # earlier solutions that multigrid keeps for its first guess
_MAX_ITERATIONS = 500


class Solver(Protocol):
    def solve(self, right: Array, accuracy: float | None = None) -> Array:
        """Solve for a vector or for columns. `accuracy` is the error allowed in each entry; None asks for rounding."""

    def precondition(self, right: Array) -> Array:
        """A quick solve for one column, which is a fixed, symmetric and positive definite map."""


def is_direct(size: int, dimension: int, symmetric: bool) -> bool:
    return not symmetric or size <= _DIRECT_SIZE[dimension]


def sparse_solver(matrix: Sparse, dimension: int, symmetric: bool = True, briefly: bool = False) -> Solver:
    """One that is used only `briefly`, for a few solves or for rough ones, does not repay a solid's factorisation."""
    if briefly and symmetric and dimension == 3 and matrix.shape[0] > _BRIEF_DIRECT_SIZE:
        return Multigrid(matrix)
    if is_direct(matrix.shape[0], dimension, symmetric):
        return Direct(matrix, symmetric)
    return Cholesky.of(matrix) or Multigrid(matrix)


def trajectory_solver(matrix: Sparse, dimension: int, symmetric: bool) -> Solver:
    """For the steps of a single member, each of which states its accuracy."""
    refined = None if is_direct(matrix.shape[0], dimension, symmetric) else RefinedCholesky.of(matrix)
    return refined or sparse_solver(matrix, dimension, symmetric)


class Direct:
    def __init__(self, matrix: Sparse, symmetric: bool) -> None:
        self._symmetric = symmetric
        # Without pivoting and with a symmetric ordering, SuperLU does about half the work.
        options = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}} if symmetric else {}
        options |= {"relax": 4, "panel_size": 4}  # narrow supernodes suit these matrices
        try:
            self._factors = splu(matrix.T.tocsc(), permc_spec="MMD_AT_PLUS_A", **options)
        except RuntimeError as error:
            raise ForecastError("the system of equations is singular") from error

    def solve(self, right: Array, accuracy: float | None = None) -> Array:
        # The transpose was factorised. Its solve is the quicker one for a vector, and not for a block of columns.
        return self._factors.solve(right, "N" if self._symmetric and right.size > len(right) else "T")

    def precondition(self, right: Array) -> Array:
        return self.solve(right)


class Multigrid:
    """Conjugate gradients with an algebraic multigrid preconditioner, starting from the earlier solutions."""

    def __init__(self, matrix: Sparse) -> None:
        import pyamg

        self._matrix = csr_array(matrix)
        indices, pointers = (part.astype(np.int32) for part in (self._matrix.indices, self._matrix.indptr))
        hierarchy = pyamg.smoothed_aggregation_solver(
            csr_matrix((self._matrix.data, indices, pointers), shape=matrix.shape),
            smooth=("jacobi", {"weighting": "local"}),  # the default estimates a norm from a random vector
            max_coarse=500,
            coarse_solver="splu",
        )
        *finer, coarsest = hierarchy.levels
        self._levels = [(level.A.tocsr(), level.R.tocsr(), level.P.tocsr()) for level in finer]
        self._coarsest = partial(hierarchy.coarse_solver, coarsest.A)
        self._earlier = EarlierSolutions(self._matrix, _KEPT_SOLUTIONS)

    def solve(self, right: Array, accuracy: float | None = None) -> Array:
        if right.ndim == 2:
            return np.array([self.solve(column, accuracy) for column in right.T]).reshape(right.T.shape).T
        start, residual = self._earlier.guess(right)
        accuracy = accuracy or 1e-11 * np.abs(self.precondition(right)).max()
        new = conjugate_gradients(self._matrix.dot, self.precondition, residual[:, None], accuracy)[:, 0]
        return self._earlier.add(start, new)

    def precondition(self, right: Array) -> Array:
        return self._cycle(np.ravel(right), 0).reshape(right.shape)

    def roughly(self, right: Array, share: float) -> Array:
        """The solution for a vector, to that share of its own size."""
        accuracy = share * np.sqrt(abs(right @ self.precondition(right)))
        return conjugate_gradients(self._matrix.dot, self.precondition, right[:, None], accuracy, in_energy=True)[:, 0]

    def _cycle(self, right: Array, depth: int) -> Array:
        """A V-cycle. PyAMG's own also computes two residuals that conjugate gradients have no use for."""
        from pyamg.relaxation.relaxation import gauss_seidel

        if depth == len(self._levels):
            return self._coarsest(right)
        (matrix, restrict, prolong), solution = self._levels[depth], np.zeros_like(right)
        gauss_seidel(matrix, solution, right, sweep="forward")
        solution += prolong @ self._cycle(restrict @ (right - matrix @ solution), depth + 1)
        gauss_seidel(matrix, solution, right, sweep="backward")
        return solution


def conjugate_gradients(
    apply: Callable[[Array], Array],
    precondition: Callable[[Array], Array],
    right: Array,
    accuracy: float,
    in_energy: bool = False,
) -> Array:
    """Solve for every column at once; `apply` may give each its own matrix. The preconditioned residual, which
    estimates the error, ends below `accuracy`: in each entry, or else `in_energy`."""
    solution, residual = np.zeros_like(right), right.copy()
    direction, previous = np.zeros_like(right), np.ones(right.shape[1])
    for _ in range(_MAX_ITERATIONS):
        error = precondition(residual)
        energy = np.einsum("ij,ij->j", residual, error)
        if not (np.sqrt(np.abs(energy)) if in_energy else np.abs(error)).max() > accuracy:
            return solution
        direction = error + direction * _ratio(energy, previous)
        image = apply(direction)
        length = _ratio(energy, np.einsum("ij,ij->j", direction, image))
        solution += length * direction
        residual -= length * image
        previous = energy
    raise ForecastError(f"the linear solver did not converge in {_MAX_ITERATIONS} iterations")


def _ratio(above: Array, below: Array) -> Array:
    return np.divide(above, below, out=np.zeros_like(above), where=below != 0)


def is_semidefinite(matrix: Sparse) -> bool:
    """Whether a symmetric matrix is positive semi-definite, by diagonal dominance or else by its pivots' signs."""
    diagonal, scale = matrix.diagonal(), abs(matrix).max()
    if (2 * diagonal >= abs(matrix).sum(axis=1) - 1e-12 * scale).all():
        return True
    if (diagonal < 0).any() or len(diagonal) > 50_000:  # too large to test: then no bound is certified
        return False
    shifted = (matrix + 1e-11 * scale * eye_array(len(diagonal))).tocsc()
    factors = splu(shifted, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    return bool((factors.U.diagonal() > 0).all())

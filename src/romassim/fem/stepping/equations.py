"""The full-order equations: sparse terms, and the matrices and vectors that they add up to."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from romassim.case.expressions import Scope
from romassim.core.arrays import Array, Sparse
from romassim.fem.stepping.solvers import Solver, sparse_solver
from romassim.fem.terms import Conditions, Role, Stepping, Term, weights_of


class Operators:
    """Separable matrices, cut to the free rows and to the free block."""

    def __init__(self, terms: list[Term], free: Array) -> None:
        self.terms = terms
        self.is_stiffness = np.array([term.role == "stiffness" for term in terms])
        self.rows = [term.part if len(free) == term.part.shape[0] else term.part[free] for term in terms]
        self.blocks = [rows if rows.shape[0] == rows.shape[1] else rows[:, free] for rows in self.rows]


@dataclass(frozen=True)
class Equations:
    """The full-order equations. States are (members, nodes), the `fixed` nodes included."""

    terms: tuple[Term, ...]
    stepping: Stepping
    fixed: Array
    initial_root: Array  # rows S: the initial state's covariance is SᵀS
    dimension: int
    symmetric: bool = True

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(getattr(self, each.name) for each in fields(self))  # without the caches

    @property
    def size(self) -> int:
        return self.initial_root.shape[1]

    @cached_property
    def free(self) -> Array:
        return np.setdiff1d(np.arange(self.size), self.fixed)

    @cached_property
    def nonlinear(self) -> bool:
        return any(term.probe is not None for term in self.terms)

    @property
    def depends_on_time(self) -> bool:
        """Whether a step depends on when it is taken, and not only on its length and its inputs."""
        return any("t" in term.coefficient.names for term in self.terms if term.role != "initial")

    def of(self, *roles: Role) -> list[Term]:
        return [term for term in self.terms if term.role in roles]

    def initial(self, conditions: Conditions, draws: Array) -> Array:
        """The states at the first time, given standard normal draws for the leading rows of `initial_root`."""
        scope, shape = conditions.scope(slice(1)), (1, len(draws))

        def values(terms: list[Term], members: int) -> Array:
            return weights_of(terms, scope, 1, members)

        states = self.vectors("initial", values, shape, np.arange(self.size))[0]
        states += draws @ self.initial_root[: draws.shape[1]]
        states[:, self.fixed] = self.vectors("boundary", values, shape, self.fixed)[0]
        return states

    def vectors(self, role: Role, values_of: Callable[..., Array], shape: tuple[int, int], nodes: Array) -> Array:
        """The role's sum on some nodes, (stages, members, nodes)."""
        total = np.zeros((*shape, len(nodes)))
        for term in self.of(role):
            values = values_of([term], shape[1])
            if term.points is None:
                total += values * term.part[nodes]
            else:
                total += [[term.part(row)[nodes] for row in step] for step in values]
        return total

    def matrix(self, terms: list[Term], scope: Scope, state: Array | None = None) -> Sparse:
        """The sum of these terms' matrices for a single member."""
        total = csr_array((self.size, self.size))
        for term in terms:
            total = total + term.assembled(term.averaged(scope, state))
        return total

    def solver(self, matrix: Sparse, symmetric: bool | None = None, briefly: bool = False) -> Solver:
        """A solver for the free rows and columns of a matrix over all nodes."""
        return sparse_solver(self.free_block(matrix), self.dimension, symmetric or self.symmetric, briefly)

    def free_block(self, matrix: Sparse) -> Sparse:
        return matrix[self.free][:, self.free] if len(self.fixed) else matrix

    @cached_property
    def operators(self) -> Operators:
        return Operators(self.of("mass", "stiffness"), self.free)

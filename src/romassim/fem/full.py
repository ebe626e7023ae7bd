"""The full-order model: sparse terms, marched in time for one member or many."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from romassim.case.expressions import Scope
from romassim.core.arrays import Array, Sparse
from romassim.core.errors import ForecastError
from romassim.fem.solvers import Solver, sparse_solver
from romassim.fem.steppers import AffineStepper, Operators, PicardStepper
from romassim.fem.terms import Conditions, Role, Stepping, Term

_NUMBERS = 1_000_000  # of the states that are computed at a time


@dataclass(frozen=True)
class FullModel:
    """States have one member a row and every node as a column, the `fixed` ones included."""

    terms: tuple[Term, ...]
    stepping: Stepping
    fixed: Array
    initial_root: Array  # rows S: the initial state's covariance is SᵀS
    dimension: int
    symmetric: bool = True

    def __reduce__(self) -> tuple[Any, ...]:
        return FullModel, tuple(getattr(self, each.name) for each in fields(self))  # without the caches

    @property
    def size(self) -> int:
        return self.initial_root.shape[1]

    @cached_property
    def free(self) -> Array:
        return np.setdiff1d(np.arange(self.size), self.fixed)

    @cached_property
    def nonlinear(self) -> bool:
        return any(term.probe is not None for term in self.terms)

    def of(self, *roles: Role) -> list[Term]:
        return [term for term in self.terms if term.role in roles]

    def initial(self, conditions: Conditions, draws: Array) -> Array:
        """The states at the first time, given standard normal draws for the leading rows of `initial_root`."""
        scope = conditions.scope(slice(1))
        states = self.vector("initial", scope, len(draws)) + draws @ self.initial_root[: draws.shape[1]]
        states[:, self.fixed] = self.vector("boundary", scope, len(draws))[:, self.fixed]
        return states

    def march(self, states: Array, conditions: Conditions) -> Iterator[Array]:
        """The states after each step, which solves M (new − old) + dt A (θ new + (1 − θ) old) = dt f."""
        # Twelve digits, so that steps which differ by rounding share a factorisation.
        dt = 1.0 if self.stepping.steady else float(f"{conditions.duration:.12g}")
        stepper = (PicardStepper if self._reassembles else AffineStepper)(self, dt)
        for piece in conditions.pieces(max(_NUMBERS // states.size, 1)):
            with np.errstate(all="ignore"):
                block = list(stepper.march(states, piece))
            yield from block
            states = block[-1]

    def advance(self, states: Array, conditions: Conditions) -> Array:
        """The states after the last step."""
        if len(states) > 1 and (self._reassembles or not self.symmetric or conditions.steps > 3):
            return np.concatenate([self._alone(states, conditions, member) for member in range(len(states))])
        return deque(self.march(states, conditions), maxlen=1)[0]

    def vector(self, role: Role, scope: Scope, members: int, states: Array | None = None) -> Array:
        """The sum of the role's vectors for each member, averaged over the scope's times."""
        total = np.zeros((members, self.size))
        for term in self.of(role):
            values = term.averaged(scope, members, states)
            total += values * term.part if term.points is None else np.array([term.part(row) for row in values])
        return total

    def matrix(self, terms: list[Term], scope: Scope, state: Array | None = None) -> Sparse:
        """The sum of these terms' matrices for a single member."""
        total = csr_array((self.size, self.size))
        for term in terms:
            (values,) = term.averaged(scope, 1, state)
            total = total + (values[0] * term.part if term.points is None else term.part(values))
        return total

    def solver(self, matrix: Sparse, symmetric: bool | None = None) -> Solver:
        """For the free rows and columns of a matrix over all nodes."""
        return sparse_solver(matrix[self.free][:, self.free], self.dimension, symmetric or self.symmetric)

    def _alone(self, states: Array, conditions: Conditions, member: int) -> Array:
        try:
            return self.advance(states[[member]], conditions.of_members([member]))
        except ForecastError as error:
            raise ForecastError(error.cause, member) from error

    @cached_property
    def _reassembles(self) -> bool:
        return self.nonlinear or any(term.points is not None for term in self.of("mass", "stiffness"))

    @cached_property
    def operators(self) -> Operators:
        return Operators(self.of("mass", "stiffness"), self.free)

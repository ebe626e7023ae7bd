"""The full-order model: sparse terms, marched in time for one member or many."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from romassim.core.arrays import Array, Sparse
from romassim.core.errors import ForecastError
from romassim.core.expressions import Scope
from romassim.models.solvers import Solver, conjugate_gradients, is_direct, sparse_solver
from romassim.models.terms import NONLINEAR_ITERATIONS, NONLINEAR_TOLERANCE, Conditions, Role, Stepping, Term

_ACCURACY = 1e-9  # of an iterative solve, relative to the largest temperature


@dataclass(frozen=True)
class FullModel:
    """States have one member a row and every node as a column, the `fixed` ones included."""

    terms: tuple[Term, ...]
    stepping: Stepping
    fixed: Array
    initial_root: Array  # rows S: the initial state's covariance is SᵀS
    dimension: int
    symmetric: bool = True
    _cache: dict[str, Any] = field(default_factory=dict, init=False, repr=False, compare=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return FullModel, tuple(getattr(self, each.name) for each in fields(self) if each.init)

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
        """The states after each step."""
        self._cache.clear()  # a multigrid solver remembers, and results must not depend on earlier calls
        # Twelve digits, so that steps which differ by rounding share a factorisation.
        dt = 1.0 if self.stepping.steady else float(f"{conditions.duration:.12g}")
        for step in conditions.pieces(1):
            with np.errstate(all="ignore"):
                states = self._step(states, step, dt)
            yield states
        self._cache.clear()

    def advance(self, states: Array, conditions: Conditions) -> Array:
        """The states after the last step."""
        if len(states) > 1 and (self._reassembles or not self.symmetric or conditions.steps > 3):
            return np.concatenate([self._alone(states, conditions, member) for member in range(len(states))])
        return deque(self.march(states, conditions), maxlen=1)[0]

    def vector(self, role: Role, scope: Scope, members: int, states: Array | None = None) -> Array:
        """The sum of the role's vectors for each member, averaged over the scope's times."""
        total = np.zeros((members, self.size))
        for term in self.of(role):
            values = _averaged(term, scope, members, states)
            total += values * term.part if term.points is None else np.array([term.part(row) for row in values])
        return total

    def matrix(self, terms: list[Term], scope: Scope, state: Array | None = None) -> Sparse:
        """The sum of these terms' matrices for a single member."""
        total = csr_array((self.size, self.size))
        for term in terms:
            (values,) = _averaged(term, scope, 1, state)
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

    def _step(self, old: Array, step: Conditions, dt: float) -> Array:
        """Solve M (new − old) + dt A (θ new + (1 − θ) old) = dt f for a correction to the free unknowns."""
        new = old.copy()
        new[:, self.fixed] = self.vector("boundary", step.scope(slice(1, 2)), len(old))[:, self.fixed]
        if not len(self.free):
            return new
        scope = step.scope(slice(int(self.stepping.implicitness == 1), 2))
        if self._reassembles:
            return self._iterate(old, new, scope, dt)

        theta, operators = self.stepping.implicitness, self._operators
        weights = np.hstack([_averaged(term, scope, len(old), None) for term in operators.terms]).T
        change, middle = (new - old).T, (theta * new + (1 - theta) * old).T
        residual = dt * self.vector("load", scope, len(old))[:, self.free].T
        for term, rows, weight in zip(operators.terms, operators.rows, weights, strict=True):
            if term.role == "stiffness":
                residual -= dt * weight * (rows @ middle)
            elif change.any():
                residual -= weight * (rows @ change)
        weights[[term.role == "stiffness" for term in operators.terms]] *= theta * dt
        new[:, self.free] += self._solve(weights, residual, _ACCURACY * np.abs(new).max()).T
        return new

    def _solve(self, weights: Array, right: Array, accuracy: float) -> Array:
        """Each member has its own column of weights. Their mean operator is factorised, and preconditions them all."""
        operators, shared = self._operators, bool((weights == weights[:, :1]).all())
        if not np.isfinite(right).all():
            raise ForecastError("a coefficient is NaN or infinite", int(np.argmin(np.isfinite(right).all(axis=0))))
        mean = weights[:, 0] if shared else weights.mean(axis=1)
        if not shared and not is_direct(len(self.free), self.dimension, self.symmetric):
            columns = range(right.shape[1])
            return np.hstack([self._solve(weights[:, [k]], right[:, [k]], accuracy) for k in columns])
        if self._cache.get("weights") != mean.tobytes():
            solver = sparse_solver(operators.combined(mean), self.dimension, self.symmetric)
            self._cache.update(weights=mean.tobytes(), solver=solver)
        solver = self._cache["solver"]
        if shared:
            return solver.solve(right, accuracy)

        def apply(columns: Array) -> Array:
            return sum(weight * (block @ columns) for weight, block in zip(weights, operators.blocks, strict=True))

        first = solver.solve(right)
        accuracy = max(accuracy, _ACCURACY * np.abs(first).max())
        return first + conjugate_gradients(apply, solver.solve, right - apply(first), accuracy)

    def _iterate(self, old: Array, new: Array, scope: Scope, dt: float) -> Array:
        """Picard's iteration for one member. It keeps its factorisation for as long as that converges quickly."""
        theta, previous, relaxation = self.stepping.implicitness, np.inf, 1.0
        for _ in range(NONLINEAR_ITERATIONS):
            middle = theta * new + (1 - theta) * old
            M, A = (self.matrix(self.of(role), scope, middle) for role in ("mass", "stiffness"))
            residual = dt * (self.vector("load", scope, 1, middle)[0] - A @ middle[0]) - M @ (new - old)[0]
            if not np.isfinite(residual).all():
                raise ForecastError("a coefficient is NaN or infinite", 0)
            if not self.nonlinear or "picard" not in self._cache:
                self._cache["picard"] = self.solver(M + theta * dt * A)
            correction = self._cache["picard"].solve(residual[self.free])
            size = np.abs(correction).max()
            if size > 0.1 * previous:
                self._cache["picard"] = self.solver(M + theta * dt * A)
                correction = self._cache["picard"].solve(residual[self.free])
                size = np.abs(correction).max()
                relaxation = max(relaxation / 2, 0.1) if size > 0.9 * previous else relaxation
            new[0, self.free] += relaxation * correction
            if not self.nonlinear or size <= NONLINEAR_TOLERANCE * np.abs(new).max():
                return new
            previous = size
        raise ForecastError("the iteration on the temperature-dependent terms did not converge", 0)

    @cached_property
    def _operators(self) -> _Operators:
        return _Operators(self.of("mass", "stiffness"), self.free)


class _Operators:
    """Separable matrices, cut to the free rows and to the free block."""

    def __init__(self, terms: list[Term], free: Array) -> None:
        self.terms = terms
        self.rows = [term.part if len(free) == term.part.shape[0] else term.part[free] for term in terms]
        self.blocks = [rows if rows.shape[0] == rows.shape[1] else rows[:, free] for rows in self.rows]

    def combined(self, weights: Array) -> Sparse:
        first, *rest = (weight * block for weight, block in zip(weights, self.blocks, strict=True))
        return sum(rest, first)


def _averaged(term: Term, scope: Scope, members: int, states: Array | None) -> Array:
    values = np.asarray(term.evaluate(scope, states))
    values = values.mean(axis=0) if values.ndim == 3 else values
    return np.broadcast_to(values, (members, 1 if term.points is None else len(term.points)))

"""The two ways in which a full-order model takes its steps. Both solve for a correction to the free unknowns.

Their `span` is θ dt, which is the same in every θ-step of `fem.stages`.
"""

from collections.abc import Callable, Iterator
from functools import reduce
from operator import iadd
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from romassim.case.expressions import Scope
from romassim.core.arrays import Array, Sparse
from romassim.core.errors import ForecastError
from romassim.fem.equations import Equations
from romassim.fem.solvers import Solver, conjugate_gradients, is_direct, sparse_solver
from romassim.fem.stages import Stages
from romassim.fem.terms import NONLINEAR_ITERATIONS, NONLINEAR_TOLERANCE, Role

_ACCURACY = 1e-9  # of an iterative solve, relative to the largest temperature


class AffineStepper:
    """For matrices that are sums of fixed parts. Members are stepped together, each with its own weights."""

    def __init__(self, model: Equations, span: float) -> None:
        self._model, self._operators, self._span = model, model.operators, span
        self._weights = np.zeros(0)
        self._solver: Solver | None = None
        self._sums: tuple[Sparse, Sparse] | None = None  # the rows of M and of θ dt A, if all members share them

    def march(self, states: Array, stages: Stages) -> Iterator[Array]:
        model, members = self._model, len(states)
        weights = stages.weights(self._operators.terms, members)
        weights[..., self._operators.is_stiffness] *= self._span
        loads = self._span * self._vectors("load", stages.weights, (len(stages), members), model.free)
        boundaries = self._vectors("boundary", stages.end_values, (len(stages), members), model.fixed)
        if not (finite := np.isfinite(np.concatenate([weights, loads, boundaries], 2)).all(axis=(0, 2))).all():
            raise ForecastError("a coefficient is NaN or infinite", int(np.argmin(finite)))
        moves = len(model.fixed) and bool((boundaries != states[:, model.fixed]).any())
        for weight, load, boundary, theta in zip(weights, loads, boundaries, stages.thetas.tolist(), strict=True):
            old, states = states, states.copy()
            states[:, model.fixed] = boundary
            if len(model.free):
                change = theta * (states - old).T if moves else None
                middle = old.T if change is None else old.T + change
                states[:, model.free] += self._correction(weight, load.T, change, middle).T / theta
            yield states

    def _vectors(self, role: Role, values_of: Callable[..., Array], shape: tuple[int, int], nodes: Array) -> Array:
        """The role's sum on some nodes, (stages, members, nodes)."""
        total = np.zeros((*shape, len(nodes)))
        for term in self._model.of(role):
            values = values_of([term], shape[1])
            if term.points is None:
                total += values * term.part[nodes]
            else:
                total += [[term.part(row)[nodes] for row in step] for step in values]
        return total

    def _correction(self, weights: Array, load: Array, change: Array | None, middle: Array) -> Array:
        model, operators = self._model, self._operators
        # A mean over a step leaves a constant weight changed by rounding, which needs no new factorisation.
        if weights.shape != self._weights.shape or (np.abs(weights - self._weights) > 1e-13 * np.abs(weights)).any():
            shared = bool((weights == weights[0]).all())
            if not shared and not is_direct(len(model.free), model.dimension, model.symmetric):
                columns = [[member] for member in range(len(weights))]
                alone = (
                    self._correction(weights[k], load[:, k], None if change is None else change[:, k], middle[:, k])
                    for k in columns
                )
                return np.hstack(list(alone))
            self._prepare(weights, shared)
        assert self._solver is not None
        accuracy = _ACCURACY * np.abs(middle).max()
        if self._sums is not None:
            M, A = self._sums
            return self._solver.solve(load - A @ middle if change is None else load - A @ middle - M @ change, accuracy)

        residual, middle = load.copy(), np.ascontiguousarray(middle)
        for rows, weight, is_stiffness in zip(operators.rows, weights.T, operators.is_stiffness, strict=True):
            if is_stiffness or change is not None:
                residual -= weight * (rows @ (middle if is_stiffness else change))
        implicit = weights.T

        def apply(columns: Array) -> Array:
            return reduce(
                iadd, (weight * (block @ columns) for weight, block in zip(implicit, operators.blocks, strict=True))
            )

        # The members' mean operator has been factorised, and preconditions them all.
        first = self._solver.solve(residual)
        accuracy = max(accuracy, _ACCURACY * np.abs(first).max())
        return first + conjugate_gradients(apply, self._solver.solve, residual - apply(first), accuracy)

    def _prepare(self, weights: Array, shared: bool) -> None:
        model, operators, mean = self._model, self._operators, weights[0] if shared else weights.mean(axis=0)
        self._solver = sparse_solver(_sum(mean, operators.blocks), model.dimension, model.symmetric)
        self._weights, self._sums = weights, None
        if shared:
            mass, stiffness = mean * ~operators.is_stiffness, mean * operators.is_stiffness
            self._sums = _sum(mass, operators.rows), _sum(stiffness, operators.rows)


def _sum(weights: Array, matrices: list[Sparse]) -> Sparse:
    scaled = [weight * matrix for weight, matrix in zip(weights, matrices, strict=True) if weight]
    return sum(scaled[1:], scaled[0]) if scaled else 0 * matrices[0]


class PicardStepper:
    """For one member whose matrices change in every step. A factorisation is reused while it converges quickly."""

    def __init__(self, model: Equations, span: float) -> None:
        self._model, self._span = model, span
        self._solver: Solver | None = None
        self._rate: Array | float = 0.0

    def march(self, states: Array, stages: Stages) -> Iterator[Array]:
        model = self._model
        for stage in map(stages.one, range(len(stages))):
            old, states = states, states + self._rate * (length := stage.lengths[0] / stages.lengths[0])
            states[:, model.fixed] = model.vector("boundary", stage.conditions.scope(slice(1, 2)), 1)[:, model.fixed]
            if len(model.free):
                self._iterate(old, states, stage)
            # Extrapolating saves an iteration, but would overshoot after a sudden start.
            self._rate = (states - old) / length * (np.abs(states - old).max() < 0.05 * np.ptp(states))
            yield states

    def _sum(self, role: Role, stage: Stages, state: Array, nothing: Any) -> Any:
        values = ((term, stage.weights([term], 1, state)[0, 0]) for term in self._model.of(role))
        return sum((v[0] * term.part if term.points is None else term.part(v) for term, v in values), nothing)

    def _iterate(self, old: Array, new: Array, stage: Stages) -> None:
        model, theta, previous, relaxation = self._model, float(stage.thetas[0]), np.inf, 1.0
        dt = self._span / theta
        for _ in range(NONLINEAR_ITERATIONS):
            middle = theta * new + (1 - theta) * old
            M, A = (self._sum(role, stage, middle, csr_array((model.size,) * 2)) for role in ("mass", "stiffness"))
            load = self._sum("load", stage, middle, np.zeros(model.size))
            residual = (dt * (load - A @ middle[0]) - M @ (new - old)[0])[model.free]
            if not np.isfinite(residual).all():
                raise ForecastError("a coefficient is NaN or infinite", 0)
            correction = self._solver.solve(residual) if self._solver and model.nonlinear else None
            if correction is None or np.abs(correction).max() > 0.1 * previous:
                self._solver = model.solver(M + theta * dt * A)
                correction = self._solver.solve(residual)
            size = np.abs(correction).max()
            relaxation = max(relaxation / 2, 0.1) if size > 0.9 * previous else relaxation
            new[0, model.free] += relaxation * correction
            if not model.nonlinear or size <= NONLINEAR_TOLERANCE * np.abs(new).max():
                self._check_signs(stage.conditions.scope(slice(1, 2)), middle)
                return
            previous = size
        raise ForecastError("the iteration on the temperature-dependent terms did not converge", 0)

    def _check_signs(self, scope: Scope, state: Array) -> None:
        """A value that depends on T can only be checked once T is known."""
        for term in self._model.of("mass", "stiffness"):
            if term.probe is not None and term.definite and np.min(term.evaluate(scope, state)) < 0:
                span = f"{state.min():.4g} and {state.max():.4g} °C"
                raise ForecastError(f"{term.coefficient} is negative somewhere between {span}", 0)

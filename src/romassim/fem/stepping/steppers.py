"""The two ways in which a full-order model takes its steps. Both solve for a correction to the free unknowns."""

from collections.abc import Iterator
from functools import reduce
from operator import add, iadd

import numpy as np

from romassim.core.arrays import Array, Sparse
from romassim.core.errors import ForecastError
from romassim.fem.forms.points import PointForm
from romassim.fem.stepping.equations import Equations
from romassim.fem.stepping.newton import negative, solved, unsettled
from romassim.fem.stepping.solvers import (
    Multigrid,
    Solver,
    conjugate_gradients,
    is_direct,
    sparse_solver,
    trajectory_solver,
)
from romassim.fem.stepping.stages import Stages
from romassim.fem.terms import AFTER, BEFORE, Term

_ACCURACY = 1e-9  # of an iterative solve, relative to the largest temperature
_SAME_WEIGHT = 1e-13  # a mean over a step leaves a constant weight changed by rounding
_DENSE_SIZE, _FEW_STEPS = 250, 30
_ROUGH_SHARE = 0.04
_REUSED_WHILE = 0.2  # a factorisation is kept while each correction is at most this share of the one before


class AffineStepper:
    """For matrices that are sums of fixed parts. Members are stepped together, each with its own weights.

    `span` is θ dt, which is the same in every θ-step of `fem.stepping.stages`.
    """

    def __init__(self, model: Equations, span: float) -> None:
        self._model, self._operators, self._span = model, model.operators, span
        self._weights = np.zeros(0)
        self._solver: Solver | None = None
        self._sums: tuple[Sparse, Sparse] | None = None  # the rows of M and of θ dt A, if all members share them

    def march(self, states: Array, stages: Stages) -> Iterator[Array]:
        model, members = self._model, len(states)
        weights = stages.weights(self._operators.terms, members)
        weights[..., self._operators.is_stiffness] *= self._span
        loads = self._span * model.vectors("load", stages.weights, (len(stages), members), model.free)
        boundaries = model.vectors("boundary", stages.end_values, (len(stages), members), model.fixed)
        if not (finite := np.isfinite(np.concatenate([weights, loads, boundaries], 2)).all(axis=(0, 2))).all():
            first, last = stages.conditions.times[[0, -1]]
            cause = f"a coefficient is NaN or infinite between {first:g} and {last:g} s"
            raise ForecastError(cause, int(np.argmin(finite)))
        moves = len(model.fixed) and bool((boundaries != states[:, model.fixed]).any())
        is_small = model.dimension == 1 and members == 1 and 0 < len(model.free) <= _DENSE_SIZE
        if is_small and len(stages) > _FEW_STEPS and np.allclose(weights, weights[0], rtol=_SAME_WEIGHT, atol=0):
            yield from self._march_dense(states[0], weights[0], loads[:, 0], boundaries[:, 0], stages.thetas)
            return
        for weight, load, boundary, theta in zip(weights, loads, boundaries, stages.thetas.tolist(), strict=True):
            old, states = states, states.copy()
            states[:, model.fixed] = boundary
            if len(model.free):
                change = theta * (states - old).T if moves else None
                middle = old.T if change is None else old.T + change
                states[:, model.free] += self._correction(weight, load.T, change, middle).T / theta
            yield states

    def _march_dense(self, state: Array, weights: Array, loads: Array, boundaries: Array, thetas: Array) -> Array:
        """For a small model with constant matrices, where the calls of a sparse step would cost more than its sums."""
        model = self._model
        self._prepare(weights, True)
        assert self._solver is not None and self._sums is not None
        M, A = (matrix.toarray() for matrix in self._sums)
        jumps = np.diff(np.vstack([state[model.fixed], boundaries]), axis=0)
        block, decay = np.zeros((len(loads), model.size)), np.zeros((model.size, model.size))
        block[:, model.free] = self._solver.solve((loads / thetas[:, None] - jumps @ (M + A)[:, model.fixed].T).T).T
        block[:, model.fixed], decay[model.free] = jumps, self._solver.solve(A)
        for row, theta in zip(block, thetas.tolist(), strict=True):
            row += state - decay.dot(state) / theta
            state = row
        block[:, model.fixed] = boundaries
        return block[:, None]

    def _correction(self, weights: Array, load: Array, change: Array | None, middle: Array) -> Array:
        model, operators = self._model, self._operators
        old = self._weights
        if weights.shape != old.shape or (np.abs(weights - old) > _SAME_WEIGHT * np.abs(weights)).any():
            shared = bool((weights == weights[0]).all())
            if not shared and not is_direct(len(model.free), model.dimension, model.symmetric):
                alone = (
                    self._correction(weights[k], load[:, k], None if change is None else change[:, k], middle[:, k])
                    for k in np.arange(len(weights))[:, None]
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

        def apply(columns: Array) -> Array:
            pairs = zip(weights.T, operators.blocks, strict=True)
            return reduce(iadd, (weight * (block @ columns) for weight, block in pairs))

        # The members' mean operator has been factorised, and preconditions them all.
        first = self._solver.solve(residual)
        accuracy = max(accuracy, _ACCURACY * np.abs(first).max())
        return first + conjugate_gradients(apply, self._solver.solve, residual - apply(first), accuracy)

    def _prepare(self, weights: Array, shared: bool) -> None:
        model, operators, mean = self._model, self._operators, weights[0] if shared else weights.mean(axis=0)
        solver_for = trajectory_solver if len(weights) == 1 else sparse_solver
        self._solver = solver_for(_sum(mean, operators.blocks), model.dimension, model.symmetric)
        self._weights, self._sums = weights, None
        if shared:
            mass, stiffness = mean * ~operators.is_stiffness, mean * operators.is_stiffness
            self._sums = _sum(mass, operators.rows), _sum(stiffness, operators.rows)


def _sum(weights: Array, matrices: list[Sparse]) -> Sparse:
    scaled = [weight * matrix for weight, matrix in zip(weights, matrices, strict=True) if weight]
    return reduce(add, scaled) if scaled else 0 * matrices[0]


class PointwiseStepper:
    """For one member whose matrices change in every step. A factorisation is reused while it converges quickly."""

    def __init__(self, model: Equations) -> None:
        self._model = model
        self._solver: Solver | None = None
        self._rate: Array | float = 0.0  # of the temperatures, in the last θ-step
        self._last_size = np.inf  # of a correction in this θ-step

    def march(self, states: Array, stages: Stages, fixed: Array) -> Iterator[Array]:
        model = self._model
        for stage, boundary in zip(map(stages.one, range(len(stages))), fixed, strict=True):
            self._stage, self._old, self._last_size = stage, states, np.inf
            states = states + self._rate * stage.lengths[0]
            states[:, model.fixed] = boundary
            if len(model.free):
                states = self._solved(states)
            # Extrapolating saves an iteration, but would overshoot after a sudden start.
            is_smooth = np.abs(states - self._old).max() < 0.05 * np.ptp(states)
            self._rate = (states - self._old) / stage.lengths[0] * is_smooth
            yield states

    def _solved(self, guess: Array) -> Array:
        model, only, time = self._model, np.zeros(1, int), float(self._stage.conditions.times[-1])
        if not model.nonlinear:
            self._solver, residual = None, self.residual(guess, guess, only)
            if not np.isfinite(residual).all():
                raise ForecastError(f"a coefficient is NaN or infinite at {time:g} s", 0)
            return guess + self.correction(guess, guess, only, residual)
        states = solved(self, guess)
        for term in model.of("mass", "stiffness"):  # a value that depends on T can only be checked once T is known
            if term.probe is not None and term.definite and (values := self._values(term, states, states)).min() < 0:
                raise negative(term, states[0], int(values.argmin()), time, 0)
        return states

    def _values(self, term: Term, new: Array, held: Array) -> Array:
        """A heat capacity is taken at the step's end, and all else at the θ-mean."""
        new, theta = held if term.jumps_with_temperature else new, self._stage.thetas[0]
        middle = new if term.uptake is not None else theta * new + (1 - theta) * self._old
        return self._stage.weights([term], 1, {"T": middle, BEFORE: self._old, AFTER: new})[0, 0]

    def residual(self, states: Array, held: Array, members: Array) -> Array:
        model, theta, dt = self._model, self._stage.thetas[0], self._stage.lengths[0]
        operands = {"mass": (states - self._old)[0], "stiffness": dt * (theta * states + (1 - theta) * self._old)[0]}
        total = np.zeros(model.size)
        for term in model.of("mass", "latent", "stiffness", "load"):
            if term.uptake is not None:
                total += term.part.tested(self._values(term.taken_up, states, states))
            elif term.role == "load":
                total -= dt * term.assembled(self._values(term, states, held))
            elif isinstance(term.part, PointForm):
                total += term.part.applied(self._values(term, states, held), operands[term.role])
            else:
                total += term.assembled(self._values(term, states, held)) @ operands[term.role]
        total[model.fixed] = 0
        return total[None]

    def correction(self, states: Array, held: Array, members: Array, residual: Array) -> Array:
        model, right, correction = self._model, -residual[0, self._model.free], np.zeros_like(states)
        step = self._step(right) if self._solver else None
        if step is None or np.abs(step).max() > _REUSED_WHILE * self._last_size:
            span = self._stage.thetas[0] * self._stage.lengths[0]
            matrices = (
                term.assembled(self._values(term, states, held) * (span if term.role == "stiffness" else 1))
                for term in model.of("mass", "latent", "stiffness")
            )
            self._solver = model.solver(reduce(add, matrices), briefly=True)
            step = self._step(right)
        correction[0, model.free], self._last_size = step, np.abs(step).max()
        return correction

    def _step(self, right: Array) -> Array:
        assert self._solver is not None
        if self._model.nonlinear and isinstance(self._solver, Multigrid):  # the next iteration mends what is left
            return self._solver.roughly(right, _ROUGH_SHARE)
        return self._solver.solve(right)

    def failure(self, states: Array, correction: Array, member: int) -> ForecastError:
        return unsettled(list(self._model.terms), states, correction, self._stage.conditions.times[-1], member)

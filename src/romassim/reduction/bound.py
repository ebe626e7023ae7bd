"""The certified bound on a reduced trajectory's error, at a cost that does not depend on the mesh.

With e the error, r the residual, X the energy product and α ≤ min θ(μ) / θ(μ̄) over the stiffness terms,

    ‖eᴷ‖²_M + Δt Σ ‖eᵏ‖²_A(μ)  ≤  ‖e⁰‖²_M + (Δt / α) Σ ‖rᵏ‖²_X′.

For Crank-Nicolson the sum takes e at mid-step; for a steady problem it is ‖e‖²_A(μ) ≤ ‖r‖²_X′ / α. Where X is shifted
by σM, each step also divides the right side by 1 − Δt α σ / α_M.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from romassim.core.arrays import Array
from romassim.models.terms import Conditions, weights_of
from romassim.reduction.galerkin import Projector
from romassim.reduction.pod import span, weigh
from romassim.reduction.reduced import ReducedModel
from romassim.reduction.snapshots import Scenario

_NUMBERS = 2_000_000  # of the residual's coefficients held at once


@dataclass(frozen=True, eq=False)
class ErrorBound:
    """Norms are taken as ‖coefficients @ rows‖, with rows in an orthonormal basis. Squaring them out into a
    quadratic form would lose half the digits."""

    residual_rows: Array  # for [each matrix part's columns, then the loads]
    initial_rows: Array  # for [boundary and initial parts, draws, modes]
    reference: Array  # the matrix parts' weights in X and M; 0 for those that X leaves out
    shift: float

    def __call__(self, model: ReducedModel, scenario: Scenario) -> Bounds:
        conditions, members, theta = scenario.conditions, len(scenario), model.stepping.implicitness
        steady, masses = model.stepping.steady, sum(len(term.part) for term in model.of("mass"))
        dt, operators = 1.0 if steady else conditions.duration, len(self.reference)
        old = model.initial(conditions, scenario.draws)
        squared = np.zeros(members) if steady else self._initial(model, scenario, old) ** 2
        history, size, positive = list[Array](), np.zeros(members), np.ones(members, bool)
        for piece in conditions.pieces(
            1 if model.nonlinear else max(_NUMBERS // (members * len(self.residual_rows)), 1)
        ):
            states = np.concatenate([old[None], *model.march(old, piece)])
            rate, middle = np.diff(states, axis=0) / dt, theta * states[1:] + (1 - theta) * states[:-1]
            weights = model.step_weights(piece, members, middle[0])
            residuals = self._residual_norms(weights, rate, middle, masses)

            with np.errstate(divide="ignore", invalid="ignore"):
                ratios = np.where(self.reference > 0, weights[..., :operators] / self.reference, np.nan)
                lowest, inertia = (
                    np.fmin.reduce(r, axis=2, initial=np.inf) for r in np.split(ratios, [masses], 2)[::-1]
                )
                alpha = np.maximum(np.minimum(lowest, inertia) if self.shift else lowest, 0)
                growth = 1 / np.maximum(1 - dt * self.shift * (alpha / inertia), 0)
                added = np.where(residuals > 0, dt * residuals**2 / alpha, 0)
            if not history:
                squared = squared * np.fmax.reduce(ratios[0, :, :masses], axis=1, initial=0)
                history.append(squared)
            for step_added, step_growth in zip(added, growth, strict=True):
                history.append(squared := (squared + step_added) * step_growth)
            positive &= (weights[..., :operators] >= 0).all(axis=(0, 2))
            size += dt * np.square(middle[..., : model.free]).sum(axis=(0, 2))
            old = states[-1]
        return Bounds(np.sqrt(history), np.sqrt(size), positive & self._applies(model, conditions))

    def _residual_norms(self, weights: Array, rate: Array, middle: Array, masses: int) -> Array:
        (steps, members, size), operators = rate.shape, len(self.reference)
        coefficients = np.empty((steps, members, len(self.residual_rows)))
        for q in range(operators):
            column = coefficients[..., q * size : (q + 1) * size]
            np.multiply(weights[..., q, None], rate if q < masses else middle, out=column)
        coefficients[..., operators * size :] = -weights[..., operators:]
        residuals = coefficients.reshape(steps * members, -1) @ self.residual_rows
        return np.sqrt(np.vecdot(residuals, residuals)).reshape(steps, members)

    def _initial(self, model: ReducedModel, scenario: Scenario, start: Array) -> Array:
        scope = scenario.conditions.scope(slice(1))
        weights = weights_of(model.of("boundary", "initial"), scope, 1, len(scenario))[0]
        draws = np.pad(scenario.draws, ((0, 0), (0, len(model.initial_root) - scenario.draws.shape[1])))
        return np.linalg.norm(np.hstack([weights, draws, -start[:, : model.free]]) @ self.initial_rows, axis=1)

    def _applies(self, model: ReducedModel, conditions: Conditions) -> bool:
        """Whether the proof's assumptions on the model hold."""
        exact = all(term.points is None and term.definite for term in model.terms)
        constant = all(term.coefficient.names <= conditions.parameters.keys() for term in model.of("mass"))
        return exact and constant and bool((self.reference >= 0).all())


@dataclass(frozen=True)
class Bounds:
    history: Array  # (times, members)
    size: Array  # the free part of the solution, in nearly the same norm
    certified: Array  # by member; where false, the figure is an estimate


class BoundBuilder:
    """Grows an orthonormal basis of the residual's Riesz representers along with the modes."""

    def __init__(self, projector: Projector) -> None:
        self._projector = projector
        self._operators = [term for role in ("mass", "stiffness") for term in projector.terms if term.role == role]
        self._representers = self._starts = np.empty((0, projector.products.model.size))
        self._modes = 0
        self._given = np.vstack(
            [
                projector.parts("boundary") - projector.liftings,
                projector.parts("initial"),
                projector.products.model.initial_root,
            ]
        )
        self._extend(projector.liftings, projector.parts("load"), self._given)

    def bound(self, modes: Array, model: ReducedModel) -> ErrorBound:
        """The bound of the model on these modes, which must agree with those of earlier calls as far as both go."""
        projector, products = self._projector, self._projector.products
        new, self._modes = modes[self._modes :], max(len(modes), self._modes)
        self._extend(new, new[:0], new)
        trial, test = projector.basis(modes), self._representers
        blocks = [part.T for term in self._operators for part in projector.tested(term, test, trial)]
        residual_rows = np.vstack([*blocks, projector.parts("load") @ test.T])
        initial_rows = np.vstack([self._given, modes]) @ weigh(self._starts, products.mass).T

        terms, state = model.of("mass", "stiffness"), model.initial(products.reference, np.zeros((1, 0)))
        reference = weights_of(terms, products.reference.scope(slice(-1, None)), 1, 1, state)[0, 0]
        definite = np.concatenate([np.full(len(term.part), term.definite) for term in terms])
        return ErrorBound(residual_rows, initial_rows, reference * definite, products.shift)

    def _extend(self, trial: Array, loads: Array, starts: Array) -> None:
        products = self._projector.products
        images = [(part @ trial.T).T for term in self._operators for part in term.part]
        fields = products.riesz(np.vstack([*images, loads]))
        self._representers = np.vstack([self._representers, span(fields, self._representers, products.energy)])
        self._starts = np.vstack([self._starts, span(starts, self._starts, products.mass)])

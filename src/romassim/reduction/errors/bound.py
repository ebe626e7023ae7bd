"""The certified bound on a reduced trajectory's error, at a cost that does not depend on the mesh.

With e the error, r the residual, X the energy product and α ≤ min θ(μ) / θ(μ̄) over the stiffness terms,

    ‖eᴷ‖²_M + Δt Σ ‖eᵏ‖²_A(μ)  ≤  ‖e⁰‖²_M + (Δt / α) Σ ‖rᵏ‖²_X′.

For Crank-Nicolson the sum takes e at mid-step; for a steady problem it is ‖e‖²_A(μ) ≤ ‖r‖²_X′ / α. Where X is shifted
by σM, each step also divides the right side by 1 − Δt α σ / α_M. The two-stage scheme has no such proof, so its
sum over the stages is an estimate.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from romassim.core.arrays import Array
from romassim.core.progress import doing
from romassim.fem.stepping.stages import Stages
from romassim.fem.terms import Conditions, weights_of
from romassim.reduction.bases.pod import span, weigh
from romassim.reduction.models.galerkin import Projector
from romassim.reduction.models.reduced import ReducedModel
from romassim.reduction.runs.snapshots import Scenario

_VALUES_AT_ONCE = 2_000_000  # coefficients of the residual held at once, to bound the memory


@dataclass(frozen=True, eq=False)
class ErrorBound:
    """Norms are taken as ‖coefficients @ rows‖, with rows in an orthonormal basis. Squaring them out into a
    quadratic form would lose half the digits."""

    residual_rows: Array  # for [each matrix part's columns, then the loads]
    initial_rows: Array  # for [boundary and initial parts, draws, modes]
    reference: Array  # the matrix parts' weights in X and M; 0 for those that X leaves out
    shift: float

    def __call__(self, model: ReducedModel, scenario: Scenario) -> Bounds:
        conditions, members = scenario.conditions, len(scenario)
        masses = sum(term.count for term in model.of("mass"))
        steps_at_once = max(_VALUES_AT_ONCE // (members * len(self.residual_rows) * model.stepping.stages), 1)

        old = model.initial(conditions, scenario.draws)
        squares = [self._initial_square(model, scenario, old, masses)]
        size, positive = np.zeros(members), np.ones(members, bool)
        for piece in conditions.pieces(steps_at_once):
            stages = Stages.of(model.stepping, piece)
            dt, theta = stages.lengths[:, None], stages.thetas[:, None, None]
            states = np.concatenate([old[None], model.march_stages(old, stages)])
            rate, middle = np.diff(states, axis=0) / dt[..., None], theta * states[1:] + (1 - theta) * states[:-1]
            if model.nonlinear:
                weights = np.concatenate([model.step_weights(stages.one(k), members, u) for k, u in enumerate(middle)])
            else:
                weights = model.step_weights(stages, members)
            residuals = self._residual_norms(weights, rate, middle, masses)
            with np.errstate(divide="ignore", invalid="ignore"):
                alpha, growth = self._stability(weights, masses, dt)
                added = np.where(residuals > 0, dt * residuals**2 / alpha, 0)
            for k in range(len(stages)):
                squares.append((squares[-1] + added[k]) * growth[k])
            positive &= (weights[..., : len(self.reference)] >= 0).all(axis=(0, 2))
            positive &= ~weights[..., :masses][..., self.reference[:masses] == 0].any(axis=(0, 2))  # no ratio bounds it
            size += (dt * np.square(middle[..., : model.free]).sum(axis=2)).sum(axis=0)
            old = states[-1]
        return Bounds(np.sqrt(squares[:: stages.per_step]), np.sqrt(size), positive & self._applies(model, conditions))

    def _ratios(self, weights: Array) -> Array:
        """θ(μ) / θ(μ̄) for every matrix part. NaN for those that X leaves out, and for negative ones, with which the
        figure is an estimate."""
        ratios = weights[..., : len(self.reference)] / np.where(self.reference > 0, self.reference, np.nan)
        return np.where(ratios < 0, np.nan, ratios)

    def _stability(self, weights: Array, masses: int, dt: Array) -> tuple[Array, Array]:
        """α, and the factor by which a shifted X lets the bound grow in a step."""
        ratios = self._ratios(weights)
        alpha = np.fmin.reduce(ratios[..., masses:], axis=2, initial=np.inf)
        alpha[np.isinf(alpha)] = 1
        alpha_mass = np.fmin.reduce(ratios[..., :masses], axis=2, initial=np.inf)
        alpha = np.minimum(alpha, alpha_mass) if self.shift else alpha
        return alpha, 1 / np.maximum(1 - dt * self.shift * (alpha / alpha_mass), 0)

    def _residual_norms(self, weights: Array, rate: Array, middle: Array, masses: int) -> Array:
        (steps, members, size), operators = rate.shape, len(self.reference)
        coefficients = np.empty((steps, members, len(self.residual_rows)))
        for q in range(operators):
            column = coefficients[..., q * size : (q + 1) * size]
            np.multiply(weights[..., q, None], rate if q < masses else middle, out=column)
        coefficients[..., operators * size :] = -weights[..., operators:]
        residuals = coefficients.reshape(steps * members, -1) @ self.residual_rows
        return np.sqrt(np.vecdot(residuals, residuals)).reshape(steps, members)

    def _initial_square(self, model: ReducedModel, scenario: Scenario, start: Array, masses: int) -> Array:
        """‖e⁰‖²_M(μ) or more; 0 for a steady problem, which has no mass."""
        scope, members = scenario.conditions.scope(slice(1)), len(scenario)
        given = weights_of(model.of("boundary", "initial"), scope, 1, members)[0]
        draws = np.pad(scenario.draws, ((0, 0), (0, len(model.initial_root) - scenario.draws.shape[1])))
        errors = np.hstack([given, draws, -start[:, : model.free]]) @ self.initial_rows
        ratios = self._ratios(weights_of(model.of("mass", "stiffness"), scope, 1, members, start)[0])
        return np.vecdot(errors, errors) * np.fmax.reduce(ratios[:, :masses], axis=1, initial=0)

    def _applies(self, model: ReducedModel, conditions: Conditions) -> bool:
        """Whether the proof's assumptions on the model hold."""
        exact = all(term.points is None and term.definite for term in model.terms)
        constant = all(term.coefficient.names <= conditions.parameters.keys() for term in model.of("mass"))
        return model.stepping.stages == 1 and exact and constant and bool((self.reference >= 0).all())


@dataclass(frozen=True)
class Bounds:
    history: Array  # (times, members)
    size: Array  # the free part of the solution, in nearly the same norm
    certified: Array  # by member; where false, the figure is an estimate


class BoundBuilder:
    """Grows an orthonormal basis of the residual's Riesz representers along with the modes."""

    def __init__(self, projector: Projector) -> None:
        self.projector = projector
        self._representers = self._starts = np.empty((0, projector.products.model.size))
        self._modes = 0
        self._given = projector.starts
        self._extend(projector.liftings, projector.parts("load"), self._given)

    @doing("Error bound")
    def bound(self, modes: Array, model: ReducedModel) -> ErrorBound:
        """The bound of the model on these modes, which must agree with those of earlier calls as far as both go."""
        projector, products = self.projector, self.projector.products
        new, self._modes = modes[self._modes :], max(len(modes), self._modes)
        self._extend(new, new[:0], new)
        residual_rows = self._residual_rows(projector.basis(modes))
        initial_rows = np.vstack([self._given, modes]) @ weigh(self._starts, products.mass).T

        terms, state = model.of("mass", "stiffness"), model.initial(products.reference, np.zeros((1, 0)))
        reference = weights_of(terms, products.reference.scope(slice(-1, None)), 1, 1, state)[0, 0]
        definite = np.concatenate([np.full(len(term.part), term.definite) for term in terms])
        return ErrorBound(residual_rows, initial_rows, reference * definite, products.shift)

    def _residual_rows(self, trial: Array) -> Array:
        """For each matrix part times each trial field, and then each load: a row whose length is its dual norm."""
        projector, test = self.projector, self._representers
        blocks = [part.T for term in projector.of("mass", "stiffness") for part in projector.tested(term, test, trial)]
        return np.vstack([*blocks, projector.parts("load") @ test.T])

    def _extend(self, trial: Array, loads: Array, starts: Array) -> None:
        self._add_representers(trial, loads)
        self._starts = np.vstack([self._starts, span(starts, self._starts, self.projector.products.mass)])

    def _add_representers(self, trial: Array, loads: Array) -> None:
        products = self.projector.products
        images = [(part @ trial.T).T for part in self.projector.matrices]
        fields = products.riesz(np.vstack([*images, loads]))
        self._representers = np.vstack([self._representers, span(fields, self._representers, products.energy)])

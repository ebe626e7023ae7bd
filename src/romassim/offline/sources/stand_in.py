"""A basis of resolvents, which needs no time stepping. The model on all of it stands in for the full-order one."""

import numpy as np

from romassim.core.arrays import Array
from romassim.core.errors import InputError
from romassim.fem.large_systems.cholesky import Cholesky
from romassim.model.problem import Problem
from romassim.offline.nested import Basis, NestedModels, modes_asked
from romassim.offline.runner import SolvedRuns
from romassim.offline.sources.interface import Source
from romassim.offline.sources.preparation import Preparation
from romassim.offline.sources.projected import POD, usual_runs
from romassim.reduction.bases.pod import weigh
from romassim.reduction.bases.resolvent import BlockGreedy, ResolventGreedy, TrialSteps
from romassim.reduction.errors.bound import BoundBuilder
from romassim.reduction.errors.factored_bound import FactoredBoundBuilder
from romassim.reduction.errors.quick_bound import QuickBoundBuilder
from romassim.reduction.runs.snapshots import Trajectory
from romassim.reduction.runs.training import RESPONSE_WEIGHT, importance
from romassim.sensors.table import Sensors

# The unknowns from which this is the default. Another basis may move placed sensors, which users may have mounted.
_FROM_SIZE, _PLACED_FROM_SIZE = 5000, 20_000
_MEMBERS, _STEADY_MEMBERS = 64, 256
_MOST_SOLVES = 120
_PICKS_AT_ONCE = 10  # for a small model that is built for logs, on whose basis no sensor's place depends
_EFFORT = 12  # the full-order runs that the training counts as
_STAND_IN_SHARE = 0.3  # of a model's error, that the stand-in's may be: that adds 4% in squares
_SOLVER_ERROR = 1e-7


class Resolvents(Source):
    """For a large linear model. The stand-in gives the snapshots for POD, and all validation runs but one."""

    method = "resolvent"
    has_bound = can_enrich = True

    @classmethod
    def suits(cls, problem: Problem, from_size: int = 0) -> bool:
        """Whether the case asks for them, or names no method and has a model that they apply to, above the size."""
        model, settings = problem.model, problem.reduction
        if model.steady_start or (problem.case is not None and problem.case.is_network):
            return False
        applies = model.symmetric and not model.nonlinear and not problem.maps
        if settings.method == cls.method and not applies:
            raise InputError('The method "resolvent" needs a linear model without a velocity or a map: use "pod".')
        from_size = from_size or (_PLACED_FROM_SIZE if problem.placement else _FROM_SIZE)
        pays = applies and model.size > from_size and all(term.points is None for term in model.terms)
        return settings.method == cls.method or (pays and "method" not in settings.model_fields_set)

    def train(self) -> NestedModels:
        prepared = Preparation(self.problem, self.progress)
        modes, sizes = self._modes(prepared)
        modes = modes if len(modes) else prepared.completed(modes)
        asked = modes_asked(self.problem.reduction, sizes, len(prepared.leading))
        return NestedModels(self.problem, Basis(prepared.projector, modes, sizes, asked))

    def validation_runs(self, models: NestedModels, sensors: Sensors, rng: np.random.Generator) -> SolvedRuns:
        """The first is of full order, and the others are the stand-in's."""
        scenario = self._validation_scenario(rng)
        states, rows = models.model(len(models)).solve(scenario).swapaxes(0, 1), models.rows(len(models))
        first = self._full_order_runs(scenario[0]).trajectories
        return SolvedRuns(scenario, [*first, *(Trajectory(each, rows) for each in states[1:])])

    def better_runs(self, models: NestedModels, modes: int, runs: SolvedRuns) -> SolvedRuns | None:
        """All of full order, unless the first shows the stand-in to be far better than the model."""
        truth = runs.trajectories[0]

        def error(count: int) -> float:
            reduced = Trajectory(models.model(count).solve(runs.scenario[0])[:, 0], models.rows(count))
            return float(np.linalg.norm((truth - reduced)[1:].condensed()))

        change = float(np.linalg.norm(truth.coefficients[1:] - truth.coefficients[0]))
        suffices = error(len(models)) <= max(_STAND_IN_SHARE * error(modes), _SOLVER_ERROR * change)
        return None if suffices else self._full_order_runs(runs.scenario)

    def bound_builder(self, models: NestedModels, modes: int) -> BoundBuilder | None:
        basis, values = models.basis, models.basis.singular_values
        if self._has_factor and self._affords_bound(models, modes):
            return FactoredBoundBuilder(basis.projector)
        if modes >= len(models) or not len(values) or not self._affords_bound(models, modes):
            return super().bound_builder(models, modes)
        # The leading modes have no singular values, and may be ten times the first.
        sizes = np.r_[np.full(len(models) - len(values), 10 * values[0]), values]
        return QuickBoundBuilder(basis.projector, basis.modes, sizes[: modes + 1], self.progress)

    def finer_source(self) -> type[Source]:
        return POD

    def effort(self) -> int:
        return _EFFORT

    @property
    def _has_factor(self) -> bool:
        return isinstance(self.problem.products.solver, Cholesky)

    def _default_runs(self, is_small: bool) -> int:
        """On a small mesh the stand-in's runs cost as much as full-order ones, so it makes no more than POD would."""
        most = _STEADY_MEMBERS if self.problem.model.stepping.steady else _MEMBERS
        return min(most, usual_runs(self.problem)) if is_small else most

    def _modes(self, prepared: Preparation) -> tuple[Array, Array]:
        """The stand-in's basis, as the leading modes and then the POD of its own runs; and the singular values."""
        problem, settings = self.problem, self.problem.reduction
        projector, leading = prepared.projector, prepared.leading
        is_small = bool(problem.logs) and problem.model.size <= _FROM_SIZE
        count = settings.training or self._default_runs(is_small)
        scenario = problem.sampler.wide(count, prepared.rng)
        weights = importance(problem.parameters.z_scores(scenario.conditions.parameters, count))
        steps = TrialSteps(projector, scenario, prepared.rng)
        most = 2 * settings.modes + 10 if settings.modes else _MOST_SOLVES

        def grow() -> tuple[Array, Array]:
            greedy = (
                BlockGreedy(projector, steps, leading, most)
                if self._has_factor
                else ResolventGreedy(projector, steps, leading, most, _PICKS_AT_ONCE if is_small else 1)
            )
            return greedy.grown(weights[steps.members], self.progress), greedy.responses()

        fields, responses = self.runner.kept(("resolvent", scenario, most), grow)
        if not len(rest := fields[len(leading) :]):
            return fields, np.zeros(0)
        runs = projector.reduce(fields).solve(scenario)[1:, :, len(leading) : len(fields)].swapaxes(0, 1)
        root = np.eye(len(rest))
        if settings.inner_product == "mass":
            root = np.linalg.cholesky(weigh(rest, problem.products.mass) @ rest.T)
        snapshots = [weight * _normalised(run @ root) for weight, run in zip(weights, runs, strict=True)]
        snapshots += [RESPONSE_WEIGHT * _normalised(row[None] @ root) for row in responses[::4, len(leading) :]]
        _, sizes, turns = np.linalg.svd(np.linalg.qr(np.vstack([*snapshots, 0 * root]), mode="r"))
        turns = np.linalg.qr(np.linalg.solve(root.T, turns.T))[0].T  # orthonormal in the energy product again
        kept = most if self._has_factor else len(turns)  # the surplus of the blocks would only slow what follows
        return np.vstack([leading, turns[:kept] @ rest]), sizes[:kept]


def _normalised(rows: Array) -> Array:
    return rows / (np.linalg.norm(rows) or 1)

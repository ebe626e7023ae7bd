"""Bases for Galerkin projection: from full-order runs, complete, or enriched for a log."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from romassim.core.arrays import Array
from romassim.core.errors import InputError
from romassim.core.findings import Finding
from romassim.fem.meshes.mesh import Mesh
from romassim.model.problem import Problem
from romassim.offline.nested import Basis, CompleteModels, NestedModels, modes_asked
from romassim.offline.runner import SolvedRuns, is_large
from romassim.offline.sources.interface import Source
from romassim.offline.sources.preparation import Preparation
from romassim.reduction.bases.greedy import pod_greedy
from romassim.reduction.bases.pod import Hapod, deflate, extended_in_order, norms, span
from romassim.reduction.errors.bound import BoundBuilder
from romassim.reduction.models.unreduced import complete_basis
from romassim.reduction.runs.training import RESPONSE_WEIGHT, Sampler, importance
from romassim.sensors.functionals import transfer

_GREEDY_SAMPLES = 256
_GREEDY_TOLERANCE = 1e-4
_MOST_KEPT = 410  # unknowns of a nonlinear model that is not reduced


def usual_runs(problem: Problem) -> int:
    """The number of training runs, where the case gives none."""
    count = len(problem.parameters)
    if is_large(problem.model):
        return 4 + 3 * count
    # The later modes of a large basis are only as good as the cover of the parameters.
    for_modes = min(4 * ((problem.reduction.modes or 0) - 10), 32 * count)
    return 17 + 32 * count if problem.model.stepping.steady else max(9 + 8 * count, for_modes)


class POD(Source):
    """Proper orthogonal decomposition of full-order runs, which are compressed as they arrive from the workers."""

    has_bound = can_enrich = True

    def train(self) -> NestedModels:
        self._add_runs()
        return NestedModels(self.problem, self._basis())

    def can_retrain(self) -> bool:
        """Each further `train` doubles the runs."""
        return not (self.problem.reduction.training or self.problem.sampler.is_certain or is_large(self.problem.model))

    def finer_source(self) -> type[Source] | None:
        return POD

    def train_from(self, modes: Array, mesh: Mesh) -> NestedModels:
        """The basis starts with their span, so that a few runs are enough to add what their mesh misses."""
        problem, prepared = self.problem, self._prepared
        assert problem.mesh is not None and problem.reduction.modes
        given = modes @ transfer(mesh, problem.mesh).T
        given[:, problem.model.fixed] = 0
        prepared.leading = span(np.vstack([prepared.leading, given]), given[:0], problem.products.energy, 1e-7)
        self._add_runs()
        basis = self._basis()
        return NestedModels(problem, replace(basis, modes=basis.modes[: len(modes) + problem.reduction.modes]))

    @cached_property
    def _prepared(self) -> Preparation:
        return Preparation(self.problem, self.progress)

    @cached_property
    def _pod(self) -> Hapod:
        products = self.problem.products
        product = products.energy if self.problem.reduction.inner_product == "energy" else products.mass
        return Hapod(self.problem.model.size, product, self._capacity(), 10 * self.runner.tolerance)

    def _capacity(self) -> int:
        """The most modes that the POD keeps."""
        asked = self.problem.reduction.modes or 0
        return max(asked + 20, 60 if is_large(self.problem.model) or asked else 150)

    def _sampler(self) -> Sampler:
        return self.problem.sampler

    def _default_runs(self) -> int:
        return 1 if self.problem.sampler.is_certain else usual_runs(self.problem)

    def _add_runs(self, keep: bool = False) -> SolvedRuns:
        """Solve new runs into the POD. Their trajectories are returned only if asked for, since they are large."""
        problem, prepared, pod = self.problem, self._prepared, self._pod
        count = self.training_runs or problem.reduction.training or self._default_runs()
        scenario, energy, kept = self._sampler().wide(count, prepared.rng), problem.products.energy, []
        results = self.runner.train(scenario, prepared.projector.liftings, problem.products.state)
        weights = importance(problem.parameters.z_scores(scenario.conditions.parameters, count))
        shown = self.progress(results, "Training runs", count)
        for member, weight, (trajectory, responses) in zip(scenario, weights, shown, strict=True):
            first = 0 if problem.model.steady_start else 1  # a steady start is solved for in the basis
            snapshots = prepared.projector.homogeneous(trajectory, member.conditions)[first:].condensed()
            rest = deflate(snapshots, prepared.leading, energy)
            # Without the liftings and the level, only rounding error may remain. That must not be normalised.
            if np.linalg.norm(rest) > 1000 * self.runner.tolerance * np.linalg.norm(trajectory.coefficients[1:]):
                pod.add(weight * rest / np.linalg.norm(norms(rest, pod.product)))
            sizes = norms(responses, pod.product)
            scaled = RESPONSE_WEIGHT * responses[sizes > 0] / sizes[sizes > 0, None]
            pod.add(deflate(scaled, prepared.leading, energy))
            prepared.sample(member.conditions, trajectory)
            if keep:
                kept.append(trajectory)
        self.training_runs += count
        return SolvedRuns(scenario, kept)

    def _basis(self) -> Basis:
        modes, sizes = self._pod.result()
        asked = modes_asked(self.problem.reduction, sizes, len(self._prepared.leading))
        return Basis(self._prepared.whole_projector(), self._prepared.completed(modes), sizes, asked)


class Greedy(POD):
    """POD-greedy. It has built its bound by the time that it is trained, so no size makes that too costly."""

    method = "greedy"

    def train(self) -> NestedModels:
        problem, settings = self.problem, self.problem.reduction
        if problem.maps:
            raise InputError('POD-greedy needs the error bound, which a model with a map lacks: use method = "pod".')
        prepared = self._prepared
        if prepared.terms_in_T:
            self._add_runs()
        count = 1 if problem.sampler.is_certain else settings.training or _GREEDY_SAMPLES
        training = problem.sampler.wide(count, prepared.rng)
        tolerance = settings.tolerance or (0 if settings.modes else _GREEDY_TOLERANCE)
        most = settings.modes or self._capacity()
        self._builder, solve = BoundBuilder(prepared.whole_projector()), self.runner.solve
        modes, history = pod_greedy(self._builder, training, solve, prepared.leading, most, tolerance, self.progress)
        self.training_runs += len(history)
        modes = modes if len(modes) else prepared.completed(modes)
        if settings.tolerance and history and history[-1][1] > settings.tolerance:
            text = (
                f"POD-greedy stopped at {len(modes)} modes with a relative bound of {history[-1][1]:.2g}, "
                f"above the tolerance of {settings.tolerance:g}."
            )
            problem.notes.append(Finding("greedy_above_tolerance", text))
        asked = len(modes) if settings.modes or settings.tolerance else None
        return NestedModels(problem, Basis(self._builder.projector, modes, np.zeros(0), asked, history))

    def can_retrain(self) -> bool:
        return False

    def bound_builder(self, models: NestedModels, modes: int) -> BoundBuilder:
        return self._builder


class Complete(Source):
    """A model that keeps all its unknowns. It needs no training."""

    @classmethod
    def suits(cls, problem: Problem) -> bool:
        """A network; and a small nonlinear model in 1D or with a front, unless its case asks for a reduction."""
        model, settings = problem.model, problem.reduction
        if problem.case is not None and problem.case.is_network:
            return True
        if settings.modes or settings.tolerance or not super().suits(problem):
            return False
        return model.nonlinear and model.size <= _MOST_KEPT and bool(model.dimension == 1 or model.of("latent"))

    def train(self) -> NestedModels:
        projector = Preparation(self.problem, self.progress).projector
        modes = complete_basis(self.problem.products)
        return CompleteModels(self.problem, Basis(projector, modes, np.zeros(0), len(modes)))

    def finer_source(self) -> type[Source]:
        return Complete


class Enriched(Source):
    """Another source's basis, with `added` modes after its first `kept`."""

    has_bound = can_enrich = True

    def __init__(self, source: Source, basis: Basis, kept: int, added: Array) -> None:
        super().__init__(source.problem, source.runner, source.progress, source.training_runs)
        self.method = source.method
        leading = np.vstack([basis.modes[:kept], added])
        modes = extended_in_order(leading, basis.modes[kept:], source.problem.products.energy, 1e-6)
        self._basis = replace(basis, modes=modes)

    def train(self) -> NestedModels:
        return NestedModels(self.problem, self._basis)

    def finer_source(self) -> type[Source]:
        return POD

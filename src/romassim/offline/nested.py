"""The reduced models on a basis's leading modes, and the states that they go through."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from romassim.case.expressions import ONE
from romassim.core.arrays import Array
from romassim.fem.terms import Term
from romassim.model.problem import Problem
from romassim.offline.basis import Basis
from romassim.reduction.dmd import fit_dmd
from romassim.reduction.pod import weigh
from romassim.reduction.reduced import ReducedModel
from romassim.reduction.snapshots import Scenario
from romassim.reduction.windows import Library

_LIBRARY_RUNS = 128
_LIBRARY_TIMES = 100
_SCORE_STEP = 1e-3


class Family:
    def __init__(self, problem: Problem, basis: Basis) -> None:
        self.problem = problem
        self.basis = basis
        self._galerkin = basis.projector.reduce(basis.modes)

    def __len__(self) -> int:
        return len(self.basis.modes)

    def rows(self, modes: int) -> Array:
        """The fields of a model's coordinates."""
        return self.basis.projector.basis(self.basis.modes[:modes])

    def model(self, modes: int) -> ReducedModel:
        return self._galerkin.truncated(modes) if self.basis.runs is None else self.dmd(modes)[0]

    def dmd(self, modes: int) -> tuple[ReducedModel, Array]:
        """The DMD model, and the root of its model noise. It starts, and is driven, like the Galerkin model."""
        assert self.basis.runs is not None
        template, scenario = self._galerkin.truncated(modes), self.basis.runs.scenario
        conditions, free, loads = scenario.conditions, template.free, template.of("load")
        coordinates = np.linalg.solve(template.gram, self._moments[..., :free].mT).mT
        states = np.concatenate([coordinates, template.boundary_values(conditions, len(scenario)).swapaxes(0, 1)], 2)
        counts = [len(term.part) for term in loads]
        weights = template.step_weights(conditions, len(scenario)).swapaxes(0, 1)
        signals = weights[..., weights.shape[2] - sum(counts) :]
        M, A, B, noise = fit_dmd(states, signals, free, conditions.duration, template.stepping.implicitness)
        fitted = [replace(term, part=part) for term, part in zip(loads, np.split(B, np.cumsum(counts)), strict=False)]
        operators = (Term("mass", ONE, M[None], definite=False), Term("stiffness", ONE, A[None], definite=False))
        terms = (*operators, *fitted, *template.of("boundary", "initial"))
        return replace(template, terms=terms, symmetric=False), noise

    @cached_property
    def _moments(self) -> Array:
        """The mass products of the training states, less their liftings, with the modes: (runs, times, modes)."""
        assert self.basis.runs is not None
        runs, weighed = self.basis.runs, weigh(self.basis.modes, self.problem.products.mass)
        liftings = self._galerkin.boundary_values(runs.scenario.conditions, len(runs.scenario)).swapaxes(0, 1)
        whole = np.array([run.coefficients @ (run.modes @ weighed.T) for run in runs.trajectories])
        return whole - liftings @ (self.basis.projector.liftings @ weighed.T)

    def library(self, modes: int) -> Library:
        """The free coordinates of many runs over the priors, at up to a hundred times."""
        problem, model = self.problem, self._galerkin.truncated(modes)
        if self.basis.runs is not None:
            times = self.basis.runs.scenario.conditions.times
            chosen = some_times(len(times))
            states = np.linalg.solve(model.gram, self._moments[:, chosen, : model.free].mT).transpose(2, 0, 1)
            return Library(times[chosen], states)
        scenario = self.sample(1 if problem.sampler.is_certain else _LIBRARY_RUNS)
        chosen = some_times(len(scenario.conditions.times))
        return Library(scenario.conditions.times[chosen], model.solve(scenario, chosen)[..., : model.free])

    def sensitivities(self, modes: int, scenario: Scenario, times: Array, H: Array) -> Array:
        """The derivatives of H × state by the parameters' scores, (members, times, parameters, rows of H)."""
        parameters, conditions = self.problem.parameters, scenario.conditions
        model, scores = self.model(modes), parameters.scores(conditions.parameters, len(scenario))

        def moved(shift: Array) -> Array:
            return model.solve(
                Scenario(replace(conditions, parameters=parameters.named(scores + shift)), scenario.draws), times
            )

        slopes = [
            (moved(step) - moved(-step)) @ H.T / (2 * _SCORE_STEP) for step in _SCORE_STEP * np.eye(len(parameters))
        ]
        return np.reshape(slopes, (len(parameters), len(times), len(scenario), len(H))).transpose(2, 1, 0, 3)

    def sample(self, count: int) -> Scenario:
        return self.problem.sampler.typical(count, np.random.default_rng(20_260_102))


def some_times(count: int, most: int = _LIBRARY_TIMES) -> Array:
    """Evenly spread indices of the times after the first."""
    return np.unique(np.linspace(1, count - 1, most).round().astype(int))

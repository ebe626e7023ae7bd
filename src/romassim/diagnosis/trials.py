"""A trial: one version of the model, with its values, set against the logs."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from romassim.case.schema import Case
from romassim.core.arrays import Array
from romassim.core.statespace import StateSpace
from romassim.diagnosis.courses import Course
from romassim.diagnosis.evidence import Evidence, Logged
from romassim.diagnostics.innovations import Z95, InnovationTests
from romassim.histories.whole_record import experiment_of
from romassim.methods.least_squares.experiment import Experiment
from romassim.methods.least_squares.minimise import Objective, Point, minimise
from romassim.model.heat_system import HeatSystem

_LAG_OF_LOG, _LAG_OF_CHANGE = 0.02, 0.2
_ROUNDS = 3
_SETTLED_FACTOR = 1.5  # by which the noise's scale may still be off when a refit ends
_SMALL_GAIN = 0.02  # of the cost: a move of a seventh of a standard deviation


class Misses(NamedTuple):
    """Of one log, (rows, sensors): the readings less the model, with NaN where there is none; and their variances."""

    values: Array
    variances: Array

    @property
    def standardised(self) -> Array:
        return self.values / np.sqrt(self.variances)


class Trial:
    """`z` holds the draws of all logs, as in `Objective`. It starts with the given `z_scores` of the parameters.

    `case` is that of the `system`. It lacks the `corrections`, which are the faults that the `logs` were freed of.
    """

    corrections: tuple[Callable[[dict[str, Any]], None], ...] = ()  # each writes its change into a case's tables

    def __init__(
        self, evidence: Evidence, case: Case | None, system: StateSpace, logs: Sequence[Logged], z_scores: Array
    ) -> None:
        self.evidence, self.case, self.system, self.logs = evidence, case, system, tuple(logs)
        self.objective = _Tempered([experiment_of(system, log.record, system.prior(log.opening)) for log in logs])
        self.z = np.pad(z_scores, (0, self.objective.size - len(z_scores)))
        self.objective.reweigh(self.z)

    @classmethod
    def as_fitted(cls, evidence: Evidence) -> Trial:
        return cls(evidence, evidence.case, evidence.system, evidence.logs, evidence.z_scores)

    def of_case(self, case: Case) -> Trial:
        """With the model of a changed case, whose new parameters come last and start at their medians."""
        assert self.evidence.models is not None and isinstance(self.system, HeatSystem)
        system = self.evidence.models.system(case).with_noise(self.system.noise_std)
        other = Trial(self.evidence, case, system, self.logs, self.z_scores)
        other.corrections = self.corrections
        return other

    def of_logs(self, logs: Sequence[Logged], correction: Callable[[dict[str, Any]], None]) -> Trial:
        """The same model and weights, with logs that have been corrected for one more fault."""
        other = self.at(self.z)
        other.logs, other.corrections = tuple(logs), (*self.corrections, correction)
        other.objective = _Tempered([*map(self._with_log, self.objective.parts(self.z), self.logs, logs)])
        return other

    def _with_log(self, part: tuple[Experiment, Array], before: Logged, log: Logged) -> Experiment:
        experiment, z = part
        if log.record.drive is before.record.drive:
            return experiment.with_values(log.record.values)
        experiment = experiment_of(self.system, log.record, self.system.prior(log.opening))
        experiment.reweigh(z)
        return experiment

    def written_tables(self) -> dict[str, Any]:
        """Those of the case as a user would have it, with every change so far."""
        assert self.case is not None
        tables = self.case.to_dict()
        for write in self.corrections:
            write(tables)
        return tables

    def at(self, z: Array) -> Trial:
        other = copy.copy(self)
        other.z = z
        for name in ("misses", "courses", "tests"):
            vars(other).pop(name, None)
        return other

    def refitted(self) -> Trial:
        """As in `fit`, the noise counts as larger while a systematic misfit is left, so that the priors hold."""
        trial, objective = self, self.objective
        scale = trial._least_scale()
        for _ in range(_ROUNDS):
            objective.scale = scale
            trial = trial.at(minimise(objective, objective.at(trial.z), stop=_is_near_minimum).z)
            before, scale = scale, trial._least_scale()
            if max(before / scale, scale / before) < _SETTLED_FACTOR:
                break
        return trial

    def _least_scale(self) -> float:
        """For the misfit that least squares would leave. What the priors add to that is no fault of the model."""
        objective = self.objective
        if self.tests_pass or objective.has_maps:
            return 1.0
        objective.scale = 1.0
        point = objective.at(self.z)
        squares = np.sum((point.slopes @ point.newton_step - point.residuals) ** 2)
        left = min(squares - objective.readings - 3 * np.sqrt(2 * objective.readings), self._systematic)
        return max(float(np.sqrt(max(left, 0))) / Z95, 1.0)

    @property
    def z_scores(self) -> Array:
        return self.z[: self.objective.shared]

    @property
    def values(self) -> dict[str, float]:
        """The parameters, by name."""
        return {name: float(value) for name, value in self.system.parameters.named(self.z).items()}

    @cached_property
    def plausible_lag(self) -> float:
        """A small part of the log, and of the time in which its quickest signal changes."""
        times, predicted = self.logs[0].record.times, self.courses[0].predicted
        waits = np.diff(times)
        rates = np.sum(np.diff(predicted, axis=0)[waits > 0] ** 2 / waits[waits > 0, None], axis=0)
        with np.errstate(all="ignore"):
            changes = np.sqrt(predicted.var(axis=0) * waits.sum() / rates)
        return min(_LAG_OF_LOG * self.evidence.span, _LAG_OF_CHANGE * changes[changes > 0].min(initial=np.inf)) or 1.0

    @cached_property
    def courses(self) -> list[Course]:
        parts = zip(self.objective.parts(self.z), self.logs, strict=True)
        return [Course(experiment, log.opening, z) for (experiment, z), log in parts]

    @cached_property
    def misses(self) -> list[Misses]:
        return [Misses(*experiment.fresh_misses(z)) for experiment, z in self.objective.parts(self.z)]

    @property
    def squares(self) -> float:
        """χ²: the sum of the squared misses, each over its variance."""
        return float(sum(np.nansum(each.standardised**2) for each in self.misses))

    @cached_property
    def tests(self) -> list[InnovationTests]:
        found = []
        for (values, variances), experiment in zip(self.misses, self.objective.experiments, strict=True):
            no_slopes = np.zeros((len(values), 0, values.shape[1]))
            found.append(InnovationTests.of(values, variances, no_slopes, experiment.decorrelation is not None))
        return found

    @property
    def tests_pass(self) -> bool:
        return all(each.passed for each in self.tests)

    @property
    def _systematic(self) -> float:
        return sum(each.systematic for each in self.tests)


def _is_near_minimum(point: Point) -> bool:
    return bool(np.sum((point.slopes @ point.newton_step) ** 2) < _SMALL_GAIN)


class _Tempered(Objective):
    """With every reading's noise `scale` times as large."""

    scale = 1.0
    _latest: Point | None = None

    def at(self, z: Array) -> Point:
        if self._latest is None or not np.array_equal(self._latest.z, z):
            self._latest = super().at(z)
        point = self._latest
        weights = np.where(np.arange(len(point.residuals)) < self.size, 1, 1 / self.scale)  # the prior's rows are first
        return replace(point, slopes=point.slopes * weights[:, None], residuals=point.residuals * weights)

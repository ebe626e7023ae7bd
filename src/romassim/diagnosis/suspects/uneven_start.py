"""A start that differs from the stated one by more than a constant."""

from functools import cached_property

import numpy as np

from romassim.core.arrays import Array
from romassim.core.correlation import correlation_root
from romassim.diagnosis.courses import Course
from romassim.diagnosis.heat_responses import HeatResponses
from romassim.diagnosis.suspects.case_edits import Tables, rounded
from romassim.diagnosis.suspects.suspect import Guess, Judge, Shape, Suspect
from romassim.diagnosis.trials import Trial
from romassim.model.heat_system import HeatSystem

_MOST_FIELDS = 10
_UNEVEN_KELVIN = 1.0


class UnevenStart(Suspect):
    """A smooth field, as `[initial] std` allows for. Its size is that field's root mean square."""

    kind, unit, plausible = "start", "K", _UNEVEN_KELVIN

    def __init__(self, responses: HeatResponses, length: float | None, correlation: str) -> None:
        self._responses, self._length, self._correlation = responses, length, correlation

    @cached_property
    def _fields(self) -> Array:
        mesh, model = self._responses.projection.mesh, self._responses.projection.problem.model
        if not len(mesh.points):
            return np.eye(model.size)
        length = self._length or np.ptp(mesh.points, axis=0).max() / 2
        fields = correlation_root(mesh.positions, self._correlation, length, 2 * _MOST_FIELDS)[:_MOST_FIELDS]
        fields[:, model.fixed] = 0
        return fields

    def effects(self, course: Course) -> Array:
        return self._responses.to_starts(course, self._fields)

    def best_shape(self, judge: Judge, count: int) -> Shape:
        return Shape(np.eye(count))

    def guess(self, shape: Shape, amounts: Array) -> Guess:
        return Guess(float(np.sqrt(np.mean((amounts @ self._fields) ** 2))))

    def write(self, tables: Tables, guess: Guess, is_rough: bool = False) -> None:
        tables.setdefault("initial", {})["std"] = rounded(1.5 * guess.size, 2)

    def refitted(self, guess: Guess, trial: Trial) -> Guess:
        assert isinstance(trial.system, HeatSystem)
        fields = trial.system.data.fields
        departures = [course.start_departure[: len(fields)] @ fields for course in trial.courses]
        return Guess(float(np.sqrt(np.mean(np.square(departures)))))

    def describe(self, guess: Guess) -> str:
        return f"the body does not start as the case says, but {guess.size:.2g} K RMS from that"

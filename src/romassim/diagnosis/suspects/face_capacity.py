"""A heater that stores heat itself, where the case has only its flux."""

import numpy as np

from romassim.core.arrays import Array
from romassim.diagnosis.courses import Course
from romassim.diagnosis.heat_responses import HeatResponses
from romassim.diagnosis.suspects.case_edits import Tables
from romassim.diagnosis.suspects.suspect import Guess, NewParameter
from romassim.fem.forms.domain import Domain


class FaceCapacity(NewParameter):
    """The load is −u′ on the face."""

    kind, unit, is_positive = "capacity", "J/m²/K", True

    def __init__(self, tables: Tables, responses: HeatResponses, boundary: str) -> None:
        super().__init__(tables, "capacity", boundary)
        self.where, self._responses = boundary, responses

    def effects(self, course: Course) -> Array:
        projection, (moments, states) = self._responses.projection, course.history
        face = Domain.of_facets(projection.mesh, projection.mesh.boundary(str(self.where))).mass()
        rates = np.diff(states, axis=0) / np.maximum(np.diff(moments), 1e-100)[:, None]
        loads = -rates @ (projection.fields @ (face @ self._responses.modes.T))
        return self._responses.to_loads(course, loads[:, None], np.zeros((1, loads.shape[1])))

    def insert(self, tables: Tables, name: str, guess: Guess) -> None:
        tables["boundaries"][self.where]["capacity"] = name

    def describe(self, guess: Guess) -> str:
        return f"the heater at {self.where} stores {guess.size:.3g} J/m²/K"

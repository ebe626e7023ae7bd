"""A resistance between two materials that the case joins perfectly."""

import numpy as np

from romassim.core.arrays import Array
from romassim.diagnosis.courses import Course
from romassim.diagnosis.heat_responses import HeatResponses
from romassim.diagnosis.suspects.case_edits import Tables
from romassim.diagnosis.suspects.material_parts import MaterialPart
from romassim.diagnosis.suspects.suspect import Guess, NewParameter


class Contact(NewParameter):
    """A resistance R makes a jump of R q, where the flux q crosses. The load is ∫ q(u) q(v) over the joint."""

    kind, unit, is_positive = "contact", "m²K/W", True

    def __init__(self, tables: Tables, responses: HeatResponses, one: MaterialPart, other: MaterialPart) -> None:
        super().__init__(tables, "resistance", one.name, other.name)
        self.where, self._responses, self._parts = one.name, responses, (one, other)
        shared = np.intersect1d(one.domain.interpolation.indices, other.domain.interpolation.indices)
        areas = np.linalg.norm(one.normals - other.normals, axis=0)[shared] / 2
        self._nodes, self._areas = shared[areas > 0], areas[areas > 0]
        # Materials that meet only at a corner or along an edge share no more than that.
        self.touches = (
            len(shared) > 0 and _dimension(responses.projection.mesh.points[shared]) >= len(one.gradients) - 1
        )

    def effects(self, course: Course) -> Array:
        (one, other), fields, modes = self._parts, self._responses.projection.fields, self._responses.modes
        crossing = (one.conducted(fields) - other.conducted(fields))[:, self._nodes] / 2
        tested = crossing[: len(modes)] + (one.carried(modes) - other.carried(modes))[:, self._nodes] / 2
        loads = course.history[1] @ (crossing / self._areas @ tested.T)
        return self._responses.to_history(course, loads[:, None])

    def insert(self, tables: Tables, name: str, guess: Guess) -> None:
        tables.setdefault("contacts", {})[name] = {"between": [part.name for part in self._parts], "resistance": name}

    def describe(self, guess: Guess) -> str:
        one, other = self._parts
        return f"{one.name} and {other.name} have a contact resistance of {guess.size:.3g} m²K/W"


def _dimension(points: Array) -> int:
    return int(np.linalg.matrix_rank(points - points[0], rtol=1e-6))

"""A loss to the surroundings that the case does not have: at a boundary, in a material or from a lump."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from romassim.case.schema import Case
from romassim.core.text.formatting import series
from romassim.diagnosis.heat_responses import HeatResponses
from romassim.diagnosis.suspects.case_edits import Tables, rounded
from romassim.diagnosis.suspects.suspect import Guess, Probed, Suspect
from romassim.fem.forms.domain import Domain
from romassim.fem.meshes.mesh import Mesh
from romassim.fem.meshes.round_bodies import on_axis

_MOST_PLACES = 12  # of each kind


def heat_losses(case: Case, tables: Tables, responses: HeatResponses) -> Iterator[Suspect]:
    mesh, ambient, conductance = responses.projection.mesh, _likely_ambient(case, responses), responses.conductance
    bare = [name for name in _free_faces(case, mesh) if name not in case.boundaries or not case.boundaries[name].htc]
    for names in [[name] for name in bare[:_MOST_PLACES]] + ([bare] if len(bare) > 1 else []):
        area = sum(Domain.of_facets(mesh, mesh.boundary(name)).weights.sum() for name in names)
        yield Loss(case, tables, "boundaries", names, ambient, conductance / area)
    bodies = [name for name, material in case.materials.items() if not material.loss]
    volume = responses.projection.problem.volume.sum()
    for names in [[name] for name in bodies[:_MOST_PLACES]] + ([bodies] if len(bodies) > 1 else []):
        yield Loss(case, tables, "materials", names, ambient, conductance / volume)
    for name in [name for name, lump in case.lumps.items() if not lump.loss][:_MOST_PLACES]:
        yield Loss(case, tables, "lumps", [name], ambient, conductance)


def _free_faces(case: Case, mesh: Mesh) -> list[str]:
    """The groups on the surface that the case names without a temperature, then those that share no facet with any."""
    named = [name for name in case.boundaries if name in mesh.boundaries]
    taken = np.zeros(mesh.facet_count, bool)
    taken[np.concatenate([mesh.interior_facets, *(mesh.boundary(name) for name in named)]).astype(int)] = True
    found = [name for name in named if case.boundaries[name].temperature is None]
    for name in sorted(mesh.boundaries, key=str.isdigit):  # a group with a name has a number too
        facets = mesh.boundary(name)
        if not taken[facets].any() and not on_axis(mesh, mesh.facet_centres[facets, 0]).all():
            found.append(name)
            taken[facets] = True
    return found


def _likely_ambient(case: Case, responses: HeatResponses) -> float | str:
    """The one that the case uses most, or else the temperature at which the body starts."""
    places: list[Any] = [*case.boundaries.values(), *case.materials.values(), *case.lumps.values()]
    if ambients := Counter(place.ambient for place in places if place.ambient is not None):
        return ambients.most_common(1)[0][0]
    is_start = case.time is not None and not case.initial.is_steady
    if is_start and case.parse(case.initial.mean).names <= case.parameters.keys():
        return case.initial.mean
    start = responses.projection.temperatures[0]
    return rounded(start.mean() if is_start else start.min(), 4)


class Loss(Probed):
    kind, is_positive = "loss", True

    def __init__(
        self, case: Case, tables: Tables, table: str, names: list[str], ambient: float | str, step: float
    ) -> None:
        self._table, self._names, self._ambient, self.step = table, names, ambient, step
        self._key = "htc" if table == "boundaries" else "loss"
        self.where, self.unit = names[0] if len(names) == 1 else None, case.unit_of(f"{table}.{names[0]}", self._key)
        super().__init__(tables, self._key, self.where)

    def insert(self, tables: Tables, name: str, guess: Guess) -> None:
        for place in self._names:
            table = tables.setdefault(self._table, {}).setdefault(place, {})
            table[self._key] = f"{table[self._key]} + {name}" if table.get(self._key) else name
            table.setdefault("ambient", self._ambient)

    def describe(self, guess: Guess) -> str:
        amount = f"{guess.size:.3g} {self.unit}".strip()
        return f"heat is lost {'at' if self._key == 'htc' else 'from'} {series(self._names, 3)}, by {amount}"

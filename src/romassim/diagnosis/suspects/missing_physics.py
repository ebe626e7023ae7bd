"""The physics that a case has a place for. Each piece acts, to first order, as a load that follows from the field u."""

from collections.abc import Iterator
from itertools import combinations

from romassim.case.schema import Case
from romassim.diagnosis.heat_responses import HeatResponses
from romassim.diagnosis.suspects.case_edits import Tables
from romassim.diagnosis.suspects.contact_resistance import Contact
from romassim.diagnosis.suspects.face_capacity import FaceCapacity
from romassim.diagnosis.suspects.material_parts import MaterialPart
from romassim.diagnosis.suspects.suspect import Suspect
from romassim.diagnosis.suspects.uneven_start import UnevenStart
from romassim.diagnosis.suspects.varying_conductivity import VaryingConductivity
from romassim.fem.forms.domain import Domain
from romassim.fem.forms.materials import material_cells

_MOST_PLACES = 8  # of each kind


def missing_physics(case: Case, tables: Tables, responses: HeatResponses) -> Iterator[Suspect]:
    mesh = responses.projection.mesh
    if case.time is not None:
        heated = [name for name, each in case.boundaries.items() if each.flux and not each.capacity]
        yield from (FaceCapacity(tables, responses, name) for name in heated[:_MOST_PLACES])
        if not case.initial.std and (case.materials or case.initial.is_steady):
            yield UnevenStart(responses, case.initial.length, case.initial.correlation)
    if case.is_network:
        return
    cells = list(material_cells(case, mesh).items())[:_MOST_PLACES]
    parts = [MaterialPart(case, responses, name, Domain.of_cells(mesh, own)) for name, own in cells]
    yield from (VaryingConductivity(tables, responses, part) for part in parts)
    listed = [set(contact.between) for contact in case.contacts.values()]
    for one, other in combinations(parts, 2):
        if {one.name, other.name} not in listed and (contact := Contact(tables, responses, one, other)).touches:
            yield contact

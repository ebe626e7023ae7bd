"""The heat that a field drives through one material."""

import numpy as np

from romassim.case.schema import Case
from romassim.core.arrays import Array
from romassim.diagnosis.heat_responses import HeatResponses
from romassim.fem.forms.domain import Domain


class MaterialPart:
    """One material, with its conductivity at the quadrature points as the fit has it on average."""

    def __init__(self, case: Case, responses: HeatResponses, name: str, domain: Domain) -> None:
        mesh, self.name, self.domain = responses.projection.mesh, name, domain
        self.temperatures = domain.interpolation @ responses.projection.temperatures.T  # (points, times)
        self.gradients, self.index = domain.gradients(), list(case.materials).index(name)
        scope = responses.typical_values | mesh.xyz(domain.points) | {"T": self.temperatures.mean(axis=1)}
        material = case.materials[name]
        self._tensor = [[case.parse(entry)(scope) for entry in row] for row in material.tensor(mesh.dim)]
        capacity = case.parse(material.heat_capacity or 0)(scope)
        self._flows = [capacity * case.parse(speed)(scope) for speed in material.velocity or [0] * mesh.dim]

    def fluxes(self, fields: Array) -> list[Array]:
        """k ∇u along each axis, times the quadrature's weights, (fields, points)."""
        slopes = [(rows @ fields.T).T * self.domain.weights for rows in self.gradients]
        return [np.sum([k * slope for k, slope in zip(row, slopes, strict=True)], axis=0) for row in self._tensor]

    def conducted(self, fields: Array) -> Array:
        """∫ k ∇u · ∇v for every node's v, (fields, nodes). On the material's edge it is the heat that enters."""
        return np.sum([flux @ rows for flux, rows in zip(self.fluxes(fields), self.gradients, strict=True)], axis=0)

    def carried(self, fields: Array) -> Array:
        """∫ u ρc velocity · ∇v, which a flow adds to `conducted` for a test field u."""
        values = (self.domain.interpolation @ fields.T).T * self.domain.weights
        return np.sum([(flow * values) @ rows for flow, rows in zip(self._flows, self.gradients, strict=True)], axis=0)

    @property
    def normals(self) -> Array:
        """∫ ∇v, (axes, nodes). On the material's edge it is the outward normal times the node's area."""
        return np.array([self.domain.weights @ rows for rows in self.gradients])

"""A small nonlinear model that keeps all its unknowns, since stepping on its mesh is quicker than interpolating."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg

from romassim.core.arrays import Array
from romassim.fem.full import FullModel
from romassim.fem.stepping.stages import Stages
from romassim.fem.terms import Conditions, Stepping
from romassim.reduction.bases.pod import weigh
from romassim.reduction.bases.products import InnerProducts
from romassim.reduction.models.galerkin import Projector
from romassim.reduction.models.reduced import ReducedModel


@dataclass(frozen=True, eq=False)
class UnreducedModel(ReducedModel):
    """Estimators see the coordinates of a complete basis. Its own terms give only the start and the boundary values."""

    equations: FullModel
    fields: Array  # from coordinates to nodes: the modes, then the liftings
    dual: Array  # (nodes, modes): and back, for a field without its liftings

    @classmethod
    def on_basis(cls, projector: Projector, modes: Array) -> UnreducedModel:
        products, given = projector.products, tuple(t for t in projector.terms if t.role in ("boundary", "initial"))
        start, model = Projector(products, given).reduce(modes), products.model
        terms = tuple(model.of("mass", "latent", "stiffness", "load"))
        equations = replace(model, terms=terms, initial_root=model.initial_root[:0])
        parts = start.terms, start.stepping, start.gram, start.initial_root, start.symmetric
        dual = np.ascontiguousarray(weigh(modes, products.energy).T)
        return cls(*parts, equations, projector.basis(modes), dual, steady_start=model.steady_start)

    @property
    def nonlinear(self) -> bool:
        return True

    @property
    def depends_on_time(self) -> bool:
        return super().depends_on_time or self.equations.depends_on_time

    def coordinates(self, modes: int) -> Array:
        return np.arange(self.size)

    def truncated(self, modes: int) -> ReducedModel:
        return self

    def march_stages(self, states: Array, stages: Stages) -> Array:
        held = stages.end_values(self._boundary, len(states))
        lifted = _each(held, self.fields[self.free :])
        nodal = self.equations.march_pointwise(_each(states, self.fields), stages, lifted[..., self.equations.fixed])
        block, ends = np.zeros((len(stages), *states.shape)), slice(stages.per_step - 1, None, stages.per_step)
        block[ends, :, : self.free], block[..., self.free :] = _each((nodal - lifted)[ends], self.dual), held
        return block

    def settled(self, guess: Array, before: Conditions) -> Array:
        self.equations.check_level(_each(guess, self.fields), before)
        return self._at_rest.advance(guess, before)

    @cached_property
    def _at_rest(self) -> UnreducedModel:
        return replace(self, stepping=Stepping(), equations=self.equations.at_rest, steady_start=None)

    def load_kernel(self) -> None:
        self.equations.banded  # noqa: B018


def _each(rows: Array, matrix: Array) -> Array:
    """Row by row, so that a member's result does not depend on the others."""
    return (rows[..., None, :] @ matrix)[..., 0, :]


def complete_basis(products: InnerProducts) -> Array:
    """All modes of decay, the slowest first, orthonormal in the energy product."""
    free = products.model.free
    mass, energy = (matrix[free][:, free].toarray() for matrix in (products.mass, products.energy))
    modes = np.zeros((len(free), products.model.size))
    modes[:, free] = scipy.linalg.eigh(mass, energy)[1].T[::-1]
    return modes

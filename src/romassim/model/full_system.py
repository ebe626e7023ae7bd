"""A heat model on its mesh, as estimators see it."""

from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from romassim.case.assimilation_table import ModelSettings
from romassim.core.arrays import Array
from romassim.core.statespace import Layout, PairedStateSpace, Surrogate
from romassim.fem.full import FullModel
from romassim.model.data import ModelData
from romassim.model.heat_system import HeatSystem
from romassim.model.reduced_system import ReducedSystem


class FullSystem(HeatSystem):
    """The state is the temperature at every node."""

    def __init__(self, data: ModelData, model: FullModel, settings: ModelSettings) -> None:
        super().__init__(data, model, settings, model.size)
        self.fixed_observation = sparse.hstack([data.sensors.rows, sparse.csr_array(self._nuisance_rows)], format="csr")

    def reduced_form(self, settings: ModelSettings) -> HeatSystem:
        return ReducedSystem(self.data, settings)

    def members_per_chunk(self, members: int) -> int:
        # A chunk shares one factorisation, so its size must not depend on the number of workers.
        return -(-members // (8 if self.state_size > 2000 else 2))

    def layout(self) -> Layout | None:
        mesh = self.data.mesh
        return None if mesh is None else Layout(mesh.positions, self.data.sensors.each("at"))

    def in_modes(self, states: Array) -> Array:
        return states @ self._to_modes

    @cached_property
    def _to_modes(self) -> Array:
        return np.linalg.pinv(self.data.fields[: self.data.reduced.size])

    def _from_modes(self, rows: Array) -> Array:
        return rows @ self.data.fields[: rows.shape[1]]


class PairedSystem(FullSystem, PairedStateSpace):
    """The full-order system with its reduced one, for estimators that use both."""

    def __init__(self, data: ModelData, model: FullModel, settings: ModelSettings) -> None:
        super().__init__(data, model, settings)
        self.surrogate = Surrogate(ReducedSystem(data, settings), data.fields[: data.reduced.size])

    def with_noise(self, std: Array, margin: Array | float = 1.0) -> Self:
        other = super().with_noise(std, margin)
        other.surrogate = replace(self.surrogate, system=self.surrogate.system.offers.with_noise(std, margin))
        return other

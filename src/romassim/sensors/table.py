"""A model's sensors."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from romassim.core.arrays import Array, Sparse


@dataclass(frozen=True)
class Sensor:
    name: str
    column: str
    at: tuple[float, ...]  # where it landed; empty in a model without coordinates
    noise: float
    radius: float = 0.0
    surface: bool = False
    offset_std: float = 0.0
    hold_out: bool = False
    placed: bool = False
    noise_unknown: bool = False  # then `noise` is 0, and the estimators learn it from the log
    position_std: tuple[float, ...] = ()  # along each axis; empty if the position is exact
    gain_std: float = 0.0
    # A key of QUANTITIES. It follows from the case, so it need not count in a model's fingerprint.
    quantity: str = field(default="", compare=False)


@dataclass(frozen=True, eq=False)
class Sensors:
    items: tuple[Sensor, ...]
    rows: Sparse  # L: the sensors read L u

    def __len__(self) -> int:
        return len(self.items)

    def __add__(self, other: Sensors) -> Sensors:
        return Sensors(self.items + other.items, sparse.vstack([self.rows, other.rows], format="csr"))

    def each(self, attribute: str) -> Array:
        return np.array([getattr(sensor, attribute) for sensor in self.items])

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(sensor.name for sensor in self.items)

    @property
    def assimilated(self) -> Array:
        """The indices of those that are not held out."""
        return np.flatnonzero([not sensor.hold_out for sensor in self.items])

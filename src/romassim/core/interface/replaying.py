"""A model run over one record again and again, as a fit does, for other members each time."""

from typing import Any

import numpy as np

from romassim.core.arrays import Array
from romassim.core.intervals import Record


class Replay:
    """The `members` are the vectors just before the `rows`. A model that can prepare for this offers a subclass."""

    def __init__(self, system: Any, record: Record) -> None:
        self.system, self.record = system, record

    def serves(self, system: Any, record: Record) -> bool:
        """Whether it is of that model, and of those times and inputs."""
        return system is self.system and record.times is self.record.times and record.drive is self.record.drive

    def vectors(self, members: Array, rows: range) -> Array:
        """Without noise, (rows, members, size)."""
        return self.system.trajectory(members, self.record[rows.start : rows.stop])

    def readings(self, members: Array, rows: range) -> tuple[Array, Array]:
        """What the sensors read, (rows, members, sensors), and the vectors at the last row."""
        vectors = self.vectors(members, rows)
        return self.observed(vectors, rows), vectors[-1]

    def observed(self, vectors: Array, rows: range) -> Array:
        if isinstance(H := self.system.fixed_observation, np.ndarray):
            return (vectors.reshape(-1, H.shape[1]) @ H.T).reshape(*vectors.shape[:2], len(H))
        times = self.record.times[rows.start : rows.stop].tolist()
        return np.array([self.system.observe(*pair) for pair in zip(vectors, times, strict=True)])

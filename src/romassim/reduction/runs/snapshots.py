"""Full-order trajectories, compressed as they are computed."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np

from romassim.core.arrays import Array, Sparse
from romassim.fem.full import FullModel
from romassim.fem.terms import Conditions
from romassim.reduction.bases.pod import new_directions

_BLOCK_NUMBERS = 8_000_000
_FEW_UNKNOWNS = 64


@dataclass(frozen=True)
class Scenario:
    """Everything that determines a run, for one member or several: the conditions and the initial state's draws."""

    conditions: Conditions
    draws: Array

    def __len__(self) -> int:
        return len(self.draws)

    def __getitem__(self, members: int | slice) -> Scenario:
        rows = slice(members, members + 1) if isinstance(members, int) else members
        return Scenario(self.conditions.of_members(rows), self.draws[rows])

    def __iter__(self) -> Iterator[Scenario]:
        return (self[member] for member in range(len(self)))


@dataclass(frozen=True)
class Trajectory:
    """The state at time k is `coefficients[k] @ modes`. Row 0 is the initial state."""

    coefficients: Array
    modes: Array

    @classmethod
    def compressed(cls, states: Iterable[Array], size: int, tolerance: float) -> Trajectory:
        """Each state is kept to within `tolerance` times the largest one's norm."""
        stream, modes, blocks, scale = iter(states), np.empty((0, size)), [], 0.0
        states_at_once = int(np.clip(_BLOCK_NUMBERS // size, 8, 128))
        while block := list(islice(stream, states_at_once)):
            rows = np.array(block)
            scale = max(scale, np.linalg.norm(rows, axis=1).max())
            modes = np.vstack([modes, new_directions(rows, modes, None, tolerance * scale)])
            blocks.append(rows @ modes.T)
        return cls(np.vstack([np.pad(block, ((0, 0), (0, len(modes) - block.shape[1]))) for block in blocks]), modes)

    def __len__(self) -> int:
        return len(self.coefficients)

    def __getitem__(self, times: slice | Array) -> Trajectory:
        return Trajectory(self.coefficients[times], self.modes)

    def __sub__(self, other: Trajectory) -> Trajectory:
        if other.modes is self.modes:
            return Trajectory(self.coefficients - other.coefficients, self.modes)
        return Trajectory(np.hstack([self.coefficients, -other.coefficients]), np.vstack([self.modes, other.modes]))

    def states(self) -> Array:
        return self.coefficients @ self.modes

    def readings(self, rows: Sparse) -> Array:
        """The rows' products with the states, (times, rows)."""
        return self.coefficients @ (rows @ self.modes.T).T

    def condensed(self) -> Array:
        """A few rows with the same POD, and the same sum of squares at every node, as all the states."""
        return np.linalg.qr(self.coefficients, mode="r") @ self.modes


def states_of(model: FullModel, scenario: Scenario) -> Iterator[Array]:
    """One member's initial state, and its state after every step."""
    start = model.initial(scenario.conditions, scenario.draws)
    later = model.march(start, scenario.conditions) if scenario.conditions.steps else ()
    return (state[0] for state in chain([start], later))


def solve(model: FullModel, scenario: Scenario, tolerance: float) -> Trajectory:
    if model.size <= _FEW_UNKNOWNS and not scenario.conditions.even:  # a log's many steps would be slow to compress
        return Trajectory(np.array(list(states_of(model, scenario))), np.eye(model.size))
    return Trajectory.compressed(states_of(model, scenario), model.size, tolerance)

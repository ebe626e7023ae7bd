"""A linear model with constant, symmetric matrices, stepped in its own modes of decay.

In the modes Φ, both ΦᵀMΦ = diag(c) and ΦᵀAΦ = diag(g), so a θ-step is one division for each mode:

    (c + θ dt g) y_new = (c − (1 − θ) dt g) y + dt Φᵀf.

That gives what the scheme gives in any other coordinates, and uneven steps cost no more than even ones.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from romassim.core.arrays import Array
from romassim.core.kernels.compiling import kernel
from romassim.fem.stepping.forcing import Forcing
from romassim.fem.stepping.stages import Stages
from romassim.fem.terms import Conditions, Stepping, Term, weights_of

_AMPLITUDES_AT_ONCE = 60_000  # about what fits a core's cache
_COMPILED_FROM = 32  # steps; fewer are as quick in NumPy


class Modes(NamedTuple):
    """Of M and A. The first axis of everything runs over the members."""

    capacities: Array  # c
    conductances: Array  # g
    shapes: Array  # Φ, with the modes as columns
    inverse: Array  # Φ⁻¹

    @classmethod
    def of(cls, M: Array, A: Array, span: float) -> Modes:
        """`span` is the longest time of interest. Raises a LinAlgError if a mode grows quickly."""
        # A shift between the slowest and the quickest rate keeps both accurate, and allows a body without a loss.
        masses, stiffnesses = np.einsum("mii->mi", M), np.einsum("mii->mi", A)
        rates = np.divide(stiffnesses, masses, out=np.zeros_like(masses), where=masses > 0)
        shift = np.sqrt(rates.max(axis=1, keepdims=True, initial=1 / span) / span)
        root = np.linalg.cholesky(A + shift[..., None] * M)
        inverse = np.linalg.inv(root)
        capacities, turns = np.linalg.eigh(inverse @ M @ inverse.mT)
        capacities = np.maximum(capacities, np.finfo(float).eps / shift)
        return cls(capacities, 1 - shift * capacities, inverse.mT @ turns, (root @ turns).mT)


@dataclass(frozen=True, eq=False)
class ModalScheme:
    """A state holds the free coordinates, and then one for each part of the `boundaries`.

    The parts of the other terms are dense stacks: (points, free, size) for matrices, and (points, free) for loads.
    """

    masses: list[Term]
    stiffnesses: list[Term]
    loads: list[Term]
    boundaries: list[Term]
    stepping: Stepping

    def forcing(self, conditions: Conditions) -> Forcing:
        return Forcing.of(self.loads, self.boundaries, Stages.of(self.stepping, conditions))

    def at(self, parameters: Mapping[str, Any], members: int) -> ModalMembers:
        scope = Conditions(np.zeros(1), parameters).scope(slice(1))
        M, A = (
            (weights_of(terms, scope, 1, members)[0, :, None] @ stack).reshape(members, *self._shape)
            for terms, stack in zip((self.masses, self.stiffnesses), self._stacks, strict=True)
        )
        free = self._shape[0]
        modes = Modes.of(M[..., :free], A[..., :free], self.stepping.end)
        loads = np.vstack([np.empty((0, free)), *(term.part for term in self.loads)])
        return ModalMembers(
            parameters, modes, *(each @ modes.shapes for each in (loads, M[..., free:].mT, A[..., free:].mT))
        )

    @property
    def _shape(self) -> tuple[int, int]:
        return self.masses[0].part.shape[1:]

    @cached_property
    def _stacks(self) -> list[Array]:
        nothing = np.empty((0, *self._shape))
        stacks = (np.concatenate([nothing, *(t.part for t in terms)]) for terms in (self.masses, self.stiffnesses))
        return [stack.reshape(len(stack), np.prod(self._shape)) for stack in stacks]


@dataclass(frozen=True, eq=False)
class ModalMembers:
    """A `ModalScheme` at some members' parameters. No member's result depends on the others."""

    parameters: Mapping[str, Any]
    modes: Modes
    loads: Array  # each part's share of each mode, (members, parts, modes)
    fixed_mass: Array  # the same for the columns of M and A that belong to the fixed coordinates
    fixed_stiffness: Array

    def march(
        self, states: Array, forcing: Forcing, kept: Array | None = None, columns: Array | None = None
    ) -> tuple[Array, Array]:
        """The states after the steps that are `kept`, (steps, members, size), and those after the last one.

        With `columns` (size, k), only their products with the former are formed, which is far quicker.
        """
        (members, size), (_, _, shapes, inverse) = states.shape, self.modes
        free = shapes.shape[1]
        kept = np.ones(forcing.steps, bool) if kept is None else kept
        fixed_mix = forcing.fixed.mix(self.parameters, members)
        signals, gains = _signals(forcing), self._gains(forcing, fixed_mix, states[:, free:])
        amplitudes = (inverse @ states[:, :free, None])[..., 0]
        readout = shapes.mT if columns is None else shapes.mT @ columns[:free]

        # With the members first, each product is of whole matrices.
        found = np.empty((members, np.count_nonzero(kept), size if columns is None else columns.shape[1]))
        length, done = max(_AMPLITUDES_AT_ONCE // amplitudes.size, 128), 0
        for first in range(0, forcing.steps, length):
            own = slice(first * forcing.per_step, (first + length) * forcing.per_step)
            schedule = forcing.lengths[own], forcing.thetas[own], kept[first : first + length]
            path = self._amplitudes(amplitudes, signals[own], gains, schedule)
            np.matmul(path.swapaxes(0, 1), readout, out=found[:, done : done + len(path), : readout.shape[2]])
            done += len(path)

        ends = forcing.fixed.values[forcing.per_step - 1 :: forcing.per_step].swapaxes(0, 1)
        if columns is None:
            found[..., free:] = ends[:, kept] @ fixed_mix
        elif size > free:
            found += np.einsum("mrs,msk->mrk", ends[:, kept], fixed_mix @ columns[free:])
        last = np.hstack([(shapes @ amplitudes[..., None])[..., 0], (ends[:, -1:] @ fixed_mix)[:, 0]])
        return found.swapaxes(0, 1), last

    def _gains(self, forcing: Forcing, fixed_mix: Array, fixed_start: Array) -> Array:
        """What each of the `_signals` adds to each mode, (signals, members, modes)."""
        of_loads = forcing.loads.mix(self.parameters, len(fixed_mix)) @ self.loads
        explicit = (1 - forcing.thetas[0]) * forcing.lengths[0]
        of_start = fixed_start[:, None] @ (self.fixed_mass - explicit * self.fixed_stiffness)
        gains = np.hstack([of_loads, -fixed_mix @ self.fixed_mass, -fixed_mix @ self.fixed_stiffness, of_start])
        return np.ascontiguousarray(gains.swapaxes(0, 1))

    def _amplitudes(self, amplitudes: Array, signals: Array, gains: Array, schedule: tuple[Array, ...]) -> Array:
        """Advances the `amplitudes` in place, and returns them after the kept steps, (steps, members, modes)."""
        advance, (members, count) = modal_kernel(), amplitudes.shape
        assert advance is not None
        # Members that share their signals are just more modes.
        groups = [slice(None)] if signals.shape[1] == 1 else [slice(k, k + 1) for k in range(members)]
        paths = [
            advance(
                amplitudes[group].reshape(-1),
                self.modes.capacities[group].reshape(-1),
                self.modes.conductances[group].reshape(-1),
                np.ascontiguousarray(signals[:, k]),
                np.ascontiguousarray(gains[:, group]).reshape(len(gains), -1),
                *schedule,
            )
            for k, group in enumerate(groups)
        ]
        path = paths[0] if len(paths) == 1 else np.hstack(paths)
        return path.reshape(len(path), members, count)


def modal_kernel() -> Callable[..., Array] | None:
    return kernel("romassim.fem.stepping.modes_kernel", "advance_modes")


def load_modal_kernel() -> None:
    """Compile or load it now, so that a live run does not wait for that in some cycle."""
    if advance := modal_kernel():
        one = np.ones(1)
        advance(one.copy(), one, one, one[None], one[None], one, one, np.ones(1, bool))


def decayed_sums(start: Array, decays: Array, added: Array) -> Array:
    """y[0] = start, and y[k + 1] = decays[k] y[k] + added[k]."""
    path = np.ascontiguousarray(np.concatenate([start[None], added]))
    carry_on = len(added) >= _COMPILED_FROM and kernel("romassim.fem.stepping.modes_kernel", "carry_on")
    if carry_on:
        carry_on(np.ascontiguousarray(decays).reshape(len(added), -1), path.reshape(len(path), -1))
        return path
    for row, decay in enumerate(decays):
        path[row + 1] += decay * path[row]
    return path


def _signals(forcing: Forcing) -> Array:
    """For each θ-step: dt times the loads; the fixed temperatures' change; and dt times their mean.

    The fixed temperatures count as 0 at the start. A last signal, 1 in the first θ-step, brings in what they were.
    """
    dt, theta, fixed = forcing.lengths[:, None, None], forcing.thetas[:, None, None], forcing.fixed.values
    before = np.concatenate([np.zeros_like(fixed[:1]), fixed[:-1]])
    parts = [dt * forcing.loads.values, fixed - before, dt * (before + theta * (fixed - before)), np.zeros_like(dt)]
    parts[-1][0] = 1
    members = max(part.shape[1] for part in parts)
    return np.concatenate([np.broadcast_to(part, (len(dt), members, part.shape[2])) for part in parts], axis=2)

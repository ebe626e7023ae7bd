"""A linear network of lumps with constant capacities and conductances, stepped exactly in its modes of decay.

Each mode obeys y′ + λ y = g(t). With z = λ dt and a load that is straight within the step,

    y(dt) = exp(−z) y(0) + dt (φ₁ g(0) + φ₂ (g(dt) − g(0))),   φ₁ = (1 − exp(−z)) / z,   φ₂ = (1 − φ₁) / z.

So a step may be far longer than the quickest time constant, which no θ-scheme allows after a sudden change.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from scipy.special import exprel

from romassim.core.arrays import Array
from romassim.core.errors import ForecastError
from romassim.fem.full import FullModel
from romassim.fem.stepping.jumps import jump_times
from romassim.fem.stepping.modes import Modes, decayed_sums
from romassim.fem.terms import Conditions, Stepping, Term, weights_of

_GAUSS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)  # the shares of a step at which its load is taken
_VALUES_AT_ONCE = 200_000  # entries of the states that are computed at a time, to bound the memory
_SERIES_BELOW = 1e-5  # of z, where the formula for φ₂ would cancel


@dataclass(frozen=True)
class ModalStepper:
    """Each term's part is a stack of dense matrices or vectors. A member's result does not depend on the others."""

    masses: list[Term]
    stiffnesses: list[Term]
    loads: list[Term]
    stepping: Stepping

    def march(self, states: Array, conditions: Conditions) -> Iterator[Array]:
        """The states after each step, in blocks (steps, members, size)."""
        rates, shapes, dual, gains = self._modes(conditions, len(states))
        amplitudes = np.einsum("mij,mj->mi", dual, states)
        for piece in conditions.pieces(max(_VALUES_AT_ONCE // (states.size * self.stepping.splits), 1)):
            places = self._places(piece)
            path = decayed_sums(amplitudes, *self._parts_of_steps(piece, places, rates, gains))[1:]
            amplitudes = path[-1]
            yield np.einsum("mij,kmj->kmi", shapes, path[places[1:] % 1 == 0])

    def _modes(self, conditions: Conditions, members: int) -> tuple[Array, Array, Array, Array]:
        """For each member: the rates λ, the modes as columns, their inverse, and each load's share of each g."""
        scope = conditions.scope(slice(1))
        M, A = (
            np.einsum("mq,qij->mij", weights_of(terms, scope, 1, members)[0], self._stack(terms, 2))
            for terms in (self.masses, self.stiffnesses)
        )
        try:
            capacities, conductances, shapes, inverse = Modes.of(M, A, self.stepping.end)
        except np.linalg.LinAlgError as error:
            raise ForecastError("a capacity or a conductance of the network is negative or not finite") from error
        gains = np.einsum("li,mij->mlj", self._stack(self.loads, 1), shapes) / capacities[:, None]
        return conductances / capacities, shapes, inverse, gains

    def _stack(self, terms: list[Term], axes: int) -> Array:
        size = self.masses[0].part.shape[-1]
        return np.concatenate([np.empty((0, *[size] * axes)), *(term.part for term in terms)])

    def _places(self, conditions: Conditions) -> Array:
        """Fractional indices of the times. They cut the steps into their `splits`, and wherever a load jumps."""
        times, splits = conditions.times, self.stepping.splits
        places = np.arange(conditions.steps * splits + 1) / splits
        if not (switches := tuple(switch for term in self.loads for switch in term.switches)):
            return places
        jumps = jump_times(switches, times, conditions.parameters)
        return np.union1d(places, np.interp(jumps, times, np.arange(len(times))))

    def _parts_of_steps(self, conditions: Conditions, places: Array, rates: Array, gains: Array) -> tuple[Array, Array]:
        """Between each two places: the factor by which each mode decays, and what the loads add to it."""
        lengths = np.diff(np.interp(places, np.arange(len(conditions.times)), conditions.times))[:, None, None]
        inside = conditions.at((places[:-1, None] + np.diff(places)[:, None] * _GAUSS).ravel())
        weights = weights_of(self.loads, inside.scope(slice(None)), len(inside.times), len(rates))
        loads = np.einsum("kml,mlj->kmj", weights, gains)
        rise = (loads[1::2] - loads[::2]) / (_GAUSS[1] - _GAUSS[0])
        z = rates * lengths
        phi_1, is_small = exprel(-z), np.abs(z) < _SERIES_BELOW
        phi_2 = np.where(is_small, 1 / 2 - z / 6, (1 - phi_1) / np.where(is_small, 1, z))
        return np.exp(-z), lengths * (phi_1 * (loads[::2] - _GAUSS[0] * rise) + phi_2 * rise)


class LinearNetwork(FullModel):
    """The full-order form, whose states are the lumps' temperatures."""

    def march(self, states: Array, conditions: Conditions) -> Iterator[Array]:
        if self.stepping.steady:
            yield from super().march(states, conditions)
            return
        for block in self._stepper.march(states, conditions):
            if not (finite := np.isfinite(block).all(axis=(0, 2))).all():
                first, last = conditions.times[[0, -1]]
                cause = f"a coefficient is NaN or infinite between {first:g} and {last:g} s"
                raise ForecastError(cause, int(finite.argmin()))
            yield from block

    def advance(self, states: Array, conditions: Conditions) -> Array:
        return deque(self.march(states, conditions), maxlen=1)[0]

    def by_scheme(self) -> FullModel:
        """The same equations, stepped as those of a mesh are."""
        return FullModel(*(getattr(self, each.name) for each in fields(self)))

    @cached_property
    def _stepper(self) -> ModalStepper:
        masses, stiffnesses = (
            [Term(role, term.coefficient, term.part.toarray()[None]) for term in self.of(role)]
            for role in ("mass", "stiffness")
        )
        loads = [Term("load", term.coefficient, term.part[None]) for term in self.of("load")]
        return ModalStepper(masses, stiffnesses, loads, self.stepping)

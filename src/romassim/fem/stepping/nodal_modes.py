"""A small full-order model with constant, symmetric matrices, as `modes` steps it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from romassim.core.arrays import Array
from romassim.fem.stepping.equations import Equations
from romassim.fem.stepping.modes import ModalScheme, modal_kernel
from romassim.fem.terms import Conditions, Term, weights_of

_MOST_UNKNOWNS = 300
_STEPS_AT_ONCE = 4096


class NodalModes:
    """The scheme's coordinates are the free nodes, and then one for each boundary term."""

    def __init__(self, model: Equations) -> None:
        self._model, self._boundaries = model, model.of("boundary")
        self._held = np.reshape(
            [term.part[model.fixed] for term in self._boundaries], (len(self._boundaries), len(model.fixed))
        )
        masses, stiffnesses = ([*map(self._dense, model.of(role))] for role in ("mass", "stiffness"))
        loads = [replace(term, part=term.part[None, model.free]) for term in model.of("load")]
        boundaries = [replace(term, part=np.zeros((1, 0))) for term in self._boundaries]
        self._scheme = ModalScheme(masses, stiffnesses, loads, boundaries, model.stepping)

    @classmethod
    def of(cls, model: Equations) -> NodalModes | None:
        """None unless the model is small and all its terms are separable."""
        is_separable = all(term.points is None for term in model.terms if term.role != "initial")
        suits = is_separable and model.symmetric and model.of("mass") and 0 < len(model.free) <= _MOST_UNKNOWNS
        return cls(model) if suits and modal_kernel() else None

    def march(self, states: Array, conditions: Conditions) -> Iterator[Array] | None:
        """The states after each step, in blocks. None if the modes cannot be found, or cannot hold the start."""
        model = self._model
        with np.errstate(all="ignore"):
            held = weights_of(self._boundaries, conditions.scope(slice(1)), 1, len(states))[0]
            if not np.allclose(held @ self._held, states[:, model.fixed], rtol=1e-13, atol=0):
                return None
            try:
                members = self._scheme.at(conditions.parameters, len(states))
            except np.linalg.LinAlgError:
                return None

        def blocks(coordinates: Array) -> Iterator[Array]:
            for piece in conditions.pieces(_STEPS_AT_ONCE):
                with np.errstate(all="ignore"):
                    found, coordinates = members.march(coordinates, self._scheme.forcing(piece))
                yield self._on_nodes(found)

        return blocks(np.hstack([states[:, model.free], held]))

    def _dense(self, term: Term) -> Term:
        rows = term.part.toarray()[self._model.free]
        return replace(
            term, part=np.hstack([rows[:, self._model.free], rows[:, self._model.fixed] @ self._held.T])[None]
        )

    def _on_nodes(self, coordinates: Array) -> Array:
        model, free = self._model, len(self._model.free)
        if not len(model.fixed):
            return coordinates
        states = np.empty((*coordinates.shape[:2], model.size))
        states[..., model.free], states[..., model.fixed] = (
            coordinates[..., :free],
            coordinates[..., free:] @ self._held,
        )
        return states

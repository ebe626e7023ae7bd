"""The heat that enters a body by each way, from the discrete equations. Unlike a gradient, they conserve energy.

Where a temperature is fixed, the heat is what the equations of the boundary's nodes lack: their residual, tested with
a field that is 1 there. That field is orthogonal to all that the model can vary, in the mass product, so that the
rate of warming, which a run only knows from differences between its rows, hardly counts.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from romassim.core.arrays import Array
from romassim.fem.forms.points import PointForm
from romassim.fem.heat import WeakForm, fixed_owners
from romassim.fem.terms import AFTER, BEFORE, Conditions, Term
from romassim.model.problem import volume_of
from romassim.reduction.bases.products import InnerProducts
from romassim.results.run_physics import RunPhysics
from romassim.sensors.watch_places import flow_places


class Rates(NamedTuple):
    """In watts, with a row for each state."""

    flows: Array  # inwards, through each boundary
    source: Array  # within the materials, less their losses
    storage: Array


class Balance:
    """Of the meshed body. What a lump gives it counts as a flow through the boundary that they share.

    The body of a network is all its lumps, and each one's loss is a boundary.
    """

    def __init__(self, physics: RunPhysics) -> None:
        case, mesh, self._physics = physics.case, physics.mesh, physics
        form = WeakForm(case, mesh)
        if any(term.points is not None and not isinstance(term.part, PointForm) for term in form.terms.merged()):
            form = WeakForm(case, mesh, pointwise=True)
        places = flow_places(case)
        self._source_tables, body = "[materials", np.arange(len(mesh.positions)) < len(mesh.points)
        if case.is_network:
            self._source_tables, body = "[lumps", ~body
        self.boundaries, self._slots = list(places.values()), {place: k for k, place in enumerate(places)}
        held = 1.0 * (fixed_owners(case, mesh) == np.arange(len(self.boundaries))[:, None])
        tests = np.vstack([self._spread(form, held), body])
        self._terms = [
            (place, term, self._tested(term, tests))
            for place, terms in form.terms.by_place.items()
            for term in terms
            if term.role not in ("boundary", "initial")
        ]
        self._is_pointwise = any(term.points is not None for _, term, _ in self._terms)
        self.points = sum(term.count for _, term, _ in self._terms)  # a measure of the work for one state

    def rates(
        self,
        scope: Mapping[str, Array],
        states: Array,
        ends: Array,
        spans: Array,
        means: Callable[[Term], Array] | None = None,
    ) -> Rates:
        """At the `states`, which warm from `ends[0]` to `ends[1]` in `spans` seconds.

        `means` gives the values of the terms that jump in time, if they are not to be taken at the scope's times.
        """
        count, spans = len(states), spans[:, None]
        gains, storage = np.zeros((len(self.boundaries) + 2, count, len(self.boundaries) + 1)), 0.0
        named = {"T": states, BEFORE: ends[0], AFTER: ends[1]}
        named = {name: self._physics.fields(each) for name, each in named.items()} if self._is_pointwise else named
        for place, term, tested in self._terms:
            if term.uptake is not None:
                storage = storage + term.taken_up.evaluate(scope, named) @ tested / spans
                continue
            values = means(term) if means and term.switches and term.probe is None else term.evaluate(scope, named)
            values = np.broadcast_to(values, (count, term.count))
            if term.role == "load":
                heat = values @ tested
            elif term.points is None:
                heat = values * ((ends[1] - ends[0] if term.role == "mass" else -states) @ tested)
            else:
                seen = term.part.trial @ (named[AFTER] - named[BEFORE] if term.role == "mass" else -named["T"]).T
                heat = (np.tile(values, len(seen) // term.count) * seen.T) @ tested
            if term.role == "mass":
                storage = storage + heat / spans
            else:
                gains[self._slots.get(place, -1 if place.startswith(self._source_tables) else -2)] += heat
        lacking = (storage - gains.sum(axis=0))[:, :-1]
        return Rates(lacking + gains[:-2, :, -1].T, gains[-1, :, -1], (storage + 0 * gains[0])[:, -1])

    def _tested(self, term: Term, tests: Array) -> Array:
        """With a column for each test field, and a row for each point, for each coordinate, or for a load just one."""
        if term.points is not None:
            weights = np.tile(term.part.weights, term.part.test.shape[0] // term.count)
            return weights[:, None] * (term.part.test @ tests.T)
        if term.role == "load":
            return (tests @ term.part)[None]
        columns = term.part.T @ tests.T
        return columns if self._physics.basis is None else self._physics.basis @ columns

    def _spread(self, form: WeakForm, held: Array) -> Array:
        """The test field of each fixed temperature, from its values on the fixed nodes."""
        if not held.any():
            return held
        physics, model = self._physics, form.model()
        last = physics.scope(physics.z_scores[-1:], np.array([len(physics.times) - 1]))
        inputs = {name: np.tile(last[name], (2, 1)) for name in physics.inputs}
        reference = Conditions(physics.times[[-1, -1]], physics.parameters(physics.z_scores[-1:]), inputs)
        products = InnerProducts.of(model, reference, volume_of(model))
        fields = products.harmonic(held)
        if model.stepping.steady or not len(model.free):
            return fields
        stored = (products.mass @ fields.T).T
        if physics.basis is None:
            fields[:, model.free] -= model.solver(products.mass, True).solve(stored[:, model.free].T).T
            return fields
        modes = physics.basis[: physics.basis[:, model.fixed].any(axis=1).argmax()]  # up to the first lifting
        return fields - np.linalg.solve(modes @ (products.mass @ modes.T), modes @ stored.T).T @ modes

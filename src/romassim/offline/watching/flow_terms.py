"""A boundary's heat flow as a few terms in the reduced coordinates. It is the flow that `results/balance.py` gives.

With the residual r = M u′ + A u − f, heat enters through a surface as −r of that surface's own terms, summed over the
body. Where a temperature is fixed, it is r of all terms, tested with a field that is 1 there.
"""

from dataclasses import replace

import numpy as np

from romassim.case.schema import Case
from romassim.core.arrays import Array
from romassim.fem.heat import WeakForm, fixed_owners
from romassim.fem.meshes.mesh import Mesh
from romassim.fem.terms import Conditions, Term
from romassim.reduction.bases.products import InnerProducts
from romassim.reduction.models.interpolation import Interpolator, stacked
from romassim.sensors.watch_places import flow_places

_TOLERANCE = 1e-6  # of the interpolation


class FlowTerms:
    """For the basis `fields`. What varies in space is learnt from the `states` at the `conditions`' times."""

    def __init__(
        self, case: Case, mesh: Mesh, products: InnerProducts, fields: Array, states: Array, conditions: Conditions
    ) -> None:
        self._case, self._mesh, self._products, self._fields = case, mesh, products, fields
        self._states, self._conditions = states, conditions
        self._terms = WeakForm(case, mesh).terms

    def through(self, boundary: str) -> tuple[Term, ...]:
        places, mesh = flow_places(self._case), self._mesh
        body = 1.0 * (self._case.is_network | (np.arange(len(mesh.positions)) < len(mesh.points)))
        place = next(place for place, name in places.items() if name == boundary)
        tested = [(term, -body) for term in self._terms.by_place.get(place, ()) if term.role in ("stiffness", "load")]
        if (is_held := fixed_owners(self._case, mesh) == list(places).index(place)).any():
            test = self._test_field(is_held)
            tested += [(term, test) for term in self._terms.merged() if term.role not in ("boundary", "initial")]
        return tuple(self._reduced(term, -test if term.role == "load" else test) for term, test in tested)

    def _test_field(self, is_held: Array) -> Array:
        """Orthogonal to the modes in the mass product, so that the rate of warming, a difference, hardly counts."""
        products, model = self._products, self._products.model
        (field,) = products.harmonic(1.0 * is_held[None])
        modes = self._fields[~self._fields[:, model.fixed].any(axis=1)]
        if model.stepping.steady or not len(modes):
            return field
        stored = (products.mass @ modes.T).T
        return field - np.linalg.solve(stored @ modes.T, stored @ field) @ modes

    def _reduced(self, term: Term, test: Array) -> Term:
        if term.role == "latent":  # a front may be at any of its points
            weights = term.part.weights * (term.part.test @ test)
            term = replace(term.secant, part=weights[:, None] * (term.part.trial @ self._fields.T))
        else:
            term = stacked(term) if term.points is None else self._interpolated(term)
            parts = [part @ test if term.role == "load" else self._fields @ (part.T @ test) for part in term.part]
            term = replace(term, part=np.array(parts), uptake=None)
        return replace(term, probe=None if term.probe is None else term.probe @ self._fields.T)

    def _interpolated(self, term: Term) -> Term:
        interpolator = Interpolator(term, _TOLERANCE)
        for k, states in enumerate(self._states):
            interpolator.add(self._conditions.scope(slice(k, k + 1)), states @ self._fields)
        return interpolator.result()[0]

"""What a case watches where it has no sensor: a temperature, the extreme of a region, or a heat flow."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from romassim.core.arrays import Array, Sparse
from romassim.core.interface.vector import Blocks
from romassim.fem.terms import AFTER, BEFORE, Conditions, Term, weights_of


@dataclass(frozen=True, eq=False)
class Watch:
    """A temperature is the highest of its `rows` times the field, or for "min" the lowest. A flow is a sum of `terms`.

    Their parts act on the reduced coordinates: those of a mass on their rate of change. A load's are numbers.
    """

    name: str
    kind: str  # one of `WATCH_KINDS`
    unit: str
    above: float | None = None
    below: float | None = None
    rows: Sparse | None = None  # (places, unknowns)
    terms: tuple[Term, ...] = ()
    # For a state whose amplitude is 1: a flow's RMS error by the reduction, the mesh and the step; and what a
    # temperature misses between its places.
    error: float = 0.0

    @property
    def sign(self) -> float:
        """The watch is the largest of its places' values times this."""
        return -1.0 if self.kind == "min" else 1.0

    def flow(self, states: Array, conditions: Conditions) -> Array:
        """(times, members), from the states at the conditions' times. At the first, they are taken not to change."""
        before, spans = np.concatenate([states[:1], states[:-1]]), np.diff(conditions.times, prepend=-np.inf)
        rates = (states - before) / np.where(spans > 0, spans, np.inf)[:, None, None]
        total = np.zeros(states.shape[:2])
        for term in self.terms:
            parts = term.part if term.role == "load" else (states if term.role == "stiffness" else rates) @ term.part.T
            total += (_weights(term, states, before, conditions) * parts).sum(axis=2)
        return total


class WatchReadout:
    """Reads the watches off the vector that estimators work on. Without `fields`, its state is the field itself."""

    def __init__(
        self,
        watches: tuple[Watch, ...],
        fields: Array | None,
        blocks: Blocks,
        of_reduction: Array,
        of_mesh: Array | None,
    ) -> None:
        self._columns: list[Any] = []
        # At each temperature watch's places and a scale of 1: the reduction's error, and the mesh's and the step's.
        self.field_errors: dict[str, tuple[Array, Array]] = {}
        flows = iter(range(blocks.flows.start, blocks.flows.stop))
        for watch in watches:
            if watch.rows is None:
                self._columns.append(np.eye(blocks.size, 1, -next(flows)))
                continue
            of_state = watch.rows.T if fields is None else (watch.rows @ fields.T).T
            self._columns.append(sparse.eye_array(blocks.size, blocks.state.stop) @ of_state)
            at_nodes = of_reduction, np.zeros_like(of_reduction) if of_mesh is None else of_mesh
            self.field_errors[watch.name] = abs(watch.rows) @ at_nodes[0], abs(watch.rows) @ at_nodes[1]

    def __call__(self, vectors: Array) -> list[Array]:
        """For each watch, the values at its places, (..., places)."""
        return [self.at(watch, vectors) for watch in range(len(self._columns))]

    def at(self, watch: int, vectors: Array, places: Array | slice = slice(None)) -> Array:
        if sparse.issparse(columns := self._columns[watch]):
            return (vectors.reshape(-1, vectors.shape[-1]) @ columns).reshape(*vectors.shape[:-1], -1)[..., places]
        return vectors @ columns[:, places]  # unlike one large product, this gives a cycle the same bits in any batch


def _weights(term: Term, states: Array, before: Array, conditions: Conditions) -> Array:
    times, members, _ = states.shape
    if term.probe is None:
        return weights_of([term], conditions.scope(slice(None)), times, members)
    weights = np.empty((times, members, term.count))
    for k, (now, then) in enumerate(zip(states, before, strict=True)):
        with np.errstate(invalid="ignore", divide="ignore"):  # a secant works out its quotient where it does not use it
            weights[k] = term.evaluate(conditions.scope(slice(k, k + 1)), {"T": now, BEFORE: then, AFTER: now})
    return weights

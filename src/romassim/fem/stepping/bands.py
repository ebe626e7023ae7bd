"""Number a small model's unknowns so that its matrices are narrow bands, and march a linear one on them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, dijkstra, reverse_cuthill_mckee

from romassim.core.arrays import Array, Sparse
from romassim.core.kernels.compiling import kernel
from romassim.fem.stepping.equations import Equations
from romassim.fem.stepping.stages import Stages
from romassim.fem.terms import Term

_MOST_UNKNOWNS = 20_000
_MOST_LINEAR_WORK = 3e6  # above it, a sparse factorisation's steps are the quicker ones


class Band:
    """A band (unknowns, 2 half + 1) holds entry (i, j) at [i, j − i + half], where i and j are `places`."""

    def __init__(self, order: Array, half: int) -> None:
        self.order, self.places, self.half = order, np.argsort(order), half
        self.size = len(order) * (2 * half + 1)

    @classmethod
    def of(cls, model: Equations, most_work: float) -> Band | None:
        """None if the work of a factorisation, unknowns × half², would be more."""
        if model.size > _MOST_UNKNOWNS:
            return None
        parts = [term.part for term in model.of("mass", "latent", "stiffness")]
        pattern = sum(abs(part) if sparse.issparse(part) else abs(part.test).T @ abs(part.trial) for part in parts)
        pattern = sparse.coo_array(pattern)

        def half_of(order: Array) -> int:
            places = np.argsort(order)
            return int(np.abs(places[pattern.row] - places[pattern.col]).max(initial=0))

        half = half_of(order := min(_orders(sparse.csr_array(pattern)), key=half_of))
        return cls(order, half) if model.size * half**2 <= most_work else None

    def flat(self, rows: Array, columns: Array) -> Array:
        """Where these entries of a matrix lie in a flat band."""
        return self.places[rows] * 2 * self.half + self.places[columns] + self.half

    def of_terms(self, terms: list[Term]) -> Array:
        """The flat band of each separable term's matrix."""
        bands = np.zeros((len(terms), self.size))
        for band, term in zip(bands, terms, strict=True):
            matrix = sparse.coo_array(term.part)
            stored = matrix.data != 0  # a stored 0 may lie outside the band
            np.add.at(band, self.flat(matrix.row[stored], matrix.col[stored]), matrix.data[stored])
        return bands


def _orders(pattern: Sparse) -> Iterator[Array]:
    """Cuthill and McKee's, which spreads from a corner; and a sweep from the far side, in fronts half as long."""
    yield (order := reverse_cuthill_mckee(sparse.csr_matrix(pattern)))
    graph = pattern[order][:, order]
    distances = dijkstra(graph, unweighted=True, indices=len(order) - 1)
    if np.isfinite(distances).all():
        far_side = sparse.csr_array(1.0 * (distances == distances.max())[None])
        graph = sparse.block_array([[graph, far_side.T], [far_side, None]], format="csr").sorted_indices()
        yield order[breadth_first_order(graph, len(order), return_predecessors=False)[1:]]


class LinearBands:
    """For a small linear model whose matrix often changes: a sparse library's calls would cost more than its sums."""

    def __init__(self, model: Equations, band: Band) -> None:
        self._model, self._band = model, band
        self._terms = [*model.of("mass"), *model.of("stiffness")]
        self._matrices = band.of_terms(self._terms)

    @classmethod
    def of(cls, model: Equations) -> LinearBands | None:
        """None if the model is too large for it, or nothing can be compiled."""
        band = Band.of(model, _MOST_LINEAR_WORK)
        return cls(model, band) if band and kernel("romassim.fem.stepping.bands_kernel", "march") else None

    def march(self, states: Array, stages: Stages) -> Array:
        """The states after each θ-step, (θ-steps, members, size)."""
        march, model, band = kernel("romassim.fem.stepping.bands_kernel", "march"), self._model, self._band
        assert march is not None
        shape = len(stages), len(states)
        weights = stages.weights(self._terms, len(states))
        loads = model.vectors("load", stages.weights, shape, band.order)
        fixed = model.vectors("boundary", stages.end_values, shape, model.fixed)
        arrays = weights, loads, band.places[model.fixed], fixed, states[:, band.order], stages.lengths, stages.thetas
        return march(self._matrices, len(model.of("mass")), *map(np.ascontiguousarray, arrays))[..., band.places]

"""Finite-element integrals over a set of cells or facets."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse
from skfem import AbstractBasis, BilinearForm, DiscreteField, LinearForm
from skfem.helpers import dot, grad, mul

from romassim.core.arrays import Array, Sparse
from romassim.fem.meshes.cells import Cells, select
from romassim.fem.meshes.mapping import inverse, measure, warp_of
from romassim.fem.meshes.mesh import Mesh
from romassim.fem.meshes.round_bodies import swept

# Both count shape-function values: cells × nodes × quadrature points.
_CHUNK_VALUES = 400_000
_CACHED_VALUES = 4_000_000
_MANY_POINTS = 200_000


_mass = BilinearForm(lambda u, v, w: w.c * u * v)
_stiffness = BilinearForm(lambda u, v, w: w.c * dot(grad(u), grad(v)))
_conduction = BilinearForm(lambda u, v, w: dot(mul(w.c, grad(u)), grad(v)))
_advection = BilinearForm(lambda u, v, w: dot(w.c, grad(u)) * v)
_load = LinearForm(lambda v, w: w.c * v)


@dataclass(frozen=True, eq=False)
class _Chunk:
    cells: Cells
    warp: float  # the whole block's largest departure from an affine map, as in `warp_of`
    start: int  # its first quadrature point in the domain
    geometry: str = "cartesian"

    @property
    def rule(self) -> tuple[Array, Array]:
        return self.cells.element.quadrature(warped=self.warp > 1e-6)

    @property
    def stop(self) -> int:
        return self.start + len(self.cells) * len(self.rule[1])

    @property
    def values(self) -> Array:
        return self.cells.element.values(self.rule[0])


class _Basis(AbstractBasis):
    """A chunk's shape functions as scikit-fem's forms expect them, numbered by our nodes.

    scikit-fem's own bases need one of its meshes, which hold a single kind of cell and renumber second-order nodes.
    """

    def __init__(self, points: Array, chunk: _Chunk, with_gradients: bool) -> None:
        element, nodes = chunk.cells.element, chunk.cells.nodes
        self.X, self.W = chunk.rule
        self.Nbfun, self.nelems = element.size, len(nodes)
        self._element_dofs, self._node_count = np.ascontiguousarray(nodes.T), len(points)

        slopes = element.gradients(self.X)
        gradients = np.zeros((element.size, points.shape[1], 1, 1))
        if element.dim == 0:
            self.dx = np.ones((len(nodes), 1))
        else:
            offsets = (points[nodes] - points[nodes[:, :1]]).transpose(2, 0, 1)
            varying = slopes if chunk.warp > 1e-12 else slopes[:, :, :1]
            self.jacobian = jacobian = np.ascontiguousarray(offsets)[:, None] @ varying  # (space, dim, cells, points)
            self.dx = measure(jacobian) * self.W
            if with_gradients:
                slopes = varying if element.size == element.dim + 1 else slopes
                gradients = np.einsum("dscq,dnq->nscq", inverse(jacobian), slopes, order="C")
        if chunk.geometry != "cartesian":
            self.dx = self.dx * swept(chunk.geometry, points[nodes, 0] @ chunk.values)
        self.basis = [
            (DiscreteField(np.broadcast_to(value, self.dx.shape), gradient),)
            for value, gradient in zip(chunk.values, gradients, strict=True)
        ]

    @property
    def N(self) -> int:
        return self._node_count

    def default_parameters(self) -> dict[str, Any]:
        return {}


class Domain:
    """Part of a mesh to integrate over. Matrices and vectors have the size of the whole mesh.

    A coefficient `c` is a number, or its values at `points`.
    """

    def __init__(self, node_points: Array, blocks: Sequence[Cells], geometry: str = "cartesian") -> None:
        self._node_points = node_points
        self._chunks: list[_Chunk] = []
        self.size = 0  # the number of quadrature points
        for block in blocks:
            warp = warp_of(node_points, block)
            for cells in block.chunks(_CHUNK_VALUES // _Chunk(block, warp, 0).values.size):
                self._chunks.append(_Chunk(cells, warp, self.size, geometry))
                self.size = self._chunks[-1].stop

    @classmethod
    def of_cells(cls, mesh: Mesh, indices: Array | None = None) -> "Domain":
        return cls(mesh.positions, mesh.cells if indices is None else _blocks(mesh.cells, indices), mesh.geometry)

    @classmethod
    def of_facets(cls, mesh: Mesh, indices: Array) -> "Domain":
        return cls(mesh.positions, _blocks(mesh.facets, indices), mesh.geometry)

    def __getstate__(self) -> dict[str, Any]:
        # Caches are larger than the cells, and pickling would strip scikit-fem's fields of their gradients.
        return {name: vars(self)[name] for name in ("_node_points", "_chunks", "size")}

    @cached_property
    def points(self) -> Array:
        """The quadrature points, (size, dim)."""
        points = np.empty((self.size, self._node_points.shape[1]))
        for chunk in self._chunks:
            placed = chunk.values.T @ self._node_points[chunk.cells.nodes]
            points[chunk.start : chunk.stop] = placed.reshape(-1, points.shape[1])
        return points

    @cached_property
    def weights(self) -> Array:
        """The quadrature weights, which add up to the domain's length, area or volume."""
        weights = np.empty(self.size)
        for chunk in self._chunks:
            weights[chunk.start : chunk.stop] = self._basis(chunk).dx.ravel()
        return weights

    @cached_property
    def interpolation(self) -> Sparse:
        """The matrix that takes values at the nodes to values at `points`."""
        return self._rows(lambda chunk: chunk.values.T)

    def gradients(self) -> list[Sparse]:
        """For each axis, the matrix that takes values at the nodes to derivatives at `points`."""

        def along(axis: int, chunk: _Chunk) -> Array:
            return np.stack([field.grad[axis] for (field,) in self._basis(chunk, True).basis], axis=-1)

        return [self._rows(partial(along, axis)) for axis in range(self._node_points.shape[1])]

    def _rows(self, values_of: Callable[[_Chunk], Array]) -> Sparse:
        """A row for each point. `values_of` broadcasts to (cells, points, nodes of a cell)."""
        parts = [sparse.csr_array((0, len(self._node_points)))]
        for chunk in self._chunks:
            nodes, count = chunk.cells.nodes.astype(np.int32), len(chunk.rule[1])
            columns = np.repeat(nodes, count, axis=0).ravel()
            starts = np.arange(0, len(columns) + 1, nodes.shape[1], dtype=np.int32)
            values = np.broadcast_to(values_of(chunk), (len(nodes), count, nodes.shape[1])).flatten()
            parts.append(sparse.csr_array((values, columns, starts), shape=(len(starts) - 1, len(self._node_points))))
        return sparse.vstack(parts, format="csr")

    def mass(self, c: float | Array = 1.0) -> Sparse:
        """∫ c u v"""
        return self._matrix(_mass, self._at_points(c), self._chunks)

    def stiffness(self, c: float | Array = 1.0) -> Sparse:
        """∫ c ∇u · ∇v"""
        return self._matrix(_stiffness, self._at_points(c), self._chunks)

    def conduction(self, tensor: Array) -> Callable[[Any], Sparse]:
        """The function from c to ∫ c (tensor ∇u) · ∇v."""
        return partial(self._along, _conduction, tensor)

    def flow(self, direction: Array) -> Callable[[Any], Sparse]:
        """The function from c to ∫ c (direction · ∇u) v."""
        return partial(self._along, _advection, direction)

    def _along(self, form: BilinearForm, factor: Array, c: float | Array) -> Sparse:
        return self._matrix(form, factor[..., None] * self._at_points(c), self._chunks)

    def load(self, c: float | Array = 1.0) -> Array:
        """∫ c v"""
        values, total = self._at_points(c), np.zeros(len(self._node_points))
        for chunk in self._chunks:
            total += _load.assemble(self._basis(chunk), c=_field(values, chunk))
        return total

    def _at_points(self, c: float | Array) -> Array:
        return np.broadcast_to(np.asarray(c, dtype=float), (self.size,))

    def _matrix(self, form: BilinearForm, values: Array, chunks: Sequence[_Chunk]) -> Sparse:
        if not chunks:
            return sparse.csr_array((len(self._node_points),) * 2)
        if half := len(chunks) // 2:  # a running total would be copied once for every chunk
            return self._matrix(form, values, chunks[:half]) + self._matrix(form, values, chunks[half:])
        if form in (_mass, _stiffness) and self.size >= _MANY_POINTS:
            return self._large_matrix(form, values[chunks[0].start : chunks[0].stop], chunks[0])
        basis = self._basis(chunks[0], with_gradients=form is not _mass)
        return sparse.csr_array(form.assemble(basis, c=_field(values, chunks[0])))

    def _large_matrix(self, form: BilinearForm, values: Array, chunk: _Chunk) -> Sparse:
        """The cells' matrices as dense products. scikit-fem goes over all the cells for each pair of a cell's nodes."""
        basis, nodes = _Basis(self._node_points, chunk, False), chunk.cells.nodes.astype(np.int32)
        weights, size = basis.dx * values.reshape(basis.dx.shape), nodes.shape[1]
        if form is _mass:
            blocks = weights @ (chunk.values[:, None] * chunk.values).reshape(size * size, -1).T
        else:
            slopes, inverses = chunk.cells.element.gradients(basis.X), inverse(basis.jacobian)
            metric = np.einsum("dscq,escq->cdeq", inverses, inverses) * weights[:, None, None]
            blocks = metric.reshape(len(nodes), -1) @ np.einsum("diq,ejq->deqij", slopes, slopes).reshape(-1, size**2)
        places = nodes.repeat(size, axis=1).ravel(), np.tile(nodes, size).ravel()
        return sparse.csr_array((blocks.ravel(), places), shape=(len(self._node_points),) * 2)

    def _basis(self, chunk: _Chunk, with_gradients: bool = False) -> _Basis:
        if self._kept_bases is None:
            return _Basis(self._node_points, chunk, with_gradients)
        return self._kept_bases[chunk.start]

    @cached_property
    def _kept_bases(self) -> dict[int, _Basis] | None:
        """Small domains keep their bases, because a coefficient that moves is assembled at every step."""
        if sum(len(chunk.cells) * chunk.values.size for chunk in self._chunks) > _CACHED_VALUES:
            return None
        return {chunk.start: _Basis(self._node_points, chunk, with_gradients=True) for chunk in self._chunks}


def _blocks(blocks: Sequence[Cells], indices: Array) -> list[Cells]:
    indices = np.asarray(indices)
    indices = np.flatnonzero(indices) if indices.dtype == bool else indices.astype(int)
    chosen = [cells for cells, _ in select(blocks, indices)]
    if sum(map(len, chosen)) != len(indices):
        raise IndexError(f"Indices must lie between 0 and {sum(map(len, blocks)) - 1}.")
    return chosen


def _field(values: Array, chunk: _Chunk) -> DiscreteField:
    own = np.ascontiguousarray(values[..., chunk.start : chunk.stop])
    return DiscreteField(own.reshape(*own.shape[:-1], len(chunk.cells), -1))

"""From values on cells to values on nodes, without the smoothing of a plain average.

A solver's own values on the boundary are not used, so the error is largest at the surface.
"""

import numpy as np
from scipy import sparse

from romassim.core.arrays import Array, Sparse
from romassim.core.errors import InputError
from romassim.fem.forms.domain import Domain
from romassim.fem.meshes.mesh import Mesh

_CORRECTIONS = 4  # more would amplify noise on tetrahedra, which outnumber their nodes
# How far the centres around a node must spread along a direction, as a variance in units of the cells' own.
_WELL_SPREAD, _SPREAD = 0.1, 0.01
_CHUNK = 10_000  # nodes


def on_nodes(mesh: Mesh, values: Array) -> Array:
    """Values (..., nodes) as they are, or values (..., cells) carried to the nodes."""
    values = np.asarray(values, dtype=float)
    if values.shape[-1:] == (len(mesh.points),):
        return values
    if values.shape[-1:] == (mesh.cell_count,):
        return CellsToNodes(mesh)(values)
    raise wrong_count(values.shape, len(mesh.points), mesh.cell_count)


def wrong_count(shape: tuple[int, ...], nodes: int, cells: int) -> InputError:
    transposed = len(shape) == 2 and shape[0] in (nodes, cells)
    hint = " Transpose the array, so that each row is a snapshot." if transposed else ""
    return InputError(
        f"A snapshot has {shape[-1] if shape else 1:,} values, but the mesh has {nodes:,} nodes and {cells:,} cells."
        + hint
    )


class CellsToNodes:
    """A linear map that is exact for linear fields.

    Each node takes its value from a plane fitted to the cells around it. That smooths, which would be mistaken for
    conduction. So what the result misses at the cells' centres is carried to the nodes in the same way, and added.

    `owners` says which value each of the mesh's cells has, if a solver's cell was split into several.
    """

    def __init__(self, mesh: Mesh, owners: Array | None = None) -> None:
        owners = np.arange(mesh.cell_count) if owners is None else owners
        self._given, owners = np.unique(owners, return_inverse=True)
        self._at_centres, touching = _cell_means(mesh, owners)
        self._fit = _plane_fits(mesh.points - mesh.points.mean(axis=0), self._at_centres, touching)

    def __call__(self, values: Array) -> Array:
        on_cells = values.reshape(-1, values.shape[-1])[:, self._given].T
        nodal = self._fit @ on_cells
        for _ in range(_CORRECTIONS):
            nodal += self._fit @ (on_cells - self._at_centres @ nodal)
        return np.ascontiguousarray(nodal.T).reshape(*values.shape[:-1], -1)


def _cell_means(mesh: Mesh, owners: Array) -> tuple[Sparse, Sparse]:
    """Two matrices (cells, nodes): one takes a field to its mean in each cell, and one has 1 at each cell's nodes.

    The mean of a linear field is its value at the centroid, where finite volumes keep theirs.
    """
    rows, columns, integrals = [], [], []
    start = 0
    for block in mesh.cells:
        domain = Domain(mesh.points, [block])
        weights = domain.weights.reshape(len(block), -1)
        rules = (block.element.quadrature(warped)[0] for warped in (False, True))
        reference = next(points for points in rules if points.shape[1] == weights.shape[1])
        integrals.append((weights @ block.element.values(reference).T).ravel())
        rows.append(owners[start : start + len(block)].repeat(block.element.size))
        columns.append(block.nodes.ravel())
        start += len(block)
    places = np.concatenate(rows), np.concatenate(columns)
    means = sparse.csr_array((np.concatenate(integrals), places))
    touching = sparse.csr_array((np.ones(means.nnz), means.indices, means.indptr), means.shape)
    return sparse.diags_array(1 / means.sum(axis=1)) @ means, touching


def _plane_fits(points: Array, at_centres: Sparse, touching: Sparse) -> Sparse:
    """The matrix (nodes, cells). A node whose own cells fix no plane, as at the surface, uses their neighbours too."""
    centres = at_centres @ points
    entries = touching.tocoo()
    shapes = _moments(points[entries.col] - centres[entries.row], entries.row, 1 / touching.sum(axis=1)[entries.row])
    around = sparse.csr_array(touching.T)
    parts = []
    for start in range(0, len(points), _CHUNK):
        own_points, near = points[start : start + _CHUNK], around[start : start + _CHUNK]
        fits, spreads = _fitted(own_points, near, centres, shapes)
        poor = np.flatnonzero(spreads[:, 0] < _WELL_SPREAD)
        if len(poor):
            wider, wider_spreads = _fitted(own_points[poor], near[poor] @ around.T @ around, centres, shapes)
            # In a mesh one cell thick, more cells would only smooth more.
            gains = (wider_spreads > _SPREAD).sum(axis=1) > (spreads[poor] > _WELL_SPREAD).sum(axis=1)
            rows = np.arange(len(own_points))
            rows[poor[gains]] = len(own_points) + np.flatnonzero(gains)
            fits = sparse.vstack([fits, wider], format="csr")[rows]
        parts.append(fits)
    return sparse.vstack(parts, format="csr")


def _fitted(points: Array, stencils: Sparse, centres: Array, shapes: Array) -> tuple[Sparse, Array]:
    """Weighted least squares at each point, and the rising spreads of its cells' centres along their main axes.

    Lengths are measured in units of the cells' own shape, so that thin cells do as well as cubes. The plane is level
    along a direction in which the centres do not spread.
    """
    weights = sparse.csr_array(sparse.diags_array(1 / stencils.sum(axis=1)) @ stencils)
    entries = weights.tocoo()
    middles = weights @ centres
    shape = (weights @ shapes.reshape(len(shapes), -1)).reshape(-1, *shapes.shape[1:])
    whitening = np.linalg.inv(np.linalg.cholesky(shape))
    offsets = np.einsum("eij,ej->ei", whitening[entries.row], centres[entries.col] - middles[entries.row])
    spreads, axes = np.linalg.eigh(_moments(offsets, entries.row, entries.data))
    inverses = np.where(spreads > _SPREAD, 1 / np.maximum(spreads, _SPREAD), 0.0)
    targets = np.einsum("nij,nj->ni", whitening, points - middles)
    slopes = np.einsum("nik,nk,njk,nj->ni", axes, inverses, axes, targets)
    data = entries.data * (1 + (offsets * slopes[entries.row]).sum(axis=1))
    return sparse.csr_array((data, (entries.row, entries.col)), weights.shape), spreads


def _moments(offsets: Array, rows: Array, weights: Array) -> Array:
    """For each row, the weighted sum of its offsets' outer products."""
    sums = [[np.bincount(rows, weights * first * second) for second in offsets.T] for first in offsets.T]
    return np.moveaxis(np.array(sums), -1, 0)

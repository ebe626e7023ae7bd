"""Triangles to pixels, once for a view. Each further field then costs one sparse product, however large the mesh."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from romassim.core.arrays import Array, Sparse

_CANDIDATES = 1_000_000  # pairs of a triangle and a pixel that are held at once


@dataclass(frozen=True, eq=False)
class Raster:
    """Images with their first row at the bottom."""

    triangle: Array  # the nearest one at each pixel, or -1
    depth: Array  # larger is nearer; -inf where there is nothing
    weights: Sparse  # (pixels, vertices)


def rasterise(vertices: Array, triangles: Array, width: int, height: int) -> Raster:
    """`vertices` are rows (column, row, depth), with the pixels' centres at whole numbers."""
    corners = vertices[triangles]
    low = np.maximum(np.ceil(corners[..., :2].min(axis=1)), 0).astype(int)
    high = np.minimum(np.floor(corners[..., :2].max(axis=1)), [width - 1, height - 1]).astype(int)
    sides = corners[:, 1:, :2] - corners[:, :1, :2]
    areas = _cross(sides[:, 0], sides[:, 1])
    spans = np.maximum(high - low + 1, 0)
    counts = spans.prod(axis=1) * (np.abs(areas) > 1e-12)

    nearest, depth = np.full(width * height, -1), np.full(width * height, -np.inf)
    weights = np.zeros((width * height, 3))
    for block in np.split(np.arange(len(counts)), np.flatnonzero(np.diff(counts.cumsum() // _CANDIDATES)) + 1):
        # Try every pixel in each triangle's bounding box.
        owner = block.repeat(counts[block])
        within = np.arange(len(owner)) - (counts[block].cumsum() - counts[block]).repeat(counts[block])
        place = low[owner] + np.column_stack(np.divmod(within, spans[owner, 0])[::-1])
        offset = place - corners[owner, 0, :2]
        second, third = _cross(offset, sides[owner, 1]) / areas[owner], _cross(sides[owner, 0], offset) / areas[owner]
        shares = np.column_stack([1 - second - third, second, third])
        hit = (second > -1e-9) & (third > -1e-9) & (shares[:, 0] > -1e-9)
        owner, shares, pixel = owner[hit], shares[hit], place[hit] @ [1, width]
        nearness = np.vecdot(shares, corners[owner, :, 2])
        np.maximum.at(depth, pixel, nearness)
        front = nearness == depth[pixel]
        pixel, first = np.unique(pixel[front], return_index=True)
        nearest[pixel], weights[pixel] = owner[front][first], shares[front][first]

    covered = nearest >= 0
    matrix = sparse.csr_array(
        (weights[covered].ravel(), triangles[nearest[covered]].ravel(), np.r_[0, 3 * covered.cumsum()]),
        shape=(width * height, len(vertices)),
    )
    return Raster(nearest.reshape(height, width), depth.reshape(height, width), matrix)


def _cross(first: Array, second: Array) -> Array:
    return first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]

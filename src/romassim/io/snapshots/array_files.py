"""NumPy's files, and meshes that are given as arrays.

The array is (times, nodes), (times, cells) or one row. An `.npz` file may also hold `time`, `times` or `t`, and the
mesh as `points` and `cells`, whose nodes count from 0. Pickled objects are refused.
"""

import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from romassim.core.arrays import Array
from romassim.core.errors import InputError, refusing
from romassim.fem.meshes.cells import Cells
from romassim.fem.meshes.elements import element_of
from romassim.fem.meshes.mesh import Mesh
from romassim.io.mesh.body import body_of
from romassim.io.mesh.cell_types import KINDS
from romassim.io.snapshots.series import Field, FieldChoice, Grid, Snapshot

_TIME_NAMES = ("time", "times", "t")
_UNREADABLE = (
    "The file cannot be read as NumPy's: it is truncated or malformed, or holds Python objects. "
    "Save plain arrays of numbers with numpy.save or numpy.savez."
)
_DAMAGE = (ValueError, EOFError, SyntaxError, zipfile.BadZipFile, zlib.error)


def mesh_of_arrays(points: Any, cells: Any) -> Mesh:
    """The mesh with these nodes, in this order.

    `points` is (nodes, 1 to 3). `cells` is (cells, nodes of a cell), or a dict of such arrays by meshio's kinds.
    """
    grid = _grid(points, cells)
    if spare := len(grid.points) - len(grid.body_nodes):
        first = np.setdiff1d(np.arange(len(grid.points)), grid.body_nodes)[0]
        raise InputError(
            f"{spare:,} of the {len(grid.points):,} nodes belong to no cell, the first being node {first}. "
            "Give all the cells, or leave those nodes out of the points and the snapshots."
        )
    return body_of(grid.contents(), 1.0)


def read_arrays(path: Path, choose: FieldChoice) -> Iterator[Snapshot]:
    with refusing(_DAMAGE, _UNREADABLE), path.open("rb") as file:
        loaded = np.load(file, allow_pickle=False)
        values, times, grid = (loaded, None, None) if isinstance(loaded, np.ndarray) else _unpacked(loaded, choose)
    values = _numbers(values, "temperatures")
    if values.ndim == 3 and values.shape[2] == 1:
        values = values[:, :, 0]
    if values.ndim not in (1, 2) or not values.size:
        raise InputError(
            f"The array has the shape {values.shape}. Give (times, nodes), or (nodes,) for one snapshot: "
            "one temperature for each node, and no vector."
        )
    values = np.atleast_2d(values)
    if times is not None and len(times) != len(values):
        hint = " Transpose the array, so that each row is a snapshot." if len(times) == values.shape[1] else ""
        raise InputError(f"The file has {len(times):,} times, but {len(values):,} rows of temperatures.{hint}")
    for step, row in enumerate(values):
        yield Snapshot(None if times is None else float(times[step]), row, grid, on_cells=None, shape=values.shape)


def _unpacked(archive: Mapping[str, Array], choose: FieldChoice) -> tuple[Array, Array | None, Grid | None]:
    time_name = next((name for name in _TIME_NAMES if name in archive), None)
    field = choose(Field(name) for name in archive if name not in (time_name, "points", "cells"))
    times = None if time_name is None else _numbers(archive[time_name], "times").ravel()
    if ("points" in archive) != ("cells" in archive):
        raise InputError("The file has only one of `points` and `cells`. A mesh needs both.")
    return archive[field.name], times, _grid(archive["points"], archive["cells"]) if "points" in archive else None


def _numbers(values: Any, what: str) -> Array:
    with refusing(ValueError, f"The rows of the {what} differ in length."):
        values = np.asarray(values)
    if values.dtype.kind not in "iuf":
        raise InputError(f"The {what} must be real numbers, and these are of the type {values.dtype}.")
    return values


def _grid(points: Any, cells: Any) -> Grid:
    points = _numbers(points, "points").astype(float)
    points = points[:, None] if points.ndim == 1 else points
    if points.ndim != 2 or not 1 <= points.shape[1] <= 3 or not len(points):
        raise InputError(f"The points have the shape {points.shape}. Give (nodes, 1 to 3), transposed if need be.")
    given = cells.items() if isinstance(cells, Mapping) else [(None, cells)]
    blocks = [_block(points, kind, _numbers(nodes, "cells")) for kind, nodes in given]
    if not blocks:
        raise InputError("The mesh has no cells.")
    low, high = min(block.nodes.min() for block in blocks), max(block.nodes.max() for block in blocks)
    if low < 0 or high >= len(points):
        hint = " They seem to count from 1: subtract 1." if low >= 1 and high == len(points) else ""
        raise InputError(f"The cells name nodes {low} to {high}, but the nodes are 0 to {len(points) - 1}.{hint}")
    return Grid(points, blocks)


def _block(points: Array, kind: str | None, nodes: Array) -> Cells:
    if nodes.ndim != 2 or not nodes.size or not (np.isfinite(nodes) & (nodes == np.round(nodes))).all():
        raise InputError("The cells must be whole numbers, with a row of nodes for each cell.")
    size = nodes.shape[1]
    if kind is None:
        spans = np.ptp(points, axis=0)
        dim = int((spans > 1e-6 * spans.max()).sum())
        kind = next((KINDS[lower][size] for lower in range(dim, 0, -1) if size in KINDS[lower]), None)
        if kind is None:
            raise InputError(f"No cell in {dim}D has {size:,} nodes. Give a row of nodes for each cell.")
    if element_of(kind).size != size:
        raise InputError(f"A cell of kind {kind!r} has {element_of(kind).size} nodes, and these have {size}.")
    return Cells(kind, nodes.astype(int))

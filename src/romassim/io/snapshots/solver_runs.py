"""Runs of another solver, read one at a time onto one mesh.

A run is refused if it is truncated, lacks a file or a field at some time, holds NaN or infinity, or has a mesh that
moves. So is one whose times repeat or go back, unless that is a restart.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from romassim.core.arrays import Array
from romassim.core.errors import CAUSE, InputError, naming, refusing
from romassim.fem.meshes.mesh import Mesh
from romassim.io.snapshots.array_files import read_arrays
from romassim.io.snapshots.calculix import read_frd
from romassim.io.snapshots.cell_values import wrong_count
from romassim.io.snapshots.common_mesh import CommonMesh
from romassim.io.snapshots.exodus_results import read_exodus_results
from romassim.io.snapshots.matching import Order, order_in
from romassim.io.snapshots.openfoam import read_openfoam
from romassim.io.snapshots.series import FieldChoice, Grid, Snapshot, at_time, disordered
from romassim.io.snapshots.vtk_files import read_pvd, read_vtk
from romassim.io.snapshots.xdmf_series import read_xdmf_series

_READERS: dict[str, Callable[[Path, FieldChoice], Iterator[Snapshot]]] = {
    **dict.fromkeys((".npy", ".npz"), read_arrays),
    **dict.fromkeys((".vtu", ".vtk", ".pvtu", ".vti", ".vtr", ".vts"), read_vtk),
    ".pvd": read_pvd,
    **dict.fromkeys((".xdmf", ".xmf"), read_xdmf_series),
    **dict.fromkeys((".e", ".exo", ".ex2", ".exii"), read_exodus_results),
    ".frd": read_frd,
}
_ABSURD = 1e30  # netCDF fills what was never written with 1e37


@dataclass(frozen=True)
class SolverRun:
    times: Array | None  # strictly rising, or None if the file gives none
    values: Array  # (times, nodes), in the file's own unit
    unit: str | None = None  # "K" or "C", if the file says so


class SnapshotReader:
    """Reads runs that share a mesh, and keeps nothing of them but that mesh.

    `field` names the temperature, and `scale` takes the files' lengths to metres. `mesh` serves bare arrays; without
    it, the first file that has a mesh gives it.
    """

    def __init__(self, field: str | None = None, scale: float = 1.0, mesh: Mesh | None = None) -> None:
        if not 0 < scale < math.inf:
            raise InputError(f"The scale must be a positive number, such as 0.001 for millimetres, not {scale}.")
        self._choose = FieldChoice(field)
        self._scale = scale
        self._common = None if mesh is None else CommonMesh.of_mesh(mesh, scale)
        self._origin = "the one that was given"  # of the mesh
        self._bare_count: int | None = None  # of the values in a snapshot, while there is no mesh

    @property
    def mesh(self) -> Mesh | None:
        return None if self._common is None else self._common.mesh

    def read(self, path: Path) -> SolverRun:
        path = Path(path)
        with refusing(OSError, f"Cannot read {path}: {CAUSE}."), naming(path):
            return self._read(path)

    def _read(self, path: Path) -> SolverRun:
        times: list[float] = []
        rows: list[Array] = []
        grid, order, unit = None, Order(slice(None), slice(None)), None
        for snapshot in _snapshots(path, self._choose):
            if snapshot.grid is not None and snapshot.grid is not grid:
                grid = snapshot.grid
                order = self._order(grid, path, at_time(snapshot.time) if rows else "")
            row = self._on_nodes(snapshot, order)
            _check_values(row, snapshot, len(rows) + 1)
            if snapshot.time is not None:
                _rewind(times, rows, snapshot.time, row)
                times.append(snapshot.time)
            rows.append(row)
            unit = snapshot.unit
        if not rows:
            raise InputError("The file holds no snapshots. The solver may have stopped before it wrote any.")
        return SolverRun(np.array(times) if times else None, _stacked(rows), unit)

    def _order(self, grid: Grid, path: Path, when: str) -> Order:
        if self._common is None:
            common = CommonMesh.of_grid(grid, self._scale)
            if self._bare_count not in (None, len(common.mesh.points)):
                raise InputError(
                    f"The mesh has {len(common.mesh.points):,} nodes, but the runs before had {self._bare_count:,} "
                    "values. List a run with a mesh first."
                )
            self._common, self._origin = common, f"that of {path}"
        try:
            return order_in(grid, self._common.grid)
        except InputError as error:
            raise InputError(f"The mesh{when} differs from {self._origin}: {error}. All runs need one mesh.") from None

    def _on_nodes(self, snapshot: Snapshot, order: Order) -> Array:
        values = np.asarray(snapshot.values, dtype=float).ravel()
        if self._common is None:
            self._bare_count = self._bare_count or len(values)
            if len(values) != self._bare_count:
                raise InputError(f"A snapshot has {len(values):,} values, but those before had {self._bare_count:,}.")
            return values
        grid = snapshot.grid or self._common.grid
        on_cells = len(values) != len(grid.points) if snapshot.on_cells is None else snapshot.on_cells
        if len(values) != (grid.cell_count if on_cells else len(grid.points)):
            raise wrong_count(snapshot.shape or values.shape, len(grid.points), grid.cell_count)
        with np.errstate(invalid="ignore", over="ignore"):
            if on_cells:
                return self._common.from_cells(values[order.cells])
            return self._common.from_nodes(values[order.nodes])


def _snapshots(path: Path, choose: FieldChoice) -> Iterator[Snapshot]:
    if path.is_dir():
        return read_openfoam(path, choose)
    if path.suffix.lower() in (".foam", ".openfoam"):  # an empty file that stands for its folder
        return read_openfoam(path.parent, choose)
    size = path.stat().st_size
    read = _READERS.get(path.suffix.lower())
    if read is None:
        raise InputError(
            f"This is no folder of OpenFOAM's, and its name does not end in .foam, {', '.join(_READERS)}. "
            "Export the results in one of those formats."
        )
    if size == 0:
        raise InputError("The file is empty.")
    return read(path, choose)


def _check_values(row: Array, snapshot: Snapshot, number: int) -> None:
    """`row` has only the values on the body."""
    if np.abs(row).max() < _ABSURD:
        return
    if np.isnan(snapshot.values).any():
        what = "NaN"
    elif np.isinf(snapshot.values).any():
        what = "infinity"
    else:
        what = f"a value of {np.abs(snapshot.values).max():.3g}"
    when = at_time(snapshot.time) or f" in snapshot {number}"
    raise InputError(f"The temperature holds {what}{when}. The solver diverged, or stopped as it was writing.")


def _rewind(times: list[float], rows: list[Array], time: float, row: Array) -> None:
    """A restart writes an earlier snapshot again, and what follows replaces what came after that."""
    if not math.isfinite(time):
        raise InputError(f"Snapshot {len(rows) + 1} has the time {time}.")
    if not times or time > times[-1]:
        return
    if time in times and np.array_equal(row, rows[start := times.index(time)]):
        del times[start:], rows[start:]
    else:
        raise disordered(times[-1], time)


def _stacked(rows: list[Array]) -> Array:
    """Each row is let go once it is copied, so that the run is not held twice."""
    values = np.empty((len(rows), len(rows[0])))
    while rows:
        row = rows.pop()
        values[len(rows)] = row
    return values

"""VTK's files of one snapshot, and ParaView's lists of them.

meshio reads the plain files, so that they need no more packages. VTK itself reads what meshio cannot.

Pieces are joined where their nodes coincide, and a temperature that jumps there is refused. If one name is on both
cells and nodes, as from `foamToVTK`, the cells count. Legacy files cannot have polyhedra.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import meshio
import numpy as np

from romassim.core.errors import InputError, naming
from romassim.fem.meshes.cells import Cells
from romassim.io.mesh.cell_types import KINDS
from romassim.io.mesh.contents import parsing
from romassim.io.mesh.formats import contents_of, read_quietly
from romassim.io.mesh.mesh_text import Files
from romassim.io.snapshots.series import FieldChoice, Grid, Snapshot, field_of
from romassim.io.snapshots.vtk_library import Pieces, optional, watching_vtk

_PLAIN_KINDS = {"pyramid", *(kind for kinds in KINDS.values() for kind in kinds.values())}


def read_vtk(path: Path, choose: FieldChoice) -> Iterator[Snapshot]:
    yield _snapshot([path], choose)


def read_pvd(path: Path, choose: FieldChoice) -> Iterator[Snapshot]:
    steps = _steps(path)
    most = max((len(parts) for _, parts in steps), default=0)
    for time, parts in steps:
        if len(parts) < most:
            raise InputError(f"The snapshot at time {time:.10g} has {len(parts)} parts, and others have {most}.")
        for name in parts.values():
            if not (path.parent / name).is_file():
                raise InputError(f"The snapshot at time {time:.10g} is in {name[:200]!r}, which is missing.")
    for time, parts in steps:
        with naming(", ".join(parts.values())):
            snapshot = _snapshot([path.parent / name for name in parts.values()], choose)
        yield replace(snapshot, time=time)


def _steps(path: Path) -> list[tuple[float, dict[str, str]]]:
    """Each time, with the name of the file for each of its parts."""
    steps: list[tuple[float, dict[str, str]]] = []
    with parsing("PVD"):
        for entry in ElementTree.fromstring(Files(path).text().strip()).iter("DataSet"):
            if "timestep" not in entry.attrib:
                raise InputError("A DataSet has no `timestep`, so its time is not known.")
            time, part = float(entry.attrib["timestep"]), entry.get("part", "0")
            if not steps or steps[-1][0] != time or part in steps[-1][1]:
                steps.append((time, {}))
            steps[-1][1][part] = entry.attrib["file"].replace("\\", "/")
    return steps


def _snapshot(paths: list[Path], choose: FieldChoice) -> Snapshot:
    mesh = _plain_mesh(paths[0]) if len(paths) == 1 else None
    if mesh is None:
        return _read_with_vtk(paths, choose)
    # Where a name is on both, the values on the nodes are a finite-volume solver's smoothed copy.
    fields = [field_of(name, parts[0], on_cells=True) for name, parts in mesh.cell_data.items()]
    field = choose(fields + [field_of(name, values) for name, values in mesh.point_data.items()])
    values = np.concatenate(mesh.cell_data.pop(field.name)) if field.on_cells else mesh.point_data.pop(field.name)
    blocks = [Cells(block.type, np.asarray(block.data, dtype=int)) for block in mesh.cells]
    return Snapshot(None, values, Grid(mesh.points, blocks, lambda: contents_of(mesh, [])), field.on_cells)


def _plain_mesh(path: Path) -> meshio.Mesh | None:
    """None for a file that VTK should read."""
    if path.suffix.lower() == ".vtk":
        mesh = _legacy_mesh(path)
    elif path.suffix.lower() != ".vtu" or (mesh := _whole_mesh(path)) is None:
        return None
    if any(block.type not in _PLAIN_KINDS for block in mesh.cells) or "vtkGhostType" in mesh.cell_data:
        return None
    corners = sum(block.data.size for block in mesh.cells)
    return None if _shares_no_nodes(len(mesh.points), sum(map(len, mesh.cells)), corners) else mesh


def _whole_mesh(path: Path) -> meshio.Mesh | None:
    """None unless meshio reads all of the file."""
    try:
        mesh, warnings = read_quietly(path)
    except InputError:
        return None
    return mesh if mesh.cells and not warnings else None


def _legacy_mesh(path: Path) -> meshio.Mesh:
    """meshio must vouch for such a file. If it is truncated, VTK crashes or returns whatever was in its memory."""
    data = path.read_bytes()
    if b"\nASCII" in data[:1024].upper() and not data[-1:].isspace():
        raise InputError("The last line has no end, so its last number may be truncated. If it is whole, end the line.")
    mesh = _whole_mesh(path)
    if mesh is None:
        raise InputError("The file is truncated or malformed, or has cells that are read only from .vtu files.")
    return mesh


def _shares_no_nodes(nodes: int, cells: int, corners: int) -> bool:
    """deal.II and MFEM give each cell nodes of its own."""
    return cells > 1 and nodes == corners


def _read_with_vtk(paths: list[Path], choose: FieldChoice) -> Snapshot:
    pyvista = optional("pyvista", "This is no plain and whole VTU or VTK file. If it is not truncated, reading it")
    with watching_vtk("VTK"):
        found = [_dataset(file) for path in paths for file in _piece_files(path)]
    datasets = [pyvista.wrap(each).cast_to_unstructured_grid() for each in found if each and each.GetNumberOfCells()]
    if not datasets:
        raise InputError("The file holds no cells.")
    first = datasets[0]
    welded = (
        len(datasets) > 1
        or paths[0].read_bytes().count(b"<Piece ") > 1
        or _shares_no_nodes(first.n_points, first.n_cells, len(first.cell_connectivity))
    )
    for dataset in datasets:
        dataset.RemoveGhostCells()
    field = choose(
        field_of(name, data[name], on_cells)
        for data, on_cells in ((first.cell_data, True), (first.point_data, False))
        for name in data
        if not name.startswith("vtk")
    )
    pieces = Pieces(datasets, welded)
    parts = [_values(dataset, field.name, field.on_cells) for dataset in datasets]
    values = pieces.on_cells(parts) if field.on_cells else pieces.on_nodes(parts)
    return Snapshot(None, values, pieces.grid(without=field.name), field.on_cells)


def _dataset(path: Path) -> Any:
    """pyvista's own readers would log their failures."""
    from vtkmodules.vtkIOLegacy import vtkDataSetReader
    from vtkmodules.vtkIOXML import vtkXMLGenericDataObjectReader

    reader: Any = vtkXMLGenericDataObjectReader()
    if path.suffix.lower() == ".vtk":
        reader = vtkDataSetReader()
        reader.ReadAllScalarsOn()
        reader.ReadAllFieldsOn()
    reader.SetFileName(str(path))
    reader.Update()
    return reader.GetOutputDataObject(0)


def _piece_files(path: Path) -> list[Path]:
    """A .pvtu file's pieces are read one by one, since VTK passes over some of their faults."""
    if path.suffix.lower() != ".pvtu":
        return [path]
    names = [piece.attrib["Source"] for piece in ElementTree.parse(path).iter("Piece")]
    for name in names:
        if not (path.parent / name).is_file():
            raise InputError(f"The piece {name[:200]!r} is missing.")
    return [path.parent / name for name in names]


def _values(dataset: Any, name: str, on_cells: bool) -> Any:
    data, count = (dataset.cell_data, dataset.n_cells) if on_cells else (dataset.point_data, dataset.n_points)
    if name not in data or data[name].size != count:
        raise InputError(f"The file is truncated or malformed: a part of the field {name!r} is missing.")
    return np.asarray(data[name])

"""Mesh files."""

import math
import os
from pathlib import Path

from romassim.core import limits
from romassim.core.errors import CAUSE, InputError, naming, refusing
from romassim.core.progress import doing
from romassim.fem.meshes.mesh import Mesh
from romassim.io.mesh.abaqus import read_abaqus
from romassim.io.mesh.body import body_of
from romassim.io.mesh.contents import Contents
from romassim.io.mesh.exodus import read_exodus
from romassim.io.mesh.formats import read_with_meshio
from romassim.io.mesh.gmsh import is_gmsh, read_gmsh
from romassim.io.mesh.med import read_med
from romassim.io.mesh.medit import read_medit
from romassim.io.mesh.mesh_text import as_utf8
from romassim.io.mesh.nastran import read_nastran
from romassim.io.mesh.netgen import read_netgen
from romassim.io.mesh.refusals import FLUENT_STEP, refuse_foreign
from romassim.io.mesh.su2 import read_su2
from romassim.io.mesh.xdmf import read_xdmf

__all__ = ["read_mesh"]

_READERS = {
    ".inp": read_abaqus,
    ".bdf": read_nastran,
    ".fem": read_nastran,
    ".nas": read_nastran,
    ".med": read_med,
    ".mesh": read_medit,
    ".su2": read_su2,
    **dict.fromkeys((".e", ".exo", ".ex2", ".exii", ".g", ".gen"), read_exodus),
    **dict.fromkeys((".vol", ".vol.gz"), read_netgen),
    **dict.fromkeys((".xdmf", ".xmf"), read_xdmf),
}


@doing("Reading the mesh")
def read_mesh(path: str | os.PathLike[str], scale: float = 1.0, order: int | None = None) -> Mesh:
    """Read a Gmsh, Abaqus, Nastran, MED, Exodus, XDMF or Netgen file, or any other that meshio knows.

    Coordinates are multiplied by `scale`, to give metres. `order` is 1 or 2, or by default the file's own.
    What is suspicious but not wrong goes into the mesh's `notes`.
    """
    if not 0 < scale < math.inf:
        raise InputError(f"The scale of a mesh must be a positive number, such as 0.001 for millimetres, not {scale}.")
    with refusing(OSError, f"Cannot read the mesh file {path}: {CAUSE}."), naming(path):
        mesh = body_of(_contents(Path(path)), scale)
    return mesh if order is None else mesh.with_order(order)


def _contents(path: Path) -> Contents:
    size = path.stat().st_size
    if not path.is_file():
        raise InputError("This is a folder or a device, not a mesh file.")
    if size == 0:
        raise InputError("The file is empty.")
    if size > limits.MESH_BYTES:
        raise InputError(f"The file has {size:,} bytes, and the limit for a mesh is {limits.MESH_BYTES:,}.")
    with path.open("rb") as file:
        start = file.read(65_536)
    if is_gmsh(start):
        return read_gmsh(path.read_bytes())
    if path.suffix.lower() == ".msh":
        is_fluent = as_utf8(start).lstrip().startswith(b"(")
        other = f"It looks like a Fluent mesh. {FLUENT_STEP}" if is_fluent else "It has no $MeshFormat line."
        raise InputError(f"This is not a Gmsh mesh of version 2.2 or 4.1. {other}")
    refuse_foreign(path)
    read = next((read for ending, read in _READERS.items() if path.name.lower().endswith(ending)), read_with_meshio)
    contents = read(path)
    # Some formats have no end marker, so spare nodes are the only sign of a cut-off list of cells.
    if spare := len(contents.spare_nodes()):
        note = f"{spare} nodes belong to no cell and are left out. If that is a surprise, the file is truncated."
        contents.notes.append(note)
    return contents

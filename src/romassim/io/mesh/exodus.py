"""Exodus II files, as Cubit, MOOSE and SEACAS write them.

meshio's reader is not used: it drops the element blocks and the side sets.

Each kind of group is numbered on its own. Where two clash, the body's blocks and the side sets keep their numbers, and
the others are called `node set 1`, `element set 1` or `block 1`. Edge sets, face sets and assemblies are left out with
a note. The file may be netCDF-3 or netCDF-4, and `nccopy -k nc4` converts the rare CDF-5.
"""

import io
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
from scipy.io import netcdf_file

from romassim.core.arrays import Array
from romassim.core.errors import InputError
from romassim.fem.meshes.cells import select
from romassim.io.mesh.cell_types import KINDS, UPRIGHTS_FIRST, reordered, side_columns, sides_with
from romassim.io.mesh.contents import Contents, GroupNames, Part, joined, parsing, values_of
from romassim.io.mesh.mesh_text import c_string

# The kinds of cell, by the first three letters of the type and then by the count of nodes.
_QUADS = {4: "quad", 8: "quad8", 9: "quad9"}
_KINDS = {
    **dict.fromkeys(("SPH", "CIR"), KINDS[0]),
    **dict.fromkeys(("BAR", "BEA", "TRU", "ROD", "EDG"), KINDS[1]),
    "TRI": {3: "triangle", 6: "triangle6"},
    "QUA": _QUADS,
    "SHE": KINDS[1] | _QUADS,
    "TET": {4: "tetra", 10: "tetra10"},
    "WED": {6: "wedge", 15: "wedge15", 18: "wedge18"},
    "HEX": {8: "hexahedron", 20: "hexahedron20", 27: "hexahedron27"},
}
# Where the order of the nodes differs from meshio's.
_NODE_ORDER = UPRIGHTS_FIRST | {
    "wedge18": [*UPRIGHTS_FIRST["wedge15"], 15, 16, 17],
    "hexahedron27": [*UPRIGHTS_FIRST["hexahedron20"], 23, 24, 25, 26, 21, 22, 20],
}
# The corners of side 1, side 2 and so on, numbered from 1 as in the manual.
_SIDES = {
    "vertex": "1",
    "line": "1 2",
    "triangle": "12 23 31",
    "quad": "12 23 34 41",
    "tetra": "124 234 143 132",
    "wedge": "1254 2365 1463 132 456",
    "hexahedron": "1265 2376 3487 1584 1432 5678",
}
_SHELL_SIDES = _SIDES | {"line": "12 21 1 2", "triangle": "123 132 12 23 31", "quad": "1234 1432 12 23 34 41"}
_UNREAD = {"edge_es1": "edge sets", "face_fs1": "face sets", "assembly_entity": "assemblies"}

Variables = Mapping[str, Any]  # SciPy's or h5py's


class Block(NamedTuple):
    part: Part
    type_name: str


def read_exodus(path: Path) -> Contents:
    """Blocks and element sets are regions, and side sets are boundaries."""
    with opened_exodus(path) as file:
        return exodus_contents(file)


@contextmanager
def opened_exodus(path: Path) -> Iterator[Variables]:
    with parsing("Exodus"):
        if h5py.is_hdf5(path):
            with h5py.File(path, "r") as file:
                yield file
            return
        data = path.read_bytes()
        if data.startswith(b"CDF\x05"):
            raise InputError("Exodus files in netCDF's CDF-5 form are not read. Use `nccopy -k nc4 FILE part.exo`.")
        with netcdf_file(io.BytesIO(data)) as file:
            yield file.variables


def exodus_points(file: Variables) -> Array:
    if "coord" in file:
        return values_of(file["coord"]).T.astype(float)
    columns = [values_of(file[f"coord{axis}"]) for axis in "xyz" if f"coord{axis}" in file]
    return np.column_stack(columns).astype(float)


def exodus_blocks(file: Variables, axes: int) -> dict[int, Block]:
    """By their places in the file."""
    return {k: _block(file[f"connect{k}"], names, axes) for k, names in _groups(file, "eb", "connect")}


def exodus_contents(file: Variables) -> Contents:
    points = exodus_points(file)
    notes = [
        f"The {what} of this Exodus file are not read."
        for start, what in _UNREAD.items()
        if any(name.startswith(start) for name in file)
    ]
    blocks = list(exodus_blocks(file, points.shape[1]).values())
    dim = max((block.part.dim for block in blocks), default=0)
    parts = [block.part for block in blocks if block.part.dim == dim]
    parts = joined(parts, _side_sets(file, blocks, points.shape[1], notes), "side set", notes)
    parts = joined(parts, [block.part for block in blocks if block.part.dim < dim], "block", notes)
    element_sets = [
        Part(cells, names)
        for k, names in _groups(file, "els", "elem_els")
        for cells, _ in select([block.part.cells for block in blocks], _elements(file[f"elem_els{k}"], blocks))
    ]
    contents = Contents(points, joined(parts, element_sets, "element set", notes), notes=notes)
    for k, names in _groups(file, "ns", "node_ns"):
        contents.add_to_sets(names, _indices(file[f"node_ns{k}"]))
    return contents


def _groups(file: Variables, prefix: str, members: str) -> Iterator[tuple[int, tuple[str, ...]]]:
    """The place in the file of each block or set that has members, and what it may be called."""
    places = sorted(int(name.removeprefix(members)) for name in file if name.rstrip("0123456789") == members)
    if not places:
        return
    numbers = values_of(file[f"{prefix}_prop1"]).tolist()
    texts = map(c_string, values_of(file[f"{prefix}_names"])) if f"{prefix}_names" in file else ()
    names = GroupNames({(0, number): text for number, text in zip(numbers, texts, strict=False)})
    for place in places:
        yield place, names.of(0, numbers[place - 1])


def _block(connect: Any, names: tuple[str, ...], axes: int) -> Block:
    stated = connect.attrs["elem_type"] if isinstance(connect, h5py.Dataset) else connect.elem_type
    type_name, nodes = c_string(np.array(stated, "S")).upper(), _indices(connect)
    kind = _KINDS.get(type_name[:3], {}).get(nodes.shape[-1])
    if type_name.startswith("SHE") and kind == "line3" and axes == 3:  # only in a plane is such a shell a line
        kind = "triangle"
    if kind is None:
        raise InputError(
            f"Block {names[0]!r} has Exodus elements of type {type_name[:40]!r}, which are not supported. Mesh it with "
            "triangles, quadrilaterals, tetrahedra, wedges or hexahedra of first or second order."
        )
    return Block(Part(reordered(kind, nodes, _NODE_ORDER), names), type_name)


def _side_sets(file: Variables, blocks: list[Block], axes: int, notes: list[str]) -> list[Part]:
    sets = [
        (names, _elements(file[f"elem_ss{k}"], blocks), _indices(file[f"side_ss{k}"]))
        for k, names in _groups(file, "ss", "elem_ss")
    ]
    in_space = axes == 3 and _triangles_are_shells(blocks, sets, notes)
    parts, start = [], 0
    for block in blocks:
        cells = block.part.cells
        is_embedded = block.part.dim < max(other.part.dim for other in blocks) and not block.type_name.startswith("QUA")
        is_shell = "SHELL" in block.type_name or is_embedded or (in_space and block.type_name.startswith("TRI"))
        corners = side_columns(cells.kind, _SHELL_SIDES if is_shell else _SIDES)
        for names, elements, sides in sets:
            own = (elements >= start) & (elements < start + len(cells))
            for side in np.unique(sides[own]):
                if not 0 <= side < len(corners):
                    raise InputError(f"Side set {names[0]!r} lists side {side + 1}, which no {block.type_name} has.")
                nodes = cells.nodes[elements[own & (sides == side)] - start][:, corners[side]]
                parts.append(Part(sides_with(nodes), names))
        start += len(cells)
    return parts


def _triangles_are_shells(blocks: list[Block], sets: list[tuple[Any, Array, Array]], notes: list[str]) -> bool:
    """With three coordinates, a triangle's edges are its sides 3 to 5. But libMesh and MOOSE number them 1 to 3."""
    is_plain = [block.type_name.startswith("TRI") and "SHELL" not in block.type_name for block in blocks]
    is_triangle = np.repeat(is_plain, [len(block.part.cells) for block in blocks])
    used = {side + 1 for _, elements, sides in sets for side in np.unique(sides[is_triangle[elements]])}
    if not used or max(used) > 3 or any(block.part.dim == 3 for block in blocks):
        return True
    if used == {3}:
        notes.append("Side 3 of a triangle is taken as its first edge. If MOOSE wrote the file, save it in 2D.")
        return True
    notes.append(
        "Sides 1 to 3 of a triangle are taken as its edges, as MOOSE numbers them, and not as a shell's faces."
    )
    return False


def _elements(variable: Any, blocks: list[Block]) -> Array:
    """A set's elements, which are counted through all the blocks."""
    elements = _indices(variable)
    if ((elements < 0) | (elements >= sum(len(block.part.cells) for block in blocks))).any():
        raise InputError("The Exodus file is malformed: a set lists elements that the file does not hold.")
    return elements


def _indices(variable: Any) -> Array:
    return values_of(variable).astype(int) - 1

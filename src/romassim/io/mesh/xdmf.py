"""XDMF files, with the mesh tags of DOLFINx and the mesh functions of legacy FEniCS.

meshio's reader is not used: it takes one grid only, and those programs write a grid for each set of tags.

Each tag is a group, called by its number. If two sets of tags on one dimension share a number, the later group has its
set's name in front, as in `coolers 1`. A file with several meshes is refused.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import h5py
import meshio
import numpy as np
from meshio.xdmf.common import translate_mixed_cells, xdmf_to_meshio_type, xdmf_to_numpy_type

from romassim.core.arrays import Array
from romassim.core.errors import InputError
from romassim.fem.meshes.elements import element_of
from romassim.io.mesh.contents import Contents, Part, joined, parsing, values_of
from romassim.io.mesh.formats import contents_of
from romassim.io.mesh.mesh_text import Files

_KINDS = {name.lower(): kind for name, kind in xdmf_to_meshio_type.items()}


def read_xdmf(path: Path) -> Contents:
    """All grids share one list of nodes. The whole numbers on each grid's cells are groups."""
    with parsing("XDMF"):
        document = XdmfDocument(path)
        grids = list(_grids(document.root.findall("Domain/Grid")))
        points = document.points(grids)
        parts: list[Part] = []
        notes = ["The Set elements of this XDMF file are not read."] if document.root.findall(".//Set") else []
        for grid in sorted(grids, key=_is_result):
            tagged = contents_of(document.mesh(grid, points), notes).parts
            parts = joined(parts, tagged, _label(grid), notes)
        return Contents(points, parts, notes=list(dict.fromkeys(notes)))


def _grids(grids: list[Element]) -> Iterator[Element]:
    """The grids that hold cells. Of a series in time, only the first counts."""
    for grid in grids:
        members = grid.findall("Grid")
        if not members:
            yield grid
        yield from _grids(members[:1] if grid.get("CollectionType") == "Temporal" else members)


def _is_result(grid: Element) -> bool:
    return grid.find("Time") is not None


def _label(grid: Element) -> str:
    """The name of a grid's tags. Legacy FEniCS calls every grid "mesh"."""
    attribute = grid.find("Attribute")
    return "tags" if attribute is None else attribute.get("Name", "tags")


class XdmfDocument:
    def __init__(self, path: Path) -> None:
        self.root = ElementTree.fromstring(Files(path).text().strip())
        self._folder = path.resolve().parent
        if any(element.tag.endswith("}include") and element.get("href") for element in self.root.iter()):
            raise InputError("This XDMF file includes other XDMF files. Give the one that holds the mesh.")

    def points(self, grids: list[Element]) -> Array:
        first, *others = map(self._coordinates, dict.fromkeys(self.child(grid, "Geometry") for grid in grids))
        if not all(np.array_equal(first, other) for other in others):
            raise InputError("This XDMF file holds several meshes with different nodes. Write one mesh to a file.")
        return first

    def mesh(self, grid: Element, points: Array) -> meshio.Mesh:
        cells = self.cells(self.child(grid, "Topology"))
        ends = np.cumsum([len(block) for block in cells])
        cell_data, point_data = {}, {}
        for attribute in grid.findall("Attribute"):
            name, centre = attribute.get("Name", ""), attribute.get("Center", "Node")
            if centre not in ("Cell", "Node") or attribute.get("AttributeType", "Scalar") != "Scalar":
                continue
            values = self.numbers(attribute.findall("DataItem")[0])
            is_field = _is_result(grid) and values.dtype.kind == "f"
            count = ends[-1] if centre == "Cell" else len(points)
            if is_field or values.size > count:
                continue
            if centre == "Cell":
                cell_data[name] = np.split(values.reshape(count), ends[:-1])
            else:
                point_data[name] = values.reshape(count)
        # meshio keeps the names of groups as XML within the XML.
        texts = [text for each in grid.findall("Information") if (text := (each.text or "").strip()).startswith("<")]
        entries = [entry for text in texts for entry in ElementTree.fromstring(text).findall("map")]
        names = {entry.attrib["key"]: [int(entry.text or ""), int(entry.attrib["dim"])] for entry in entries}
        return meshio.Mesh(points, cells, point_data, cell_data, names)

    def _coordinates(self, geometry: Element) -> Array:
        axes = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
        if axes not in ("X", "XY", "XYZ", "X_Y", "X_Y_Z"):
            raise InputError(f"XDMF grids with a geometry of type {axes[:40]!r} are not read. List the nodes.")
        columns = [self.numbers(item).ravel() for item in geometry.findall("DataItem")]
        return np.column_stack(columns).reshape(-1, len(axes.replace("_", ""))).astype(float)

    def cells(self, topology: Element) -> list[meshio.CellBlock]:
        name = topology.get("TopologyType", topology.get("Type", ""))
        if name.lower() not in (*_KINDS, "mixed"):
            raise InputError(f"XDMF grids with a topology of type {name[:40]!r} are not read. List the cells.")
        nodes = self.numbers(topology.findall("DataItem")[0]).astype(int)
        if name.lower() == "mixed":
            return translate_mixed_cells(nodes.ravel())
        kind = _KINDS[name.lower()]
        if nodes.ndim == 1:
            nodes = nodes.reshape(-1, element_of(kind).size)
        return [meshio.CellBlock(kind, nodes - int(topology.get("BaseOffset", 0)))]

    def child(self, grid: Element, tag: str) -> Element:
        """A grid without a geometry or a topology of its own includes the mesh's, which is the first in the file."""
        found = grid.findall(tag) or self.root.findall(f".//{tag}")
        return self._resolved(found[0])

    def _resolved(self, element: Element) -> Element:
        reference = element.get("Reference")
        if reference is None:
            return element
        path = (element.text or "") if reference == "XML" else reference
        return self._resolved(self.root.findall("." + path.strip().removeprefix("/Xdmf"))[0])

    def numbers(self, item: Element) -> Array:
        item = self._resolved(item)
        text, form = (item.text or "").strip(), item.get("Format", "XML")
        stated = item.get("NumberType", item.get("DataType"))
        if item.get("ItemType", "Uniform") != "Uniform":
            raise InputError(f"XDMF data of type {item.get('ItemType')!r} are not read. Write plain arrays.")
        if form == "HDF":
            name, _, place = text.rpartition(":")
            with h5py.File(self._beside(name), "r") as file:
                return values_of(file[place])
        shape = [int(size) for size in item.attrib["Dimensions"].split()]
        if form == "Binary":
            dtype = np.dtype(xdmf_to_numpy_type[stated or "Float", item.get("Precision", "4")])
            dtype = dtype.newbyteorder({"Big": ">", "Little": "<"}.get(item.get("Endian", ""), "="))
            values = np.fromfile(self._beside(text), dtype, np.prod(shape), offset=int(item.get("Seek", 0)))
            return values.reshape(shape)
        values = np.array(text.split(), float).reshape(shape)
        if stated != "Float" and re.fullmatch(r"[-\d\s]*", text):  # FEniCS states no type for its tags
            return values.clip(-(2**62), 2**62).astype(int)
        return values

    def _beside(self, name: str) -> Path:
        path = self._folder / name
        if not path.is_file():
            raise InputError(f"The numbers of this XDMF file are in {name[:200]!r}, which is missing. Copy it too.")
        return path

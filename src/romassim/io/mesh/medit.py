"""Medit's text files, through meshio, with care for what Gmsh leaves out of them.

Gmsh writes the numbers of physical groups only with `Mesh.SaveElementTagType = 2`. Numbers that may be those of its
entities give groups called `entity 1` and so on. Its second-order cells and wedges are refused.
"""

import re
from pathlib import Path

import numpy as np

from romassim.core.arrays import Array
from romassim.core.errors import InputError
from romassim.fem.meshes.cells import distinct, set_labels
from romassim.io.mesh.contents import Contents, Part
from romassim.io.mesh.formats import contents_of, read_quietly

_GMSH_LAYOUT = re.compile(rb" MeshVersionFormatted \d\r?\n Dimension\r?\n \d\r?\n Vertices\r?\n")
_SECOND_ORDER = re.compile(rb"(?:Edges|Triangles|Quadrilaterals|Tetrahedra|Prisms|Hexahedra)[PQ]\d")
# Gmsh gives second-order quadrilaterals and hexahedra the keywords of the first order.
_LONG_ROWS = re.compile(rb"Quadrilaterals\s+\d+\r?\n(?: \d+){9}|Hexahedra\s+\d+\r?\n(?: \d+){21}")


def read_medit(path: Path) -> Contents:
    data = path.read_bytes()
    from_gmsh = _GMSH_LAYOUT.match(data)
    if _SECOND_ORDER.search(data) or (from_gmsh and _LONG_ROWS.search(data)):
        raise InputError("Medit files of second order are not supported. Save the mesh as .msh.")
    mesh, notes = read_quietly(path)
    contents = contents_of(mesh, notes)
    if not from_gmsh or not contents.parts:
        return contents
    contents.check_nodes()
    # Gmsh lists the nodes of its points, curves, surfaces and volumes in turn, each with its entity's number.
    entities = mesh.point_data["medit:ref"]
    last_point = np.argmax(np.diff(entities, append=0) <= 0)  # the centre of an arc may well be spare
    if (contents.spare_nodes() > last_point).any():
        raise InputError(
            "Cells are missing from this Medit file: it is truncated, or they are wedges or pyramids, which Gmsh "
            "does not write in this format. Save the mesh as .msh."
        )
    if not any(_differs_from_entity(part, entities) for part in contents.parts):
        contents.parts = [Part(part.cells, tuple(f"entity {name}" for name in part.groups)) for part in contents.parts]
        contents.notes.append(
            "The numbers in this Medit file are those of Gmsh's geometrical entities, which need not be its physical "
            "groups'. So the groups are called 'entity 1' and so on. To keep the physical groups, save as .msh."
        )
    return contents


def _differs_from_entity(part: Part, entities: Array) -> bool:
    """Whether the part's number is surely not an entity's, as the nodes inside the part show."""
    rim = []
    for size in {facet.size for facet, _ in part.cells.element.facets}:
        sides = np.vstack([part.cells.nodes[:, local] for _, local in part.cells.element.facets if len(local) == size])
        labels = set_labels(sides)
        rim.append(sides[np.bincount(labels)[labels] == 1].ravel())
    inner = np.setdiff1d(part.cells.nodes, distinct(rim))
    # The last one lies on no point or curve that is embedded in the entity.
    return len(inner) > 0 and str(entities[inner[-1]]) not in part.groups

"""Netgen's .vol files.

meshio's reader is not used: it fails on the files of current versions, and keeps a name for only one of its faces.

Faces that share a name are one boundary, and those without one are called `default`, as in NGSolve. Cells are curved if
`SecondOrder()` made them so. The curvature from `Curve()` is left out with a note.
"""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from romassim.core.errors import InputError
from romassim.core.findings import Finding
from romassim.io.mesh.cell_types import reordered
from romassim.io.mesh.contents import Contents, GroupNames, Part, by_tag
from romassim.io.mesh.mesh_text import Files, Line

_SURFACES = {3: "triangle", 4: "quad", 6: "triangle6", 8: "quad8"}
_VOLUMES = {4: "tetra", 6: "wedge", 8: "hexahedron", 10: "tetra10", 15: "wedge15", 20: "hexahedron20"}
# Where the order of the nodes differs from meshio's.
_NODE_ORDER = {
    "triangle6": [0, 1, 2, 5, 3, 4],
    "quad8": [0, 1, 2, 3, 4, 7, 5, 6],
    "tetra10": [0, 1, 2, 3, 4, 7, 5, 6, 8, 9],
    "wedge15": [*range(6), 6, 8, 7, 12, 14, 13, 9, 10, 11],
    "hexahedron20": [*range(8), 8, 11, 9, 10, 12, 15, 13, 14, 16, 17, 18, 19],
}
_NAMES = ("materials", "bcnames", "cd2names", "cd3names")  # of the cells, then of each lower dimension
_KEYWORD = re.compile(r"[a-z]\w*")

Sections = dict[str, list[Line]]  # by keyword: the line of the keyword, a count, and so many rows
Tables = dict[tuple[int, str], list[list[int]]]  # by dimension and kind: rows of a group's number and the nodes


def read_netgen(path: Path) -> Contents:
    sections = _sections(Files(path).text())
    if "mesh3d" not in sections or "points" not in sections:
        raise InputError("The Netgen file is truncated or malformed: it lacks the line 'mesh3d', or its points.")
    dim = _count(sections["dimension"]) if "dimension" in sections else 3
    # Some versions list the points of a 2D mesh under cd3names.
    named = {
        (max(dim - lower, 0), _wholes(row, 0, 1)[0]): "".join(row.text.split(maxsplit=1)[1:])
        for lower, keyword in enumerate(_NAMES)
        if keyword in sections
        for row in _rows(sections[keyword])
    }
    names = GroupNames(named)
    parts = []
    for (own_dim, kind), rows in _tables(sections, dim).items():
        table = np.array(rows)
        cells = reordered(kind, table[:, 1:] - 1, _NODE_ORDER)
        parts += [Part(some, names.of(own_dim, number)) for number, some in by_tag(cells, table[:, 0])]
    notes = []
    if "curvedelements" in sections:
        notes.append("The curvature from Netgen's Curve() is not read. For curved cells, use SecondOrder() instead.")
    if "endmesh" not in sections:
        text = "The file has no line 'endmesh'. If it is truncated, the names of its groups may be missing."
        notes.append(Finding("mesh_truncated", text))
    points = [[row.real(word) for word in _words(row, 0, dim)] for row in _rows(sections["points"])]
    return Contents(np.array(points), parts, notes=notes)


def _sections(text: str) -> Sections:
    sections: Sections = {}
    lines: list[Line] = []
    for number, row in enumerate(map(str.strip, text.split("\n")), start=1):
        if _KEYWORD.fullmatch(row):
            lines = sections[row] = []
        if row and not row.startswith(("#", "surf1")):  # old versions leave the mark off one comment
            lines.append(Line(row, number))
        if row == "endmesh":  # the geometry follows
            break
    return sections


def _tables(sections: Sections, dim: int) -> Tables:
    tables: Tables = defaultdict(list)
    for keyword, section in sections.items():
        if keyword == "volumeelements":
            for row in _rows(section):
                kind, nodes = _element(row, 1, _VOLUMES)
                tables[3, kind].append(_wholes(row, 0, 1) + nodes)
        elif keyword.startswith("surfaceelements"):
            for row in _rows(section):
                kind, nodes = _element(row, 4, _SURFACES)
                tables[2, kind].append(_wholes(row, 1, 2) + nodes)
        elif keyword.startswith("edgesegments") and _count(section):
            tables[1, "line"] += _segments(section, dim)
        elif keyword == "pointelements":
            for row in _rows(section):
                tables[0, "vertex"].append(_wholes(row, 0, 2)[::-1])
    return tables


def _element(row: Line, column: int, kinds: dict[int, str]) -> tuple[str, list[int]]:
    """The kind and the nodes of an element whose count of nodes is in that column."""
    (size,) = _wholes(row, column, column + 1)
    if size not in kinds:
        raise row.error(f"Netgen elements of {size} nodes are not supported: pyramids, and wedges of 12 nodes.")
    return kinds[size], _wholes(row, column + 1, column + 1 + size)


def _segments(section: list[Line], dim: int) -> list[list[int]]:
    heading, count, *lines = section
    if len(lines) == 2 * _count(section):  # old versions write each on two lines
        lines = [Line(f"{one.text} {two.text}", one.number) for one, two in zip(lines[::2], lines[1::2], strict=True)]
    rows = _rows([heading, count, *lines])
    if heading.text == "edgesegmentsgi3":
        return [[_wholes(row, 6, 7)[0] + 1, *_wholes(row, 0, 2)] for row in rows]
    if heading.text not in ("edgesegments", "edgesegmentsgi", "edgesegmentsgi2"):
        raise heading.error(f"Netgen's section {heading.text!r} is not known. Export the mesh in 'Gmsh2 Format'.")
    # On a solid, the first number may be a face's. The edge's own comes later, though meshio leaves that at 1.
    has_edges = dim == 3 and heading.text.endswith("2") and any(_wholes(row, 8, 9) != [1] for row in rows)
    column = 8 if has_edges else 0
    return [_wholes(row, column, column + 1) + _wholes(row, 2, 4) for row in rows]


def _count(section: list[Line]) -> int:
    if len(section) < 2:
        raise section[0].error("the Netgen file is truncated: no number follows this line.")
    return section[1].whole(section[1].text)


def _rows(section: list[Line]) -> list[Line]:
    count, rows = _count(section), section[2:]
    if len(rows) != count:
        raise section[0].error(
            f"the file is truncated or malformed: {count} rows are announced, and {len(rows)} follow."
        )
    return rows


def _wholes(row: Line, start: int, stop: int) -> list[int]:
    return [row.whole(word) for word in _words(row, start, stop)]


def _words(row: Line, start: int, stop: int) -> list[str]:
    words = row.text.split()
    if len(words) < stop:
        raise row.error("the file is truncated or malformed: this row has too few numbers.")
    return words[start:stop]

"""Nastran's bulk data.

meshio's reader is not used: it ignores coordinate systems and included files.

The cells are CTETRA, CPENTA, CHEXA, the triangles and quadrilaterals, and rods, bars and beams. Other elements, and
sets such as SET1, are left out with a note. Superelements, replicated cards and elements with only some of their middle
nodes are refused. Gmsh's files do not tell entities from physical groups, and are refused too, unless a first line
BEGIN BULK is added to have their numbers taken as they are.
"""

from collections import defaultdict
from pathlib import Path

import numpy as np

from romassim.core.errors import InputError, listing
from romassim.core.findings import Finding
from romassim.io.mesh.cell_types import UPRIGHTS_FIRST, reordered
from romassim.io.mesh.contents import Contents, Part, by_tag
from romassim.io.mesh.nastran.cards import Card, read_cards
from romassim.io.mesh.nastran.systems import SYSTEM_CARDS, Grids

_LINE = {2: "line"}
_TRIANGLE = {3: "triangle"}
_QUAD = {4: "quad"}
_TRIANGLE6 = _TRIANGLE | {6: "triangle6"}
_QUAD8 = _QUAD | {8: "quad8"}
_SOLIDS = {
    "CTETRA": {4: "tetra", 10: "tetra10"},
    "CPENTA": {6: "wedge", 15: "wedge15"},
    "CHEXA": {8: "hexahedron", 20: "hexahedron20"},
}
# The kinds of cell of each card, by the count of grid points. Other data follows these, except on a solid's card.
_KINDS = {
    **_SOLIDS,
    **dict.fromkeys(("CROD", "CTUBE", "CBAR", "CBEAM"), _LINE),
    **dict.fromkeys(("CTRIA3", "CTRIAR", "CTRAX3", "CPLSTN3", "CPLSTS3"), _TRIANGLE),
    **dict.fromkeys(("CTRIA6", "CTRIAX", "CTRIAX6", "CTRAX6", "CPLSTN6", "CPLSTS6"), _TRIANGLE6),
    **dict.fromkeys(("CQUAD4", "CQUADR", "CSHEAR", "CQUADX4", "CPLSTN4", "CPLSTS4"), _QUAD),
    **dict.fromkeys(("CQUAD8", "CQUADX8", "CPLSTN8", "CPLSTS8"), _QUAD8),
    **dict.fromkeys(("CQUAD", "CQUAD9", "CQUADX"), _QUAD8 | {9: "quad9"}),
}
_NO_PROPERTY = -1
_SETS = "Nastran's sets (SET1, SET3, BSURF) are not read. Only property numbers are groups."


def read_nastran(path: Path) -> Contents:
    """Each property number is a group."""
    notes: list[str] = []
    grids, unread = Grids(), set()
    tables: dict[str, list[list[int]]] = defaultdict(list)
    for card in read_cards(path, notes):
        if card.name in ("GRID", "GRDSET", *SYSTEM_CARDS):
            grids.add(card)
        elif card.name in _KINDS:
            kind, nodes = _element(card)
            group = abs(card.whole(1)) if card.word(1) else _NO_PROPERTY
            tables[kind].append([card.whole(0), group, *nodes])
        elif card.name.startswith("CPYRA"):
            raise card.line.error(f"pyramids ({card.name}) are not supported.")
        elif card.name.startswith(("C", "RBE", "RBAR", "MPC", "BGSET", "BCT")):
            unread.add(card.name[:8])
        elif card.name in ("SET1", "SET3", "BSURF", "BSURFS") and _SETS not in notes:
            notes.append(_SETS)
    if unread:
        text = f"These Nastran cards are not read, and pass no heat: {listing(sorted(unread))}."
        notes.append(Finding("unread_connectors", text))
    labels, points = grids.located()
    parts = []
    for kind, table in zip(tables, map(np.array, tables.values()), strict=True):
        rows = labels.rows(table[:, 2:])
        for row, column in np.argwhere(rows < 0)[:1]:
            raise InputError(f"Element {table[row, 0]} uses grid point {table[row, 2 + column]}, which is missing.")
        for group, cells in by_tag(reordered(kind, rows, UPRIGHTS_FIRST), table[:, 1]):
            parts.append(Part(cells, () if group == _NO_PROPERTY else (str(group),)))
    return Contents(points, parts, notes=notes)


def _element(card: Card) -> tuple[str, list[int]]:
    kinds = _KINDS[card.name]
    stop = len(card.fields) if card.name in _SOLIDS else 2 + max(kinds)
    nodes = [card.whole(index, blank=0) for index in range(2, stop)]
    if card.name == "CTRIAX6":  # which goes round its corners and middles in turn
        nodes = nodes[::2] + nodes[1::2]
    while nodes and not nodes[-1]:
        nodes.pop()
    if len(nodes) not in kinds or not all(nodes):
        counts = " or ".join(map(str, kinds))
        raise card.line.error(f"a {card.name} must have {counts} grid points, and this has {sum(map(bool, nodes))}.")
    return kinds[len(nodes)], nodes

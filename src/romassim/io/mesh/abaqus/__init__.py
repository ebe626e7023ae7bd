"""Input files of Abaqus and CalculiX.

meshio's reader is not used: it puts sets on the wrong cells, keeps only the last part, and ignores instances.

*NODE, *SYSTEM, *ELEMENT, *ELSET, *NSET, *SURFACE, *PART, *ASSEMBLY, *INSTANCE and *INCLUDE are read. Ties, contacts and
equations are not, and keywords that generate or move the mesh are refused. Names ignore case, and keep their first
spelling. The format has no end marker, so a file that is cut between two lines of its sets passes for a whole one.
"""

from pathlib import Path

import numpy as np

from romassim.core.arrays import Array
from romassim.core.errors import InputError
from romassim.io.mesh.abaqus.geometry import Geometry
from romassim.io.mesh.abaqus.keywords import read_deck
from romassim.io.mesh.abaqus.scopes import ELEMENTS, FACES, NODES, SURFACE_NODES, NamedSet, Scope
from romassim.io.mesh.abaqus.structure import check_unread, shortened, split_instances
from romassim.io.mesh.contents import Contents, Part, with_number
from romassim.io.mesh.frames import Frame


def read_abaqus(path: Path) -> Contents:
    deck, geometry = read_deck(path), Geometry()
    check_unread(deck)
    instances, keywords = split_instances(deck)
    scopes = [Scope(each.name, each.keywords, each.placement, geometry, deck) for each in instances]
    model = Scope("", keywords, Frame(), geometry, deck)
    model.instances = {scope.name.upper(): scope for scope in scopes}
    if not geometry.blocks:
        raise InputError("The file has no *ELEMENT that fills space. It is truncated, or the mesh is in another file.")
    for scope in (*scopes, model):
        scope.read_sets()

    node_sets = _named(model, NODES) | _named(model, SURFACE_NODES)
    node_sets = {each: nodes for name, nodes in node_sets.items() for each in with_number(name)} | node_sets

    if not deck.from_meshio and any(element.family == "axisymmetric" for element in geometry.blocks):
        deck.notes.append("The elements are axisymmetric, but the mesh counts as plane unless the case says otherwise.")
    return Contents(geometry.points, _parts(model, geometry), node_sets, shortened(deck.notes))


def _named(model: Scope, kind: str) -> dict[str, Array]:
    """An instance's set is called `instance.set`. The bare name is all instances' together, unless the model has it."""
    shared: dict[str, NamedSet] = {}
    qualified: dict[str, NamedSet] = {}
    for scope in model.instances.values():
        for key, own in scope.sets[kind].items():
            shared.setdefault(key, NamedSet(own.name)).pieces.append(own.members)
            qualified[f"{scope.name.upper()}.{key}"] = NamedSet(f"{scope.name}.{own.name}", own.pieces)
    return {each.name: each.members for each in (shared | qualified | model.sets[kind]).values()}


def _parts(model: Scope, geometry: Geometry) -> list[Part]:
    element_sets, surfaces = _named(model, ELEMENTS), _named(model, FACES)
    dim = max(element.dim for element in geometry.blocks)
    is_cell, grouped = np.zeros((2, geometry.element_count), bool)
    for element, (numbers, _) in geometry.blocks.items():
        is_cell[numbers] = element.dim == dim
    for scope in model.instances.values():
        element_sets.setdefault(scope.name, scope.elements[is_cell[scope.elements]])
    parts = [Part(cells, (name,)) for name, faces in surfaces.items() for cells in geometry.facets(faces)]
    for name, elements in element_sets.items():
        grouped[elements] = True
        if name in surfaces:  # the boundary of that name is the surface alone
            elements = elements[is_cell[elements]]
        names = tuple(each for each in with_number(name) if each == name or each not in element_sets)
        parts += [Part(cells, names) for cells in geometry.cells(elements)]
    # All cells come first, so that they keep the file's order.
    return [Part(cells) for cells in geometry.cells(np.flatnonzero(is_cell | ~grouped))] + parts

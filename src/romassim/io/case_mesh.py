"""The mesh of a case: its box, its network, or the file that it names."""

from dataclasses import replace

from romassim.case.schema import Case
from romassim.core.errors import InputError, listing
from romassim.fem.forms.contacts import cut_at_contacts
from romassim.fem.forms.lumps import network_mesh, with_lumps
from romassim.fem.forms.materials import material_numbers
from romassim.fem.meshes.box import box_mesh
from romassim.fem.meshes.mesh import Mesh
from romassim.fem.meshes.round_bodies import with_geometry


def load_mesh(case: Case) -> Mesh:
    """The mesh file that a case names, or its box, with the case's geometry, contacts and lumps."""
    if case.is_network:
        return network_mesh(case)
    table = case.mesh
    assert table is not None
    if case.mesh_path is None:
        mesh = _box(case)
    else:
        from romassim.io.mesh import read_mesh  # the readers are slow to import

        mesh = read_mesh(case.mesh_path, table.scale, table.order)
    mesh = with_geometry(mesh.refined(table.refine), table.geometry)
    if table.depth and table.depth not in (axes := mesh.axes[: mesh.dim]):
        raise InputError(f"[mesh] depth is {table.depth!r}, but the mesh extends only along {listing(axes)}.")
    if case.contacts or any(sensor.quantity == "flux" for sensor in case.sensors.values()):
        mesh = replace(mesh, cell_materials=material_numbers(case, mesh))
    return with_lumps(case, cut_at_contacts(case, mesh))


def _box(case: Case) -> Mesh:
    """With grid lines on the edges of the materials."""
    table = case.mesh
    assert table is not None and table.box is not None and table.cells is not None
    boxes = [material.box for material in case.materials.values() if len(material.box or ()) == len(table.box)]
    lines = [[edge for box in boxes if box for edge in box[axis]] for axis in range(len(table.box))]
    lines = [[*own, *more] for own, more in zip(lines, table.lines or [[]] * len(lines), strict=True)]
    return box_mesh(table.box, table.cells, table.order or 1, lines, table.grading)

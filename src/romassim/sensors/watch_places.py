"""Find on a mesh what the `[watch]` tables of a case name."""

import numpy as np
from scipy import sparse

from romassim.case.physics import Physics
from romassim.case.schema import Case
from romassim.core.arrays import Array, Sparse
from romassim.core.errors import InputError, listing, suggestion
from romassim.fem.forms.domain import Domain
from romassim.fem.forms.materials import with_materials
from romassim.fem.forms.points import selection
from romassim.fem.meshes.cells import nodes_of
from romassim.fem.meshes.mesh import Mesh
from romassim.fem.meshes.round_bodies import per_unit
from romassim.sensors.functionals import sensor_rows
from romassim.sensors.watches import Watch


def watches_on(case: Case, mesh: Mesh) -> list[Watch]:
    """With every node of a region as a place, and with no terms yet for a flow."""
    watches, mesh = [], with_materials(case, mesh) if case.watch else mesh
    for name, table in case.watch.items():
        kind, rows, unit = table.kind, None, "°C"
        try:
            if table.flow is not None:
                _check_flow(case, table.flow)
                unit = flow_unit(case, mesh)
            elif table.at is not None:
                rows = sensor_rows(mesh, [table.at], names=[name])[0]
            else:
                rows = _of_region(mesh, getattr(table, kind), is_mean=kind == "mean")
        except InputError as error:
            raise InputError(f"[watch.{name}] {kind}: {str(error).replace(f'Sensor {name!r}', 'The point')}") from None
        watches.append(Watch(name, kind, unit, table.above, table.below, rows))
    return watches


def flow_places(physics: Physics) -> dict[str, str]:
    """The name of each way by which heat enters, under its place among the weak form's terms."""
    if physics.is_network:
        return {f"[lumps.{name}] loss": name for name, lump in physics.lumps.items() if lump.loss is not None}
    touched = (name for lump in physics.lumps.values() for name in lump.touches)
    return {f"[boundaries.{name}]": name for name in (*physics.boundaries, *touched)}


def flow_unit(physics: Physics, mesh: Mesh) -> str:
    return "W" if physics.is_network else f"W{per_unit(mesh)}"


def _check_flow(case: Case, name: str) -> None:
    if name not in (known := list(flow_places(case).values())):
        kind = "lump with a loss" if case.is_network else "boundary through which the case lets heat pass"
        raise InputError(f"{name!r} is no {kind}. Those are: {listing(known)}.{suggestion(name, known)}")


def _of_region(mesh: Mesh, name: str, is_mean: bool) -> Sparse:
    """One row for its mean, or one for each of its unknowns."""
    known = {"material": mesh.regions, "boundary": mesh.boundaries, "lump": mesh.lumps}
    kinds, size = [kind for kind, names in known.items() if name in names], len(mesh.positions)
    if len(kinds) > 1:
        raise InputError(f"{name!r} is both a {kinds[0]} and a {kinds[1]}. Rename one of them.")
    if not kinds and name != "all":
        names = ["all", *(each for some in known.values() for each in some)]
        hint = suggestion(name, names) or f" There are: {listing(names, 40)}."
        raise InputError(f"There is no material, boundary or lump {name!r}.{hint}")
    domain = None
    if kinds == ["lump"]:
        unknowns = np.array([mesh.lump_index(name)])
    elif kinds == ["boundary"]:
        unknowns, domain = mesh.boundary_nodes(name), Domain.of_facets(mesh, mesh.boundary(name))
    elif len(mesh.points):
        cells = mesh.region(name) if kinds else np.arange(mesh.cell_count)
        unknowns, domain = nodes_of(mesh.cells, cells), Domain.of_cells(mesh, cells)
    else:
        unknowns = np.arange(size)
    if not is_mean:
        return selection(unknowns, size)
    weights: Array = np.zeros(size) if domain is None else domain.load()
    if not weights.any():  # lumps have no volume, and the axis of a round body has no area
        weights[unknowns] = 1
    return sparse.csr_array(weights[None] / weights.sum())

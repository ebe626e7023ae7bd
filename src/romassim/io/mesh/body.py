"""From the contents of a file to a checked mesh.

Groups of cells are regions, those of facets boundaries, and the rest marks. Each dimension has its own numbers, so a
mark whose name or number a higher group has is called `edge 1` or `point 1`. A node set that clashes with a group of
other nodes is called `node set 1`. Cells may be numbered clockwise or anticlockwise.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from romassim.core.arrays import Array
from romassim.core.errors import InputError, listing
from romassim.fem.meshes.cells import Cells, distinct, nodes_of, set_labels
from romassim.fem.meshes.faults import check_cells, check_folds, connection_notes
from romassim.fem.meshes.mesh import Mesh
from romassim.fem.meshes.topology import connect, with_box_sides
from romassim.io.mesh.contents import Contents, Part
from romassim.io.mesh.wedges import with_complete_wedges

_FLAT = 1e-6  # of the extent: single-precision files are flat only to about this


def body_of(contents: Contents, scale: float) -> Mesh:
    """The elements of the highest dimension are the body. Those of lower dimensions name parts of it."""
    contents.check_nodes()
    contents = with_complete_wedges(contents)
    if not any(part.cells.element.dim for part in contents.parts):
        raise InputError("The file holds no cells. Mesh the geometry before saving, and put it in a physical group.")
    notes = list(contents.notes)
    dim = max(part.cells.element.dim for part in contents.parts)
    used = distinct(part.cells.nodes for part in contents.parts if part.cells.element.dim == dim)
    numbers = np.full(len(contents.points), -1)
    numbers[used] = np.arange(len(used))
    by_dim: list[list[Part]] = [[], [], [], []]
    for part in contents.parts:
        by_dim[part.cells.element.dim].append(Part(Cells(part.cells.kind, numbers[part.cells.nodes]), part.groups))

    points, axes, offset = _flattened(contents.points[used].astype(float) * scale, dim)
    cells, regions = _cells_and_regions(by_dim[dim])
    _check_kinds(cells)
    distortions, mixed_orientation = check_cells(points, cells)
    boundaries: dict[str, list[Cells]] = defaultdict(list)
    for part in by_dim[dim - 1]:
        for name in part.groups:
            # `connect` reports what is not a side of a cell; a spare number stands for nodes outside the body.
            boundaries[name].append(Cells(part.cells.kind, part.cells.nodes % (len(used) + 1)))
    mesh = replace(connect(points, cells, boundaries), regions=regions, axes=axes, offset=offset)
    if mixed_orientation:
        check_folds(mesh)
    mesh = _with_marks(mesh, [part for parts in reversed(by_dim[: dim - 1]) for part in parts], notes)
    mesh = _with_node_sets(mesh, {name: numbers[nodes] for name, nodes in contents.node_sets.items()}, notes)
    loose = [part.cells for parts in by_dim[1:dim] for part in parts if not part.groups]
    if count := sum(int((block.corners < 0).any(axis=1).sum()) for block in loose):
        notes.append(f"{count} elements of lower dimension are in no group and not on the body. They are left out.")
    return with_box_sides(replace(mesh, notes=(*notes, *distortions, *connection_notes(mesh))))


def _flattened(points: Array, dim: int) -> tuple[Array, str, Array]:
    """The coordinates that vary, the order of the axes, and the coordinates that do not vary."""
    points = np.pad(points, [(0, 0), (0, 3 - points.shape[1])])
    spans = np.ptp(points, axis=0)
    ranking = np.argsort(-spans, kind="stable")
    kept, dropped = np.sort(ranking[:dim]), np.sort(ranking[dim:])
    if (spans[dropped] > _FLAT * spans.max()).any():
        raise _not_a_body(points, dim)
    offset = np.zeros(3)
    offset[dropped] = points[0, dropped]
    return np.ascontiguousarray(points[:, kept]), "".join("xyz"[axis] for axis in (*kept, *dropped)), offset


def _not_a_body(points: Array, dim: int) -> InputError:
    spreads = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    spanned = int((spreads > _FLAT * spreads[0]).sum())
    held, aligned = ("curves", "onto an axis") if dim == 1 else ("surfaces", "into a coordinate plane")
    needed = max(spanned, dim + 1)
    wanted = "Surface" if needed == 2 else "Volume"
    missing = (
        f"a Physical {wanted} is missing: once any physical group exists, Gmsh saves only what is in one. "
        f'Add Physical {wanted}("body") = {{...}}; and mesh with `gmsh -{needed}`.'
    )
    if spanned > dim:
        return InputError(
            f"The mesh has only {held}, and no cells that fill the body. Shells and beams are not supported. "
            f"If Gmsh made it, most likely {missing}"
        )
    return InputError(
        f"The mesh has only {held}, and lies askew to the axes. Rotate a {dim}D model {aligned}. Otherwise {missing}"
    )


def _cells_and_regions(parts: Sequence[Part]) -> tuple[list[Cells], dict[str, Array]]:
    """One block for each kind. A cell that is listed several times, once for each of its groups, is kept once."""
    blocks: list[Cells] = []
    regions: dict[str, list[Array]] = defaultdict(list)
    for kind in dict.fromkeys(part.cells.kind for part in parts):
        own = [part for part in parts if part.cells.kind == kind]
        listed = Cells(kind, np.concatenate([part.cells.nodes for part in own]))
        labels = set_labels(listed.corners)
        first = np.unique(labels, return_index=True)[1]
        kept = np.sort(first)
        indices = sum(map(len, blocks)) + np.searchsorted(kept, first[labels])
        blocks.append(listed.take(kept))
        for part in own:
            members, indices = indices[: len(part.cells)], indices[len(part.cells) :]
            for name in part.groups:
                regions[name].append(members)
    return blocks, {name: np.unique(np.concatenate(members)) for name, members in regions.items()}


def _check_kinds(cells: Sequence[Cells]) -> None:
    sides = {facet.kind for block in cells for facet, _ in block.element.facets}
    if len({block.element.order for block in cells}) > 1 or {"quad8", "quad9"} <= sides:
        kinds = listing(block.kind for block in cells)
        raise InputError(f"The mesh mixes cells whose sides do not fit together: {kinds}. Use one order throughout.")


def _with_marks(mesh: Mesh, parts: Sequence[Part], notes: list[str]) -> Mesh:
    """Add the groups of edges and points. `parts` come by falling dimension."""
    groups: dict[tuple[int, str], list[Cells]] = defaultdict(list)
    for part in parts:
        for name in part.groups:
            groups[part.cells.element.dim, name].append(part.cells)
    marks: dict[str, Cells] = {}
    for (dim, name), blocks in groups.items():
        if name in mesh.boundaries or name in marks:
            name = f"edge {name}" if dim else f"point {name}"
        corners = np.concatenate([block.corners for block in blocks])
        nodes = _edges(mesh, corners) if dim else corners
        on_body = (nodes >= 0).all(axis=1)
        if not on_body.all():
            notes.append(f"{(~on_body).sum()} of the {len(nodes)} elements of {name!r} are off the body and left out.")
        if on_body.any():
            marks[name] = Cells(blocks[0].element.with_order(mesh.order).kind, nodes[on_body])
    return replace(mesh, marks=marks)


def _edges(mesh: Mesh, ends: Array) -> Array:
    """The nodes of the cells' edges that have these ends, or -1 where no cell has such an edge."""
    is_end = np.isin(np.arange(len(mesh.points)), ends)
    edges = [np.full((1, mesh.order + 1), -1)]
    for block in mesh.cells:
        near = block.nodes[is_end[block.corners].sum(axis=1) >= 2]
        for middle, pair in enumerate(block.element.shape.middles, start=block.element.corner_count):
            if len(pair) == 2:
                edges.append(near[:, [*pair, middle][: mesh.order + 1]])
    known = np.concatenate(edges)
    labels = set_labels(np.concatenate([known[:, :2], ends]) + 1)
    row_of = np.zeros(labels.max() + 1, int)
    row_of[labels[: len(known)]] = np.arange(len(known))
    return known[row_of[labels[len(known) :]]]


def _with_node_sets(mesh: Mesh, node_sets: dict[str, Array], notes: list[str]) -> Mesh:
    """A set that is exactly the nodes of some surface facets is a boundary. Any other is a group of points."""
    boundaries, marks = dict(mesh.boundaries), dict(mesh.marks)
    for name, listed in node_sets.items():
        nodes = np.unique(listed[listed >= 0])
        # Abaqus/CAE gives one name to a face's nodes and to the cells behind them, and both are of use.
        repeats_region = name in mesh.regions and np.array_equal(nodes, nodes_of(mesh.cells, mesh.regions[name]))
        repeats_boundary = name in boundaries and np.array_equal(nodes, nodes_of(mesh.facets, boundaries[name]))
        repeats_mark = name in marks and np.array_equal(nodes, np.unique(marks[name].nodes))
        if repeats_region or repeats_boundary or repeats_mark:
            continue
        if name in boundaries or name in marks:
            name = f"node set {name}"
        if (listed < 0).any():
            notes.append(f"{(listed < 0).sum()} of the {len(listed)} nodes of {name!r} are off the body and left out.")
        covered = np.concatenate([np.isin(block.nodes, nodes).all(axis=1) for block in mesh.facets])
        facets = mesh.exterior_facets[covered[mesh.exterior_facets]]
        if len(facets) and len(nodes_of(mesh.facets, facets)) == len(nodes):
            boundaries[name] = facets
        elif len(nodes):
            marks[name] = Cells("vertex", nodes[:, None])
    return replace(mesh, boundaries=boundaries, marks=marks)

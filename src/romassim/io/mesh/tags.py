"""Groups from the whole numbers that a file gives its cells."""

import meshio
import numpy as np

from romassim.core.errors import listing
from romassim.fem.cells import Cells
from romassim.io.mesh.contents import GroupNames, Part, by_tag

# The cell data in which formats and converters keep group numbers, in order of preference.
_TAG_ARRAYS = (
    "gmsh:physical",
    "cell_tags",
    "CellEntityIds",
    "medit:ref",
    "nastran:ref",
    "netgen:index",
    "su2:tag",
    "ugrid:ref",
    "avsucd:material",
    "tetgen:ref",
    "MaterialIDs",
)
_NO_GROUP = {"gmsh:physical": 0, "CellEntityIds": -1, "obj:group_ids": -1}
_SIGNED_BY_GMSH = ("gmsh:physical", "CellEntityIds", "medit:ref")


def tagged_parts(mesh: meshio.Mesh, blocks: list[Cells], notes: list[str]) -> list[Part]:
    """The cells, split by their tags. A tag's sign is an orientation, so 7 and -7 are one group."""
    source = _tag_array(mesh, notes)
    if source is None:
        return [Part(block) for block in blocks]
    pairs = {name: np.ravel(value) for name, value in mesh.field_data.items()}
    names = GroupNames(
        {(int(pair[1]), abs(int(pair[0]))): name for name, pair in pairs.items() if len(pair) == 2 and _whole(pair)}
    )
    tagged = [
        (tag, cells)
        for block, tags in zip(blocks, mesh.cell_data[source], strict=True)
        for tag, cells in by_tag(block, np.ravel(tags).astype(int))
    ]
    used = {(cells.element.dim, tag) for tag, cells in tagged}
    no_group = _no_group(source, used, notes)
    merged = sorted({-tag for dim, tag in used if tag < 0 and tag != no_group and (dim, -tag) in used})
    if merged and source not in _SIGNED_BY_GMSH:
        notes.append(f"In {source!r}, a tag's sign is taken as an orientation: {listing(merged)} have both signs.")
    parts = []
    for tag, cells in tagged:
        groups = () if tag == no_group else names.of(cells.element.dim, abs(tag))
        if tag < 0 and source == "cell_tags":  # converted from MED, whose users know these numbers with their sign
            groups += (str(tag),)
        parts.append(Part(cells, groups))
    return parts


def _no_group(source: str, used: set[tuple[int, int]], notes: list[str]) -> int | None:
    """The tag of the cells that are in no group. `used` has each dimension and tag."""
    if source != "CellEntityIds" or all(tag != -1 for _, tag in used) or all(tag == -1 for _, tag in used):
        return _NO_GROUP.get(source)
    # Gmsh writes -1 for reversed elements of group 1 too. If it saves elements of no group, points are among them.
    if (0, -1) not in used:
        notes.append("Elements tagged -1 are taken as reversed elements of group 1, and not as elements of no group.")
        return None
    if any(dim and tag == 1 and (dim, -1) in used for dim, tag in used):
        notes.append("Elements tagged -1 are taken to be in no group. If group 1 has reversed ones, save as .msh.")
    return -1


def _tag_array(mesh: meshio.Mesh, notes: list[str]) -> str | None:
    """The name of the cell data that holds group numbers."""
    whole = [
        name
        for name, arrays in mesh.cell_data.items()
        if name != "gmsh:geometrical"
        and all(np.size(values) == len(values) and _whole(values) for values in arrays)
        and (name in _TAG_ARRAYS or all(values.dtype.kind in "iu" for values in arrays))
    ]
    if known := [name for name in _TAG_ARRAYS if name in whole]:
        return known[0]
    # An array with a value of its own for nearly every cell numbers the cells, not groups.
    whole = [name for name in whole if len(np.unique(np.concatenate(mesh.cell_data[name], axis=None))) <= 1000]
    if len(whole) > 1:
        notes.append(f"Groups are taken from the cell data {whole[0]!r}, and not from {listing(whole[1:])}.")
    return whole[0] if whole else None


def _whole(values: np.ndarray) -> bool:
    return values.dtype.kind in "iuf" and bool((np.isfinite(values) & (values == np.round(values))).all())

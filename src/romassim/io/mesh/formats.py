"""The formats other than Gmsh's, through meshio."""

import io
import warnings
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from romassim.core.errors import InputError, listing
from romassim.fem.cells import Cells
from romassim.io.mesh.contents import Contents, GroupNames, Part, by_tag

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
_NO_GROUP = {"gmsh:physical": 0, "CellEntityIds": -1}
_GUARDED_MODES = {"mdpa": "binary", "ply": "binary", "nastran": "text", "off": "text", "tecplot": "text"}
_GEOMETRY = (".geo", ".step", ".stp", ".iges", ".igs", ".brep")


def read_with_meshio(path: Path) -> Contents:
    mesh, notes = _read_quietly(path)
    blocks = [Cells(block.type, np.asarray(block.data)) for block in mesh.cells]
    for block in filter(len, blocks):
        if block.nodes.shape[1:] != (block.element.size,):
            raise InputError(f"The file is truncated or malformed: its {block.kind} cells have too few or many nodes.")
    blocks = [Cells(block.kind, block.nodes.astype(int)) for block in blocks]
    # Some formats have no end marker, so spare nodes are the only sign of a cut-off list of cells.
    if spare := int(np.isin(np.arange(len(mesh.points)), _all_nodes(blocks), invert=True).sum()):
        notes.append(f"{spare} nodes belong to no cell and are left out. If that is a surprise, the file is truncated.")
    parts = _tagged_parts(mesh, blocks, notes)
    for name, selections in mesh.cell_sets.items():
        if name.startswith("gmsh:"):
            continue
        for block, selection in zip(blocks, selections, strict=False):
            rows = np.asarray([] if selection is None else selection, dtype=int)
            if ((rows < 0) | (rows >= len(block))).any():
                raise InputError(f"The set {name!r} names cells that meshio did not find. Try another format.")
            parts.append(Part(block.take(rows), (name,)))
    node_sets = {name: np.asarray(nodes, dtype=int) for name, nodes in mesh.point_sets.items()}
    return Contents(np.asarray(mesh.points), [part for part in parts if len(part.cells)], node_sets, notes)


def _all_nodes(blocks: list[Cells]) -> np.ndarray:
    return np.concatenate([np.zeros(0, int), *(block.nodes.ravel() for block in blocks)])


def _read_quietly(path: Path) -> tuple[meshio.Mesh, list[str]]:
    """Read with meshio. Its printed warnings become notes, and its exits and parser errors an InputError."""
    if path.suffix.lower() in _GEOMETRY:
        raise InputError("This is a geometry, not a mesh. Mesh it first, such as with `gmsh -3 FILE -o part.msh`.")
    if not path.name.lower().endswith(tuple(meshio.extension_to_filetypes)):
        known = ", ".join(sorted(meshio.extension_to_filetypes))
        raise InputError(f"The name does not end like that of a known mesh format: {known}.")
    printed = io.StringIO()
    try:
        with redirect_stdout(printed), redirect_stderr(printed), warnings.catch_warnings(action="ignore"):
            mesh = _read(path)
    except ImportError as error:
        raise InputError(f"Reading this format needs another package: pip install {error.name}") from error
    except (Exception, SystemExit) as error:
        reason = printed.getvalue().partition("Error:")[0] if isinstance(error, SystemExit) else str(error)
        detail = f" (meshio: {' '.join(reason.split())[:200]})" if reason.strip() else ""
        raise InputError(f"The file is truncated or malformed, or has unsupported cells{detail}.") from error
    said = dict.fromkeys(" ".join(text.split()) for text in printed.getvalue().split("Warning:"))
    return mesh, [f"meshio warns: {text}" for text in said if text]


class _EndOfFileGuard(io.FileIO):
    """A file that fails when it is read again and again at its end."""

    _empty_reads = 0

    def readinto(self, buffer: Any) -> int | None:
        count = super().readinto(buffer)
        self._empty_reads += not count
        if self._empty_reads > 100:
            raise EOFError("the file ends too early")
        return count


def _read(path: Path) -> meshio.Mesh:
    """Call meshio, guarding against those of its readers that loop for ever on a truncated file."""
    suffix = path.suffix.lower()
    if suffix in (".node", ".ele"):
        for partner in (path.with_suffix(".node"), path.with_suffix(".ele")):
            with partner.open() as lines:
                if not any(line.strip() and not line.lstrip().startswith("#") for line in lines):
                    raise EOFError(f"{partner.name} holds no data")
    name = meshio.extension_to_filetypes.get(suffix, [""])[0]
    if name not in _GUARDED_MODES:
        return meshio.read(path)
    with io.BufferedReader(_EndOfFileGuard(path)) as file:
        return meshio.read(file if _GUARDED_MODES[name] == "binary" else io.TextIOWrapper(file, "utf-8-sig"), name)


def _tagged_parts(mesh: meshio.Mesh, blocks: list[Cells], notes: list[str]) -> list[Part]:
    source = _tag_array(mesh, notes)
    if source is None:
        return [Part(block) for block in blocks]
    pairs = {name: np.ravel(value) for name, value in mesh.field_data.items()}
    names = GroupNames(
        {(int(pair[1]), int(pair[0])): name for name, pair in pairs.items() if len(pair) == 2 and _whole(pair)}
    )
    families = getattr(mesh, "cell_tags", None)  # in MED files, a tag stands for a list of names
    parts = []
    for block, tags in zip(blocks, mesh.cell_data[source], strict=True):
        for number, cells in by_tag(block, np.ravel(tags).astype(int)):
            if families:
                groups = tuple(families.get(number, ()))
            else:
                groups = () if number == _NO_GROUP.get(source) else names.of(cells.element.dim, number)
            parts.append(Part(cells, groups))
    return parts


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

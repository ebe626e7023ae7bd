"""OpenFOAM cases, whole or decomposed. VTK parses them, and here is checked what it would pass over.

Text, binary and compressed cases are read, in single precision. The field's dimensions say that it is in kelvin. A
uniform start may use a macro such as `$T0`, but not `#calc` or `#eval`.
"""

import gzip
import re
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from romassim.core.arrays import Array
from romassim.core.errors import InputError, listing, refusing
from romassim.fem.meshes.cells import Cells
from romassim.io.mesh.contents import Contents, Part
from romassim.io.snapshots.series import Field, FieldChoice, Grid, Snapshot, at_time
from romassim.io.snapshots.vtk_library import Pieces, cells_of, optional, watching_vtk

_FORMAT = "an OpenFOAM case"
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_COMPONENTS = {"Scalar": 1, "Vector": 3, "SymmTensor": 6}  # any other has 9
_UNITS = {"K": "K", "-": None, "": None}


def read_openfoam(case: Path, choose: FieldChoice) -> Iterator[Snapshot]:
    folders = _piece_folders(case)
    listed = [_time_folders(folder) for folder in folders]
    times = sorted(set().union(*listed))
    if not times:
        raise InputError("The case has no folders of times.")
    field = choose(field for time in reversed(listed[0].values()) for field in _fields(time))
    for time in times:
        for folder, own in zip(folders, listed, strict=True):
            if time not in own or _file(own[time], field.name) is None:
                raise InputError(f"The field {field.name!r} is missing{at_time(time)} in {folder.name}.")
    readers = [_Reader(folder) for folder in folders]
    _check_neighbours(readers)
    pieces = None
    for time in times:
        if pieces is None or (listed[0][time] / "polyMesh").is_dir():
            outputs = [reader.mesh(time) for reader in readers]
            pieces = Pieces([output["internalMesh"] for output in outputs], welded=len(readers) > 1)
            grid = Grid(pieces.points, pieces.blocks, partial(_with_groups, pieces, outputs), pieces.faces)
        parts = []
        for reader, own, dataset in zip(readers, listed, pieces.datasets, strict=True):
            try:
                values, unit = reader.field(field.name, time)
            except InputError as error:
                values, unit = _instead(own[time], field.name, time, error, is_first=time == times[0]), None
            if values.size not in (1, dataset.n_cells):
                raise InputError(f"The field {field.name!r} does not fit the mesh{at_time(time)}.")
            parts.append(np.broadcast_to(values, dataset.n_cells))
        yield Snapshot(time, pieces.on_cells(parts), grid, on_cells=True, unit=unit)


def _piece_folders(case: Path) -> list[Path]:
    """The processors' folders if they hold times that have not been reconstructed, and otherwise the case's own."""
    own = _time_folders(case).keys()
    for collated in case.glob("processors[0-9]*"):
        if _time_folders(collated).keys() - own:
            raise InputError("Collated results are not read. Run `reconstructPar` first.")
    count = sum(bool(re.fullmatch(r"processor\d+", folder.name)) for folder in case.iterdir())
    folders = [case / f"processor{number}" for number in range(count)]
    if missing := [folder.name for folder in folders if not folder.is_dir()]:
        raise InputError(f"The folder {missing[0]} of this decomposed case is missing.")
    if not folders or _time_folders(folders[0]).keys() <= own:
        folders = [case]
    if regions := sorted(mesh.parent.name for mesh in folders[0].glob("constant/*/polyMesh")):
        raise InputError(
            f"The case has the regions {listing(regions)}, and a case with regions is not read. "
            "Export one with `foamToVTK -region NAME`, and list its files in a .pvd file."
        )
    if not (folders[0] / "constant" / "polyMesh").is_dir() and not any(folders[0].glob("*/polyMesh")):
        raise InputError("This folder is no OpenFOAM case with a mesh: it has no constant/polyMesh.")
    return folders


def _time_folders(case: Path) -> dict[float, Path]:
    """By rising time."""
    found: dict[float, Path] = {}
    for folder in case.iterdir():
        if re.fullmatch(_NUMBER, folder.name) and folder.is_dir():
            if float(folder.name) in found:
                raise InputError(f"The folders {found[float(folder.name)].name} and {folder.name} have one time.")
            found[float(folder.name)] = folder
    return dict(sorted(found.items()))


def _file(folder: Path, name: str) -> Path | None:
    return next((file for file in (folder / name, folder / f"{name}.gz") if file.is_file()), None)


def _text(file: Path, size: int = -1) -> str:
    opener = gzip.open if file.suffix == ".gz" else open
    with refusing((EOFError, zlib.error), f"{file} is truncated or malformed."), opener(file, "rb") as stream:
        return stream.read(size).decode("latin-1")


def _fields(folder: Path) -> Iterator[Field]:
    for file in sorted(folder.iterdir()):
        name = file.name.removesuffix(".gz")
        is_copy = name.endswith(("_0", "~", ".orig", ".bak"))
        if file.is_file() and not is_copy and (kind := re.search(r"\bclass\s+vol(\w+)Field", _text(file, 4096))):
            yield Field(name, True, _COMPONENTS.get(kind[1], 9))


class _Reader:
    def __init__(self, folder: Path) -> None:
        self._pyvista = optional("pyvista", f"Reading {_FORMAT}")
        self._vtk = optional("vtkmodules.vtkIOGeometry", f"Reading {_FORMAT}").vtkOpenFOAMReader()
        with watching_vtk(_FORMAT):
            self._vtk.SetFileName(str(folder.absolute() / "case.foam"))  # which need not exist
            self._vtk.SetSkipZeroTime(False)
            self._vtk.SetCreateCellToPoint(False)
            self._vtk.SetAddDimensionsToArrayNames(True)
            self._vtk.SetReadZones(True)
            self._vtk.UpdateInformation()
        self.patches = [self._vtk.GetPatchArrayName(index) for index in range(self._vtk.GetNumberOfPatchArrays())]

    def mesh(self, time: float) -> Any:
        self._vtk.EnableAllPatchArrays()
        return self._read(time).copy()

    def field(self, name: str, time: float) -> tuple[Array, str | None]:
        for key, values in self._read(time, name)["internalMesh"].cell_data.items():
            own_name, _, unit = key.removesuffix("]").partition(" [")
            if own_name == name:
                if unit not in _UNITS:
                    raise _NoTemperature(f"The field {name!r} has the dimensions [{unit}], so it is no temperature.")
                return np.array(values, dtype=float), _UNITS[unit]
        raise InputError(f"The field {name!r} is truncated or malformed.")

    def _read(self, time: float, name: str | None = None) -> Any:
        with watching_vtk(_FORMAT):
            self._vtk.DisableAllCellArrays()
            self._vtk.DisableAllPointArrays()
            self._vtk.DisableAllLagrangianArrays()
            if name:
                self._vtk.SetCellArrayStatus(name, True)
            self._vtk.UpdateTimeStep(time)
            return self._pyvista.wrap(self._vtk.GetOutput())


class _NoTemperature(InputError):
    """The field was read, but is another quantity."""


def _check_neighbours(readers: list[_Reader]) -> None:
    for reader in readers:
        for patch in reader.patches:
            if (match := re.search(r"procBoundary\d+to(\d+)", patch)) and int(match[1]) >= len(readers):
                raise InputError(f"This is only a part of a decomposed case: processor{match[1]} is not with it.")


def _instead(folder: Path, name: str, time: float, error: InputError, is_first: bool) -> Array:
    """The value of a uniform start that VTK cannot parse, since people write such files with macros and code."""
    if isinstance(error, _NoTemperature):
        raise error
    text = _text(_file(folder, name) or folder / name)
    if lost := re.search(r"(?mi)^(?:internalField\s+uniform\s+)?-?(nan|inf);?\s*$", text):
        return np.array(float(lost[1]))
    if not is_first:
        raise InputError(f"{name}{at_time(time)}: {error}")

    def included(match: re.Match[str]) -> str:
        file = folder / re.sub(r"^(<case>|\$\{?FOAM_CASE\}?)", "..", match[1])
        return _text(file) if file.is_file() else ""

    text = re.sub(r'#include(?:IfPresent)?\s+"([^"]+)"', included, _without_comments(text))
    value = "$internalField"
    before, separator, _ = _without_comments(text).partition("boundaryField")
    entries = dict(re.findall(r"(?:^|(?<=[;}\n]))\s*(\w+)[ \t]+([^;{}\n]+);", before))
    for _ in entries:
        if value.startswith("$"):
            value = entries.get(value.lstrip("$:"), "").removeprefix("uniform").strip()
    if not separator or not re.fullmatch(_NUMBER, value):
        raise InputError(f"{name}{at_time(time)}: {error} Write its internalField without code.")
    return np.array(float(value))


def _without_comments(text: str) -> str:
    return re.sub(r"//[^\n]*|/\*.*?\*/", " ", text, flags=re.DOTALL)


def _with_groups(pieces: Pieces, outputs: list[Any]) -> Contents:
    """Patches are boundaries and zones of cells are regions. VTK gives each its own nodes, which are found by place."""
    contents = Contents(pieces.points, [Part(block) for block in pieces.blocks])
    used = Grid(pieces.points, pieces.blocks).body_nodes
    tree = KDTree(pieces.points[used])
    groups = [group for output in outputs for group in _groups(output)]
    found = [tree.query(dataset.points, k=2) for _, dataset in groups]
    doubled = {name for (name, _), (distances, _) in zip(groups, found, strict=True) if not distances[:, 1].all()}
    for (name, dataset), (_, nearest) in zip(groups, found, strict=True):
        if name not in doubled:
            nodes = used[nearest[:, 0]]
            contents.parts += [Part(Cells(cells.kind, nodes[cells.nodes]), (name,)) for cells, _ in cells_of(dataset)]
    if doubled:
        contents.notes.append(f"These groups touch nodes that coincide, and are left out: {listing(sorted(doubled))}.")
    return contents


def _groups(output: Any) -> Iterator[tuple[str, Any]]:
    zones = output.get("zones")
    for blocks in (output.get("boundary"), zones and zones.get("cellZones")):
        for name in blocks.keys() if blocks else ():
            dataset = blocks[name]
            if dataset is not None and dataset.n_cells and not name.startswith("procBoundary"):
                yield name, dataset.cast_to_unstructured_grid()

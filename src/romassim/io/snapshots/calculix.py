"""CalculiX's .frd results, as text or binary.

A text file has six digits, which is 1 mK at room temperature in kelvin. Names of sets are in capitals.
"""

import itertools
import mmap
import re
import warnings
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from romassim.core.errors import InputError
from romassim.io.mesh.contents import Contents, Part, parsing
from romassim.io.snapshots.series import Field, FieldChoice, Grid, Snapshot, at_time, disordered
from romassim.io.snapshots.vtk_library import Pieces, cells_of, optional

_FORMAT = "CalculiX's .frd"
# The lines before each result: its time, its count of nodes, its name and its count of components.
_HEADING = re.compile(rb"100C.{6}(.{12})(.{12})[^\n]*\n -4  (.{8}) *(\d+)")


class _Heading(NamedTuple):
    time: float
    nodes: int


def read_frd(path: Path, choose: FieldChoice) -> Iterator[Snapshot]:
    library = optional("pyvista_frd", f"Reading {_FORMAT}")
    with parsing(_FORMAT):
        headings = _headings(path)
        field = choose(headings)
        for earlier, later in itertools.pairwise(headings[field]):
            if later.time <= earlier.time:
                raise disordered(earlier.time, later.time)
        with warnings.catch_warnings(record=True, action="always") as warned:
            reader = library.FRDReader(path)
        if warned:
            raise InputError(f"Some cells cannot be read: {' '.join(str(warned[0].message).split())}.")
        pieces = Pieces([reader.read()])
        grid = Grid(pieces.points, pieces.blocks, lambda: _with_sets(library, path, pieces))
        for time, nodes in headings[field]:
            if nodes < len(grid.body_nodes):
                raise InputError(
                    f"Only {nodes:,} of the {len(grid.body_nodes):,} nodes have a temperature{at_time(time)}. "
                    "Take NSET off *NODE FILE."
                )
            reader.set_active_time_value(time)
            yield Snapshot(time, np.array(reader.read().point_data[field.name]), grid)


def _headings(path: Path) -> dict[Field, list[_Heading]]:
    """The library merges results of one time, sorts them, and puts 0 where a value is missing. The headings tell."""
    headings = defaultdict(list)
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        if not data[-200:].rstrip().endswith(b" 9999"):
            raise InputError("The file is truncated: it lacks its last line, 9999. CalculiX may not have finished.")
        for time, nodes, name, components in _HEADING.findall(data):
            field = Field(name.decode("latin-1").strip(), components=int(components))
            headings[field].append(_Heading(float(time), int(nodes)))
    if not headings:
        raise InputError("The file holds no results. Add *NODE FILE with NT to the step.")
    return headings


def _with_sets(library: Any, path: Path, pieces: Pieces) -> Contents:
    """The sets of elements and of nodes are in the input deck, if that lies beside the results."""
    contents = Contents(pieces.points, [Part(block) for block in pieces.blocks])
    deck = path.with_suffix(".inp")
    if not deck.is_file():
        return contents
    try:
        dataset = library.FRDReader(path, inp_path=deck).read()
    except (OSError, ValueError) as error:
        contents.notes.append(f"No groups are taken from {deck.name}: {error}")
        return contents
    for cells, rows in cells_of(dataset):
        for key, members in dataset.cell_data.items():
            if key.startswith("ELSET:") and members[rows].any():
                contents.parts.append(Part(cells.take(np.asarray(members[rows])), (key.removeprefix("ELSET:"),)))
    for key, members in dataset.point_data.items():
        if key.startswith("NSET:") and not members.all():
            contents.add_to_sets([key.removeprefix("NSET:")], np.flatnonzero(members))
    return contents

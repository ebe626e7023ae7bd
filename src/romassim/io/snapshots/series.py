"""What the reader of each format yields: one snapshot after another, as the file numbers its nodes and cells.

Without a `field`, the temperature is the only scalar field, or else the only one with a usual name such as `T`.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from romassim.core.arrays import Array
from romassim.core.errors import InputError, listing, suggestion
from romassim.fem.meshes.cells import Cells, distinct
from romassim.io.mesh.cell_types import dim_of
from romassim.io.mesh.contents import Contents, Part

_TEMPERATURE_NAMES = {"t", "temp", "temperature", "ndtemp", "nt", "nt11", "theta", "temperatur", "température"}

Body = dict[tuple[str, int], tuple[Array, Array]]


class Field(NamedTuple):
    name: str
    on_cells: bool = False
    components: int = 1
    whole: bool = False  # stored as integers, as tags and numberings are


class Faces(NamedTuple):
    """Polygons of one size, each with the place in its grid of the cell that it bounds."""

    nodes: Array
    cells: Array


@dataclass(frozen=True, eq=False)
class Grid:
    """A file's mesh before any check. That is enough to compare it with another, and far cheaper than a `Mesh`."""

    points: Array
    blocks: list[Cells]  # of any dimension, in the order of the values on cells
    grouped: Callable[[], Contents] | None = None  # the same cells with their groups
    faces: Callable[[], list[Faces]] | None = None  # of the cells of kind "polyhedron", whose nodes have no order

    def contents(self) -> Contents:
        return self.grouped() if self.grouped else Contents(self.points, [Part(block) for block in self.blocks])

    @property
    def cell_count(self) -> int:
        return sum(map(len, self.blocks))

    @cached_property
    def body(self) -> Body:
        """The cells of the highest dimension, by their kind and size: their nodes, and their places in the file."""
        dims = [dim_of(block) for block in self.blocks]
        starts = np.cumsum([0, *map(len, self.blocks)])
        found: dict[tuple[str, int], list[tuple[Array, Array]]] = {}
        for block, dim, start in zip(self.blocks, dims, starts, strict=False):
            if dim == max(dims):
                key = block.kind, block.nodes.shape[1]
                found.setdefault(key, []).append((block.nodes, start + np.arange(len(block))))
        return {
            key: (np.concatenate([nodes for nodes, _ in parts]), np.concatenate([places for _, places in parts]))
            for key, parts in found.items()
        }

    @cached_property
    def body_nodes(self) -> Array:
        Contents(self.points, [Part(block) for block in self.blocks]).check_nodes()
        return distinct(nodes for nodes, _ in self.body.values())


@dataclass(frozen=True, eq=False)
class Snapshot:
    time: float | None
    values: Array
    grid: Grid | None  # the same object for as long as the file keeps its mesh; None for a bare array
    on_cells: bool | None = False  # None if only the count of the values can tell
    unit: str | None = None
    shape: tuple[int, ...] = ()  # of the array that the values are a row of, for a message


class FieldChoice:
    """Picks the temperature among a file's fields. Once it has picked one, it takes no other quantity for it."""

    def __init__(self, name: str | None) -> None:
        self._asked = name
        self._picked: str | None = None

    def __call__(self, fields: Iterable[Field]) -> Field:
        """Of fields with one name, the first counts."""
        by_name: dict[str, Field] = {}
        for field in fields:
            by_name.setdefault(field.name, field)
        if not by_name:
            raise InputError("The file holds no fields. Have the solver write the temperature.")
        name = self._asked or self._guess(by_name)
        if name not in by_name:
            raise InputError(f"There is no field {name!r}.{suggestion(name, by_name)} The fields: {listing(by_name)}.")
        if by_name[name].components != 1:
            scalars = [field.name for field in by_name.values() if field.components == 1]
            raise InputError(
                f"The field {name!r} is a vector of {by_name[name].components} components, and so no temperature. "
                f"The scalar fields: {listing(scalars)}."
            )
        self._picked = name
        return by_name[name]

    def _guess(self, fields: dict[str, Field]) -> str:
        if self._picked in fields:
            return str(self._picked)
        scalars = [field for field in fields.values() if field.components == 1]
        usual = [field.name for field in scalars if field.name.lower() in _TEMPERATURE_NAMES]
        if len(usual) == 1:
            return usual[0]
        if self._picked:
            return self._picked
        real = [field.name for field in scalars if not field.whole]
        if len(real) == 1:
            return real[0]
        if not scalars and len(fields) == 1:
            return next(iter(fields))
        raise InputError(f"Say with `field` which field is the temperature. The fields: {listing(fields)}.")


def field_of(name: str, values: Array, on_cells: bool = False) -> Field:
    """`values` has a row for each node or cell."""
    return Field(name, on_cells, int(np.prod(values.shape[1:])), values.dtype.kind != "f")


def disordered(earlier: float, later: float) -> InputError:
    if later == earlier:
        return InputError(f"The time {later:.10g} comes twice. Write one snapshot for each time, with enough digits.")
    return InputError(f"The times go back, from {earlier:.10g} to {later:.10g}. A file must hold one run, in order.")


def at_time(time: float | None) -> str:
    """For a message."""
    return "" if time is None else f" at time {time:.10g}"

"""The raw contents of a mesh file, before they are checked."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from romassim.core.arrays import Array
from romassim.fem.cells import Cells


@dataclass(frozen=True)
class Part:
    """Elements of any dimension, and the groups that they are all in. An element may appear in several parts."""

    cells: Cells
    groups: tuple[str, ...] = ()


@dataclass
class Contents:
    points: Array
    parts: list[Part]
    node_sets: dict[str, Array] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


class GroupNames:
    """The names of numbered groups. Each dimension has numbers of its own."""

    def __init__(self, names: dict[tuple[int, int], str]) -> None:
        self._names = names
        self._taken = {(dim, name) for (dim, _), name in names.items()}

    def of(self, dim: int, number: int) -> tuple[str, ...]:
        """What the group may be called: its name, and its number unless another group has that as a name."""
        name = self._names.get((dim, number))
        if (dim, str(number)) in self._taken:
            return (name or f"number {number}",)
        return (name, str(number)) if name else (str(number),)


def by_tag(cells: Cells, tags: Array) -> Iterator[tuple[int, Cells]]:
    """Split cells by their whole-number tags."""
    order = np.argsort(tags, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(tags[order])) + 1):
        if len(rows):
            yield int(tags[rows[0]]), cells.take(rows)

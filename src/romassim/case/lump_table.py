"""The `[lumps]` tables of a case file, and the groups that their links make."""

from collections.abc import Mapping
from typing import Annotated, Self

from pydantic import Field, model_validator

from romassim.case.values import NonNegativeValue, PositiveValue, Table, Value
from romassim.core.errors import listing, suggestion


class Lump(Table):
    """A body at one temperature, such as a heater, a room or a stirred fluid. Lumps make a
    [network](docs/how-to/networks.md), alone or beside a mesh.

    ```toml
    [lumps.die]
    capacity = 0.01
    source = 5
    links = { sink = 2 }

    [lumps.sink]
    capacity = 4
    loss = 0.5
    ambient = 20
    ```

    Beside a mesh, the J/K, W/K and W of a lump are per unit area or length, as the mesh is.
    """

    capacity: PositiveValue | None = None
    """Its heat capacity, in J/K. A steady case does not need it."""
    source: Value | None = None
    """The heat that it is given, in W."""
    touches: Annotated[dict[str, PositiveValue], Field(min_length=1)] = {}
    """`{ boundary = htc }`: the boundaries of the mesh that it exchanges heat with, each with its heat transfer
    coefficient in W/m²/K."""
    links: dict[str, NonNegativeValue] = {}
    """`{ other_lump = conductance }`, in W/K. A link carries heat both ways, so give it in only one of its lumps. In
    a link, `T` is the mean of the two temperatures."""
    loss: NonNegativeValue | None = None
    """Its conductance to the `ambient`, in W/K."""
    ambient: Value | None = None
    """The temperature in °C to which the `loss` goes."""
    initial: Value | None = None
    """Its own starting temperature in °C, in place of `[initial] mean`."""

    @model_validator(mode="after")
    def _loss_has_ambient(self) -> Self:
        if (self.loss is None) != (self.ambient is None):
            raise ValueError("loss and ambient go together: give both or neither")
        return self


def check_links(lumps: Mapping[str, Lump]) -> None:
    for name, lump in lumps.items():
        for other in lump.links:
            if other not in lumps:
                hint = suggestion(other, lumps) or (
                    f" The lumps are {listing(lumps)}. For a link to a known temperature, give loss and ambient."
                )
                raise ValueError(f"[lumps.{name}] links: there is no {other!r} under [lumps].{hint}")
            if other == name:
                raise ValueError(f"[lumps.{name}] links: a lump cannot be linked to itself")
            if name in lumps[other].links:
                raise ValueError(
                    f"The link between {name!r} and {other!r} is given twice, in [lumps.{name}] and [lumps.{other}]. "
                    "A link carries heat both ways, so give it once"
                )


def linked_groups(lumps: Mapping[str, Lump]) -> list[list[str]]:
    """The lumps that can pass heat to each other through links, each group in the case's order."""
    group_of = {name: {name} for name in lumps}
    for name, lump in lumps.items():
        for other in lump.links:
            joined = group_of[name] | group_of[other]
            group_of |= dict.fromkeys(joined, joined)
    groups = dict.fromkeys(map(frozenset, group_of.values()))
    return [[name for name in lumps if name in group] for group in groups]

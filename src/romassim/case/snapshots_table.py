"""The `[snapshots]` table of a case file: another solver's runs, in place of the physics."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from romassim.case.values import AS_LIST, Length, Table, Value

_SPELLINGS = {"°C": "C", "degC": "C", "c": "C", "k": "K", "kelvin": "K", "celsius": "C"}
_SETTLED_BY_THE_RUNS = ("materials", "boundaries", "contacts", "lumps")


class Snapshots(Table):
    """The results of another solver, from which a [model is learned](docs/how-to/snapshots.md). This table takes the
    place of the mesh, the materials and the boundaries.

    ```toml
    [snapshots]
    runs = "runs.csv"
    field = "temperature"
    unit = "K"
    ```

    All runs need the same mesh. Bare arrays take theirs from `[mesh] file`, and `[mesh] geometry` marks a body as
    round. Of `[initial]` only `mean` applies, and of `[reduction]` only `modes`.
    """

    runs: str
    """The path of the table of runs, which `romassim sample` writes. Each row has a run's `file`, its value of each
    parameter, and a log of its `inputs`."""
    field: str | None = None
    """The temperature's name in the solver's files. You can leave it out if only one field could be meant."""
    unit: Annotated[Literal["C", "K"], BeforeValidator(lambda unit: _SPELLINGS.get(str(unit), unit))] | None = None
    """The unit of the files' temperatures, `"C"` or `"K"`. It is needed where the values look like the other one.
    The case and its logs stay in °C."""
    scale: Length = 1.0
    """The factor from the files' unit of length to metres."""
    terms: Annotated[list[Value], AS_LIST] | None = None
    """The expressions in which the heat equation is linear, ten at most. By default they are the parameters
    themselves, which suits conductivities, heat transfer coefficients and the strengths of loads. Write `["k", "1 /
    R"]` for a conductivity and a contact resistance, `["k / c", "1 / c"]` for the conductivity and the heat capacity
    of one material, and `["k", "I**2"]` for a current that heats as its square."""


def conflicts(case: Any) -> Iterator[str]:
    """What a case has that could not act on another solver's runs, each with the reason."""
    for table in (table for table in _SETTLED_BY_THE_RUNS if getattr(case, table)):
        yield f"[{table}] cannot go with [snapshots], whose runs hold the physics already"
    if case.mesh is not None and (case.mesh.refine or case.mesh.order or case.mesh.box):
        yield "[mesh] beside [snapshots] names the file with the arrays' nodes, so it takes no box, refine or order"
    for key in sorted(case.initial.model_fields_set - {"mean"}):
        yield f"[initial] {key} cannot go with [snapshots]. The model starts as the runs do, so vary the start in them"
    for key in sorted(case.reduction.model_fields_set - {"modes"}):
        yield f"[reduction] {key} cannot go with [snapshots], where runs that are left out choose the model"
    for name in case.map_priors.names:
        yield f"[parameters.{name}] length cannot go with [snapshots], where each run has one value of it"
    for name in (name for name, sensor in case.sensors.items() if sensor.quantity == "flux"):
        yield f"[sensors.{name}] cannot read a flux, since [snapshots] give only temperatures"
    for name in (name for name, watch in case.watch.items() if watch.flow is not None):
        yield f"[watch.{name}] cannot follow a flow, since [snapshots] give only temperatures"
    if case.time is not None and "scheme" in case.time.model_fields_set:
        yield "[time] scheme cannot go with [snapshots], whose model follows the other solver's scheme"

"""The `[snapshots]` table of a case file: another solver's runs, in place of the physics."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from romassim.case.values import AS_LIST, Length, Table, Value

_SPELLINGS = {"°C": "C", "degC": "C", "c": "C", "k": "K", "kelvin": "K", "celsius": "C"}
_SETTLED_BY_THE_RUNS = ("materials", "boundaries", "contacts", "lumps")


class Snapshots(Table):
    runs: str
    field: str | None = None
    unit: Annotated[Literal["C", "K"], BeforeValidator(lambda unit: _SPELLINGS.get(str(unit), unit))] | None = None
    scale: Length = 1.0
    terms: Annotated[list[Value], AS_LIST] | None = None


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

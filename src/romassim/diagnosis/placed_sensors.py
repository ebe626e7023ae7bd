"""A `[placement]` chooses other places once the physics changes. So a change first lists the sensors where they are."""

from typing import Any

import numpy as np
import xarray as xr

from romassim.case.schema import Case
from romassim.fem.forms.materials import with_materials
from romassim.io.stored.runs import mesh_of
from romassim.sensors.candidates import candidates


def pinning(case: Case, run: xr.Dataset) -> dict[str, Any]:
    """The tables that turn the placed sensors into listed ones; none if there are no such sensors."""
    placement, mesh = case.placement, mesh_of(run)
    if placement is None or not placement.count or mesh is None:
        return {}
    shared = placement.model_dump(include={"radius", "offset_std", "position_std", "gain_std"}, exclude_defaults=True)
    positions = run["sensor_position"].sel(sensor=placement.names).values
    on_surface = np.zeros(len(positions), bool)
    if placement.on and placement.radius:
        nodes, _, is_surface = candidates(with_materials(case, mesh), placement.on)
        on_surface = is_surface[[np.linalg.norm(nodes - at, axis=1).argmin() for at in positions]]
    sensors = {}
    for name, at, is_on_surface in zip(placement.names, positions, on_surface, strict=True):
        sensors[name] = {"at": [float(f"{x:.10g}") for x in at], "noise": placement.noise, **shared}
        if is_on_surface:
            sensors[name]["surface"] = True
    return {"placement": {"count": 0}, "sensors": sensors}

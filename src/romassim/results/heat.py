"""Put into a heat run all that its reader needs: the basis, the mesh and the sensors."""

from __future__ import annotations

import json

import numpy as np
import xarray as xr

from romassim.io.stored.runs import pack_mesh
from romassim.model.systems import HeatSystem, ReducedSystem


def annotated(run: xr.Dataset, system: HeatSystem) -> xr.Dataset:
    built, sensors = system.built, system.built.sensors
    run["sensor_noise"] = ("sensor", sensors.each("noise"))
    offset, offset_std = np.zeros(len(sensors)), sensors.each("offset_std")  # a held-out sensor keeps its prior
    count = len(system.offset_sensors)
    offset[system.offset_sensors] = run["nuisance_mean"].values[-1, :count]
    offset_std[system.offset_sensors] = run["nuisance_std"].values[-1, :count]
    run = run.assign(sensor_offset=("sensor", offset), sensor_offset_std=("sensor", offset_std))
    run = with_field(run, system)
    if (mesh := built.mesh) is not None:
        run["sensor_position"] = (("sensor", "axis"), sensors.each("at"))
        run["mesh"] = ("mesh_byte", pack_mesh(mesh))
    run["time"].attrs["unit"] = "s"
    run.attrs |= {
        "model": built.name,
        "case": built.case or "",
        "parameter_units": json.dumps(built.units),
        "model_settings": system.settings.model_dump_json(),
        "warnings": json.dumps(_beyond_training(run, system)),
    }
    return run


def with_field(run: xr.Dataset, system: HeatSystem) -> xr.Dataset:
    """The run with what lifts its states to the nodes."""
    built = system.built
    if isinstance(system, ReducedSystem):
        run["basis"] = (("state", "node"), built.fields[: system.state_size])
        run["reduction_std"] = ("node", built.error.field_std)
        amplitude = built.error.amplitude(run["state_mean"].values[0])
        start = built.error.start.scale(amplitude) * system.settings.reduction_error
        run["initial_reduction_std"] = ("node", start * built.error.start.field_std)
        run["reduction_scale"] = ("time", system.error_scale(run["state_mean"].values, run["parameter_score"].values))
    if (mesh := built.mesh) is not None:
        run.coords["axis"] = list(mesh.axes[: mesh.dim])
        run["node_position"] = (("node", "axis"), mesh.points)
    return run.assign_attrs(fidelity="reduced" if isinstance(system, ReducedSystem) else "full-order")


def _beyond_training(run: xr.Dataset, system: HeatSystem) -> list[str]:
    """A linear model answers any input and any time. Interpolated terms and changing operators do not."""
    if not isinstance(system, ReducedSystem):
        return []
    model, found = system.model, []
    interpolated = {name for term in model.terms if term.points is not None for name in term.coefficient.names}
    sensitive = {name for term in model.of("mass", "stiffness") for name in term.coefficient.names} | interpolated
    if "t" in interpolated and (last := run["time"].values[-1]) > model.stepping.end * (1 + 1e-9):
        found.append(
            f"The log runs to {last:g} s, but a value that varies in both space and time was trained only to "
            f"{model.stepping.end:g} s. Unless it repeats, raise [time] end and build again."
        )
    for name, signal in system.built.inputs.items():
        values = run["input_observed"].where(run["input_flag"] == 0).sel(input=name)
        margin = 0.1 * (signal.high - signal.low)
        low, high = float(values.min()), float(values.max())
        if (name in sensitive or model.nonlinear) and (low < signal.low - margin or high > signal.high + margin):
            found.append(
                f"The input {name!r} went from {low:.4g} to {high:.4g}, outside the trained range {signal.low:.4g} to "
                f"{signal.high:.4g}. Give it that range in [inputs] and build again."
            )
    return found

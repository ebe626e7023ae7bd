"""Put into a heat run all that its reader needs: the basis, the mesh and the sensors."""

import json
from typing import Any

import numpy as np
import xarray as xr

from romassim.diagnostics.innovations import Z95, InnovationTests
from romassim.io.stored.runs import pack_mesh
from romassim.model.heat_system import HeatSystem
from romassim.model.reduced_system import ReducedSystem
from romassim.results.run_maps import with_maps
from romassim.sensors.quantities import QUANTITIES

_OF_A_FIELD = ("state_mean", "state_std", "state_covariance", "parameter_score", "misfit")


def with_heat_model(run: xr.Dataset, system: HeatSystem, tests: InnovationTests) -> xr.Dataset:
    data, sensors = system.data, system.data.sensors
    variables: dict[str, Any] = {
        "sensor_noise": ("sensor", system.noise_std),
        "sensor_noise_estimated": ("sensor", sensors.each("noise_unknown")),
    }
    if any(sensor.gauge for sensor in sensors.items):
        units = [QUANTITIES[each.quantity].unit for each in sensors.items]
        variables["sensor_unit"] = ("sensor", np.array(units, str))
    offset, offset_std = np.zeros(len(sensors)), sensors.each("offset_std")  # a held-out sensor keeps its prior
    places = system.blocks.among_nuisance(system.blocks.offsets)
    offset[system.offset_sensors] = run["nuisance_mean"].values[-1, places]
    # As for a parameter. A constant misfit needs no allowance, since that is what an offset is.
    widening = np.sqrt(tests.excess[0]) + np.sqrt(tests.correlated[0]) / Z95
    widened = run["nuisance_std"].values[-1, places] * widening
    offset_std[system.offset_sensors] = np.minimum(widened, offset_std[system.offset_sensors])
    variables |= {"sensor_offset": ("sensor", offset), "sensor_offset_std": ("sensor", offset_std)}
    if (mesh := data.mesh) is not None:
        variables["sensor_position"] = (("sensor", "axis"), sensors.each("at"))
        variables |= _mounting(run, system, widening)
        variables["mesh"] = ("mesh_byte", pack_mesh(mesh))
    run = with_maps(with_field(run, system), data.maps, tests).assign(variables)  # at once, as each merge is slow
    run["time"].attrs["unit"] = "s"
    run.attrs |= {
        "model": data.name,
        "case": data.case or "",
        "parameter_units": json.dumps(data.units),
        "model_settings": system.settings.model_dump_json(),
    }
    return run


def _mounting(run: xr.Dataset, system: HeatSystem, widening: float) -> dict[str, Any]:
    """Where each sensor seems to be, and its gain."""
    if (mounting := system.data.mounting) is None:
        return {}
    places = system.blocks.among_nuisance(system.blocks.mounting)
    mean, std = (run[name].values[-1, places] for name in ("nuisance_mean", "nuisance_std"))
    owned = mounting.owners == np.arange(len(system.sensor_names))[:, None]
    change = owned @ (mean[:, None] * mounting.effects)
    spread = np.sqrt(owned @ (np.minimum(widening * std, 1)[:, None] * mounting.effects) ** 2)
    estimate = system.data.sensors.each("at") + change[:, :-1]
    if system.data.mesh and system.data.mesh.geometry != "cartesian":
        estimate[:, 0] = abs(estimate[:, 0])  # a sensor may seem to lie beyond the axis
    return {
        "sensor_position_estimate": (("sensor", "axis"), estimate),
        "sensor_position_std": (("sensor", "axis"), spread[:, :-1]),
        "sensor_gain": ("sensor", 1 + change[:, -1]),
        "sensor_gain_std": ("sensor", spread[:, -1]),
    }


def with_field(run: xr.Dataset, system: HeatSystem) -> xr.Dataset:
    """The run with the basis, positions and reduction error that `field` needs."""
    data = system.data
    nodes = slice(len(data.mesh.points) if data.mesh else None)  # without the lumps
    if isinstance(system, ReducedSystem):
        run = _with_basis(run, system, nodes)
        if data.mesh and data.mesh.lumps:
            run["lump_basis"] = (("state", "lump"), data.fields[: system.state_size, nodes.stop :])
    if (mesh := data.mesh) is not None:
        run = run.assign(axis=list(mesh.axes[: mesh.dim]), node_position=(("node", "axis"), mesh.points))
    return run.assign_attrs(fidelity="reduced" if isinstance(system, ReducedSystem) else "full-order")


def at_unknowns(run: xr.Dataset, system: HeatSystem, unknowns: slice) -> xr.Dataset:
    """What `lift` needs of the run, with these unknowns as its nodes."""
    kept = run[[name for name in _OF_A_FIELD if name in run]]
    return _with_basis(kept, system, unknowns) if isinstance(system, ReducedSystem) else kept.isel(state=unknowns)


def _with_basis(run: xr.Dataset, system: ReducedSystem, nodes: slice) -> xr.Dataset:
    data, states = system.data, run["state_mean"].values
    start = data.error.start.scale(data.error.amplitude(states[0])) if system.settings.reduction_error else 0.0
    return run.assign(
        basis=(("state", "node"), data.fields[: system.state_size, nodes]),
        reduction_std=("node", data.error.field_std[nodes]),
        initial_reduction_std=("node", start * data.error.start.field_std[nodes]),
        reduction_scale=("time", system.error_scale(states, run["parameter_score"].values)),
    )

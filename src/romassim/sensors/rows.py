"""The rows of sensors of every kind: thermometers in the body or in a lump, and flux gauges."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from romassim.core.arrays import Array, Sparse
from romassim.fem.location import locate
from romassim.fem.mesh import Mesh
from romassim.fem.points import selection
from romassim.sensors.functionals import sensor_rows
from romassim.sensors.gradients import gradient_rows
from romassim.sensors.table import Sensor, Sensors


def rows_at(mesh: Mesh, positions: Array, radii: Array | float, surfaces: Array | bool) -> Sparse:
    """`sensor_rows` of displaced sensors: one that has left the body reads at the nearest point of it."""
    return sensor_rows(mesh, landed(mesh, positions), radii, None, np.broadcast_to(surfaces, len(positions)))[0]


def landed(mesh: Mesh, points: Array) -> Array:
    return locate(mesh, points.reshape(-1, mesh.dim)).landed.reshape(points.shape)


def sensors_at(mesh: Mesh, items: Sequence[Sensor], positions: Array, temperatures: Sparse | None = None) -> Sensors:
    """These sensors at those positions. `temperatures` are their rows as thermometers, if those are known."""
    if temperatures is None:
        radii, surfaces = np.array([each.radius for each in items]), np.array([each.surface for each in items], bool)
        temperatures = rows_at(mesh, positions, radii, surfaces)
    if not any(sensor.lump or sensor.gauge for sensor in items):
        return Sensors(tuple(items), temperatures)
    rows, probes = [temperatures[[k]] for k in range(len(items))], []
    for k, sensor in enumerate(items):
        if sensor.lump:
            rows[k] = selection(np.array([mesh.lump_index(sensor.lump)]), len(mesh.positions))
        elif (gauge := sensor.gauge) is not None:
            points, weights = (mesh.points[rows[k].indices], rows[k].data) if sensor.radius else (positions[[k]], [1])
            gradient = gradient_rows(mesh, gauge.material, points, np.asarray(weights))
            probes += [rows[k], gradient] if gauge.varies else []
            rows[k] = -sparse.csr_array([gauge.nominal]) @ gradient
    return Sensors(tuple(items), sparse.vstack(rows, "csr"), sparse.vstack(probes, "csr") if probes else None)

"""Lift a run's states to temperatures with their error bars: everywhere, at any points, and at the hottest spot."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy.sparse import eye_array

from romassim.budget.widening import with_bias
from romassim.core.arrays import Array, Sparse
from romassim.core.errors import InputError, listing
from romassim.diagnostics.innovations import Z95
from romassim.io.stored.runs import is_heat, mesh_of
from romassim.results.flux import FluxField
from romassim.results.run_contents import band_of, in_blocks, is_network, node_count
from romassim.results.run_maps import RunMap, map_names
from romassim.results.run_physics import RunPhysics


def field(
    run: xr.Dataset, time: float | Sequence[float] | Array | None = None, quantity: str = "temperature"
) -> xr.Dataset:
    """Returns a field at every node: a dataset of `mean`, `std` and the 95% band `lower` to `upper`.

    run: a heat model's run, from `assimilate` or `load_run`.
    time: seconds from the run's start, taken to the nearest reading; by default the last. One time gives variables over
        `node`, and several over (`time`, `node`).
    quantity: "temperature" in °C; "flux" in W/m², which has the further dimension `axis`; or the name of a parameter
        with a `length`. For that, `mean` is the median, and all is NaN at nodes where the case does not use it.
    """
    cycles = nearest_cycles(run, time)
    if quantity in map_names(run):
        lifted = _over_time(run, cycles, RunMap(run, quantity).band(cycles), "node")
    elif quantity == "flux":
        if is_network(run):
            raise InputError("A network of lumps has no field of flux. Its watts are in heat_flows.")
        flux = FluxField(RunPhysics(run, "The flux"))
        lifted = _over_time(run, cycles, band_of(flux.mean(cycles), flux.std(cycles)), "node", "axis")
        lifted.coords["axis"] = run["axis"].values
    elif quantity == "temperature":
        lifted = _over_time(run, cycles, band_of(*lift(run, cycles)), "node")
    else:
        known = listing(["temperature", "flux", *map_names(run)])
        raise InputError(f"The quantity of a field is one of {known}, not {quantity!r}. A parameter needs a length.")
    lifted = lifted.assign_coords({axis: ("node", values) for axis, values in _coordinates(run).items()})
    return lifted if np.asarray(time).ndim else lifted.isel(time=0)


def virtual_sensors(
    run: xr.Dataset | Any, at: Mapping[str, Sequence[float]] | Sequence[Sequence[float]], radius: float = 0.0
) -> xr.Dataset:
    """Returns what sensors at other points would have read: the variables of `field`, over (`time`, `sensor`).

    run: a heat model's run, from `assimilate` or `load_run`; or an `Estimate`, whose result has no dimension `time`.
    at: coordinates in metres, as a mapping from names to points or a list of points, which are named v1, v2 and so on.
    radius: each sensor averages within this many metres of its point.
    """
    from romassim.sensors.functionals import sensor_rows

    if not isinstance(run, xr.Dataset):
        return virtual_sensors(_of_estimate(run, with_mesh=True), at, radius).isel(time=0)
    if (mesh := mesh_of(run)) is None:
        raise InputError("Virtual sensors need a mesh, and this run has none.")
    points = list(at.values() if isinstance(at, Mapping) else np.atleast_1d(np.array(at, dtype=object)))
    if not points:
        raise InputError("Virtual sensors need at least one point.")
    if mesh.dim > 1 and not isinstance(at, Mapping) and np.ndim(points[0]) == 0:
        points = [points]  # the coordinates of a single one
    names = [str(name) for name in at] if isinstance(at, Mapping) else [f"v{k + 1}" for k in range(len(points))]
    rows, _ = sensor_rows(mesh, points, radius, names)
    cycles = np.arange(run.sizes["time"])
    band = band_of(*lift(run, cycles, rows[:, : len(mesh.points)]))
    return _over_time(run, cycles, band, "sensor").assign_coords(sensor=names)


def hottest(run: xr.Dataset | Any, time: float | Sequence[float] | Array | None = None) -> xr.Dataset:
    """Returns the node with the highest mean, by time: its index `node`, its coordinates and `field`'s variables.

    run: a heat model's run, from `assimilate` or `load_run`; or an `Estimate`, whose result has no dimension `time`.
    time: one time or several, in seconds, each taken to the nearest reading; by default all.

    The band is that node's. For the band of the maximum itself, give the case a watch.
    """
    if not isinstance(run, xr.Dataset):
        if time is not None:
            raise InputError("An estimate is of one time, so leave out time.")
        return hottest(_of_estimate(run)).isel(time=0)
    cycles = nearest_cycles(run, run["time"].values if time is None else time)
    size = node_count(run)
    nodes = np.concatenate([means(run, block).argmax(axis=1) for block in in_blocks(cycles, size, most=4_000_000)])
    mean, std = np.empty((2, len(cycles), 1))
    for node in np.unique(nodes):
        chosen = nodes == node
        mean[chosen], std[chosen] = lift(run, cycles[chosen], eye_array(1, size, k=node, format="csr"))
    places = {axis: values[nodes] for axis, values in _coordinates(run).items()}
    spot = _over_time(run, cycles, band_of(mean[:, 0], std[:, 0]) | {"node": nodes} | places)
    return spot if time is None or np.ndim(time) else spot.isel(time=0)


def _of_estimate(estimate: Any, with_mesh: bool = False) -> xr.Dataset:
    if not hasattr(type(estimate), "_with_field"):
        hint = " A Fit has them in `runs`." if hasattr(estimate, "runs") else ""
        raise InputError(f"This needs a run or an Estimate, not a {type(estimate).__name__}.{hint}")
    return estimate._with_field(with_mesh)


def nearest_cycles(run: xr.Dataset, time: Any) -> Array:
    if not is_heat(run):
        raise InputError("Only the run of a heat model has a temperature field. A System's state is in `state_mean`.")
    times = run["time"].values
    wanted = np.atleast_1d(times[-1] if time is None else time)
    if wanted.dtype.kind not in "iuf" or not wanted.size:
        raise InputError(f"time must be one or more numbers of seconds from the run's start, not {time!r}.")
    slack = np.diff(times).max(initial=0) / 2 + 1e-9 * abs(times[-1])
    if not ((wanted >= min(times[0], 0) - slack) & (wanted <= times[-1] + slack)).all():
        raise InputError(f"The run goes from {times[0]:g} to {times[-1]:g} s, so it has no field at {time}.")
    return np.searchsorted((times[:-1] + times[1:]) / 2, wanted)


def spread_cycles(run: xr.Dataset, most: int) -> Array:
    """At most so many cycles, evenly spread and with the last. Those with a covariance of their own are preferred."""
    cycles = np.arange(run.sizes["time"])
    if "frame" in run.coords and len(known := cycles[np.isin(run["time"].values, run["frame"].values)]) >= most:
        cycles = known
    return cycles[np.unique(np.linspace(len(cycles) - 1, 0, min(most, len(cycles))).round().astype(int))]


def lift(run: xr.Dataset, cycles: Array, rows: Sparse | None = None) -> tuple[Array, Array]:
    """The mean and standard deviation (cycles, points) at the nodes, or of the functionals `rows`.

    The deviation is raised until 1.96 times it also covers the error of the mesh and the step.
    """
    mean, std = _lift_discrete(run, cycles, rows)

    def at_points(name: str) -> Array:
        return run[name].values if rows is None else run[name].values @ rows.T

    if "discretisation_pattern" in run:
        error = run["discretisation_weight"].values[cycles] @ at_points("discretisation_pattern")
        return mean, with_bias(Z95 * std, error, run["discretisation_pattern"].attrs["doubt"] * error) / Z95
    if "discretisation_std" in run:
        std = np.hypot(std, np.outer(run["discretisation_scale"].values[cycles], at_points("discretisation_std")))
    return mean, std


def _lift_discrete(run: xr.Dataset, cycles: Array, rows: Sparse | None) -> tuple[Array, Array]:
    """The variance adds the filter's own, the reduced model's error, and the systematic misfit seen at the sensors."""
    variance = run["misfit"].values[cycles, None] ** 2
    if "basis" not in run:
        std = run["state_std"].values[cycles, : run.sizes.get("node")]
        # Without the nodes' correlations, a weighted sum of their deviations is an upper bound.
        return means(run, cycles, rows), np.sqrt(variance + (std if rows is None else std @ abs(rows).T) ** 2)
    basis, unresolved = run["basis"].values, run["reduction_std"].values
    at_start = run["initial_reduction_std"].values
    if rows is not None:
        used = np.unique(rows.indices)  # a product with the whole basis would copy it
        basis, unresolved = basis[:, used] @ rows[:, used].T, abs(rows) @ unresolved
        at_start = abs(rows) @ at_start
    reduction_std = np.outer(run["reduction_scale"].values[cycles], unresolved)
    variance = variance + _filter_variance(run, cycles, basis) + reduction_std**2
    variance[run["time"].values[cycles] == 0] += at_start**2
    return run["state_mean"].values[cycles] @ basis, np.sqrt(variance)


def _filter_variance(run: xr.Dataset, cycles: Array, basis: Array) -> Array:
    """The filter's variance at the points, (cycles, points).

    A long run keeps the state's covariance only at some times. A cycle between two of them takes the one whose
    variances are more like its own, and scales it to them. A coordinate with much more variance than that, as in an
    input's gap, adds the excess.
    """
    kept, tiny = run["state_covariance"].values, 1e-150
    own = run["state_std"].values[cycles] ** 2
    times, frames = run["time"].values[cycles], run["frame"].values
    before, after = np.searchsorted(frames, times, "right") - 1, np.searchsorted(frames, times)
    neighbours = np.clip([before, after], 0, len(kept) - 1)
    variances = np.maximum(np.einsum("kii->ki", kept), 0)
    ratios = np.log((own + tiny) / (variances[neighbours] + tiny))
    closer, rows = np.abs(ratios).sum(axis=2).argmin(axis=0), np.arange(len(cycles))
    chosen, scale = neighbours[closer, rows], np.exp(np.median(ratios[closer, rows], axis=1))[:, None]
    distinct, which = np.unique(chosen, return_inverse=True)
    lifted = np.array([np.einsum("ij,ij->j", P @ basis, basis) for P in kept[distinct]])
    beyond = np.maximum(own - 2 * scale * variances[chosen], 0)  # less than double is the ordinary scatter of ratios
    return scale * np.maximum(lifted[which], 0) + beyond @ basis**2


def means(run: xr.Dataset, cycles: Array, rows: Sparse | None = None) -> Array:
    states = run["state_mean"].values[cycles]
    fields = states @ run["basis"].values if "basis" in run else states[:, : run.sizes.get("node")]
    return fields if rows is None else fields @ rows.T


def _coordinates(run: xr.Dataset) -> dict[str, Array]:
    """Those of the nodes, by axis. A network's have the name of their `lump`, and a user's matrices' have none."""
    if is_network(run):
        return {"lump": run["lump"].values}
    return dict(zip(run["axis"].values, run["node_position"].values.T, strict=True)) if "node_position" in run else {}


def _over_time(run: xr.Dataset, cycles: Array, values: Mapping[str, Array], *dimensions: str) -> xr.Dataset:
    variables = {name: (("time", *dimensions), array) for name, array in values.items()}
    return xr.Dataset(variables, run["time"][cycles].coords)

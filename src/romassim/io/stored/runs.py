"""Run files: a run's dataset, as NetCDF."""

import io
import json
import zipfile
from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr

from romassim.core.arrays import Array
from romassim.core.errors import InputError, listing
from romassim.core.findings import Finding, recognised, reported
from romassim.core.progress import doing
from romassim.fem.meshes.mesh import Cells, Mesh
from romassim.io.files import PathLike
from romassim.io.stored import netcdf
from romassim.io.stored.tags import Tags
from romassim.io.stored.tree import as_arrays, rebuild, structure_of

RUN_FORMAT = {"format": "romassim run", "format_version": 1}
_MESH_TAGS = Tags({"Mesh": Mesh, "Cells": Cells})
# Variables that the runs of every release have: all of them, those of a heat model, and those in reduced coordinates.
_OF_EVERY_RUN = (
    *("time", "sensor", "parameter", "held_out", "state_mean", "state_std", "nis", "sensors_used", "misfit"),
    *(f"parameter_{name}" for name in ("estimate", "lower", "upper", "score", "score_std", "correlation")),
    *(f"sensor_{name}" for name in ("observed", "flag", "forecast", "mean", "std")),
    *(f"innovation_{name}" for name in ("std", "mean", "variance", "autocorrelation")),
)
_OF_HEAT_RUNS = ("sensor_noise", "sensor_offset", "sensor_offset_std")
_OF_REDUCED_RUNS = ("basis", "frame", "state_covariance", "reduction_std", "reduction_scale", "initial_reduction_std")
_TOGETHER = (  # a run has all of such a group, or none
    ("mesh", "node_position", "sensor_position"),
    ("input", "input_observed", "input_flag"),
    ("output", "output_estimate", "output_lower", "output_upper"),
    ("budget", "advice", "quantity", "source"),
    ("free_run_misfit", "free_run_noise"),
    ("discretisation_pattern", "discretisation_weight"),
    ("discretisation_std", "discretisation_scale"),
)
_ROUNDING = pd.Timedelta(milliseconds=1)
_ATTRIBUTES = ("method", "settings", "seconds", "warnings", "notes")


def save_run(run: xr.Dataset, path: PathLike) -> None:
    """Write a run as NetCDF, with checksums. If writing fails, a file that was already there is left as it was.

    run: a dataset from `assimilate` or `Tracker.run`.
    path: the file to write. Missing folders are created.
    """
    run = run.copy()
    if _has_dates(run, in_utc=False):
        run.coords["date"] = _stored_dates(run)
    for name in run.indexes:
        run[name].encoding["_FillValue"] = None  # CF allows no gaps in a coordinate
    for variable in run.variables.values():
        if variable.ndim and variable.size and variable.dtype.kind in "biufM":
            variable.encoding |= {"fletcher32": True, "contiguous": False}  # which every NetCDF reader checks
    with netcdf.writing(path) as buffer:
        run.to_netcdf(buffer, engine="h5netcdf")


@doing("Reading the run")
def load_run(path: PathLike) -> xr.Dataset:
    """Read a run file into memory. Returns the run, as `assimilate` returned it.

    path: a file from `save_run` or `romassim assimilate --out`.

    A run is an `xarray.Dataset`, which has those of the following variables that apply to its case and its method. The
    first group is over `time`, and over the dimension that a name begins with:

    state_mean, state_std: the reduced coordinates, or the nodes' temperatures in a full-order run. `field` turns them
        into temperatures with their whole band.
    parameter_estimate, parameter_lower, parameter_upper: the estimate and its 95% interval, widened where needed.
    parameter_score, parameter_score_std: the filter's own mean and spread, in standard deviations of the prior.
    sensor_observed, input_observed: the readings.
    sensor_flag, input_flag: 0, or why a reading was set aside: 1 for a spike, 2 if impossible and 3 if stuck. It is −1
        if the reading was skipped, or came before its noise was known.
    sensor_forecast, innovation_std: each sensor's prediction before the analysis, and the expected size of its miss,
        which includes the noise.
    sensor_mean, sensor_std: the same after the analysis, without the noise.
    input_estimate, input_lower, input_upper: the inputs, if one of them is unknown. `input_unknown` says which.
    lump_mean, lump_std, lump_lower, lump_upper: the lumps' temperatures.
    watch_mean, watch_std, watch_lower, watch_upper: the watches. Each has a `watch_kind`, a `watch_unit`, and the
        limits `watch_above` and `watch_below`. A forecast adds `watch_probability`, and over (`end`, `watch`) it adds
        `watch_peak` and `watch_passes`.
    nuisance_mean, nuisance_std: all else that is estimated. In order, that is the maps' coefficients, the sensors'
        offsets, the inputs' errors, the unknown inputs' rates, the draws of positions and gains, what those, a lag or a
        flux add to the readings, and the expected noise of each sensor with a `noise_time`.

    These tell how each cycle went:

    nis, sensors_used: the normalised innovation squared, dᵀS⁻¹d, and the degrees of freedom of its χ² distribution.
    variance_removed: the sum of the state's variances before the analysis, less that after it.
    misfit: the systematic part of the innovations so far.
    miss_before_cause, miss_after_cause: by sensor, from the `fit` command where it warns of a misfit. They are the
        readings less the model, as it was fitted and with the first of the attribute `causes`.
    model_trust, update_size, update_favoured: from `pbdw-kf`, with its two estimates `parameter_alone_…` and
        `parameter_updated_…`, and its last `update_term` over the nodes. The PBDW family also records `pbdw_…`.

    These hold for the whole run, or at its end:

    held_out, sensor_noise, sensor_noise_estimated, sensor_unit: how each sensor was used. The unit is there only if
        some sensor reads a flux.
    sensor_offset, sensor_gain, sensor_position_estimate: the estimates of the errors that the case declares, with
        `sensor_offset_std`, `sensor_gain_std` and `sensor_position_std`.
    innovation_mean, innovation_variance, innovation_autocorrelation: of each sensor's standardised innovations. They
        are 0, 1 and 0 for a right model.
    innovation_covariance: the same between sensors, for up to 500 of them. Its predicted diagonal is 1.
    free_run_misfit, free_run_noise: each sensor's RMS miss when the model runs freely, and what its noise would give.
    output_estimate, output_lower, output_upper: the case's outputs.
    budget, advice: each `source`'s share of the interval of each `quantity`, and what would narrow that most.
    parameter_correlation: between the parameters' errors.

    A heat run also carries what a report needs:

    node_position, sensor_position, mesh: the last is the bytes of an `.npz` archive.
    basis, lump_basis: the modes of a reduced model, at the nodes and in the lumps.
    reduction_std, initial_reduction_std, reduction_scale: the reduced model's error.
    state_covariance, parameter_covariance: the covariance, and its rows for the parameters' scores, at the times
        `frame`. Those are all times in a short run, and up to 512 evenly spaced ones and the last in a long one.
    discretisation_weight, discretisation_pattern: their product is the field's error from the mesh and the step. Where
        only its typical size is known, it is `discretisation_scale` times `discretisation_std`.
    map_covariance: the covariance's rows for the maps' coefficients. The modes of map number k are `map_k_weights`
        times Gaussian bells about `map_k_centres`.

    The run's attributes are:

    method, settings, model_settings, fidelity: what was run.
    seconds: the time spent in the cycles.
    parameter_units: as JSON, the units of the parameters by name.
    warnings, notes: JSON lists of sentences.
    findings: a JSON list with each warning's `code`, `text` and `remedy`. It is added to an earlier release's run.
    left_out: a sentence on errors that the intervals do not cover, or nothing.
    history_delay: the seconds for which a live estimate of a history waits.
    map_widening: the factor by which misfit widens the noise in a map.
    lost, unfinished: 1 if the filter is lost, and 1 if the run was stopped or failed before the end of its log.
    log, experiments, log_likelihood: from `fit`. They are this run's log, each log's own estimate as JSON, and the
        figure by which two cases are compared.
    observation_rank, observability_rank: the ranks of H and of the observability Gramian at the last estimate, for up
        to 100 unknowns.
    """
    with netcdf.reading(path, RUN_FORMAT):
        run = xr.load_dataset(path, engine="h5netcdf", decode_timedelta=False)
        if _has_dates(run, in_utc=True):  # as xarray decodes them; earlier releases stored the log's clock time
            run.coords["date"] = ("time", local_dates(run.attrs["start"], run["time"].values), run["date"].attrs)
        if "warnings" in run.attrs:  # a comparison's scores and a simulation have none
            run.attrs["findings"] = json.dumps(findings_of(run))
        return run


def is_heat(run: xr.Dataset) -> bool:
    return "fidelity" in run.attrs


def findings_of(run: xr.Dataset) -> list[dict[str, str]]:
    """The code, text and remedy of each warning. Earlier releases stored only the sentences."""
    if "findings" in run.attrs:
        return json.loads(run.attrs["findings"])
    return [recognised(sentence).record(is_heat(run)) for sentence in json.loads(run.attrs["warnings"])]


def with_findings(run: xr.Dataset, findings: Iterable[Finding]) -> xr.Dataset:
    """The run with these findings before those that it has."""
    new = reported(findings, is_heat(run))
    return run.assign_attrs({key: json.dumps(new[key] + json.loads(run.attrs.get(key, "[]"))) for key in new})


def local_dates(start: str, seconds: Array) -> pd.DatetimeIndex:
    """The dates so long after `start`, on a clock that keeps its zone offset."""
    return pd.Timestamp(start).tz_localize(None) + pd.to_timedelta(seconds, unit="s")


def _has_dates(run: xr.Dataset, in_utc: bool) -> bool:
    """Whether `date` is what follows from `start` and `time`, either in UTC or on the log's clock."""
    if "start" not in run.attrs or "date" not in run.coords or run["date"].dims != ("time",):
        return False
    if run["time"].dtype.kind != "f" or run["date"].dtype.kind != "M":
        return False
    expected = local_dates(run.attrs["start"], run["time"].values)
    if in_utc:
        expected -= pd.Timestamp(run.attrs["start"]).utcoffset() or pd.Timedelta(0)
    return bool((abs(expected - run["date"].values) < _ROUNDING).all())


def _stored_dates(run: xr.Dataset) -> xr.Variable:
    """The dates as seconds since a stamp with the log's zone offset, from which any CF reader finds the instant."""
    start = pd.Timestamp(run.attrs["start"])
    whole = start.replace(microsecond=0, nanosecond=0)
    stamp = whole.isoformat(sep=" ")
    units = f"seconds since {stamp[:19]} {stamp[19:]}".strip()
    attributes = run["date"].attrs | {"units": units, "calendar": "proleptic_gregorian"}
    return xr.Variable("time", run["time"].values + (start - whole) / pd.Timedelta(seconds=1), attributes)


def check_complete(run: xr.Dataset, path: PathLike) -> None:
    """Refuse a part of a run, such as a selection of its variables that was saved again."""
    fidelity = run.attrs.get("fidelity")
    needed, attributes = list(_OF_EVERY_RUN), list(_ATTRIBUTES)
    if fidelity:
        needed += _OF_HEAT_RUNS
        attributes += ["case"]
    if fidelity == "reduced":
        needed += _OF_REDUCED_RUNS
    needed += [name for group in _TOGETHER if run.variables.keys() & group for name in group]
    lacking = [name for name in needed if name not in run.variables]
    lacking += [key for key in attributes if key not in run.attrs]
    if lacking or not run.sizes.get("time"):
        what = listing(lacking, 5) if lacking else "a series of times"
        raise InputError(f"{path} is only part of a run: it lacks {what}. Use the file that assimilate or fit wrote.")


def pack_mesh(mesh: Mesh) -> Array:
    """A mesh as the bytes of one variable: an .npz archive of its arrays and their structure."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, values in as_arrays(mesh, _MESH_TAGS).items():
            undated = zipfile.ZipInfo(f"{name}.npy")  # without the time of writing, so that runs compare equal
            with archive.open(undated, "w", force_zip64=True) as entry:
                np.save(entry, values)
    return np.frombuffer(buffer.getvalue(), np.uint8)


def mesh_of(run: xr.Dataset) -> Mesh | None:
    if "mesh" not in run:
        return None
    with np.load(io.BytesIO(run["mesh"].values.tobytes())) as arrays:
        return rebuild(structure_of(arrays), arrays, _MESH_TAGS)

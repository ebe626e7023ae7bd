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

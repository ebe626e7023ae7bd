"""Run files: a run's dataset, as NetCDF."""

import io
import json
import zipfile
from typing import Any

import numpy as np
import xarray as xr

from romassim.core.arrays import Array
from romassim.fem.mesh import Cells, Mesh
from romassim.io.files import PathLike
from romassim.io.stored import netcdf
from romassim.io.stored.tags import Tags
from romassim.io.stored.tree import flatten, rebuild

RUN_FORMAT = {"format": "romassim run", "format_version": 1}
_MESH_TAGS = Tags({"Mesh": Mesh, "Cells": Cells})


def save_run(run: xr.Dataset, path: PathLike) -> None:
    """Write a run as NetCDF. If writing fails, a file that was already there is left as it was.

    run: a dataset from `assimilate` or `Tracker.run`.
    path: the file to write. Missing folders are created.
    """
    with netcdf.writing(path) as buffer:
        run.to_netcdf(buffer, engine="h5netcdf")


def load_run(path: PathLike) -> xr.Dataset:
    """Read a run file into memory. Returns the run, as `assimilate` returned it.

    path: a file from `save_run` or `romassim assimilate --out`.
    """
    with netcdf.reading(path, RUN_FORMAT):
        return xr.load_dataset(path, engine="h5netcdf", decode_timedelta=False)


def pack_mesh(mesh: Mesh) -> Array:
    """A mesh as the bytes of one variable: an .npz archive of its arrays and their structure."""
    arrays: dict[str, Any] = {}
    arrays["structure"] = np.frombuffer(json.dumps(flatten(mesh, arrays, _MESH_TAGS)).encode(), np.uint8)
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, values in arrays.items():
            undated = zipfile.ZipInfo(f"{name}.npy")  # without the time of writing, so that runs compare equal
            with archive.open(undated, "w", force_zip64=True) as entry:
                np.save(entry, values)
    return np.frombuffer(buffer.getvalue(), np.uint8)


def mesh_of(run: xr.Dataset) -> Mesh | None:
    if "mesh" not in run:
        return None
    with np.load(io.BytesIO(run["mesh"].values.tobytes())) as arrays:
        return rebuild(json.loads(arrays["structure"].tobytes()), arrays, _MESH_TAGS)

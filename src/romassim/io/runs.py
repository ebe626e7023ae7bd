"""Run files: a run's dataset, as NetCDF."""

import xarray as xr

from romassim.io import netcdf
from romassim.io.files import PathLike

RUN_FORMAT = {"format": "romassim run", "format_version": 1}


def save_run(run: xr.Dataset, path: PathLike) -> None:
    """Write a run, whole or not at all."""
    with netcdf.writing(path) as buffer:
        run.to_netcdf(buffer, engine="h5netcdf")


def load_run(path: PathLike) -> xr.Dataset:
    """Read a run into memory."""
    with netcdf.reading(path, RUN_FORMAT):
        return xr.load_dataset(path, engine="h5netcdf", decode_timedelta=False)

"""Stop a run at a signal, and save it without overwriting other results."""

import json
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import xarray as xr

from romassim.core.errors import InputError
from romassim.io.stored import netcdf
from romassim.io.stored.runs import RUN_FORMAT, save_run


@contextmanager
def stop_requests() -> Iterator[list[int]]:
    """A list that gets the signal's number at Ctrl-C or SIGTERM. A second Ctrl-C exits at once."""
    received: list[int] = []

    def handle(number: int, _: object) -> None:
        if number == signal.SIGINT and number in received:
            raise SystemExit(128 + number)
        received.append(number)

    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    before = {number: signal.signal(number, handle) for number in numbers}
    try:
        yield received
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def save_unfinished(run: xr.Dataset, path: Path, warning: str | None = None) -> Path:
    """Write a run that ended early, and return where: to `path`, unless that holds results which this run lacks."""
    if warning:
        run = run.assign_attrs(warnings=json.dumps([warning, *json.loads(run.attrs["warnings"])]))
    if path.is_file() and not _continues(run, path):
        path = path.with_suffix(f".partial{path.suffix}")
    save_run(run, path)
    return path


def _continues(run: xr.Dataset, path: Path) -> bool:
    """Whether the file is an earlier stage of this run."""
    try:
        with netcdf.reading(path, RUN_FORMAT), xr.open_dataset(path, engine="h5netcdf", decode_timedelta=False) as old:
            start = run.isel(time=slice(old.sizes["time"]))
            same_method = all(old.attrs[name] == run.attrs[name] for name in ("method", "settings"))
            columns = ("time", "sensor_observed", "sensor_forecast")
            return same_method and all(old[name].variable.equals(start[name].variable) for name in columns)
    except InputError:
        return False

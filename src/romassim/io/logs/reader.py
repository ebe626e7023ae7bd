"""`read_log`: one or several finished files."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ValidationError

from romassim.case.log import LogSettings
from romassim.core.errors import InputError, listing, naming, suggestion
from romassim.core.progress import doing
from romassim.io.files import PathLike
from romassim.io.logs.merging import Logs, by_logger, kept_apart, merged, renamed, short_names
from romassim.io.logs.one_file import LogFile, read_file, unmatched_in_all
from romassim.io.logs.time.source_rows import SourceRows
from romassim.io.logs.time.window import Window
from romassim.io.logs.wording import AmbiguousDates


@doing("Reading a log")
def read_log(
    path_or_paths: PathLike | Iterable[PathLike], settings: LogSettings | None = None, **overrides: Any
) -> pd.DataFrame:
    """Read a logger file as it was saved, or merge several. Returns a DataFrame with a row for each time.

    path_or_paths: a text, .xlsx or .mat file, or a list of them. Columns of the same name are the same sensor.
    settings: a case's `[log]` table, `case.log`. Whatever it leaves unset is worked out from the file.
    overrides: `[log]` keys, such as `separator=";"`, in place of those in `settings`.

    The columns are floats, with NaN where a reading is missing and temperatures in °C. The index, named "time", is
    sorted and unique: seconds as written for elapsed time, a `DatetimeIndex` for dates, and with `zero` the seconds
    from there. `attrs["notes"]` tells what was converted, dropped, merged or reordered, and `attrs["files"]` how each
    file was understood. `attrs["units"]` has the unit of each column that the file states to be a temperature ("°C"),
    a heat flux (such as "W/m²") or a raw signal (such as "mV"). A model applies its case's `convert` to such a signal.

    Files in a list are joined on the union of their stamps. Unlike `fit` with `merge`, this refuses files that disagree
    under one heading, and its block means are shared by all the files.

    A file that can be read in two ways raises `InputError`, naming the key that decides.
    """
    given = [path_or_paths] if isinstance(path_or_paths, str | os.PathLike) else list(path_or_paths)
    if not given or not all(isinstance(path, str | os.PathLike) for path in given):
        raise InputError("read_log needs the path of a log file, or a list of such paths.")
    return read_experiment(given, with_overrides(settings, overrides), as_loggers=False)


@doing("Reading a log")
def read_experiment(paths: Iterable[PathLike], settings: LogSettings, as_loggers: bool = True) -> pd.DataFrame:
    """The files of one experiment, as the commands read them.

    Unlike `read_log`, it takes them `as_loggers`: each has its own block means, and two may have different sensors
    under one heading.
    """
    names = [str(Path(path)) for path in paths]
    files = _read_files([*map(Path, names)], settings)
    for error in unmatched_in_all(files).values():
        raise error
    notes: list[str] = []
    frames = _dated_by_zero(names, _named_by_sensor(files), settings, notes)
    if as_loggers and len(frames) > 1 and settings.repeated_stamps is None:
        frames = kept_apart(short_names(names), frames, notes)
    logs = list(zip(names, frames, strict=True))
    whole = merged(logs, settings.repeated_stamps, keep_apart=False)
    with naming(", ".join(names)):
        log = _windowed(whole, whole, settings)
        loggers = by_logger(logs) if settings.has_blocks else []
        if len(loggers) > 1 and as_loggers:
            log = _with_own_blocks(loggers, whole, settings)
        elif len(loggers) > 1 and any(len(frame) < len(whole) for frame in frames):
            notes.append("The files share their blocks' stamps. To keep each one's own, read it alone and merge later.")
    log.attrs["notes"] = list(dict.fromkeys(log.attrs["notes"] + notes))
    return log


def _windowed(log: pd.DataFrame, whole: pd.DataFrame, settings: LogSettings) -> pd.DataFrame:
    """The window of a `log` that is all or part of the `whole` experiment."""
    lasts = {column: each for column, each in log.attrs.get("last_readings", {}).items() if column in log}
    rows = _selected(log, whole, settings)
    if lasts:
        held = _selected(
            pd.DataFrame({name: each.put_into(log[name]) for name, each in lasts.items()}), whole, settings
        )
        rows.attrs["held_rows"] = {name: SourceRows.of(held[name]).delivered_as(rows[name]) for name in lasts}
    return rows


def _selected(log: pd.DataFrame, whole: pd.DataFrame, settings: LogSettings) -> pd.DataFrame:
    attrs, notes, date_order = log.attrs, list(whole.attrs["notes"]), _date_order(whole)
    window, rows = Window(settings, notes), log.copy(deep=False)
    window.begin(whole.index[:1], date_order)
    rows.attrs = {}
    rows = window.select(rows, date_order, final=True)
    rows.attrs = attrs | window.attrs | {"notes": notes}
    rows.attrs.pop("last_readings", None)  # they are on the file's own clock
    return rows


def _with_own_blocks(loggers: list[Logs], whole: pd.DataFrame, settings: LogSettings) -> pd.DataFrame:
    """Each logger's means are stamped at the mean time of its own rows, since another may log at other times."""
    parts = []
    for logs in loggers:
        with naming(name := logs[0][0]):
            parts.append((name, _windowed(merged(logs, settings.repeated_stamps, keep_apart=False), whole, settings)))
    log = merged(parts, settings.repeated_stamps, keep_apart=False)
    log.attrs |= {key: whole.attrs[key] for key in ("files", "numbers", "columns")}
    log.attrs["notes"] = parts[0][1].attrs["notes"]
    return log


def _date_order(log: pd.DataFrame) -> str | None:
    return next(filter(None, (file["date_order"] for file in log.attrs["files"])), None)


def _dated_by_zero(
    names: list[str], frames: list[pd.DataFrame], settings: LogSettings, notes: list[str]
) -> list[pd.DataFrame]:
    """Beside files with dates, an elapsed time counts from the date that is `[log] zero`."""
    dated = [frame for frame in frames if isinstance(frame.index, pd.DatetimeIndex)]
    if not dated or not isinstance(settings.zero, str):
        return frames
    window = Window(settings, [])
    window.begin(dated[0].index[:1], _date_order(dated[0]))
    for name, frame in zip(names, frames, strict=True):
        if not isinstance(frame.index, pd.DatetimeIndex):
            for rows in [frame, *(part for each in frame.attrs["last_readings"].values() for part in each.parts)]:
                elapsed = np.round(rows.index.to_numpy() * 1e6).astype("timedelta64[us]")
                rows.index = (window.zero + pd.TimedeltaIndex(elapsed)).as_unit("us").rename("time")
            notes.append(f"The elapsed time of {Path(name).name} was taken to count from [log] zero.")
    return frames


def _named_by_sensor(files: list[LogFile]) -> list[pd.DataFrame]:
    """A long table with one sensor keeps its header's names, unless other files have other sensors under them."""
    sensors: dict[str, set[str]] = {}
    for file in files:
        for column in file.frame.columns.intersection(list(file.sensor_names)):
            sensors.setdefault(column, set()).add(file.sensor_names[column])
    if not any(file.is_pivoted for file in files) and all(len(names) == 1 for names in sensors.values()):
        return [file.frame for file in files]
    return [renamed(file.frame, file.sensor_names) for file in files]


def with_overrides(settings: LogSettings | None, overrides: dict[str, Any]) -> LogSettings:
    for key in overrides.keys() - LogSettings.model_fields.keys():
        known = LogSettings.model_fields
        raise InputError(f"[log] has no key {key!r}.{suggestion(key, known)} Its keys are {listing(known)}.")
    try:
        return LogSettings(**dict(settings or {}) | overrides)
    except ValidationError as error:
        fault = error.errors()[0]
        cause = fault["msg"].removeprefix("Value error, ")
        key = f" {fault['loc'][0]} = {fault['input']!r}" if fault["loc"] else ""
        raise InputError(f"[log]{key}: {cause}.") from None


def _read_files(paths: list[Path], settings: LogSettings) -> list[LogFile]:
    """Each file on its own. One whose dates are ambiguous takes the order on which the others agree."""
    files, doubts = {}, {}
    for place, path in enumerate(paths):
        try:
            files[place] = read_file(path, settings)
        except AmbiguousDates as error:
            doubts[place] = error
    orders = {_date_order(file.frame) for file in files.values()} - {None}
    for place, doubt in doubts.items():
        if len(orders) != 1:
            raise doubt
        (order,) = orders
        file = files[place] = read_file(paths[place], settings.model_copy(update={"date_order": order}))
        note = f"Dates were read in the order {order!r}, like the other files' ([log] date_order)."
        file.frame.attrs["notes"].append(note)
    return [files[place] for place in sorted(files)]

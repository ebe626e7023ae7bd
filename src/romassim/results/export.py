"""`export`: a run's fields for ParaView, and its series as CSV."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from romassim.core.arrays import Array
from romassim.core.errors import InputError
from romassim.core.progress import doing
from romassim.diagnostics.quality import REASONS, SKIPPED
from romassim.fem.forms.materials import material_numbers
from romassim.io.files import PathLike, check_writable, replacing
from romassim.io.paraview import numbers_path, write_series
from romassim.io.stored.runs import RUN_FORMAT, mesh_of
from romassim.io.tables import write_csv
from romassim.results import fields
from romassim.results.flows import heat_flows
from romassim.results.flux import FluxField
from romassim.results.run_contents import ENDS, case_of, is_network
from romassim.results.run_maps import RunMap, map_names
from romassim.results.run_physics import RunPhysics, has_physics


@doing("Exporting")
def export(
    run: xr.Dataset,
    path: PathLike,
    *,
    times: int | None = 200,
    at: Mapping[str, Sequence[float]] | Sequence[Sequence[float]] = (),
    radius: float = 0.0,
    hottest: bool = False,
    flows: bool = False,
) -> list[Path]:
    """Write the temperature's mean and standard deviation and the flux for ParaView, and CSV tables. Returns the paths.

    run: from `assimilate` or `load_run`.
    path: a name that ends in .xdmf, or in .csv for the tables alone. The other files go beside it. A network
        has no field, so it gets only the tables.
    times: the most times at which fields are written; None for all. The tables have every time.
    at, radius: add a table of virtual sensors, as for `virtual_sensors`.
    hottest: add a table of the hottest spot.
    flows: add a table of the watts through each boundary, as from `heat_flows`.
    """
    if not isinstance(run, xr.Dataset) or run.attrs.get("format") != RUN_FORMAT["format"]:
        raise InputError(f"export needs a run from assimilate or load_run; this {type(run).__name__} is none.")
    if times is not None and times < 1:
        raise InputError(f"times must be at least 1, not {times}.")
    if radius and not len(at):
        raise InputError("A radius is for virtual sensors: say where they are.")
    files, mesh = planned_files(run, Path(path), bool(len(at)), hottest, flows), mesh_of(run)
    if "index" in files and mesh is None:
        raise InputError("This run has no mesh for ParaView. To write its tables alone, give a name that ends in .csv.")
    for file in files.values():
        check_writable(file)

    # Compute the tables first, so that a wrong argument raises before any file is replaced.
    tables = {"sensors": _sensor_table(run)}
    for kind in ("parameter", "input"):
        if f"{kind}s" in files:
            tables[f"{kind}s"] = _table(run, run[kind].values, {end: run[f"{kind}_{end}"].values for end in ENDS})
    for kind, table_name in {"lump": "lumps", "watch": "watches"}.items():
        if table_name in files:
            keys = (key for key in ("mean", "std", "lower", "upper", "probability") if f"{kind}_{key}" in run)
            tables[table_name] = _table(run, run[kind].values, {key: run[f"{kind}_{key}"].values for key in keys})
    if flows:
        tables["flows"] = _band_table(run, heat_flows(run), "boundary")
    if len(at):
        tables["virtual"] = _band_table(run, fields.virtual_sensors(run, at, radius), "sensor")
    if hottest:
        tables["hottest"] = _timed(run, {str(key): values.values for key, values in fields.hottest(run).items()})
    if "index" in files and mesh is not None:
        cycles = np.arange(run.sizes["time"]) if times is None else fields.spread_cycles(run, times)
        materials = {"material": material_numbers(case_of(run), mesh)} if has_physics(run) else {}
        with replacing(files["index"]) as index, replacing(files["numbers"]) as numbers:
            series = run["time"].values[cycles].tolist(), _fields(run, cycles)
            write_series(index, numbers, files["numbers"].name, mesh, *series, materials)
    for name, table in tables.items():
        write_csv(table, files[name])
    return list(files.values())


def planned_files(run: xr.Dataset, path: Path, virtual: bool, hottest: bool, flows: bool) -> dict[str, Path]:
    """What `export` will write, by role."""
    if (suffix := path.suffix.lower()) not in (".xdmf", ".xmf", ".csv"):
        raise InputError(f"An export's name must end in .xdmf, or in .csv for the tables alone, not {path.name!r}.")
    wanted = {"sensors": True, "parameters": run.sizes["parameter"], "virtual": virtual, "hottest": hottest}
    wanted |= {"flows": flows, "inputs": "input_estimate" in run, "lumps": "lump_mean" in run}
    wanted |= {"watches": "watch_mean" in run}
    tables = {name: path.with_name(f"{path.stem}-{name}.csv") for name, wish in wanted.items() if wish}
    return tables if suffix == ".csv" or is_network(run) else {"index": path, "numbers": numbers_path(path), **tables}


def _fields(run: xr.Dataset, cycles: Array) -> Iterator[dict[str, Array]]:
    flux = FluxField(RunPhysics(run, "")) if has_physics(run) else None
    maps = {name: RunMap(run, name) for name in map_names(run)}
    for block in np.array_split(cycles, -(-len(cycles) // 8)):
        named = dict(zip(("mean", "std"), fields.lift(run, block), strict=True))
        named |= {"flux": flux.mean(block)} if flux else {}
        for name, each in maps.items():
            named |= {f"{name}_{key}": values for key, values in each.band(block).items()}
        yield from ({key: values[k] for key, values in named.items()} for k in range(len(block)))


def _band_table(run: xr.Dataset, found: xr.Dataset, dimension: str) -> pd.DataFrame:
    """The columns of each name along that dimension, and then the totals, which are over time alone."""
    bands = {str(key): each.values for key, each in found.items() if dimension in each.dims}
    totals = {str(key): each.values for key, each in found.items() if dimension not in each.dims}
    return _table(run, found[dimension].values, bands).assign(**totals)


def _sensor_table(run: xr.Dataset) -> pd.DataFrame:
    columns = {key: run[f"sensor_{key}"].values for key in ("observed", "forecast", "mean", "std")}
    flags = run["sensor_flag"].values
    columns["flag"] = np.select([flags == flag for flag in (*REASONS, SKIPPED)], [*REASONS.values(), "skipped"], "")
    return _table(run, run["sensor"].values, columns)


def _table(run: xr.Dataset, names: Array, quantities: Mapping[str, Array]) -> pd.DataFrame:
    """A column NAME_QUANTITY for each name and each quantity over (time, name)."""
    return _timed(run, {f"{name}_{key}": v[:, k] for k, name in enumerate(names) for key, v in quantities.items()})


def _timed(run: xr.Dataset, columns: Mapping[str, Array]) -> pd.DataFrame:
    dates = {"date": run["date"].values} if "date" in run.coords else {}
    return pd.DataFrame({**dates, **columns}, pd.Index(run["time"].values, name="time"))

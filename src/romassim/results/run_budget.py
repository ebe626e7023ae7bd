"""Put the final intervals, the outputs and their budget into a run."""

from typing import Any

import numpy as np
import xarray as xr

from romassim.budget.numerical_error import REDUCTION_DOUBT
from romassim.budget.shares import COLUMNS, Budget, left_out
from romassim.budget.sources import Sources
from romassim.core.arrays import Array
from romassim.core.statespace import StateSpace
from romassim.model.heat_system import HeatSystem
from romassim.results.heat_variables import at_unknowns
from romassim.results.lump_bands import lump_names, widened_band
from romassim.results.run_contents import ENDS
from romassim.results.units import Units, with_units
from romassim.results.watched.run_watches import with_watches


def with_budget(run: xr.Dataset, system: StateSpace, budget: Budget) -> xr.Dataset:
    count, variables = len(system.parameters), dict[str, Any]()
    if outputs := budget.names[count:]:
        variables["output"] = np.array(outputs, dtype=str)
        for end, row in zip(ENDS, budget.values, strict=True):
            variables[f"output_{end}"] = ("output", row[count:])
    if budget.shares is not None and budget.names:
        variables["quantity"] = np.array(budget.names, dtype=str)
        variables["source"] = np.array(COLUMNS, dtype=str)
        variables["budget"] = (("quantity", "source"), budget.shares)
        variables["advice"] = ("quantity", np.array(budget.advice, dtype=str))
    return run.assign(variables).assign_attrs(left_out=left_out(system))


def with_field_error(run: xr.Dataset, system: StateSpace, sources: Sources | None, experiment: int = 0) -> xr.Dataset:
    """The run with the error that the mesh and the step leave in the field, and then with the lumps' bands."""
    if not isinstance(system, HeatSystem):
        return run
    # The misfit that they explain need not count twice. A filter keeps it, as its earlier estimates took other turns.
    if sources is not None and sources.fields and sources.tests is not None and run.attrs["method"] == "fit":
        run["misfit"] = ("time", np.minimum(run["misfit"].values, system.misfit_in_kelvin(sources.tests.misfit)))
    measured = sources.fields[experiment] if sources is not None and sources.fields else None
    if "watch_mean" in run and run.attrs["method"] != "forecast":
        run = with_watches(run, system, measured, _doubt(system))
    if names := lump_names(system.data):
        band = lump_band(run, system, len(names), measured)
        run = run.assign({f"lump_{key}": (("time", "lump"), values) for key, values in band.items()})
        run.coords["lump"] = np.array(names, dtype=str)
    return with_units(_with_error(run, system, measured, slice(run.sizes.get("node"))), Units.of(system))


def lump_band(
    run: xr.Dataset, system: HeatSystem, count: int, measured: tuple[Array, Array] | None = None
) -> dict[str, Array]:
    """Of the last `count` unknowns, over (times, lumps)."""
    lumps = slice(-count, None)
    return widened_band(run, _with_error(at_unknowns(run, system, lumps), system, measured, lumps), system.parameters)


def _doubt(system: HeatSystem) -> float:
    return REDUCTION_DOUBT if system.discretisation is None else system.discretisation.doubt


def _with_error(run: xr.Dataset, system: HeatSystem, measured: tuple[Array, Array] | None, nodes: slice) -> xr.Dataset:
    """As it was `measured` for this run, in weights and patterns, or else the typical one."""
    if measured is not None:
        weights, patterns = measured
        return run.assign(
            discretisation_weight=(("time", "pattern"), weights),
            discretisation_pattern=(("pattern", "node"), patterns[:, nodes], {"doubt": _doubt(system)}),
        )
    if system.discretisation is None:
        return run
    return run.assign(
        discretisation_std=("node", system.discretisation.typical_field[nodes]),
        discretisation_scale=("time", system.discretisation_scale(run["state_mean"].values)),
    )

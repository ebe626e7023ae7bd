"""Warnings of values that the data leave open, or that lie beyond what the model was made for."""

import json
from collections.abc import Iterator

import numpy as np
import xarray as xr

from romassim.budget.shares import COLUMNS, Budget
from romassim.core.arrays import Array
from romassim.core.errors import listing
from romassim.core.findings import Finding
from romassim.core.statespace import StateSpace
from romassim.diagnostics.identifiability import undetermined
from romassim.diagnostics.innovations import Z95
from romassim.diagnostics.review import Review
from romassim.fem.forms.table_ranges import CHECKED_TIMES, table_notes
from romassim.model.reduced_system import ReducedSystem
from romassim.reduction.runs.training import TRAINED_Z
from romassim.results.run_contents import ends_of
from romassim.results.run_physics import RunPhysics, has_physics

_MOST_OF_PRIOR = 0.6  # of its standard deviation, in a posterior that counts the misfit
_MISFIT_SHARE = 0.3  # of an interval, from which the misfit is named as what has widened it


def _at_range_end(run: xr.Dataset) -> Array:
    """There a bounded prior flattens out, which is not to be mistaken for a lack of data."""
    return ~(np.abs(run["parameter_score"].values[-1]) <= TRAINED_Z)


def undetermined_parameters(run: xr.Dataset, system: StateSpace, z_covariance: Array, review: Review) -> list[Finding]:
    known = _at_range_end(run)
    as_if_known = np.where(known | known[:, None], 1e-12 * np.eye(len(known)), z_covariance)
    return undetermined(system.parameters, as_if_known, review.free_run.combinations if review.free_run else None)


def confounded_with_history(run: xr.Dataset, parameters: tuple[str, ...]) -> Iterator[Finding]:
    if parameters:
        caveat = "" if run.attrs["method"] == "fit" else " The history's band is too narrow for that: use fit."
        yield Finding(
            "confounded_with_history",
            f"The history of {listing(run['input'].values[run['input_unknown'].values])} and {listing(parameters)} "
            "cannot be told apart: another history would give the same readings with another value. The interval is "
            f"the prior's. Fix the parameter, or add a sensor at another depth.{caveat}",
        )


def widened_to_prior(run: xr.Dataset, system: StateSpace, z_covariance: Array, budget: Budget) -> Iterator[Finding]:
    """`undetermined` speaks of those whose spread is the prior's even without the misfit, as in `z_covariance`."""
    _, lower, upper = ends_of(run)[:, -1]
    z_scores, margin = run["parameter_score"].values[-1], _MOST_OF_PRIOR * Z95
    low, high = (system.parameters.values(z_scores + side * margin) for side in (-1, 1))
    wide = ((lower <= low) & (upper >= high)) | (run["parameter_score_std"].values[-1] > _MOST_OF_PRIOR)
    wide &= (z_covariance.diagonal() < 0.5**2) & ~_at_range_end(run)
    if budget.shares is None:
        wide &= run["misfit"].values[-1] > 0
    else:
        wide &= budget.shares[: len(wide), COLUMNS.index("misfit")] >= _MISFIT_SHARE
    if wide.any():
        names = listing(run["parameter"].values[wide])
        text = (
            f"The misfit has widened the interval of {names} to its prior's width, or most of it, so the data "
            "hardly determine it."
        )
        yield Finding("widened_to_prior", text)


def undefined_outputs(run: xr.Dataset) -> Iterator[Finding]:
    if "output" in run.coords and (undefined := ~np.isfinite(ends_of(run, "output")[1:].sum(axis=0))).any():
        names = listing(run["output"].values[undefined])
        text = f"The output {names} is NaN or infinite somewhere in the parameters' intervals."
        yield Finding("undefined_output", text)


def untrained_parameters(run: xr.Dataset, system: StateSpace) -> Iterator[Finding]:
    if isinstance(system, ReducedSystem) and len(outside := np.flatnonzero(_at_range_end(run))):
        low, high = system.parameters.values(np.outer([-TRAINED_Z, TRAINED_Z], np.ones(len(system.parameters))))
        cases = "; that ".join(
            f"of {system.parameters.names[k]!r}, {run['parameter_estimate'].values[-1, k]:.4g}, has left or reached "
            f"the end of the trained range {low[k]:.4g} to {high[k]:.4g}"
            for k in outside
        )
        yield Finding("untrained_parameter", f"The estimate {cases}. Widen the prior and build again.")


def untrained_inputs(run: xr.Dataset, system: StateSpace) -> Iterator[Finding]:
    """Inputs and times beyond training matter only to interpolated, changing or nonlinear terms."""
    if not isinstance(system, ReducedSystem):
        return
    model, cases = system.model, []
    interpolated = {name for term in model.terms if term.points is not None for name in term.coefficient.names}
    sensitive = {name for term in model.of("mass", "stiffness") for name in term.coefficient.names} | interpolated
    if "t" in interpolated and (last := run["time"].values[-1]) > model.stepping.end * (1 + 1e-9):
        yield Finding(
            "untrained_time",
            f"The log runs to {last:g} s, but a value that varies in both space and time was trained only to "
            f"{model.stepping.end:g} s. Unless it repeats, raise [time] end and build again.",
        )
    for name, signal in system.data.inputs.items():
        values = run["input_estimate" if signal.unknown else "input_observed"].where(run["input_flag"] == 0)
        low, high = float(values.sel(input=name).min()), float(values.sel(input=name).max())
        margin = 0.1 * (signal.high - signal.low)
        if (name in sensitive or model.nonlinear or system.data.archive) and (
            low < signal.low - margin or high > signal.high + margin
        ):
            trained = f"{signal.low:.4g} to {signal.high:.4g}"
            cases.append(f"{name!r} went from {low:.4g} to {high:.4g}, outside the trained range {trained}")
    if cases:
        remedy = "Add runs that reach as far" if system.data.archive else "Give it that range in [inputs]"
        text = f"The input {'; and '.join(cases)}. {remedy} and build again."
        yield Finding("untrained_input", text)


def beyond_tables(run: xr.Dataset) -> list[Finding]:
    if not has_physics(run) or not json.loads(run.attrs["case"]).get("tables"):
        return []
    physics, readings = RunPhysics(run, ""), run["sensor_mean"].values
    # The first rows of a filter are mostly its prior.
    cycles = np.linspace(len(readings) // 20, len(readings) - 1, CHECKED_TIMES).round().astype(int)
    cycles = np.union1d(cycles, np.maximum([readings.argmin(axis=0)[:20], readings.argmax(axis=0)[:20]], cycles[0]))
    scope = physics.scope(physics.z_scores[cycles], cycles)
    return table_notes(physics.case, physics.mesh, scope, physics.fields(physics.states[cycles]))

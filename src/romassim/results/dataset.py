"""A run as one dataset: its columns, its diagnostics and its warnings."""

import json
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from romassim.budget.shares import Budget
from romassim.budget.window_checks import WINDOW_CODES
from romassim.core.arrays import Array
from romassim.core.findings import recognised
from romassim.core.statespace import StateSpace
from romassim.core.version import __version__
from romassim.diagnostics.review import Review
from romassim.io.stored.runs import RUN_FORMAT, local_dates, with_findings
from romassim.model.heat_system import HeatSystem
from romassim.results.columns import Columns, RunTotals, over_time
from romassim.results.heat_variables import with_heat_model
from romassim.results.histories import Histories, with_histories
from romassim.results.run_budget import with_budget
from romassim.results.run_contents import innovations
from romassim.results.units import Units, with_units
from romassim.results.warnings import run_warnings
from romassim.results.watched.run_watches import with_limits

_MOST_SENSORS = 500  # with more, a run leaves out the innovations' covariance, which is (sensors, sensors)


def run_dataset(
    system: StateSpace,
    columns: Columns,
    frames: dict[int, Array],
    totals: RunTotals,
    origin: str | None,
    attributes: dict[str, Any],
    review: Review,
    budget: Budget,
    histories: Histories | None = None,
    correction: Array | None = None,
) -> xr.Dataset:
    """`frames` holds state covariances by row, and `origin` is the date at time 0.

    docs/reference/formats.md lists the rest.
    """
    assert totals.tests is not None and totals.z_covariance is not None
    variables = {name: over_time(name, column) for name, column in columns.items() if name != "time"}
    variables |= _frame_variables(system, frames) | _final_variables(system, totals, review)
    run = xr.Dataset(variables, _coordinates(system, columns["time"], frames, origin))
    if origin is not None:
        run.attrs["start"] = origin
    if run.sizes["sensor"] <= _MOST_SENSORS:
        run["innovation_covariance"] = (("sensor", "other_sensor"), _innovation_covariance(run))

    run.attrs |= {**RUN_FORMAT, "romassim_version": __version__, **attributes}
    (tests, z_covariance), check = review.before_misfit or (totals.tests, totals.z_covariance), review.free_run
    if histories is not None and histories.delay and check is not None and not check.is_poor.any():
        tests = replace(tests, excess=np.ones(1))  # a history's jump surprises a filter, though the noise is right
    if isinstance(system, HeatSystem):
        run = with_heat_model(run, system, totals.tests)
        if system.data.watches:
            run = with_limits(run, system.data.watches)
        if histories is not None:
            run = with_histories(run, system, histories, float(np.sqrt(tests.excess[0])))
    if correction is not None and "basis" in run:  # see `Method.correction`
        run["update_term"] = ("node", correction[: system.state_size] @ run["basis"].values)
    run = with_budget(run, system, budget)
    # A saved tracker keeps its warnings on the log among its notes. Of each kind, the latest counts.
    remarks = [recognised(note) for note in json.loads(run.attrs["notes"])]
    on_log = {each.code: each for each in remarks if each.code in WINDOW_CODES}
    review = replace(review, causes=(*on_log.values(), *review.causes))
    found = run_warnings(run, system, tests, z_covariance, review, budget)
    notes = [*(each for each in remarks if each.code not in on_log), *review.notes]
    run = with_findings(run, found).assign_attrs(notes=json.dumps(notes), lost=int(bool(check and check.lost)))
    return with_units(run, Units.of(system))


def _coordinates(system: StateSpace, times: Array, frames: dict[int, Array], origin: str | None) -> dict[str, Any]:
    coordinates: dict[str, Any] = {
        "time": ("time", times, {"long_name": "time from the prior's"}),
        "parameter": np.array(system.parameters.names, dtype=str),
        "sensor": np.array(system.sensor_names, dtype=str),
    }
    if system.input_names:
        coordinates["input"] = np.array(system.input_names, dtype=str)
    if origin is not None:
        coordinates["date"] = ("time", local_dates(origin, times))
    if frames:
        coordinates["frame"] = times[sorted(frames)]
    return coordinates


def _frame_variables(system: StateSpace, frames: dict[int, Array]) -> dict[str, Any]:
    """The covariances, as the rows of the state, of the parameters and of the maps."""
    if not frames:
        return {}
    size, middle, end = system.state_size, system.parameter_slice.stop, system.shared_slice.stop
    kept = np.zeros((len(frames), end, end))
    for covariance, row in zip(kept, sorted(frames), strict=True):
        known = len(frames[row])  # the frames of an earlier release lack the parameters
        covariance[:known, :known] = frames[row]
    variables = {"state_covariance": (("frame", "state", "other_state"), kept[:, :size, :size].copy())}
    if middle > size:
        rows = kept[:, size:middle, :middle].copy()
        variables["parameter_covariance"] = (("frame", "parameter", "state_or_parameter"), rows)
    if end > middle:
        rows = kept[:, middle:].copy()
        variables["map_covariance"] = (("frame", "coefficient", "state_parameter_or_coefficient"), rows)
    return variables


def _final_variables(system: StateSpace, totals: RunTotals, review: Review) -> dict[str, Any]:
    """What holds for the run as a whole."""
    assert totals.z_covariance is not None
    std = np.sqrt(np.maximum(totals.z_covariance.diagonal(), np.finfo(float).tiny))
    variables: dict[str, Any] = {
        "held_out": ("sensor", system.held_out),
        "parameter_correlation": (("parameter", "other_parameter"), totals.z_covariance / std / std[:, None]),
        **{name: ("sensor", values) for name, values in totals.monitor.statistics().items()},
    }
    if system.parameters.z_drift.any():
        variables["parameter_drifts"] = ("parameter", system.parameters.z_drift > 0)
    if (check := review.free_run) is not None:
        variables |= {"free_run_misfit": ("sensor", check.misfit), "free_run_noise": ("sensor", check.noise)}
    return variables


def _innovation_covariance(run: xr.Dataset) -> Array:
    """Of the standardised innovations. Its diagonal is 1 if they are as large as predicted."""
    standardised = innovations(run, standardised=True)
    used = ~np.isnan(standardised)
    standardised[~used] = 0
    pairs = used.T.astype(float) @ used
    return standardised.T @ standardised / np.where(pairs > 0, pairs, np.nan)

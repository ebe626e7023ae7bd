"""`forecast`: what a plan of inputs will do, as a run."""

import json
import time

import numpy as np
import pandas as pd
import xarray as xr

from romassim.budget.shares import Budget
from romassim.budget.widening import margins_between
from romassim.core.progress import doing
from romassim.diagnostics.innovations import InnovationTests
from romassim.diagnostics.review import Review
from romassim.fitting.result import Fit
from romassim.forecasting.beyond_training import Extrapolation
from romassim.forecasting.futures import futures
from romassim.forecasting.outset import Outset
from romassim.forecasting.passing import watch_variables
from romassim.forecasting.plan_table import Plan
from romassim.forecasting.schedule import Schedule
from romassim.online.recorder import Recorder
from romassim.online.tracker import Tracker
from romassim.parallel.workers import one_thread
from romassim.results.columns import Columns, joined
from romassim.results.dataset import run_dataset
from romassim.results.run_budget import with_field_error
from romassim.results.run_contents import ENDS


@doing("Forecasting")
def forecast(source: Tracker | Fit, plan: pd.DataFrame, *, seed: int | None = 0) -> xr.Dataset:
    """Run the model on from its last estimate, under planned inputs. Returns a run, with a row for every step.

    source: a `Tracker`, which stays as it is; or a `Fit`, which goes on from the end of its last log.
    plan: a DataFrame with a column for each input. Its index holds the times to come, on the readings' own clock: in
        seconds from their start, or as dates. A column NAME_std gives an input's uncertainty.
    seed: a number, for the draws of the possible futures.

    `summary(run)["watch"]` has each watch's `peak`, the `probability` of passing its limit, and when it `passes`.
    For a limit `below`, the peak is the lowest value. The run's `watch_probability` gives the probability over time.

    The bands come from 256 futures; from 128 for a nonlinear model, and from 48 at full order. A plan warns if it
    leaves an input's trained range. So does one that runs past the trained `end`, unless the model then misses the mesh
    by under 1% of the field's range. That miss is added to the bands.
    """
    began = time.perf_counter()
    with one_thread():
        outset = Outset.of(source)
        planned = Plan.of(plan, outset.system.offers.channels, outset.time, outset.origin)
        schedule = Schedule.of(outset, planned)
        run = _run(schedule, Extrapolation.of(schedule), seed)
    return run.assign_attrs(notes=json.dumps(planned.notes), seconds=time.perf_counter() - began)


def _run(schedule: Schedule, extrapolation: Extrapolation, seed: int | None) -> xr.Dataset:
    outset, system, rows = schedule.outset, schedule.outset.system, slice(schedule.first_row, None)
    read, watched = _as_read(schedule, rows), []
    misfit = (outset.last["misfit"] / system.misfit_in_kelvin(np.ones(1))).item()
    tests = InnovationTests.none(len(system.sensor_names), len(system.parameters), misfit)
    recorder = Recorder(system, (), True, tests)
    recorder.with_watches = False
    recorder.totals.shift = np.zeros(len(system.parameters))  # the members' spread holds it already
    for number, some in enumerate(futures(schedule, extrapolation, seed)):
        watched.append(some.watches)
        if number >= schedule.first_row:
            recorder.add_members(read, some.vectors)

    columns, constant = joined(recorder.history or []), system.parameters.z_drift == 0
    for end in ENDS:
        columns[f"parameter_{end}"][:, constant] = outset.last[f"parameter_{end}"][0, constant]
    z_scores, lower, upper = (columns[f"parameter_{key}"][-1] for key in ("score", "lower", "upper"))
    covariance, margin = recorder.totals.z_covariance, margins_between(system.parameters, z_scores, lower, upper)
    assert covariance is not None
    budget = Budget.of(system, z_scores, covariance, margin, tests, recorder.totals.shift)
    review = Review(warnings=(*schedule.warnings, *extrapolation.warnings, *outset.warnings))
    attributes = {"method": "forecast", "settings": json.dumps({"from": outset.time}), "notes": "[]"}
    frames = recorder.final_frames(len(read["time"]))
    run = run_dataset(system, columns, frames, recorder.totals, outset.origin, attributes, review, budget)
    if system.data.watches:
        found = xr.Dataset(watch_variables(system.data.watches, schedule.times, np.concatenate(watched)))
        run = run.assign(found.isel(time=rows).variables).assign_coords(end=list(ENDS))
    if extrapolation.of_field.any():
        measured = extrapolation.of_field[rows] / np.sqrt(np.mean(run["reduction_std"].values ** 2) + 1e-300)
        run["reduction_scale"] = ("time", np.maximum(run["reduction_scale"].values, measured))
    return with_field_error(run, system, None)


def _as_read(schedule: Schedule, rows: slice) -> Columns:
    """As a log without readings would have it."""
    system, times = schedule.outset.system, schedule.times[rows]
    belief, shape = schedule.outset.belief, (len(times), len(system.sensor_names))
    errors = belief.realise(np.zeros((1, belief.rank)))[:, system.blocks.input_errors] * ~schedule.is_planned
    inputs = schedule.values[rows] + errors
    return {
        "time": times,
        "sensor_observed": np.full(shape, np.nan),
        "sensor_flag": np.zeros(shape, np.int8),
        "input_observed": inputs,
        "input_flag": np.zeros(inputs.shape, np.int8),
    }

"""Finish a filter's run: join what was recorded, let a smoother revise it, and check the result."""

import json
import time
from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np
import xarray as xr

from romassim.budget.reduction_check import ReductionCheck
from romassim.budget.shares import Budget
from romassim.budget.sources import Sources
from romassim.core.arrays import Array
from romassim.core.beliefs import Belief
from romassim.core.errors import ForecastError
from romassim.core.progress import doing
from romassim.core.statespace import Interval, StateSpace
from romassim.diagnostics.identifiability import observability_ranks
from romassim.diagnostics.innovations import InnovationTests, half_width
from romassim.diagnostics.moments import BatchMoments, batch_moments, series_moments
from romassim.diagnostics.review import Review
from romassim.methods.blocks import MomentSeries
from romassim.online.loop import Loop
from romassim.online.recorder import DENSE_SIZE, Recorder, block_rows, recorded
from romassim.online.rivals import favours_update
from romassim.online.self_check import self_check
from romassim.results.columns import Columns, RunTotals, estimates, joined
from romassim.results.dataset import run_dataset
from romassim.results.histories import Histories
from romassim.results.run_budget import with_field_error

Hindsight = Sequence[tuple[float, Belief]]


@doing("Gathering the results")
def assemble_run(
    loop: Loop,
    recorder: Recorder,
    columns: Columns,
    origin: str | None,
    seconds: float,
    notes: list[str],
    reduction_check: ReductionCheck,
) -> xr.Dataset:
    assert loop.state is not None
    system, began = loop.system, time.perf_counter()
    hindsight = loop.method.hindsight(loop.state.method_state, system)
    refitted = loop.method.refits and len(columns["time"]) == loop.state.cycles
    if refitted:
        revised = dict(hindsight)
        beliefs = [(revised[time],) * 2 for time in columns["time"].tolist()]
        recorder = recorded(system, columns, beliefs, recorded(system, columns, beliefs).totals.tests)
        columns = columns | joined(recorder.history or [])
    totals, frames = recorder.totals, recorder.final_frames(len(columns["time"]))
    if not refitted:
        totals = _apply_hindsight(recorder, hindsight, columns, frames)
    seconds += time.perf_counter() - began  # a smoother may do most of its work here

    method: Any = loop.method  # a dataclass
    attributes = {
        "method": method.name,
        "settings": json.dumps({each.name: getattr(method, each.name) for each in fields(method)}, default=_describe),
        "seconds": seconds,
        "notes": json.dumps(notes),
        **_ranks(loop, columns),
    }
    assert totals.tests is not None
    review, sources = self_check(loop, columns, totals.tests, reduction_check)
    budget = _budget(system, columns, totals, sources, review)
    if sources is not None and (sources.fields or sources.shifts.any() or review.z_covariance is not None):
        # The earlier rows stay as a live estimate had them.
        columns["parameter_lower"][-1], columns["parameter_upper"][-1] = budget.values[1:, : len(system.parameters)]
        if "update_favoured" in columns:
            favoured = "parameter_updated" if favours_update(columns) else "parameter_alone"
            for end in ("lower", "upper"):
                columns[f"{favoured}_{end}"][-1] = columns[f"parameter_{end}"][-1]
    histories = _histories(loop, columns, sources)
    columns = {name: column for name, column in columns.items() if name != "history_released"}
    correction = loop.method.correction(loop.state.method_state)
    run = run_dataset(system, columns, frames, totals, origin, attributes, review, budget, histories, correction)
    return with_field_error(run, system, sources)


def _histories(loop: Loop, columns: Columns, sources: Sources | None) -> Histories | None:
    """Each value as it was when it became final, and the last ones as they are now."""
    if loop.state is None or (track := loop.state.histories) is None:
        return None
    known = np.vstack([columns["history_released"], np.column_stack([track.times, *track.recent()])])
    known = known[~np.isnan(known[:, 0])]
    means, std = np.hsplit(np.column_stack([np.interp(columns["time"], known[:, 0], each) for each in known.T[1:]]), 2)
    stand_ins = [channel.stand_in for channel in loop.channels.inputs if channel.stand_in is not None]
    shift = sources.history_shifts[0] if sources and sources.history_shifts else 0.0
    return Histories(means + stand_ins, std, shift, track.delay if track.delay < np.inf else 0.0)


def _budget(system: StateSpace, columns: Columns, totals: RunTotals, sources: Sources | None, review: Review) -> Budget:
    assert totals.tests is not None and totals.z_covariance is not None
    tests, covariance, std = totals.tests, totals.z_covariance, columns["parameter_score_std"][-1]
    if review.z_covariance is not None:
        tests = InnovationTests.none(len(system.sensor_names), len(std))
        covariance, std = review.z_covariance, np.sqrt(review.z_covariance.diagonal())
    margin = half_width(std[None], tests).repeat(2, axis=0) if review.margin is None else review.margin
    z_scores, known = columns["parameter_score"][-1], sources or totals.shift
    return Budget.of(system, z_scores, covariance, margin, tests, known, counts_misfit=review.margin is not None)


def _apply_hindsight(recorder: Recorder, hindsight: Hindsight, columns: Columns, frames: dict[int, Any]) -> RunTotals:
    """Write a smoother's hindsight over the filter's analyses. Returns the totals with its final covariance."""
    system, totals = recorder.system, recorder.totals
    assert totals.tests is not None
    tests, z_covariance = totals.tests, totals.z_covariance
    for rows, summary in _in_batches(system, hindsight, columns["time"]):
        for name, values in estimates(system, summary, tests, totals.shift).items():
            columns[name][rows] = values
        for index, cycle in enumerate(rows.tolist()):
            if cycle in frames:
                frames[cycle] = summary.covariance(recorder.frame_part, np.array([index]))[0]
            if cycle == len(columns["time"]) - 1:
                z_covariance = summary.covariance(system.parameter_slice, np.array([index]))[0]
    return replace(totals, z_covariance=z_covariance)


def _in_batches(system: StateSpace, hindsight: Hindsight, times: Array) -> Iterator[tuple[Array, BatchMoments]]:
    """The beliefs at those of the run's `times` that have one, with their rows in the run."""
    if isinstance(hindsight, MomentSeries) and np.array_equal(hindsight.times[-len(times) :], times):
        series, size = hindsight[-len(times) :], block_rows(system)
        for first in range(0, len(times), size):
            part = series[first : first + size]
            yield first + np.arange(len(part)), series_moments(system, part)
    elif hindsight:
        cycles = {time: cycle for cycle, time in enumerate(times.tolist())}
        revised = [pair for pair in dict(hindsight).items() if pair[0] in cycles]
        for first in range(0, len(revised), 64):
            some, beliefs = zip(*revised[first : first + 64], strict=True)
            yield np.array([cycles[time] for time in some]), batch_moments(system, beliefs, some)


def _ranks(loop: Loop, columns: Columns) -> dict[str, int]:
    """The ranks of H and of the observability Gramian, linearised at the last estimate over the last step."""
    system, state, times = loop.system, loop.state, columns["time"]
    if state is None or system.size > DENSE_SIZE // 5 or len(times) < 2:
        return {}
    ramp = None if state.inputs is None else state.inputs.constant_ramp()
    try:
        mean = loop.method.belief(state.method_state).mean
        return observability_ranks(system, mean, Interval(float(times[-2]), float(times[-1]), ramp))
    except ForecastError:
        return {}


def _describe(value: Any) -> str:
    return f"array of shape {value.shape}" if isinstance(value, np.ndarray) else type(value).__name__

"""Build a case for the logs that it is to explain, and enrich its basis where a result shows that it must be."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd

from romassim.budget.reduction_check import Miss, ReductionCheck
from romassim.case.schema import Case
from romassim.core.arrays import Array
from romassim.core.errors import InputError
from romassim.core.observations import Observations
from romassim.core.progress import Progress
from romassim.fem.terms import FIRST_STEPS
from romassim.io.logs.time.clock import Clock
from romassim.model.gaps import check_gaps, check_start
from romassim.model.log_columns import channels_of, check_from_zero, table_of
from romassim.model.logged_signals import sparing
from romassim.model.model import Model
from romassim.model.problem import Problem
from romassim.offline.build import Draft, draft_of, sensors_of
from romassim.offline.deferred import DeferredModel
from romassim.offline.snapshots.run_problem import problem_of
from romassim.offline.sources import source_for
from romassim.offline.sources.projected import Enriched
from romassim.offline.sources.stand_in import Resolvents
from romassim.parallel.workers import one_thread
from romassim.reduction.bases.pod import new_directions, norms
from romassim.reduction.runs.timetable import LoggedSignals
from romassim.sensors.quantities import TEMPERATURE

Log: TypeAlias = pd.DataFrame | Observations

# A case without a step is trained on inputs that vary about as fast as a log of so many rows can show.
_ROWS_PER_STEP, _MOST_FIRST_STEPS = 4, 400
_RESOLVENTS_FROM = 150  # unknowns. A log's span takes many steps, and no sensor's place depends on this basis
_ENRICHMENTS = 3
_ADDED_MODES = 20  # at most, by one enrichment
_LEFT_OF_ERROR = 0.01  # an enrichment takes the error's shapes down to this share of its size


def build_for_logs(
    case: Case, logs: Sequence[Log], jobs: int | None, progress: Progress, for_fit: bool = False
) -> Iterator[tuple[Model, ReductionCheck]]:
    """Models for the caller to estimate with, each with the check that it must make of its estimate.

    The first is trained at the logs' own times and inputs. If its check finds that the basis lacks something that
    matters, one with a larger basis follows. So the last result is the one to keep.
    With `for_fit`, each is a `DeferredModel`.
    """
    began = time.perf_counter()
    with one_thread():
        problem, signals = _problem_for(case, logs, jobs, progress)
        if source_for(problem).takes_uneven_steps:
            problem = problem.for_logs(signals)
        draft = draft_of(problem, 0, jobs, None, progress)
    for remaining in range(_ENRICHMENTS, -1, -1):
        with one_thread():
            model = draft.finished(began, for_fit)
        check = ReductionCheck(model, built_for_logs=True)
        seconds = model.data.report["seconds"]
        yield DeferredModel(model, partial(_finished, draft, seconds)) if for_fit else model, check
        # A size that the case asks for is kept, and the check has counted its error.
        may_grow = remaining and draft.source.can_enrich and draft.models.basis.asked is None
        if not may_grow or not check.latest.misses:
            return
        with one_thread():
            draft = _enriched(draft, check.latest.misses)
        if draft.choice.modes == model.modes:
            return


def _finished(draft: Draft, seconds: float) -> Model:
    """After the `seconds` that were spent on it before."""
    with one_thread():
        return draft.finished(time.perf_counter() - seconds)


def build_at_even_steps(case: Case, logs: Sequence[Log], jobs: int | None, progress: Progress) -> Model:
    """For the logs' span and ranges, but not their times. Checkpoints of earlier releases belong to this model."""
    began = time.perf_counter()
    with one_thread():
        return draft_of(_problem_for(case, logs, jobs, progress)[0], 0, jobs, None, progress).finished(began)


def check_log_times(case: Case, times: Array) -> None:
    """Refuse what the case's model could not step through. One without a step can cross any gap."""
    if case.time is not None:
        check_gaps(times, case.time.step, case.time.end)
        check_start(times, case.time.step or case.time.end / FIRST_STEPS, case.time.end)


def _problem_for(
    case: Case, logs: Sequence[Log], jobs: int | None, progress: Progress
) -> tuple[Problem, tuple[LoggedSignals, ...]]:
    """The problem over the longest log's span, with ranges that hold the logs' inputs; and the logs' signals."""
    stated = problem_of(case, progress) if case.snapshots else Problem.with_first_step(case)
    tables = [_table(stated, log) for log in logs]
    for log, table in zip(logs, tables, strict=True):
        check_from_zero(log, table.times)
        check_log_times(case, table.times)
    if case.snapshots is not None:  # the runs are as they are
        return stated, ()
    measured = [channel.name for channel in channels_of(stated)[1]]
    inputs = np.vstack([table.values[:, table.values.shape[1] - len(measured) :] for table in tables])
    ranges = {name: _range(stated, name, values) for name, values in zip(measured, inputs.T, strict=True)}

    changes: dict[str, object] = {"inputs": {name: {"range": ends} for name, ends in ranges.items()}}
    longest = max(float(table.times[-1]) for table in tables)
    if case.time is not None and longest > 0:
        changes["time"] = {"end": longest}
    steps = int(np.clip(max(map(len, tables)) // _ROWS_PER_STEP, FIRST_STEPS, _MOST_FIRST_STEPS))
    problem = Problem.of(case.updated(**changes), stated.mesh, steps if case.inputs else FIRST_STEPS)
    if case.placement and case.placement.count:
        # The sensors were mounted where the case as it stands puts them.
        problem = replace(problem, sensors=sensors_of(Problem.of(case, stated.mesh), jobs, progress), placement=None)
    if Resolvents.suits(problem, _RESOLVENTS_FROM):
        problem = replace(problem, reduction=problem.reduction.model_copy(update={"method": "resolvent"}))
    held = frozenset(name for name, each in problem.inputs.items() if each.held)
    return problem, tuple(_signals(table, ranges, held) for table in tables)


def _table(problem: Problem, log: Log) -> Observations:
    """The sensors' columns, and then the measured inputs'. One that is missing is reported now, not after the build."""
    sensors, inputs = channels_of(problem)
    unconvertible = sparing(sensors)  # only the run knows which of their readings it leaves out
    if isinstance(log, Observations) and len(log):
        return table_of(sensors, inputs, log, Clock(), unconvertible)
    if not isinstance(log, pd.DataFrame) or log.empty:
        raise InputError("The log must be a DataFrame from read_log, or Observations, with at least one row.")
    if "time" in log.columns and isinstance(log.index, pd.RangeIndex):
        log = log.set_index("time")
    return table_of(sensors, inputs, log, Clock(), unconvertible)


def _signals(table: Observations, ranges: dict[str, list[float]], held: frozenset[str]) -> LoggedSignals:
    """With straight lines across gaps, and with the inputs' spikes cut off at their ranges."""
    frame, first = pd.DataFrame(table.values, table.times, copy=True), table.values.shape[1] - len(ranges)
    standing = [place for place, name in enumerate(ranges, first) if name in held]
    frame[standing] = frame[standing].ffill()
    columns = frame.interpolate("index", limit_direction="both").fillna(0).to_numpy()
    readings, inputs = np.hsplit(columns, [first])
    clipped = {name: values.clip(*ranges[name]) for name, values in zip(ranges, inputs.T, strict=True)}
    return LoggedSignals(table.times, readings, clipped, held)


def _enriched(draft: Draft, misses: Sequence[Miss]) -> Draft:
    """With the shapes of the missed fields as further modes. Where those are not known, it keeps more of its own."""
    models, kept = draft.models, draft.choice.modes
    fields = [miss.field.condensed() for miss in misses if miss.field is not None]
    if not fields:
        return replace(draft, choice=replace(draft.choice, modes=min(kept + _ADDED_MODES, len(models))))
    errors, energy = np.vstack(fields), models.problem.products.energy
    errors[:, models.problem.model.fixed] = 0
    floor = _LEFT_OF_ERROR * float(np.linalg.norm(norms(errors, energy)))
    added = new_directions(errors, models.basis.modes[:kept], energy, floor, _ADDED_MODES)
    source = Enriched(draft.source, models.basis, kept, added)
    return replace(draft, source=source, models=source.train(), choice=replace(draft.choice, modes=kept + len(added)))


def _range(problem: Problem, name: str, values: Array) -> list[float]:
    """The input's values, with the range that the case states. A lone spike does not count."""
    assert problem.case is not None
    guess, values = problem.inputs[name], values[~np.isnan(values)]
    if guess.temperature:
        values = values[(values >= TEMPERATURE.lowest) & (values <= TEMPERATURE.highest)]
        if len(values) > 2 and not guess.held:
            values = np.median([values[:-2], values[1:-1], values[2:]], axis=0)
    ends = [*values, *(problem.case.inputs[name].range or ())]
    if not ends or min(ends) == max(ends):
        ends += [guess.low, guess.high]
    return [float(min(ends)), float(max(ends))]

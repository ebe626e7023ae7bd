"""Build a case for the logs that it is to explain."""

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from romassim.case.schema import Case
from romassim.core.arrays import Array
from romassim.core.errors import InputError
from romassim.core.observations import Observations
from romassim.core.progress import Progress
from romassim.fem.terms import FIRST_STEPS
from romassim.io.logs.time.clock import Clock
from romassim.model.columns import channels_of, values_of
from romassim.model.model import Model
from romassim.model.problem import Problem
from romassim.offline.build import build_problem, sensors_of
from romassim.offline.resolvent import uses_resolvents
from romassim.parallel.workers import one_thread
from romassim.sensors.quantities import TEMPERATURE

# A case without a step is trained on inputs that vary about as fast as a log of so many rows can show.
_ROWS_PER_STEP, _MOST_FIRST_STEPS = 4, 400
_RESOLVENTS_FROM = 150  # unknowns. A log's span takes many steps, and no sensor's place depends on this basis


def build_for_logs(
    case: Case, logs: Sequence[pd.DataFrame | Observations], jobs: int | None, progress: Progress
) -> Model:
    """The model is trained over the longest log's span, and on ranges that hold the logs' inputs."""
    with one_thread():
        began, stated = time.perf_counter(), Problem.of(case)
        spans, inputs = zip(*(_span_and_inputs(stated, log) for log in logs), strict=True)
        changes: dict[str, object] = {}
        if case.time is not None and max(spans) > 0:
            changes["time"] = {"end": max(spans)}
        measured = [channel.name for channel in channels_of(stated)[1]]
        ranges = {
            name: _range(stated, name, values) for name, values in zip(measured, np.vstack(inputs).T, strict=True)
        }
        changes["inputs"] = {name: {"range": ends} for name, ends in ranges.items()}
        steps = int(np.clip(max(map(len, inputs)) // _ROWS_PER_STEP, FIRST_STEPS, _MOST_FIRST_STEPS))
        problem = Problem.of(case.updated(**changes), stated.mesh, steps if case.inputs else FIRST_STEPS)
        if case.placement and case.placement.count:
            # The sensors were mounted where the case as it stands puts them.
            problem = replace(problem, sensors=sensors_of(stated, jobs, progress), placement=None)
        if uses_resolvents(problem, _RESOLVENTS_FROM):
            problem = replace(problem, reduction=problem.reduction.model_copy(update={"method": "resolvent"}))
        return build_problem(problem, 0, jobs, None, progress, began)


def _span_and_inputs(problem: Problem, log: pd.DataFrame | Observations) -> tuple[float, Array]:
    """A column that is missing is reported now, not after the build."""
    if isinstance(log, Observations) and len(log):
        return float(log.times[-1]), log.values[:, log.values.shape[1] - len(channels_of(problem)[1]) :]
    if not isinstance(log, pd.DataFrame) or log.empty:
        raise InputError("The log must be a DataFrame from read_log, or Observations, with at least one row.")
    if "time" in log.columns and isinstance(log.index, pd.RangeIndex):
        log = log.set_index("time")
    return _span_and_inputs(problem, Observations(Clock().seconds(log.index), values_of(*channels_of(problem), log)))


def _range(problem: Problem, name: str, values: Array) -> list[float]:
    """The input's values, with the range that the case states. A lone spike does not count."""
    assert problem.case is not None
    guess, values = problem.inputs[name], values[~np.isnan(values)]
    if guess.temperature:
        values = values[(values >= TEMPERATURE.lowest) & (values <= TEMPERATURE.highest)]
        if len(values) > 2:
            values = np.median([values[:-2], values[1:-1], values[2:]], axis=0)
    ends = [*values, *(problem.case.inputs[name].range or ())]
    if not ends or min(ends) == max(ends):
        ends += [guess.low, guess.high]
    return [float(min(ends)), float(max(ends))]

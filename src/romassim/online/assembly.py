"""Assemble a run: the recorded columns, the diagnostics and the warnings as one dataset."""

import dataclasses
import json
import time
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from romassim.core.errors import ForecastError
from romassim.core.statespace import Interval, StateSpace
from romassim.core.version import __version__
from romassim.diagnostics.identifiability import observability_ranks
from romassim.diagnostics.innovations import Evidence
from romassim.diagnostics.moments import summarise
from romassim.io.stored.runs import RUN_FORMAT
from romassim.online.loop import Loop
from romassim.online.readings import Clock
from romassim.online.recorder import DENSE_SIZE, Columns, Recorder, estimates
from romassim.results import warnings as findings

_SECOND_AXIS = {"state": "state", "parameter": "parameter", "nuisance": "nuisance", "input": "input"}


def assemble_run(loop: Loop, recorder: Recorder, clock: Clock, seconds: float, notes: list[str]) -> xr.Dataset:
    system, ledger = loop.system, recorder.ledger
    assert loop.position is not None and ledger.evidence is not None and ledger.score_covariance is not None
    batches = recorder.history or [ledger.last]
    columns = {name: np.concatenate([batch[name] for batch in batches]) for name in ledger.last}
    first = ledger.count - len(columns["time"])
    frames = {cycle - first: frame for cycle, frame in recorder.frames.items() if cycle >= first}
    if system.keeps_frames and ledger.state_covariance is not None:
        frames[len(columns["time"]) - 1] = ledger.state_covariance
    began = time.perf_counter()
    score_covariance = _revise(loop, columns, frames, ledger.evidence, ledger.score_covariance)
    seconds += time.perf_counter() - began  # a smoother may do most of its work here

    run = xr.Dataset(
        {name: (_dimensions(name, column.ndim), column) for name, column in columns.items() if name != "time"},
        coords={
            "time": ("time", columns["time"], {"long_name": "time from the prior's"}),
            "parameter": np.array(system.parameters.names, dtype=str),
            "sensor": np.array(system.sensor_names, dtype=str),
        },
    )
    if system.input_names:
        run.coords["input"] = np.array(system.input_names, dtype=str)
    if clock.origin is not None:
        origin = pd.Timestamp(clock.origin)
        run.coords["date"] = ("time", origin.tz_localize(None) + pd.to_timedelta(columns["time"], unit="s"))
        run.attrs["start"] = clock.origin
    if frames:
        run.coords["frame"] = columns["time"][sorted(frames)]
        run["state_covariance"] = (("frame", "state", "other_state"), np.array([frames[k] for k in sorted(frames)]))
    run["held_out"] = ("sensor", system.held_out)
    std = np.sqrt(np.maximum(score_covariance.diagonal(), np.finfo(float).tiny))
    run["parameter_correlation"] = (("parameter", "other_parameter"), score_covariance / std / std[:, None])
    run = run.assign({name: ("sensor", values) for name, values in ledger.monitor.statistics().items()})
    run = run.assign(findings.innovation_covariance(run))

    run.attrs |= {
        **RUN_FORMAT,
        "romassim_version": __version__,
        "method": loop.method.name,
        "settings": json.dumps(_settings(loop.method), default=_describe),
        "seconds": seconds,
        "notes": json.dumps(notes),
        "warnings": "[]",  # a system may add its own
        **_ranks(system, loop, columns),
    }
    run = system.annotate(run)
    found = findings.warnings(run, system, ledger.evidence, score_covariance)
    return run.assign_attrs(warnings=json.dumps([*found, *json.loads(run.attrs["warnings"])]))


def _dimensions(name: str, count: int) -> tuple[str, ...]:
    return ("time", _SECOND_AXIS.get(name.split("_")[0], "sensor"))[:count]


def _revise(loop: Loop, columns: Columns, frames: dict[int, Any], evidence: Evidence, score_covariance: Any) -> Any:
    """Write a smoother's hindsight over the filter's analyses. Returns the scores' final covariance."""
    assert loop.position is not None
    system = loop.system
    cycles = {time: cycle for cycle, time in enumerate(columns["time"].tolist())}
    revised = [pair for pair in loop.method.hindsight(loop.position.state, system) if pair[0] in cycles]
    for first in range(0, len(revised), 64):
        times, beliefs = zip(*revised[first : first + 64], strict=True)
        summary, rows = summarise(system, beliefs, times), [cycles[time] for time in times]
        for name, values in estimates(system, summary, evidence).items():
            columns[name][rows] = values
        for index, cycle in enumerate(rows):
            if cycle in frames:
                frames[cycle] = summary.covariance(slice(system.state_size), np.array([index]))[0]
            if cycle == len(cycles) - 1:
                score_covariance = summary.covariance(system.parameter_slice, np.array([index]))[0]
    return score_covariance


def _ranks(system: StateSpace, loop: Loop, columns: Columns) -> dict[str, int]:
    """The ranks of H and of the observability Gramian, linearised at the last estimate over the last step."""
    position, times = loop.position, columns["time"]
    if position is None or system.size > DENSE_SIZE // 5 or len(times) < 2:
        return {}
    drive = None if position.inputs is None else position.inputs.still()
    try:
        mean = loop.method.belief(position.state).mean
        return observability_ranks(system, mean, Interval(float(times[-2]), float(times[-1]), drive))
    except ForecastError:
        return {}


def _settings(method: Any) -> dict[str, Any]:
    return {field.name: getattr(method, field.name) for field in dataclasses.fields(method)}


def _describe(value: Any) -> str:
    return f"array of shape {value.shape}" if isinstance(value, np.ndarray) else type(value).__name__

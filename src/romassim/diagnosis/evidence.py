"""All that a diagnosis starts from, taken from finished runs: the readings, their noise and the estimate."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from romassim.case.schema import Case
from romassim.core.arrays import Array
from romassim.core.intervals import Interval, Record
from romassim.core.statespace import StateSpace
from romassim.diagnosis.placed_sensors import pinning
from romassim.diagnosis.quick_models import QuickModels
from romassim.diagnostics.noise_recognition import RECOGNISED
from romassim.diagnostics.scatter import noise_in
from romassim.io.stored.runs import findings_of
from romassim.model.heat_system import HeatSystem
from romassim.model.model import Model, system_of
from romassim.offline.deferred import DeferredModel
from romassim.online.inputs import record_of
from romassim.results.run_contents import case_of
from romassim.results.run_physics import has_physics

_MISFIT_CODES = {"cannot_follow", "innovations_biased", "innovations_correlated", "innovations_too_large"}
_FINEST_NOISE = 1e-5  # of a sensor's swing. Sums of squares could not resolve a finer one


class Logged(NamedTuple):
    """One experiment, as a fit takes it."""

    record: Record
    opening: Interval  # of no length, at the prior's time

    def less(self, errors: Array) -> Logged:
        return Logged(self.record.with_values(self.record.values - errors), self.opening)


@dataclass(frozen=True, eq=False)
class Evidence:
    system: StateSpace  # with the sensors' own noise, however large the misfit
    logs: tuple[Logged, ...]
    z_scores: Array  # of the estimate: the parameters, and then the maps' coefficients
    case: Case | None
    pinning: dict[str, Any]  # the change that lists the placed sensors, which `case` has had already
    models: QuickModels | None  # None where the physics is not to be changed

    @classmethod
    def of(cls, runs: Sequence[xr.Dataset], model: Model | StateSpace | None, with_physics: bool = True) -> Evidence:
        """Runs that have a `rebuildable` case need no `model`."""
        first = runs[0]
        model = model.for_fit if isinstance(model, DeferredModel) else model  # the rest need not be built for this
        case = case_of(first) if first.attrs.get("case") else None
        pins = pinning(case, first) if case else {}
        case = case.updated(**pins) if case and pins else case
        if case and with_physics and is_rebuildable(first):
            models = QuickModels(first, model if isinstance(model, Model) else None)
            system: StateSpace = models.system(case)
        else:
            assert model is not None
            models, system = None, system_of(model, **json.loads(first.attrs.get("model_settings", "{}")))
        logs = tuple(_logged(system, run) for run in runs)
        if isinstance(system, HeatSystem):
            system = system.with_noise(_own_noise(system, logs, first))
        return cls(system, logs, _z_scores(first, system.map_size), case, pins, models)

    @property
    def readings(self) -> Array:
        """Of all logs, (rows, sensors), with NaN for those that are not in use."""
        return np.concatenate([log.record.values for log in self.logs])

    @property
    def span(self) -> float:
        """The longest log's, in seconds."""
        return max(float(log.record.times[-1]) for log in self.logs)


def warns_of_misfit(run: xr.Dataset) -> bool:
    return any(finding["code"] in _MISFIT_CODES for finding in findings_of(run))


def has_unstated_correlation(run: xr.Dataset) -> bool:
    """Whether a fit has recognised a correlated noise. It then gives no warning, but the case still lacks it."""
    return any(RECOGNISED in note for note in json.loads(run.attrs["notes"]))


def is_rebuildable(run: xr.Dataset) -> bool:
    """Whether its physics can be changed. A map or an unknown input would imitate nearly any such change."""
    if not has_physics(run):
        return False
    case = case_of(run)
    return not len(case.map_priors) and not any(table.unknown for table in case.inputs.values())


def swings(readings: Array) -> Array:
    """How far each sensor's readings range; 0 for one that has none."""
    return np.nan_to_num(np.fmax.reduce(readings) - np.fmin.reduce(readings))


def _logged(system: StateSpace, run: xr.Dataset) -> Logged:
    channels, times = system.offers.channels, run["time"].values
    readings = run["sensor_observed"].values
    readings = np.where((run["sensor_flag"].values == 0) & ~system.held_out, readings, np.nan)
    inputs = np.zeros((len(times), 0))
    if system.input_names:
        inputs = np.where(run["input_flag"].values == 0, run["input_observed"].values, np.nan)
        for k, channel in enumerate(channels.inputs):
            inputs[:, k] = inputs[:, k] if channel.stand_in is None else channel.stand_in
    record, opening, _ = record_of(channels, times, readings, inputs)
    return Logged(replace(record, values=readings), opening)


def _own_noise(system: HeatSystem, logs: Sequence[Logged], run: xr.Dataset) -> Array:
    """A noise that a fit has estimated takes in the misfit, so the scatter of the readings is used in its place."""
    noise = system.noise_std.copy()
    for k in np.flatnonzero(system.data.sensors.each("noise_unknown")):
        scatters = [noise_in(log.record.times, log.record.values[:, k], system.noise_times[k]) for log in logs]
        known = [each for each in scatters if each > 0]
        noise[k] = min(np.median(known) if known else np.inf, run["sensor_noise"].values[k])
    return np.fmax(noise, _FINEST_NOISE * swings(np.concatenate([log.record.values for log in logs])))


def _z_scores(run: xr.Dataset, map_size: int) -> Array:
    """A fit's first row has the start of a parameter that drifts, and a filter's last row has its best estimate."""
    row = 0 if run.attrs["method"] == "fit" else -1
    of_maps = run["nuisance_mean"].values[row, :map_size] if map_size else np.zeros(0)
    return np.r_[run["parameter_score"].values[row], of_maps]

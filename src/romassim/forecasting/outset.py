"""Where a forecast starts: the last estimate of a tracker or of a fit."""

from __future__ import annotations

import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from romassim.budget.widening import margins_between
from romassim.core.arrays import Array
from romassim.core.beliefs import Prior
from romassim.core.errors import InputError
from romassim.core.findings import Finding, restored
from romassim.diagnostics.innovations import Z95
from romassim.diagnostics.moments import batch_moments
from romassim.fitting.result import Fit
from romassim.io.stored.runs import findings_of
from romassim.methods.transform import root_of
from romassim.model.heat_system import HeatSystem
from romassim.model.model import Model, system_of
from romassim.online.input_history import InputHistory
from romassim.online.rivals import favours_update
from romassim.online.tracker import Tracker
from romassim.results.columns import Columns
from romassim.results.run_contents import bridged_inputs
from romassim.results.watched.watch_bands import widened


@dataclass(frozen=True)
class Outset:
    model: Model
    system: HeatSystem
    origin: str | None  # the date at time 0
    last: Columns  # the run's last row
    belief: Prior  # of the vector, as wide as the parameters' intervals say
    inputs: Array  # their last values, without the errors that the vector holds
    histories: tuple[InputHistory, ...]  # how much each input has varied
    warnings: tuple[Finding, ...]

    @property
    def time(self) -> float:
        return float(self.last["time"][0])

    @classmethod
    def of(cls, source: Any) -> Outset:
        if isinstance(source, Tracker):
            return _of_tracker(source)
        if isinstance(source, Fit):
            return _of_fit(source)
        raise InputError(f"A forecast starts from a Tracker or from what fit returns, not a {type(source).__name__}.")


def _of_tracker(tracker: Tracker) -> Outset:
    model, system, state = _heat_model(tracker.model), tracker.system, tracker.loop.state
    assert isinstance(system, HeatSystem)
    if state is None:
        raise InputError("The tracker has had no reading yet, so a forecast has nothing to start from.")
    tracker.flush()
    last, warnings = tracker.recorder.totals.last, []
    rival = tracker.method.rival_belief(state.method_state) if favours_update(last) else None
    moments = batch_moments(system, [rival or tracker.method.belief(state.method_state)], [state.time])
    if misfit := float(last["misfit"][0]):
        text = (
            f"The model has missed its readings systematically, by {misfit:.2g} K RMS. The forecast's bands were "
            "widened for that, but what the model lacks may matter more under the plan."
        )
        warnings.append(Finding("forecast_with_misfit", text))
    belief = _widened(system, moments.mean[0], moments.root()[0], last)
    inputs = state.inputs.states if state.inputs else ()
    values, histories = np.array([each.value for each in inputs]), tuple(each.history for each in inputs)
    return Outset(model, system, tracker.clock.origin, last, belief, values, histories, tuple(warnings))


def _of_fit(fit: Fit) -> Outset:
    """Of the last log. A run keeps the covariance of the state and the parameters, and the others' own spreads."""
    model, run = _heat_model(fit.model), fit.runs[-1]
    system = system_of(model, **json.loads(run.attrs["model_settings"]))
    assert isinstance(system, HeatSystem)
    system = system.with_noise(run["sensor_noise"].values)
    last = {str(name): each.values[-1:] for name, each in run.variables.items() if each.dims[:1] == ("time",)}
    mean = np.concatenate([last[name][0] for name in ("state_mean", "parameter_score", "nuisance_mean")])
    covariance = np.diag(np.r_[np.zeros(system.parameter_slice.stop), last["nuisance_std"][0] ** 2])
    first = 0
    for name in ("state_covariance", "parameter_covariance", "map_covariance"):
        rows = run[name].values[-1] if name in run else np.zeros((0, 0))
        own, known = slice(first, first := first + len(rows)), slice(rows.shape[1])
        covariance[own, known], covariance[known, own] = rows, rows.T

    values, histories, channels = np.zeros(0), [], system.offers.channels
    if system.input_names:
        logged = bridged_inputs(run)
        values = logged[-1].copy()
        if len(system.histories):  # a fit keeps an unknown input's departure from a course of its own
            values[system.histories] = last["input_estimate"][0, system.histories] - mean[system.history_places]
        for channel, series in zip(channels.inputs, logged.T, strict=True):
            histories.append(InputHistory(channel.swing, channels.duration).after_all(run["time"].values, series))
    belief = _widened(system, mean, root_of(covariance), last)
    warnings = tuple(restored(each) for each in findings_of(run))
    return Outset(model, system, run.attrs.get("start"), last, belief, values, tuple(histories), warnings)


def _heat_model(model: Any) -> Model:
    if not isinstance(model, Model):
        raise InputError("A plan needs a heat model. For a System, use Tracker.forecast.")
    return model


def _widened(system: HeatSystem, mean: Array, root: Array, last: Columns) -> Prior:
    ends = (last[f"parameter_{end}"][0] for end in ("lower", "upper"))
    margins = margins_between(system.parameters, last["parameter_score"][0], *ends).mean(axis=0)
    factor = (margins / np.maximum(Z95 * last["parameter_score_std"][0], 1e-300)).max(initial=1)
    return Prior.normal(mean, widened(root[None], system.parameter_slice, np.array([factor]))[0], system.shared_slice)

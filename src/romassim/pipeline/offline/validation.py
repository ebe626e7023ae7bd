"""Judge reduced models on full-order runs that they were not trained on."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from romassim.core.arrays import Array
from romassim.core.errors import ForecastError
from romassim.pipeline.offline.family import Family
from romassim.pipeline.offline.runner import Runs
from romassim.reduction.bound import ErrorBound
from romassim.reduction.error import ReductionError, amplitude_rows, energy_error
from romassim.reduction.pod import weigh
from romassim.reduction.reduced import ReducedModel
from romassim.reduction.snapshots import Trajectory
from romassim.sensors.table import Sensors

_SHARE_OF_NOISE = 0.1
_SHARE_OF_VARIATION = 1e-3
_FINEST_NOISE = 1e-5  # exact sensors count as having this share of the field's variation


@dataclass(frozen=True)
class Choice:
    modes: int
    sufficient: bool


class Validation:
    """Errors count from the first step on."""

    def __init__(self, family: Family, sensors: Sensors, runs: Runs) -> None:
        self._family, self._sensors, self._runs = family, sensors, runs
        volume = family.problem.volume
        self._mean_square = volume / volume.sum()

    def choose_modes(self) -> Choice:
        """The fewest modes that bring the error well below every sensor's noise and the field's own variation."""
        family, sensors, runs = self._family, self._sensors, [run[1:] for run in self._runs.trajectories]
        fields, weights = family.rows(len(family)), self._mean_square.sum(axis=0)
        weighed, H = weigh(fields, self._mean_square), sensors.rows @ fields.T
        gram = weighed @ fields.T
        moments = np.array([run.coefficients @ (run.modes @ weighed.T) for run in runs])
        readings = np.array([run.coefficients @ (sensors.rows @ run.modes.T).T for run in runs])
        squares = np.array([self._squares(run) for run in runs])
        levels = np.array([(run.coefficients @ (run.modes @ weights)).mean() for run in runs])
        variation = np.sqrt(max(np.mean(squares - levels**2), 1e-8 * squares.mean(), 1e-300))
        noise = np.maximum(sensors.each("noise"), _FINEST_NOISE * variation)

        shortfall: dict[int, float] = {}
        for modes in np.unique(np.geomspace(1, len(family), 40).round().astype(int)).tolist():
            model = family.model(modes)
            kept = np.r_[:modes, len(family) : len(fields)]
            with np.errstate(all="ignore"):
                states = self._solve(model)
                if states is None:
                    continue
                cross = np.vecdot(states @ gram[np.ix_(kept, kept)] - 2 * moments[..., kept], states)
                field = np.sqrt(max(squares.mean() + cross.mean(), 0)) / variation
                sensor = np.sqrt(np.square(readings - states @ H[:, kept].T).mean(axis=(0, 1))) / noise
            shortfall[modes] = np.nan_to_num(
                max(field / _SHARE_OF_VARIATION, sensor.max(initial=0) / _SHARE_OF_NOISE), nan=np.inf
            )
            if shortfall[modes] <= 1:
                return Choice(modes, True)
        best = min(shortfall.values(), default=np.inf)
        return Choice(min((n for n, value in shortfall.items() if value <= 1.2 * best), default=len(family)), False)

    def measure(self, modes: int, bound: ErrorBound | None) -> tuple[ReductionError, dict[str, Any]]:
        """The error model of the model with so many modes, and the figures that `build` reports."""
        problem, scenario, model = self._family.problem, self._runs.scenario, self._family.model(modes)
        fields, states = self._family.rows(modes), model.solve(scenario).swapaxes(0, 1)
        figures: dict[str, list[Any]] = {"error": [], "size": [], "sensors": [], "energy": []}

        def errors() -> Iterator[tuple[Trajectory, Array]]:
            for member, truth, reduced in zip(scenario, self._runs.trajectories, states, strict=True):
                error = truth - Trajectory(reduced, fields)
                figures["error"].append(self._squares(error[1:]))
                figures["size"].append(self._squares(truth[1:]))
                at_sensors = error.coefficients[1:] @ (self._sensors.rows @ error.modes.T).T
                figures["sensors"].append(np.square(at_sensors).mean(axis=0))
                if bound is not None:
                    figures["energy"].append(energy_error(problem.products, error, member.conditions)[-1])
                yield error[1:], reduced[1:]

        amplitude = amplitude_rows(fields, problem.products.energy, level_is_exact=problem.case is not None)
        measured = ReductionError.measure(errors(), amplitude, self._sensors.rows, scenario.conditions.duration)
        relative = np.sqrt(np.divide(figures["error"], np.maximum(figures["size"], 1e-300)))
        report = {
            "runs": len(scenario),
            "field_rmse": float(np.sqrt(np.mean(figures["error"]))),
            "field_error": float(np.median(relative)),
            "field_error_max": float(relative.max()),
            "sensor_rmse": dict(
                zip(self._sensors.names, np.sqrt(np.mean(figures["sensors"], 0)).tolist(), strict=True)
            ),
            "correlation_time": measured.correlation_time,
        }
        if bound is not None:
            bounds, actual = bound(model, scenario), np.array(figures["energy"])
            report["bound"] = {
                "certified": bool(bounds.certified.all()),
                "effectivity": float(np.median(bounds.history[-1] / np.maximum(actual, 1e-300))),
                "bounds": bounds.history[-1].tolist(),
                "errors": actual.tolist(),
            }
        return measured, report

    def _solve(self, model: ReducedModel) -> Array | None:
        """The states by run, or None: a nonlinear model with too few modes may not converge."""
        try:
            return model.solve(self._runs.scenario)[1:].swapaxes(0, 1)
        except (ForecastError, np.linalg.LinAlgError):
            return None

    def _squares(self, trajectory: Trajectory) -> float:
        """The mean square over the body and the times."""
        rows = trajectory.condensed()
        return float(np.vecdot(weigh(rows, self._mean_square), rows).sum() / len(trajectory))

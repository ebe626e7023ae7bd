"""Judge reduced models on full-order runs that they were not trained on."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from romassim.core.arrays import Array
from romassim.core.errors import ForecastError
from romassim.core.progress import doing
from romassim.offline.nested import NestedModels, some_times
from romassim.offline.runner import SolvedRuns
from romassim.reduction.bases.pod import weigh
from romassim.reduction.errors import error_model
from romassim.reduction.errors.bound import ErrorBound
from romassim.reduction.errors.error_model import MANY_SENSORS, ReductionError, Sampling, ValidationRun
from romassim.reduction.errors.true_error import compacted, energy_error
from romassim.reduction.runs.snapshots import Trajectory
from romassim.sensors.table import Sensors

_SAMPLED_NODES = 500
_CALIBRATION_TIMES, _MAP_CALIBRATION_TIMES, _MAP_CALIBRATION_RUNS = 400, 20, 12
_SHARE_OF_NOISE = 0.1  # the default size brings the error at each sensor below this share of its noise
_SHARE_OF_VARIATION = 1e-3  # and the field's error below this share of the field's variation
_UNKNOWN_NOISE = 1e-3  # a sensor without a stated noise counts as having this share of the field's variation
_FINEST_NOISE = 1e-5  # exact sensors count as having this share of the field's variation
_ROUNDING = 1e-8  # a smaller relative error may be the full-order solve's own, so it says nothing of the bound


@dataclass(frozen=True)
class ModeChoice:
    modes: int
    sufficient: bool


class Validation:
    """Errors count from the first step on."""

    def __init__(self, models: NestedModels, sensors: Sensors, runs: SolvedRuns) -> None:
        self._models, self._sensors, self._runs = models, sensors, runs
        volume = models.problem.volume
        self._mean_square = volume / volume.sum()

    @doing("Choosing the number of modes")
    def choose_modes(self) -> ModeChoice:
        """The fewest modes that bring the error well below every sensor's noise and the field's own variation.

        A size that the case asks for comes first.
        """
        if (asked := self._models.basis.asked) is not None:
            return ModeChoice(min(asked, len(self._models)), True)
        models, sensors, runs = self._models, self._sensors, [run[1:] for run in self._runs.trajectories]
        fields, weights = models.rows(len(models)), self._mean_square.sum(axis=0)
        weighed, H = weigh(fields, self._mean_square), sensors.rows @ fields.T
        gram = weighed @ fields.T
        moments = np.array([run.coefficients @ (run.modes @ weighed.T) for run in runs])
        readings = np.array([run.readings(sensors.rows) for run in runs])
        squares = np.array([self._squares(run) for run in runs])
        levels = np.array([(run.coefficients @ (run.modes @ weights)).mean() for run in runs])
        variation = np.sqrt(max(np.mean(squares - levels**2), 1e-8 * squares.mean(), 1e-300))
        swings = variation * sensors.each("per_kelvin")
        noise = np.maximum(sensors.each("noise"), _FINEST_NOISE * swings)
        noise = np.where(sensors.each("noise_unknown"), _UNKNOWN_NOISE * swings, noise)

        shortfall: dict[int, float] = {}
        weightings = self._weightings()
        for modes in np.unique(np.geomspace(1, len(models), 40).round().astype(int)).tolist():
            model = models.model(modes)
            kept = np.r_[:modes, len(models) : len(fields)]
            with np.errstate(all="ignore"):
                try:
                    states = model.solve(self._runs.scenario)[1:].swapaxes(0, 1)
                except (ForecastError, np.linalg.LinAlgError):  # with too few modes, it may not converge
                    continue
                cross = np.vecdot(states @ gram[np.ix_(kept, kept)] - 2 * moments[..., kept], states)
                field = np.sqrt(max(squares.mean() + cross.mean(), 0)) / variation
                misses = np.square(readings - states @ H[:, kept].T).mean(axis=0)
                sensor = np.sqrt(weightings @ misses) / noise
            worst = max(field / _SHARE_OF_VARIATION, sensor.max(initial=0) / _SHARE_OF_NOISE)
            shortfall[modes] = np.nan_to_num(worst, nan=np.inf)
            if shortfall[modes] <= 1:
                return ModeChoice(modes, True)
        best = min(shortfall.values(), default=np.inf)
        return ModeChoice(min((n for n, value in shortfall.items() if value <= 1.2 * best), default=len(models)), False)

    def _weightings(self) -> Array:
        """Rows of weights for a mean over time: of the steps alike, and of the logs' rows alike if there are any."""
        weights = [np.ones(self._runs.scenario.conditions.steps)]
        if (timetable := self._models.problem.sampler.timetable) is not None:
            weights.append(timetable.rows[1:])
        return np.array([each / each.sum() for each in weights])

    def measure(self, modes: int, bound: ErrorBound | None) -> tuple[ReductionError, dict[str, Any]]:
        """The error model of the model with so many modes, and the figures that `build` reports."""
        problem, scenario, model = self._models.problem, self._runs.scenario, self._models.model(modes)
        fields, states = self._models.rows(modes), model.solve(scenario).swapaxes(0, 1)
        sensors, times = self._sensors, np.arange(1, len(scenario.conditions.times))
        stride = -(-len(times) // (_MAP_CALIBRATION_TIMES if problem.maps else _CALIBRATION_TIMES))
        slopes = self._sensitivities(modes, times[::stride])
        z_scores = problem.parameters.z_scores(scenario.conditions.parameters, len(scenario))
        nodes = np.random.default_rng(0).permutation(fields.shape[1])[:_SAMPLED_NODES]
        sampled = some_times(len(times) + 1)
        runs, sizes, energies, starts = [], [], [], []
        for k, (member, truth) in enumerate(zip(scenario, self._runs.trajectories, strict=True)):
            reduced = self._runs.predictions[k] if self._runs.predictions else Trajectory(states[k], fields)
            error = compacted(truth - reduced)
            rows = error[1:].condensed() / np.sqrt(len(times))
            at_sensors = error[1:].readings(sensors.rows)
            if self._runs.readings is not None:
                at_sensors = self._runs.readings[k][1:] - reduced[1:].readings(sensors.rows)
            mean_square = float(np.vecdot(weigh(rows, self._mean_square), rows).sum())
            at_nodes = error.coefficients[sampled] @ error.modes[:, nodes]
            variance = np.square(rows).sum(axis=0)
            run = ValidationRun(z_scores[k], states[k, 1:], at_sensors, variance, at_nodes, mean_square, slopes[k])
            runs.append(run)
            starts.append(error[:1].states()[0] * (not model.stepping.steady))
            sizes.append(self._squares(truth[1:]))
            if bound is not None:
                energies.append(energy_error(problem.products, error, member.conditions)[-1])

        amplitude = self._models.amplitude_rows(fields)
        start = error_model.fit_start(np.array(starts), states[:, 0], amplitude, sensors.rows)
        sampling = Sampling(scenario.conditions.duration, stride, sampled - 1, nodes)
        if self._runs.predictions:  # a fitted model's error resembles a change of parameters, which must be allowed for
            sampling = replace(sampling, fewest_runs=2)
        noise = sensors.each("noise") ** 2
        measured = error_model.fit_error(runs, sampling, amplitude, noise, sensors.assimilated, start)
        if (timetable := problem.sampler.timetable) is not None:
            rows_per_step = max(timetable.rows.mean() / len(timetable.inputs), 1)
            measured = replace(measured, shortest_interval=scenario.conditions.duration / rows_per_step)
        squares = np.array([run.mean_square for run in runs])
        relative = np.sqrt(squares / np.maximum(sizes, 1e-300))
        sensor_rmse = np.sqrt(np.mean([np.square(run.sensor_errors).mean(axis=0) for run in runs], axis=0))
        report = {
            "runs": len(scenario),
            "converged": self._runs.readings is not None,
            "field_rmse": float(np.sqrt(squares.mean())),
            "field_error": float(np.median(relative)),
            "field_error_max": float(relative.max()),
            "sensor_rmse": dict(zip(sensors.names, sensor_rmse.tolist(), strict=True)),
            "time_step_rmse": self._models.step_errors(modes, scenario[:8], sensors),
            "correlation_time": measured.correlation_time,
            "calibration": measured.calibration,
        }
        if bound is not None:
            bounds, actual = bound(model, scenario), np.array(energies)
            ratios = (bounds.history[-1] / np.maximum(actual, 1e-300))[relative > _ROUNDING]
            report["bound"] = {
                "certified": bool(bounds.certified.all()),
                "effectivity": float(np.median(ratios)) if len(ratios) else None,
                "bounds": bounds.history[-1].tolist(),
                "errors": actual.tolist(),
            }
        return measured, report

    def _sensitivities(self, modes: int, times: Array) -> list[Array]:
        """For each run, those of the readings to the z-scores and the maps. With maps, only a few runs get any."""
        models, scenario, H = self._models, self._runs.scenario, self._sensors.rows @ self._models.rows(modes).T
        none = [np.zeros((len(times), 0, len(H)))] * len(scenario)
        if not models.has_reduction_error or len(H) > MANY_SENSORS:  # then nothing is calibrated with them
            return none
        some = scenario[:_MAP_CALIBRATION_RUNS] if models.problem.maps else scenario
        return [*models.sensitivities(modes, some, times, H), *none[len(some) :]]

    @cached_property
    def _shared_gram(self) -> Array | None:
        """Of the modes that a stand-in's runs have in common."""
        *others, last = (run.modes for run in self._runs.trajectories)
        return weigh(last, self._mean_square) @ last.T if any(each is last for each in others) else None

    def _squares(self, trajectory: Trajectory) -> float:
        """The mean square over the body and the times."""
        if self._shared_gram is not None and trajectory.modes is self._runs.trajectories[-1].modes:
            gram = self._shared_gram
        else:
            gram = weigh(trajectory.modes, self._mean_square) @ trajectory.modes.T
        return float(np.vecdot(trajectory.coefficients @ gram, trajectory.coefficients).mean())

"""`simulate`: one forward run, and the log that its sensors would write."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from romassim.case.conversions import as_logged
from romassim.case.schema import Case
from romassim.core.arrays import Array
from romassim.core.correlated_noise import correlated_draws
from romassim.core.errors import ForecastError, InputError, listing
from romassim.core.findings import Finding
from romassim.core.interface.input_delays import delayed
from romassim.core.maps import is_in_space
from romassim.core.progress import Progress, silent
from romassim.core.version import __version__
from romassim.fem.forms.materials import check_values
from romassim.fem.forms.table_ranges import CHECKED_TIMES, table_notes
from romassim.fem.meshes.mesh import Mesh
from romassim.fem.terms import Conditions, MeasuredInput
from romassim.model.model import Model
from romassim.model.problem import Problem, layout_of
from romassim.model.scenario import scenario_of
from romassim.offline.build import build, sensors_of
from romassim.offline.nested import some_times
from romassim.parallel.workers import one_thread
from romassim.reduction.runs.snapshots import Scenario, Trajectory, states_of
from romassim.results.units import Units, with_units
from romassim.results.warnings.of_snapshots import values_beyond
from romassim.sensors.table import Sensors


@dataclass(frozen=True, eq=False)
class Simulation:
    """The result of `simulate`.

    log: a DataFrame of the sensors' and inputs' columns, as `assimilate` takes it, with seconds as the index.
        Where the case has a `convert`, it holds the raw signal.
    readings: a DataFrame of the sensors' values without noise or offsets, by sensor name.
    parameters: the values that were used, by name.
    inputs: a DataFrame of the inputs' true values, those that are unknown to an estimator included.
    maps: the values at the nodes of the parameters that varied in space, by name.
    times: (times,), in seconds.
    points: the nodes' coordinates in metres, (nodes, dimension); None without a mesh.
    temperature: (times, nodes), in °C.
    lumps: a DataFrame of the lumps' temperatures, by name.
    warnings: sentences about likely mistakes in the case.
    """

    parameters: dict[str, float]
    log: pd.DataFrame
    readings: pd.DataFrame
    trajectory: Trajectory
    mesh: Mesh | None
    warnings: tuple[Finding, ...] = ()  # about the case
    inputs: pd.DataFrame = field(default_factory=pd.DataFrame)
    maps: dict[str, Array] = field(default_factory=dict)
    _units: Units = field(default_factory=Units)
    _lump_names: tuple[str, ...] = ()

    @classmethod
    def of(
        cls,
        trajectory: Trajectory,
        conditions: Conditions,
        sensors: Sensors,
        inputs: Mapping[str, MeasuredInput],
        mesh: Mesh | None,
        case: Case | None,
        rng: np.random.Generator | None,
    ) -> Simulation:
        """With `rng`, the log has the sensors' noise, offsets and gains, and the inputs' noise."""
        first = int(conditions.duration == 0)
        seen = trajectory.coefficients @ (sensors.functionals @ trajectory.modes.T).T
        true = sensors.readout.readings(seen[:, None], conditions)[first:, 0]
        trajectory, index = trajectory[first:], pd.Index(conditions.times[first:], name="time")
        histories = pd.DataFrame({name: conditions.as_logged(name)[first:, 0] for name in inputs}, index)
        inputs = {name: signal for name, signal in inputs.items() if not signal.unknown}
        logged = (
            delayed(conditions.times, conditions.as_logged(name)[:, 0], -signal.delay, name in conditions.held)
            for name, signal in inputs.items()
        )
        values = np.column_stack([true, *(column[first:] for column in logged)])
        if rng is not None:
            noise = np.r_[sensors.each("noise"), [signal.noise for signal in inputs.values()]]
            noise_times = np.array([each.noise_time or 0.0 for each in sensors.items] + [0.0] * len(inputs))
            values += correlated_draws(rng.standard_normal(values.shape), index.to_numpy(), noise_times) * noise
            values[:, : len(sensors)] += rng.standard_normal(len(sensors)) * sensors.each("offset_std")
            if sensors.each("gain_std").any():
                values[:, : len(sensors)] += true * rng.standard_normal(len(sensors)) * sensors.each("gain_std")
        converts = {each.name: each.convert for each in sensors.items}
        converts |= {name: signal.convert for name, signal in inputs.items()}
        for k, (name, convert) in enumerate(converts.items()):
            values[:, k] = as_logged(name, convert, values[:, k])
        columns = [sensor.columns for sensor in sensors.items] + [(signal.column,) for signal in inputs.values()]
        log = pd.DataFrame(values.repeat([*map(len, columns)], axis=1), index, [*chain(*columns)])
        parameters = {name: float(v[0]) for name, v in conditions.parameters.items() if not is_in_space(v)}
        varying = {name: value for name, value in conditions.parameters.items() if is_in_space(value)}
        maps = {name: value.at(mesh.embed(mesh.points))[0] for name, value in varying.items() if mesh}
        log = log.loc[:, ~log.columns.duplicated(keep="last")]  # an input may share its column with a sensor
        readings = pd.DataFrame(true, index, list(sensors.names))
        units = Units.of_model(case is not None, sensors, case.units if case else {})
        lumps = tuple(case.lumps if case else ())
        return cls(parameters, log, readings, trajectory, mesh, (), histories, maps, units, lumps)

    @property
    def times(self) -> Array:
        return self.log.index.to_numpy()

    @property
    def temperature(self) -> Array:
        """(times, nodes)."""
        return self.trajectory.states()[:, : len(self.mesh.points) if self.mesh else None]

    @property
    def lumps(self) -> pd.DataFrame:
        """The lumps' temperatures, which are the last of the unknowns."""
        modes = self.trajectory.modes[:, self.trajectory.modes.shape[1] - len(self._lump_names) :]
        return pd.DataFrame(self.trajectory.coefficients @ modes, self.log.index, list(self._lump_names))

    @property
    def points(self) -> Array | None:
        """(nodes, dimension)."""
        return None if self.mesh is None else self.mesh.points

    def to_dataset(self) -> xr.Dataset:
        """Returns a dataset of `temperature`, `sensor_true`, `parameter_true`, any `lump_true` and `node_position`."""
        truth = xr.Dataset(
            {
                "temperature": (("time", "node"), self.temperature),
                "sensor_true": (("time", "sensor"), self.readings.to_numpy()),
                "parameter_true": ("parameter", np.array(list(self.parameters.values()), float)),
            },
            {
                "time": self.times,
                "sensor": np.array(self.readings.columns, dtype=str),
                "parameter": np.array(list(self.parameters), dtype=str),
            },
            {"format": "romassim simulation", "format_version": 1, "romassim_version": __version__},
        )
        if self._lump_names:
            truth.coords["lump"] = np.array(self._lump_names, dtype=str)
            truth["lump_true"] = (("time", "lump"), self.lumps.to_numpy())
        if self.mesh is not None:
            truth.coords["axis"] = list(self.mesh.axes[: self.mesh.dim])
            truth["node_position"] = (("node", "axis"), self.mesh.points)
        return with_units(truth, self._units)

    def __repr__(self) -> str:
        return f"Simulation({len(self.times)} times, {self.readings.shape[1]} sensors, parameters={self.parameters})"


def simulate(
    source: Case | Model,
    parameters: Mapping[str, Any] | None = None,
    inputs: Any = None,
    *,
    noise: bool = True,
    seed: int = 0,
    full_order: bool = True,
    jobs: int | None = None,
    progress: Progress = silent,
) -> Simulation:
    """Solve from the initial mean to the case's `end`. Returns a `Simulation`, with the sensors' log.

    source: a case or a model. A case with a `[placement]` is trained first, to find the sensors that `build` places.
    parameters: values by name. Those not given take their prior's median. One with a `length` may also be an
        expression of x, y and z, or a function of those three arrays.
    inputs: a log, or a mapping from inputs to constants or to functions of the time in seconds. A log, or a
        Series from one, goes through the input's `convert`. An input that is not given follows a made-up signal
        within its range.
    noise: add the sensors' noise, offsets and errors of gain, and the inputs' noise, to the log.
    seed: a number, for that noise.
    full_order: False solves the reduced model, and needs a `Model`. Another solver's snapshots have no other.
    jobs: the number of workers for training a `[placement]`.
    progress: wraps long loops, as `progress(items, label, total)`.
    """
    if not isinstance(source, Case | Model):
        raise InputError(f"simulate needs a case or a model, not {type(source).__name__}.")
    case = source if isinstance(source, Case) else source.case
    if isinstance(source, Case) and source.snapshots is not None:
        source = build(source, jobs=jobs, progress=progress)
    archive = source.data.archive if isinstance(source, Model) else None
    full_order = full_order and archive is None
    with one_thread():
        if not full_order:
            if not isinstance(source, Model):
                raise InputError("A reduced simulation needs a model: build the case first.")
            data, scenario = source.data, source.scenario(parameters, inputs)
            trajectory = source.reduced_trajectory(scenario)
            sensors, signals, mesh = data.sensors, data.inputs, data.mesh
        else:
            problem = source.problem if isinstance(source, Model) else Problem.of(source)
            stepping, per_decade = problem.model.stepping, case.log.per_decade if case else None
            scenario = scenario_of(
                problem.parameters, problem.inputs, stepping, parameters, inputs, problem.maps, per_decade
            )
            trajectory = full_trajectory(problem, scenario, progress)
            sensors, signals, mesh = sensors_of(problem, jobs, progress), problem.inputs, problem.mesh
        rng = np.random.default_rng(seed) if noise else None
        simulation = Simulation.of(trajectory, scenario.conditions, sensors, signals, mesh, case, rng)
        warnings = list(problem.notes) if full_order else []
        if archive is not None:
            warnings += values_beyond(archive, {**scenario.conditions.parameters})
        elif case and case.tables and (layout := layout_of(case, mesh)):
            rows = some_times(len(trajectory), CHECKED_TIMES)
            scope = {name: v[:, 0] if np.ndim(v) == 3 else v for name, v in scenario.conditions.scope(rows).items()}
            warnings += table_notes(case, layout, scope, trajectory[rows].states())
        if noise and (names := [sensor.name for sensor in sensors.items if sensor.noise_unknown]):
            text = f"The case gives no noise for {listing(names)}, so the log has none there."
            warnings.append(Finding("noise_not_given", text))
        return replace(simulation, warnings=tuple(warnings))


def full_trajectory(problem: Problem, scenario: Scenario, progress: Progress = silent) -> Trajectory:
    conditions = scenario.conditions
    if problem.case is not None and problem.layout is not None:
        extremes = {name: np.array([values.min(), values.max()]) for name, values in conditions.inputs.items()}
        check_values(problem.case, problem.layout, {**conditions.parameters, **extremes})
    states = progress(states_of(problem.model, scenario), "Simulating", len(conditions.times))
    try:
        return Trajectory.compressed(states, problem.model.size, 1e-13 if problem.model.size < 20_000 else 1e-9)
    except ForecastError as error:
        raise InputError(f"The full-order model failed: {error.cause}.") from error

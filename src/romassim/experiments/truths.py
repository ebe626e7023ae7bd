"""Synthetic truths for twin experiments, from the full-order model, with physics that it may lack."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from romassim.core.arrays import Array
from romassim.core.errors import InputError
from romassim.experiments.simulation import Simulation, full_trajectory
from romassim.model.model import Model
from romassim.model.problem import Problem
from romassim.reduction.snapshots import Trajectory
from romassim.sensors.functionals import sensor_rows
from romassim.sensors.table import Sensors


@dataclass(frozen=True, kw_only=True)
class Truth:
    """How the truth of a twin experiment differs from the model. By default it does not.

    extra_source: an expression, in W/m³, added to every material's source.
    refine: how many times the cells of the truth's mesh are halved.
    tails: the degrees of freedom, above 2, of Student's t for the noise, which keeps its variance.
    dropout, spikes: the shares of the readings that are missing, and that are off by 20 to 1000 times their noise.
    stuck: how many sensors freeze, each at a random time in the first half of the run.
    """

    extra_source: str | float | None = None
    refine: int = 0
    tails: float | None = None
    dropout: float = 0.0
    spikes: float = 0.0
    stuck: int = 0

    def __post_init__(self) -> None:
        if not (0 <= self.dropout < 1 and 0 <= self.spikes < 1):
            raise InputError("dropout and spikes are shares of the readings: at least 0 and below 1.")
        if self.refine < 0 or self.stuck < 0 or not (self.tails is None or self.tails > 2):
            raise InputError("refine and stuck cannot be negative, and tails must be above 2.")


class TruthSampler:
    """Draws truths for a model: parameters from its priors, an initial state, and made-up inputs."""

    def __init__(self, model: Model, truth: Truth) -> None:
        if truth.stuck > len(model.data.sensors.assimilated):
            raise InputError(f"stuck is {truth.stuck}, but the model assimilates fewer sensors.")
        if model.data.sensors.each("noise_unknown").any():
            raise InputError("A twin experiment adds noise to its readings, so every sensor needs a noise in the case.")
        self.model, self.truth = model, truth

    def __reduce__(self) -> tuple[type, tuple[Model, Truth]]:
        return TruthSampler, (self.model, self.truth)

    @cached_property
    def problem(self) -> Problem:
        truth, case, data = self.truth, self.model.case, self.model.data
        if truth.extra_source is None and not truth.refine:
            return self.model.problem
        if case is None or data.mesh is None:
            raise InputError("An extra source and a finer mesh need a model that was built from a case.")
        if truth.extra_source is not None:
            sources = {
                name: {"source": f"({m.source or 0}) + ({truth.extra_source})"} for name, m in case.materials.items()
            }
            case = case.updated(materials=sources)
        mesh = data.mesh
        for _ in range(truth.refine):
            mesh = mesh.refined()
        at, radii, surfaces = map(data.sensors.each, ("at", "radius", "surface"))
        rows, _ = sensor_rows(mesh, at, radii, data.sensors.names, surfaces)
        return replace(Problem.of(case, mesh), sensors=Sensors(data.sensors.items, rows), inputs=data.inputs)

    @cached_property
    def node_weights(self) -> Array:
        """The share of the body around each node, up to a factor."""
        return self.model.problem.volume.diagonal()

    def draw(self, rng: np.random.Generator) -> Simulation:
        problem, mesh = self.problem, self.model.data.mesh
        values = problem.parameters.named(rng.standard_normal((1, len(problem.parameters))))
        scenario = problem.sampler.scenario(values, 1, rng)
        trajectory = full_trajectory(problem, scenario)
        simulation = Simulation.of(trajectory, scenario.conditions, problem.sensors, problem.inputs, mesh, rng)
        if self.truth.refine and problem.mesh and mesh:
            fine = simulation.trajectory
            on_nodes = fine.modes @ sensor_rows(problem.mesh, mesh.points)[0].T
            simulation = replace(simulation, trajectory=Trajectory(fine.coefficients, on_nodes))
        return replace(simulation, log=self._with_faults(simulation, rng))

    def _with_faults(self, simulation: Simulation, rng: np.random.Generator) -> pd.DataFrame:
        truth, sensors, log = self.truth, self.problem.sensors, simulation.log.copy()
        columns, noise = list(sensors.each("column")), sensors.each("noise")
        values = log[columns].to_numpy(copy=True)
        if truth.tails is not None:
            offsets = rng.standard_normal(len(noise)) * sensors.each("offset_std")
            draws = rng.standard_t(truth.tails, values.shape) * np.sqrt(1 - 2 / truth.tails)
            values = simulation.readings.to_numpy() + offsets + noise * draws
        heights = rng.choice([-1, 1], values.shape) * np.exp(rng.uniform(np.log(20), np.log(1000), values.shape))
        values += noise * heights * (rng.uniform(size=values.shape) < truth.spikes)
        for sensor in rng.choice(sensors.assimilated, truth.stuck, replace=False):
            since = rng.integers(max(len(values) // 2, 1))
            values[since:, sensor] = values[since, sensor]
        values[rng.uniform(size=values.shape) < truth.dropout] = np.nan
        for column, series in zip(columns, values.T, strict=True):
            log[column] = series
        return log

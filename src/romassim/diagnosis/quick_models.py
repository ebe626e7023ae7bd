"""A model of a changed case, in a small part of the time that `build` takes.

It needs to be right only at the sensors, and only near one estimate. So nothing is trained or validated. The basis has
the fitted model's modes, and the fields through which the sensors feel heat: the solutions of (Aᵀ + s M) w = Hᵀ for
some rates s. With those, a reading's error is the product of two small errors, whatever load a change adds.
"""

import json
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from romassim.case.assimilation_table import ModelSettings
from romassim.case.schema import Case
from romassim.core.arrays import Array, Sparse
from romassim.core.progress import silent
from romassim.fem.forms.contacts import cut_at_contacts
from romassim.fem.forms.materials import material_numbers
from romassim.fem.full import FullModel
from romassim.fem.heat import assemble
from romassim.fem.meshes.mesh import Mesh
from romassim.fem.terms import Conditions, MeasuredInput, Stepping
from romassim.model.case_inputs import ranged_input
from romassim.model.case_sensors import case_sensors
from romassim.model.data import ModelData
from romassim.model.model import Model
from romassim.model.problem import Problem, volume_of
from romassim.model.reduced_system import ReducedSystem
from romassim.offline.sources.preparation import Preparation
from romassim.reduction.bases.pod import new_directions, norms, span
from romassim.reduction.errors.error_model import ReductionError, StartError
from romassim.reduction.models.noise_shapes import noise_shapes
from romassim.reduction.models.reduced import ReducedModel
from romassim.reduction.models.unreduced import UnreducedModel, complete_basis
from romassim.reduction.runs.snapshots import Trajectory
from romassim.results.run_physics import RunPhysics
from romassim.sensors.mounting import Mounting
from romassim.sensors.table import Sensors

_BODY_TABLES = {"materials", "boundaries", "contacts", "lumps", "initial"}
_SAMPLED_TIMES = 24
_STEPS = 400  # over the log, if neither the case nor a model gives the step
_FEW_UNKNOWNS, _MOST_UNREDUCED = 16, 1000
_MOST_LOADS, _MOST_ADDED_MODES = 30, 40
_LEFT_OUT = 1e-2  # of each response's energy norm
_MANY_SENSORS = 40  # with more, their noise is kept as a diagonal


@dataclass(frozen=True, eq=False)
class Projection:
    """One body's equations, on the mesh and on a basis."""

    mesh: Mesh
    problem: Problem
    reduced: ReducedModel
    fields: Array  # the modes, and then the liftings
    temperatures: Array  # of the run at some times, (times, unknowns)


class QuickModels:
    """For cases that differ a little from that of a `run`."""

    def __init__(self, run: xr.Dataset, model: Model | None) -> None:
        self._physics = physics = RunPhysics(run, "A diagnosis")
        self._settings = ModelSettings(**json.loads(run.attrs.get("model_settings", "{}")) | {"reduction_error": False})
        self._stepping = model.data.reduced.stepping if model else self._likely_stepping()
        self._inputs = model.data.inputs if model else {name: self._input(name) for name in physics.inputs}
        last = len(physics.times) - 1
        spread = np.r_[np.linspace(0, last, _SAMPLED_TIMES), np.geomspace(1, last + 1, _SAMPLED_TIMES // 2) - 1]
        self._rows = np.r_[0, np.unique(spread.round().astype(int))]  # the first stands for the start
        self._temperatures = physics.fields(physics.states[self._rows])
        self._estimate = physics.priors.named(physics.z_scores[-1:])
        self.mean_inputs = {name: float(series.mean()) for name, series in physics.inputs.items()}
        self._projections: dict[str, Projection] = {}

    def system(self, case: Case) -> ReducedSystem:
        projection = self.projection(case)
        problem, reduced, fields = projection.problem, projection.reduced, projection.fields
        sensors, shapes = case_sensors(case, projection.mesh), np.zeros((0, reduced.free))
        if self._settings.model_noise:
            shapes = noise_shapes(problem.products, fields[: reduced.free], reduced.gram, projection.mesh)
        data = ModelData(
            name=case.name,
            case=json.dumps(case.to_dict()),
            mesh=problem.mesh,
            operators=None,
            parameters=case.priors,
            units={},
            inputs=self._inputs,
            sensors=sensors,
            fields=fields,
            reduced=reduced,
            noise_shapes=shapes,
            fit_noise=shapes[:0],
            error=_no_error(sensors),
            bound=None,
            recovery=cast(Any, None),  # only PBDW asks for it
            report={},
            mounting=Mounting.of(sensors, problem.mesh),
            sensors_in_3d=True,
        )
        return ReducedSystem(data, self._settings)

    def projection(self, case: Case) -> Projection:
        """Cases that differ only in their sensors share one."""
        key = case.model_dump_json(include=_BODY_TABLES)
        if key not in self._projections:
            self._projections[key] = self._project(case)
        return self._projections[key]

    def operators(self, model: FullModel, temperatures: Array, values: dict[str, Array]) -> tuple[Sparse, Sparse]:
        """The mass and the stiffness at these parameters. What varies is taken at its mean over the run."""
        scope, mean = self._conditions(values).scope(slice(1, None)), temperatures.mean(axis=0, keepdims=True)
        return model.matrix(model.of("mass"), scope, mean), model.matrix(model.of("stiffness"), scope, mean)

    def _project(self, case: Case) -> Projection:
        mesh, origins = self._mesh_of(case)
        model, body = assemble(case, mesh, self._stepping), None if case.is_network else mesh
        sensors, volume = case_sensors(case, mesh), volume_of(model, mesh)
        problem = Problem(model, volume, case.priors, self._inputs, sensors, case.reduction, None, case, body)
        temperatures = self._temperatures[:, origins]
        prepared, values = Preparation(problem, silent), self._values(case)
        if self._stays_unreduced(model):
            modes = complete_basis(problem.products)
            reduced: ReducedModel = UnreducedModel.on_basis(prepared.projector, modes)
        else:
            is_small = len(model.free) <= _FEW_UNKNOWNS or case.is_network
            modes = complete_basis(problem.products) if is_small else self._modes(problem, prepared, origins, values)
            self._learn_terms_in_T(prepared, case, temperatures)
            reduced = prepared.whole_projector().reduce(modes)
        return Projection(mesh, problem, reduced, prepared.projector.basis(modes), temperatures)

    def _stays_unreduced(self, model: FullModel) -> bool:
        """As the fitted model did, which then has a state for every unknown."""
        is_complete = self._physics.states.shape[1] >= len(self._physics.mesh.positions) - len(model.fixed)
        return model.nonlinear and is_complete and model.size <= _MOST_UNREDUCED and model.banded is not None

    def _mesh_of(self, case: Case) -> tuple[Mesh, Array]:
        """With the run's unknown from which each of its own comes. A new contact doubles some nodes."""
        mesh = self._physics.mesh
        if case.contacts.keys() == self._physics.case.contacts.keys():
            return mesh, np.arange(len(mesh.positions))
        cut = cut_at_contacts(case, replace(mesh, cell_materials=material_numbers(case, mesh)))
        return cut, np.r_[KDTree(mesh.points).query(cut.points)[1], len(mesh.points) : len(mesh.positions)]

    def _modes(self, problem: Problem, prepared: Preparation, origins: Array, values: dict[str, Array]) -> Array:
        model, energy, basis = problem.model, problem.products.energy, prepared.leading
        if self._physics.basis is not None:
            fitted = self._physics.basis[:, origins]
            is_mode = ~fitted[:, model.fixed].any(axis=1)  # the others are liftings
            basis = np.vstack([basis, span(fitted[is_mode], basis, energy, 1e-6)])
        M, A = self.operators(model, self._temperatures[:, origins], values)
        loads, seen = prepared.projector.parts("load"), _mixed(problem.sensors.rows[problem.sensors.assimilated])
        if self._physics.basis is None:  # else its modes follow the start already
            loads = np.vstack([loads, prepared.projector.starts @ M])
        loads = _mixed(loads)
        responses = []
        for rate in self._rates():
            solver = model.solver(A + rate * M)
            adjoint = solver if model.symmetric else model.solver(type(A)((A + rate * M).T))
            for own_solver, rows in ((solver, loads), (adjoint, seen)):
                responses.append(np.zeros(rows.shape))
                if len(rows):
                    responses[-1][:, model.free] = own_solver.solve(rows[:, model.free].T).T
        rows = np.vstack(responses)
        sizes = norms(rows, energy)
        added = new_directions(rows[sizes > 0] / sizes[sizes > 0, None], basis, energy, _LEFT_OUT, _MOST_ADDED_MODES)
        return np.vstack([basis, added])

    def _rates(self) -> Array:
        """About one for each decade, from the run's length to the time between its rows."""
        if self._stepping.steady:
            return np.zeros(1)
        times = np.r_[0, self._physics.times]
        longest = float(times[-1]) or self._stepping.end
        shortest = np.clip(np.quantile(np.diff(times), 0.25), 1e-4 * longest, longest / 10)
        return 1 / np.geomspace(longest, shortest, round(np.log10(longest / shortest)) + 1)

    def _learn_terms_in_T(self, prepared: Preparation, case: Case, temperatures: Array) -> None:
        """From the run's own temperatures, with the parameters near their estimates."""
        rng, estimate = np.random.default_rng(0), case.priors.z_scores(self._values(case), 1)
        for z_scores in estimate + rng.uniform(-1, 1, (8, 1, len(case.priors))) if prepared.terms_in_T else ():
            rows = rng.permutation(len(self._rows))  # `sample` prefers the early ones
            trajectory = Trajectory(np.eye(len(rows))[rows], temperatures)
            prepared.sample(self._conditions(case.priors.named(z_scores), rows), trajectory)

    def _values(self, case: Case) -> dict[str, Array]:
        """The run's estimate, and the medians of the parameters that a change has added."""
        return case.priors.named(np.zeros((1, len(case.priors)))) | self._estimate

    def _conditions(self, values: dict[str, Array], order: Array | slice = slice(None)) -> Conditions:
        rows = self._rows[order]
        inputs = {name: series[rows, None] for name, series in self._physics.inputs.items()}
        return Conditions(self._physics.times[rows], values, inputs)

    def _likely_stepping(self) -> Stepping:
        time = self._physics.case.time
        return Stepping.of(time, _STEPS) if time else Stepping()

    def _input(self, name: str) -> MeasuredInput:
        values = self._physics.inputs[name]
        return ranged_input(self._physics.case, name, [values.min(), values.max() + (not np.ptp(values))])


def _mixed(rows: Any) -> Array:
    """The rows, or some random mixes of them if there are many."""
    count = rows.shape[0]
    return (
        np.eye(count) if count <= _MOST_LOADS else np.random.default_rng(0).normal(size=(_MOST_LOADS, count))
    ) @ rows


def _no_error(sensors: Sensors) -> ReductionError:
    covariance = np.zeros(len(sensors) if len(sensors) > _MANY_SENSORS else (len(sensors),) * 2)
    nothing = np.zeros(0)
    return ReductionError(np.zeros((0, 0)), 0.0, 0.0, covariance, nothing, 0.0, StartError(covariance, nothing, 0.0))

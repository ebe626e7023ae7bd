"""Prepare a model to measure the error of its mesh and its step, and work out the budget of a planned experiment."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from romassim.budget.planning import planned
from romassim.budget.shares import Budget, left_out
from romassim.case.assimilation_table import ModelSettings
from romassim.case.schema import Reduction
from romassim.core.arrays import Array
from romassim.core.errors import ForecastError, RomassimError
from romassim.core.findings import Finding
from romassim.core.progress import doing
from romassim.diagnostics.innovations import Z95, InnovationTests
from romassim.model.data import ModelData
from romassim.model.problem import Problem
from romassim.model.reduced_system import ReducedSystem
from romassim.offline.nested import NestedModels, some_times
from romassim.offline.sources.interface import Source
from romassim.reduction.bases.pod import new_directions
from romassim.reduction.errors.convergence import ConvergenceModel, Discretisation
from romassim.reduction.runs.cost import SETUP_STEPS, finer_steps
from romassim.reduction.runs.timetable import MOST_STRETCHES
from romassim.sensors.functionals import transfer
from romassim.sensors.mounting import on_mesh
from romassim.sensors.table import Sensors

_SPARE_MODES, _FEWEST_MODES = 20, 50  # of the coarse model, beyond the model's and in all
_FINE_MODES = 30  # that the fine model adds
_PATTERNS = 16
# Runs on the finer mesh, and the steps of each, from the best estimate to the cheapest. The shapes that the mesh
# misses show in long steps as well as in short ones.
_EFFORTS = ((9, 100), (9, 25), (5, 25), (3, 16), (1, 12), (1, 4))
_MOST_PLANNED_SENSORS = 1000  # every row's noise is a dense matrix
_MOST_FINE_NODES = 600_000
# The finer mesh has an error of its own. At a corner between materials, that is up to 0.4 times the measured change
# from first-order cells and 0.9 times that from second-order ones. These doubts, by order, cover as much at 95%.
_DOUBTS, _SMOOTH_DOUBT = {1: 0.25, 2: 0.55}, 0.05


@doing("Preparing to measure the errors of the mesh and the step")
def discretisation_of(
    source: Source, models: NestedModels, modes: int, sensors: Sensors, runs: int
) -> tuple[Discretisation | None, NestedModels | None]:
    """The convergence models, for the cost of so many full-order `runs`; and the models on the finer mesh.

    `with_plan` fills in the typical figures.
    """
    problem = models.problem
    if source.finer_source() is None or (problem.case and not problem.case.assimilation.discretisation_error):
        return None, None
    count = min(max(modes + _SPARE_MODES, _FEWEST_MODES), len(models))
    rows, nodes = models.rows(count), problem.model.size
    coarse = ConvergenceModel(models.model(count), rows @ sensors.functionals.T, np.zeros((len(rows), 0)))
    fine, finer, patterns = None, None, np.zeros((0, nodes))
    try:
        if (finer := _finer_models(source, models.basis.modes[:count], runs)) is not None:
            coarse, fine, patterns = _with_fine_model(models, coarse, rows, finer, sensors)
    except (RomassimError, np.linalg.LinAlgError) as error:
        text = f"The error of the mesh is left out, since the solve on a finer one failed: {error}"
        problem.notes.append(Finding("mesh_error_unknown", text))
    doubt = 0.0
    if problem.mesh is not None:
        doubt = _DOUBTS[problem.mesh.order] if problem.mesh.dim > 1 else _SMOOTH_DOUBT
    found = Discretisation(coarse, fine, patterns, doubt, np.zeros(len(problem.parameters)), np.zeros(nodes), 0.0)
    return found, None if fine is None else finer


def _finer_models(source: Source, modes: Array, runs: int) -> NestedModels | None:
    """On the next finer mesh, starting from the model's own `modes`. None if they would cost too much."""
    problem, stepping, finer_source = source.problem, source.problem.model.stepping, source.finer_source()
    if finer_source is None or problem.case is None or problem.mesh is None:
        return None
    if problem.model.size * 2**problem.mesh.dim > _MOST_FINE_NODES:
        return None
    allowed, own_steps = finer_steps(problem.model, runs), len(stepping.times()) - 1
    setup = 0 if stepping.steady else SETUP_STEPS
    efforts = [(count, min(steps, own_steps)) for count, steps in _EFFORTS]
    efforts = [(17, 1), *efforts] if stepping.steady else efforts
    if (effort := next((pair for pair in efforts if pair[0] * (pair[1] + setup) <= allowed), None)) is None:
        return None
    count, steps = effort
    tolerance = problem.reduction.interpolation_tolerance
    settings = Reduction(method="pod", modes=_FINE_MODES, training=count, interpolation_tolerance=tolerance)
    short = stepping if stepping.steady else replace(stepping.finer(1), step=stepping.end / steps)
    finer = replace(problem.on_mesh(problem.mesh.finer(), short), reduction=settings)
    if finer.sampler.timetable and count * (len(finer.sampler.timetable.times) + MOST_STRETCHES * setup) > allowed:
        finer = replace(finer, logs=())  # the responses to each load still reach down to the logs' shortest interval

    def labelled(items: Iterable[Any], label: str, total: int) -> Iterable[Any]:
        return source.progress(items, f"{label}, finer mesh", total)

    return finer_source(finer, source.runner.for_finer(finer.model), labelled).train_from(modes, problem.mesh)


def _with_fine_model(
    models: NestedModels, coarse: ConvergenceModel, rows: Array, finer: NestedModels, sensors: Sensors
) -> tuple[ConvergenceModel, ConvergenceModel, Array]:
    mesh, fine_mesh, fine_rows = models.problem.mesh, finer.problem.mesh, finer.rows(len(finer))
    assert mesh is not None and fine_mesh is not None
    model = replace(finer.model(len(finer)), stepping=coarse.model.stepping)
    on_nodes = fine_rows @ transfer(fine_mesh, mesh).T
    scenario = models.sample(1 if models.problem.sampler.is_certain else 8)
    times = some_times(len(scenario.conditions.times), 40)
    states = np.concatenate([model.solve(scenario, times), -coarse.model.solve(scenario, times)], axis=2)
    errors = np.linalg.qr(states.reshape(-1, states.shape[2]), mode="r") @ np.vstack([on_nodes, rows])
    patterns = new_directions(errors, errors[:0], None, 1e-4 * np.linalg.norm(errors), _PATTERNS)
    fine = ConvergenceModel(model, fine_rows @ on_mesh(sensors, fine_mesh).functionals.T, on_nodes @ patterns.T)
    return replace(coarse, patterns=rows @ patterns.T), fine, patterns


@doing("Planning the experiment")
def with_plan(data: ModelData, problem: Problem) -> ModelData:
    """The model with the budget of a made-up experiment in its report, and with that one's errors as typical."""
    has_errors = len(data.parameters) or data.discretisation
    if not has_errors or not 0 < len(data.sensors.assimilated) <= _MOST_PLANNED_SENSORS:
        return data
    medians = np.zeros(len(data.parameters))
    scenario = problem.sampler.scenario(data.parameters.named(medians[None]), 1, np.random.default_rng(20_260_103))
    asked = problem.case.assimilation.discretisation_error if problem.case else True
    system = ReducedSystem(data, ModelSettings(discretisation_error=asked))
    try:
        sources, states = planned(system, scenario.conditions)
    except (ForecastError, np.linalg.LinAlgError):
        return data
    if sources is None:
        return data
    reach = np.tile(Z95 * np.sqrt(sources.posterior.diagonal()), (2, 1))
    passed = InnovationTests.none(len(data.sensors), len(medians))
    budget = Budget.of(system, medians, sources.posterior, reach, passed, sources)
    ends = [dict(zip(("estimate", "lower", "upper"), row, strict=True)) for row in budget.values.T.tolist()]
    plan: dict[str, Any] = {
        "readings": len(states),
        "intervals": dict(zip(budget.names, ends, strict=True)),
        "budget": budget.table(),
        "advice": dict(zip(budget.names, budget.advice, strict=True)),
        "left_out": left_out(system),
    }
    if not len(system.histories):  # with one, the intervals depend on how rough it turns out to be
        data = replace(data, report=data.report | {"plan": plan})
    if data.discretisation is None or not sources.fields:
        return data
    weights, patterns = sources.fields[0]
    typical = replace(
        data.discretisation,
        typical_shift=sources.shifts.sum(axis=0),
        typical_field=np.linalg.norm(np.linalg.qr(weights, mode="r") @ patterns, axis=0) / np.sqrt(len(weights)),
        typical_amplitude=float(np.sqrt(np.mean(data.error.amplitude(states) ** 2))),
    )
    return replace(data, discretisation=typical)

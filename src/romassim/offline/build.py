"""`build`: train a basis, place the sensors, choose the size, and measure the error. The basis's `Source` says how."""

import json
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from romassim.case.schema import Case, outputs_of
from romassim.core.errors import InputError
from romassim.core.findings import Finding, reported
from romassim.core.progress import Progress, doing, silent, stage
from romassim.core.version import __version__
from romassim.io.files import PathLike
from romassim.io.stored.fingerprint import fingerprint
from romassim.model.data import ModelData
from romassim.model.model import Model
from romassim.model.problem import Problem
from romassim.offline.convergence_models import discretisation_of, with_plan
from romassim.offline.nested import NestedModels
from romassim.offline.placement import place_sensors
from romassim.offline.runner import Runner, SolvedRuns
from romassim.offline.snapshots.run_problem import problem_of
from romassim.offline.sources import source_for
from romassim.offline.sources.interface import Source
from romassim.offline.spaces import no_spaces, prepare_spaces
from romassim.offline.validation import ModeChoice, Validation
from romassim.offline.watching.reduced_watches import reduced_watches
from romassim.parallel.workers import one_thread
from romassim.reduction.errors.convergence import Discretisation
from romassim.reduction.models.noise_shapes import noise_shapes
from romassim.sensors.mounting import Mounting
from romassim.sensors.table import Sensors

_RETRAININGS = 2  # how often a source may be trained further if the error stays too large
_PHYSICS = ("time", "parameters", "materials", "boundaries", "contacts", "lumps", "tables", "initial")


def build(
    case: Case,
    *,
    seed: int = 0,
    jobs: int | None = None,
    checkpoint: PathLike | None = None,
    progress: Progress = silent,
) -> Model:
    """Train a reduced basis, place the sensors and measure the reduction error. Returns the `Model`.

    case: a `Case` from `load_case` or `Case.from_dict`.
    seed: a number, from which the validation runs are drawn.
    jobs: the number of workers for full-order runs; -1 for one a core. By default they start only when that pays.
    checkpoint: a folder in which finished full-order runs are kept. An interrupted build goes on from them.
    progress: wraps the long loops, as `progress(items, label, total)`.
    """
    if not isinstance(case, Case):
        raise InputError(f"build needs a case from load_case, not {type(case).__name__}.")
    with one_thread():
        began = time.perf_counter()
        return draft_of(problem_of(case, progress), seed, jobs, checkpoint, progress).finished(began)


@dataclass(frozen=True)
class Draft:
    """A trained basis, with the size and the sensors that were chosen for it, and the runs that judge it."""

    source: Source
    models: NestedModels
    choice: ModeChoice
    sensors: Sensors
    runs: SolvedRuns

    @doing("Building the model")
    def finished(self, began: float, for_fit: bool = False) -> Model:
        """A model that is only `for_fit` lacks PBDW's spaces and the error bound."""
        source, models, sensors, modes = self.source, self.models, self.sensors, self.choice.modes
        problem, case, reduced = models.problem, models.problem.case, models.model(modes)
        has_bound = source.has_bound and not reduced.of("latent") and reduced.steady_start is None
        builder = source.bound_builder(models, modes) if has_bound and not for_fit else None
        bound = builder.bound(models.basis.modes[:modes], reduced) if builder else None
        with stage(source.progress, "Measuring the error"):
            error, validation = Validation(models, sensors, self.runs).measure(modes, bound)
        with stage(source.progress, "PBDW's spaces"):
            spaces = no_spaces(models, modes) if for_fit else prepare_spaces(models, modes, sensors, self.runs)
        discretisation, finer = self._discretisation
        interpolated = [term for term in reduced.terms if term.points is not None and term.role != "latent"]
        report = {
            "unknowns": problem.model.size,
            "method": source.method,
            "modes": modes,
            "training_runs": source.training_runs,
            "interpolation_points": sum(len(term.part) for term in interpolated),
            "singular_values": models.basis.singular_values.tolist(),
            "greedy": [list(step) for step in models.basis.greedy_history],
            "validation": validation,
            "placement": {"method": problem.placement.method if problem.placement else None, **spaces.report},
            **reported([*dict.fromkeys(problem.notes), *self._warnings(validation["sensor_rmse"])]),
            "time_step": reduced.stepping.step,
            "maps": {name: each.estimated for name, each in problem.maps.items.items()},
            **source.report(),
        }
        origin = "matrices" if source.keeps_matrices else "snapshots"
        data = ModelData(
            name=case.name if case else origin,
            case=json.dumps(case.to_dict()) if case else None,
            mesh=problem.mesh,
            operators=problem.model if case is None and source.keeps_matrices else None,
            parameters=problem.parameters,
            units=case.units if case else {},
            inputs=problem.inputs,
            sensors=sensors,
            fields=spaces.fields,
            reduced=reduced,
            noise_shapes=noise_shapes(problem.products, models.basis.modes[:modes], reduced.gram, problem.layout),
            fit_noise=models.fit_noise(modes),
            error=error,
            bound=bound,
            recovery=spaces.recovery,
            report=report,
            mounting=Mounting.of(sensors, problem.mesh),
            discretisation=discretisation,
            maps=problem.maps,
            sensors_in_3d=True,
            archive=source.archive,
            outputs=outputs_of(case) if case else {},
            watches=reduced_watches(models, modes, finer, error),
        )
        data = with_plan(data, problem)
        return Model(replace(data, report=data.report | {"seconds": time.perf_counter() - began}))

    @cached_property
    def _discretisation(self) -> tuple[Discretisation | None, NestedModels | None]:
        runs = self.source.effort() + len(self.runs.scenario)
        return discretisation_of(self.source, self.models, self.choice.modes, self.sensors, runs)

    def _warnings(self, errors: dict[str, float]) -> Iterator[Finding]:
        worst = max(self.sensors.items, key=lambda each: errors[each.name] / (each.noise or np.inf), default=None)
        if worst is not None and 0 < worst.noise < errors[worst.name]:
            kind, remedy = "reduction", self.source.advice_on_error
            if self.source.validates_on_truths:
                kind, remedy = "model's", "a finer mesh or more modes"
            text = (
                f"The {kind} error at {worst.name!r}, {errors[worst.name]:.2g}, is above its noise, {worst.noise:g}. "
                f"The error bars allow for it; {remedy} would narrow them."
            )
            yield Finding("reduction_error_above_noise", text)
        elif not self.choice.sufficient:
            text = (
                "No number of modes brought the reduction error below a tenth of the noise and 0.1% of the field's "
                "variation. The error bars allow for what is left."
            )
            yield Finding("modes_insufficient", text)
        if not len(self.sensors.assimilated):
            text = "The model has no sensor to assimilate. List some under [sensors], or add a [placement]."
            yield Finding("no_sensors", text)


@doing("Building the model")
def draft_of(problem: Problem, seed: int, jobs: int | None, checkpoint: PathLike | None, progress: Progress) -> Draft:
    source = _source(problem, jobs, checkpoint, progress)
    models = source.train()
    with stage(progress, "Sensors"):
        sensors = place_sensors(models)
    runs = source.validation_runs(models, sensors, np.random.default_rng([seed, 1]))
    choice = Validation(models, sensors, runs).choose_modes()
    if (better := source.better_runs(models, choice.modes, runs)) is not None:
        runs, choice = better, Validation(models, sensors, better).choose_modes()
    for _ in range(_RETRAININGS):
        if not choice.sufficient and source.can_retrain():
            models = source.train()
            choice = Validation(models, sensors, runs).choose_modes()
    return Draft(source, models, choice, sensors, runs)


def sensors_of(problem: Problem, jobs: int | None, progress: Progress) -> Sensors:
    """The sensors that `build` gives this problem."""
    if problem.placement is None or not problem.placement.count:
        return problem.sensors
    return place_sensors(_source(problem, jobs, None, progress).train())


def _source(problem: Problem, jobs: int | None, checkpoint: PathLike | None, progress: Progress) -> Source:
    problem.check_priors()
    folder, identity = (Path(checkpoint), _identity(problem)) if checkpoint else (None, "")
    return source_for(problem)(problem, Runner(problem.model, jobs, folder, identity), progress)


def _identity(problem: Problem) -> str:
    """What a full-order run depends on, beside its scenario."""
    assert problem.case is not None  # only `build` takes a checkpoint
    physics = {key: value for key, value in problem.case.to_dict().items() if key in _PHYSICS}
    return fingerprint((__version__, physics, problem.mesh, problem.inputs, problem.model.stepping))

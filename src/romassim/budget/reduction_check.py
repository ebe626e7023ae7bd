"""Check a reduced model against the log that it has just explained.

`build` measured the model's error on other runs. A log may be quicker than those, or lead to an estimate at which the
basis is poor. So the reduced model is compared with the full-order one, at the estimate and on the log's own times and
inputs. A difference that matters is mended by enriching the basis, or else counted in the intervals.

A model that was built for this log is always checked. A saved one is checked only if the log is quicker than its
training, and asks its convergence model first, which costs far less. That model also stands in where the full-order
solve would take too long. A tracker without a history is checked on the readings that it keeps for restarts, as long
as those reach back to time 0.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from romassim.budget.rerun import Rerun
from romassim.core.arrays import Array
from romassim.core.errors import ForecastError
from romassim.core.findings import Finding
from romassim.core.intervals import Record
from romassim.core.progress import doing
from romassim.diagnostics.innovations import Z95, InnovationTests
from romassim.fem.full import FullModel
from romassim.fem.terms import SAME_LENGTH, stretches
from romassim.methods.least_squares.experiment import Experiment
from romassim.methods.least_squares.minimise import Objective, Point
from romassim.model.model import Model
from romassim.model.reduced_system import ReducedSystem
from romassim.reduction.models.unreduced import UnreducedModel
from romassim.reduction.runs.cost import FREE_WORK, run_work
from romassim.reduction.runs.snapshots import Scenario, Trajectory, solve
from romassim.reduction.runs.timetable import MOST_STRETCHES, evened
from romassim.reduction.runs.training import Sampler

_SHIFT = 0.25  # a shift of so many standard deviations matters: it costs a 95% interval nearly one point
_ALLOWED = 2.0  # the error model allows for a shift of so many of its own standard deviations
_SHARE_OF_MISFIT = 0.1  # a miss at the sensors that is a smaller part of the misfit explains none of it
_SPARE_MODES = 5  # a convergence model with fewer cannot show what the model lacks
_TRAINING_RUNS = 4  # a model that was built for this log may spend the work of so many on its check
_FREE_STRETCHES = 300  # of equal steps, that a small model can afford
_SOLVE_TOLERANCE = 1e-10
_BUILD_AGAIN = (
    "Give fit or assimilate the case, so that the model is trained on this log, or build with a shorter step."
)


@dataclass(frozen=True)
class Miss:
    """What a better model gives in one experiment, minus what the reduced one gives."""

    sensors: Array  # (rows, sensors)
    field: Trajectory | None = None  # at the rows, if the better model is the full-order one


Comparison = Callable[[Experiment, Array], Miss]  # for an experiment and a vector of its draws


@dataclass(frozen=True)
class Verdict:
    misses: tuple[Miss, ...] = ()  # for each experiment; empty if they do not matter
    counted: Comparison | None = None  # set if they exceed what the error model allows for
    warnings: tuple[Finding, ...] = ()


class ReductionCheck:
    """Without the `model`, only its convergence model can be asked.

    A model that was `built_for_logs` is always checked. Any other is checked if a log is quicker than its training.
    """

    def __init__(self, model: object = None, built_for_logs: bool = False) -> None:
        self._model = model if isinstance(model, Model) else None
        self._built_for_logs = built_for_logs
        self.latest = Verdict()

    @doing("Checking the reduced model")
    def __call__(self, objective: Objective, point: Point, tests: InnovationTests) -> Verdict:
        """At the estimate `point`, whose innovations gave these `tests`."""
        try:
            with np.errstate(all="ignore"):
                self.latest = self._verdict(objective, point, tests)
        except (ForecastError, np.linalg.LinAlgError) as error:
            text = f"The reduced model could not be checked against the full-order one. {error}"
            self.latest = Verdict(warnings=(Finding("reduction_unchecked", text),))
        return self.latest

    def _verdict(self, objective: Objective, point: Point, tests: InnovationTests) -> Verdict:
        system = objective.experiments[0].system
        if not isinstance(system, ReducedSystem) or isinstance(system.model, UnreducedModel):
            return Verdict()
        if system.data.archive is not None:  # nothing better can be run, so the warnings compare the log with the runs
            return Verdict()
        if system.data.mesh is None and system.model.free == system.data.report["unknowns"]:  # as a network has
            return Verdict()
        if not (self._built_for_logs or any(_is_quicker(system, each.record) for each in objective.experiments)):
            return Verdict()
        judged = partial(_judged, objective, point, tests)
        rough = None
        if _has_spare_modes(system) and not self._built_for_logs:  # it costs far less, and mostly settles the matter
            rough = judged(_against_spare_modes)
            if not rough.misses:
                return rough
        if (full_model := self._affordable_model(system, objective)) is not None:
            verdict = judged(partial(_against_full_order, full_model))
            return replace(verdict, warnings=(self._counted_warning(),)) if verdict.counted else verdict
        if _has_spare_modes(system):
            rough = rough or judged(_against_spare_modes)
            return replace(rough, warnings=(self._unchecked_warning(system),)) if rough.counted else rough
        return Verdict(warnings=() if self._built_for_logs else (self._unchecked_warning(system),))

    def _affordable_model(self, system: ReducedSystem, objective: Objective) -> FullModel | None:
        data, stepping = system.data, system.model.stepping
        if self._model is None or (data.case is None and data.operators is None):
            return None
        work = partial(run_work, data.report["unknowns"])
        allowed = FREE_WORK
        if self._built_for_logs:
            allowed = max(
                allowed, _TRAINING_RUNS * work(len(stepping.times()), 1 if stepping.steady else MOST_STRETCHES)
            )
        for experiment in objective.experiments:
            scenario = Rerun(experiment, np.zeros(experiment.prior.rank)).scenario
            if work(*_effort(_affordable(scenario, data.report["unknowns"]))) > allowed:
                return None
        return self._model.full_model

    def _counted_warning(self) -> Finding:
        remedy = "Raise [reduction] modes, or leave it out." if self._built_for_logs else _BUILD_AGAIN
        return Finding(
            "reduction_error_counted",
            "On this log the reduced model differs from the full-order one by more than its training showed. "
            f"The intervals were widened for it. {remedy}",
        )

    def _unchecked_warning(self, system: ReducedSystem) -> Finding:
        remedy = _BUILD_AGAIN if system.data.case and not self._built_for_logs else "Build it with a shorter step."
        return Finding(
            "log_quicker_than_training",
            "The log's times or inputs are quicker than those that the reduced model was trained on. Its error there "
            f"cannot be measured in full, so the intervals may be too narrow. {remedy}",
        )


def _judged(objective: Objective, point: Point, tests: InnovationTests, comparison: Comparison) -> Verdict:
    """A miss matters if it moves an estimate, or if the tests of the innovations could see it."""
    system, count = objective.experiments[0].system, objective.parameters
    assert isinstance(system, ReducedSystem)
    misses = [comparison(experiment, z) for experiment, z in objective.parts(point.z)]
    (gradient,), square, allowed = objective.influence(
        point.z, [miss.sensors[None] for miss in misses], system.noise_variance
    )
    P = point.covariance
    shift = np.abs(P @ gradient)[:count]
    std = point.std[:count] * np.sqrt(tests.excess[-1]) + tests.shift[-1] / Z95
    moves = shift > _SHIFT * std
    is_visible = square > max(Z95 * np.sqrt(objective.readings), _SHARE_OF_MISFIT * tests.systematic)
    if not (moves.any() or is_visible):
        return Verdict()
    allowed_shift = _ALLOWED * np.sqrt(np.abs((P @ allowed @ P).diagonal()[:count]))
    allowed_square = _ALLOWED**2 * _allowed_square(system, objective, point)
    exceeds = (moves & (shift > allowed_shift)).any() or (is_visible and square > allowed_square)
    return Verdict(tuple(misses), comparison if exceeds and system.settings.reduction_error else None)


def _allowed_square(system: ReducedSystem, objective: Objective, point: Point) -> float:
    """The whitened sum of squares that the error model expects: its share of each reading's variance."""
    total = 0.0
    for experiment, z in objective.parts(point.z):
        own = system.noise_variance * experiment.fresh_share(range(len(experiment.record)))
        total += np.sum(1 - own / experiment.fresh_misses(z)[1], where=np.isfinite(experiment.record.values))
    return float(total)


def _has_spare_modes(system: ReducedSystem) -> bool:
    models = system.data.discretisation
    return models is not None and models.coarse.model.free >= system.data.reduced.free + _SPARE_MODES


def _against_spare_modes(experiment: Experiment, z: Array) -> Miss:
    run = Rerun(experiment, z)
    reduced, models = run.system.data.reduced, run.system.data.discretisation
    assert models is not None
    better = run.states(models.coarse.model) @ models.coarse.sensors
    own = run.states(reduced) @ models.coarse.sensors[models.coarse.model.coordinates(reduced.free)]
    return Miss(run.readings(better) - run.readings(own))


def _against_full_order(model: FullModel, experiment: Experiment, z: Array) -> Miss:
    run = Rerun(experiment, z)
    data, run.scenario = run.system.data, _affordable(run.scenario, model.size)
    better = solve(model, run.scenario, _SOLVE_TOLERANCE)[run.rows]
    own = Trajectory(run.states(data.reduced), data.fields[: data.reduced.size])

    def readings(trajectory: Trajectory) -> Array:
        return run.readings(trajectory.coefficients @ (data.sensors.functionals @ trajectory.modes.T).T)

    return Miss(readings(better) - readings(own), better - own)


def _affordable(scenario: Scenario, unknowns: int) -> Scenario:
    """With the steps of a jittery log made equal. Both models take them, so their difference hardly changes."""
    if scenario.conditions.even:
        return scenario
    most = _FREE_STRETCHES if run_work(unknowns, 0, _FREE_STRETCHES) < FREE_WORK / 2 else MOST_STRETCHES
    return replace(scenario, conditions=replace(scenario.conditions, times=evened(scenario.conditions.times, most)))


def _effort(scenario: Scenario) -> tuple[int, int]:
    """Its steps, and the stretches of equal ones."""
    conditions = scenario.conditions
    return conditions.steps, 1 if conditions.even else len(stretches(conditions.times, SAME_LENGTH)) - 1


def _is_quicker(system: ReducedSystem, record: Record) -> bool:
    """Whether the record's rows are closer than the model's steps, or an input moves faster than the made-up ones."""
    stepping, moving = system.model.stepping, record.durations > 0
    if stepping.step is None or not moving.any():
        return False
    if record.durations[moving].min() < stepping.step / 2:
        return True
    if record.drive is None:
        return False
    # A held input's jumps always count: training has only a few.
    smooth = {name: replace(each, held=False) for name, each in system.data.inputs.items()}
    sampler = Sampler(system.parameters, smooth, stepping, 0)
    made_up = sampler.scenario({}, 4, np.random.default_rng(0)).conditions
    for k, values in enumerate(made_up.inputs.values()):
        trained = (np.abs(np.diff(values, axis=0)) / np.ptp(values, axis=0)).max() / made_up.duration
        changes = np.abs(record.drive.end - record.drive.start)[moving, k]
        if (changes > 2 * trained * np.ptp(record.drive.end[:, k]) * record.durations[moving]).any():
            return True
    return False

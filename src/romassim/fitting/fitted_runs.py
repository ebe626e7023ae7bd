"""From a fit's solution to a run for each log, with its budget and its review."""

import json
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from romassim.budget.outputs import Posterior
from romassim.budget.reduction_check import Comparison, ReductionCheck
from romassim.budget.shares import Budget
from romassim.budget.sources import Sources, WithMisfit, sources_of
from romassim.core.arrays import Array
from romassim.core.errors import listing
from romassim.core.progress import doing
from romassim.diagnostics.free_run import FreeRun
from romassim.diagnostics.identifiability import combinations_at
from romassim.diagnostics.innovations import InnovationTests
from romassim.diagnostics.misfit_as_noise import noise_scale
from romassim.diagnostics.noise_recognition import recognition_notes, understated_noise
from romassim.diagnostics.review import Review
from romassim.fitting.logs import FittedLog
from romassim.fitting.solutions import Solution, solution_of
from romassim.fitting.solving import scatter
from romassim.histories.whole_record import HistoryExperiment
from romassim.methods.least_squares.minimise import Objective, Point
from romassim.methods.least_squares.noise_levels import pools_of
from romassim.methods.transform import compressed
from romassim.online.misreadings import late_start_notes, misreadings
from romassim.online.recorder import Recorder
from romassim.results.columns import joined
from romassim.results.dataset import run_dataset
from romassim.results.histories import Histories
from romassim.results.run_budget import with_field_error
from romassim.results.run_contents import ENDS, named_ends

_WORTH_ANOTHER = 0.9  # the share of the misfit's noise, left by the mesh and the step, below which the fit is redone


@doing("Checking the fit")
def fitted_runs(
    logs: Sequence[FittedLog], own: Sequence[Solution], joint: Solution, reduction_check: ReductionCheck
) -> list[xr.Dataset]:
    """`own` holds each log's solution on its own."""
    objective = Objective([log.experiment for log in logs])
    verdict = reduction_check(objective, _with_own_noise(objective, joint), joint.tests)
    joint, sources = _concluded(objective, joint, verdict.counted, own)
    best, plain = joint.estimate, _with_own_noise(objective, joint)
    budget = _budget(objective, joint, sources, with_outputs=True)
    alone = [budget] if len(logs) == 1 else map(partial(_budget_alone, reduction=verdict.counted), logs, own)
    parameters = logs[0].experiment.system.parameters
    experiments = [
        {"log": log.name, "readings": log.readings, "parameters": named_ends(parameters.names, each.values)}
        for log, each in zip(logs, alone, strict=True)
    ]
    attributes = {
        "method": "fit",
        "settings": "{}",
        "experiments": json.dumps(experiments),
        "log_likelihood": _log_likelihood(objective, joint.best),
    }
    root, combinations, runs = _root(best, sources), combinations_at(objective, best.z), []
    for number, (log, place) in enumerate(zip(logs, objective.places, strict=True)):
        experiment, z, own_root = log.experiment, best.z[place], compressed(root[:, place])
        innovations = experiment.innovations(z, own_root)
        tests = replace(InnovationTests.of(*innovations), shift=joint.tests.shift)
        review = Review(
            replace(_free_run(log, FreeRun.at(experiment, z, own_root, innovations)), combinations=combinations),
            follows=bool(sources and sources.explained and sources.explained[number]),
            causes=misreadings(experiment, z, tests, np.where(log.input_flags == 0, log.inputs, np.nan)),
            warnings=(*joint.warnings, *verdict.warnings, *understated_noise(experiment)),
            notes=(*late_start_notes(experiment), *recognition_notes(experiment), *_sharing_notes(objective, plain)),
        )
        if joint.noise_scale > 1:
            count = objective.parameters
            review = replace(review, before_misfit=(tests, plain.covariance[:count, :count]))
            tests = tests.without_widening
        recorder = Recorder(experiment.system, (), True, tests)
        recorder.totals.shift = None if sources is None else sources.shifts.sum(axis=0)
        for forecasts, analyses in experiment.beliefs(z, own_root):
            recorder.add_rows(log.columns, forecasts, analyses)
        history_shift = sources.history_shifts[number] if sources and sources.history_shifts else 0.0
        run = _run(log, recorder, attributes, review, budget, history_shift)
        runs.append(with_field_error(run, experiment.system, sources, number))
    return runs


def _with_own_noise(objective: Objective, solution: Solution) -> Point:
    """The estimate, with the spread that it would have without its misfit."""
    return solution.estimate if solution.noise_scale == 1 else objective.at(solution.estimate.z)


def _concluded(
    objective: Objective, solution: Solution, reduction: Comparison | None, own: Sequence[Solution] = ()
) -> tuple[Solution, Sources | None]:
    """With its sources of error. A misfit that the mesh or the step explains is counted as theirs, and not twice."""

    def sources_at(solution: Solution) -> Sources | None:
        if solution.noise_scale == 1:
            return sources_of(objective, objective.at(solution.estimate.z), reduction)
        with_misfit = WithMisfit(solution.estimate.covariance / solution.noise_scale**2, solution.best)
        return sources_of(objective, _with_own_noise(objective, solution), reduction, with_misfit=with_misfit)

    sources = sources_at(solution)
    if sources is None or sources.tests is None:
        return solution, sources
    if noise_scale(sources.tests, solution.best.std[: objective.parameters]) > _WORTH_ANOTHER * solution.noise_scale:
        return solution, sources
    solution = solution_of(objective, solution.minima, sources.tests, own)
    return solution, sources_at(solution)


def _budget(objective: Objective, solution: Solution, sources: Sources | None, with_outputs: bool) -> Budget:
    system, found = objective.experiments[0].system, solution.intervals
    root = solution.estimate.root[:, : len(system.parameters)]
    margin = np.array([found.estimate - found.lower, found.upper - found.estimate])
    scaled = Objective(objective.experiments, solution.noise_scale)
    posterior = Posterior(scaled, solution.covered if with_outputs else [], solution.stretch)
    return Budget.of(system, found.estimate, root.T @ root, margin, solution.tests, sources, posterior)


def _budget_alone(log: FittedLog, solution: Solution, reduction: Comparison | None) -> Budget:
    objective = Objective([log.experiment])
    return _budget(objective, *_concluded(objective, solution, reduction), with_outputs=False)


def _log_likelihood(objective: Objective, best: Point) -> float:
    """With all unknowns integrated out, by Laplace's approximation, which is exact for a linear model."""
    normaliser = sum(experiment.log_normaliser() for experiment in objective.experiments)
    return float(normaliser - best.cost / 2 + np.log(np.abs(best.root.diagonal())).sum())


def _sharing_notes(objective: Objective, best: Point) -> list[str]:
    names = np.array(objective.experiments[0].system.sensor_names)
    return [
        f"The sensors {listing(names[sensors], 4)} have too few readings to show a noise each, so they share one. "
        f"It has {freedom:.0f} degrees of freedom, which the intervals allow for."
        for sensors, freedom in pools_of(objective, best)
        if len(sensors) > 1
    ]


def _free_run(log: FittedLog, check: FreeRun) -> FreeRun:
    noise = log.experiment.system.offers.unstated_noise
    if noise is None or (log.experiment.decorrelation is not None and check.tests.passed):
        return check
    # A noise that was fitted takes in the misfit, so the scatter is the measure.
    smooth = np.fmin(scatter(noise, [log]), check.noise)
    return replace(check, noise=np.where(noise.is_unstated, smooth, check.noise))


def _run(
    log: FittedLog,
    recorder: Recorder,
    attributes: dict[str, Any],
    review: Review,
    budget: Budget,
    history_shift: Array | float,
) -> xr.Dataset:
    experiment, system = log.experiment, log.experiment.system
    columns, constant = joined(recorder.history or []), system.parameters.z_drift == 0
    for end, values in zip(ENDS, budget.values[:, : len(constant)], strict=True):
        columns[f"parameter_{end}"][:, constant] = values[constant]
    histories = None
    if isinstance(experiment, HistoryExperiment):
        places = experiment.system.history_places - system.parameter_slice.stop
        means, std = columns["nuisance_mean"][:, places], columns["nuisance_std"][:, places]
        histories = Histories(experiment.trial + means, std, history_shift)
    frames = recorder.final_frames(len(experiment.record))
    attributes = attributes | {"log": log.name, "notes": json.dumps(log.notes)}
    return run_dataset(
        system, columns, frames, recorder.totals, log.clock.origin, attributes, review, budget, histories
    )


def _root(best: Point, sources: Sources | None) -> Array:
    """Of the draws' covariance. A parameter that a history can mimic gets back its spread."""
    if sources is None or not np.any(sources.confounded):
        return best.root
    std = np.asarray(sources.confounded)
    variance = best.std[: len(std)] ** 2
    missing = np.where(std > 0, np.maximum(std**2 + best.z[: len(std)] ** 2 - variance, 0), 0)
    return np.vstack([best.root, (np.sqrt(missing) / variance)[:, None] * best.covariance[: len(std)]])

"""How far each source of error moves a least-squares estimate of the parameters' z-scores.

With P the posterior covariance, the estimate's error is P Jᵀ S⁻¹ e for an error e of the readings, minus P times the
true draws. So its covariance is a sum over the kinds of noise and over the priors.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np

from romassim.budget.numerical_error import SOURCES, DiscretisationError
from romassim.budget.reduction_check import Comparison
from romassim.core.arrays import Array
from romassim.core.errors import ForecastError
from romassim.core.progress import doing
from romassim.diagnostics.innovations import InnovationTests, pooled
from romassim.diagnostics.misfit_as_noise import at_own_noise, least_misfit, loose_scale
from romassim.histories.whole_record import HistoryExperiment
from romassim.methods.least_squares.experiment import Experiment
from romassim.methods.least_squares.minimise import Objective, Point
from romassim.methods.transform import compressed
from romassim.model.reduced_system import ReducedSystem

_VISIBLE = 9.0  # a whitened error with a smaller sum of squares is lost in the noise
_SHARE_OF_MISFIT = 0.1  # and one that is a smaller part of the misfit explains none of it
_CORRECTIONS = 4
_UNDETERMINED = 0.5  # of its prior's standard deviation


@dataclass(frozen=True)
class Sources:
    posterior: Array  # the parameters' covariance
    covariances: dict[str, Array]  # its parts, all but those of their priors
    prior_responses: Array  # column k: to an error of 1 in the prior of parameter k
    shifts: Array  # (SOURCES, parameters): the estimate minus that of a converged model
    tests: InnovationTests | None = None  # of the misfit that is left once the mesh and the step are allowed for
    explained: tuple[bool, ...] = ()  # with `tests`, for each experiment: whether those errors account for its misfit
    gap: Array | float = 0.0  # with `tests`: how far the estimate lies from the fit for which they hold
    pull: Array | None = None  # a further shift, by the priors. It is known exactly, and leaves the others' doubt
    fields: tuple[tuple[Array, Array], ...] = ()  # for each experiment, as from `DiscretisationError.field`
    confounded: Array | float = 0.0  # by parameter: its standard deviation if an unknown input can mimic it, else 0
    history_shifts: tuple[Array | float, ...] = ()  # for each experiment, by the mesh and the step


class WithMisfit(NamedTuple):
    """Of an estimate whose likelihood counts a misfit, and which therefore lies off the least-squares minimum."""

    response: Array  # of its draws to a gradient Jᵀ S⁻¹ e
    least_squares: Point


@doing("Working out the error budget")
def sources_of(
    objective: Objective,
    point: Point,
    reduction: Comparison | None = None,
    refits: bool = True,
    fields: bool = True,
    with_misfit: WithMisfit | None = None,
) -> Sources | None:
    """At or near the minimum; None if a convergence model fails. With a `reduction`, what it finds is counted too.

    Unless it `refits`, the shifts are linear in the errors. Without `fields`, the cost does not depend on the mesh.
    """
    with suppress(ForecastError, np.linalg.LinAlgError), np.errstate(all="ignore"):
        sources = _sources(objective, point, reduction, refits, fields, with_misfit)
        if np.isfinite(sources.shifts).all():
            return sources
    return None


def _sources(
    objective: Objective,
    point: Point,
    comparison: Comparison | None,
    refits: bool,
    fields: bool,
    with_misfit: WithMisfit | None,
) -> Sources:
    system, count = objective.experiments[0].system, objective.parameters
    if not isinstance(system, ReducedSystem):
        no_shifts = np.zeros((len(SOURCES), count))
        return Sources(*_divided(objective, point, np.zeros_like(point.covariance), []), no_shifts)
    errors = _errors(objective, point.z, comparison)
    at_sensors = [each.sensors for each in errors]
    gradients, square, reduction = objective.influence(point.z, at_sensors, system.noise_variance)
    of_sensors = [
        place[objective.shared : system.constant_draws(experiment.prior)]
        for experiment, place in zip(objective.experiments, objective.places, strict=True)
    ]
    response, least_squares = with_misfit or (point.covariance, point)
    shifts = gradients @ response
    sources = Sources(*_divided(objective, point, reduction, of_sensors), shifts[:, :count])
    if isinstance(objective.experiments[0], HistoryExperiment):  # a planned experiment takes the histories as known
        sources = _with_histories(sources, objective, point, errors)
    if system.discretisation is None and comparison is None:
        return sources

    corrected = point.z - shifts.sum(axis=0)
    with suppress(ForecastError, np.linalg.LinAlgError):
        if refits and square > max(_VISIBLE, _SHARE_OF_MISFIT * (least_squares.cost - objective.readings)):
            refitted = _refitted(objective, least_squares, errors, sources, comparison)
            if with_misfit is None:
                sources, corrected, errors = refitted
            else:  # that tells how much of the misfit they are, but not how far they move this estimate
                sources = replace(sources, tests=refitted[0].tests, explained=refitted[0].explained)
    with suppress(ForecastError, np.linalg.LinAlgError):
        triples = zip(errors, objective.experiments, objective.places, strict=True)
        parts = (error.field(each, point.z[place], corrected[place]) for error, each, place in triples)
        sources = replace(sources, fields=tuple(parts) if fields else ())
    return sources


def _divided(
    objective: Objective, point: Point, reduction: Array, of_sensors: list[Array]
) -> tuple[Array, dict[str, Array], Array]:
    """The first three fields of `Sources`, by what is left as one kind of draw after another becomes known."""
    count = objective.parameters
    not_of_sensors = np.setdiff1d(np.arange(objective.size), np.concatenate([[], *of_sensors]))
    unknowns = not_of_sensors, np.arange(objective.shared), np.arange(count)
    without_sensors, with_maps, alone = (_posterior(point, kept)[:count, :count] for kept in unknowns)
    whole, from_reduction = point.covariance[:count, :count], alone @ reduction[:count, :count] @ alone
    covariances = {
        "noise": alone - alone @ alone - from_reduction,
        "sensor errors": whole - without_sensors,
        "initial state": without_sensors - with_maps,
        "maps": with_maps - alone,
        "reduction": from_reduction,
    }
    return whole, covariances, alone


def _with_histories(sources: Sources, objective: Objective, point: Point, errors: list[DiscretisationError]) -> Sources:
    """A parameter is confounded if known histories would determine it, and it now rests on their smoothness alone."""
    experiments = cast(list[HistoryExperiment], objective.experiments)
    shifts = tuple(
        experiment.history_shift(point.z[place], error.sensors.sum(axis=0)) if error.sensors.any() else 0.0
        for experiment, place, error in zip(experiments, objective.places, errors, strict=True)
    )

    def parameter_std(histories_known: bool) -> Array:
        total = np.eye(objective.size)
        for experiment, place in zip(experiments, objective.places, strict=True):
            total[np.ix_(place, place)] += experiment.information(point.z[place], histories_known)
        return np.sqrt(np.linalg.inv(total).diagonal()[: objective.parameters])

    if not objective.parameters:
        return replace(sources, history_shifts=shifts)
    if_known, unknown = parameter_std(True), parameter_std(False)
    is_confounded = (unknown > _UNDETERMINED) & (if_known < unknown / 2)
    return replace(sources, history_shifts=shifts, confounded=np.where(is_confounded, unknown, 0))


def _posterior(point: Point, unknown: Array) -> Array:
    """The covariance of some draws, if the others were known."""
    return Point(point.z[unknown], point.slopes[:, unknown], point.residuals).covariance


def _errors(objective: Objective, z: Array, reduction: Comparison | None) -> list[DiscretisationError]:
    return [DiscretisationError.of(experiment, own, reduction) for experiment, own in objective.parts(z)]


def _refitted(
    objective: Objective, point: Point, errors: list[DiscretisationError], linear: Sources, reduction: Comparison | None
) -> tuple[Sources, Array, list[DiscretisationError]]:
    """Fit the readings with the errors taken out. That is the fit of a converged model, by defect correction."""
    corrected = Objective(objective.experiments, loose_scale(objective, point))
    refit = least_misfit(corrected, point if corrected.noise_scale == 1 else corrected.at(point.z))
    best = at_own_noise(corrected, refit)
    for _ in range(_CORRECTIONS):
        pairs = zip(objective.experiments, errors, strict=True)
        experiments = [each.with_values(each.record.values - e.sensors.sum(axis=0)) for each, e in pairs]
        corrected = Objective(experiments, corrected.noise_scale)
        before, refit = refit, least_misfit(corrected, corrected.at(refit.z))
        if (np.abs(refit.z - before.z) < np.maximum(refit.std, 0.01)).all():
            break
        errors = _errors(objective, refit.z, reduction)

    count, refit, tests, stds = objective.parameters, at_own_noise(corrected, refit), [], []
    for experiment, place in zip(corrected.experiments, objective.places, strict=True):
        innovations = experiment.innovations(refit.z[place], compressed(refit.root[:, place]))
        tests.append(InnovationTests.of(*innovations))
        alone = refit if len(errors) == 1 else Objective([experiment]).at(refit.z[place])
        stds.append(alone.std[:count])
    # What the linear shifts miss is shared between them by their sizes.
    weights = np.abs(linear.shifts) / np.maximum(np.abs(linear.shifts).sum(axis=0), 1e-300)
    shifts = linear.shifts + weights * ((best.z - refit.z)[:count] - linear.shifts.sum(axis=0))
    gap = np.abs(point.z - best.z)[:count]
    triples = zip(objective.experiments, objective.places, tests, strict=True)
    explained = tuple(_is_explained(each, best, place, after) for each, place, after in triples)
    joint = pooled(tests, stds, refit.std[:count])
    return replace(linear, shifts=shifts, tests=joint, explained=explained, gap=gap), refit.z, errors


def _is_explained(experiment: Experiment, best: Point, place: Array, after: InnovationTests) -> bool:
    """The errors are measured only roughly, so a small share of the misfit may be left `after` they are taken out."""
    if after.passed:
        return True
    before = InnovationTests.of(*experiment.innovations(best.z[place], compressed(best.root[:, place])))
    is_smaller = after.systematic <= _SHARE_OF_MISFIT * before.systematic
    return is_smaller and bool(after.excess[0] - 1 <= _SHARE_OF_MISFIT * (before.excess[0] - 1))

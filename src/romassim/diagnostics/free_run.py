"""Run the model freely at a final estimate, and see how well it follows the readings.

A filter can hide a wrong model or a wrong estimate by correcting its state at every reading. A free run cannot.

The run leaves out `model_noise`. Some such noise is real, so a run that misses is made again with it, and that one
counts if its innovations are white and not far too small. A filter is lost if the best fit lies elsewhere and has
under half its free run's sum of squares.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from romassim.core.arrays import Array
from romassim.core.errors import ForecastError
from romassim.diagnostics.identifiability import Combinations
from romassim.diagnostics.innovations import SIGNIFICANT, InnovationTests
from romassim.diagnostics.misfit_as_noise import at_own_noise, least_squares, with_misfit
from romassim.methods.least_squares.experiment import Experiment, Innovations, leading_draws
from romassim.methods.least_squares.minimise import Objective, Point, minimise
from romassim.reduction.runs.training import TRAINED_Z

_POOR = 1.5  # a misfit of so many times the noise is more than a noise that was stated a little low
# An estimate is lost if its sum of squares is this many times the best fit's, and more. Its RMS is then 1.4 times.
_LOST_FACTOR, _LOST_MARGIN = 2.0, 50.0
_BENDING = 0.7  # a model that bends may reach this share of the least cost that its slopes promise
_LOST_DISTANCE = 0.1  # and if it lies this many prior standard deviations from that fit


@dataclass(frozen=True)
class FreeRun:
    """By sensor, and NaN for one without readings: the RMS misfit, and the RMS that the declared noise would give."""

    misfit: Array
    noise: Array
    readings: Array
    tests: InnovationTests  # of its misses
    lost: bool = False
    best_z_scores: Array | None = None  # of the best fit, where one was sought
    best: FreeRun | None = None
    combinations: Combinations | None = None  # for parameters that the readings cannot separate

    @classmethod
    def of(cls, innovations: Innovations) -> FreeRun:
        used = ~np.isnan(innovations.misses)
        count = np.where(used.any(axis=0), used.sum(axis=0), np.nan)
        squares, variances = (
            np.sum(each, axis=0, where=used) for each in (innovations.misses**2, innovations.variances)
        )
        tests = InnovationTests.of(*innovations._replace(slopes=innovations.slopes[:, :0]))
        return cls(np.sqrt(squares / count), np.sqrt(variances / count), count, tests)

    @classmethod
    def at(cls, experiment: Experiment, z: Array, root: Array, innovations: Innovations | None = None) -> FreeRun:
        """For the arguments of `Experiment.free_misses`."""
        found = cls.of(experiment.free_misses(z, root, innovations))
        if (decorrelation := experiment.decorrelation) is None or experiment.system.offers.has_histories:
            return found
        # The tests need the fresh parts of the misses, but a user compares whole misses with the whole noise.
        predicted, variances = experiment.predictions(z)
        misses, kept = experiment.record.values - predicted, decorrelation.kept
        whole = cls.of(Innovations(misses, variances, np.zeros((len(misses), 0, misses.shape[1]))))
        independent = found.readings - np.sum(2 * kept**2 / (1 + kept**2), axis=0)
        return replace(whole, readings=independent, tests=found.tests)

    @property
    def is_noise(self) -> bool:
        """Whether its misses are white, and no larger than the noise."""
        return self.tests.passed and not self.is_poor.any()

    @property
    def is_poor(self) -> Array:
        """Whether the model cannot follow each sensor."""
        significant = max(SIGNIFICANT, np.sqrt(2 * np.log(len(self.misfit))) + 1.5)  # among many, some miss by chance
        return self.misfit > self.noise * np.maximum(_POOR, 1 + significant / np.sqrt(2 * self.readings))

    @property
    def worst(self) -> int:
        """The sensor with the largest misfit for its noise."""
        return int(np.nanargmax(self.misfit / self.noise))


def free_run(objective: Objective, z_scores: Array, seek_best: bool) -> tuple[FreeRun, Point] | None:
    """With the parameters and the maps at `z_scores`, and the initial state and the sensors' errors that then fit best.

    It comes with its point of the `objective`, which holds the one experiment.

    A poor run is compared with the best fit if `seek_best`, or if that may be far better. The result is None if the
    model cannot be run at all.
    """
    (experiment,), count, z = objective.experiments, len(z_scores), np.zeros(objective.size)
    system = experiment.system
    median, slopes = leading_draws(experiment.prior, system.shared_slice)
    estimate = np.r_[np.linalg.lstsq(slopes.T, z_scores - median)[0], z[count:]]
    drifts = bool(system.parameters.z_drift.any())  # the final values then say nothing of the initial ones
    trained = np.abs(z_scores[: objective.parameters]).max(initial=0) <= TRAINED_Z
    try:
        objective.reweigh(estimate if trained and not drifts else z)
    except (ForecastError, np.linalg.LinAlgError):
        return None
    if (start := objective.attempt(z if drifts else estimate)) is None:
        return None
    point = minimise(objective, start, fixed=range(0 if drifts else objective.parameters))
    # The mean of many maps that fit need not fit, so a map is refitted, unless that takes it far beyond its spread.
    moves = ((point.z - estimate) / point.std)[objective.parameters : count]
    if not drifts and moves @ moves > SIGNIFICANT**2 * len(moves):
        point = minimise(objective, start, fixed=range(count))
    found = FreeRun.at(experiment, point.z, point.root)
    if drifts or not count or not found.is_poor.any():
        return found, point
    promised = float(np.sum((point.slopes @ point.newton_step - point.residuals) ** 2))
    if trained and not seek_best and not _is_far_worse(point.cost, _BENDING * promised):
        return found, point
    starts = [point, *filter(None, [objective.attempt(z)])]
    best = min((least_squares(objective, each) for each in starts), key=lambda each: each.cost)
    # A filter that has gone on from the fit that counts the misfit is not lost, however far least squares would slide.
    tests = InnovationTests.of(*experiment.innovations(best.z, best.root))
    scaled, (counted,) = with_misfit(objective, [best], tests)
    best = at_own_noise(scaled, counted)
    best_run = FreeRun.at(experiment, best.z, best.root)
    best_z_scores = median + best.z[:count] @ slopes
    held = np.r_[z_scores[: objective.parameters], (median + point.z[:count] @ slopes)[objective.parameters :]]
    lost = _is_far_worse(point.cost, best.cost) and np.abs(best_z_scores - held).max() > _LOST_DISTANCE
    return replace(found, lost=bool(lost), best_z_scores=best_z_scores[: objective.parameters], best=best_run), point


def _is_far_worse(cost: float, best: float) -> bool:
    return cost > _LOST_FACTOR * best + _LOST_MARGIN

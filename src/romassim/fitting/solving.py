"""Find the best fit. Its weights, its noise and the readings that count all depend on it, so it takes a few rounds."""

from collections.abc import Sequence

import numpy as np

from romassim.core.arrays import Array
from romassim.core.interface.offers import SensorNoise
from romassim.diagnostics.misfit_as_noise import at_own_noise, least_misfit
from romassim.diagnostics.noise_recognition import recognised
from romassim.diagnostics.scatter import noise_in
from romassim.fitting.logs import FittedLog
from romassim.methods.least_squares.minimise import Objective, Point, minimise
from romassim.methods.least_squares.noise_levels import estimate_noise, set_noise
from romassim.methods.least_squares.starts import Spread, in_turn, minima

_ROUNDS = 6
_STARTS = 4  # beside the priors' medians
_GUESSED_NOISE = 0.003  # of a sensor's swing, where it has too few readings to show its scatter


def solved(log: FittedLog, spread: Spread = in_turn) -> list[Point]:
    """The minima of one log on its own, the lowest first. The log is left screened and weighed for that one."""
    objective = Objective([log.experiment])
    objective.reweigh(z := np.zeros(objective.size))
    first = settled([log], objective, least_misfit(objective, objective.at(z)), rounds=1)
    best, *others = minima(objective, first, 0 if log.experiment.system.offers.has_histories else _STARTS, spread)
    best = at_own_noise(objective, settled([log], objective, best))
    if (correlated := recognised(log.experiment, best)) is not None:
        log.experiment, best = correlated
        objective = Objective([log.experiment])
    others = [at_own_noise(objective, minimise(objective, objective.at(each.z))) for each in others]
    return sorted([best, *others], key=lambda each: each.cost)


def settled(
    logs: Sequence[FittedLog], objective: Objective, point: Point, rounds: int = _ROUNDS, screens: bool = True
) -> Point:
    """Screen, reweigh and minimise in turn, until that changes nothing."""
    for _ in range(rounds):
        changed = [screens and log.screen(point.z[place]) for log, place in zip(logs, objective.places, strict=True)]
        changed.append(estimate_noise(objective, point))
        objective.reweigh(point.z)
        before, point = point, least_misfit(objective, objective.at(point.z))
        if not any(changed) and (np.abs(point.z - before.z) < 0.1 * point.std).all():
            break
    return point


def scatter(noise: SensorNoise, logs: Sequence[FittedLog]) -> Array:
    """Each sensor's noise: as stated, or else its scatter about a smooth signal; NaN if the logs cannot tell."""
    std = noise.std.copy()
    for k in np.flatnonzero(noise.is_unstated).tolist():
        found = [each for log in logs if (each := _scatter_in(log, k)) > 0]
        std[k] = np.median(found) if found else np.nan
    return std


def _scatter_in(log: FittedLog, sensor: int) -> float:
    correlation = log.experiment.system.offers.noise_correlation
    readings = np.where(log.flags[:, sensor] == 0, log.observed[:, sensor], np.nan)
    return noise_in(log.experiment.record.times, readings, correlation.times[sensor] if correlation else 0.0)


def guess_noise(logs: Sequence[FittedLog]) -> None:
    """Give the sensors without a stated noise a first value."""
    experiments = [log.experiment for log in logs]
    if (noise := experiments[0].system.offers.unstated_noise) is not None:
        readings = np.concatenate([experiment.record.values for experiment in experiments])
        swings = np.nan_to_num(np.fmax.reduce(readings) - np.fmin.reduce(readings))
        guess, std = np.where(swings > 0, _GUESSED_NOISE * swings, 1), scatter(noise, logs)
        set_noise(experiments, np.where(np.isnan(std), guess, std))

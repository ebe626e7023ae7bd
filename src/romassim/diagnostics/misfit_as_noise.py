"""Put a systematic misfit into the likelihood, so that the priors hold what the readings cannot determine.

Least squares takes thousands of rows for as many independent readings. Where the model misses them, they then overrule
the priors, and the estimate slides along any valley for a slightly smaller miss. But a systematic error counts only
once, however often it is read: one of norm √E may lie wholly along a parameter's effect, and moves it as far as a noise
of √E / 1.96 times the sensors' own would at 95%. So the fit is made again with that noise.

The misfit is measured at the least-squares minimum, since what the priors add to it is no fault of the model.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from romassim.core.arrays import Array
from romassim.core.parameters import Uniform
from romassim.diagnostics.innovations import Z95, InnovationTests
from romassim.methods.least_squares.experiment import Experiment, leading_draws
from romassim.methods.least_squares.minimise import Objective, Point, minimise
from romassim.methods.least_squares.starts import distinct

_QUICK = 8  # iterations, after which a descent is taken to crawl along a valley
_LOOSE = 0.1  # so small a share of the misfit's noise ends a valley, and adds only a few percent to the misfit
_ROUNDS = 6
_NEAR_AN_END = 2.0  # the z-score of a uniform prior within 2% of an end of its range


def least_misfit(objective: Objective, point: Point) -> Point:
    """The least-squares minimum from `point` on; or, where a large misfit makes a long valley, a point nearly as low.

    Only its misfit is wanted then, which hardly falls along the valley. The `objective` is left with the `noise_scale`
    of which the result is the minimum. That is 1 for a model that can follow its readings.
    """
    point = minimise(objective, point, iterations=_QUICK)
    for _ in range(_ROUNDS):
        if point.converged and objective.noise_scale == 1:
            break
        scale = loose_scale(objective, point)
        if point.converged and scale > max(objective.noise_scale / 2, 1):
            break
        objective.noise_scale = scale
        point = minimise(objective, objective.at(point.z))
        if scale == 1:
            break
    return point


def least_squares(objective: Objective, point: Point) -> Point:
    """`least_misfit`, with the result at the sensors' own noise and the `objective` left as it is."""
    loose = Objective(objective.experiments)
    return at_own_noise(loose, least_misfit(loose, point))


def loose_scale(objective: Objective, point: Point) -> float:
    """The `noise_scale` for `least_misfit`, given the misfit at a point."""
    if objective.has_maps or not objective.parameters:
        return 1.0
    systematic = sum(_tests_at(experiment, z).systematic for experiment, z in objective.parts(point.z))
    return max(_LOOSE * float(np.sqrt(systematic)) / Z95, 1.0)


def at_own_noise(objective: Objective, point: Point) -> Point:
    """A point of the `objective`, as it is without the `noise_scale`."""
    if objective.noise_scale == 1:
        return point
    return replace(Objective(objective.experiments).at(point.z), converged=point.converged)


def _tests_at(experiment: Experiment, z: Array) -> InnovationTests:
    misses, variances = experiment.fresh_misses(z)
    return InnovationTests.of(misses, variances, np.zeros((len(misses), 0, misses.shape[1])))


def noise_scale(tests: InnovationTests, z_std: Array) -> float:
    """The factor on all noise that covers what the tests of a least-squares fit found. It is 1 if they passed.

    A constant error of a sensor counts only as far as it can move one of the z-scores, whose spreads are `z_std`.
    """
    if not len(z_std):
        return 1.0
    largest = np.sqrt(tests.correlated[-1]) + np.sqrt(tests.bias[-1].sum())
    return float(np.sqrt(tests.excess[-1]) + min(np.max(tests.shift[-1] / z_std), largest) / Z95)


def with_misfit(objective: Objective, minima: Sequence[Point], tests: InnovationTests) -> tuple[Objective, list[Point]]:
    """The objective that counts the misfit, and its minima, from the least-squares `minima` and the lowest one's tests.

    The misfit is not measured again at the new estimate. What the priors add to it there is no fault of the model, and
    to count it would weaken the readings further at every round. A map has a rule of its own, and is left as it is.
    """
    count = objective.parameters
    scale = noise_scale(tests, minima[0].std[:count])
    if scale == 1 or objective.has_maps:
        return objective, list(minima)
    if _is_due_to_a_range(objective, minima[0], tests):  # then the prior is at fault, and must not be trusted more
        return objective, distinct([minimise(objective, each) for each in minima], count)
    scaled = Objective(objective.experiments, scale)
    return scaled, distinct([minimise(scaled, scaled.at(each.z)) for each in minima], count)


def _is_due_to_a_range(objective: Objective, point: Point, tests: InnovationTests) -> bool:
    """Whether most of the misfit would go, if the parameters that are at an end of their range could pass it."""
    experiment, count = objective.experiments[0], objective.parameters
    median, slopes = leading_draws(experiment.prior, experiment.system.parameter_slice)
    is_bounded = [isinstance(prior, Uniform) for prior in experiment.system.parameters.priors.values()]
    if not len(at_ends := np.flatnonzero(is_bounded & (np.abs(median + point.z[:count] @ slopes) > _NEAR_AN_END))):
        return False
    # The first rows of a point are those of the priors.
    J, residuals = (np.delete(each, at_ends, axis=0) for each in (point.slopes, point.residuals))
    return bool(np.sum((J @ np.linalg.lstsq(J, residuals)[0]) ** 2) > tests.systematic / 2)

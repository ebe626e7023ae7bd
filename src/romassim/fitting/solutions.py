"""The minima and the intervals of each log on its own, and of all of them together."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from romassim.core.arrays import Array
from romassim.core.correlated_noise import NoiseCorrelation
from romassim.core.errors import listing
from romassim.core.findings import Finding
from romassim.core.interface.offers import SensorNoise
from romassim.core.parameters import Parameters
from romassim.core.progress import Progress, doing
from romassim.core.text.formatting import series
from romassim.diagnostics.innovations import InnovationTests, half_width, pooled
from romassim.diagnostics.misfit_as_noise import least_misfit, with_misfit
from romassim.fitting.logs import FittedLog
from romassim.fitting.parameter_intervals import Intervals, intervals, rivals, with_scatter
from romassim.fitting.solving import settled, solved
from romassim.methods.least_squares.minimise import Objective, Point, minimise
from romassim.methods.least_squares.noise_levels import set_noise
from romassim.methods.least_squares.starts import Spread, in_turn


@dataclass(frozen=True)
class Solution:
    minima: list[Point]  # of least squares, the lowest first
    tests: InnovationTests  # of the lowest
    noise_scale: float  # with which the misfit entered the likelihood. All that follows is of that posterior
    intervals: Intervals
    warnings: list[Finding]
    covered: list[Point]  # the estimate, and then the other minima that the intervals cover
    stretch: Array  # as in `Posterior`

    @property
    def best(self) -> Point:
        """The least-squares fit."""
        return self.minima[0]

    @property
    def estimate(self) -> Point:
        return self.covered[0]


def each_alone(logs: list[FittedLog], spread: Spread, progress: Progress) -> list[Solution]:
    """The workers share out the logs, or the starts of a single one. The logs are left screened and weighed."""
    if len(logs) == 1:
        return [_fitted_alone(log, spread) for log in progress(logs, "Fitting", 1)]
    found = progress(spread(logs, _fitted_copy, range(len(logs))), "Fitting", len(logs))
    solutions, flags, noises, correlations = zip(*found, strict=True)
    if noises[0] is not None:
        set_noise((log.experiment for log in logs), np.median([noise.std for noise in noises], axis=0))
    for log, solution, own_flags, correlation in zip(logs, solutions, flags, correlations, strict=True):
        if correlation is not None:  # each log keeps its own, since a logger's filter may have been changed
            log.experiment.system = log.experiment.system.offers.with_noise_times(correlation.times, correlation.margin)
        log.set_aside(own_flags)
        log.experiment.reweigh(solution.best.z)
    return list(solutions)


def _fitted_copy(
    logs: Sequence[FittedLog], index: int
) -> tuple[Solution, Array, SensorNoise | None, NoiseCorrelation | None]:
    """The solution, the flags and the noise. None of them depends on which logs this process fitted before."""
    log = copy.copy(logs[index])
    log.experiment = copy.copy(log.experiment)
    solution = _fitted_alone(log, in_turn)
    offers = log.experiment.system.offers
    return solution, log.flags, offers.unstated_noise, offers.noise_correlation


def _fitted_alone(log: FittedLog, spread: Spread) -> Solution:
    minima = solved(log, spread)
    innovations = log.experiment.innovations(minima[0].z, minima[0].root)
    return solution_of(Objective([log.experiment]), minima, InnovationTests.of(*innovations))


@doing("Fitting the logs together")
def fitted_together(logs: Sequence[FittedLog], own: Sequence[Solution]) -> Solution:
    """From the parameters of each log's own minima, as far as those differ."""
    objective = Objective([log.experiment for log in logs])
    count, starts = objective.parameters, list[Array]()
    maps = np.mean([each.best.z[count : objective.shared] for each in own], axis=0)
    others = np.concatenate([maps, *(each.best.z[objective.shared :] for each in own)])
    for point in (point for each in own for point in each.minima):
        if all(np.abs(point.z[:count] - z[:count]).max(initial=0) > 0.5 for z in starts):
            starts.append(np.r_[point.z[:count], others])
    first = least_misfit(objective, objective.at(starts[0]))
    minima = sorted([first, *(minimise(objective, objective.at(z)) for z in starts[1:])], key=lambda point: point.cost)
    minima[0] = settled(logs, objective, minima[0], screens=False)
    objective.noise_scale = 1.0
    minima = [replace(objective.at(point.z), converged=point.converged) for point in minima]
    tests = pooled([each.tests for each in own], [each.best.std[:count] for each in own], minima[0].std[:count])
    return solution_of(objective, minima, tests, own)


def _with_scatter(joint: Solution, own: Sequence[Solution], parameters: Parameters) -> Solution:
    disagree, widened = with_scatter(joint.intervals, [each.intervals for each in own])
    values = parameters.values(np.array([each.intervals.estimate for each in own]))
    ranges = [
        f"{values[:, k].min():.4g} to {values[:, k].max():.4g}" + (f" for {name!r}" if disagree.sum() > 1 else "")
        for k, name in enumerate(parameters.names)
        if disagree[k]
    ]
    if not ranges:
        return joint
    warning = Finding(
        "experiments_disagree",
        f"The experiments disagree on {listing(np.array(parameters.names)[disagree])}: alone, they give "
        f"{series(ranges)}, which their intervals do not explain. The joint interval was widened for it. "
        "Look for what differed.",
    )
    return replace(joint, intervals=widened, warnings=[*joint.warnings, warning])


def solution_of(
    objective: Objective, minima: list[Point], tests: InnovationTests, own: Sequence[Solution] = ()
) -> Solution:
    """From the minima of least squares, and the tests of the lowest. With several logs, each has its `own` too."""
    parameters = objective.experiments[0].system.parameters
    objective, (best, *others) = with_misfit(objective, minima, tests)
    uncounted = tests if objective.noise_scale == 1 else tests.without_widening
    named, covered, found = rivals(best, others, intervals(objective, best, uncounted), uncounted)
    warnings = []
    if named:
        values = "; or ".join(parameters.describe(point.z[: len(parameters)]) for point in named)
        text = (
            f"There is a second minimum, which fits nearly as well: {values}. "
            "Narrow a prior or add a sensor to tell them apart."
        )
        warnings.append(Finding("second_minimum", text))
    if not best.converged:
        text = "The fit has not converged, so its estimate may not be the best one. Try narrower priors."
        warnings.append(Finding("not_converged", text))
    stretch = (found.upper - found.lower) / (2 * half_width(best.std[: len(parameters)], uncounted)[0])
    solution = Solution(minima, tests, objective.noise_scale, found, warnings, [best, *covered], stretch)
    return _with_scatter(solution, own, parameters) if len(own) > 1 else solution

"""Put a systematic misfit into the likelihood, so that the priors hold what the readings cannot determine.

Least squares takes thousands of rows for as many independent readings. Where the model misses them, they then overrule
the priors, and the estimate slides along any valley for a slightly smaller miss. But a systematic error counts only
once, however often it is read: one of norm √E may lie wholly along a parameter's effect, and moves it as far as a noise
of √E / 1.96 times the sensors' own would at 95%. So the fit is made again with that noise.
"""

from collections.abc import Sequence

import numpy as np

from romassim.core.arrays import Array
from romassim.diagnostics.innovations import Z95, InnovationTests
from romassim.methods.least_squares.minimise import Objective, Point, minimise
from romassim.methods.least_squares.starts import distinct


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
    if scale == 1 or objective.shared > count:
        return objective, list(minima)
    scaled = Objective(objective.experiments, scale)
    return scaled, distinct([minimise(scaled, scaled.at(each.z)) for each in minima], count)

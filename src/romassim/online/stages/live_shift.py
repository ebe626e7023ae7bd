"""Measure how far numerical errors have moved a filter's z-scores, a piece at a time so that no cycle waits long."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from romassim.budget.numerical_error import DiscretisationError
from romassim.budget.reduction_check import ReductionCheck
from romassim.core.arrays import Array
from romassim.core.errors import ForecastError
from romassim.diagnostics.innovations import InnovationTests
from romassim.methods.least_squares.experiment import Experiment
from romassim.methods.least_squares.minimise import Objective

Pieces = Iterator[Array | None]  # None after each piece of work, and then the result if there is one


def shift_in_pieces(experiment: Experiment, z: Array, noise_scale: float) -> Pieces:
    """The linear response of a fit at the draws z to the errors of the mesh, the step and the reduction."""
    objective, count = Objective([experiment]), experiment.parameters
    objective.reweigh(z)
    yield None
    point = objective.at(z)
    yield None
    verdict = ReductionCheck()(objective, point, InnovationTests.none(len(experiment.system.sensor_names), count))
    yield None
    errors = DiscretisationError.of(experiment, z, verdict.counted).sensors.sum(axis=0, keepdims=True)
    yield None
    gradient = experiment.influence(z, errors, None).gradients[0]
    # With the misfit in the noise, the prior weighs `noise_scale` times as much against the readings.
    prior = np.sqrt(noise_scale**2 - 1) * np.eye(len(z))
    shift = (gradient @ replace(point, slopes=np.vstack([point.slopes, prior])).covariance)[:count]
    yield shift if np.isfinite(shift).all() else None


class SpreadWork:
    """Does one piece of a task at each call. It is only a cache: a task that it has lost is done again, whole."""

    def __init__(self) -> None:
        self._inputs: tuple[Any, ...] = ()
        self._pieces: Pieces = iter(())
        self._result: Array | None = None

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return SpreadWork, ()

    def advance(self, task: Callable[..., Pieces], *inputs: Any) -> bool:
        """Returns whether there was a piece left of `task(*inputs)`. The inputs are known by their identity."""
        if list(map(id, inputs)) != list(map(id, self._inputs)):
            self._pieces, self._result = task(*inputs), None
        self._inputs, is_unfinished = (), True  # an interrupted piece ends its generator
        try:
            with np.errstate(all="ignore"):
                self._result = next(self._pieces)
        except (StopIteration, ForecastError, np.linalg.LinAlgError):
            is_unfinished = False
        self._inputs = inputs
        return is_unfinished

    def result(self, task: Callable[..., Pieces], *inputs: Any) -> Array | None:
        """None if the model fails."""
        while self.advance(task, *inputs):
            pass
        return self._result

"""Minimise ‖r(z)‖² + ‖z‖² over experiments that share their parameters, by Levenberg and Marquardt's method."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from romassim.core.arrays import Array
from romassim.core.errors import ForecastError
from romassim.methods.least_squares.experiment import Experiment, Influence
from romassim.methods.transform import compressed

_ITERATIONS = 60
_FIRST_RADIUS, _LARGEST_RADIUS = 1.5, 3.0  # of the trust region for the parameters, in prior standard deviations
_SETTLED = 1e-3  # a fall of the cost by this much is a move of a thirtieth of a standard deviation


@dataclass(frozen=True)
class Point:
    """The draws z, and there the cost of a step δ: ‖slopes δ − residuals‖², the prior's part included."""

    z: Array
    slopes: Array
    residuals: Array
    converged: bool = True

    @cached_property
    def cost(self) -> float:
        """−2 log posterior, up to a constant."""
        return float(self.residuals @ self.residuals)

    @cached_property
    def root(self) -> Array:
        """Rows S with SᵀS = (JᵀJ + I)⁻¹, the posterior's covariance if it is normal."""
        return solve_triangular(compressed(self.slopes), np.eye(len(self.z))).T

    @cached_property
    def covariance(self) -> Array:
        return self.root.T @ self.root

    @property
    def newton_step(self) -> Array:
        """To the minimum, if the model were linear."""
        return self.root.T @ (self.root @ (self.residuals @ self.slopes))

    @property
    def std(self) -> Array:
        return np.linalg.norm(self.root, axis=0)


class Objective:
    """z holds the shared parameters and maps, and then each experiment's own draws.

    All noise counts as `noise_scale` times as large, which is how a misfit enters the likelihood.
    """

    def __init__(self, experiments: Sequence[Experiment], noise_scale: float = 1.0) -> None:
        self.experiments, self.noise_scale = experiments, noise_scale
        self.parameters = experiments[0].parameters
        self.shared = shared = self.parameters + experiments[0].system.map_size
        ends = shared + np.cumsum([0, *(experiment.prior.rank - shared for experiment in experiments)])
        self.places = [np.r_[:shared, first:last] for first, last in pairwise(ends)]
        self.size = int(ends[-1])

    @property
    def has_maps(self) -> bool:
        return self.shared > self.parameters

    def reweigh(self, z: Array) -> None:
        for experiment, own in self.parts(z):
            experiment.reweigh(own)

    def parts(self, z: Array) -> list[tuple[Experiment, Array]]:
        """Each experiment with its own part of z."""
        return [(experiment, z[place]) for experiment, place in zip(self.experiments, self.places, strict=True)]

    @property
    def readings(self) -> int:
        """How many are in use."""
        return sum(int(np.isfinite(experiment.record.values).sum()) for experiment in self.experiments)

    def influence(self, z: Array, errors: Sequence[Array], own_variance: Array) -> Influence:
        """As for an experiment, given the `errors` of each. The `noise_scale` is left out."""
        gradients, square, other = np.zeros((len(errors[0]), self.size)), 0.0, np.zeros((self.size, self.size))
        for experiment, place, own_errors in zip(self.experiments, self.places, errors, strict=True):
            found = experiment.influence(z[place], own_errors, own_variance)
            gradients[:, place] += found.gradients
            square += found.total_square
            other[np.ix_(place, place)] += found.of_other_noise
        return Influence(gradients, square, other)

    def at(self, z: Array) -> Point:
        blocks = [np.column_stack([np.eye(self.size), -z])]
        with np.errstate(all="ignore"):
            for experiment, place in zip(self.experiments, self.places, strict=True):
                blocks.append(np.zeros((len(place) + 1, self.size + 1)))
                blocks[-1][:, np.r_[place, self.size]] = experiment.linearise(z[place]) / self.noise_scale
        if not np.isfinite(rows := np.vstack(blocks)).all():
            raise ForecastError("its misfit is too large to compute")
        return Point(z, rows[:, :-1], rows[:, -1])

    def attempt(self, z: Array) -> Point | None:
        """`at`, or None where the model fails."""
        try:
            return self.at(z)
        except (ForecastError, np.linalg.LinAlgError):
            return None

    def costs(self, draws: Array) -> Array:
        """The cost for each row of draws; infinity where the model fails."""
        try:
            with np.errstate(all="ignore"):
                parts = [
                    each.squares(draws[:, place]) for each, place in zip(self.experiments, self.places, strict=True)
                ]
        except (ForecastError, np.linalg.LinAlgError):
            halves = np.array_split(draws, 2)
            return np.concatenate([self.costs(half) for half in halves]) if len(draws) > 1 else np.full(1, np.inf)
        return np.nan_to_num(np.sum(parts, axis=0) / self.noise_scale**2 + np.vecdot(draws, draws), nan=np.inf)


def minimise(
    objective: Objective,
    point: Point,
    fixed: Sequence[int] = (),
    stop: Callable[[Point], bool] = lambda point: False,
    iterations: int = _ITERATIONS,
) -> Point:
    """The nearest minimum, with the `fixed` draws held. It ends early at a point for which `stop` is true."""
    free, radius = np.setdiff1d(np.arange(objective.size), fixed), _FIRST_RADIUS
    # The model is nearly linear in the other draws, so they may step much further than the parameters.
    scales = np.where(np.arange(objective.size) < objective.parameters, 1, 0.01)
    for _ in range(iterations):
        tolerance = _SETTLED + 1e-8 * point.cost
        step = _step(point, free, radius, scales)
        length = float(np.linalg.norm(step * scales))
        expected = point.cost - np.sum((point.slopes @ step - point.residuals) ** 2)
        if expected < tolerance or stop(point):
            return point
        trial = objective.attempt(point.z + step)
        if trial is not None and trial.cost > point.cost - expected / 4:
            # Precise sensors make narrow, curved valleys. A step along one ends up its side, and a second comes down.
            second = objective.attempt(trial.z + _step(trial, free, length / 2, scales))
            trial = second if second is not None and second.cost < trial.cost else trial
        if trial is not None and trial.cost < point.cost:
            good = point.cost - trial.cost > expected / 2
            point, radius = trial, min(2 * radius, _LARGEST_RADIUS) if good else length
        else:
            radius = length / 4
    return replace(point, converged=False)


def minimise_from(objective: Objective, z: Array, **options: Any) -> Point | None:
    """`minimise` from these draws, or None if the model fails at them."""
    start = objective.attempt(z)
    return None if start is None else minimise(objective, start, **options)


def _step(point: Point, free: Array, radius: float, scales: Array) -> Array:
    """The Gauss-Newton step, damped until it is no longer than `radius`."""
    step, scales = np.zeros(len(point.z)), scales[free]
    if not len(free):
        return step
    left, sizes, right = np.linalg.svd(point.slopes[:, free] / scales, full_matrices=False)
    gradient, damping = sizes * (point.residuals @ left), 0.0
    while (length := np.linalg.norm(scaled := gradient / (sizes**2 + damping))) > 1.05 * radius:
        # Newton's method on 1/length, which is nearly linear in the damping (Moré 1978).
        damping += (length / radius - 1) * length**2 / np.sum(scaled**2 / (sizes**2 + damping))
    step[free] = scaled @ right / scales
    return step

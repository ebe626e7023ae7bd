"""The fixed-interval Kalman smoother."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import partial
from itertools import groupby
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator

from romassim.core.arrays import Array
from romassim.core.beliefs import Belief, Moments, Prior
from romassim.core.covariance import Covariance
from romassim.core.statespace import Interval, Reading, StateSpace
from romassim.methods import checks
from romassim.methods.base import Method
from romassim.methods.blocks import BlockFilter, FilteredBlock, MomentSeries
from romassim.methods.history import History, appended, entries, with_page
from romassim.methods.inflation import inflated_covariance
from romassim.methods.kalman.blue import joseph, solve_innovations
from romassim.methods.kalman.filter import linearised_reading, propagated
from romassim.methods.kalman.rows import RowFilter, kalman_kernel
from romassim.methods.settings import Positive


@dataclass(frozen=True)
class FilterStep(Moments):
    """The filter's moments after a step, and the terms that the backward pass needs of that step.

    That pass carries the gradient λ and the curvature Λ of the later readings' log-likelihood with respect to the
    filter's mean. Before the step they are g + Aᵀ λ and G + Aᵀ Λ A.
    """

    time: float
    A: Array
    g: Array
    G: Array

    @classmethod
    def first(cls, time: float, mean: Array, P: Array) -> FilterStep:
        return cls.forecast(time, mean, P, np.eye(len(P)))

    @classmethod
    def forecast(cls, time: float, mean: Array, P: Array, F: Array) -> FilterStep:
        return cls(mean, P, time, F, np.zeros_like(mean), np.zeros_like(P))

    def analysis(self, H: Array, R: Covariance, values: Array, innovation: Array) -> FilterStep:
        """The step that assimilates a reading after this one."""
        K, P = joseph(self.covariance, H, R, values)
        weighted = solve_innovations(self.covariance, H @ self.covariance, H, R, values, H).T  # Hᵀ S⁻¹
        A = np.eye(len(P)) - K @ H
        return FilterStep(self.mean + K @ innovation, P, self.time, A, weighted @ innovation, weighted @ H)

    def then(self, later: FilterStep) -> FilterStep:
        """Both steps as one."""
        g, G = self.g + later.g @ self.A, self.G + self.A.T @ later.G @ self.A
        return FilterStep(later.mean, later.covariance, later.time, later.A @ self.A, g, G)


def smoothed(steps: Sequence[FilterStep]) -> list[tuple[float, Belief]]:
    """The moments at each time, given every reading: x + P λ and P − P Λ P."""
    revised: dict[float, Belief] = {}
    gradient, curvature = np.zeros_like(steps[-1].g), np.zeros_like(steps[-1].G)
    for step in reversed(steps):
        if step.time not in revised:
            P = step.covariance
            revised[step.time] = Moments(step.mean + P @ gradient, P - P @ curvature @ P)
        gradient, curvature = step.g + gradient @ step.A, step.G + step.A.T @ curvature @ step.A
    return list(revised.items())[::-1]


@dataclass(frozen=True)
class FilterSteps:
    """Steps at increasing times: the fields of `FilterStep`, each with a first axis over the steps."""

    mean: Array
    covariance: Array
    time: Array
    A: Array
    g: Array
    G: Array

    @classmethod
    def of(cls, steps: Sequence[FilterStep]) -> FilterSteps:
        return cls(*(np.array([getattr(step, field.name) for step in steps], float) for field in fields(cls)))

    def step(self, row: int) -> FilterStep:
        return FilterStep(
            self.mean[row], self.covariance[row], float(self.time[row]), self.A[row], self.g[row], self.G[row]
        )

    def without_last(self) -> FilterSteps:
        return FilterSteps(*(array[:-1] for array in vars(self).values()))


@dataclass(frozen=True)
class ForwardPass:
    """A forward pass so far. Its history holds `FilterStep`s, and `FilterSteps` where rows were taken in blocks."""

    latest: FilterStep
    earlier: History = ()

    def steps(self) -> list[FilterStep]:
        steps: list[FilterStep] = []
        for entry in entries(self.earlier):
            steps += map(entry.step, range(len(entry.time))) if isinstance(entry, FilterSteps) else [entry]
        return [*steps, self.latest]

    def stacks(self) -> list[FilterSteps]:
        stacks: list[Any] = []
        for kind, group in groupby([*entries(self.earlier), self.latest], type):
            alike = list(group)
            stacks += alike if kind is FilterSteps else [FilterSteps.of(alike)]
        return stacks


def _filtered_block(row_filter: RowFilter, state: ForwardPass, times: Array, values: Array) -> FilteredBlock | None:
    if (rows := row_filter(state.latest, times, values)) is None:
        return None
    # A forecast and then an analysis, as in `FilterStep.then`.
    F, analyses = row_filter.matrices.F, rows.analyses
    HF = row_filter.matrices.H @ F
    WHF, Wd = rows.whiteners @ HF, rows.whiteners @ rows.innovations[..., None]
    A, g, G = rows.gains.mT @ -HF, (WHF.mT @ Wd)[..., 0], WHF.mT @ WHF.copy()
    A += F
    # Copied, or the history would keep the forecasts in memory too.
    steps = FilterSteps(analyses.means.copy(), analyses.covariances.copy(), analyses.times.copy(), A, g, G)
    earlier = appended(state.earlier, state.latest)
    if len(analyses) > 1:
        earlier = with_page(earlier, steps.without_last())
    return FilteredBlock(ForwardPass(steps.step(-1), earlier), rows.forecasts, analyses)


def _smoothed_stacks(stacks: Sequence[FilterSteps]) -> MomentSeries:
    """`smoothed`, compiled."""
    times, means, covariances = (
        np.concatenate([getattr(stack, name) for stack in stacks]) for name in ("time", "mean", "covariance")
    )
    gradient, curvature, end = np.zeros(means.shape[1]), np.zeros(covariances.shape[1:]), len(times)
    for stack in reversed(stacks):
        rows = slice(end - len(stack.time), end)
        A, g, G = (np.require(array, requirements=["C", "W"]) for array in (stack.A, stack.g, stack.G))
        gradient, curvature = kalman_kernel("smooth_rows")(A, g, G, gradient, curvature, means[rows], covariances[rows])
        end = rows.start
    return MomentSeries(times, means, covariances)


@dataclass(frozen=True, kw_only=True)
class RTS(Method):
    """The Rauch-Tung-Striebel smoother: a Kalman filter, extended if need be, and then a pass back in time.

    The backward pass is in Bryson and Frazier's form (Bierman 1977). It inverts no forecast covariance, so it holds
    for exactly known states and for models without noise. It keeps three matrices of the state's size for each cycle.

    inflation: multiplies the standard deviations before each forecast.
    outliers: a reading more than this many standard deviations off counts like one at that distance. Off by default.
    """

    name: ClassVar[str] = "rts"
    inflation: Positive = 1.0
    outliers: Positive | None = None

    def check(self, system: StateSpace) -> None:
        checks.fits_dense(self, system)

    def start(self, system: StateSpace, prior: Prior, rng: Generator) -> ForwardPass:
        moments = prior.moments()
        return ForwardPass(FilterStep.first(0.0, moments.mean, moments.covariance))

    def forecast(self, state: ForwardPass, system: StateSpace, interval: Interval, rng: Generator) -> ForwardPass:
        latest = state.latest
        mean, F = system.linearise(latest.mean, interval)
        P = inflated_covariance(latest.covariance, self.inflation, system)
        P = propagated(P, F, system.model_noise(interval, latest.mean))
        return ForwardPass(FilterStep.forecast(interval.end, mean, P, F), appended(state.earlier, latest))

    def analyse(self, state: ForwardPass, system: StateSpace, reading: Reading, rng: Generator) -> ForwardPass:
        latest = state.latest
        H, R, innovation = linearised_reading(latest.mean, latest.covariance, system, reading, self.outliers)
        return ForwardPass(latest.then(latest.analysis(H, R, reading.values, innovation)), state.earlier)

    def belief(self, state: ForwardPass) -> Belief:
        return state.latest

    def hindsight(self, state: ForwardPass, system: StateSpace) -> Sequence[tuple[float, Belief]]:
        return smoothed(state.steps()) if self._row_filter(system) is None else _smoothed_stacks(state.stacks())

    def block_filter(self, system: StateSpace) -> BlockFilter | None:
        row_filter = self._row_filter(system)
        return None if row_filter is None else partial(_filtered_block, row_filter)

    def _row_filter(self, system: StateSpace) -> RowFilter | None:
        # The kernel has no outliers, and would skip any step that a subclass overrides.
        plain = type(self) is RTS and self.outliers is None
        return RowFilter.of(system, self.inflation, reuses_gain=False) if plain else None

"""Integrals from one snapshot to the next, taken as the solver's own time scheme took them."""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from romassim.case.expressions import Expression
from romassim.core.arrays import Array
from romassim.fem.terms import Stepping
from romassim.reduction.runs.archive import ArchivedRun, RunArchive, evaluated

_STEPS_A_SNAPSHOT = (1, 2, 3, 4, 5, 6, 8, 10, 16)  # with more, implicit Euler is as good as exact
_MOST_STEPS = 2000  # of the model over a run, beyond one for each snapshot
_MOST_SUMMED = 20_000  # with more steps in a run, their sum is taken for the integral
_GAUSS = 0.5 + np.array([-0.5, 0.5]) / math.sqrt(3)


@dataclass(frozen=True)
class Quadrature:
    """For a solver that took implicit Euler steps of `euler_step`. With 0, its scheme had no error to speak of.

    By the Euler-Maclaurin formula, n such steps sum to the integral, plus half a step times the change, plus 1/n² of
    the trapezoid rule's error.
    """

    euler_step: float

    def of_states(self, times: Array, states: Array) -> Array:
        durations, shares = np.diff(times)[:, None], self._shares(times)[:, None]
        exact = np.diff(scipy.interpolate.CubicSpline(times, states).antiderivative()(times), axis=0)
        trapezoid = durations * (states[1:] + states[:-1]) / 2
        return exact + shares**2 * (trapezoid - exact) + shares * durations * np.diff(states, axis=0) / 2

    @staticmethod
    def doubts(times: Array, states: Array) -> Array:
        """How far the spline's integral lies from the trapezoid's, in each interval or one beside it."""
        trapezoid = np.diff(times)[:, None] * (states[1:] + states[:-1]) / 2
        gaps = np.linalg.norm(Quadrature(0.0).of_states(times, states) - trapezoid, axis=1)
        return scipy.ndimage.maximum_filter1d(gaps, 3)

    def of_expressions(self, run: ArchivedRun, expressions: list[Expression]) -> Array:
        """(intervals, expressions). An input's log may have rows between the snapshots."""
        durations = np.diff(run.times)
        if self.euler_step and durations.sum() / self.euler_step <= _MOST_SUMMED:
            edges = np.r_[0, np.cumsum(np.maximum(np.rint(durations / self.euler_step), 1).astype(int))]
            times = np.interp(np.arange(edges[-1] + 1), edges, run.times)
            values = run.evaluated(expressions, times)[1:]
        else:
            times = run.changes
            conditions, edges = run.conditions(times), np.searchsorted(times, run.times)
            values = np.mean(
                [evaluated(expressions, conditions.at(np.arange(len(times) - 1) + node)) for node in _GAUSS], axis=0
            )
        return np.add.reduceat(np.diff(times)[:, None] * values, edges[:-1])

    def stepping(self, archive: RunArchive) -> Stepping:
        """The scheme by which a model follows that solver."""
        shortest = min(archive.end / _MOST_STEPS, archive.end / len(archive.times))
        if self.euler_step:
            return Stepping(max(self.euler_step, shortest) * (1 + 1e-4), archive.end)  # files round their times
        return Stepping(max(archive.spacing / 2, shortest) * (1 + 1e-4), archive.end, implicitness=0.5, stages=2)

    def _shares(self, times: Array) -> Array:
        return np.minimum(self.euler_step / np.diff(times), 1)


def euler_steps(archive: RunArchive) -> list[float]:
    """Those of the schemes that may have made these runs. The longest step is of one that saved every step."""
    durations = np.concatenate([np.diff(run.times) for run in archive.runs])
    steps = [spacing / count for spacing in (archive.spacing, durations.min()) for count in _STEPS_A_SNAPSHOT]
    distinct = {float(f"{step:.3g}"): float(step) for step in (*steps, durations.max(), 0.0)}
    return list(distinct.values())

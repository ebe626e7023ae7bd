"""A model without equations, whose state at each time is interpolated between the runs. It suits any physics."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from romassim.core.arrays import Array
from romassim.core.errors import InputError
from romassim.fem.stepping.stages import Stages
from romassim.fem.terms import Conditions, Stepping, Term
from romassim.reduction.fitted.kriging import Kriging
from romassim.reduction.models.reduced import ReducedModel
from romassim.reduction.runs.archive import RunArchive, resampled

_OVERRUN = 1 + 1e-3  # of the runs' end, for a logger's jitter


@dataclass(frozen=True, eq=False)
class InterpolatedModel(ReducedModel):
    """A state does not depend on the one before it. The terms give only the boundary values."""

    kriging: Kriging
    times: Array
    weights: Array  # (times, features, modes)

    @classmethod
    def fitted(cls, archive: RunArchive, runs: list[int], turn: Array) -> InterpolatedModel:
        """The model of these runs, on the modes that the rows of `turn` make of the archive's."""
        chosen, times, size = [archive.runs[k] for k in runs], archive.times, len(turn)
        points = {name: values[runs] for name, values in archive.settings.items()}
        values = np.array([resampled(times, run.times, run.coordinates @ turn.T).ravel() for run in chosen])
        kriging, weights = Kriging.fitted(points, values, chosen[0].inputs)
        terms = tuple(Term("boundary", each, np.zeros((1, size))) for each in archive.lifting_coefficients)
        stepping = Stepping() if archive.steady else Stepping(float(np.diff(times).max()) * _OVERRUN, archive.end)
        weights = np.ascontiguousarray(weights.reshape(len(weights), len(times), size).swapaxes(0, 1))
        return cls(
            terms, stepping, np.eye(size), np.zeros((0, size)), False, kriging=kriging, times=times, weights=weights
        )

    @property
    def depends_on_time(self) -> bool:
        return True

    def truncated(self, modes: int) -> ReducedModel:
        return self

    def in_coordinates(self, change: Array, gram: Array) -> ReducedModel:
        return replace(self, gram=gram, weights=self.weights @ np.linalg.inv(change).T)

    def initial(self, conditions: Conditions, draws: Array) -> Array:
        return self._states(conditions, slice(1), len(draws))[0]

    def march_stages(self, states: Array, stages: Stages) -> Array:
        return self._states(stages.conditions, slice(1, None), len(states))

    def load_kernel(self) -> None:
        """There is none."""

    def _states(self, conditions: Conditions, rows: slice, members: int) -> Array:
        times = conditions.times[rows]
        features = self.kriging.features(conditions.scope(rows), (len(times), members, 1))
        free = (features @ self._weights_at(times)[:, None])[:, :, 0]  # member by member, so that none affects another
        return np.concatenate([free, self.boundary_values(conditions, members)[rows]], axis=2)

    def _weights_at(self, times: Array) -> Array:
        if self.stepping.steady:
            return self.weights[:1]
        if times[-1] > self.stepping.end * _OVERRUN:
            raise InputError(
                f"This model interpolates between runs that end at {self.stepping.end:g} s, so it cannot go on to "
                f"{times[-1]:g} s. Give [log] end = {self.stepping.end:g}, or make longer runs."
            )
        return self._spline(times)

    @cached_property
    def _spline(self) -> Any:
        return scipy.interpolate.CubicSpline(self.times, self.weights)

"""Run the ETKF over a stretch of rows with `cycles_kernel`, for a model with a `CompiledStep` and no noise."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from romassim.core.arrays import Array
from romassim.core.beliefs import Belief, Ensemble, Moments
from romassim.core.covariance import Covariance
from romassim.core.intervals import Record
from romassim.core.kernels.compiling import kernel
from romassim.diagnostics.moments import condenses
from romassim.methods.base import Method
from romassim.methods.blocks import Stretch
from romassim.methods.ensemble.common import InflatedEnsemble
from romassim.methods.ensemble.etkf import ETKF
from romassim.methods.fast_paths import c_array
from romassim.methods.transform import STIFF

_MOST_NUMBERS = 200_000  # of the members of one stretch


class Sensing(NamedTuple):
    """H, and the `ReductionError` that is added to the sensors' noise."""

    H: Array
    held_out: Array
    amplitude_rows: Array
    growth: float
    reach: float
    error_covariance: Array


class CompiledCycles:
    """It draws no random numbers and changes nothing, so the loop may discard rows that it has run."""

    def __init__(self, system: Any, members: int, function: Any) -> None:
        step, error = system.compiled_step, system.data.error
        assert system.fixed_observation is not None
        self._tables = (
            step.coefficients,
            step.marching,
            Sensing(
                c_array(system.fixed_observation),
                c_array(system.held_out),
                c_array(error.amplitude_rows),
                float(error.growth),
                float(error.reach),
                c_array(error.sensor_covariance),
            ),
        )
        self._function = function
        self.most_rows = max(_MOST_NUMBERS // (members * system.size), 1)
        self._most_steps = step.most_steps
        # Compiled now, since the first call after an installation takes some seconds.
        nothing = Record(0.0, np.empty(0), np.empty((0, len(system.sensor_names))))
        self(system, InflatedEnsemble(np.zeros((members, system.size))), nothing)

    @classmethod
    def of(cls, system: Any, method: Method) -> CompiledCycles | None:
        """None where only single cycles will do."""
        if not (isinstance(method, ETKF) and method.may_compile(system) and method.additive is None):
            return None
        if system.compiled_step is None or system.diagonal_noise or len(system.sensor_names) >= method.members:
            return None
        if len(system.diffusion) or any(each.noise for each in system.data.inputs.values()):
            return None
        function = kernel("romassim.model.ahead.cycles_kernel", "etkf_cycles")
        return None if function is None else cls(system, method.members, function)

    def __call__(self, system: Any, state: InflatedEnsemble, record: Record) -> Stretch | None:
        """The rows up to the first that needs the plain path, if any. The inputs must have no gaps."""
        durations, drive = record.times - np.concatenate([[record.start], record.times[:-1]]), record.drive
        counts = system.model.stepping.counts(durations)
        weights = system.data.error.persistence(durations) * np.full(len(record), 1.0 * system.settings.reduction_error)
        starts, ends = (drive.start, drive.end) if drive else (np.empty((len(record), 0)),) * 2
        rows = (*map(c_array, (record.times, record.values, starts, ends)), counts, weights)
        count, members, means, covariances, readings, noises = self._function(
            *self._tables,
            rows,
            float(record.start),
            c_array(state.members),
            c_array(system.noise_variance),
            self._most_steps,
            STIFF,
        )
        if not count:
            return None

        def beliefs(kind: int) -> list[Belief]:
            if condenses(system, state):
                return [Moments(*pair) for pair in zip(means[kind, :count], covariances[kind], strict=False)]
            return [Ensemble(each) for each in members[kind, :count]]

        return Stretch(
            system,
            record,
            count,
            forecasts=beliefs(0),
            analyses=beliefs(1),
            forecast_readings=readings[0],
            analysis_readings=readings[1],
            noises=[Covariance("matrix", R) for R in noises[:count]],
            noise_variances=noises.diagonal(axis1=1, axis2=2),
            state_after=lambda row: InflatedEnsemble(members[1, row].copy(), None, state.inflation),
        )

"""A heat model in reduced coordinates, as estimators see it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np

from romassim.case.assimilation_table import ModelSettings
from romassim.core.arrays import Array
from romassim.core.beliefs import Prior
from romassim.core.covariance import Covariance
from romassim.core.intervals import Record
from romassim.core.statespace import ExtendedStateSpace, Interval
from romassim.fem.terms import Conditions
from romassim.model.data import ModelData
from romassim.model.heat_system import HeatSystem, March
from romassim.reduction.runs.snapshots import Scenario

_STEP_NUMBERS = 4_000_000  # of the states that one call of the kernel may return


class ReducedSystem(HeatSystem):
    """The state is the reduced coordinates, so a cycle's cost does not depend on the mesh."""

    compiled = is_reduced = True

    def __init__(self, data: ModelData, settings: ModelSettings, state_size: int | None = None) -> None:
        super().__init__(data, data.reduced, settings, state_size or data.reduced.size)
        self.fixed_observation = np.hstack([data.sensors.rows @ data.fields[: self.state_size].T, self._nuisance_rows])
        self.diagonal_noise = data.error.sensor_covariance.ndim == 1
        data.reduced.load_kernel()

    def reduced_form(self, settings: ModelSettings) -> HeatSystem:
        return type(self)(self.data, settings)

    def _whole_noise(self, interval: Interval, mean: Callable[[], Array]) -> Covariance:
        if not self.settings.reduction_error:
            return self._noise
        error, vector = self.data.error, mean()
        if interval.end == 0 and not self.steady:
            weight = error.start.scale(error.amplitude(vector)) ** 2
            return self._noise_with(weight * error.start.sensor_covariance)
        persistence = error.persistence(interval.end - interval.start or 1.0)
        weight = persistence * error.scale(vector, vector[self.parameter_slice]) ** 2
        if self.steady and interval.earlier:
            return _after_repeats(
                self._noise.diagonal, weight * error.sharing * error.sensor_covariance, interval.earlier
            )
        return self._noise_with(weight * error.sensor_covariance)

    def _noise_with(self, error: Array) -> Covariance:
        if self.diagonal_noise:
            return Covariance("diagonal", self._noise.diagonal + self.data.error.sharing * error)
        return Covariance("matrix", self._noise.matrix + error)

    def sensor_noises(self, record: Record, means: Array) -> Array:
        if self.steady or self.diagonal_noise:
            return super().sensor_noises(record, means)
        error, durations = self.data.error, record.durations
        persistence = error.persistence(np.where(durations > 0, durations, 1))
        weights = persistence * self.error_scale(means, means[:, self.parameter_slice]) ** 2
        noises = self._noise.matrix + weights[:, None, None] * error.sensor_covariance
        noises[0] = self.sensor_noise(record.interval(0), means[0].copy).matrix  # time 0 has an error of its own
        return noises

    def trajectory(self, members: Array, record: Record) -> Array:
        """The record's steps are taken together, so that a linear model needs few calls of its kernel."""
        counts = None if self.steady else self.model.stepping.counts(record.durations)
        if counts is None or not 0 < counts.sum() * len(members) * (self.size - self.map_size) <= _STEP_NUMBERS:
            if counts is None or len(record) == 1:
                return super().trajectory(members, record)
            first = self.trajectory(members, record[: len(record) // 2])
            return np.concatenate([first, self.trajectory(first[-1], record[len(record) // 2 :])])
        conditions, places, errors = self.conditions_over(members, record)
        path = self.vectors_under(members, conditions, places)
        path[places == 0] = members
        path[..., self.blocks.input_errors] = errors
        path[..., self.blocks.expected_noise] = 0
        return path

    def march_of(self, members: Array, steps: int) -> March:
        modal = self.data.reduced.modal_march(self.parameter_values(members), self.input_names, len(members), steps)
        return modal or self.model.march

    def readings_of(self, values: Array, prior: Prior, draws: Array, record: Record) -> Array:
        """What the sensors read at the record's rows, given their functionals' `values` there, (rows, functionals)."""
        if not len(self._readout.affected):
            return values
        drive = record.drive
        inputs = np.where(self.is_held, drive.start, drive.end).T[..., None] if drive else ()
        parameters = self.parameter_values(prior.realise(draws[None]))
        conditions = Conditions(record.times, parameters, dict(zip(self.input_names, inputs, strict=True)))
        return self._readout.readings(values[:, None], conditions)[:, 0]

    def scenario_of(self, prior: Prior, draws: Array, record: Record) -> tuple[Scenario, Array]:
        """The record for one vector of the prior's draws, as any model of the same problem can run it.

        It comes with the number of steps that precede each row.
        """
        member = prior.realise(draws[None])
        initial_draws = draws[None, self.constant_draws(prior) :] @ self._initial_mixes()
        if not self.steady:
            conditions, places, _ = self.conditions_over(member, record)
            return Scenario(conditions, initial_draws), places
        if record.drive is None:  # one solve serves all rows
            return Scenario(self._conditions(member, record.interval(0)), initial_draws), np.ones(len(record), int)
        errors = member[:, self.blocks.input_errors] * record.drive.carry
        values = np.vstack([record.drive.start[:1], record.drive.end + errors])
        inputs = dict(zip(self.input_names, values.T[..., None], strict=True))
        conditions = Conditions(np.r_[record.times[0], record.times], self.parameter_values(member), inputs)
        return Scenario(conditions, initial_draws), 1 + np.arange(len(record))

    def conditions_over(self, members: Array, record: Record) -> tuple[Conditions, Array, Array]:
        """Those of all the record's steps; how many steps precede each row; and the inputs' errors at each row."""
        counts = self.model.stepping.counts(record.durations)
        places = np.r_[0, np.cumsum(counts)]
        between: Callable[[Array], Any] = partial(np.interp, np.arange(places[-1] + 1), places)
        errors, inputs, carried = members[:, self.blocks.input_errors], {}, np.ones((len(places), 0))
        rates, elapsed = np.zeros_like(errors), np.r_[0, record.times - record.start]
        if (ramp := record.drive) is not None:
            ones = np.ones(len(self.input_names))
            carried = np.cumprod(np.vstack([ones, ramp.carry ** (counts > 0)[:, None]]), axis=0)
            carried[:, self.histories], rates[:, self.histories] = 1, members[:, self.blocks.history_rates]
            values = np.vstack([ramp.start[0], ramp.end])
            rows_before = np.r_[0, np.arange(len(counts)).repeat(counts)]  # for the end of each step
            for k, name in enumerate(self.input_names):
                if name in self.held_inputs:
                    inputs[name] = values[rows_before, k, None] + np.outer(carried[rows_before, k], errors[:, k])
                    continue
                inputs[name] = between(values[:, k])[:, None] + np.outer(between(carried[:, k]), errors[:, k])
                inputs[name] += np.outer(between(elapsed), rates[:, k])
        parameters = self.parameter_values(members)
        times = between(np.r_[record.start, record.times])
        conditions = Conditions(times, parameters, inputs, even=False, held=self.held_inputs)
        return conditions, places[1:], errors * carried[1:, None] + rates * elapsed[1:, None, None]

    def error_scale(self, states: Array, z_scores: Array) -> Array:
        """The factor on the measured reduction error."""
        return self.data.error.scale(states, z_scores) * self.settings.reduction_error

    def unresolved_variance(self, means: Array) -> Array:
        scale = self.error_scale(means, means[:, self.parameter_slice])
        return scale[:, None] ** 2 * self.data.error.sensor_variance + super().unresolved_variance(means)

    def discretisation_scale(self, states: Array) -> Array:
        assert self.discretisation is not None
        return self.data.error.amplitude(states) / (self.discretisation.typical_amplitude or np.inf)

    def _initial_mixes(self) -> Array:
        # The projected root has no more rank than there are modes.
        mixes, sizes, _ = np.linalg.svd(self.model.initial_root, full_matrices=False)
        return mixes.T[sizes > 1e-9 * sizes.max(initial=0)]


class ExtendedSystem(ReducedSystem, ExtendedStateSpace):
    """The reduced system, with its state extended by PBDW's update space."""

    def __init__(self, data: ModelData, settings: ModelSettings) -> None:
        super().__init__(data, settings, len(data.fields))
        assert data.recovery is not None
        self.recovery = data.recovery

    def with_noise(self, std: Array, margin: Array | float = 1.0) -> Self:
        other = super().with_noise(std, margin)
        other.recovery = replace(self.recovery, noise=other.noise_variance)
        return other


def _after_repeats(noise: Array, C: Array, earlier: int) -> Covariance:
    """A steady model makes the same error, of covariance C, in every row. So k rows hold the information (C + R/k)⁻¹,
    and this is the noise of a row that adds the difference to the `earlier` ones."""
    if C.ndim == 1:
        R = noise + 1e-6 * C + 1e-100
        return Covariance("diagonal", ((earlier + 1) * C + R) * (earlier * C + R) / R)
    R = np.diag(noise + 1e-6 * C.diagonal() + 1e-100)
    noisier = ((earlier + 1) * C + R) / R.diagonal() @ (earlier * C + R)
    return Covariance("matrix", (noisier + noisier.T) / 2)

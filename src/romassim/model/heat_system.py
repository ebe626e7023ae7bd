"""What the reduced and the full-order form of a heat model share, as estimators see them."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from romassim.case.schema import ModelSettings
from romassim.core.arrays import Array
from romassim.core.beliefs import Prior
from romassim.core.covariance import Covariance
from romassim.core.errors import ForecastError, InputError
from romassim.core.intervals import Record
from romassim.core.statespace import Interval, StateSpace
from romassim.fem.full import FullModel
from romassim.fem.terms import Conditions
from romassim.model.data import ModelData
from romassim.reduction.reduced import ReducedModel


class HeatSystem(StateSpace):
    """The vector holds the state, the parameters' z-scores, the sensors' unknown offsets, and each input's error.

    If positions or gains are uncertain, their draws follow, and then what those add to each reading. Every step
    computes that anew, so that the readings stay a fixed linear function of the vector.
    """

    def __init__(
        self, data: ModelData, model: ReducedModel | FullModel, settings: ModelSettings, state_size: int
    ) -> None:
        sensors = data.sensors
        if not len(sensors):
            raise InputError(
                "The model has no sensors. List some under [sensors], or add a [placement], and build again."
            )
        self.data, self.model, self.settings = data, model, settings
        self.parameters, self.state_size = data.parameters, state_size
        self.sensor_names, self.input_names = sensors.names, tuple(data.inputs)
        self.held_out = sensors.each("hold_out")
        self.steady = model.stepping.steady
        self.linear = not (len(self.parameters) or model.nonlinear or data.mounting)
        self.discretisation = data.discretisation if settings.discretisation_error else None

        self.offset_sensors = np.flatnonzero(sensors.each("offset_std") * ~self.held_out)
        self._offsets = slice(self.parameter_slice.stop, self.parameter_slice.stop + len(self.offset_sensors))
        self._errors = slice(self._offsets.stop, self._offsets.stop + len(data.inputs))
        draws, affected = (data.mounting.draws, data.mounting.affected) if data.mounting else (0, np.zeros(0, int))
        self.mounting_slice = slice(self._errors.stop, self._errors.stop + draws)
        self.size = self.mounting_slice.stop + len(affected)
        self._input_variance = np.array([signal.noise**2 for signal in data.inputs.values()])
        self._noise = Covariance("diagonal", sensors.each("noise") ** 2)
        self._readout = np.zeros((len(sensors), self.size - state_size))
        self._readout[self.offset_sensors, len(self.parameters) + np.arange(len(self.offset_sensors))] = 1
        self._readout[affected, self.mounting_slice.stop - state_size + np.arange(len(affected))] = 1

    def prior(self, at: Interval) -> Prior:
        input_std = np.sqrt(self._input_variance + (at.drive.variance if at.drive else 0))
        nuisance_std = np.r_[self.data.sensors.each("offset_std")[self.offset_sensors], input_std]
        variances = np.ones(self.mounting_slice.stop - self.state_size)
        variances[len(self.parameters) :][: len(nuisance_std)] = nuisance_std**2
        constants = Covariance("diagonal", variances)
        mixes = self._initial_mixes()

        def realise(draws: Array) -> Array:
            members = np.zeros((len(draws), self.size))
            members[:, self.state_size : self.mounting_slice.stop] = constants.colour(draws[:, : constants.rank])
            conditions = self._conditions(members, replace(at, end=at.start))
            members[:, : self.model.size] = self.model.initial(conditions, draws[:, constants.rank :] @ mixes)
            return self._with_mounting(members)

        return Prior(constants.rank + len(mixes), realise)

    def constant_draws(self, prior: Prior) -> int:
        """How many of its draws are of the parameters and the sensors' errors. Those of the initial state follow."""
        return prior.rank - len(self._initial_mixes())

    def step(self, members: Array, interval: Interval) -> Array:
        advanced, size = members.copy(), self.model.size
        try:
            advanced[:, :size] = self.model.advance(members[:, :size], self._conditions(members, interval))
        except np.linalg.LinAlgError as error:
            raise ForecastError("a member's equations are singular") from error
        if size < self.state_size:
            advanced[:, size : self.state_size] = 0
        if interval.drive is not None:
            advanced[:, self._errors] *= interval.drive.carry
        return self._with_mounting(advanced)

    def linearise(self, vector: Array, interval: Interval) -> tuple[Array, Array]:
        """By forward differences, to need few members; central ones only for the parameters, which act nonlinearly."""
        moving = np.r_[: self.model.size, self.parameter_slice, self._errors, self.mounting_slice]
        z_scores = np.arange(self.size)[self.parameter_slice]
        steps = np.full(self.size, 1e-5 * max(np.abs(vector[: self.model.size]).max(), 1))
        steps[self.parameter_slice] = steps[self.mounting_slice] = 1e-4
        steps[self._errors] = 1e-5 * np.maximum(np.abs(interval.drive.end), 1) if interval.drive else 0
        offsets = np.diag(steps)
        members = vector + np.vstack([np.zeros(self.size), offsets[moving], -offsets[z_scores]])
        advanced = self.advance(members, interval)
        F = np.zeros((self.size, self.size))
        F[self._offsets, self._offsets] = np.eye(len(self.offset_sensors))
        F[:, moving] = (advanced[1 : 1 + len(moving)] - advanced[0]).T / steps[moving]
        F[:, z_scores] = (F[:, z_scores] + (advanced[0] - advanced[1 + len(moving) :]).T / steps[z_scores]) / 2
        return advanced[0], F

    def model_noise(self, interval: Interval, mean: Array) -> Covariance | None:
        rows = self._diffusion * np.sqrt(interval.end - interval.start) if len(self._diffusion) else self._diffusion
        if interval.drive is not None:
            variance = interval.drive.variance + self._input_variance * (interval.drive.carry == 0)
            if variance.any():
                rows = np.vstack([rows, self._input_responses(interval, mean, np.sqrt(variance))])
        return Covariance("root", rows) if len(rows) else None

    def observe(self, members: Array, time: float) -> Array:
        return members @ self._transposed_observation

    def sensor_noise(self, interval: Interval, mean: Callable[[], Array]) -> Covariance:
        return self._noise

    def may_have_noise(self, record: Record) -> bool:
        return bool(
            len(self._diffusion) or self._input_variance.any() or (record.drive and record.drive.variance.any())
        )

    @property
    def noise_std(self) -> Array:
        """Of each sensor, without the reduction error."""
        return np.sqrt(self._noise.diagonal)

    def use_noise(self, std: Array) -> None:
        """Take these standard deviations, which were learnt from a log, for the sensors' noise."""
        self._noise = Covariance("diagonal", std**2)
        self.memo.clear()

    def unresolved_variance(self, means: Array) -> Array:
        """For each mean vector, the variance at the sensors of what the model cannot resolve."""
        if self.discretisation is None:
            return np.zeros((len(means), len(self.sensor_names)))
        return np.outer(self.discretisation_scale(means), self._typical_sensor_error) ** 2

    @cached_property
    def _typical_sensor_error(self) -> Array:
        assert self.discretisation is not None
        return self.data.sensors.rows @ self.discretisation.typical_field

    def discretisation_scale(self, states: Array) -> Array:
        """For each state, the factor on the typical error of the mesh and the step."""
        return np.ones(len(states))

    def _with_mounting(self, members: Array) -> Array:
        """Fill in what the errors of position and gain add to the readings."""
        if (mounting := self.data.mounting) is not None:
            states = members.reshape(-1, self.size)[:, : self.model.size]
            values = (states @ self._mounting_rows).reshape(*members.shape[:-1], -1)
            members[..., self.mounting_slice.stop :] = mounting.errors(values, members[..., self.mounting_slice])
        return members

    @cached_property
    def _mounting_rows(self) -> Array:
        assert self.data.mounting is not None
        rows = self.data.mounting.rows
        return rows.T if isinstance(self.model, FullModel) else (rows @ self.data.fields[: self.model.size].T).T

    def _conditions(self, members: Array, interval: Interval, shift: Array | float = 0.0) -> Conditions:
        times, ramp = self.model.stepping.times(interval.start, interval.end), interval.drive
        parameters = self.parameters.named(members[:, self.parameter_slice])
        if ramp is None:
            return Conditions(times, parameters)
        errors = members[:, self._errors]
        first, last = ramp.start + errors + shift, ramp.end + ramp.carry * errors + shift
        inputs = np.array([first, last]) if len(times) == 2 else np.linspace(first, last, len(times))
        return Conditions(times, parameters, {name: inputs[..., k] for k, name in enumerate(self.input_names)})

    def _input_responses(self, interval: Interval, mean: Array, std: Array) -> Array:
        """How the vector moves when each input is off by one standard deviation throughout the interval."""
        shifts = np.vstack([np.zeros(len(std)), np.diag(std)[std > 0]])
        members, size = np.tile(mean, (len(shifts), 1)), self.model.size
        states = self.model.advance(members[:, :size], self._conditions(members, interval, shifts))
        rows = np.zeros((len(shifts) - 1, self.size))
        rows[:, :size], rows[:, self._errors] = states[1:] - states[0], shifts[1:]
        return rows

    @cached_property
    def _diffusion(self) -> Array:
        """The root of the noise that accumulates per unit time: the model's own, and the parameters' drift."""
        level, data = 0 if self.steady else self.settings.model_noise, self.data
        shapes = self._from_modes(np.vstack([data.fit_noise, level * data.noise_shapes[: None if level else 0]]))
        drift = np.diag(self.parameters.z_drift)[self.parameters.z_drift > 0]
        rows = np.zeros((len(shapes) + len(drift), self.size))
        rows[: len(shapes), : shapes.shape[1]], rows[len(shapes) :, self.parameter_slice] = shapes, drift
        return rows

    @cached_property
    def _transposed_observation(self) -> Array:
        assert self.fixed_observation is not None
        H = self.fixed_observation
        return np.ascontiguousarray(H.T) if isinstance(H, np.ndarray) else H.T

    def _from_modes(self, rows: Array) -> Array:
        return rows

    def _initial_mixes(self) -> Array:
        """Rows that turn the prior's draws into draws of the model's initial root."""
        return np.eye(len(self.model.initial_root))

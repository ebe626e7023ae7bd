"""A heat model, reduced or full-order, as estimators see it."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, cast

import numpy as np
from scipy import sparse

from romassim.case.schema import ModelSettings
from romassim.core.arrays import Array
from romassim.core.beliefs import Prior
from romassim.core.covariance import Covariance
from romassim.core.errors import ForecastError, InputError
from romassim.core.intervals import Record
from romassim.core.statespace import ExtendedStateSpace, Interval, Layout, PairedStateSpace, StateSpace, Surrogate
from romassim.fem.full import FullModel
from romassim.fem.terms import Conditions
from romassim.model.data import ModelData
from romassim.reduction.reduced import ReducedModel

_STEP_NUMBERS = 4_000_000  # of the states that one call of the kernel may return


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


class ReducedSystem(HeatSystem):
    """The state is the reduced coordinates, so a cycle's cost does not depend on the mesh."""

    compiled = True

    def __init__(self, data: ModelData, settings: ModelSettings, state_size: int | None = None) -> None:
        super().__init__(data, data.reduced, settings, state_size or data.reduced.size)
        self.fixed_observation = np.hstack([data.sensors.rows @ data.fields[: self.state_size].T, self._readout])
        data.reduced.load_kernel()

    def sensor_noise(self, interval: Interval, mean: Callable[[], Array]) -> Covariance:
        if not self.settings.reduction_error:
            return self._noise
        error, vector = self.data.error, mean()
        if interval.end == 0 and not self.steady:
            weight = error.start.scale(error.amplitude(vector)) ** 2
            return Covariance("matrix", self._noise.matrix + weight * error.start.sensor_covariance)
        persistence = error.persistence(interval.end - interval.start or 1.0)
        weight = persistence * error.scale(vector, vector[self.parameter_slice]) ** 2
        if self.steady and interval.earlier:
            return _after_repeats(self._noise.diagonal, weight * error.sensor_covariance, interval.earlier)
        return Covariance("matrix", self._noise.matrix + weight * error.sensor_covariance)

    def sensor_noises(self, record: Record, means: Array) -> Array:
        if self.steady:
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
        if counts is None or not 0 < counts.sum() * members.size <= _STEP_NUMBERS:
            if counts is None or len(record) == 1:
                return super().trajectory(members, record)
            first = self.trajectory(members, record[: len(record) // 2])
            return np.concatenate([first, self.trajectory(first[-1], record[len(record) // 2 :])])
        (conditions, places, errors), size = self._conditions_over(members, record), self.model.size
        path = np.tile(members, (len(record), 1, 1))
        path[..., self._errors] = errors
        states = np.concatenate([*self.data.reduced.march(members[:, :size], conditions, even=False)])
        moved = places > 0
        path[moved, :, :size], path[moved, :, size : self.state_size] = states[places[moved] - 1], 0
        return self._with_mounting(path)

    def states_of(self, model: ReducedModel, prior: Prior, draws: Array, record: Record) -> Array:
        """The states (rows, size) of another reduced model of the same problem, for one vector of the prior's draws."""
        member = prior.realise(draws[None])
        initial_draws = draws[None, self.constant_draws(prior) :] @ self._initial_mixes()
        start = model.initial(self._conditions(member, replace(record.interval(0), end=record.start)), initial_draws)
        if self.steady:
            rows = range(len(record) if self.input_names else 1)
            states = np.concatenate([model.advance(start, self._conditions(member, record.interval(k))) for k in rows])
            return np.broadcast_to(states, (len(record), model.size))
        conditions, places, _ = self._conditions_over(member, record)
        blocks = model.march(start, conditions, even=False) if conditions.steps else ()
        return np.concatenate([start[None], *blocks])[places, 0]

    def _conditions_over(self, members: Array, record: Record) -> tuple[Conditions, Array, Array]:
        """Those of all the record's steps; how many steps precede each row; and the inputs' errors at each row."""
        counts = self.model.stepping.counts(record.durations)
        places = np.r_[0, np.cumsum(counts)]
        between: Callable[[Array], Any] = partial(np.interp, np.arange(places[-1] + 1), places)
        errors, inputs, carried = members[:, self._errors], {}, np.ones((len(places), 0))
        if (ramp := record.drive) is not None:
            ones = np.ones(len(self.input_names))
            carried = np.cumprod(np.vstack([ones, ramp.carry ** (counts > 0)[:, None]]), axis=0)
            values = np.vstack([ramp.start[0], ramp.end])
            for k, name in enumerate(self.input_names):
                inputs[name] = between(values[:, k])[:, None] + np.outer(between(carried[:, k]), errors[:, k])
        parameters = self.parameters.named(members[:, self.parameter_slice])
        conditions = Conditions(between(np.r_[record.start, record.times]), parameters, inputs)
        return conditions, places[1:], errors * carried[1:, None]

    def error_scale(self, states: Array, z_scores: Array) -> Array:
        """The factor on the measured reduction error."""
        return self.data.error.scale(states, z_scores) * self.settings.reduction_error

    def unresolved_variance(self, means: Array) -> Array:
        scale = self.error_scale(means, means[:, self.parameter_slice])
        return scale[:, None] ** 2 * self.data.error.sensor_covariance.diagonal() + super().unresolved_variance(means)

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
        self.recovery = data.recovery

    def use_noise(self, std: Array) -> None:
        super().use_noise(std)
        self.recovery = replace(self.recovery, noise=std**2)


def _after_repeats(noise: Array, C: Array, earlier: int) -> Covariance:
    """A steady model makes the same error, of covariance C, in every row. So k rows hold the information (C + R/k)⁻¹,
    and this is the noise of a row that adds the difference to the `earlier` ones."""
    R = np.diag(noise + 1e-6 * C.diagonal() + 1e-100)
    noisier = ((earlier + 1) * C + R) / R.diagonal() @ (earlier * C + R)
    return Covariance("matrix", (noisier + noisier.T) / 2)


class FullSystem(HeatSystem):
    """The state is the temperature at every node."""

    def __init__(self, data: ModelData, model: FullModel, settings: ModelSettings) -> None:
        super().__init__(data, model, settings, model.size)
        self.fixed_observation = sparse.hstack([data.sensors.rows, sparse.csr_array(self._readout)], format="csr")

    def members_per_chunk(self, members: int) -> int:
        # A chunk shares one factorisation, so its size must not depend on the number of workers.
        return -(-members // (8 if self.state_size > 2000 else 2))

    def layout(self) -> Layout | None:
        mesh = self.data.mesh
        return None if mesh is None else Layout(mesh.points, self.data.sensors.each("at"))

    def _from_modes(self, rows: Array) -> Array:
        return rows @ self.data.fields[: rows.shape[1]]


class PairedSystem(FullSystem, PairedStateSpace):
    """The full-order system with its reduced twin, for estimators that use both."""

    def __init__(self, data: ModelData, model: FullModel, settings: ModelSettings) -> None:
        super().__init__(data, model, settings)
        self.surrogate = Surrogate(ReducedSystem(data, settings), data.fields[: data.reduced.size])

    def use_noise(self, std: Array) -> None:
        super().use_noise(std)
        cast(HeatSystem, self.surrogate.system).use_noise(std)

"""What the reduced and the full-order form of a heat model share, as estimators see them."""

import copy
from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from romassim.case.assimilation_table import ModelSettings
from romassim.core.arrays import Array
from romassim.core.beliefs import Prior
from romassim.core.correlated_noise import correlations, fresh_noise
from romassim.core.covariance import Covariance
from romassim.core.errors import ForecastError, InputError
from romassim.core.interface.offers import Offers
from romassim.core.interface.vector import Blocks
from romassim.core.intervals import InputRamp, Record
from romassim.core.statespace import Interval, StateSpace
from romassim.fem.full import FullModel
from romassim.fem.terms import Conditions, held_names
from romassim.model.ahead.compiled_step import CompiledStep
from romassim.model.data import ModelData
from romassim.model.heat_offers import HeatOffers
from romassim.model.roughness import roughness_roots
from romassim.reduction.models.reduced import ReducedModel
from romassim.sensors.watches import WatchReadout

March = Callable[[Array, Conditions], Iterator[Array]]


class HeatSystem(StateSpace):
    """Its vector has all the `Blocks`. With the corrections in it, the readings are a fixed linear function of it."""

    is_reduced = False
    compiled_step: CompiledStep | None = None  # see `Offers.with_compiled_step`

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
        self.linear = not (len(self.parameters) or model.nonlinear or data.mounting or data.maps)
        self.costly = model.nonlinear
        self.map_size = len(data.maps)
        self.discretisation = data.discretisation if settings.discretisation_error else None

        signals, self._readout = data.inputs.values(), sensors.readout
        self.offset_sensors = np.flatnonzero(sensors.each("offset_std") * ~self.held_out)
        self.histories = np.flatnonzero([signal.unknown for signal in signals])  # among the inputs
        self.history_ranges = np.array([signal.high - signal.low for signal in signals])[self.histories]
        mounted = data.mounting.affected if data.mounting else np.zeros(0, int)
        self.corrected_sensors = np.union1d(mounted, self._readout.affected)  # the sensors that have a correction
        self.noise_times = np.array([sensor.noise_time or 0.0 for sensor in sensors.items])
        self._correlated = np.flatnonzero(self.noise_times * ~self.held_out)
        self.watched_flows = [watch for watch in data.watches if watch.rows is None]
        self.blocks = blocks = Blocks.of(
            state=state_size,
            parameters=len(self.parameters),
            maps=self.map_size,
            offsets=len(self.offset_sensors),
            input_errors=len(signals),
            history_rates=len(self.histories),
            mounting=data.mounting.draws if data.mounting else 0,
            corrections=len(self.corrected_sensors),
            flows=len(self.watched_flows),
            expected_noise=len(self._correlated),
        )
        self.size = blocks.size
        self.history_places = blocks.input_errors.start + self.histories
        self._lag_places = blocks.corrections.start + np.searchsorted(self.corrected_sensors, self._readout.lagging)
        self.has_lags = bool(len(self._lag_places))
        self.held_inputs = held_names(data.inputs, model.stepping)
        self.is_held = np.array([name in self.held_inputs for name in self.input_names], bool)
        self._input_variance = np.array([signal.noise**2 for signal in signals])
        self.noise_std = sensors.each("noise")  # without the reduction error
        self.noise_margin: Array | float = 1.0  # see `Offers.with_noise`
        self.time_margin: Array | float = 1.0  # the same for `with_noise_times`
        self._noise = Covariance("diagonal", self.noise_std**2)
        self._nuisance_rows = np.zeros((len(sensors), self.size - state_size))
        self._nuisance_rows[self.offset_sensors, np.r_[blocks.offsets] - state_size] = 1
        self._nuisance_rows[self.corrected_sensors, np.r_[blocks.corrections] - state_size] = 1
        self._nuisance_rows[self._correlated, np.r_[blocks.expected_noise] - state_size] = 1

    @property
    def offers(self) -> Offers:
        return HeatOffers(self)

    def prior(self, at: Interval) -> Prior:
        blocks, std = self.blocks, np.ones(self.size)
        std[blocks.offsets] = self.data.sensors.each("offset_std")[self.offset_sensors]
        std[blocks.input_errors] = np.sqrt(self._input_variance + (at.drive.variance if at.drive else 0))
        std[self.history_places] = self.history_ranges / 3
        std[blocks.history_rates] = 3 * self.history_ranges / (self.model.stepping.end or 1)
        constants, mixes = Covariance("diagonal", std[blocks.drawn] ** 2), self._initial_mixes()

        def realise(draws: Array) -> Array:
            members = np.zeros((len(draws), self.size))
            members[:, blocks.drawn] = constants.colour(draws[:, : constants.rank])
            conditions = self._conditions(members, replace(at, end=at.start))
            members[:, : self.model.size] = self.model.initial(conditions, draws[:, constants.rank :] @ mixes)
            states, at_start = members[None, :, : self.model.size], conditions.part(0, 0)
            if len(self.corrected_sensors):
                members[:, blocks.corrections] = self._corrections(states, at_start, members, False)[0]
            if self.watched_flows:
                members[:, blocks.flows] = self._flows(states, at_start)[0]
            return members

        return Prior(constants.rank + len(mixes), realise)

    def constant_draws(self, prior: Prior) -> int:
        """How many of its draws are of the parameters and the sensors' errors. Those of the initial state follow."""
        return prior.rank - len(self._initial_mixes())

    def step(self, members: Array, interval: Interval) -> Array:
        if self.compiled_step and (quick := self.compiled_step(members, interval)) is not None:
            return quick
        size = self.model.size
        try:
            advanced = self._advanced(members, self._conditions(members, interval))
        except np.linalg.LinAlgError as error:
            raise ForecastError("a member's equations are singular") from error
        if size < self.state_size:
            advanced[:, size : self.state_size] = 0
        if interval.drive is not None:
            advanced[:, self.blocks.input_errors] = self._errors_after(members, interval)
        if len(self._correlated):
            slopes, constant = self._expected_noise(interval)
            advanced[:, self.blocks.expected_noise] = np.einsum("ms,ks->mk", members, slopes) + constant
        return advanced

    def linearise(self, vector: Array, interval: Interval) -> tuple[Array, Array]:
        (mean,), (F,) = self.linearise_each(vector[None], interval)
        return mean, F

    def linearise_each(self, vectors: Array, interval: Interval) -> tuple[Array, Array]:
        """By forward differences, to need few members; central ones only for the parameters, which act nonlinearly."""
        blocks, (moving, stencil), part = self.blocks, self._stencil, self.parameter_slice
        steps = np.empty(vectors.shape)
        steps[:] = 1e-5 * np.abs(vectors[:, : self.model.size]).max(axis=1, keepdims=True, initial=1)
        steps[:, self.shared_slice] = steps[:, blocks.mounting] = 1e-4
        steps[:, blocks.input_errors] = 1e-5 * np.maximum(np.abs(interval.drive.end), 1) if interval.drive else 0
        if len(self.histories):
            steps[:, self.history_places] = 1e-5 * self.history_ranges
            steps[:, blocks.history_rates] = 1e-5 * self.history_ranges / (interval.end - interval.start or 1)
        members = vectors[:, None] + stencil * steps[:, None]
        advanced = self.advance(members.reshape(-1, self.size), _repeated(interval, len(stencil)))
        advanced = advanced.reshape(members.shape)
        changes = (advanced[:, 1:] - advanced[:, :1]).mT
        F = np.zeros((len(vectors), self.size, self.size))
        if len(self.offset_sensors):
            F[:, blocks.offsets, blocks.offsets] = np.eye(len(self.offset_sensors))
        F[..., moving] = changes[..., : len(moving)] / steps[:, None, moving]
        F[..., part] = (F[..., part] - changes[..., len(moving) :] / steps[:, None, part]) / 2
        if len(self._correlated):
            F[:, blocks.expected_noise] = self._expected_noise(interval)[0]
        return advanced[:, 0], F

    @cached_property
    def _stencil(self) -> tuple[Array, Array]:
        """The components that act on a step. The rows move none, then each of those up, then each parameter down."""
        blocks, unit = self.blocks, np.eye(self.size)
        moving = np.r_[
            : self.model.size, blocks.shared, blocks.input_errors.start : blocks.drawn.stop, self._lag_places
        ]
        return moving, np.vstack([np.zeros(self.size), unit[moving], -unit[self.parameter_slice]])

    def model_noise(self, interval: Interval, mean: Array) -> Covariance | None:
        rows = self.declared_noise(interval, mean)
        if interval.roughness is not None:
            spans = np.array([interval.end - interval.start])
            responses = self.end_responses(interval, mean)[None, self.histories]
            roots = roughness_roots(interval.roughness, spans, responses, self.blocks.history_rates)
            rows = np.vstack([rows, *roots[0]])
        return Covariance("root", rows) if len(rows) else None

    def declared_noise(self, interval: Interval, mean: Array) -> Array:
        """The root of the model's noise, without that of the unknown inputs."""
        rows = self.diffusion * np.sqrt(interval.end - interval.start) if len(self.diffusion) else self.diffusion
        if interval.drive is None or not (variance := self.input_variance(interval.drive)).any():
            return rows
        shifts = np.diag(np.sqrt(variance))[variance > 0]
        return np.vstack([rows, self._input_responses(interval, mean, shifts * ~self.is_held, shifts)])

    def input_variance(self, ramp: InputRamp) -> Array:
        """Of what each input's error gains over an interval."""
        return ramp.variance + self._input_variance * (ramp.carry == 0)

    def end_responses(self, interval: Interval, mean: Array) -> Array:
        """The vector's derivative by each input's value at the interval's end, (inputs, size)."""
        steps = 1e-5 * np.array([signal.high - signal.low for signal in self.data.inputs.values()])
        return self._input_responses(interval, mean, np.zeros((len(steps),) * 2), np.diag(steps)) / steps[:, None]

    def observe(self, members: Array, time: float) -> Array:
        return members @ self._transposed_observation

    def sensor_noise(self, interval: Interval, mean: Callable[[], Array]) -> Covariance:
        R = self._whole_noise(interval, mean)
        if interval.waits is None:
            return R
        kept = correlations(interval.waits, self.noise_times)
        return Covariance(R.form, fresh_noise(R.values, self.noise_variance, kept))

    def _whole_noise(self, interval: Interval, mean: Callable[[], Array]) -> Covariance:
        """R for a reading of which no part is expected."""
        return self._noise

    def _expected_noise(self, interval: Interval) -> tuple[Array, Array]:
        """That block at the interval's end is `slopes @ vector + constant`, for the vector at its start."""
        sensors = self._correlated
        if interval.start_readings is None:
            return np.zeros((len(sensors), self.size)), np.zeros(len(sensors))
        readings = interval.start_readings[sensors]
        kept = correlations(interval.end - interval.start, self.noise_times[sensors])
        # A reading shows its noise: it is what the signal leaves. Without one, the expected noise fades further.
        own = np.eye(len(sensors), self.size, self.blocks.expected_noise.start)
        slopes = np.where(np.isnan(readings)[:, None], own, own - self._correlated_rows)
        return kept[:, None] * slopes, kept * np.nan_to_num(readings)

    @cached_property
    def _correlated_rows(self) -> Array:
        return self.observation_matrix(np.zeros(self.size), 0.0)[self._correlated]

    @property
    def without_expected_noise(self) -> StateSpace:
        if not len(self._correlated):
            return self
        assert self.fixed_observation is not None
        other, is_signal = copy.copy(self), np.arange(self.size) < self.blocks.expected_noise.start
        other.fixed_observation = self.fixed_observation @ sparse.diags_array(1.0 * is_signal)
        vars(other).pop("_transposed_observation", None)
        return other

    def may_have_noise(self, record: Record) -> bool:
        has_gaps = record.drive is not None and record.drive.variance.any()
        return bool(len(self.diffusion) or self._input_variance.any() or has_gaps)

    @property
    def noise_variance(self) -> Array:
        """Of each sensor as it counts in R: with its margins, and without the reduction error."""
        return self._noise.diagonal

    def with_noise(self, std: Array, margin: Array | float = 1.0) -> Self:
        """A copy whose sensors have these standard deviations, as learnt from a log."""
        other = copy.copy(self)
        other.noise_std, other.noise_margin, other.memo = std, margin, {}
        other._noise = Covariance("diagonal", (std * margin * self.time_margin) ** 2)
        return other

    def with_noise_times(self, times: Array, margin: Array) -> Self:
        other = copy.copy(self)
        other.noise_times, other.time_margin = times, margin
        return other.with_noise(self.noise_std, self.noise_margin)

    @abstractmethod
    def reduced_form(self, settings: ModelSettings) -> "HeatSystem":
        """The same model in reduced coordinates, with other settings."""

    def misfit_in_kelvin(self, misfit: Array) -> Array:
        """The innovation tests pool the sensors' misfits by their precision, whatever their units."""
        if not (self.per_kelvin != 1).any():
            return misfit
        precision = ~self.held_out / np.maximum(self._noise.diagonal, 1e-18 * self.per_kelvin**2)
        return misfit * np.sqrt(precision.sum() / max(precision @ self.per_kelvin**2, 1e-300))

    @cached_property
    def per_kelvin(self) -> Array:
        return self.data.sensors.each("per_kelvin")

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

    def _corrections(self, states: Array, conditions: Conditions, members: Array, lags: bool) -> Array:
        """What is added to the `corrected_sensors`, for `states` (times, members, size) at the conditions' times.

        If `lags`, the sensors that lag go on from their readings in the `members`, which are at the first time.
        """
        values = (states.reshape(-1, states.shape[2]) @ self.functionals).reshape(*states.shape[:2], -1)
        return self.corrections_of(values, conditions, members, lags)

    def corrections_of(self, values: Array, conditions: Conditions, members: Array, lags: bool) -> Array:
        """The same from the states' products with the `functionals`."""
        readout, mounting, count = self._readout, self.data.mounting, self.data.sensors.functionals.shape[0]
        added, ratios = readout.of_conductivity(values, conditions)
        if mounting is not None:
            errors = mounting.errors(values[..., count:], members[:, self.blocks.mounting])
            added[..., mounting.affected] += ratios[..., mounting.affected] * errors
        if lags:
            plain = values[..., readout.lagging]
            start = plain[0] + members[:, self._lag_places]
            added[..., readout.lagging] = readout.lagged(plain + added[..., readout.lagging], conditions, start) - plain
        return added[..., self.corrected_sensors]

    def _flows(self, states: Array, conditions: Conditions) -> Array:
        """The `watched_flows`, (times, members, flows), for the same arguments."""
        states = self.in_modes(states)
        return np.stack([watch.flow(states, conditions) for watch in self.watched_flows], axis=-1)

    def march_of(self, members: Array, steps: int) -> March:
        """The model's `march`, for members that keep these parameters over so many steps, in several calls."""
        return self.model.march

    def vectors_under(
        self, members: Array, conditions: Conditions, steps: Array | slice = slice(1, None), march: March | None = None
    ) -> Array:
        """The members after those numbers of steps, (steps, members, size). Their inputs' errors stay as they are.

        `march` is from `march_of`.
        """
        size = self.model.size
        blocks = (members[:, :size], *(march or self.model.march)(members[:, :size], conditions))
        states = np.concatenate([np.reshape(each, (-1, len(members), size)) for each in blocks])
        vectors = np.empty((len(kept := states[steps]), *members.shape))
        vectors[..., :size], vectors[..., size:] = kept, members[:, size:]
        vectors[..., size : self.state_size] = vectors[..., self.blocks.expected_noise] = 0
        if len(self.corrected_sensors):
            vectors[..., self.blocks.corrections] = self._corrections(states, conditions, members, self.has_lags)[steps]
        if self.watched_flows:
            vectors[..., self.blocks.flows] = self._flows(states, conditions)[steps]
        return vectors

    def _advanced(self, members: Array, conditions: Conditions) -> Array:
        """The members at the conditions' end. Only a lag or a flow needs the steps before it."""
        if self.has_lags or self.watched_flows:
            return self.vectors_under(members, conditions, slice(-1, None))[0]
        advanced, size = members.copy(), self.model.size
        advanced[:, :size] = self.model.advance(members[:, :size], conditions)
        if len(self.corrected_sensors):
            states, at_end = advanced[None, :, :size], conditions.part(conditions.steps, 0)
            advanced[:, self.blocks.corrections] = self._corrections(states, at_end, members, False)[0]
        return advanced

    @cached_property
    def watched(self) -> WatchReadout:
        data, of_mesh = self.data, None if self.discretisation is None else self.discretisation.typical_field
        fields = data.fields[: self.state_size] if self.is_reduced else None
        return WatchReadout(data.watches, fields, self.blocks, data.error.field_std, of_mesh)

    @cached_property
    def functionals(self) -> Array:
        """Those of the sensors and then of their mounting, as columns that act on the model's state."""
        rows, mounting = self.data.sensors.functionals, self.data.mounting
        rows = rows if mounting is None else sparse.vstack([rows, mounting.rows], format="csr")
        return rows.T if isinstance(self.model, FullModel) else (rows @ self.data.fields[: self.model.size].T).T

    def _conditions(
        self, members: Array, interval: Interval, early: Array | float = 0.0, late: Array | float = 0.0
    ) -> Conditions:
        """The inputs are raised by `early` at the interval's start, and by `late` at its end."""
        times, ramp = self.model.stepping.times(interval.start, interval.end), interval.drive
        parameters = self.parameter_values(members)
        if ramp is None:
            return Conditions(times, parameters)
        first, last = (
            ramp.start + members[:, self.blocks.input_errors] + early,
            ramp.end + self._errors_after(members, interval) + late,
        )
        inputs = np.array([first, last]) if len(times) == 2 else np.linspace(first, last, len(times))
        if self.held_inputs:
            inputs[..., self.is_held] = first[:, self.is_held]
        named = {name: inputs[..., k] for k, name in enumerate(self.input_names)}
        return Conditions(times, parameters, named, held=self.held_inputs)

    def parameter_values(self, members: Array) -> dict[str, Any]:
        values = self.parameters.named(members[:, self.parameter_slice])
        return values | self.data.maps.named(members[:, self.blocks.maps]) if self.map_size else values

    def _errors_after(self, members: Array, interval: Interval) -> Array:
        assert interval.drive is not None
        errors = members[:, self.blocks.input_errors] * interval.drive.carry
        if len(self.histories):
            errors[:, self.histories] = (
                members[:, self.history_places]
                + (interval.end - interval.start) * members[:, self.blocks.history_rates]
            )
        return errors

    def _input_responses(self, interval: Interval, mean: Array, early: Array, late: Array) -> Array:
        """How the vector moves for each row of shifts of the inputs, as in `_conditions`; or how each of many does."""
        count, means = len(late) + 1, np.atleast_2d(mean)
        shifts = (np.tile(np.pad(each, ((1, 0), (0, 0))), (len(means), 1)) for each in (early, late))
        members = means.repeat(count, axis=0)
        advanced = self._advanced(members, self._conditions(members, _repeated(interval, count), *shifts))
        advanced = advanced.reshape(*mean.shape[:-1], count, self.size)
        rows = advanced[..., 1:, :] - advanced[..., :1, :]
        rows[..., self.blocks.input_errors] = late
        return rows

    @cached_property
    def diffusion(self) -> Array:
        """The root of the noise that accumulates per unit time: the model's own, and the parameters' drift."""
        level, data = 0 if self.steady else self.settings.model_noise, self.data
        shapes = self._from_modes(np.vstack([data.fit_noise, level * data.noise_shapes[: None if level else 0]]))
        drift = np.diag(self.parameters.z_drift)[self.parameters.z_drift > 0]
        rows = np.zeros((len(shapes) + len(drift), self.size))
        rows[: len(shapes), : shapes.shape[1]], rows[len(shapes) :, self.parameter_slice] = shapes, drift
        if self.has_lags:  # a sensor that lags does not jump with the state
            rows[:, self._lag_places] = -(rows[:, : self.model.size] @ self.functionals)[:, self._readout.lagging]
        return rows

    @cached_property
    def _transposed_observation(self) -> Array:
        assert self.fixed_observation is not None
        H = self.fixed_observation
        return np.ascontiguousarray(H.T) if isinstance(H, np.ndarray) else H.T

    def in_modes(self, states: Array) -> Array:
        """The reduced coordinates that are nearest to its `states`."""
        return states

    def _from_modes(self, rows: Array) -> Array:
        return rows

    def _initial_mixes(self) -> Array:
        """Rows that turn the prior's draws into draws of the model's initial root."""
        return np.eye(len(self.model.initial_root))


def _repeated(interval: Interval, times: int) -> Interval:
    """For so many members in place of each vector that has a row of its own in the drive."""
    if (ramp := interval.drive) is None or ramp.start.ndim == 1:
        return interval
    return replace(interval, drive=replace(ramp, start=ramp.start.repeat(times, 0), end=ramp.end.repeat(times, 0)))

"""The stage that learns a noise which the case does not give, from the scatter of their first readings."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from romassim.core.arrays import Array
from romassim.core.beliefs import Prior
from romassim.core.errors import ForecastError, InputError
from romassim.core.interface.offers import SensorNoise
from romassim.core.intervals import InputRamp, Record
from romassim.core.statespace import Interval, StateSpace
from romassim.diagnostics.quality import SKIPPED
from romassim.diagnostics.scatter import FEWEST_READINGS, noise_in
from romassim.methods.least_squares.experiment import Experiment
from romassim.methods.least_squares.minimise import Objective
from romassim.methods.least_squares.noise_levels import fitted_with_noise
from romassim.online.stages.stage import OpenCycle, Stage

_ENOUGH_ROWS = 160  # which give the noise to about a tenth


@dataclass(frozen=True)
class NoiseEstimate:
    """What a filter knows of its sensors' noise. It is revised each time the rows double, until they are enough."""

    std: Array  # NaN until it is known
    rows: Array | None  # the readings so far, while it is still being revised
    times: Array | None = None  # of those rows
    margin: Array | float = 1.0  # see `Offers.with_noise`

    def after(self, time: float, values: Array, is_unstated: Array, noise_times: Array) -> NoiseEstimate:
        if self.rows is None:
            return self
        rows = np.vstack([self.rows[1 - _ENOUGH_ROWS :], values])
        times = np.append(np.zeros(len(self.rows)) if self.times is None else self.times, time)[-len(rows) :]
        doubled = len(rows) < _ENOUGH_ROWS or len(self.rows) < _ENOUGH_ROWS
        doubled &= math.log2(len(rows) / FEWEST_READINGS).is_integer()
        std, margin = self.std.copy(), self.margin * np.ones(len(values))
        for k in np.flatnonzero(is_unstated & (np.isnan(std) | doubled)):
            if (found := noise_in(times, rows[:, k], noise_times[k])) > 0:
                std[k], margin[k] = found, 1
        std = self.std if np.array_equal(std, self.std, equal_nan=True) else std
        if len(rows) == _ENOUGH_ROWS and not np.isnan(std).any():
            return NoiseEstimate(std, None, None, margin)
        return NoiseEstimate(std, rows, times, margin)


class NoiseLearning(Stage):
    field = "noise"

    def applies(self) -> bool:
        return self.system.offers.unstated_noise is not None

    def begin(self, prior: Prior, opening: Interval) -> NoiseEstimate:
        std, is_unstated, _ = self._stated
        return NoiseEstimate(np.where(is_unstated, np.nan, std), np.empty((0, len(std))))

    def before_forecast(self, memory: NoiseEstimate, cycle: OpenCycle, rng: np.random.Generator) -> NoiseEstimate:
        if np.isnan(cycle.usable).all() and cycle.flags is not None:  # excluded
            return memory
        return memory.after(cycle.end, cycle.usable, self._stated.is_unstated, self._noise_times)

    def system_for(self, memory: NoiseEstimate, system: StateSpace) -> StateSpace:
        if system.memo.get(self.field) is not memory.std:
            system = system.offers.with_noise(np.nan_to_num(memory.std), memory.margin)
            system.memo[self.field] = memory.std
        return system

    def before_analysis(self, memory: NoiseEstimate, cycle: OpenCycle) -> NoiseEstimate:
        if self.system.steady and not cycle.earlier:
            memory = self._from_one_profile(memory, cycle)
            cycle.system = self.system_for(memory, cycle.system)
            cycle.noise = cycle.system.sensor_noise(cycle.interval, cycle.forecast.mean.copy)
        if memory.rows is not None:
            cycle.set_aside(SKIPPED * np.isnan(memory.std))
        return memory

    def quiet_rows(self, memory: NoiseEstimate, times: Array) -> int:
        return len(times) if memory.rows is None else 0

    def _from_one_profile(self, memory: NoiseEstimate, cycle: OpenCycle) -> NoiseEstimate:
        """A steady row may be the only one. Its sensors share the noise that a fit of it leaves, if they are enough."""
        values = np.where(self.system.held_out, np.nan, cycle.usable)
        forms, (std, is_unstated, _) = self.system.offers.free_run_forms(), self._stated
        if not forms or forms[0].map_size or np.isnan(values[is_unstated]).all():
            return memory
        system, ramp = forms[0].offers.with_noise(np.where(is_unstated, 1, std)), cycle.interval.drive
        drive = ramp and InputRamp(*(part[None] for part in vars(ramp).values()))
        record = Record(cycle.start, np.array([cycle.end]), values[None], drive)
        experiment = Experiment(system, record, system.prior(cycle.interval), len(system.parameters))
        try:
            fitted_with_noise(Objective([experiment]), np.zeros(experiment.prior.rank))
        except (InputError, ForecastError, np.linalg.LinAlgError):
            return memory
        found = cast(SensorNoise, experiment.system.offers.unstated_noise)
        is_learnt = np.asarray(found.margin) > 1
        return replace(memory, std=np.where(is_learnt, found.std, memory.std), margin=found.margin)

    @cached_property
    def _noise_times(self) -> Array:
        correlation = self.system.offers.noise_correlation
        return correlation.times if correlation else np.zeros(len(self._stated.std))

    @cached_property
    def _stated(self) -> SensorNoise:
        return cast(SensorNoise, self.system.offers.unstated_noise)

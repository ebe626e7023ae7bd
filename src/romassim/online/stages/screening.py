"""The stages that set readings aside: those that `skip` and `exclude` name, and those that are faulty."""

from functools import cached_property, partial

import numpy as np
from numpy.random import Generator

from romassim.core.arrays import Array
from romassim.core.beliefs import Prior
from romassim.core.interface.channels import Quantity, within
from romassim.core.statespace import Interval
from romassim.diagnostics.moments import batch_moments
from romassim.diagnostics.quality import SKIPPED, SensorScreen
from romassim.methods.blocks import Stretch
from romassim.online.stages.stage import OpenCycle, Stage


class Skipping(Stage):
    def applies(self) -> bool:
        return self.channels.skip > 0

    def before_analysis(self, memory: None, cycle: OpenCycle) -> None:
        if cycle.interval.end < self.channels.skip:
            cycle.set_aside(np.array(SKIPPED))

    def quiet_rows(self, memory: None, times: Array) -> int:
        return 0 if times[0] < self.channels.skip else len(times)


class Excluding(Stage):
    """It acts before the forecast, so that no noise is learnt from these readings either."""

    def applies(self) -> bool:
        return bool(self.channels.exclude)

    def before_forecast(self, memory: None, cycle: OpenCycle, rng: Generator) -> None:
        if within(self.channels.exclude, cycle.end):
            cycle.set_aside(np.array(SKIPPED))

    def quiet_rows(self, memory: None, times: Array) -> int:
        return int(np.append(within(self.channels.exclude, times), True).argmax())


class Screening(Stage):
    field = "screen"

    def applies(self) -> bool:
        return self.channels.screened

    def begin(self, prior: Prior, opening: Interval) -> SensorScreen:
        return SensorScreen.begin(len(self.channels.sensors))

    def before_analysis(self, memory: SensorScreen, cycle: OpenCycle) -> SensorScreen:
        system, time = cycle.system, cycle.interval.end

        def spread() -> Array:
            # A steady model's forecast is far from Gaussian until it has had a reading.
            if system.steady and not cycle.earlier:
                return np.full(len(cycle.usable), np.inf)
            return batch_moments(system, [cycle.forecast], [time], as_read=True).sensor_variance[0]

        predicted = system.observe(cycle.forecast.mean[None], time)[0]
        flags, memory = memory.judge(
            cycle.usable, predicted, cycle.noise.diagonal, spread, self._quantities, cycle.following
        )
        if flags is not None:
            cycle.set_aside(flags)
        return memory

    def quiet_rows(self, memory: SensorScreen, times: Array) -> int:
        return len(times)

    def screen_stretch(self, memory: SensorScreen, stretch: Stretch) -> SensorScreen:
        record, following = stretch.record, stretch.following

        def spread(row: int) -> Array:
            return batch_moments(self.system, [stretch.forecasts[row]], [record.times[row]], True).sensor_variance[0]

        for row in range(stretch.count):
            known = record.values[row], stretch.forecast_readings[row], stretch.noise_variances[row]
            later = None if following is None else following[row]
            flags, after = memory.judge(*known, partial(spread, row), self._quantities, later)
            if flags is not None:
                stretch.count = row
                break
            memory = after
        return memory

    @cached_property
    def _quantities(self) -> list[Quantity]:
        return [sensor.quantity for sensor in self.channels.sensors]

"""What a reading has beyond a fixed row times the field: a conductivity that is not known, and a lag."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from romassim.case.expressions import Expression
from romassim.core.arrays import Array
from romassim.fem.stepping.modes import decayed_sums
from romassim.fem.terms import Conditions


@dataclass(frozen=True)
class Readout:
    """`values` are those of `Sensors.functionals` at the times of the conditions, (times, members, functionals)."""

    count: int  # of all sensors
    gauges: dict[int, tuple[tuple[Expression, ...], tuple[float, ...]]]  # by sensor: its conductivity, and the nominal
    time_constants: dict[int, Expression]

    @cached_property
    def affected(self) -> Array:
        return np.array(sorted({*self.gauges, *self.time_constants}), int)

    @cached_property
    def lagging(self) -> Array:
        return np.array(list(self.time_constants), int)

    def readings(self, values: Array, conditions: Conditions) -> Array:
        """(times, members, sensors). A sensor that lags starts at what it measures."""
        readings = values[..., : self.count] + self.of_conductivity(values, conditions)[0]
        if len(self.lagging) and conditions.times[-1] > conditions.times[0]:
            measured = readings[..., self.lagging]
            readings[..., self.lagging] = self.lagged(measured, conditions, measured[0])
        return readings

    def of_conductivity(self, values: Array, conditions: Conditions) -> tuple[Array, Array]:
        """What the true conductivities add to the readings, and their ratios to the nominal ones."""
        added, first = np.zeros((*values.shape[:-1], self.count)), self.count
        ratios = np.ones_like(added)
        for sensor, (conductivity, nominal) in self.gauges.items():
            scope = conditions.scope(slice(None)) | {"T": values[..., first : first + 1]}
            gradient = values[..., first + 1 : first + 1 + len(nominal)]
            first += 1 + len(nominal)
            actual = np.concatenate([np.broadcast_to(k(scope), (*added.shape[:-1], 1)) for k in conductivity], axis=-1)
            added[..., sensor] = -np.vecdot(actual - nominal, gradient)
            ratios[..., sensor] = actual @ nominal / np.vecdot(nominal, nominal)
        return added, ratios

    def lagged(self, measured: Array, conditions: Conditions, start: Array) -> Array:
        """Solve τ s′ = measured − s for the `lagging` sensors, exactly if `measured` is straight between the times."""
        constants = np.empty(start.shape)
        for k, constant in enumerate(self.time_constants.values()):
            constants[:, k] = constant(conditions.parameters)
        rates = np.maximum(np.diff(conditions.times)[:, None, None] / np.maximum(constants, 1e-100), 1e-100)
        kept, mean_kept = np.exp(-rates), -np.expm1(-rates) / rates
        return decayed_sums(start, kept, (mean_kept - kept) * measured[:-1] + (1 - mean_kept) * measured[1:])

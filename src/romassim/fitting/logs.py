"""One log as `fit` works on it: its readings, which of them count, and its least-squares problem."""

import numpy as np
import pandas as pd

from romassim.budget.window_checks import window_findings
from romassim.core.arrays import Array
from romassim.core.errors import InputError
from romassim.core.observations import Observations
from romassim.core.statespace import StateSpace
from romassim.diagnostics.quality import IMPOSSIBLE, SKIPPED, flags_of_record, left_out_by
from romassim.histories.whole_record import experiment_of
from romassim.io.logs.time.clock import Clock
from romassim.methods.checks import DENSE_LIMIT
from romassim.model.gaps import check_gaps
from romassim.model.log_columns import check_from_zero, notes_for
from romassim.online import readings
from romassim.online.inputs import assumed_inputs, next_readings, record_of
from romassim.results.columns import Columns


class FittedLog:
    def __init__(self, system: StateSpace, log: pd.DataFrame | Observations, name: str) -> None:
        self.name, self.clock, self.channels = name, Clock(), system.offers.channels
        self._held_out = system.held_out
        table, count = readings.table(self.channels, log, self.clock), len(system.sensor_names)
        if not len(table):
            raise InputError("The log has no rows.")
        check_from_zero(log, table.times)
        check_gaps(table.times, self.channels.step, self.channels.duration)
        self.observed, self.inputs = table.values[:, :count], table.values[:, count:]
        record, opening, self.input_flags = record_of(self.channels, table.times, self.observed, self.inputs)
        starts_late = np.isnan(self.inputs[0]).any()
        ahead = next_readings(self.channels, None, table.times, self.inputs)[0].tolist() if starts_late else None
        self.notes = [
            *notes_for(self.channels, log),
            *assumed_inputs(self.channels, float(table.times[0]), self.inputs[0], ahead),
            *window_findings(self.channels, log, self.clock),
        ]
        prior = system.prior(opening)
        if prior.rank > DENSE_LIMIT:
            raise InputError(
                f"fit estimates every uncertain value at once, and {prior.rank:,} are too many (the limit is "
                f"{DENSE_LIMIT:,}): give the prior a low rank, or use an ensemble filter."
            )
        is_unused = self.channels.is_unused(table.times)
        if is_unused.all():
            raise InputError(
                f"There is no reading to fit in {name}: its rows run from {table.times[0]:g} to {table.times[-1]:g} s, "
                f"and {left_out_by(system.offers.settings)}."
            )
        self._plain_flags = self._flags_without_a_model(is_unused)
        self.flags = self._plain_flags
        self.experiment = experiment_of(system, record.with_values(self._usable()), prior)
        if not self.readings:
            raise InputError(
                f"There is no reading to fit in {name}: all are missing, held out, impossible, or left out by "
                "skip or exclude."
            )

    @property
    def readings(self) -> int:
        """How many are in use."""
        return int(np.count_nonzero(~np.isnan(self.experiment.record.values)))

    @property
    def columns(self) -> Columns:
        """What was read, as a run holds it."""
        return {
            "time": self.experiment.record.times,
            "sensor_observed": self.observed,
            "sensor_flag": self.flags,
            "input_observed": self.inputs,
            "input_flag": self.input_flags,
        }

    def screen(self, z: Array) -> bool:
        """Judge every reading against the model at these draws. Returns whether the readings in use have changed."""
        if not self.channels.screened:
            return False
        values = np.where(self._plain_flags, np.nan, self.observed)
        predicted, variances = self.experiment.predictions(z)
        quantities = [sensor.quantity for sensor in self.channels.sensors]
        # A free run's usual miss takes the place of a filter's spread.
        squares = (values - predicted) ** 2
        spread = np.array([np.median(own) if len(own := each[np.isfinite(each)]) else 0.0 for each in squares.T])
        return self.set_aside(self._plain_flags + flags_of_record(values, predicted, variances, spread, quantities))

    def set_aside(self, flags: Array) -> bool:
        """Use the readings without a flag. Returns whether those have changed."""
        before, self.flags = self.experiment.record, flags
        self.experiment.record = before.with_values(self._usable())
        return not np.array_equal(before.values, self.experiment.record.values, equal_nan=True)

    def _flags_without_a_model(self, is_unused: Array) -> Array:
        flags = np.zeros(self.observed.shape, np.int8)
        for k, sensor in enumerate(self.channels.sensors if self.channels.screened else ()):
            flags[
                (self.observed[:, k] < sensor.quantity.lowest) | (self.observed[:, k] > sensor.quantity.highest), k
            ] = IMPOSSIBLE
        flags[is_unused[:, None] & ~np.isnan(self.observed)] = SKIPPED
        return flags

    def _usable(self) -> Array:
        return np.where((self.flags == 0) & ~self._held_out, self.observed, np.nan)

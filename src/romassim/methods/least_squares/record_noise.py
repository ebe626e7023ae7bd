"""The sensors' noise at every row of a record. Each pass of a fit needs it, so it is kept where memory allows."""

from functools import cached_property

import numpy as np

from romassim.core.arrays import Array
from romassim.core.intervals import Record
from romassim.core.statespace import StateSpace
from romassim.methods.least_squares.decorrelation import Decorrelation
from romassim.methods.least_squares.row_noise import row_noises, variances_of, whitened, whitened_by, whiteners

_KEPT_NUMBERS, _NUMBERS_AT_ONCE = 32_000_000, 100_000
# An exact sensor gets a noise that differences still resolve: a share of its own largest reading, and a smaller one of
# the largest term in its prediction, which may cancel.
_FINEST_NOISE, _FINEST_TERM = 1e-7, 1e-8


class RecordNoise:
    """Along the trajectory `means`, which starts at the prior's time. Its arrays are as in `row_noise`."""

    def __init__(
        self, system: StateSpace, record: Record, means: Array, decorrelation: Decorrelation | None, is_diagonal: bool
    ) -> None:
        self.system, self.record, self.means = system, record, means
        self._decorrelation, self._is_diagonal = decorrelation, is_diagonal
        self.in_use = np.flatnonzero(~np.isnan(record.values).all(axis=0))  # the sensors that have any reading
        sensors = record.values.shape[1]
        self._per_row = sensors if is_diagonal else sensors**2

    def at(self, rows: range) -> Array:
        """R for each row, with a 1 alone in the row and the column of a sensor without a reading."""
        return self._worked_out(rows) if self._kept is None else self._kept[rows.start : rows.stop]

    def variances(self, rows: range, means: Array) -> Array:
        """Of every sensor's whole noise, for other `means` at those rows."""
        part = self.record[rows.start : rows.stop]
        return variances_of(row_noises(self.system, part, means, not self._is_diagonal)) + self._floor

    def whitened(self, rows: range, misses: Array) -> Array:
        """`misses` (rows, members, sensors), for the sensors `in_use`."""
        misses = misses[..., self.in_use]
        if self._kept is None:
            return whitened(misses, self._of_those_in_use(self._worked_out(rows)))
        return whitened_by(misses, self._whiteners[rows.start : rows.stop])

    @cached_property
    def _kept(self) -> Array | None:
        if len(self.record) * self._per_row > _KEPT_NUMBERS:
            return None
        return np.concatenate([self._worked_out(rows) for rows in self._parts()])

    @cached_property
    def _whiteners(self) -> Array:
        return np.concatenate([whiteners(self._of_those_in_use(self.at(rows))) for rows in self._parts()])

    def _parts(self) -> list[range]:
        rows, length = range(len(self.record)), max(_NUMBERS_AT_ONCE // self._per_row, 1)
        return [rows[first : first + length] for first in rows[::length]]

    def _of_those_in_use(self, R: Array) -> Array:
        return R[:, self.in_use] if self._is_diagonal else R[:, self.in_use[:, None], self.in_use]

    def _worked_out(self, rows: range) -> Array:
        part = self.record[rows.start : rows.stop]
        used = ~np.isnan(part.values)
        R = row_noises(self.system, part, self.means[rows.start + 1 : rows.stop + 1], not self._is_diagonal)
        if self._decorrelation is not None:
            R = self._decorrelation.noises(rows, R)
        R = R * used if self._is_diagonal else R * (used[:, None] & used[..., None])
        diagonal = variances_of(R)
        diagonal += np.where(used, self._floor + 1e-12 * diagonal, 1)
        return R

    @cached_property
    def _floor(self) -> Array:
        """Of each sensor's variance."""
        finest = _FINEST_NOISE * np.fmax.reduce(np.abs(self.record.values), axis=0, initial=0)
        if (H := self.system.fixed_observation) is not None:
            finest = np.fmax(finest, _FINEST_TERM * (abs(H) @ np.abs(self.means).max(axis=0)))
        return np.where(finest > 0, finest, max(finest.max(), 1e-100)) ** 2

"""A linear reduced model over one record: its forcing is worked out once, and each run is made in its modes."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from romassim.core.arrays import Array
from romassim.core.interface.replaying import Replay
from romassim.core.intervals import Record
from romassim.fem.stepping.forcing import has_plain_signals
from romassim.fem.stepping.modes import ModalMembers, ModalScheme

_FEWEST_STEPS, _MOST_STEPS = 64, 2_000_000  # fewer do not pay for the modes, and more take too much memory
_LAGGED_NUMBERS = 8_000_000  # a lag needs the readings of every step at once


class ModalReplay(Replay):
    """Of a `ReducedSystem`. Members whose inputs have errors of their own are run in the plain way."""

    def __init__(self, system: Any, record: Record, scheme: ModalScheme) -> None:
        super().__init__(system, record)
        self._conditions, places, _ = system.conditions_over(np.zeros((1, system.size)), record)
        self._places = np.r_[0, places]  # the steps before each row's interval
        self._scheme, self._forcing = scheme, scheme.forcing(self._conditions)
        self._latest: tuple[bytes, ModalMembers] | None = None  # the next block has the same parameters

    @classmethod
    def of(cls, system: Any, record: Record) -> ModalReplay | None:
        """None where it does not apply, or would not pay."""
        if system.map_size or (scheme := system.model.modal_scheme(system.input_names)) is None:
            return None
        names = frozenset(system.parameters.names), frozenset(system.input_names)
        steps = system.model.stepping.counts(record.durations).sum()
        if _FEWEST_STEPS <= steps <= _MOST_STEPS and has_plain_signals([*scheme.loads, *scheme.boundaries], *names):
            return cls(system, record, scheme)
        return None

    def serves(self, system: Any, record: Record) -> bool:
        """Also a copy of its system that has another noise."""
        is_alike = all(getattr(system, part) is getattr(self.system, part) for part in ("data", "fixed_observation"))
        return is_alike and super().serves(self.system, record)

    def vectors(self, members: Array, rows: range) -> Array:
        size = self.system.model.size
        if self.system.watched_flows or (run := self._run(members, rows, np.eye(size))) is None:
            return super().vectors(members, rows)
        states, corrections, last = run
        vectors = np.tile(last, (len(rows), 1, 1))
        vectors[..., :size], vectors[..., self.system.blocks.corrections] = states, corrections
        vectors[self._is_unmoved(rows)] = members
        return vectors

    def readings(self, members: Array, rows: range) -> tuple[Array, Array]:
        H, size, corrected = self.system.fixed_observation, self.system.model.size, self.system.blocks.corrections
        if (run := self._run(members, rows, H[:, :size].T)) is None:
            return super().readings(members, rows)
        readings, corrections, last = run
        if (offsets := last[:, size : corrected.start] @ H[:, size : corrected.start].T).any():
            readings += offsets
        readings[..., self.system.corrected_sensors] += corrections
        readings[self._is_unmoved(rows)] = members @ H.T
        return readings, last

    def _is_unmoved(self, rows: range) -> Array:
        return self._places[rows.start + 1 : rows.stop + 1] == self._places[rows.start]

    def _run(self, members: Array, rows: range, columns: Array) -> tuple[Array, Array, Array] | None:
        """At the rows, the states times the `columns` and the sensors' corrections; and the last vectors.

        Those keep the flows that they had, which no sensor reads.
        """
        system, blocks, size, count = self.system, self.system.blocks, self.system.model.size, columns.shape[1]
        first = self._places[rows.start]
        places = self._places[rows.start + 1 : rows.stop + 1] - first
        steps, has_corrections = int(places[-1]), bool(len(system.corrected_sensors))
        if has_corrections:
            columns = np.hstack([columns, system.functionals])
        is_too_long = has_corrections and steps * len(members) * columns.shape[1] > _LAGGED_NUMBERS
        has_errors = members[:, blocks.input_errors].any() or members[:, blocks.history_rates].any()
        if not steps or is_too_long or has_errors or (modal := self._members(members)) is None:
            return None

        kept = np.full(steps + 1, has_corrections)
        kept[0] = kept[places] = True
        values, states = modal.march(members[:, :size], self._forcing.part(first, steps), kept[1:], columns)
        if has_corrections or len(values) != len(places) or not places[0]:
            values = np.concatenate([members[None, :, :size] @ columns, values])
            places = (np.cumsum(kept) - 1)[places]
        else:
            places = slice(None)
        corrections = np.zeros((len(rows), len(members), 0))
        if has_corrections:
            conditions = replace(self._conditions.part(first, steps), parameters=modal.parameters)
            corrections = system.corrections_of(values[..., count:], conditions, members, system.has_lags)[places]

        last = members.copy()
        last[:, :size], last[:, size : system.state_size] = states, 0
        last[:, blocks.corrections], last[:, blocks.expected_noise] = corrections[-1], 0
        return values[places, :, :count], corrections, last

    def _members(self, members: Array) -> ModalMembers | None:
        """None if their modes cannot be found."""
        key = members[:, self.system.parameter_slice].tobytes() + b"%d" % len(members)
        if self._latest is None or self._latest[0] != key:
            try:
                self._latest = key, self._scheme.at(self.system.parameter_values(members), len(members))
            except np.linalg.LinAlgError:
                return None
        return self._latest[1]

"""The course of one experiment in a trial: what the sensors should read, and the states behind that."""

from functools import cached_property

import numpy as np

from romassim.core.arrays import Array
from romassim.core.intervals import Interval, Record
from romassim.core.statespace import StateSpace
from romassim.diagnosis.evidence import Logged
from romassim.fem.terms import Conditions
from romassim.methods.least_squares.experiment import Experiment
from romassim.model.reduced_system import ReducedSystem

_MOST_TIMES = 3000  # at which an effect is worked out. Between them it is taken as straight
_VALUES_AT_ONCE = 2_000_000


class Course:
    def __init__(self, experiment: Experiment, opening: Interval, z: Array) -> None:
        self.system, self.record, self.log = experiment.system, experiment.record, Logged(experiment.record, opening)
        self._experiment, self._z = experiment, z

    @cached_property
    def start(self) -> Array:
        """The whole vector at the prior's time."""
        return self._experiment.prior.realise(self._z[None])[0]

    @property
    def start_departure(self) -> Array:
        """How far that lies from the prior's mean at the same parameters."""
        shared = self.system.shared_slice
        is_shared = np.arange(len(self._z)) < shared.stop - shared.start
        return self.start - self._experiment.prior.realise((self._z * is_shared)[None])[0]

    @cached_property
    def predicted(self) -> Array:
        """(rows, sensors)."""
        return self.predicted_for(self.log)

    def predicted_for(self, log: Logged) -> Array:
        """The same with the inputs of another log."""
        prior = self._experiment.prior if log.opening is self.log.opening else self.system.prior(log.opening)
        return _readings(self.system, prior.realise(self._z[None]), log.record)

    def predicted_by(self, system: ReducedSystem, z_score: float) -> Array:
        """The same by a model of the same mesh and sensors, which has one more parameter, with that z-score."""
        own = self.system
        assert isinstance(own, ReducedSystem)
        prior, count, constants = (
            system.prior(self.log.opening),
            len(own.parameters),
            own.constant_draws(self._experiment.prior),
        )
        draws = np.insert(self._z[:constants], count, z_score)
        start = prior.realise(np.pad(draws, (0, prior.rank - len(draws)))[None])
        if constants < len(self._z):  # the draws of the start mean something else on another basis
            modes = system.data.fields[: system.data.reduced.free]
            departure = self.start_departure[: len(own.data.fields)] @ own.data.fields
            start[0, : len(modes)] += np.linalg.lstsq(modes.T, departure)[0]
        return _readings(system, start, self.record)

    @cached_property
    def _steps(self) -> tuple[Conditions, Array, Array]:
        """A heat model's conditions and states at every step, and the place of each row among those."""
        assert isinstance(self.system, ReducedSystem)
        scenario, places = self.system.scenario_of(self._experiment.prior, self._z, self.record)
        return scenario.conditions, self.system.data.reduced.solve(scenario)[:, 0], places

    @property
    def row_states(self) -> Array:
        """A heat model's reduced states, (rows, size)."""
        _, states, places = self._steps
        return states[places]

    @cached_property
    def history(self) -> tuple[Array, Array]:
        """Some times from the start on, and the reduced states there. A steady model has its rows."""
        conditions, states, _ = self._steps
        if self.system.steady:
            return self.record.times, self.row_states
        kept = thinned(len(states))
        return conditions.times[kept], states[kept]

    def at_rows(self, times: Array, values: Array) -> Array:
        """From `values` over (times, ...), those at the rows."""
        if self.system.steady or len(times) == 1:
            return values
        places = np.interp(self.record.times, times, np.arange(len(times)))
        before = np.minimum(places.astype(int), len(times) - 2)
        shares = (places - before).reshape(-1, *[1] * (values.ndim - 1))
        return (1 - shares) * values[before] + shares * values[before + 1]

    def of_one_sensor(self, sensor: int, series: Array) -> Array:
        """Effects (count, rows, sensors) that are the `series` (count, rows) at this sensor, and 0 at the others."""
        effects = np.zeros((len(series), *self.record.values.shape))
        effects[..., sensor] = series
        return effects


def _readings(system: StateSpace, start: Array, record: Record) -> Array:
    replay, count, parts = system.offers.replay(record), max(_VALUES_AT_ONCE // system.size, 1), []
    for first in range(0, len(record), count):
        readings, start = replay.readings(start, range(first, min(first + count, len(record))))
        parts.append(readings[:, 0])
    return np.concatenate(parts)


def thinned(count: int) -> Array:
    """Evenly spread indices, with the first and the last."""
    return np.linspace(0, count - 1, min(count, _MOST_TIMES)).round().astype(int)


def accumulated(kept: Array, added: Array, start: Array | float) -> Array:
    """The `start`, and then y = kept × y + added for each of their rows."""
    path = np.concatenate([np.broadcast_to(start, added.shape[1:])[None], added])
    for step, share in enumerate(kept):
        path[step + 1] += share * path[step]
    return path


def lagged(times: Array, signal: Array, constants: Array) -> Array:
    """What sensors with these time constants read of a signal (times, ..., constants) that is straight in between."""
    rates = np.maximum(np.diff(times).reshape(-1, *[1] * (signal.ndim - 1)) / constants, 1e-100)
    kept, mean_kept = np.exp(-rates), -np.expm1(-rates) / rates
    return accumulated(kept, (mean_kept - kept) * signal[:-1] + (1 - mean_kept) * signal[1:], signal[0])

"""What the sensors would read of a little more heat, wherever and whenever it came.

To first order, missing physics is such a load f: the field changes by δ, with M δ′ + A δ = f. In the model's modes of
decay that is one scalar equation each, so no load needs a run of the model. Where M and A vary, their means stand in.
"""

from functools import cached_property

import numpy as np
import scipy.linalg

from romassim.core.arrays import Array
from romassim.diagnosis.courses import Course, accumulated, lagged, thinned
from romassim.diagnosis.trials import Trial
from romassim.model.heat_system import HeatSystem

_MOST_PATTERNS = 30
_LEFT_OUT = 1e-4  # of the largest response


class HeatResponses:
    """A load is given by its products with the `modes`. Responses are (loads, rows, sensors)."""

    def __init__(self, trial: Trial) -> None:
        models, system = trial.evidence.models, trial.system
        assert models is not None and trial.case is not None and isinstance(system, HeatSystem)
        self.projection = projection = models.projection(trial.case)
        self.modes = modes = projection.fields[: projection.reduced.free]
        self._span, self._readout = trial.evidence.span, system.data.sensors.readout
        self._values = {name: np.array([value]) for name, value in trial.values.items()}
        self.typical_values = trial.values | models.mean_inputs | {"t": self._span / 2}
        self._is_settled = system.steady or trial.case.initial.is_steady  # a lasting load has acted before the start
        model = projection.problem.model
        self.mass, stiffness = models.operators(model, projection.temperatures, self._values)
        M = np.eye(len(modes)) if system.steady else modes @ (self.mass @ modes.T)
        A = modes @ (stiffness @ modes.T)
        self._rates, shapes = scipy.linalg.eigh(A, M) if model.symmetric else scipy.linalg.eig(A, M)
        if not system.steady:  # an insulated body has a mode that never decays
            slowest = 1e-9 / (self._span or 1)
            self._rates = np.where(np.abs(self._rates) < slowest, slowest, self._rates)
        self._shares = np.linalg.inv(M @ shapes)  # of a load, that each mode takes
        self._shapes, self._seen = shapes, system.data.sensors.rows @ modes.T @ shapes

    def to_loads(self, course: Course, loads: Array, first: Array) -> Array:
        """`loads` (steps, loads, modes) are means between the times of the history. `first` is at its start."""
        times, driving = course.history[0], loads @ self._shares.T
        decays = self._rates * np.diff(times)[:, None, None]
        start = first @ self._shares.T / self._rates * self._is_settled
        path = accumulated(np.exp(-decays), -np.expm1(-decays) / self._rates * driving, start)
        return self._as_read(course, times, (path @ self._seen.T).real)

    def to_history(self, course: Course, loads: Array) -> Array:
        """`loads` (times, loads, modes) are at the times of the course's history."""
        if course.system.steady:
            return (loads @ self._shares.T / self._rates @ self._seen.T).real.swapaxes(0, 1)
        return self.to_loads(course, (loads[1:] + loads[:-1]) / 2, loads[0])

    def to_lasting_loads(self, course: Course, loads: Array) -> Array:
        times = self._times(course)
        return self._as_read(course, times, self._of_modes(self._rises(times), loads))

    def to_starts(self, course: Course, fields: Array) -> Array:
        """To fields that are added to the initial temperature."""
        times = self._times(course)
        stored = (self.mass @ fields.T).T @ self.modes.T
        return self._as_read(course, times, self._of_modes(np.exp(-np.outer(times, self._rates)), stored))

    @cached_property
    def conductance(self) -> float:
        """The evenly spread watts that would warm the body by a kelvin within the run."""
        volumes = self.projection.problem.volume.sum(axis=0)
        load = self.modes @ volumes / volumes.sum()
        rise = load @ self._shapes @ (self._rises(np.array([self._span]))[0] * (self._shares @ load))
        return 1 / float(rise.real)

    @cached_property
    def felt_loads(self) -> Array:
        """A few orthonormal loads, of which the sensors feel all that they feel of any lasting one."""
        rises = self._rises(self._span * np.geomspace(1e-3, 1, 10))
        responses = ((rises[:, None] * self._seen).reshape(-1, len(self._rates)) @ self._shares).real
        _, sizes, loads = np.linalg.svd(responses, full_matrices=False)
        return loads[sizes > _LEFT_OUT * sizes[0]][:_MOST_PATTERNS]

    def _rises(self, times: Array) -> Array:
        """Of each mode under a lasting load of 1, (times, modes)."""
        decays = np.outer(times, self._rates)
        return (np.ones_like(decays) if self._is_settled else -np.expm1(-decays)) / self._rates

    def _of_modes(self, courses: Array, loads: Array) -> Array:
        """(times, loads, sensors), if each mode takes its share of each load along its own course."""
        weights = (loads @ self._shares.T)[:, None] * self._seen
        return np.tensordot(courses, weights, (1, 2)).real

    def _times(self, course: Course) -> Array:
        times = course.record.times
        return times if course.system.steady else np.union1d(0, times[thinned(len(times))])

    def _as_read(self, course: Course, times: Array, values: Array) -> Array:
        """From (times, loads, sensors), through the sensors' own lags."""
        if len(lagging := self._readout.lagging):
            constants = np.hstack([constant(self._values) for constant in self._readout.time_constants.values()])
            values[..., lagging] = lagged(times, values[..., lagging], np.maximum(constants, 1e-100))
        return course.at_rows(times, values).swapaxes(0, 1)

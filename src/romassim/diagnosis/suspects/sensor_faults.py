"""A sensor's offset, gain, lag and position."""

from collections.abc import Iterator

import numpy as np

from romassim.core.arrays import Array
from romassim.diagnosis.courses import Course, lagged, thinned
from romassim.diagnosis.evidence import Logged, swings
from romassim.diagnosis.suspects.case_edits import Tables, place_text, rounded
from romassim.diagnosis.suspects.suspect import LONGEST_LAG, Guess, Judge, NewParameter, Shape, Suspect
from romassim.diagnosis.trials import Trial
from romassim.model.heat_system import HeatSystem
from romassim.sensors.sensor_rows import landed, sensors_at

_MOST_SENSORS = 16  # of more, those that are missed worst
_OFFSET, _OFFSET_OF_SWING = 0.5, 0.03  # in K; the larger counts
_GAIN = 0.03
_ROOM = 2.0  # an offset_std or a gain_std is so many times the error, so that its prior does not hold it back
_LAGS = np.array([1 / 64, 1 / 16, 1 / 4, 1, 3, 8])  # that are tried, in units of a plausible one
_MOVE = 0.03  # of the body's length


def sensor_faults(trial: Trial, tables: Tables | None) -> Iterator[Suspect]:
    system = trial.system
    squares = np.sum([np.nansum(each.standardised**2, axis=0) for each in trial.misses], axis=0)
    worst = np.argsort(-squares, kind="stable")[: min(_MOST_SENSORS, np.count_nonzero(squares))]
    for k in sorted(worst.tolist()):
        sensor = system.data.sensors.items[k] if isinstance(system, HeatSystem) else None
        yield Offset(trial, k)
        yield Gain(trial, k)
        if not system.steady and (sensor is None or sensor.time_constant is None):
            yield Lag(trial, k, tables)
        if isinstance(system, HeatSystem) and system.data.mesh is not None and sensor and sensor.at and not sensor.lump:
            yield Position(trial, k)


class SensorFault(Suspect):
    def __init__(self, trial: Trial, sensor: int) -> None:
        self.sensor, self.changes_model = sensor, trial.evidence.models is not None
        self.where = self.label = trial.system.sensor_names[sensor]

    def effects(self, course: Course) -> Array:
        return course.of_one_sensor(self.sensor, self.series(course))

    def series(self, course: Course) -> Array:
        """The effects at its own sensor, (effects, rows)."""
        raise NotImplementedError

    def error(self, course: Course, guess: Guess) -> Array:
        """What it adds to each reading."""
        return self.amount(guess) * self.series(course)[0]

    def corrected(self, trial: Trial, guess: Guess) -> list[Logged]:
        errors = (course.of_one_sensor(self.sensor, self.error(course, guess)[None])[0] for course in trial.courses)
        return [log.less(error) for log, error in zip(trial.logs, errors, strict=True)]

    def mounting_errors(self, trial: Trial) -> Array:
        """How far a refit has moved the sensor along each axis, and then its error of gain; the mean over the logs."""
        system = trial.system
        assert isinstance(system, HeatSystem)
        if (mounting := system.data.mounting) is None:
            return np.zeros(len(system.data.sensors.items[self.sensor].at) + 1)
        draws = np.mean([course.start[system.blocks.mounting] for course in trial.courses], axis=0)
        return (draws * (mounting.owners == self.sensor)) @ mounting.effects


class Offset(SensorFault):
    kind = "offset"

    def __init__(self, trial: Trial, sensor: int) -> None:
        super().__init__(trial, sensor)
        unit = trial.system.offers.channels.sensors[sensor].quantity.unit
        self.unit, readings = unit.replace("°C", "K"), trial.evidence.readings[:, sensor]
        scale = swings(readings) if self.unit == "K" else np.nanmax(np.abs(readings))
        self.plausible = max(_OFFSET * (self.unit == "K"), _OFFSET_OF_SWING * float(scale)) or None

    def series(self, course: Course) -> Array:
        return np.ones((1, len(course.record)))

    def write(self, tables: Tables, guess: Guess, is_rough: bool = False) -> None:
        sensor = tables["sensors"][self.where]
        sensor["offset_std"] = rounded(np.hypot(sensor.get("offset_std", 0), _ROOM * guess.size), 2)

    def refitted(self, guess: Guess, trial: Trial) -> Guess:
        if not self.changes_model or not isinstance(system := trial.system, HeatSystem):
            return guess
        place = system.blocks.offsets.start + int(np.searchsorted(system.offset_sensors, self.sensor))
        return Guess(float(np.mean([course.start[place] for course in trial.courses])))

    def describe(self, guess: Guess) -> str:
        amount = f"{abs(guess.size):.3g} {self.unit}".strip()
        return f"{self.where} reads {amount} too {'high' if guess.size > 0 else 'low'}"


class Gain(SensorFault):
    kind, origin, plausible = "gain", 1.0, _GAIN

    def series(self, course: Course) -> Array:
        return course.predicted[None, :, self.sensor]

    def write(self, tables: Tables, guess: Guess, is_rough: bool = False) -> None:
        sensor = tables["sensors"][self.where]
        sensor["gain_std"] = min(rounded(np.hypot(sensor.get("gain_std", 0), _ROOM * (guess.size - 1)), 2), 0.9)

    def refitted(self, guess: Guess, trial: Trial) -> Guess:
        return Guess(1 + float(self.mounting_errors(trial)[-1])) if self.changes_model else guess

    def describe(self, guess: Guess) -> str:
        return f"{self.where} reads {guess.size:.4g} times the true value"


class Lag(SensorFault, NewParameter):
    kind, unit, is_positive = "lag", "s", True

    def __init__(self, trial: Trial, sensor: int, tables: Tables | None) -> None:
        SensorFault.__init__(self, trial, sensor)
        NewParameter.__init__(self, tables, "lag", self.where)
        self.plausible = trial.plausible_lag
        self.still_plausible = LONGEST_LAG * trial.evidence.span
        self._constants = self.plausible * _LAGS

    def series(self, course: Course) -> Array:
        """A long lag is far from proportional to a short one, so several are tried."""
        return self._errors(course, self._constants) / self._constants[:, None]

    def error(self, course: Course, guess: Guess) -> Array:
        return self._errors(course, np.array([max(guess.size, 1e-100)]))[0]

    def _errors(self, course: Course, constants: Array) -> Array:
        rows = thinned(len(course.record))
        times, signal = course.record.times[rows], course.predicted[rows, self.sensor, None]
        errors = lagged(times, signal * np.ones(len(constants)), constants) - signal
        return np.broadcast_to(course.at_rows(times, errors), (len(course.record), len(constants))).T

    def insert(self, tables: Tables, name: str, guess: Guess) -> None:
        tables["sensors"][self.where]["time_constant"] = name

    def write(self, tables: Tables, guess: Guess, is_rough: bool = False) -> None:
        if self.changes_model:
            NewParameter.write(self, tables, guess, is_rough)
        else:
            tables["sensors"][self.where]["time_constant"] = rounded(guess.size)

    def describe(self, guess: Guess) -> str:
        return f"{self.where} lags by {guess.size:.3g} s"


class Position(SensorFault):
    kind, unit = "position", "m"

    def __init__(self, trial: Trial, sensor: int) -> None:
        super().__init__(trial, sensor)
        assert isinstance(trial.system, HeatSystem) and trial.system.data.mesh is not None
        data = trial.system.data
        self._mesh, self._fields, self._item = trial.system.data.mesh, data.fields, data.sensors.items[sensor]
        self._at, self._lengths = np.array(self._item.at), np.ptp(self._mesh.extent, axis=1)
        self.plausible = _MOVE * float(self._lengths.max())

    def series(self, course: Course) -> Array:
        """The reading's slope along each axis. On the surface it is one-sided."""
        steps = np.diag(_MOVE / 2 * self._lengths)
        ahead, behind = np.split(self._inside(self._at + np.vstack([steps, -steps])), 2)
        differences = np.subtract(*np.split(self._readings(course, np.vstack([ahead, behind])), 2))
        return differences / np.maximum((ahead - behind).diagonal(), steps.diagonal() / 2)[:, None]

    def error(self, course: Course, guess: Guess) -> Array:
        return np.subtract(*self._readings(course, np.array([guess.at, self._at])))

    def best_shape(self, judge: Judge, count: int) -> Shape | None:
        """Along all axes; or without those along which it would leave the body."""
        axes = np.eye(count)
        while len(axes):
            move = judge(axes[None])[1][0] @ axes
            made = self._inside((self._at + move)[None])[0] - self._at
            is_blocked = np.abs(axes @ made) < np.abs(axes @ move) / 2
            if not is_blocked.any():
                return Shape(axes)
            axes = axes[~is_blocked]
        return None

    def guess(self, shape: Shape, amounts: Array) -> Guess:
        return self._moved_to(self._at + amounts @ shape.mixes)

    def added(self, guess: Guess, more: Guess) -> Guess:
        return self._moved_to(np.add(guess.at, more.at) - self._at)

    def refitted(self, guess: Guess, trial: Trial) -> Guess:
        return self._moved_to(guess.at + self.mounting_errors(trial)[:-1]) if self.changes_model else guess

    def write(self, tables: Tables, guess: Guess, is_rough: bool = False) -> None:
        sensor = tables["sensors"][self.where]
        sensor["at"] = list(guess.at)
        sensor["position_std"] = rounded(abs(guess.size) / (2 if is_rough else 4), 2)

    def describe(self, guess: Guess) -> str:
        return f"{self.where} is at {place_text(guess.at)}, not at {place_text(self._item.at)}"

    def _moved_to(self, at: Array) -> Guess:
        """The size is the distance, which in 1D has a sign."""
        digits = 4 - int(np.floor(np.log10(self._lengths.min())))
        at = self._inside(np.round(at, digits)[None])[0]
        move = at - self._at
        size = float(move[0] if len(move) == 1 else np.linalg.norm(move))
        return Guess(size, tuple(rounded(x, 10) for x in at))

    def _inside(self, points: Array) -> Array:
        if self._mesh.geometry != "cartesian":
            points = np.column_stack([np.maximum(points[:, 0], 0), points[:, 1:]])
        return landed(self._mesh, points)

    def _readings(self, course: Course, positions: Array) -> Array:
        states, rows = course.row_states, sensors_at(self._mesh, [self._item] * len(positions), positions).rows
        return rows @ self._fields[: states.shape[1]].T @ states.T

"""A measured input's delay and scale."""

import re
from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from romassim.core.arrays import Array
from romassim.core.interface.input_delays import delayed
from romassim.diagnosis.courses import Course
from romassim.diagnosis.evidence import Logged
from romassim.diagnosis.suspects.case_edits import Tables, rounded, times
from romassim.diagnosis.suspects.suspect import LONGEST_LAG, Guess, Judge, Probed, Shape, Suspect
from romassim.diagnosis.trials import Trial

_MOST_INPUTS = 8
_DELAYS = np.array([1 / 8, 1, 6])  # that are run with either sign, in units of a plausible one
_BETWEEN = 40  # delays that are judged, from the shortest of those to the longest
_NEAR = 1.12  # the factor by which a delay may differ from the one that was tried
_SCALE, _SCALE_STEP = 0.1, 1e-3
_WITH_EXPRESSIONS = ("materials", "boundaries", "contacts", "lumps", "initial")
_NO_EXPRESSIONS = ("between", "correlation")


def input_faults(trial: Trial, tables: Tables | None) -> Iterator[Suspect]:
    channels = trial.system.offers.channels.inputs
    for k in [k for k, channel in enumerate(channels) if channel.stand_in is None][:_MOST_INPUTS]:
        if not trial.system.steady:
            yield Delay(trial, k)
        yield Scale(tables, channels[k].name) if tables and trial.evidence.models else LoggedScale(trial, k)


class InputFault(Suspect):
    def __init__(self, trial: Trial, index: int) -> None:
        self._index, self._channel = index, trial.system.offers.channels.inputs[index]
        self.where = self._channel.name

    def corrected(self, trial: Trial, guess: Guess) -> list[Logged]:
        return [self._with_size(log, guess.size) for log in trial.logs]

    @abstractmethod
    def _with_size(self, log: Logged, size: float) -> Logged:
        """The log with the input as it really acts."""

    def _secant(self, course: Course, size: float) -> Array:
        changed = course.predicted_for(self._with_size(course.log, size))
        return (changed - course.predicted) / (size - self.origin)

    def _with_input(self, log: Logged, change: Callable[[Array], Array]) -> Logged:
        """`change` takes the input at the start and at every row."""
        ramp, opening = log.record.drive, log.opening.drive
        assert ramp is not None and opening is not None
        values = np.vstack([ramp.start[:1], ramp.end])
        values[:, self._index] = change(values[:, self._index])
        record = replace(log.record, drive=replace(ramp, start=values[:-1], end=values[1:]))
        if np.array_equal(values[0], ramp.start[0]):
            return Logged(record, log.opening)
        return Logged(record, replace(log.opening, drive=replace(opening, start=values[0], end=values[0])))


class Delay(InputFault):
    kind, unit = "delay", "s"
    changes_model = False

    def __init__(self, trial: Trial, index: int) -> None:
        super().__init__(trial, index)
        self.plausible = self._usual = trial.plausible_lag
        self.still_plausible = LONGEST_LAG * trial.evidence.span

    def effects(self, course: Course) -> Array:
        return np.array([self._secant(course, delay) for delay in self._usual * np.r_[_DELAYS, -_DELAYS]])

    def best_shape(self, judge: Judge, count: int) -> Shape | None:
        """An effect holds only near its own delay. Where two inputs are multiplied, it is far from proportional."""
        shortest, longest = _DELAYS[[0, -1]]
        sizes = np.geomspace(shortest, longest, _BETWEEN)
        # Between two delays that were run, the change of the readings is taken as straight.
        later = np.array([np.interp(sizes, _DELAYS, own) for own in np.diag(_DELAYS)]).T / sizes[:, None]
        shapes, tried = np.kron(np.eye(2), later)[:, None], np.r_[sizes, -sizes]
        falls, amounts = judge(shapes)
        ratios = amounts[:, 0] / (self._usual * tried)
        is_short_enough = (ratios < _NEAR) | np.isclose(np.abs(tried), longest)
        is_long_enough = (ratios > 1 / _NEAR) | (np.isclose(np.abs(tried), shortest) & (ratios > 0))
        falls = np.where(is_short_enough & is_long_enough, falls, 0)
        return Shape(shapes[falls.argmax()]) if falls.max() > 0 else None

    def _with_size(self, log: Logged, size: float) -> Logged:
        def shifted(values: Array) -> Array:
            rows = delayed(log.record.times, values[1:], size, self._channel.held)
            return np.r_[rows[0], rows]

        return self._with_input(log, shifted)

    def write(self, tables: Tables, guess: Guess, is_rough: bool = False) -> None:
        table = tables["inputs"][self.where]
        table["delay"] = rounded(table.get("delay", 0) + guess.size)

    def describe(self, guess: Guess) -> str:
        return f"{self.where} acts {abs(guess.size):.3g} s {'later' if guess.size > 0 else 'earlier'} than the log says"


class LoggedScale(InputFault):
    """For a model whose equations cannot be changed."""

    kind, origin, plausible = "scale", 1.0, _SCALE
    changes_model = False

    def effects(self, course: Course) -> Array:
        return self._secant(course, 1 + _SCALE_STEP)[None]

    def _with_size(self, log: Logged, size: float) -> Logged:
        return self._with_input(log, lambda values: size * values)

    def added(self, guess: Guess, more: Guess) -> Guess:
        return Guess(guess.size * more.size)

    def write(self, tables: Tables, guess: Guess, is_rough: bool = False) -> None:
        table = tables["inputs"][self.where]
        table["convert"] = times(table.get("convert", "value"), f"{guess.size:.4g}")

    def describe(self, guess: Guess) -> str:
        return _scaled(self.where, guess)


class Scale(Probed):
    """A factor on the input, wherever the case uses it."""

    kind, origin, plausible = "scale", 1.0, _SCALE

    def __init__(self, tables: Tables, name: str) -> None:
        super().__init__(tables, "scale", name)
        self.where = name

    def guess(self, shape: Shape, amounts: Array) -> Guess:
        """It stays positive, as the input may be an htc."""
        return Guess(max(1 + float(amounts[0]), _SCALE))

    def prior(self, size: float, is_rough: bool) -> dict[str, Any]:
        return {"median": rounded(size, 4), "log_std": rounded(abs(np.log(size)) / (1 if is_rough else 2), 2) or _SCALE}

    def probe(self, tables: Tables, name: str) -> None:
        self.insert(tables, f"(1 + {name})", Guess(1.0))

    def insert(self, tables: Tables, name: str, guess: Guess) -> None:
        def scaled(value: Any, key: str = "") -> Any:
            if isinstance(value, dict):
                return {key: scaled(each, key) for key, each in value.items()}
            if key in _NO_EXPRESSIONS:
                return value
            if isinstance(value, list):
                return [scaled(each) for each in value]
            if value == self.where:
                return f"{name} * {value}"
            return use.sub(f"({name} * {self.where})", value) if isinstance(value, str) else value

        use = re.compile(rf"(?<![\w.]){self.where}(?!\w|\s*\()")
        tables |= {key: scaled(tables[key]) for key in _WITH_EXPRESSIONS if key in tables}

    def describe(self, guess: Guess) -> str:
        return _scaled(self.where, guess)


def _scaled(name: str | None, guess: Guess) -> str:
    return f"{name} is {guess.size:.4g} times what the log says"

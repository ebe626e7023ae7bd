"""What a diagnosis asks of everything that might explain a misfit."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from typing import Any, NamedTuple, Protocol

import numpy as np

from romassim.core.arrays import Array
from romassim.diagnosis.courses import Course
from romassim.diagnosis.evidence import Logged
from romassim.diagnosis.suspects.case_edits import Tables, new_name, rounded
from romassim.diagnosis.trials import Trial

_IMPLAUSIBLE = 4.0  # times a plausible amount
LONGEST_LAG = 0.15  # of the log, that is still plausible
_BETWEEN = 8  # blends from one effect to the next
_LOG_STD, _LOG_STD_IN_A_REFIT = 0.5, 1.0  # of a new parameter. A refit starts from a rougher guess


class Guess(NamedTuple):
    size: float
    at: tuple[float, ...] = ()  # the place of a source, or of a sensor
    width: float = 0.0  # of a source


class Shape(NamedTuple):
    """The best form of a suspect: how it `mixes` its effects, (unknowns, effects), and where that puts it."""

    mixes: Array
    at: tuple[float, ...] = ()
    width: float = 0.0


class Judge(Protocol):
    def __call__(self, mixes: Array) -> tuple[Array, Array]:
        """For mixes (shapes, unknowns, effects): how far each would lower the cost, and with which amounts."""


class Suspect(ABC):
    """Its `effects` are the changes of the readings for an amount of 1. Its size is `origin + per_amount × amount`."""

    kind: str
    where: str | None = None
    unit = ""
    origin, per_amount = 0.0, 1.0
    plausible: float | None = None  # an amount that would surprise nobody. None leaves it to the effect's size
    still_plausible = 0.0  # an amount that is not to be doubted, however many times that it is
    is_positive = False  # whether a negative amount is impossible
    handicap = 0.0  # −2 log of the odds against it, beside others of its kind
    changes_model = True  # else a refit corrects the logs for it
    is_settled_by_a_refit = True  # of the changed model. Else its guess is improved between several

    @abstractmethod
    def effects(self, course: Course) -> Array:
        """(effects, rows, sensors)."""

    @abstractmethod
    def write(self, tables: Tables, guess: Guess, is_rough: bool = False) -> None:
        """Change a case's tables. A guess that `is_rough` gets a wider prior."""

    @abstractmethod
    def describe(self, guess: Guess) -> str:
        """A clause, such as "TC1 lags by 0.5 s"."""

    def best_shape(self, judge: Judge, count: int) -> Shape | None:
        """Of its `count` effects; None if no shape is possible. By default, they are for several sizes in order."""
        places = np.arange((count - 1) * _BETWEEN + 1) / _BETWEEN
        shapes = np.maximum(1 - np.abs(places[:, None, None] - np.arange(count)), 0)
        falls, amounts = judge(shapes)
        falls = np.where(self.is_positive & (amounts[:, 0] <= 0), -np.inf, falls)
        return Shape(shapes[falls.argmax()]) if falls.max() > 0 else None

    def guess(self, shape: Shape, amounts: Array) -> Guess:
        return Guess(self.origin + self.per_amount * float(amounts[0]), shape.at, shape.width)

    def amount(self, guess: Guess) -> float:
        return (guess.size - self.origin) / self.per_amount

    def is_plausible(self, guess: Guess, plausible: float) -> bool:
        """Given the `plausible` amount."""
        return abs(self.amount(guess)) <= max(_IMPLAUSIBLE * plausible, self.still_plausible)

    def refitted(self, guess: Guess, trial: Trial) -> Guess:
        """As a refit of the changed case has it."""
        return guess

    def corrected(self, trial: Trial, guess: Guess) -> list[Logged]:
        """The trial's logs without this fault, for one that does not `change_model`."""
        raise NotImplementedError

    def as_a_step(self) -> Suspect:
        """For a screening of logs that were corrected already, where what is left may have either sign."""
        other = copy.copy(self)
        other.is_positive = False
        return other

    def at_values_of(self, trial: Trial) -> Suspect:
        """For a screening of the same model at other values."""
        return self

    def added(self, guess: Guess, more: Guess) -> Guess:
        """The `guess`, and what is found `more` once the log has been corrected for it."""
        return Guess(guess.size + more.size - self.origin)


class NewParameter(Suspect):
    """It is written as one more parameter, so that the intervals of the others allow for it."""

    def __init__(self, tables: Tables | None, *words: str | None) -> None:
        self.name = new_name(tables or {}, *words)

    @abstractmethod
    def insert(self, tables: Tables, name: str, guess: Guess) -> None:
        """Let the case use the parameter of that name."""

    def write(self, tables: Tables, guess: Guess, is_rough: bool = False) -> None:
        self.insert(tables, self.name, guess)
        unit = {"unit": self.unit} if self.unit else {}
        tables.setdefault("parameters", {})[self.name] = self.prior(guess.size, is_rough) | unit

    def prior(self, size: float, is_rough: bool) -> dict[str, Any]:
        if self.is_positive:
            return {"median": rounded(size), "log_std": _LOG_STD_IN_A_REFIT if is_rough else _LOG_STD}
        spread = abs(size - self.origin) * (1 if is_rough else 0.5)
        return {"mean": rounded(size, 4), "std": rounded(spread, 2) or 1.0}

    def refitted(self, guess: Guess, trial: Trial) -> Guess:
        return guess._replace(size=trial.values[self.name]) if self.changes_model else guess


class Probed(NewParameter):
    """Its effect is that of a parameter in the model's equations. One model of the case takes all of these at once."""

    step = 1.0  # an amount up to which the readings follow it roughly in proportion

    def probe(self, tables: Tables, name: str) -> None:
        """Let the case use a parameter that is the amount. Other probes may have changed the same key."""
        self.insert(tables, name, Guess(0.0))

    def effects(self, course: Course) -> Array:
        raise NotImplementedError("the screening takes it from the probing model")
